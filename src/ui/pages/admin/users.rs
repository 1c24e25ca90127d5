//! The list of users, with their invitations and the form for requiring two-factor authentication.

use std::sync::Arc;

use leptos::prelude::*;

use super::invitations::{InviteCard, PendingInvitationsCard};
use super::tabs::PeopleHeading;
use super::user_actions::{ActionButtons, RoleBadges, action_dialog};
use crate::accounts::users::{self, User};
use crate::accounts::{invitations, two_factor};
use crate::error::Result;
use crate::paging::{Page, Paging};
use crate::ui::components::sso_warnings::{SsoBanners, SsoWarnings};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, Callable, Card, Cell, Checkbox, Form, Hint, NameLink, Pager, RowActions, Search, Symbol, Table, Time,
    TimeStyle, empty_state,
};
use crate::ui::page::PageContent;

const MAX_INVITATIONS: i64 = 200;

#[server]
async fn set_two_factor_required(#[server(default)] required: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    two_factor::set_required(&context.actor()?, !required.is_empty(), &context.precondition()).await?;
    let state = if required.is_empty() { "optional" } else { "required" };
    Ok(FormResult::done(format!("Two-factor authentication is now {state}.")))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let actor = context.actor()?;
    let Page { rows, position } =
        users::list(&actor, context.query("q").as_deref(), Some(false), context.paging()?).await?;
    let required = two_factor::status(&actor, actor.id()?).await?.required;
    let empty = empty_state(Symbol::PERSON, "No matching users", "Search by email or username.");
    let invitations = invitations::list(&actor, Paging::new(1, MAX_INVITATIONS)?).await?;
    let warnings = SsoWarnings::load(&context).await?;
    let content = view! {
        <PeopleHeading title="Users" lead="Invite people, and manage who can sign in and who is an admin." />
        <SsoBanners warnings />
        <InviteCard />
        {(!invitations.rows.is_empty()).then(|| view! { <PendingInvitationsCard invitations /> })}
        <Card id="users" title="All users">
            <Search card="users" label="Search users" />
            <Table columns=["User", "Role", "Joined"] actions=true rows empty let:user>
                <UserRow user />
            </Table>
            <Pager card="users" position />
        </Card>
        {context.request.app.authenticator.allows_passwords().then(|| view! { <RequireTwoFactorCard required /> })}
    };
    Ok(PageContent::new("Users", content).with_dialog(action_dialog(&context)))
}

#[component]
fn UserRow(user: User) -> impl IntoView {
    let User { username, email, created_at, .. } = user.clone();
    let href = format!("/admin/users/{username}");
    view! {
        <Cell column="User">
            <NameLink href>{username}</NameLink>
            <Hint>{email}</Hint>
        </Cell>
        <Cell column="Role" clone:user>
            <RoleBadges user />
        </Cell>
        <Cell column="Joined">
            <Time at=created_at style=TimeStyle::Date />
        </Cell>
        <RowActions>
            <ActionButtons user />
        </RowActions>
    }
}

#[component]
fn RequireTwoFactorCard(required: bool) -> impl IntoView {
    let hint = "This applies to everyone who signs in with a password. Users without it are signed out, and must set it up when they next sign in. Their tokens keep working.";
    view! {
        <Card id="second-factor" title="Two-factor authentication">
            <Form
                name="requirement"
                function=SetTwoFactorRequired::FUNCTION
                version=two_factor::requirement_version(required)
            >
                <Checkbox name="required" label="Require two-factor authentication" checked=required hint />
                <Button>"Save"</Button>
            </Form>
        </Card>
    }
}
