//! `scopekey group`

use serde_json::{Value, json};

use super::output::{print_list, print_message};
use crate::cli::client::{Client, url_segment};
use crate::cli::limits::{OrNone, budget_or_none, rate_or_none};
use crate::cli::table::{self, cell};
use crate::error::Result;
use crate::tokens::{Budget, RateLimit};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// List the groups
    List,
    /// Create a group
    Create { name: String },
    /// Delete a group. Its members lose the permissions that it granted
    Delete { name: String },
    /// Add a user or a service account to a group
    Add { name: String, user: String },
    /// Remove a user or a service account from a group
    Remove { name: String, user: String },
    /// Replace a group's permissions in a workspace. With no scopes, the group has no permissions there
    SetPermissions {
        name: String,
        workspace: String,
        #[arg(value_name = "SCOPE")]
        scopes: Vec<String>,
    },
    /// Set the rate limit that applies to each member separately. All of a member's tokens share it
    SetRateLimit {
        name: String,
        /// A number of requests per duration, such as 1000/1d, or none
        #[arg(value_parser = rate_or_none)]
        rate: OrNone<RateLimit>,
    },
    /// Set the budget for models that applies to each member separately. All of a member's tokens share it
    SetBudget {
        name: String,
        /// A budget such as 50000/day in tokens or cost:5/month, or none
        #[arg(value_parser = budget_or_none)]
        budget: OrNone<Budget>,
    },
    /// Sync a group's members from an identity provider group. Omit PROVIDER_GROUP to stop syncing
    Feed { name: String, provider_group: Option<String> },
}

pub(super) fn run(client: &Client, command: &Command, json: bool) -> Result {
    let (method, verb, parts, body) = match command {
        Command::List => return list(client, json),
        Command::Create { name } => ("POST", "create", vec![], Some(json!({ "name": name }))),
        Command::Delete { name } => ("DELETE", "delete", vec![name], None),
        Command::Add { name, user } => ("POST", "add", vec![name, user], None),
        Command::Remove { name, user } => ("DELETE", "remove", vec![name, user], None),
        Command::SetPermissions { name, workspace, scopes } => {
            ("POST", "update_permissions", vec![name, workspace], Some(json!({ "permissions": scopes })))
        }
        Command::SetRateLimit { name, rate } => {
            ("POST", "update_limits", vec![name], Some(json!({ "rate_limit": rate.0 })))
        }
        Command::SetBudget { name, budget } => {
            ("POST", "update_limits", vec![name], Some(json!({ "budget": budget.0 })))
        }
        Command::Feed { name, provider_group } => {
            ("POST", "update_provider_group", vec![name], Some(json!({ "provider_group": provider_group })))
        }
    };
    let rest: String = parts.iter().map(|part| format!("/{}", url_segment(part))).collect();
    print_message(client.call(method, &format!("/admin/groups/{verb}{rest}"), body)?, json)
}

fn list(client: &Client, json: bool) -> Result {
    let groups = client.get_all("/admin/groups/list")?;
    let row = |group: &Value| {
        let members = group["members"].as_array().map_or(0, Vec::len).to_string();
        let workspaces = group["permissions"].as_object().map(|sets| Vec::from_iter(sets.keys().cloned()).join(" "));
        [cell(&group["name"]), members, cell(&group["provider_group"]), cell(&json!(workspaces))].join("\t")
    };
    print_list(&groups, json, |rows| table::render("NAME\tMEMBERS\tFED BY\tWORKSPACES", rows.iter().map(row)))
}
