//! `scopekey service-account`

use serde_json::{Value, json};

use super::output::{print_list, print_message};
use super::revoke::Revoke;
use super::tokens::{NewToken, list_tokens};
use crate::cli::client::{Client, url_segment};
use crate::cli::table::{self, cell};
use crate::error::Result;

const ROUTES: &str = "/admin/service_accounts";

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// List the service accounts
    List,
    /// Create a service account with no permissions
    Create { name: String },
    /// Create a token for a service account, and print it
    CreateToken {
        name: String,
        #[command(flatten)]
        token: NewToken,
    },
    /// List a service account's tokens, newest first
    ListTokens { name: String },
    /// Revoke a service account's token, along with all of its replacements and the tokens that it created
    RevokeToken {
        name: String,
        #[command(flatten)]
        revoke: Revoke,
    },
}

pub(super) fn run(client: &Client, command: &Command, json: bool) -> Result {
    let route = |action: &str, name: &str| format!("{ROUTES}/{action}/{}", url_segment(name));
    match command {
        Command::List => list(client, json),
        Command::Create { name } => {
            print_message(client.call("POST", &format!("{ROUTES}/create"), Some(json!({ "name": name })))?, json)
        }
        Command::CreateToken { name, token } => token.create(client, &route("create_token", name), json),
        Command::ListTokens { name } => list_tokens(client, &route("list_tokens", name), json),
        Command::RevokeToken { name, revoke } => revoke.run_as_admin(client, name, json),
    }
}

fn list(client: &Client, json: bool) -> Result {
    let accounts = client.get_all(&format!("{ROUTES}/list"))?;
    let row = |account: &Value| {
        format!("{}\t{}", cell(&account["username"]), if account["disabled"] == true { "disabled" } else { "enabled" })
    };
    print_list(&accounts, json, |rows| table::render("NAME\tSTATE", rows.iter().map(row)))
}
