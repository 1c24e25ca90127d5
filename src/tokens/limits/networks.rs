//! The IP addresses from which a token may be used.

use std::net::IpAddr;

use ipnet::{IpNet, Ipv4Net};

use super::limit::Limit;
use crate::error::{Error, Result, quoted};

const MAX_NETWORKS: usize = 256;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Networks(pub(crate) Vec<IpNet>);

impl Networks {
    pub(super) fn parse(texts: &[String]) -> Result<Self> {
        if !(1..=MAX_NETWORKS).contains(&texts.len()) {
            let message = format!(
                "Enter 1 to {MAX_NETWORKS} allowed IP addresses or ranges, or leave them out to allow any address."
            );
            return Err(Error::invalid(message));
        }
        texts.iter().map(|text| parse_network(text)).collect::<Result<_>>().map(Self)
    }

    pub(crate) fn contains(&self, address: IpAddr) -> bool {
        self.0.iter().any(|network| network.contains(&address))
    }

    pub(crate) fn texts(&self) -> Vec<String> {
        let text = |network: &IpNet| {
            let is_single = network.prefix_len() == network.max_prefix_len();
            if is_single { network.addr().to_string() } else { network.to_string() }
        };
        self.0.iter().map(text).collect()
    }

    fn inside<'a>(&'a self, outer: &'a [IpNet]) -> impl Iterator<Item = IpNet> {
        self.0.iter().filter(|network| outer.iter().any(|outer| outer.contains(*network))).copied()
    }
}

impl Limit for Networks {
    const IS_INHERITED: bool = true;

    fn fits_inside(&self, outer: &Self) -> bool {
        self.inside(&IpNet::aggregate(&outer.0)).count() == self.0.len()
    }

    /// Any two networks are either nested or disjoint, so the intersection is the inner one of each nested pair.
    fn intersect(&self, other: &Self) -> Self {
        Self(IpNet::aggregate(&self.inside(&other.0).chain(other.inside(&self.0)).collect()))
    }

    fn describe(&self) -> Option<String> {
        Some(format!("from {}", self.texts().join(" ")))
    }
}

/// Parses an IP address or a CIDR network. IPv4-mapped IPv6 is converted to IPv4, as it is for client addresses.
pub(crate) fn parse_network(text: &str) -> Result<IpNet> {
    let text = text.trim();
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        Error::invalid(format!("{} is not an IP address or range, such as 192.0.2.7 or 10.0.0.0/8", quoted(text)))
    })?;
    let mapped = match network {
        IpNet::V6(v6) => v6.addr().to_ipv4_mapped().zip(v6.prefix_len().checked_sub(96)),
        IpNet::V4(_) => None,
    };
    let mapped = mapped.and_then(|(address, length)| Ipv4Net::new(address, length).ok());
    Ok(mapped.map_or(network, IpNet::V4).trunc())
}
