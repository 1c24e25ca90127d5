use std::time::Duration;

use serde_json::{Value, json};

use super::edit::{TokenEdit, resolve_expiry};
use super::output::{print_list, print_message, print_token};
use super::revoke::Revoke;
use crate::cli::client::{Client, url_segment};
use crate::cli::table;
use crate::error::{Error, Kind, Result};
use crate::secret::token_prefix;
use crate::tokens::{Budget, Filter, RateLimit};

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Command {
    /// Create a token, and print it
    #[command(
        after_help = "Example:\n  scopekey user create-token --label deploy --expires 30d --scope 'scripts:read:f/production/*'"
    )]
    CreateToken(NewToken),
    /// List your tokens, newest first
    ListTokens {
        /// List only the tokens that match this filter
        #[arg(long, default_value = "all", value_parser = Filter::ALL.map(Filter::name))]
        filter: String,
        /// List the tokens of all users (admins only)
        #[arg(long)]
        all_users: bool,
    },
    /// Change a token's label, scopes or limits. Settings that you omit are left unchanged
    #[command(after_help = "Example:\n  scopekey user edit-token sck_4fQ9xa --expires 7d --rate-limit 100/1m --any-ip")]
    EditToken(TokenEdit),
    /// Revoke a token, along with the tokens and replacements that it created
    #[command(
        after_help = "A token that revokes itself, its parent or its earlier secret ends only that one by default."
    )]
    RevokeToken {
        #[command(flatten)]
        revoke: Revoke,
        /// The username or email of the token's owner, if it is someone else (admins only)
        #[arg(long)]
        user: Option<String>,
    },
    /// Permanently revoke all of your tokens, grants and sessions, including the one that this command uses
    RevokeAll,
    /// Give a token a new secret, and print it
    RotateToken {
        /// The token's first 10 characters [default: the token that you authenticate with]
        prefix: Option<String>,
        /// How long the old secret remains valid, such as 1h [default: it stops working immediately]
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        grace: Option<Duration>,
    },
}

#[derive(clap::Args)]
pub(in crate::cli) struct NewToken {
    /// A label that describes what the token is for
    #[arg(long)]
    label: Option<String>,
    /// When the token expires: a duration such as 30d, a date, or an RFC 3339 time [default: never]
    #[arg(long, value_name = "WHEN")]
    expires: Option<String>,
    /// A scope for the token. Can be repeated [default: all of your permissions]
    #[arg(long)]
    scope: Vec<String>,
    /// Restrict the token to this workspace
    #[arg(long, value_name = "ID")]
    workspace: Option<String>,
    /// Forbid writes and runs
    #[arg(long)]
    read_only: bool,
    /// Allow the token only from this IP address or network. Can be repeated
    #[arg(long, value_name = "CIDR")]
    allowed_ip: Vec<String>,
    /// The maximum number of requests per duration, such as 100/1m
    #[arg(long, value_name = "RATE")]
    rate_limit: Option<RateLimit>,
    /// The most that the token can spend on models, such as 200000 or 50000/day in tokens, or cost:5/month
    #[arg(long)]
    budget: Option<Budget>,
    /// Allow the token to rotate itself
    #[arg(long)]
    self_rotate: bool,
}

pub(super) fn run(client: &Client, command: &Command, json: bool) -> Result {
    match command {
        Command::CreateToken(new_token) => new_token.create(client, "/users/tokens/create", json),
        Command::ListTokens { filter, all_users: false } => {
            list_tokens(client, &format!("/users/tokens/list?filter={filter}"), json)
        }
        Command::ListTokens { filter, all_users: true } => {
            let tokens = client.get_all(&format!("/admin/tokens/list?filter={filter}"))?;
            print_list(&tokens, json, |tokens| table::render_tokens(tokens, true))
        }
        Command::EditToken(edit) => edit.run(client, json),
        Command::RevokeToken { revoke, user: None } => revoke.run(client, "/users/tokens/delete", None, json),
        Command::RevokeToken { revoke, user: Some(user) } => revoke.run_as_admin(client, user, json),
        Command::RevokeAll => print_message(client.call("POST", "/users/revoke_all", None)?, json),
        Command::RotateToken { prefix, grace } => {
            let advice =
                "You are logged in with a session, so name the token to rotate. list-tokens shows the prefixes.";
            let explain = |error: Error| match error.kind {
                Kind::NotFound if prefix.is_none() => Error::invalid(advice),
                _ => error,
            };
            let prefix = url_segment(prefix.as_ref().or(client.token.as_ref()).map_or("", String::as_str));
            let body = json!({ "grace_seconds": grace.unwrap_or_default().as_secs() });
            let route = format!("/users/tokens/rotate/{prefix}");
            let replacement = client.call("POST", &route, Some(body)).map_err(explain)?;
            print_token(&replacement, json)?;
            // If the rotated token is the saved login, save its replacement.
            let is_rotated = |saved: &Client| {
                saved.base_url == client.base_url && saved.token.as_deref().map(token_prefix) == Some(&prefix)
            };
            let Some(saved) = Client::load_saved().ok().flatten().filter(is_rotated) else { return Ok(()) };
            Client { token: Some(replacement), ..saved }.save().map(drop)
        }
    }
}

impl NewToken {
    pub(super) fn create(&self, client: &Client, route: &str, json: bool) -> Result {
        print_token(&client.call("POST", route, Some(self.to_json()?))?, json)
    }

    pub(super) fn to_json(&self) -> Result<Value> {
        let non_empty = |items: &[String]| (!items.is_empty()).then(|| items.to_vec());
        Ok(json!({
            "label": self.label,
            "expiration": self.expires.as_deref().map(resolve_expiry).transpose()?,
            "scopes": non_empty(&self.scope),
            "workspace_id": self.workspace,
            "read_only": self.read_only.then_some(true),
            "allowed_ips": non_empty(&self.allowed_ip),
            "rate_limit": self.rate_limit,
            "budget": self.budget,
            "self_rotate": self.self_rotate,
        }))
    }
}

pub(super) fn list_tokens(client: &Client, route: &str, json: bool) -> Result {
    print_list(&client.get_all(route)?, json, |tokens| table::render_tokens(tokens, false))
}
