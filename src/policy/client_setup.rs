//! What a protocol needs to know to set its clients up with a new token.

use std::collections::BTreeMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::scope::{Action, PathPattern, Scope, ScopeSet};

/// The settings that `scopekey run` gives to a command.
#[derive(Default)]
pub(crate) struct ClientEnvironment {
    /// The variables to set. `None` removes one that would override the others.
    pub(crate) variables: BTreeMap<String, Option<String>>,
    pub(crate) git_config: Vec<(String, String)>,
    pub(crate) npm_config: BTreeMap<String, String>,
    /// The variable to set to a local proxy that adds the token, and the URL of the service behind it.
    pub(crate) proxied: BTreeMap<&'static str, String>,
}

impl ClientEnvironment {
    /// Sets a variable, unless the service of an earlier scope has set it.
    pub(super) fn set(&mut self, name: &str, value: &str) {
        self.variables.entry(name.to_owned()).or_insert_with(|| Some(value.to_owned()));
    }
}

/// A title, and a command or a piece of configuration.
pub(crate) type Snippet = (&'static str, String);

pub(crate) struct ClientSetup<'a> {
    pub(crate) service: &'a str,
    /// The service's origin.
    pub(crate) url: &'a str,
    pub(crate) has_base_path: bool,
    pub(crate) secret: &'a str,
    pub(crate) may_write: bool,
    /// Whether any of the token's scopes for the service has no paths.
    pub(crate) has_whole_domain: bool,
    /// The paths in the token's scopes, URL-encoded, each with whether it is a folder.
    pub(crate) paths: Vec<(String, bool)>,
}

impl<'a> ClientSetup<'a> {
    /// Returns `None` if none of `scopes` is in one of the service's `domains`.
    pub(crate) fn new(
        service: &'a str,
        url: &'a str,
        domains: &[String],
        secret: &'a str,
        scopes: &ScopeSet,
    ) -> Option<Self> {
        const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');
        let scopes: Vec<&Scope> = scopes.scopes().iter().filter(|scope| domains.contains(&scope.domain)).collect();
        // A scope's path is already partly percent-encoded. Decode it first, so that nothing is encoded twice.
        let encode =
            |stem: &str| utf8_percent_encode(&percent_decode_str(stem).decode_utf8_lossy(), ENCODED).to_string();
        let paths = scopes.iter().flat_map(|scope| &scope.paths).filter_map(PathPattern::parts);
        (!scopes.is_empty()).then(|| Self {
            service,
            url,
            has_base_path: false,
            secret,
            may_write: scopes.iter().any(|scope| scope.action == Action::Write),
            has_whole_domain: scopes.iter().any(|scope| scope.paths.is_empty()),
            paths: paths.map(|(stem, is_folder)| (encode(stem), is_folder)).collect(),
        })
    }

    /// Returns a path that the token allows: `name` inside a folder, or `fallback` if no scope has paths.
    pub(super) fn example_path(&self, fallback: &str, name: &str) -> String {
        match self.paths.first() {
            Some((folder, true)) => format!("{folder}/{name}"),
            Some((path, false)) => path.clone(),
            None => fallback.to_owned(),
        }
    }

    pub(super) fn host(&self) -> &str {
        self.url.split_once("://").unwrap_or_default().1
    }

    pub(crate) fn quoted_url(&self, path: &str) -> String {
        shell_quote(&format!("{}{path}", self.url))
    }

    /// Works like [`Self::quoted_url`], but with the token as the URL's password.
    pub(super) fn quoted_url_with_token(&self, path: &str) -> String {
        shell_quote(&self.url_with_token(path))
    }

    pub(super) fn url_with_token(&self, path: &str) -> String {
        format!("{}{path}", self.url.replacen("://", &format!("://token:{}@", self.secret), 1))
    }

    pub(crate) fn curl(&self) -> String {
        format!("curl -H 'Authorization: Bearer {}'", self.secret)
    }
}

/// Quotes `text`, if necessary, so that a shell reads it as one word.
pub(super) fn shell_quote(text: &str) -> String {
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "%+-./:@_".contains(character);
    if text.chars().all(is_plain) { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
