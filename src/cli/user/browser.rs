//! The device flow (RFC 8628), which logs in through a browser on this machine or another.

use std::time::{Duration, Instant};

use serde::Deserialize;

use super::oauth::{TokenResponse, post};
use crate::cli::client::{Client, printable};
use crate::cli::terminal::eprint_line;
use crate::error::{Error, Kind, Result};
use crate::grants::device::{CLIENT_ID, GRANT_TYPE};

/// The RFC's default polling interval, and the amount by which each `slow_down` increases it.
const STEP_SECONDS: u64 = 5;
/// The upper bound on the polling interval and the code's lifetime, regardless of what the server sends.
const MAX_SECONDS: u64 = 3600;

#[derive(Deserialize)]
struct DeviceCodes {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: Option<String>,
    expires_in: u64,
    interval: Option<u64>,
}

/// Waits for the user to approve the login, and returns the token. An empty `scope` requests full access.
pub(super) fn request_token(server: &Client, scope: &str) -> Result<String> {
    let codes: DeviceCodes = post(server, "device_authorization", &[("client_id", CLIENT_ID), ("scope", scope)])??;
    let link = printable(codes.verification_uri_complete.as_ref().unwrap_or(&codes.verification_uri));
    let code = printable(&codes.user_code);
    eprint_line(&format!("Open this link in a browser:\n\n  {link}\n\nIts page must show the code {code}. Waiting…"));

    let deadline = Instant::now() + Duration::from_secs(codes.expires_in.min(MAX_SECONDS));
    let mut interval = codes.interval.unwrap_or(STEP_SECONDS).clamp(1, MAX_SECONDS);
    let mut last_error = None;
    let fields = [("grant_type", GRANT_TYPE), ("client_id", CLIENT_ID), ("device_code", &codes.device_code)];
    while Instant::now() < deadline {
        std::thread::sleep(Duration::from_secs(interval));
        last_error = None;
        match post(server, "token", &fields) {
            Ok(Ok(TokenResponse { access_token })) => return Ok(access_token),
            Ok(Err(body)) if body.error == "authorization_pending" => {}
            Ok(Err(body)) if matches!(&*body.error, "slow_down" | "temporarily_unavailable") => {
                interval += STEP_SECONDS
            }
            Ok(Err(body)) => return Err(body.into()),
            // Keep polling, because the code remains valid across a server restart.
            Err(error) if error.kind == Kind::Unavailable => {
                interval += STEP_SECONDS;
                last_error = Some(error);
            }
            Err(error) => return Err(error),
        }
    }
    Err(last_error.unwrap_or_else(|| Error::invalid("The code has expired. Log in again.")))
}
