//! The table of a user's permissions and where each of them comes from.

use leptos::either::Either;
use leptos::prelude::*;

use super::scopes::MemberPermissions;
use crate::accounts::permission_sets::{self, PermissionSet};
use crate::error::Result;
use crate::scope::ScopeSet;
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Cell, NameLink, Symbol, Table, empty_state};

pub(crate) struct PermissionSources {
    username: String,
    rows: Vec<Row>,
}

struct Row {
    workspace: String,
    source: Source,
    permissions: ScopeSet,
}

enum Source {
    Own,
    Group(String),
    /// The scopes that the policy file gives to every member of a workspace.
    Policy,
}

impl PermissionSources {
    /// Loads the user's permissions in `workspace_filter`, or in every workspace if that is `None`.
    pub(crate) async fn load(context: &PageContext, username: &str, workspace_filter: Option<&str>) -> Result<Self> {
        let mut sets = permission_sets::list_for_user(&context.actor()?, username).await?;
        sets.retain(|set| workspace_filter.is_none_or(|workspace| workspace == set.workspace));
        let policy_scopes = context.request.app.authenticator.policy().member_scopes().clone();
        let mut rows = Vec::new();
        for chunk in sets.chunk_by(|a, b| a.workspace == b.workspace) {
            rows.extend(chunk.iter().map(|PermissionSet { workspace, group, permissions }| Row {
                workspace: workspace.clone(),
                source: group.clone().map_or(Source::Own, Source::Group),
                permissions: permissions.clone(),
            }));
            if let Some(set) = chunk.first().filter(|_| !policy_scopes.is_empty()) {
                let workspace = set.workspace.clone();
                rows.push(Row { workspace, source: Source::Policy, permissions: policy_scopes.clone() });
            }
        }
        Ok(Self { username: username.to_owned(), rows })
    }
}

#[component]
pub(crate) fn SourcesCard(sources: PermissionSources) -> impl IntoView {
    let PermissionSources { username, rows } = sources;
    let advice = "Add this user to a workspace, or to a group that has permissions.";
    let empty = empty_state(Symbol::LOCK, "Not in any workspace", advice);
    let lead = "In each workspace, this user has all of these permissions combined.";
    view! {
        <Card id="sources" title="Sources of permissions" lead>
            <Table columns=["Source", "Workspace", "Permissions"] rows empty let:row>
                <SourceRow row username=username.clone() />
            </Table>
        </Card>
    }
}

#[component]
fn SourceRow(row: Row, username: String) -> impl IntoView {
    let Row { workspace, source, permissions } = row;
    let link = |href: String, text: String| Either::Left(view! { <NameLink href>{text}</NameLink> });
    let source = match source {
        Source::Own => link(format!("/admin/workspaces/{workspace}/{username}"), "Granted directly".to_owned()),
        Source::Group(name) => link(format!("/admin/groups/{name}"), format!("Group {name}")),
        Source::Policy => Either::Right("Policy file (all members)"),
    };
    view! {
        <Cell column="Source">{source}</Cell>
        <Cell column="Workspace">
            <code>{workspace}</code>
        </Cell>
        <Cell column="Permissions">
            <MemberPermissions permissions username />
        </Cell>
    }
}
