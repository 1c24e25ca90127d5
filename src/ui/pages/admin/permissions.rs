//! The pages for editing the permissions of a member or a group in one workspace.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::groups;
use crate::accounts::members::{self, Member, Membership};
use crate::error::{Error, Result, quoted};
use crate::scope::{ScopeSet, Selection};
use crate::ui::islands::SelectorSetup;
use crate::ui::kit::{BackLink, Button, ButtonStyle, Callable, Callout, Card, Form, Function, Heading, Tone};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::holdings::{Holdings, HoldingsCard};
use crate::ui::parts::scope_field::{ScopeField, selection_of};
use crate::ui::visit::Visit;

const FORM: &str = "permissions";

fn posted(context: &Visit) -> Selection {
    Selection::from_fields(&context.posted_pairs())
}

#[server]
async fn save_permissions() -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let scopes = posted(&context).texts();
    members::change(&context.actor()?, context.param("id"), context.param("user"), Membership::Permissions(&scopes))
        .await?;
    Ok(Outcome::done("Permissions saved. They hold for all the member's tokens now."))
}

#[server]
async fn save_group_permissions() -> Result<Outcome, Refusal> {
    let context = Visit::current();
    groups::set_permissions(&context.actor()?, context.param("group"), context.param("id"), &posted(&context).texts())
        .await?;
    Ok(Outcome::done("Permissions saved. They hold for all the members' tokens now."))
}

async fn selector(context: &Visit, stored: &ScopeSet) -> Result<SelectorSetup> {
    let selection = if context.is_back(FORM) { posted(context) } else { selection_of(context, stored) };
    SelectorSetup::for_member(context, selection, context.param("id")).await
}

pub(in crate::ui::pages) async fn of_member(context: Arc<Visit>) -> Result<Screen> {
    let workspace = context.param("id");
    let Member { username, email, is_admin, permissions } =
        members::get(&context.actor()?, workspace, context.param("user")).await?;
    let setup = selector(&context, &permissions).await?;
    let sources = Holdings::load(&context, &username, Some(workspace)).await?;
    let title = format!("{username} in {workspace}");
    let content = view! {
        <BackLink href=format!("/admin/workspaces/{workspace}") text=format!("Workspace {workspace}") />
        <Heading title=title.clone()>{email}</Heading>
        {is_admin.then(|| view! { <AdminNotice /> })}
        <PermissionsCard setup function=SavePermissions::FUNCTION />
        <HoldingsCard sources />
    };
    Ok(Screen::new(title, content))
}

pub(in crate::ui::pages) async fn of_group(context: Arc<Visit>) -> Result<Screen> {
    let group = groups::get(&context.actor()?, context.param("group")).await?;
    let workspace = context.param("id");
    if !context.permit()?.workspaces().iter().any(|id| id == workspace) {
        return Err(Error::not_found(format!("There is no workspace {}", quoted(workspace))));
    }
    let stored = group.permissions.into_iter().find(|(id, _)| id == workspace).map(|(_, scopes)| scopes);
    let setup = selector(&context, &stored.unwrap_or_default()).await?;
    let title = format!("{} in {workspace}", group.name);
    let content = view! {
        <BackLink href=format!("/admin/groups/{}", group.name) text=format!("Group {}", group.name) />
        <Heading title=title.clone()>"Each member of the group holds these, beside their own."</Heading>
        <PermissionsCard setup function=SaveGroupPermissions::FUNCTION />
    };
    Ok(Screen::new(title, content))
}

#[component]
fn PermissionsCard(setup: SelectorSetup, function: Function) -> impl IntoView {
    view! {
        <Card
            id="permissions"
            title="Permissions"
            lead="Managing their own tokens and reading their own jobs need none."
        >
            <Form name=FORM function>
                <ScopeField setup />
                <Button style=ButtonStyle::Primary>"Save permissions"</Button>
            </Form>
        </Card>
    }
}

#[component]
pub(super) fn AdminNotice() -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            "An admin may do everything. These count only once they are a member again."
        </Callout>
    }
}
