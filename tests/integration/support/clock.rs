//! Timestamps in the API's format.

use serde_json::Value;
use time::format_description::well_known::Rfc3339;
use time::{Duration, OffsetDateTime};

pub(crate) const DAY: i64 = 24 * 3600;

/// Returns the time `seconds` from now in RFC 3339 format, without fractions of a second.
pub(crate) fn from_now(seconds: i64) -> String {
    let now = OffsetDateTime::now_utc().replace_nanosecond(0).unwrap();
    (now + Duration::seconds(seconds)).format(&Rfc3339).unwrap()
}

/// Converts an RFC 3339 timestamp to seconds since the Unix epoch.
#[track_caller]
pub(crate) fn unix_seconds(time: impl Into<Value>) -> i64 {
    OffsetDateTime::parse(time.into().as_str().expect("a time"), &Rfc3339).unwrap().unix_timestamp()
}
