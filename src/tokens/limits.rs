//! The limits on a token, and the rule that a token cannot grant more access than it has.

use std::fmt;
use std::net::IpAddr;
use std::num::TryFromIntError;
use std::str::FromStr;
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::clock::{Timestamp, format_period, parse_duration, pluralize};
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
    /// Builds a rate limit from its two database columns. Returns `None` if either is null.
    pub(crate) fn from_stored(requests: Option<i64>, seconds: Option<i64>) -> Result<Option<Self>, TryFromIntError> {
        let rate =
            |(requests, seconds): (i64, i64)| Ok(Self { requests: requests.try_into()?, seconds: seconds.try_into()? });
        requests.zip(seconds).map(rate).transpose()
    }

    pub(crate) fn validate(self) -> Result<Self> {
        if (1..=MAX_RATE_REQUESTS).contains(&self.requests) && (1..=MAX_RATE_SECONDS).contains(&self.seconds) {
            return Ok(self);
        }
        let message = format!("rate_limit takes 1 to {MAX_RATE_REQUESTS} requests in 1 to {MAX_RATE_SECONDS} seconds");
        Err(Error::invalid(message).with_field("rate_requests"))
    }

    /// Returns whether this limit allows neither a larger burst nor a higher average rate than `outer`.
    pub(super) fn fits_inside(self, outer: Self) -> bool {
        let times = |requests: u32, seconds: u32| u64::from(requests) * u64::from(seconds);
        self.requests <= outer.requests && times(self.requests, outer.seconds) <= times(outer.requests, self.seconds)
    }

    /// Returns a limit with the smaller burst and the lower average rate of the two.
    pub(super) fn intersect(self, other: Self) -> Self {
        let requests = self.requests.min(other.requests);
        let seconds =
            |rate: Self| (u64::from(rate.seconds) * u64::from(requests)).div_ceil(rate.requests.max(1).into());
        Self { requests, seconds: seconds(self).max(seconds(other)).try_into().unwrap_or(MAX_RATE_SECONDS) }
    }
}

impl fmt::Display for RateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} per {}",
            pluralize(self.requests, "request"),
            format_period(Duration::from_secs(self.seconds.into()))
        )
    }
}

impl FromStr for RateLimit {
    type Err = String;

    /// Parses a rate limit such as `100/1m`.
    fn from_str(text: &str) -> Result<Self, String> {
        const HINT: &str = "write it like 100/1m";
        let (requests, period) = text.split_once('/').ok_or(HINT)?;
        let seconds = parse_duration(period)?.as_secs().try_into().unwrap_or(u32::MAX);
        Ok(Self { requests: requests.trim().parse().map_err(|_| HINT)?, seconds })
    }
}

/// The limits on a token. In every field, `None` means that the token has no such limit.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Limits<Scopes = Option<ScopeSet>, Expiry = Option<Timestamp>> {
    pub(crate) scopes: Scopes,
    pub(crate) expires_at: Expiry,
    pub(crate) workspace_id: Option<String>,
    /// The only service that the token may be used for.
    pub(crate) service: Option<String>,
    pub(crate) read_only: bool,
    pub(crate) allowed_ips: Option<Vec<IpNet>>,
    pub(crate) rate_limit: Option<RateLimit>,
    pub(crate) self_rotate: bool,
}

/// A placeholder for a limit that was not loaded, or that is kept elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Omitted;

fn limit_fits<T>(inner: Option<&T>, outer: Option<&T>, fits: impl Fn(&T, &T) -> bool) -> bool {
    outer.is_none_or(|outer| inner.is_some_and(|inner| fits(inner, outer)))
}

impl<Scopes, Expiry> Limits<Scopes, Expiry> {
    pub(crate) fn allows_ip(&self, address: IpAddr) -> bool {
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

impl<Scopes> Limits<Scopes> {
    pub(super) fn without_scopes(&self) -> Limits<Omitted> {
        let Self { expires_at, read_only, rate_limit, self_rotate, .. } = *self;
        let workspace_id = self.workspace_id.clone();
        let service = self.service.clone();
        let allowed_ips = self.allowed_ips.clone();
        Limits { scopes: Omitted, expires_at, workspace_id, service, read_only, allowed_ips, rate_limit, self_rotate }
    }

    /// Returns these limits, restricted further by the expiry, read-only flag, IP addresses and rate limit of `other`.
    pub(super) fn restricted_by(self, other: &Limits) -> Self {
        fn both<T>(own: Option<T>, other: Option<T>, combine: impl FnOnce(T, T) -> T) -> Option<T> {
            match (own, other) {
                (Some(own), Some(other)) => Some(combine(own, other)),
                (own, other) => own.or(other),
            }
        }
        Self {
            expires_at: both(self.expires_at, other.expires_at, Timestamp::min),
            read_only: self.read_only || other.read_only,
            allowed_ips: both(self.allowed_ips, other.allowed_ips.clone(), |own, other| {
                intersect_networks(&own, &other)
            }),
            rate_limit: both(self.rate_limit, other.rate_limit, RateLimit::intersect),
            ..self
        }
    }

    /// Describes each limit except the scopes, for the audit log.
    pub(super) fn describe_without_scopes(&self) -> Vec<String> {
        let parts = [
            self.expires_at.map(|at| format!("expires {}", at.format_date_time())),
            self.workspace_id.as_ref().map(|id| format!("workspace {id}")),
            self.service.as_ref().map(|name| format!("service {name}")),
            self.read_only.then(|| "read-only".to_owned()),
            self.network_texts().map(|networks| format!("from {}", networks.join(" "))),
            self.rate_limit.map(|rate| rate.to_string()),
            self.self_rotate.then(|| "may rotate itself".to_owned()),
        ];
        parts.into_iter().flatten().collect()
    }
}

impl Limits {
    /// Fails unless these limits fit inside those of the calling token. The error names the limit that does not.
    pub(super) fn require_inside(&self, caller: &Self) -> Result {
        let networks_fit = |inner: &Vec<IpNet>, outer: &Vec<IpNet>| {
            let outer = IpNet::aggregate(outer);
            inner.iter().all(|network| outer.iter().any(|outer| outer.contains(network)))
        };
        let fits = [
            ("scopes", limit_fits(self.scopes.as_ref(), caller.scopes.as_ref(), ScopeSet::is_subset_of)),
            ("expiration", limit_fits(self.expires_at.as_ref(), caller.expires_at.as_ref(), Timestamp::le)),
            ("workspace_id", limit_fits(self.workspace_id.as_ref(), caller.workspace_id.as_ref(), String::eq)),
            ("service", limit_fits(self.service.as_ref(), caller.service.as_ref(), String::eq)),
            ("read_only", self.read_only || !caller.read_only),
            ("allowed_ips", limit_fits(self.allowed_ips.as_ref(), caller.allowed_ips.as_ref(), networks_fit)),
            ("rate_limit", limit_fits(self.rate_limit.as_ref(), caller.rate_limit.as_ref(), |a, b| a.fits_inside(*b))),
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
    /// Formats the limits for the audit log.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&[self.describe_without_scopes(), vec![scopes_text(self.scopes.as_ref())]].concat().join("; "))
    }
}

/// Returns the IP addresses that are in both lists. Any two networks are either nested or disjoint.
fn intersect_networks(left: &[IpNet], right: &[IpNet]) -> Vec<IpNet> {
    let inside = |inner: &[IpNet], outer: &[IpNet]| -> Vec<IpNet> {
        inner.iter().filter(|network| outer.iter().any(|outer| outer.contains(*network))).copied().collect()
    };
    IpNet::aggregate(&[inside(left, right), inside(right, left)].concat())
}

pub(super) fn scopes_text(scopes: Option<&ScopeSet>) -> String {
    scopes.map_or_else(|| "full access".to_owned(), ToString::to_string)
}

/// Parses an IP address or a CIDR network. IPv4-mapped IPv6 is converted to IPv4, as it is for client addresses.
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
    networks.map_err(|error| error.with_field("allowed_ips"))
}
