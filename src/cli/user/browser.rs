//! Logging in through a browser, on this machine or another (RFC 8628).

use std::time::{Duration, Instant};

use serde::Deserialize;

use super::oauth::{Granted, post};
use crate::cli::client::{Client, printable};
use crate::cli::terminal::say;
use crate::error::{Error, Kind, Result};
use crate::grants::device::{CLIENT_ID, GRANT_TYPE};

/// The RFC's default interval, and what each `slow_down` adds.
const STEP_SECONDS: u64 = 5;
/// Whatever a server says.
const LONGEST_SECONDS: u64 = 3600;

#[derive(Deserialize)]
struct Codes {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: Option<String>,
    expires_in: u64,
    interval: Option<u64>,
}

/// Gives the token, once the person has allowed it. `scope` is empty for full access.
pub(super) fn ask(server: &Client, scope: &str) -> Result<String> {
    let codes: Codes = post(server, "device_authorization", &[("client_id", CLIENT_ID), ("scope", scope)])??;
    let link = printable(codes.verification_uri_complete.as_ref().unwrap_or(&codes.verification_uri));
    say(&format!(
        "Open this link in a browser:\n\n  {link}\n\nIts page must show the code {}. Waiting…",
        printable(&codes.user_code)
    ));

    let deadline = Instant::now() + Duration::from_secs(codes.expires_in.min(LONGEST_SECONDS));
    let mut seconds = codes.interval.unwrap_or(STEP_SECONDS).clamp(1, LONGEST_SECONDS);
    let mut trouble = None;
    let fields = [("grant_type", GRANT_TYPE), ("client_id", CLIENT_ID), ("device_code", &codes.device_code)];
    while Instant::now() < deadline {
        std::thread::sleep(Duration::from_secs(seconds));
        trouble = None;
        match post(server, "token", &fields) {
            Ok(Ok(Granted { access_token })) => return Ok(access_token),
            Ok(Err(refused)) if refused.error == "authorization_pending" => {}
            Ok(Err(refused)) if matches!(&*refused.error, "slow_down" | "temporarily_unavailable") => {
                seconds += STEP_SECONDS
            }
            Ok(Err(refused)) => return Err(refused.into()),
            // The code outlives a restart of the server.
            Err(error) if error.kind == Kind::Unavailable => (seconds, trouble) = (seconds + STEP_SECONDS, Some(error)),
            Err(error) => return Err(error),
        }
    }
    Err(trouble.unwrap_or_else(|| Error::invalid("The code has expired. Log in again.")))
}
