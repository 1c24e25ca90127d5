//! What these pages share.

use leptos::prelude::*;

use crate::ui::kit::{ButtonStyle, InputKind, LinkButton, TextField};
use crate::ui::shell::Brand;
use crate::ui::visit::Visit;

#[component]
pub(super) fn Entrance(
    title: &'static str,
    #[prop(into)] lead: String,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    view! {
        <div class="entrance">
            <Brand />
            <div class="card">
                <div class="card-head">
                    <h1>{title}</h1>
                    <p class="lead">{lead}</p>
                </div>
                {children.map(|children| children())}
            </div>
        </div>
    }
}

#[component]
pub(super) fn EmailField() -> impl IntoView {
    view! { <TextField name="email" label="Email" kind=InputKind::Username required=true /> }
}

/// A link and no form, since the content security policy would stop a form's redirect to the provider. It takes the
/// page's `next` and `code` along.
#[component]
pub(super) fn SingleSignOnButton(text: &'static str) -> impl IntoView {
    let visit = Visit::current();
    let (href, takes_passwords) =
        (visit.carrying("/login/oidc", &["next", "code"]), visit.call.app.gate.takes_passwords());
    visit.call.app.sso.is_some().then(|| {
        view! {
            <LinkButton href style=ButtonStyle::Primary>
                {text}
            </LinkButton>
            {takes_passwords.then(|| view! { <p class="divider">"or with a password"</p> })}
        }
    })
}
