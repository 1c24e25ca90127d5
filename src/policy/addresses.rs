//! Parses the addresses and URLs that an operator writes in a flag or a policy file.

use std::fmt;
use std::net::SocketAddr;
use std::str::FromStr;

use url::Url;

const MAX_URL_BYTES: usize = 2048;
pub(crate) const ANY_ORIGIN: &str = "*";

pub(crate) fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    let address = text.trim().replacen("localhost:", "127.0.0.1:", 1).parse();
    address.map_err(|_| "expected an IP address and a port, such as 127.0.0.1:3000 or [::]:3000".to_owned())
}

/// Parses an HTTP or HTTPS URL. Errors never quote the input, because it may contain a password.
pub(crate) fn parse_url(text: &str) -> Result<Url, String> {
    if text.len() > MAX_URL_BYTES {
        return Err(format!("a URL can be at most {MAX_URL_BYTES} bytes"));
    }
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    url.ok_or_else(|| "the URL must begin with https:// or http://".to_owned())
}

pub(crate) fn parse_origin(text: &str) -> Result<String, String> {
    let url = parse_url(text)?;
    if url.path() != "/" || url.query().is_some() {
        return Err("expected an origin with no path, because it needs a host name of its own".to_owned());
    }
    Ok(url.origin().ascii_serialization())
}

/// Parses an origin into the form that browsers send in the `Origin` header. Also accepts [`ANY_ORIGIN`].
pub(crate) fn parse_cors_origin(text: &str) -> Result<String, String> {
    if text.trim() == ANY_ORIGIN {
        return Ok(ANY_ORIGIN.to_owned());
    }
    let url = parse_url(text)?;
    if url.path() != "/" || url.query().is_some() || text.contains(['*', ',']) {
        return Err(
            "expected one origin with no path or pattern, such as https://app.example.com, or * alone".to_owned()
        );
    }
    Ok(url.origin().ascii_serialization())
}

/// Parses a host name into lower case, in the form that it has before the port in a `Host` header.
pub(super) fn parse_host(text: &str) -> Result<String, String> {
    let host = url::Host::parse(text.trim().trim_end_matches('.')).map(|host| host.to_string());
    let is_plain = |host: &String| host.len() <= 253 && !host.contains(['*', '\'', '"', '$', '`', ',', ';']);
    host.ok().filter(is_plain).ok_or_else(|| "expected one host name with no port, such as git.example.com".to_owned())
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Upstream {
    pub(crate) is_https: bool,
    /// The host, followed by the port unless that is the scheme's default.
    pub(crate) authority: String,
    /// The prefix for each request's path. It is either empty, or has a leading slash and no trailing one.
    pub(crate) base_path: String,
    /// Whether the URL was written with a trailing slash, which matters if the URL is itself the endpoint, as in MCP.
    pub(crate) has_trailing_slash: bool,
}

impl Upstream {
    /// Returns the path under which an MCP server's endpoints lie. If the URL names the stream of the legacy SSE
    /// transport, the endpoint for messages is beside it rather than under it.
    pub(crate) fn path_around_endpoint(&self) -> &str {
        self.base_path.strip_suffix("/sse").unwrap_or(&self.base_path)
    }

    pub(crate) fn origin(&self) -> String {
        format!("http{}://{}", if self.is_https { "s" } else { "" }, self.authority)
    }
}

impl FromStr for Upstream {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let url = parse_url(text)?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err("the URL cannot have a user or a password. Put credentials in upstream_headers".to_owned());
        }
        if url.query().is_some() || url.fragment().is_some() {
            return Err("the URL cannot have a query or a fragment".to_owned());
        }
        let authority = url[url::Position::BeforeHost..url::Position::AfterPort].to_owned();
        let base_path = url.path().trim_end_matches('/').to_owned();
        let has_trailing_slash = url.path().ends_with('/');
        let upstream = Self { is_https: url.scheme() == "https", authority, base_path, has_trailing_slash };
        upstream.to_string().parse::<http::Uri>().map_err(|cause| format!("the URL cannot be used: {cause}"))?;
        Ok(upstream)
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.origin(), self.base_path)
    }
}
