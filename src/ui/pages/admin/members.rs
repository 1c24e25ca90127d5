//! The page that lists and edits the members of one workspace.

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;

use super::user_activity::GroupList;
use crate::accounts::members::{self, Member, MemberChange};
use crate::accounts::permission_sets;
use crate::error::Result;
use crate::paging::Page;
use crate::ui::components::scopes::MemberPermissions;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    BackLink, Badge, Button, ButtonStyle, Callable, Card, Cell, Confirmation, DialogButton, Form, Heading, Hidden,
    Hint, LinkButton, Pager, RowActions, Symbol, Table, TextField, Tone, empty_state,
};
use crate::ui::page::PageContent;

#[server]
async fn add_member(user: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    members::update(&context.actor()?, context.path_param("id"), &user, MemberChange::Add).await?;
    Ok(FormResult::done("Member added."))
}

#[server]
async fn remove_member(user: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    members::update(&context.actor()?, context.path_param("id"), &user, MemberChange::Remove).await?;
    Ok(FormResult::done("Member removed."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let workspace = context.path_param("id").to_owned();
    let Page { rows, position } = members::list(&context.actor()?, &workspace, context.paging()?).await?;
    let groups = permission_sets::groups_with_access(&context.actor()?, &workspace).await?;
    let title = format!("Workspace {workspace}");
    let dialog =
        context.dialog_target("remove").map(|user| view! { <RemoveDialog user workspace=workspace.clone() /> });
    let empty = empty_state(Symbol::PERSON, "No members yet", "Admins can use every workspace without being members.");
    let content = view! {
        <BackLink href="/admin/workspaces" text="Workspaces" />
        <Heading title=title
            .clone()>"In this workspace, a member's tokens can never do more than their permissions allow."</Heading>
        <Card id="members" title="Members">
            <Table columns=["Member", "Permissions"] actions=true rows empty let:member>
                <MemberRow member workspace=workspace.clone() />
            </Table>
            <Pager card="members" position />
        </Card>
        {(!groups.is_empty()).then(|| view! { <GroupsCard groups /> })}
        <Card
            id="add"
            title="Add a member"
            lead="A new member can read, change and run everything in their own folder, u/ followed by their username."
        >
            <Form name="member" function=AddMember::FUNCTION>
                <div class="inline">
                    <TextField name="user" label="Email or username" required=true />
                    <Button style=ButtonStyle::Primary>"Add member"</Button>
                </div>
            </Form>
        </Card>
    };
    Ok(PageContent::new(title, content).with_dialog(dialog))
}

#[component]
fn GroupsCard(groups: Vec<String>) -> impl IntoView {
    let lead = "Members of these groups also have access to this workspace, even if they are not listed above.";
    view! {
        <Card id="groups" title="Groups" lead>
            <GroupList groups />
        </Card>
    }
}

#[component]
fn MemberRow(member: Member, workspace: String) -> impl IntoView {
    let Member { username, email, is_admin, permissions } = member;
    let href = format!("/admin/workspaces/{workspace}/{username}");
    let label = format!("Edit permissions of {username}");
    let badges = if is_admin {
        Either::Left(view! { <Badge tone=Tone::Accent>"Admin: all permissions"</Badge> })
    } else {
        Either::Right(view! { <MemberPermissions permissions username=username.clone() limit=3 /> })
    };
    let target = username.clone();
    view! {
        <Cell column="Member">
            <strong>{username}</strong>
            <Hint>{email}</Hint>
        </Cell>
        <Cell column="Permissions">{badges}</Cell>
        <RowActions>
            <LinkButton href small=true label>
                "Edit permissions"
            </LinkButton>
            <DialogButton confirm="remove" target text="Remove" style=ButtonStyle::Cautious />
        </RowActions>
    }
}

#[component]
fn RemoveDialog(user: String, workspace: String) -> impl IntoView {
    let title = format!("Remove {user} from {workspace}?");
    view! {
        <Confirmation title function=RemoveMember::FUNCTION button_text="Remove member">
            <Hidden name="user" value=user />
            "This user's tokens immediately stop working in this workspace, unless the user is an admin or has access through a group."
        </Confirmation>
    }
}
