//! The page of one group: its permissions, its members, and the identity provider's group that it is synced from.

use std::sync::Arc;

use leptos::prelude::*;

use super::limits::GroupLimitCard;
use crate::accounts::groups::{self, Group, GroupMember};
use crate::accounts::limits::{self, Holder};
use crate::clock::pluralize;
use crate::error::Result;
use crate::paging::Page;
use crate::ui::components::scopes::ScopeList;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    BackLink, Badge, Button, ButtonStyle, Callable, Card, Cell, Confirmation, DialogButton, Form, Heading, Hidden,
    Hint, LinkButton, NameLink, Pager, RowActions, Symbol, Table, TextField, empty_state,
};
use crate::ui::page::PageContent;
use crate::version::Version;

#[server]
async fn add_to_group(user: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    groups::add_member(&context.actor()?, context.path_param("group"), &user).await?;
    Ok(FormResult::done("Member added."))
}

#[server]
async fn remove_from_group(user: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    groups::remove_member(&context.actor()?, context.path_param("group"), &user).await?;
    Ok(FormResult::done("Member removed."))
}

#[server]
async fn link_provider_group(provider_group: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    groups::set_provider_group(
        &context.actor()?,
        context.path_param("group"),
        Some(&provider_group),
        &context.precondition(),
    )
    .await?;
    Ok(FormResult::done("Group sync saved."))
}

#[server]
async fn delete_group() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    groups::delete(&context.actor()?, context.path_param("group")).await?;
    Ok(FormResult::done_at("/admin/groups".to_owned(), "Group deleted."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let group = groups::get(&context.actor()?, context.path_param("group")).await?;
    let limits = limits::get(&context.actor()?, Holder::Group(&group.name)).await?;
    let version = group.provider_group_version();
    let Group { name, provider_group, permissions, members } = group;
    let to_row = |workspace: String| {
        let scopes = permissions.iter().find(|(id, _)| *id == workspace).map(|(_, scopes)| scopes.texts());
        Row { group: name.clone(), workspace, scopes: scopes.unwrap_or_default() }
    };
    let rows: Vec<Row> = context.permit()?.workspaces().into_iter().map(to_row).collect();
    let lead = format!("This group has {}.", pluralize(members.len(), "member"));
    let members = context.paging()?.paginate(members.into_iter());
    let can_sync = context.request.app.sso.is_some() || provider_group.is_some();
    let remove_dialog = context.dialog_target("remove").map(|user| view! { <RemoveDialog user group=name.clone() /> });
    let delete_dialog = context.dialog_target("delete").map(|_| view! { <DeleteDialog group=name.clone() /> });
    let content = view! {
        <BackLink href="/admin/groups" text="Groups" />
        <div class="spread">
            <Heading title=name.clone()>{lead}</Heading>
            <DialogButton confirm="delete" target=name.clone() text="Delete" style=ButtonStyle::Cautious />
        </div>
        <Card
            id="permissions"
            title="Permissions"
            lead="A permission in a workspace also gives the group's members access to that workspace."
        >
            <Table columns=["Workspace", "Permissions"] actions=true rows let:row>
                <PermissionsRow row />
            </Table>
        </Card>
        <MembersCard members />
        <GroupLimitCard limits />
        {can_sync.then(|| view! { <ProviderGroupCard value=provider_group.unwrap_or_default() version /> })}
    };
    Ok(PageContent::new(name, content).with_dialog(remove_dialog).with_dialog(delete_dialog))
}

struct Row {
    group: String,
    workspace: String,
    scopes: Vec<String>,
}

#[component]
fn PermissionsRow(row: Row) -> impl IntoView {
    let Row { group, workspace, scopes } = row;
    let href = format!("/admin/groups/{group}/{workspace}");
    let label = format!("Edit permissions in {workspace}");
    view! {
        <Cell column="Workspace">
            <code>{workspace}</code>
        </Cell>
        <Cell column="Permissions">
            <ScopeList scopes limit=6 />
        </Cell>
        <RowActions>
            <LinkButton href small=true label>
                "Edit permissions"
            </LinkButton>
        </RowActions>
    }
}

#[component]
fn MembersCard(members: Page<GroupMember>) -> impl IntoView {
    let Page { rows, position } = members;
    let empty = empty_state(Symbol::PERSON, "No members yet", "Add people and service accounts below.");
    view! {
        <Card id="members" title="Members">
            <Table columns=["Member", "Added by"] actions=true rows empty let:member>
                <MemberRow member />
            </Table>
            <Pager card="members" position />
            <Form name="member" function=AddToGroup::FUNCTION>
                <div class="inline">
                    <TextField name="user" label="Email or username" required=true />
                    <Button style=ButtonStyle::Primary>"Add member"</Button>
                </div>
            </Form>
        </Card>
    }
}

#[component]
fn MemberRow(member: GroupMember) -> impl IntoView {
    let GroupMember { username, email, by_provider } = member;
    let href = format!("/admin/users/{username}");
    let target = username.clone();
    view! {
        <Cell column="Member">
            <NameLink href>{username}</NameLink>
            <Hint>{email}</Hint>
        </Cell>
        <Cell column="Added by">
            <Badge>{if by_provider { "Identity provider" } else { "An admin" }}</Badge>
        </Cell>
        <RowActions>
            <DialogButton confirm="remove" target text="Remove" style=ButtonStyle::Cautious />
        </RowActions>
    }
}

#[component]
fn ProviderGroupCard(value: String, version: Version) -> impl IntoView {
    let lead = "People in this identity provider group are added when they next sign in or are re-checked, and removed when they leave it.";
    view! {
        <Card id="sync" title="Sync with your identity provider" lead>
            <Form name="sync" function=LinkProviderGroup::FUNCTION version>
                <div class="inline">
                    <TextField name="provider_group" label="Identity provider group" value placeholder="None" />
                    <Button>"Save"</Button>
                </div>
            </Form>
        </Card>
    }
}

#[component]
fn RemoveDialog(user: String, group: String) -> impl IntoView {
    let title = format!("Remove {user} from {group}?");
    view! {
        <Confirmation title function=RemoveFromGroup::FUNCTION button_text="Remove member">
            <Hidden name="user" value=user />
            "This user and their tokens immediately lose the group's permissions. If the group is synced with your identity provider, remove them there too, or they will be added again."
        </Confirmation>
    }
}

#[component]
fn DeleteDialog(group: String) -> impl IntoView {
    view! {
        <Confirmation title=format!("Delete {group}?") function=DeleteGroup::FUNCTION button_text="Delete group">
            "The group's members and their tokens immediately lose its permissions. This cannot be undone."
        </Confirmation>
    }
}
