use leptos::prelude::*;

use super::form::FormState;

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
    children: Children,
) -> impl IntoView {
    // The id lets focus return to the button after a swap. Row buttons have none, because their forms share a name.
    let id = (!small).then(|| format!("{}-submit", FormState::current().name));
    // The stylesheet uses the class `once` to ignore the second click of a double click when JavaScript is off.
    view! {
        <button type="submit" id=id class=format!("{} once", style.class(small)) aria-label=label>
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
