//! Fetches a URL that an untrusted party has chosen, without letting it reach the server's private network (SSRF).

use std::net::{IpAddr, SocketAddr};
use std::sync::LazyLock;
use std::time::Duration;

use axum::BoxError;
use axum::body::Body;
use axum::http::Request;
use axum::http::header::ACCEPT;
use ipnet::IpNet;
use url::{Host, Url};

use super::connector::ProxyMode;
use super::fetch::{FetchResult, fetch_with, timed_out};

const MAX_ADDRESS_ATTEMPTS: usize = 4;

/// The networks in IANA's special-purpose registries, and multicast. For IPv6, only those inside `2000::/3` are listed.
static RESERVED_NETWORKS: LazyLock<Vec<IpNet>> = LazyLock::new(|| {
    let networks = "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24 \
        192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/3 \
        2001::/23 2001:db8::/32 2002::/16 3fff::/20";
    networks.split_whitespace().flat_map(str::parse).collect()
});

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum AddressFilter {
    Public,
    /// Also allows loopback. This is for a Scopekey server that is reachable only from its own machine.
    PublicAndLoopback,
}

impl AddressFilter {
    fn allows(self, address: IpAddr) -> bool {
        match address.to_canonical() {
            address if address.is_loopback() => self == Self::PublicAndLoopback,
            // An IPv6 address outside `2000::/3`, the global unicast range, is never public.
            IpAddr::V6(address) if address.segments()[0] >> 13 != 0b001 => false,
            address => !RESERVED_NETWORKS.iter().any(|network| network.contains(&address)),
        }
    }

    /// Rejects a host if any one of its IP addresses is not allowed.
    fn check(self, addresses: &[SocketAddr]) -> Result<(), BoxError> {
        let is_allowed = addresses.iter().all(|address| self.allows(address.ip()));
        if is_allowed { Ok(()) } else { Err("its host has an address that is not public".into()) }
    }
}

async fn resolve(url: &Url) -> Result<Vec<SocketAddr>, BoxError> {
    let port = url.port_or_known_default().ok_or("it has no port")?;
    Ok(match url.host().ok_or("it has no host")? {
        Host::Domain(name) => tokio::net::lookup_host((name, port)).await?.collect(),
        Host::Ipv4(address) => vec![(address, port).into()],
        Host::Ipv6(address) => vec![(address, port).into()],
    })
}

/// Returns whether the connection itself failed, in which case another of the host's IP addresses may work.
fn is_unreachable(error: &(dyn std::error::Error + 'static)) -> bool {
    use std::io::ErrorKind::{AddrNotAvailable, ConnectionRefused, HostUnreachable, NetworkUnreachable};
    let causes = std::iter::successors(Some(error), |error| error.source());
    let mut kinds = causes.filter_map(|cause| cause.downcast_ref::<std::io::Error>()).map(std::io::Error::kind);
    kinds.any(|kind| matches!(kind, AddrNotAvailable | ConnectionRefused | HostUnreachable | NetworkUnreachable))
}

/// Fetches JSON with a GET over https. It connects to the exact IP address that was checked, so it never uses a proxy.
pub(crate) async fn fetch_public(url: &Url, filter: AddressFilter, timeout: Duration, max_bytes: usize) -> FetchResult {
    if url.scheme() != "https" {
        return Err("it is not https".into());
    }
    let fetching = async {
        let addresses = resolve(url).await?;
        filter.check(&addresses)?;
        let mut result = Err("its host has no address".into());
        for address in addresses.into_iter().take(MAX_ADDRESS_ATTEMPTS) {
            let request = Request::get(url.as_str()).header(ACCEPT, "application/json").body(Body::empty())?;
            result = fetch_with(ProxyMode::DirectTo(address), request, max_bytes).await;
            if !result.as_ref().is_err_and(|error| is_unreachable(&**error)) {
                break;
            }
        }
        result
    };
    tokio::time::timeout(timeout, fetching).await.unwrap_or_else(|_| Err(timed_out(timeout)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_allowed(filter: AddressFilter, addresses: &str) -> bool {
        let addresses: Vec<_> = addresses.split(' ').map(|text| SocketAddr::new(text.parse().unwrap(), 443)).collect();
        filter.check(&addresses).is_ok()
    }

    #[test]
    fn only_public_addresses_are_allowed() {
        // A mistyped network would be skipped silently, so the networks are counted.
        assert_eq!(RESERVED_NETWORKS.len(), 18);
        let public = "1.1.1.1 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 172.15.255.255 172.32.0.0 \
            223.255.255.255 2606:4700::1111 2001:200::1 ::ffff:1.1.1.1";
        let special = "0.0.0.0 0.1.2.3 10.0.0.1 100.100.100.200 169.254.169.254 172.16.0.1 172.31.255.255 192.0.0.192 \
            192.168.1.1 198.19.0.1 224.0.0.1 240.0.0.1 255.255.255.255 :: ::10.0.0.1 ::ffff:10.0.0.1 \
            ::ffff:169.254.169.254 64:ff9b::a00:1 100::1 2001::1 2001:db8::1 2002:a00:1::1 fc00::1 fd00:ec2::254 \
            fe80::1 fec0::1 ff02::1";
        for filter in [AddressFilter::Public, AddressFilter::PublicAndLoopback] {
            public.split_whitespace().for_each(|address| assert!(is_allowed(filter, address), "{address}"));
            special.split_whitespace().for_each(|address| assert!(!is_allowed(filter, address), "{address}"));
            assert!(!is_allowed(filter, "1.1.1.1 10.0.0.1"));
        }
    }

    #[test]
    fn loopback_is_allowed_only_when_enabled() {
        for address in ["127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"] {
            assert!(!is_allowed(AddressFilter::Public, address), "{address}");
            assert!(is_allowed(AddressFilter::PublicAndLoopback, address), "{address}");
        }
    }
}
