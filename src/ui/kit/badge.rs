//! Badges and callouts, whose colour indicates a status.

use leptos::prelude::*;

use crate::ui::islands::{Icon, Symbol};

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Tone {
    #[default]
    Neutral,
    Accent,
    Good,
    Warning,
    Bad,
}

impl Tone {
    fn class(self) -> &'static str {
        match self {
            Self::Neutral => "",
            Self::Accent => "accent",
            Self::Good => "good",
            Self::Warning => "warning",
            Self::Bad => "bad",
        }
    }
}

#[component]
pub(crate) fn Badge(#[prop(optional)] tone: Tone, children: Children) -> impl IntoView {
    view! { <span class=format!("badge {}", tone.class())>{children()}</span> }
}

#[component]
pub(crate) fn Callout(tone: Tone, children: Children) -> impl IntoView {
    let symbol = match tone {
        Tone::Neutral | Tone::Accent => Symbol::INFO,
        Tone::Good => Symbol::CHECK,
        Tone::Warning | Tone::Bad => Symbol::ALERT,
    };
    view! {
        <div class=format!("callout {}", tone.class())>
            <Icon symbol />
            <div>{children()}</div>
        </div>
    }
}
