//! Everything that narrows a token, and the rule that no token widens itself.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::clock::{Timestamp, counted, exact};
use crate::error::{Error, Result, quoted};
use crate::scope::ScopeSet;

const MAX_NETWORKS: usize = 256;
const MAX_RATE_REQUESTS: u32 = 1_000_000_000;
const MAX_RATE_SECONDS: u32 = 31 * 24 * 3600;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct RateLimit {
    #[schema(minimum = 1, maximum = 1_000_000_000)]
    pub(crate) requests: u32,
    #[schema(minimum = 1, maximum = 2_678_400)]
    pub(crate) seconds: u32,
}

impl RateLimit {
    pub(super) fn checked(self) -> Result<Self> {
        if (1..=MAX_RATE_REQUESTS).contains(&self.requests) && (1..=MAX_RATE_SECONDS).contains(&self.seconds) {
            return Ok(self);
        }
        let message = format!("rate_limit takes 1 to {MAX_RATE_REQUESTS} requests in 1 to {MAX_RATE_SECONDS} seconds");
        Err(Error::invalid(message).at("rate_requests"))
    }

    /// Neither a larger burst nor a higher average.
    fn fits_inside(self, outer: Self) -> bool {
        let times = |requests: u32, seconds: u32| u64::from(requests) * u64::from(seconds);
        self.requests <= outer.requests && times(self.requests, outer.seconds) <= times(outer.requests, self.seconds)
    }
}

impl fmt::Display for RateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let period = exact(Duration::from_secs(self.seconds.into()));
        write!(f, "{} per {}", counted(self.requests, "request"), period.strip_prefix("1 ").unwrap_or(&period))
    }
}

/// `None` is always "not limited in this way".
#[derive(Clone, Debug, Default)]
pub(crate) struct Limits<Scopes = Option<ScopeSet>> {
    pub(crate) scopes: Scopes,
    pub(crate) expires_at: Option<Timestamp>,
    pub(crate) workspace_id: Option<String>,
    pub(crate) read_only: bool,
    pub(crate) allowed_ips: Option<Vec<IpNet>>,
    pub(crate) rate_limit: Option<RateLimit>,
    pub(crate) self_rotate: bool,
}

fn within<T>(inner: Option<&T>, outer: Option<&T>, fits: impl Fn(&T, &T) -> bool) -> bool {
    outer.is_none_or(|outer| inner.is_some_and(|inner| fits(inner, outer)))
}

impl<Scopes> Limits<Scopes> {
    pub(crate) fn admits(&self, address: IpAddr) -> bool {
        self.allowed_ips.as_ref().is_none_or(|networks| networks.iter().any(|network| network.contains(&address)))
    }

    pub(crate) fn network_texts(&self) -> Option<Vec<String>> {
        let text = |network: &IpNet| {
            let is_single = network.prefix_len() == network.max_prefix_len();
            if is_single { network.addr().to_string() } else { network.to_string() }
        };
        self.allowed_ips.as_ref().map(|networks| networks.iter().map(text).collect())
    }
}

impl Limits {
    /// Refuses, naming the limit, unless these lie wholly inside those of the calling token.
    pub(super) fn require_inside(&self, caller: &Self) -> Result {
        let networks_fit = |inner: &Vec<IpNet>, outer: &Vec<IpNet>| {
            let outer = IpNet::aggregate(outer);
            inner.iter().all(|network| outer.iter().any(|outer| outer.contains(network)))
        };
        let fits = [
            ("scopes", within(self.scopes.as_ref(), caller.scopes.as_ref(), ScopeSet::fits_inside)),
            ("expiration", within(self.expires_at.as_ref(), caller.expires_at.as_ref(), Timestamp::le)),
            ("workspace_id", within(self.workspace_id.as_ref(), caller.workspace_id.as_ref(), String::eq)),
            ("read_only", self.read_only || !caller.read_only),
            ("allowed_ips", within(self.allowed_ips.as_ref(), caller.allowed_ips.as_ref(), networks_fit)),
            ("rate_limit", within(self.rate_limit.as_ref(), caller.rate_limit.as_ref(), |a, b| a.fits_inside(*b))),
        ];
        match fits.into_iter().find(|(_, fits)| !fits) {
            None => Ok(()),
            Some((limit, _)) => Err(Error::forbidden(format!(
                "A token can only make, edit or rotate tokens that fit inside itself, and this one's {limit} would not"
            ))),
        }
    }
}

impl fmt::Display for Limits {
    /// For the audit log.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            self.expires_at.map(|at| format!("expires {}", at.minute_text())),
            self.workspace_id.as_ref().map(|id| format!("workspace {id}")),
            self.read_only.then(|| "read-only".to_owned()),
            self.network_texts().map(|networks| format!("from {}", networks.join(" "))),
            self.rate_limit.map(|rate| rate.to_string()),
            self.self_rotate.then(|| "may rotate itself".to_owned()),
            Some(scopes_text(self.scopes.as_ref())),
        ];
        f.write_str(&parts.into_iter().flatten().collect::<Vec<_>>().join("; "))
    }
}

pub(super) fn scopes_text(scopes: Option<&ScopeSet>) -> String {
    scopes.map_or_else(|| "full access".to_owned(), ToString::to_string)
}

/// An address or a CIDR network. IPv4 written as mapped IPv6 becomes IPv4, as callers' addresses do.
pub(crate) fn parse_network(text: &str) -> Result<IpNet> {
    let text = text.trim();
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from)).map_err(|_| {
        Error::invalid(format!("{} is not an address or a network, such as 192.0.2.7 or 10.0.0.0/8", quoted(text)))
    })?;
    let mapped = match network {
        IpNet::V6(v6) => v6.addr().to_ipv4_mapped().zip(v6.prefix_len().checked_sub(96)),
        IpNet::V4(_) => None,
    };
    let mapped = mapped.and_then(|(address, length)| Ipv4Net::new(address, length).ok());
    Ok(mapped.map_or(network, IpNet::V4).trunc())
}

pub(super) fn parse_networks(texts: &[String]) -> Result<Vec<IpNet>> {
    let networks = if (1..=MAX_NETWORKS).contains(&texts.len()) {
        texts.iter().map(|text| parse_network(text)).collect()
    } else {
        Err(Error::invalid(format!(
            "allowed_ips takes 1 to {MAX_NETWORKS} entries. Leave it out to allow any address."
        )))
    };
    networks.map_err(|error| error.at("allowed_ips"))
}
