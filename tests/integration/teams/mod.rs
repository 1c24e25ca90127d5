//! Team features: single sign-on, groups, service accounts, two-factor authentication, notifications and key rotation.

mod groups;
mod identity_provider;
mod key_rotation;
mod mail;
mod notifications;
mod offboarding;
mod provider_quirks;
mod service_accounts;
mod sso;
mod totp_app;
mod two_factor;

pub(crate) use identity_provider::{CLIENT_SECRET, IdentityProvider, merge_json};
use serde_json::json;
pub(crate) use totp_app::TotpApp;

use crate::support::{Cli, Client, Response};

/// Creates a group with these members, and with these permissions in the workspace `main`.
#[track_caller]
pub(crate) fn add_group(admin: &Client, name: &str, permissions: &[&str], members: &[&str]) {
    admin.post("/api/admin/groups/create", json!({ "name": name })).assert_status(201);
    set_group_permissions(admin, name, "main", permissions).assert_status(200);
    for member in members {
        admin.post(&format!("/api/admin/groups/add/{name}/{member}"), json!({})).assert_status(200);
    }
}

fn set_group_permissions(admin: &Client, group: &str, workspace: &str, permissions: &[&str]) -> Response {
    let route = format!("/api/admin/groups/update_permissions/{group}/{workspace}");
    admin.post(&route, json!({ "permissions": permissions }))
}

/// Creates a service account, and returns a client that presents one of its tokens.
#[track_caller]
pub(crate) fn add_service_account(admin: &Client, name: &str) -> Client {
    admin.post("/api/admin/service_accounts/create", json!({ "name": name })).assert_status(201);
    let token = admin.post(&format!("/api/admin/service_accounts/create_token/{name}"), json!({})).assert_status(201);
    Client::new(&admin.base_url, &token.text)
}

/// Returns one field of each audit event with this action, newest first.
#[track_caller]
pub(crate) fn audit_column(admin: &Client, action: &str, field: &str) -> Vec<String> {
    admin.get(&format!("/api/audit/list?action={action}")).column(field)
}

#[track_caller]
fn invite(admin: &Client, email: &str) -> String {
    find_link(&admin.post("/api/admin/users/invite", json!({ "email": email })).text)
}

#[track_caller]
pub(crate) fn find_link(text: &str) -> String {
    text.split(['"', ' ', '\r', '\n']).find(|word| word.contains("?code=")).expect(text).to_owned()
}

pub(crate) fn command(client: &Client, name: &str, args: &[&str]) -> Cli {
    Cli::new(&[name, "--base-url", &client.base_url]).args(args).env("SCOPEKEY_TOKEN", &client.token)
}
