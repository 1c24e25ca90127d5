use leptos::prelude::*;

use crate::ui::context::PageContext;
use crate::ui::kit::{ButtonStyle, InputKind, LinkButton, TextField};

#[component]
pub(super) fn EmailField() -> impl IntoView {
    view! { <TextField name="email" label="Email" kind=InputKind::Username required=true /> }
}

/// The button that starts single sign-on, passing on the page's `next` and `code` parameters. It is a link, because
/// the content security policy would block a form's redirect to the identity provider.
#[component]
pub(super) fn SingleSignOnButton(text: &'static str) -> impl IntoView {
    let context = PageContext::current();
    let href = context.url_with_params("/login/oidc", &["next", "code"]);
    let allows_passwords = context.request.app.authenticator.allows_passwords();
    context.request.app.sso.is_some().then(|| {
        view! {
            <LinkButton href style=ButtonStyle::Primary>
                {text}
            </LinkButton>
            {allows_passwords.then(|| view! { <p class="divider">"or use a password"</p> })}
        }
    })
}
