//! Buttons, and links that look like them.

use leptos::prelude::*;

use super::form::FormState;

#[derive(Clone, Copy, Default)]
pub(crate) enum ButtonStyle {
    #[default]
    Plain,
    Primary,
    /// It leads to something that cannot be undone.
    Cautious,
    /// It does something that cannot be undone.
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

/// Sends the form around it.
#[component]
pub(crate) fn Button(
    #[prop(optional)] style: ButtonStyle,
    /// For a button in a row.
    #[prop(optional)]
    small: bool,
    /// For screen readers, where the text alone does not tell one row's button from another's.
    #[prop(optional, into)]
    label: Option<String>,
    children: Children,
) -> impl IntoView {
    // The focus finds it again by its id after a swap. The forms of rows share a name, so theirs have none.
    let id = (!small).then(|| format!("{}-submit", FormState::current().name));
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
    /// As for [`Button`].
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
