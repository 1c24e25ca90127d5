//! The command's token. It has a short life that is renewed, so it ends soon even if nobody is left to revoke it.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use serde::Deserialize;
use serde_json::json;

use crate::cli::client::Client;
use crate::cli::terminal::eprint_line;
use crate::cli::user::tokens::NewToken;
use crate::clock::Timestamp;
use crate::error::{Kind, Result};
use crate::scope::ScopeSet;
use crate::secret::token_prefix;

const LIFETIME: Duration = Duration::from_secs(280);
const RENEWAL_INTERVAL: Duration = Duration::from_secs(90);
const RETRY_INTERVAL: Duration = Duration::from_secs(10);
/// If this machine's clock was further from the server's than this, the first expiry is corrected at once.
const MAX_CLOCK_ERROR: Duration = Duration::from_secs(10);

pub(super) struct RunToken {
    pub(super) secret: String,
    /// The time of `--expires`, past which the token is not renewed.
    deadline: Option<Timestamp>,
    /// When the token was created, by this machine's clock.
    started_at: Timestamp,
}

pub(super) struct Details {
    /// The scopes as the server has normalized them.
    pub(super) scopes: ScopeSet,
    pub(super) created_at: Timestamp,
}

fn next_expiry(now: Timestamp, deadline: Option<Timestamp>) -> Timestamp {
    deadline.map_or(now.plus(LIFETIME), |deadline| deadline.min(now.plus(LIFETIME)))
}

impl RunToken {
    pub(super) fn create(client: &Client, flags: &NewToken, default_label: &str) -> Result<Self> {
        let mut body = flags.to_json()?;
        let deadline = body["expiration"].as_str().map(Timestamp::parse_deadline).transpose()?;
        let started_at = Timestamp::now();
        body["expiration"] = json!(next_expiry(started_at, deadline));
        if body["label"].is_null() {
            body["label"] = json!(default_label);
        }
        let secret = client.call("POST", "/users/tokens/create", Some(body))?.trim().to_owned();
        Ok(Self { secret, deadline, started_at })
    }

    pub(super) fn prefix(&self) -> &str {
        token_prefix(&self.secret)
    }

    pub(super) fn load_details(&self, client: &Client) -> Result<Details> {
        #[derive(Deserialize)]
        struct Stored {
            scopes: Vec<String>,
            created_at: String,
        }
        let stored: Stored = client.get(&format!("/users/tokens/get/{}", self.prefix()))?;
        let scopes = ScopeSet::parse(stored.scopes.iter().map(String::as_str), None)?;
        Ok(Details { scopes, created_at: Timestamp::parse_deadline(&stored.created_at)? })
    }

    /// Renews the token until the returned value is dropped. `created_at` tells how the server's clock differs.
    pub(super) fn keep_alive(&self, client: &Client, created_at: Timestamp) -> mpsc::Sender<()> {
        let (stop, stopped) = mpsc::channel();
        let client = client.clone();
        let route = format!("/users/tokens/update_limits/{}", self.prefix());
        let Self { deadline, started_at, .. } = *self;
        let clock_error = started_at.since(created_at).max(created_at.since(started_at));
        let mut wait = if clock_error > MAX_CLOCK_ERROR { Duration::ZERO } else { RENEWAL_INTERVAL };
        std::thread::spawn(move || {
            while stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                let expiry = next_expiry(created_at.plus(Timestamp::now().since(started_at)), deadline);
                match client.call("POST", &route, Some(json!({ "expiration": expiry }))) {
                    _ if deadline.is_some_and(|deadline| deadline <= Timestamp::now()) => return,
                    Ok(_) if Some(expiry) == deadline => return,
                    Ok(_) => wait = RENEWAL_INTERVAL,
                    Err(error) => {
                        if wait != RETRY_INTERVAL {
                            eprint_line(&format!("warning: the token cannot be renewed, and may expire: {error}"));
                        }
                        if matches!(error.kind, Kind::InvalidToken | Kind::Forbidden(_) | Kind::NotFound) {
                            return;
                        }
                        wait = RETRY_INTERVAL;
                    }
                }
            }
        });
        stop
    }

    /// Revokes the token, with its replacements and everything that they created.
    pub(super) fn revoke(&self, client: &Client) -> Result {
        let route = format!("/users/tokens/delete/{}?successors=true&cascade=true", self.prefix());
        client.call("DELETE", &route, None).map(drop)
    }
}
