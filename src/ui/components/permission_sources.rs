//! The table of a user's permissions and where each of them comes from.

use leptos::either::Either;
use leptos::prelude::*;

use super::scopes::ScopeList;
use crate::accounts::permission_sets::{self, PermissionSet};
use crate::error::Result;
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Cell, NameLink, Symbol, Table, empty_state};

pub(crate) struct PermissionSources {
    username: String,
    rows: Vec<Row>,
}

struct Row {
    workspace: String,
    source: Source,
    scopes: Vec<String>,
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
        let policy_scopes = context.request.app.authenticator.policy().member_scopes().texts();
        let mut rows = Vec::new();
        for chunk in sets.chunk_by(|a, b| a.workspace == b.workspace) {
            rows.extend(chunk.iter().map(|PermissionSet { workspace, group, permissions }| Row {
                workspace: workspace.clone(),
                source: group.clone().map_or(Source::Own, Source::Group),
                scopes: permissions.texts(),
            }));
            if let Some(set) = chunk.first().filter(|_| !policy_scopes.is_empty()) {
                let workspace = set.workspace.clone();
                rows.push(Row { workspace, source: Source::Policy, scopes: policy_scopes.clone() });
            }
        }
        Ok(Self { username: username.to_owned(), rows })
    }
}

#[component]
pub(crate) fn SourcesCard(sources: PermissionSources) -> impl IntoView {
    let PermissionSources { username, rows } = sources;
    let advice = "Add them to a workspace, or to a group that has permissions.";
    let empty = empty_state(Symbol::LOCK, "In no workspace", advice);
    let lead = "In each workspace they hold all of these together.";
    view! {
        <Card id="holdings" title="Where permissions come from" lead>
            <Table columns=["From", "Workspace", "Permissions"] rows empty let:row>
                <SourceRow row username=username.clone() />
            </Table>
        </Card>
    }
}

#[component]
fn SourceRow(row: Row, username: String) -> impl IntoView {
    let Row { workspace, source, scopes } = row;
    let link = |href: String, text: String| Either::Left(view! { <NameLink href>{text}</NameLink> });
    let source = match source {
        Source::Own => link(format!("/admin/workspaces/{workspace}/{username}"), "Their own".to_owned()),
        Source::Group(name) => link(format!("/admin/groups/{name}"), format!("The group {name}")),
        Source::Policy => Either::Right("The policy file"),
    };
    view! {
        <Cell column="From">{source}</Cell>
        <Cell column="Workspace">
            <code>{workspace}</code>
        </Cell>
        <Cell column="Permissions">
            <ScopeList scopes />
        </Cell>
    }
}
