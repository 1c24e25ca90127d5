//! Validation of redirect URIs, and the redirects that carry a response to a client.

use url::Url;

use crate::error::quoted;
use crate::grants::error::{OAuthError, OAuthErrorBody};

const MAX_URI_BYTES: usize = 1000;
const LOOPBACK_HOSTS: [&str; 3] = ["127.0.0.1", "[::1]", "localhost"];
/// Schemes that a browser handles itself, and that therefore cannot belong to an app.
const FORBIDDEN_SCHEMES: [&str; 12] = [
    "about",
    "blob",
    "data",
    "file",
    "filesystem",
    "ftp",
    "intent",
    "javascript",
    "vbscript",
    "view-source",
    "ws",
    "wss",
];

/// Where a redirect URI leads, in terms that a user can evaluate on the consent page.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Destination {
    /// A program that listens on the user's computer.
    Loopback,
    /// The app on the user's device that has registered this scheme.
    App(String),
    /// The website with this host.
    Site(String),
}

impl Destination {
    /// Classifies a redirect URI. The error explains why the URI cannot be registered.
    pub(super) fn parse(uri: &str) -> Result<Self, String> {
        let invalid = |reason: &str| format!("The redirect URI {} {reason}", quoted(uri));
        if uri.len() > MAX_URI_BYTES {
            return Err(invalid(&format!("is over the limit of {MAX_URI_BYTES} bytes")));
        }
        let is_plain = uri.bytes().all(|byte| byte.is_ascii_graphic() && byte != b'\\');
        let url = Url::parse(uri).ok().filter(|_| is_plain).ok_or_else(|| invalid("is not a complete URL in ASCII"))?;
        if url.fragment().is_some() || !url.username().is_empty() || url.password().is_some() {
            return Err(invalid("has a fragment or a user"));
        }
        let scheme = url.scheme();
        match (scheme, url.host_str()) {
            ("http", _) if without_loopback_port(uri).is_some() => Ok(Self::Loopback),
            ("http", _) => Err(invalid("must use https, unless its host is 127.0.0.1, [::1] or localhost")),
            // Without the slashes, a browser would treat the URI as a path on this server.
            ("https", Some(host)) if uri.starts_with("https://") => Ok(Self::Site(host.to_owned())),
            ("https", _) => Err(invalid("must begin with https://")),
            _ if FORBIDDEN_SCHEMES.contains(&scheme) => Err(invalid("uses a scheme that is not allowed")),
            _ if opens_website(scheme, uri) => Err(invalid("opens another website. Use that site's https URL")),
            _ => Ok(Self::App(scheme.to_owned())),
        }
    }
}

/// Returns whether a custom-scheme URI opens a website. The consent page would describe it as a local app, although
/// the authorization code would leave the device.
fn opens_website(scheme: &str, uri: &str) -> bool {
    const BROWSERS: [&str; 7] = ["http", "googlechrome", "microsoft-edge", "firefox", "opera", "brave", "x-safari"];
    let lowercase = uri.to_ascii_lowercase();
    BROWSERS.iter().any(|name| scheme.starts_with(name)) || lowercase.contains("http:") || lowercase.contains("https:")
}

/// Splits a loopback URI into its host and what follows its port. It uses the raw text, so nothing else is normalized.
fn without_loopback_port(uri: &str) -> Option<(&str, &str)> {
    let rest = uri.strip_prefix("http://")?;
    let (host, rest) = LOOPBACK_HOSTS.iter().find_map(|host| Some((*host, rest.strip_prefix(host)?)))?;
    let rest = rest.strip_prefix(':').map_or(rest, |port| port.trim_start_matches(|c: char| c.is_ascii_digit()));
    (rest.is_empty() || rest.starts_with(['/', '?'])).then_some((host, rest))
}

/// Compares two redirect URIs exactly, except for a loopback port, which a native app picks at startup (RFC 8252).
pub(super) fn matches(registered: &str, requested: &str) -> bool {
    registered == requested
        || without_loopback_port(registered).is_some_and(|parts| without_loopback_port(requested) == Some(parts))
}

/// A redirect URI that is known to belong to the client, with the parameters that every response includes.
pub(crate) struct ReplyTo {
    pub(crate) uri: String,
    pub(crate) destination: Destination,
    pub(super) state: Option<String>,
    pub(super) issuer: String,
}

impl ReplyTo {
    pub(super) fn url_with(&self, pairs: &[(&str, &str)]) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        query.extend_pairs(pairs).extend_pairs(self.state.iter().map(|state| ("state", state)));
        let separator = if self.uri.contains('?') { '&' } else { '?' };
        format!("{}{separator}{}", self.uri, query.append_pair("iss", &self.issuer).finish())
    }

    pub(crate) fn error_url(&self, error: &OAuthError) -> String {
        let body = OAuthErrorBody::new(error.code, &error.error.message);
        self.url_with(&[("error", &body.error.name()), ("error_description", &body.error_description)])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn redirect_uri_must_be_https_loopback_or_an_app_scheme() {
        for (uri, destination) in [
            ("https://client.example.test/back?a=b", Destination::Site("client.example.test".into())),
            ("http://127.0.0.1/back", Destination::Loopback),
            ("http://[::1]:8/back", Destination::Loopback),
            ("http://localhost:33418", Destination::Loopback),
            ("editor://example.mcp/back", Destination::App("editor".into())),
            ("test.example.app:/back", Destination::App("test.example.app".into())),
        ] {
            assert_eq!(Destination::parse(uri), Ok(destination));
        }
        for uri in [
            "",
            "/back",
            "//client.example.test",
            "https:client.example.test",
            "http://client.example.test/",
            "http://127.0.0.1.example.test/",
            "http://localhost:1@example.test/",
            "http://localhost:99999/",
            "https://good.test@example.test/",
            "https://example.test\\@good.test/",
            "https://example.test/#a",
            "https://example.test/a b",
            "https://example.test/\r\nSet-Cookie:a",
            "https://exämple.test/",
            "JavaScript:alert(1)",
            "microsoft-edge:https://example.test/",
            "x-safari-https://example.test/",
            "googlechromes://example.test/",
            "viewer://open?url=HTTPS://example.test/",
            "data:text/html,a",
            "file:///etc/passwd",
            &format!("https://example.test/{}", "a".repeat(MAX_URI_BYTES)),
        ] {
            assert!(Destination::parse(uri).is_err(), "{uri}");
        }
    }

    #[test]
    fn redirect_uris_match_exactly_except_for_the_loopback_port() {
        for requested in ["http://127.0.0.1:1/back", "http://127.0.0.1/back", "http://127.0.0.1:65535/back"] {
            assert!(matches("http://127.0.0.1:1/back", requested), "{requested}");
        }
        for requested in [
            "http://localhost:1/back",
            "http://127.0.0.1:1/back/",
            "http://127.0.0.1:1/Back",
            "http://127.0.0.1:1/back?a",
            "http://127.0.0.1:1/a/../back",
            "http://127.0.0.1:1@example.test/back",
            "http://127.0.0.11/back",
            "https://127.0.0.1:1/back",
        ] {
            assert!(!matches("http://127.0.0.1:1/back", requested), "{requested}");
        }
        assert!(!matches("https://example.test/back", "https://example.test:444/back"));
        assert!(!matches("https://localhost/back", "https://localhost:444/back"));
    }
}
