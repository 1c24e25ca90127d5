//! `scopekey user edit-token`

use serde_json::{Map, Value, json};

use crate::cli::client::{Client, url_segment};
use crate::cli::terminal::{eprint_line, print};
use crate::clock::{Timestamp, is_duration, parse_duration};
use crate::error::{Error, Result};
use crate::secret::token_prefix;
use crate::tokens::{Budget, RateLimit};

#[derive(clap::Args)]
pub(in crate::cli) struct TokenEdit {
    /// The token's first 10 characters, as shown by list-tokens. The whole token works too
    prefix: String,
    #[command(flatten)]
    changes: Changes,
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Changes {
    /// A label that describes what the token is for
    #[arg(long)]
    label: Option<String>,
    /// A scope for the token, replacing its current scopes. Can be repeated
    #[arg(long)]
    scope: Vec<String>,
    /// Give the token all of your permissions
    #[arg(long, conflicts_with = "scope")]
    full_access: bool,
    /// When the token expires: a duration from now such as 30d, a date, an RFC 3339 time, or never
    #[arg(long, value_name = "WHEN")]
    expires: Option<String>,
    /// Forbid writes and runs
    #[arg(long)]
    read_only: bool,
    /// Allow the writes and runs that the token's scopes include
    #[arg(long, conflicts_with = "read_only")]
    no_read_only: bool,
    /// Allow the token only from this IP address or network. Can be repeated
    #[arg(long, value_name = "CIDR")]
    allowed_ip: Vec<String>,
    /// Allow the token from any IP address
    #[arg(long, conflicts_with = "allowed_ip")]
    any_ip: bool,
    /// The maximum number of requests per duration, such as 100/1m
    #[arg(long, value_name = "RATE")]
    rate_limit: Option<RateLimit>,
    /// Remove the token's rate limit
    #[arg(long, conflicts_with = "rate_limit")]
    no_rate_limit: bool,
    /// The most that the token can spend on models, such as 200000 or 50000/day in tokens, or cost:5/month
    #[arg(long)]
    budget: Option<Budget>,
    /// Remove the token's budget
    #[arg(long, conflicts_with = "budget")]
    no_budget: bool,
}

impl TokenEdit {
    pub(super) fn run(&self, client: &Client, json: bool) -> Result {
        let Changes { label, scope, full_access, .. } = &self.changes;
        let limits = self.changes.limits()?;
        let route = |action: &str| format!("/users/tokens/{action}/{}", url_segment(&self.prefix));
        let save = |part: &str, body: Value| client.call("POST", &route(&format!("update_{part}")), Some(body));
        // Scopes and limits are saved by separate requests. Saving only one of them could allow more than either
        // the old or the new settings, so the old scopes are restored if saving the limits fails.
        let mut old_scopes = None;
        if *full_access || !scope.is_empty() {
            old_scopes = Some(client.get::<Value>(&route("get"))?["scopes"].take());
            save("scopes", json!({ "scopes": (!full_access).then_some(scope) }))?;
        }
        if !limits.is_empty() {
            save("limits", limits.into()).inspect_err(|_| {
                if old_scopes.is_some_and(|scopes| save("scopes", json!({ "scopes": scopes })).is_err()) {
                    eprint_line("warning: the token's scopes were saved, but its limits were not");
                }
            })?;
        }
        if let Some(label) = label {
            save("label", json!({ "label": label }))
                .inspect_err(|_| eprint_line("warning: everything was saved except the token's label"))?;
        }
        let prefix = token_prefix(self.prefix.trim());
        print(&if json { json!({ "edited": prefix }).to_string() } else { format!("Edited {prefix}") })
    }
}

impl Changes {
    fn limits(&self) -> Result<Map<String, Value>> {
        let expiration = |text: &str| {
            if text.trim().eq_ignore_ascii_case("never") { Ok(None) } else { resolve_expiry(text).map(Some) }
        };
        let allowed_ips = (!self.any_ip).then_some(&self.allowed_ip);
        let fields = [
            ("expiration", self.expires.as_deref().map(expiration).transpose()?.map(Value::from)),
            ("read_only", (self.read_only || self.no_read_only).then_some(self.read_only.into())),
            ("allowed_ips", (self.any_ip || !self.allowed_ip.is_empty()).then(|| json!(allowed_ips))),
            ("rate_limit", (self.no_rate_limit || self.rate_limit.is_some()).then(|| json!(self.rate_limit))),
            ("budget", (self.no_budget || self.budget.is_some()).then(|| json!(self.budget))),
        ];
        Ok(fields.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?))).collect())
    }
}

/// Converts a duration in `--expires` to a timestamp. Any other value is passed on for the server to validate.
pub(super) fn resolve_expiry(text: &str) -> Result<String> {
    if !is_duration(text) {
        return Ok(text.to_owned());
    }
    let duration = parse_duration(text).map_err(|cause| Error::invalid("--expires is not valid").with_cause(cause))?;
    Ok(Timestamp::now().plus(duration).to_string())
}
