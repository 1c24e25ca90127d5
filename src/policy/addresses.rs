//! Addresses and URLs, as an operator types them in a flag or a policy.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use url::Url;

const MAX_URL_BYTES: usize = 2048;
pub(crate) const ANY_ORIGIN: &str = "*";

pub(crate) fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    let address = text.trim().replacen("localhost:", "127.0.0.1:", 1).parse();
    address.map_err(|_| "give an address and a port, such as 127.0.0.1:3000 or [::]:3000".to_owned())
}

/// No error repeats the text, which may have a password in it.
pub(crate) fn parse_url(text: &str) -> Result<Url, String> {
    if text.len() > MAX_URL_BYTES {
        return Err(format!("a URL can be at most {MAX_URL_BYTES} bytes"));
    }
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| "give a URL that begins with https:// or http://".to_owned())
}

pub(crate) fn parse_origin(text: &str) -> Result<String, String> {
    let url = parse_url(text)?;
    if url.path() != "/" || url.query().is_some() {
        return Err("give an origin with no path: it needs a host name of its own".to_owned());
    }
    Ok(url.origin().ascii_serialization())
}

/// As a browser writes it in `Origin`, or [`ANY_ORIGIN`].
pub(crate) fn parse_cors_origin(text: &str) -> Result<String, String> {
    if text.trim() == ANY_ORIGIN {
        return Ok(ANY_ORIGIN.to_owned());
    }
    let origin =
        Some(parse_url(text)?).filter(|url| url.path() == "/" && url.query().is_none() && !text.contains(['*', ',']));
    let origin = origin.map(|url| url.origin().ascii_serialization());
    origin.ok_or_else(|| {
        "give one origin with no path or pattern, such as https://app.example.com, or * alone".to_owned()
    })
}

/// In lower case, as it stands in a `Host` header before the port.
pub(super) fn parse_host(text: &str) -> Result<String, String> {
    let host = url::Host::parse(text.trim().trim_end_matches('.')).map(|host| host.to_string());
    let is_plain = |host: &String| host.len() <= 253 && !host.contains(['*', '\'', '"', '$', '`', ',', ';']);
    host.ok().filter(is_plain).ok_or_else(|| "give one host name with no port, such as git.example.com".to_owned())
}

/// Where a service's requests are sent on to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Upstream {
    pub(crate) is_https: bool,
    /// The host, and the port unless it is the usual one.
    pub(crate) authority: String,
    /// It goes before each request's path. Empty, or with a slash first and none last.
    pub(crate) base_path: String,
    pub(crate) has_closing_slash: bool,
}

impl Upstream {
    pub(crate) fn origin(&self) -> String {
        format!("http{}://{}", if self.is_https { "s" } else { "" }, self.authority)
    }
}

impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = parse_url(text)?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("the URL cannot have a user or a password: send them by upstream_headers".to_owned());
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err("the URL cannot have a query or a fragment".to_owned());
        }
        let authority = &url[url::Position::BeforeHost..url::Position::AfterPort];
        let base_path = url.path().trim_end_matches('/').to_owned();
        let upstream = Self {
            is_https: url.scheme() == "https",
            authority: authority.to_owned(),
            base_path,
            has_closing_slash: url.path().ends_with('/'),
        };
        upstream.to_string().parse::<http::Uri>().map_err(|cause| format!("the URL cannot be used: {cause}"))?;
        Ok(upstream)
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.base_path)
    }
}
