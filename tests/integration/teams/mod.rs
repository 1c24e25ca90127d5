//! Team features: single sign-on, groups, service accounts, two-factor authentication, notifications and key rotation.

mod authenticator;
mod groups;
mod identity_provider;
mod key_rotation;
mod leavers;
mod mail;
mod notices;
mod second_factor;
mod service_accounts;
mod sso;

pub(crate) use authenticator::Authenticator;
pub(crate) use identity_provider::{Provider, merged};
use serde_json::json;

use crate::support::{Cli, Client, Response};

/// Creates a group with these members, and with these permissions in the workspace `main`.
#[track_caller]
pub(crate) fn add_group(admin: &Client, name: &str, permissions: &[&str], members: &[&str]) {
    admin.post("/api/admin/groups/create", json!({ "name": name })).is(201);
    grant(admin, name, "main", permissions).is(200);
    for member in members {
        admin.post(&format!("/api/admin/groups/add/{name}/{member}"), json!({})).is(200);
    }
}

fn grant(admin: &Client, group: &str, workspace: &str, permissions: &[&str]) -> Response {
    let route = format!("/api/admin/groups/update_permissions/{group}/{workspace}");
    admin.post(&route, json!({ "permissions": permissions }))
}

/// Creates a service account, and returns a client that presents one of its tokens.
#[track_caller]
pub(crate) fn add_service_account(admin: &Client, name: &str) -> Client {
    admin.post("/api/admin/service_accounts/create", json!({ "name": name })).is(201);
    let token = admin.post(&format!("/api/admin/service_accounts/create_token/{name}"), json!({})).is(201);
    Client::new(&admin.base_url, &token.text)
}

/// Returns one field of each audit event with this action, newest first.
#[track_caller]
fn audited(admin: &Client, action: &str, field: &str) -> Vec<String> {
    admin.get(&format!("/api/audit/list?action={action}")).column(field)
}

#[track_caller]
fn invite(admin: &Client, email: &str) -> String {
    link_in(&admin.post("/api/admin/users/invite", json!({ "email": email })).text)
}

#[track_caller]
fn link_in(text: &str) -> String {
    text.split(['"', ' ', '\r', '\n']).find(|word| word.contains("?code=")).expect(text).to_owned()
}

fn command(client: &Client, name: &str, args: &[&str]) -> Cli {
    Cli::new(&[name, "--base-url", &client.base_url]).args(args).env("SCOPEKEY_TOKEN", &client.token)
}
