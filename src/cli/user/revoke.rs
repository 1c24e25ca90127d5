//! The `revoke-token` commands for users and for service accounts.

use serde::Deserialize;
use serde_json::json;

use crate::cli::client::{Client, url_segment};
use crate::cli::terminal::{eprint_line, print};
use crate::error::{Error, Result};
use crate::secret::token_prefix;

#[derive(clap::Args)]
pub(in crate::cli) struct Revoke {
    /// The token's first 10 characters, as shown by list-tokens. The whole token works too
    prefix: String,
    /// Also revoke all of the token's replacements, no matter who rotated it. --successors=false keeps them all
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    successors: Option<bool>,
    /// Also revoke the tokens that this token created, which is the default. --cascade=false keeps them
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    cascade: Option<bool>,
}

impl Revoke {
    /// Revokes another user's token and, by default, all of its replacements.
    pub(super) fn run_as_admin(&self, client: &Client, user: &str, json: bool) -> Result {
        self.run(client, &format!("/admin/tokens/delete/{}", url_segment(user)), Some(true), json)
    }

    /// Revokes the token at `{route}/{prefix}`. `successors` is the default for the `--successors` flag.
    pub(super) fn run(&self, client: &Client, route: &str, successors: Option<bool>, json: bool) -> Result {
        let flags = [("successors", self.successors.or(successors)), ("cascade", self.cascade), ("json", Some(true))];
        let query = Vec::from_iter(flags.iter().filter_map(|(name, value)| Some(format!("{name}={}", (*value)?))));
        let route = format!("{route}/{}?{}", url_segment(&self.prefix), query.join("&"));
        let response = client.call("DELETE", &route, None)?;
        let Revoked { also_revoked, live_successors } = serde_json::from_str(&response).map_err(|_| {
            Error::invalid(
                "The token is revoked, but the server's response cannot be read. \
                 Check that the server and this command are the same version.",
            )
        })?;
        let prefix = token_prefix(self.prefix.trim());
        let mut summary = json!({ "revoked": prefix });
        if !also_revoked.is_empty() {
            summary["also_revoked"] = json!(also_revoked);
        }
        if let Some(successor) = live_successors.first() {
            eprint_line(&format!(
                "warning: its replacement {successor} still works. Add --successors to revoke that too."
            ));
            summary["live_successor"] = json!(successor);
        }
        print(&if json { summary.to_string() } else { format!("Revoked {prefix} {}", also_revoked.join(" ")) })
    }
}

#[derive(Deserialize)]
struct Revoked {
    also_revoked: Vec<String>,
    live_successors: Vec<String>,
}
