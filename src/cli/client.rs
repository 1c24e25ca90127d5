//! The CLI's API client, and the login that is saved between commands.

use std::ffi::OsStr;
use std::io::Write;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::time::Duration;

use axum::BoxError;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, USER_AGENT};
use axum::http::{Request, StatusCode};
use etcetera::BaseStrategy;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::runtime::block_on;
use crate::error::{Error, Kind, Result, file_error};
use crate::outbound::{fetch, root_cause};
use crate::paging::MAX_ROWS;
use crate::secret::token_prefix;

const RESPONSE_TIMEOUT: Duration = Duration::from_secs(60);
const MAX_RESPONSE_BYTES: usize = 1 << 30;
/// The start of the server's error message when a route requires a session and accepts no token.
const SESSION_REQUIRED_PREFIX: &str = "This needs a session";

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Client {
    /// The server's URL, without a trailing slash.
    pub(super) base_url: String,
    pub(super) token: Option<String>,
    /// Whether the token was granted to the CLI through a browser, in which case logging out revokes it.
    #[serde(default, rename = "is_granted")]
    pub(super) is_oauth_grant: bool,
}

impl Client {
    pub(super) fn new(base_url: &str) -> Self {
        Self { base_url: base_url.to_owned(), token: None, is_oauth_grant: false }
    }

    pub(super) fn is_token_in(&self, text: &OsStr) -> bool {
        self.token.as_ref().is_some_and(|token| text.to_string_lossy().contains(token))
    }

    /// Sends a request and returns the status and body. Fails if the response does not appear to come from Scopekey.
    pub(super) fn send(
        &self,
        method: &str,
        route: &str,
        content_type: &str,
        body: String,
    ) -> Result<(StatusCode, String)> {
        let base_url = &self.base_url;
        let mut request = Request::builder().method(method).uri(format!("{base_url}/api{route}"));
        if let Some(token) = &self.token {
            request = request.header(AUTHORIZATION, format!("Bearer {token}"));
        }
        let request = request.header(USER_AGENT, "scopekey-cli").header(CONTENT_TYPE, content_type).body(body.into());
        let request = request.map_err(|_| Error::invalid("The token contains invalid characters. Copy it again."))?;

        let unreachable = |error: BoxError| Error::unavailable(format!("Cannot reach {base_url}"), root_cause(&*error));
        let fetching = fetch(request, RESPONSE_TIMEOUT, MAX_RESPONSE_BYTES);
        let response = block_on(async { fetching.await.map_err(unreachable) })?;
        let status = response.status();
        let is_page = crate::policy::content_type(response.headers()).is_some_and(|mime| mime.subtype() == mime::HTML);
        if is_page || status.is_redirection() {
            let message = format!(
                "{base_url} responded with {status}, and does not seem to be a Scopekey server. Check --base-url."
            );
            return Err(Error::invalid(message));
        }
        Ok((status, String::from_utf8_lossy(response.body()).into_owned()))
    }

    /// Sends a JSON request and returns the response body. An error status becomes an error with the server's message.
    pub(super) fn call(&self, method: &str, route: &str, body: Option<Value>) -> Result<String> {
        let body = body.map(|body| body.to_string()).unwrap_or_default();
        let (status, text) = self.send(method, route, "application/json", body)?;
        if status.is_success() {
            return Ok(text);
        }
        let kind = match status.as_u16() {
            401 => Kind::InvalidToken,
            403 => Kind::Forbidden(None),
            404 => Kind::NotFound,
            429 => Kind::Throttled { retry_after_seconds: 0 },
            _ => Kind::Invalid,
        };
        let needs_session = text.starts_with(SESSION_REQUIRED_PREFIX);
        let advice = if needs_session { ". Get one with: scopekey user login --sign-in" } else { "" };
        Err(Error::new(kind, format!("{} [{status}]{advice}", printable(&text))))
    }

    pub(super) fn get<T: serde::de::DeserializeOwned>(&self, route: &str) -> Result<T> {
        let unexpected =
            |cause: serde_json::Error| Error::unavailable("The response is not from a Scopekey server", cause);
        serde_json::from_str(&self.call("GET", route, None)?).map_err(unexpected)
    }

    pub(super) fn get_all(&self, route: &str) -> Result<Vec<Value>> {
        let separator = if route.contains('?') { '&' } else { '?' };
        let mut all = Vec::new();
        for page in 1.. {
            let rows: Vec<Value> = self.get(&format!("{route}{separator}page={page}&per_page={MAX_ROWS}"))?;
            let is_last = rows.len() < MAX_ROWS as usize;
            all.extend(rows);
            if is_last {
                break;
            }
        }
        Ok(all)
    }

    pub(super) fn load_saved() -> Result<Option<Self>> {
        let Ok(file) = login_file() else { return Ok(None) };
        let bytes = match std::fs::read(&file) {
            Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
            result => result.map_err(file_error("read", &file))?,
        };
        let damaged = || Error::invalid(format!("{} is corrupt. Delete it, and log in again.", file.display()));
        serde_json::from_slice(&bytes).map(Some).map_err(|_| damaged())
    }

    /// Saves the login to a file that only its owner can read, even while it is being written.
    pub(super) fn save(&self) -> Result<PathBuf> {
        let file = login_file()?;
        let write = || -> std::io::Result<()> {
            let folder = file.with_file_name("");
            std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
            let mut temp_file = tempfile::NamedTempFile::new_in(folder)?;
            temp_file.write_all(&serde_json::to_vec(self)?)?;
            Ok(temp_file.persist(&file).map(drop)?)
        };
        write().map_err(file_error("write", &file))?;
        Ok(file)
    }

    pub(super) fn delete_saved() -> Result {
        let file = login_file()?;
        std::fs::remove_file(&file).map_err(file_error("delete", &file))
    }
}

fn login_file() -> Result<PathBuf> {
    let folders = etcetera::choose_base_strategy()
        .map_err(|cause| Error::unavailable("Cannot find your home directory", cause))?;
    Ok(folders.config_dir().join("scopekey/login.json"))
}

/// Encodes `text` as one URL path segment. A full token is shortened to its prefix, to keep the secret out of URLs.
pub(super) fn url_segment(text: &str) -> String {
    const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');
    utf8_percent_encode(token_prefix(text.trim()), ENCODED).to_string()
}

/// Makes text from a server safe to print to a terminal.
pub(super) fn printable(text: &str) -> String {
    text.trim().chars().filter(|character| !character.is_control()).take(2000).collect()
}
