//! The services that a client can be granted access to, and their lookup by the `resource` parameter (RFC 8707).

use url::{Host, Url};

use crate::error::quoted;
use crate::grants::error::{ErrorCode, OAuthResult};
use crate::policy::parse_url;
use crate::scope::{Action, Catalog, ScopeSet};

/// The authorization server's URL and resources, as they appear to one request.
pub(crate) struct IssuerContext {
    /// This server's origin.
    pub(crate) issuer: String,
    pub(crate) resources: Vec<Resource>,
}

#[derive(Clone)]
pub(crate) struct Resource {
    pub(crate) service: String,
    pub(crate) origin: String,
    pub(crate) domains: Vec<String>,
}

/// Returns the scopes for a client that requests none: read and run access to `domains`, but no write access.
pub(crate) fn default_scopes(catalog: &Catalog, domains: &[String]) -> ScopeSet {
    let mut scopes = catalog.whole_domains(&[Action::Read, Action::Run]).scopes().to_vec();
    scopes.retain(|scope| domains.contains(&scope.domain));
    ScopeSet::new(scopes)
}

/// Returns whether `requested` is `origin` with its loopback IP address written as `localhost`, as users often do.
fn is_localhost_for(requested: &Url, origin: &str) -> bool {
    let Ok(origin) = Url::parse(origin) else { return false };
    let is_on_loopback = match origin.host() {
        Some(Host::Ipv4(address)) => address == std::net::Ipv4Addr::LOCALHOST,
        Some(Host::Ipv6(address)) => address.is_loopback(),
        _ => false,
    };
    is_on_loopback
        && requested.host_str() == Some("localhost")
        && (requested.scheme(), requested.port()) == (origin.scheme(), origin.port())
}

impl IssuerContext {
    /// Finds the service that a resource URL names. The whole origin must match, because a client sends its token to
    /// that URL. Otherwise a malicious MCP server could send its clients here to authorize, and receive their tokens.
    fn find_resource(&self, requested: &str) -> OAuthResult<(&Resource, Url)> {
        let url = parse_url(requested).ok().filter(|url| url.fragment().is_none() && url.username().is_empty());
        let found = url.and_then(|url| {
            let origin = url.origin().ascii_serialization();
            let exact = self.resources.iter().find(|item| item.origin == origin);
            Some((exact.or_else(|| self.resources.iter().find(|item| is_localhost_for(&url, &item.origin)))?, url))
        });
        found.ok_or_else(|| {
            ErrorCode::InvalidTarget.because(format!(
                "The resource {} is not an MCP service on this server. If clients use another address, set the service's public_url.",
                quoted(requested)
            ))
        })
    }

    /// Finds the service that a request's `resource` parameters name. Clients may repeat the parameter, but a grant is for
    /// one service.
    pub(super) fn find_target(&self, requested: &[impl AsRef<str>]) -> OAuthResult<Option<(&Resource, Url)>> {
        let Some((first, others)) = requested.split_first() else { return Ok(None) };
        let target = self.find_resource(first.as_ref())?;
        for other in others {
            if self.find_resource(other.as_ref())?.0.service != target.0.service {
                return Err(ErrorCode::InvalidTarget.because("The resource parameters name more than one service"));
            }
        }
        Ok(Some(target))
    }

    /// Checks that the `resource` in a token request, if there is one, names the service that the grant is for.
    pub(super) fn require_service(&self, requested: &[String], service: &str) -> OAuthResult<()> {
        match self.find_target(requested)? {
            Some((resource, _)) if resource.service != service => {
                Err(ErrorCode::InvalidTarget.because(format!("The grant is only for the service {service}")))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
#[test]
fn resource_matches_a_service_only_by_its_whole_origin() {
    let resource = |name: &str, url: &str| Resource { service: name.into(), origin: url.into(), domains: vec![] };
    let resources = vec![resource("near", "http://127.0.0.1:8080"), resource("far", "https://mcp.example.test")];
    let context = IssuerContext { issuer: String::new(), resources };
    for (requested, expected) in [
        ("http://127.0.0.1:8080", Some("near")),
        ("http://localhost:8080/mcp", Some("near")),
        ("HTTPS://MCP.example.test:443/mcp?a=b", Some("far")),
        ("http://127.0.0.1:8081/mcp", None),
        ("https://localhost:8080", None),
        ("http://other.example.test:8080", None),
        ("http://mcp.example.test", None),
        ("https://mcp.example.test.other.test", None),
        ("https://mcp.example.test@other.test", None),
        ("https://mcp.example.test/#a", None),
        ("mcp.example.test", None),
    ] {
        let service = context.find_resource(requested).ok().map(|(resource, _)| resource.service.as_str());
        assert_eq!(service, expected, "{requested}");
    }
}
