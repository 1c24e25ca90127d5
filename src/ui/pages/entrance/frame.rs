//! What these pages share.

use leptos::prelude::*;

use crate::ui::kit::{ButtonStyle, InputKind, LinkButton, TextField};
use crate::ui::visit::Visit;

#[component]
pub(super) fn EmailField() -> impl IntoView {
    view! { <TextField name="email" label="Email" kind=InputKind::Username required=true /> }
}

/// A link and no form, since the content security policy would stop a form's redirect to the provider. It takes the
/// page's `next` and `code` along.
#[component]
pub(super) fn SingleSignOnButton(text: &'static str) -> impl IntoView {
    let visit = Visit::current();
    let href = visit.carrying("/login/oidc", &["next", "code"]);
    let takes_passwords = visit.call.app.gate.takes_passwords();
    visit.call.app.sso.is_some().then(|| {
        view! {
            <LinkButton href style=ButtonStyle::Primary>
                {text}
            </LinkButton>
            {takes_passwords.then(|| view! { <p class="divider">"or with a password"</p> })}
        }
    })
}
