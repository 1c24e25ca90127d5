//! Filling in a service's `upstream_headers`.

use std::path::Path;

use axum::http::{HeaderName, HeaderValue};
use memchr::memmem::Finder;

use crate::error::{Error, Result};
use crate::policy::{MAX_HEADER_BYTES, UpstreamHeader, ValuePiece};
use crate::text::TextFile;

/// A shorter text would be found in answers by chance.
const MIN_SEARCHED_BYTES: usize = 8;

#[derive(Default)]
pub(super) struct Secrets {
    pub(super) headers: Vec<(HeaderName, HeaderValue)>,
    /// What is kept out of answers: all that filled a gap, and credentials that the policy spells out.
    pub(super) searched: Vec<Finder<'static>>,
}

impl Secrets {
    /// A relative path begins at `folder`.
    pub(super) fn read(headers: &[UpstreamHeader], folder: &Path) -> Result<Self> {
        let mut secrets = Self::default();
        for UpstreamHeader { name, pieces } in headers {
            let mut value = String::new();
            for piece in pieces {
                let text = match piece {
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
                secrets.search_for(&text);
                value += &text;
            }
            if ["auth", "key", "token", "secret"].iter().any(|word| name.as_str().contains(word)) {
                secrets.search_for(value.rsplit(' ').next().unwrap_or_default());
            }
            let too_long = || Error::invalid(format!("the value of {name} is over {MAX_HEADER_BYTES} bytes"));
            let value = HeaderValue::try_from(value).ok().filter(|value| value.len() <= MAX_HEADER_BYTES);
            let mut value = value.ok_or_else(too_long)?;
            value.set_sensitive(true);
            secrets.headers.push((name.clone(), value));
        }
        Ok(secrets)
    }

    fn search_for(&mut self, text: &str) {
        if text.len() >= MIN_SEARCHED_BYTES && self.searched.iter().all(|known| known.needle() != text.as_bytes()) {
            self.searched.push(Finder::new(text).into_owned());
        }
    }

    /// As they are, or as a URL spells them.
    pub(super) fn are_in(&self, value: &[u8]) -> bool {
        let decoded = || std::borrow::Cow::from(percent_encoding::percent_decode(value));
        self.searched.iter().any(|secret| secret.find(value).or_else(|| secret.find(&decoded())).is_some())
    }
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
