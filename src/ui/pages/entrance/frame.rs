//! The components that the sign-in pages share.

use leptos::prelude::*;

use crate::ui::kit::{ButtonStyle, InputKind, LinkButton, TextField};
use crate::ui::visit::Visit;

#[component]
pub(super) fn EmailField() -> impl IntoView {
    view! { <TextField name="email" label="Email" kind=InputKind::Username required=true /> }
}

/// This is a link because the content security policy would block a form's redirect to the identity provider. It
/// passes on the page's `next` and `code` parameters.
#[component]
pub(super) fn SingleSignOnButton(text: &'static str) -> impl IntoView {
    let context = Visit::current();
    let href = context.carrying("/login/oidc", &["next", "code"]);
    let takes_passwords = context.call.app.gate.takes_passwords();
    context.call.app.sso.is_some().then(|| {
        view! {
            <LinkButton href style=ButtonStyle::Primary>
                {text}
            </LinkButton>
            {takes_passwords.then(|| view! { <p class="divider">"or with a password"</p> })}
        }
    })
}
