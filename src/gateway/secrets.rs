//! Filling in a service's `upstream_headers`.

use std::path::Path;
use std::sync::Arc;

use axum::http::header::HOST;
use axum::http::{HeaderName, HeaderValue};

use super::spellings::SecretFinder;
use crate::error::{Error, Result};
use crate::policy::{MAX_HEADER_BYTES, UpstreamHeader, ValuePiece, basic_credentials};
use crate::text::TextFile;

/// A shorter text would be found in answers by chance.
const MIN_SEARCHED_BYTES: usize = 8;

pub(super) struct Secrets {
    pub(super) headers: Vec<(HeaderName, HeaderValue)>,
    /// What is kept out of answers: all that filled a gap, and credentials that the policy spells out.
    pub(super) searched: Arc<SecretFinder>,
    /// Whether the upstream may take the gateway for one of its own users. Any header but `Host` could have that effect.
    pub(super) has_shared_key: bool,
}

impl Secrets {
    /// A relative path begins at `folder`.
    pub(super) fn read(configured: &[UpstreamHeader], folder: &Path) -> Result<Self> {
        let mut headers = Vec::new();
        let mut searched = SecretFinder::default();
        for UpstreamHeader { name, pieces } in configured {
            let (text, mut secrets) = fill(pieces, folder)?;
            let too_long = || Error::invalid(format!("the value of {name} is over {MAX_HEADER_BYTES} bytes"));
            let value = HeaderValue::try_from(&text).ok().filter(|value| value.len() <= MAX_HEADER_BYTES);
            let mut value = value.ok_or_else(too_long)?;
            value.set_sensitive(true);
            if holds_credentials(name) {
                secrets.extend(text.rsplit(' ').next().map(str::to_owned));
            }
            if let Some(pair) = basic_credentials(&value) {
                // Some services take their key as the user name, with no password.
                let pair = String::from_utf8_lossy(&pair);
                secrets.extend(pair.splitn(2, ':').filter(|half| !half.is_empty()).last().map(str::to_owned));
            }
            secrets.retain(|secret| secret.len() >= MIN_SEARCHED_BYTES && name != HOST);
            secrets.iter().for_each(|secret| searched.add(secret));
            headers.push((name.clone(), value));
        }
        let has_shared_key = headers.iter().any(|(name, _)| name != HOST);
        Ok(Self { headers, searched: Arc::new(searched), has_shared_key })
    }
}

/// A header such as `X-WEBAUTH-USER` holds a name, which responses have every reason to contain.
fn holds_credentials(name: &HeaderName) -> bool {
    let name = name.as_str();
    ["auth", "cookie", "key", "password", "secret", "token"].iter().any(|word| name.contains(word))
        && !["user", "name", "email"].iter().any(|word| name.ends_with(word))
}

/// Returns a header's value, and the texts that have filled its gaps.
fn fill(pieces: &[ValuePiece], folder: &Path) -> Result<(String, Vec<String>)> {
    let mut value = String::new();
    let mut fillings = Vec::new();
    for piece in pieces {
        let filling = match piece {
            ValuePiece::Text(text) => {
                value += text;
                continue;
            }
            ValuePiece::Variable(name) => given(&format!("the variable {name}"), std::env::var(name).ok())?,
            ValuePiece::File(path) => {
                let path = folder.join(path);
                let file = TextFile::read(&path, &path, MAX_HEADER_BYTES as u64)?;
                given(&format!("the file {}", file.name), Some(file.text))?
            }
        };
        value += &filling;
        fillings.push(filling);
    }
    Ok((value, fillings))
}

fn given(source: &str, text: Option<String>) -> Result<String> {
    match text.as_deref().map(str::trim) {
        None => Err(Error::invalid(format!("{source} is not set"))),
        Some("") => Err(Error::invalid(format!("{source} is empty"))),
        Some(text) if text.contains(char::is_control) => {
            Err(Error::invalid(format!("{source} has several lines, or a control character")))
        }
        Some(text) => Ok(text.to_owned()),
    }
}
