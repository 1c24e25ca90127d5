//! The headings of the Account settings page and of a service account's page.

use leptos::prelude::*;

use crate::accounts::users::User;
use crate::ui::kit::{BackLink, Callout, Heading, LinkButton, Tabs, Tone};

#[component]
pub(crate) fn AccountHeading(email: String) -> impl IntoView {
    view! {
        <Heading title="Account settings">{email}</Heading>
        <Tabs label="Account settings" links=[("/account", "Tokens"), ("/account/security", "Password and sessions")] />
    }
}

#[component]
pub(crate) fn ServiceAccountHeading(account: User, lacks_permissions: bool) -> impl IntoView {
    let warning = match account.disabled {
        true => Some("This service account is disabled, so none of its tokens work."),
        false => lacks_permissions
            .then_some("This service account has no permissions yet. Grant it some, or add it to a group."),
    };
    let href = format!("/admin/users/{}", account.username);
    view! {
        <BackLink href="/admin/service_accounts" text="Service accounts" />
        <div class="spread">
            <Heading title=account
                .username>
                "You are managing this service account's tokens. The audit log records your changes under your own name."
            </Heading>
            <LinkButton href small=true>
                "Permissions"
            </LinkButton>
        </div>
        {warning.map(|text| view! { <Callout tone=Tone::Warning>{text}</Callout> })}
    }
}
