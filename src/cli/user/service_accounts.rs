//! `scopekey service-account`

use serde_json::{Value, json};

use super::output::{print_list, print_message, print_token};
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
    let response = match command {
        Command::List => return list(client, json),
        Command::ListTokens { name } => {
            return list_tokens(client, &format!("{ROUTES}/list_tokens/{}", url_segment(name)), json);
        }
        Command::CreateToken { name, token } => {
            let route = format!("{ROUTES}/create_token/{}", url_segment(name));
            return print_token(&client.call("POST", &route, Some(token.request_body()?))?, json);
        }
        Command::Create { name } => client.call("POST", &format!("{ROUTES}/create"), Some(json!({ "name": name })))?,
        Command::RevokeToken { name, revoke } => {
            return revoke.run(client, &format!("/admin/tokens/delete/{}", url_segment(name)), Some(true), json);
        }
    };
    print_message(response, json)
}

fn list(client: &Client, json: bool) -> Result {
    let accounts = client.get_all(&format!("{ROUTES}/list"))?;
    let row = |account: &Value| {
        format!("{}\t{}", cell(&account["username"]), if account["disabled"] == true { "disabled" } else { "enabled" })
    };
    print_list(&accounts, json, |rows| table::render("NAME\tSTATE", rows.iter().map(row)))
}
