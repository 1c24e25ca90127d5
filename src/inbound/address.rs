//! Determines a client's IP address, including behind trusted proxies.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use axum::http::HeaderMap;
use ipnet::IpNet;

/// Returns the client's IP address. `X-Forwarded-For` is read from the right, since each trusted proxy vouches for the
/// entry before it. An unparsable entry yields `0.0.0.0`, which is not the address of any real client.
pub(crate) fn client_address(trusted_proxies: &[IpNet], headers: &HeaderMap, peer: Option<SocketAddr>) -> IpAddr {
    const UNKNOWN: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);
    let is_trusted = |address: &IpAddr| trusted_proxies.iter().any(|network| network.contains(address));
    let mut address = peer.map_or(UNKNOWN, |peer| peer.ip().to_canonical());
    if !is_trusted(&address) {
        return address;
    }
    let headers = headers.get_all("x-forwarded-for").iter().rev();
    for entry in headers.flat_map(|value| value.as_bytes().rsplit(|&byte| byte == b',')) {
        let text = str::from_utf8(entry.trim_ascii()).unwrap_or_default();
        let parsed = text.parse::<IpAddr>().or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
        address = parsed.map_or(UNKNOWN, |address| address.to_canonical());
        if address == UNKNOWN || !is_trusted(&address) {
            break;
        }
    }
    address
}
