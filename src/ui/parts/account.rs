//! The top of Account settings.

use leptos::prelude::*;

use crate::ui::kit::Heading;
use crate::ui::visit::Visit;

#[component]
pub(crate) fn AccountHeading(email: String) -> impl IntoView {
    view! {
        <Heading title="Account settings">{email}</Heading>
        <nav class="tabs" aria-label="Account settings">
            <Tab href="/account" text="Tokens" />
            <Tab href="/account/security" text="Password and sign-ins" />
        </nav>
    }
}

#[component]
fn Tab(href: &'static str, text: &'static str) -> impl IntoView {
    view! {
        <a href=href aria-current=(Visit::current().path() == href).then_some("page")>
            {text}
        </a>
    }
}
