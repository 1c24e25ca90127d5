//! The command's token. It has a short life that is renewed, so it ends soon even if nobody is left to revoke it.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};

use crate::cli::client::{Client, url_segment};
use crate::cli::terminal::eprint_line;
use crate::cli::user::tokens::NewToken;
use crate::clock::Timestamp;
use crate::error::{Kind, Result};
use crate::scope::ScopeSet;
use crate::secret::token_prefix;
use crate::tokens::REPLACED_BY;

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

/// A token cannot outlive the one that creates or renews it. That one may be renewed too, so it is looked up each time.
fn next_expiry(client: &Client, now: Timestamp, deadline: Option<Timestamp>) -> Timestamp {
    let route = format!("/users/tokens/get/{}", url_segment(client.token.as_deref().unwrap_or_default()));
    // A session is not found here, and sets no such limit.
    let parent: Value = client.get(&route).unwrap_or_default();
    let parent_expiry = parent["expiration"].as_str().and_then(|text| Timestamp::parse_deadline(text).ok());
    deadline.into_iter().chain(parent_expiry).fold(now.plus(LIFETIME), Timestamp::min)
}

/// Renews the token with this prefix. If the command has rotated it, renews its replacement and updates `prefix`.
fn renew(client: &Client, prefix: &mut String, expiry: Timestamp) -> Result {
    let send = |prefix: &str| {
        let route = format!("/users/tokens/update_limits/{}", url_segment(prefix));
        client.call("POST", &route, Some(json!({ "expiration": expiry }))).map(drop)
    };
    let Err(error) = send(prefix) else { return Ok(()) };
    let Some((_, replacement)) = error.message.split_once(REPLACED_BY) else { return Err(error) };
    token_prefix(replacement).clone_into(prefix);
    send(prefix)
}

impl RunToken {
    pub(super) fn create(client: &Client, flags: &NewToken, default_label: &str) -> Result<Self> {
        let mut body = flags.to_json()?;
        let deadline = body["expiration"].as_str().map(Timestamp::parse_deadline).transpose()?;
        let started_at = Timestamp::now();
        body["expiration"] = json!(next_expiry(client, started_at, deadline));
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
        let mut prefix = self.prefix().to_owned();
        let Self { deadline, started_at, .. } = *self;
        let clock_error = started_at.since(created_at).max(created_at.since(started_at));
        let mut wait = if clock_error > MAX_CLOCK_ERROR { Duration::ZERO } else { RENEWAL_INTERVAL };
        std::thread::spawn(move || {
            while stopped.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                let expiry = next_expiry(&client, created_at.plus(Timestamp::now().since(started_at)), deadline);
                match renew(&client, &mut prefix, expiry) {
                    _ if deadline.is_some_and(|deadline| deadline <= Timestamp::now()) => return,
                    Ok(()) if Some(expiry) == deadline => return,
                    Ok(()) => wait = RENEWAL_INTERVAL,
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
