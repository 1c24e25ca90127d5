//! The pages for editing the permissions of a member or a group in one workspace.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::groups;
use crate::accounts::members::{self, Member, MemberChange};
use crate::error::{Error, Result, quoted};
use crate::ui::components::folder_questions::submitted_scopes;
use crate::ui::components::permission_sources::{PermissionSources, SourcesCard};
use crate::ui::components::scope_field::ScopeField;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::SelectorSetup;
use crate::ui::kit::{BackLink, Button, ButtonStyle, Callable, Callout, Card, Form, Function, Heading, Tone};
use crate::ui::page::PageContent;
use crate::version::Version;

#[server]
async fn save_permissions() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let scopes = submitted_scopes(&context)?;
    let precondition = context.precondition();
    let change = MemberChange::SetPermissions(&scopes, &precondition);
    members::update(&context.actor()?, context.path_param("id"), context.path_param("user"), change).await?;
    Ok(FormResult::done("Permissions saved. They now apply to all of this member's tokens."))
}

#[server]
async fn save_group_permissions() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let scopes = submitted_scopes(&context)?;
    let precondition = context.precondition();
    groups::set_permissions(
        &context.actor()?,
        context.path_param("group"),
        context.path_param("id"),
        &scopes,
        &precondition,
    )
    .await?;
    Ok(FormResult::done("Permissions saved. They now apply to the tokens of all the group's members."))
}

pub(in crate::ui::pages) async fn member_page(context: Arc<PageContext>) -> Result<PageContent> {
    let workspace = context.path_param("id");
    let member = members::get(&context.actor()?, workspace, context.path_param("user")).await?;
    let version = member.version();
    let Member { username, email, is_admin, permissions } = member;
    let setup = SelectorSetup::for_permissions(&context, &permissions, workspace, Some(&username)).await?;
    let sources = PermissionSources::load(&context, &username, Some(workspace)).await?;
    let title = format!("{username} in {workspace}");
    let content = view! {
        <BackLink href=format!("/admin/workspaces/{workspace}") text=format!("Workspace {workspace}") />
        <Heading title=title.clone()>{email}</Heading>
        {is_admin.then(|| view! { <AdminBanner /> })}
        <PermissionsCard setup version function=SavePermissions::FUNCTION />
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
    let version = group.permissions_version(workspace);
    let setup = SelectorSetup::for_permissions(&context, &group.permissions_in(workspace), workspace, None).await?;
    let title = format!("{} in {workspace}", group.name);
    let content = view! {
        <BackLink href=format!("/admin/groups/{}", group.name) text=format!("Group {}", group.name) />
        <Heading title=title
            .clone()>"Every member of the group gets these permissions, in addition to their own."</Heading>
        <PermissionsCard setup version function=SaveGroupPermissions::FUNCTION />
    };
    Ok(PageContent::new(title, content))
}

#[component]
fn PermissionsCard(setup: SelectorSetup, version: Version, function: Function) -> impl IntoView {
    let lead = "Each permission is a scope. Members can always manage their own tokens and read their own jobs.";
    view! {
        <Card id="permissions" title="Permissions" lead>
            <Form name="permissions" function version ignores_enter=true>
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
            "This user is an admin, and can do everything. These permissions apply only if their role changes to member."
        </Callout>
    }
}
