//! A rate limit: a number of requests in a period.

use std::fmt;
use std::num::TryFromIntError;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::limit::Limit;
use crate::clock::{format_period, parse_duration, pluralize};
use crate::error::{Error, Result};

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
        let Some((requests, seconds)) = requests.zip(seconds) else { return Ok(None) };
        Ok(Some(Self { requests: requests.try_into()?, seconds: seconds.try_into()? }))
    }

    pub(crate) fn validate(self) -> Result<Self> {
        if (1..=MAX_RATE_REQUESTS).contains(&self.requests) && (1..=MAX_RATE_SECONDS).contains(&self.seconds) {
            return Ok(self);
        }
        let message = match self.requests {
            1..=MAX_RATE_REQUESTS => "Enter a rate limit over a period of 1 second to 31 days.",
            _ => "Enter a rate limit of at least 1 request, and at most 1 billion.",
        };
        Err(Error::invalid(message).with_field("rate_requests"))
    }
}

impl Limit for RateLimit {
    const IS_INHERITED: bool = true;

    /// Returns whether this limit allows neither a larger burst nor a higher average rate than `outer`.
    fn fits_inside(&self, outer: &Self) -> bool {
        let times = |requests: u32, seconds: u32| u64::from(requests) * u64::from(seconds);
        self.requests <= outer.requests && times(self.requests, outer.seconds) <= times(outer.requests, self.seconds)
    }

    /// Returns a limit with the smaller burst and the lower average rate of the two.
    fn intersect(&self, other: &Self) -> Self {
        let requests = self.requests.min(other.requests);
        let seconds =
            |rate: &Self| (u64::from(rate.seconds) * u64::from(requests)).div_ceil(rate.requests.max(1).into());
        Self { requests, seconds: seconds(self).max(seconds(other)).try_into().unwrap_or(MAX_RATE_SECONDS) }
    }

    fn describe(&self) -> Option<String> {
        Some(self.to_string())
    }
}

impl fmt::Display for RateLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let period = format_period(Duration::from_secs(self.seconds.into()));
        write!(f, "{} per {period}", pluralize(self.requests, "request"))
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
