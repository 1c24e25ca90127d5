//! What a protocol needs to know to show how its clients use a new token.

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

impl ClientSetup<'_> {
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
        shell_quote(&format!("{}{path}", self.url.replacen("://", &format!("://token:{}@", self.secret), 1)))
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
