use leptos::prelude::*;

use super::form_state::FormState;
use crate::ui::islands::SHOW_FIELD;
use crate::ui::submission::SUBMIT_FIELD;

#[derive(Clone, Copy, Default)]
pub(crate) enum ButtonStyle {
    #[default]
    Plain,
    Primary,
    /// The button leads to an irreversible action, for example by opening its confirmation dialog.
    Cautious,
    /// The button performs an irreversible action.
    Danger,
}

impl ButtonStyle {
    pub(super) fn class(self, small: bool) -> String {
        let style = match self {
            Self::Plain => "",
            Self::Primary => " primary",
            Self::Cautious => " cautious",
            Self::Danger => " danger",
        };
        format!("button{style}{}", if small { " small" } else { "" })
    }
}

/// A button that submits the enclosing form.
#[component]
pub(crate) fn Button(
    #[prop(optional)] style: ButtonStyle,
    /// Whether to use the small size, which is for buttons in table rows.
    #[prop(optional)]
    small: bool,
    /// A label for screen readers, for when the text alone does not distinguish the buttons of different rows.
    #[prop(optional, into)]
    label: Option<String>,
    /// A field that this button adds to the form, to tell it apart from the form's main button.
    #[prop(optional)]
    adds_field: Option<&'static str>,
    children: Children,
) -> impl IntoView {
    let FormState { name: form_name, key, action, live, ignores_enter, .. } = FormState::current();
    // The id lets focus return to the button after a swap. Row buttons have none, because their forms share a name.
    let id = (!small).then(|| format!("{form_name}-{}", adds_field.unwrap_or("submit")));
    let name = adds_field.map_or_else(|| SUBMIT_FIELD.to_owned(), |field| format!("{SUBMIT_FIELD}:{field}"));
    let is_default = (!ignores_enter && adds_field.is_none()).then_some("");
    // The stylesheet uses the class `once` to ignore the second click of a double click.
    let class = format!("{} once", style.class(small));
    view! {
        <button
            type="submit"
            id=id
            class=class
            name=name
            value=key
            formaction=action
            data-live=live
            data-default=is_default
            aria-label=label
        >
            {children()}
        </button>
    }
}

/// A button that downloads `url`, with the fields of the enclosing filter as its query string.
#[component]
pub(crate) fn DownloadButton(url: &'static str, children: Children) -> impl IntoView {
    view! {
        <button type="submit" class="button" name=SUBMIT_FIELD value=FormState::current().key formaction=url>
            {children()}
        </button>
    }
}

/// A button that shows this page at another `url`, such as its next page of rows. Unlike a link, it keeps what was typed.
#[component]
pub(crate) fn ShowButton(
    url: String,
    /// The ids of the elements that change, besides the dialog.
    #[prop(optional)]
    live: &'static str,
    #[prop(optional, into)] id: Option<String>,
    #[prop(optional)] style: ButtonStyle,
    #[prop(optional)] small: bool,
    /// A label for screen readers, as in [`Button`].
    #[prop(optional, into)]
    label: Option<String>,
    children: Children,
) -> impl IntoView {
    view! {
        <button
            type="submit"
            id=id
            class=style.class(small)
            name=SHOW_FIELD
            formaction=url
            data-live=live
            aria-label=label
        >
            {children()}
        </button>
    }
}

#[component]
pub(crate) fn LinkButton(
    #[prop(into)] href: String,
    #[prop(optional)] style: ButtonStyle,
    #[prop(optional)] small: bool,
    /// A label for screen readers, as in [`Button`].
    #[prop(optional, into)]
    label: Option<String>,
    children: Children,
) -> impl IntoView {
    view! {
        <a class=style.class(small) href=href aria-label=label>
            {children()}
        </a>
    }
}
