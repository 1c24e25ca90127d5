//! The `revoke-token` commands, for a person's tokens and for a service account's.

use serde_json::json;

use crate::cli::client::{Client, in_url};
use crate::cli::terminal::{print, say};
use crate::error::Result;
use crate::secret::prefix_of;

#[derive(clap::Args)]
pub(in crate::cli) struct Revoke {
    /// Its first 10 characters, as list-tokens shows them
    prefix: String,
    /// Revoke all of its replacements, whoever rotated it. --successors=false keeps them all
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    successors: Option<bool>,
    /// Revoke the tokens that it created, which is the default. --cascade=false keeps them
    #[arg(long, value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true")]
    cascade: Option<bool>,
}

impl Revoke {
    /// `route` is followed by the prefix. `successors` applies unless the flag is given.
    pub(super) fn run(&self, client: &Client, route: &str, successors: Option<bool>, json: bool) -> Result {
        let flags = [("successors", self.successors.or(successors)), ("cascade", self.cascade)];
        let query: Vec<String> =
            flags.iter().filter_map(|(name, value)| Some(format!("{name}={}", (*value)?))).collect();
        let answer = client.call("DELETE", &format!("{route}/{}?{}", in_url(&self.prefix), query.join("&")), None)?;
        let (done, warning) = answer.split_once('\n').unwrap_or((&answer, ""));
        let mut summary = json!({ "revoked": prefix_of(self.prefix.trim()) });
        let along: Vec<&str> = done.split_whitespace().skip(2).collect();
        if !along.is_empty() {
            summary["also_revoked"] = along.into();
        }
        if let Some(successor) = warning.split_whitespace().next() {
            say(&format!("warning: its successor {successor} still works. Add --successors to revoke that too."));
            summary["live_successor"] = successor.into();
        }
        print(&if json { summary.to_string() } else { done.to_owned() })
    }
}
