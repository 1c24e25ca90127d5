//! The list of users, with the forms for inviting someone and for requiring two-factor authentication.

use std::sync::Arc;

use leptos::prelude::*;

use super::tabs::PeopleHeading;
use super::user_actions::{ActionButtons, RoleBadges, action_dialog, one_time_link_result};
use crate::accounts::links::{self, LinkPurpose};
use crate::accounts::two_factor;
use crate::accounts::users::{self, User};
use crate::error::Result;
use crate::paging::Page;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Card, Cell, Checkbox, Form, Hint, NameLink, Pager, RowActions, Search, Symbol,
    Table, TextField, Time, TimeStyle, empty_state,
};
use crate::ui::page::PageContent;

#[server]
async fn invite_user(email: String, #[server(default)] is_admin: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let url = links::invite(&context.actor()?, &email, !is_admin.is_empty(), &context.request.base_url()).await?;
    Ok(one_time_link_result(&context, LinkPurpose::Invite, format!("Invitation for {}", users::normalize(&email)), url))
}

#[server]
async fn set_two_factor_required(#[server(default)] required: String) -> Result<FormResult, FormError> {
    two_factor::set_required(&PageContext::current().actor()?, !required.is_empty()).await?;
    let message = if required.is_empty() { "A second factor is optional." } else { "A second factor is required." };
    Ok(FormResult::done(message))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let actor = context.actor()?;
    let Page { rows, position } =
        users::list(&actor, context.query("q").as_deref(), Some(false), context.paging()?).await?;
    let required = two_factor::status(&actor, actor.id()?).await?.required;
    let empty = empty_state(Symbol::PERSON, "No user matches", "Search by email or username.");
    let invite_lead = "You get a one-time link to send them. They join the workspace main.";
    let content = view! {
        <PeopleHeading title="Users" lead="Who can sign in, and who administers." />
        <Card id="invite" title="Invite someone" lead=invite_lead>
            <Form name="invite" function=InviteUser::FUNCTION>
                <div class="inline">
                    <TextField name="email" label="Email" required=true />
                </div>
                <Checkbox name="is_admin" label="As an admin" />
                <Button style=ButtonStyle::Primary>"Create invitation"</Button>
            </Form>
        </Card>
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
    let hint = "Those who have none are signed out, and set one up as they next sign in. Their tokens go on working.";
    view! {
        <Card id="second-factor" title="Second factor">
            <Form name="requirement" function=SetTwoFactorRequired::FUNCTION>
                <Checkbox name="required" label="Require it with every password" checked=required hint />
                <Button>"Save"</Button>
            </Form>
        </Card>
    }
}
