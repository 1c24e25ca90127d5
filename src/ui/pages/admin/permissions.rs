//! The pages for editing the permissions of a member or a group in one workspace.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::groups;
use crate::accounts::members::{self, Member, MemberChange};
use crate::error::{Error, Result, quoted};
use crate::scope::{ScopeSet, Selection};
use crate::ui::components::permission_sources::{PermissionSources, SourcesCard};
use crate::ui::components::scope_field::{ScopeField, to_selection};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::SelectorSetup;
use crate::ui::kit::{BackLink, Button, ButtonStyle, Callable, Callout, Card, Form, Function, Heading, Tone};
use crate::ui::page::PageContent;

const FORM: &str = "permissions";

fn posted_selection(context: &PageContext) -> Selection {
    Selection::from_fields(&context.form_pairs())
}

#[server]
async fn save_permissions() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let scopes = posted_selection(&context).texts();
    let change = MemberChange::SetPermissions(&scopes);
    members::update(&context.actor()?, context.path_param("id"), context.path_param("user"), change).await?;
    Ok(FormResult::done("Permissions saved. They hold for all the member's tokens now."))
}

#[server]
async fn save_group_permissions() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let scopes = posted_selection(&context).texts();
    groups::set_permissions(&context.actor()?, context.path_param("group"), context.path_param("id"), &scopes).await?;
    Ok(FormResult::done("Permissions saved. They hold for all the members' tokens now."))
}

async fn load_selector(context: &PageContext, stored: &ScopeSet) -> Result<SelectorSetup> {
    let selection = if context.should_refill(FORM) { posted_selection(context) } else { to_selection(context, stored) };
    SelectorSetup::for_member(context, selection, context.path_param("id")).await
}

pub(in crate::ui::pages) async fn member_page(context: Arc<PageContext>) -> Result<PageContent> {
    let workspace = context.path_param("id");
    let Member { username, email, is_admin, permissions } =
        members::get(&context.actor()?, workspace, context.path_param("user")).await?;
    let setup = load_selector(&context, &permissions).await?;
    let sources = PermissionSources::load(&context, &username, Some(workspace)).await?;
    let title = format!("{username} in {workspace}");
    let content = view! {
        <BackLink href=format!("/admin/workspaces/{workspace}") text=format!("Workspace {workspace}") />
        <Heading title=title.clone()>{email}</Heading>
        {is_admin.then(|| view! { <AdminBanner /> })}
        <PermissionsCard setup function=SavePermissions::FUNCTION />
        <SourcesCard sources />
    };
    Ok(PageContent::new(title, content))
}

pub(in crate::ui::pages) async fn group_page(context: Arc<PageContext>) -> Result<PageContent> {
    let group = groups::get(&context.actor()?, context.path_param("group")).await?;
    let workspace = context.path_param("id");
    if !context.permit()?.workspaces().iter().any(|id| id == workspace) {
        return Err(Error::not_found(format!("There is no workspace {}", quoted(workspace))));
    }
    let stored = group.permissions.into_iter().find(|(id, _)| id == workspace).map(|(_, scopes)| scopes);
    let setup = load_selector(&context, &stored.unwrap_or_default()).await?;
    let title = format!("{} in {workspace}", group.name);
    let content = view! {
        <BackLink href=format!("/admin/groups/{}", group.name) text=format!("Group {}", group.name) />
        <Heading title=title.clone()>"Each member of the group holds these, beside their own."</Heading>
        <PermissionsCard setup function=SaveGroupPermissions::FUNCTION />
    };
    Ok(PageContent::new(title, content))
}

#[component]
fn PermissionsCard(setup: SelectorSetup, function: Function) -> impl IntoView {
    let lead = "Managing their own tokens and reading their own jobs need none.";
    view! {
        <Card id="permissions" title="Permissions" lead>
            <Form name=FORM function>
                <ScopeField setup />
                <Button style=ButtonStyle::Primary>"Save permissions"</Button>
            </Form>
        </Card>
    }
}

#[component]
pub(super) fn AdminBanner() -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            "An admin may do everything. These count only once they are a member again."
        </Callout>
    }
}
