//! Timestamps and durations, and how they are parsed and formatted.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use humantime::DurationError;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use time::format_description::well_known::{Iso8601, Rfc3339};
use time::macros::format_description;
use time::{Date, OffsetDateTime, PrimitiveDateTime};
use utoipa::openapi::{KnownFormat, ObjectBuilder, RefOr, Schema, SchemaFormat, Type};

use crate::error::{Error, Result, quoted};

pub(crate) const HOUR: Duration = Duration::from_secs(3600);
pub(crate) const DAY: Duration = Duration::from_secs(24 * 3600);
/// The longest duration that can be entered, which is 100 years.
pub(crate) const MAX_DURATION: Duration = DAY.saturating_mul(36_525);
const DAY_MILLIS: i64 = DAY.as_millis() as i64;
/// The end of the year 9999, which is the latest time that RFC 3339 can represent.
const MAX_MILLIS: i64 = 253_402_300_799_999;

/// Milliseconds since 1970, UTC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, sqlx::Type)]
#[sqlx(transparent, no_pg_array)]
pub(crate) struct Timestamp(i64);

pub(crate) fn millis(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}

impl Timestamp {
    pub(crate) fn now() -> Self {
        Self(millis(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()))
    }

    pub(crate) fn plus(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(millis(duration)).min(MAX_MILLIS))
    }

    pub(crate) fn minus(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(millis(duration)))
    }

    /// Returns the time elapsed since `earlier`, or zero if `earlier` is actually later.
    pub(crate) fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(u64::try_from(self.0.saturating_sub(earlier.0)).unwrap_or(0))
    }

    pub(crate) fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    pub(crate) fn as_millis(self) -> i64 {
        self.0
    }

    pub(crate) fn as_seconds(self) -> i64 {
        self.0.div_euclid(1000)
    }

    /// Returns the number of whole minutes since 1970.
    pub(crate) fn minute(self) -> i64 {
        self.0.div_euclid(60_000)
    }

    /// Returns the number of whole days since 1970.
    pub(crate) fn day(self) -> i64 {
        self.0.div_euclid(DAY_MILLIS)
    }

    pub(crate) fn start_of_day(day: i64) -> Self {
        Self(day.saturating_mul(DAY_MILLIS))
    }

    pub(crate) fn start_of_next_month(self) -> Self {
        let date = self.to_utc().date();
        Self::start_of_day(self.day() + i64::from(date.month().length(date.year()) - date.day()) + 1)
    }

    /// Parses an RFC 3339 time with any offset, or a date, which means the end of that day in UTC.
    pub(crate) fn parse_deadline(text: &str) -> Result<Self> {
        Self::parse(text, DAY - Duration::from_secs(1))
    }

    /// Parses either a duration from now or a deadline.
    pub(crate) fn parse_expiry(text: &str) -> Result<Self> {
        if is_duration(text) {
            let duration = parse_duration(text).map_err(|cause| Error::invalid(format!("{}: {cause}", quoted(text))));
            return Ok(Self::now().plus(duration?));
        }
        let add_hint = |error: Error| Error::invalid(format!("{}. A duration such as 30d works too.", error.message));
        Self::parse_deadline(text).map_err(add_hint)
    }

    /// Works like [`Self::parse_deadline`], except that a date means the start of that day.
    pub(crate) fn parse_start(text: &str) -> Result<Self> {
        Self::parse(text, Duration::ZERO)
    }

    /// Parses an RFC 3339 time, or a date, to which `time_of_day` is added.
    fn parse(text: &str, time_of_day: Duration) -> Result<Self> {
        let text = text.trim();
        if let Ok(date_time) = OffsetDateTime::parse(text, &Rfc3339) {
            return Ok(date_time.into());
        }
        if let Ok(date) = Date::parse(text, format_description!("[year]-[month]-[day]")) {
            return Ok(Self::from(date.midnight().assume_utc()).plus(time_of_day));
        }
        let has_offset = OffsetDateTime::parse(text, &Iso8601::DEFAULT).is_ok();
        let cause = if Self::parse_local(text, 0).is_some() && !has_offset {
            "has no UTC offset: end it with Z, or with an offset such as +02:00"
        } else {
            "is not a time: use RFC 3339, such as 2030-01-31T12:00:00Z, or a date, such as 2030-01-31"
        };
        Err(Error::invalid(format!("{} {cause}", quoted(text))))
    }

    /// Parses the value of a `datetime-local` field, in the time zone that is `offset_minutes` east of UTC.
    pub(crate) fn parse_local(text: &str, offset_minutes: i16) -> Option<Self> {
        let local = PrimitiveDateTime::parse(&text.replacen(' ', "T", 1), &Iso8601::DEFAULT).ok()?;
        Some(Self((Self::from(local.assume_utc()).0 - i64::from(offset_minutes) * 60_000).min(MAX_MILLIS)))
    }

    fn to_utc(self) -> OffsetDateTime {
        OffsetDateTime::UNIX_EPOCH + time::Duration::milliseconds(self.0.clamp(0, MAX_MILLIS))
    }

    /// Formats the date like `Jan 31, 2030`.
    pub(crate) fn format_date(self) -> String {
        let format = format_description!("[month repr:short] [day padding:none], [year]");
        self.to_utc().format(format).unwrap_or_default()
    }

    /// Formats the date like `2030-01-31`.
    pub(crate) fn format_iso_date(self) -> String {
        self.to_utc().date().to_string()
    }

    /// Formats the time relative to now, such as `5 hours ago` or `in 3 days`.
    pub(crate) fn format_relative(self) -> String {
        let now = Self::now();
        match now.since(self) {
            _ if self > now => format!("in {}", format_approx(self.since(now))),
            past if past.as_secs() < 60 => "just now".to_owned(),
            past => format!("{} ago", format_approx(past)),
        }
    }

    /// Formats the date and time like `Jan 31, 2030, 12:00 UTC`.
    pub(crate) fn format_date_time(self) -> String {
        let utc = self.to_utc();
        format!("{}, {:02}:{:02} UTC", self.format_date(), utc.hour(), utc.minute())
    }
}

impl From<OffsetDateTime> for Timestamp {
    fn from(date_time: OffsetDateTime) -> Self {
        Self((date_time.unix_timestamp() * 1000 + i64::from(date_time.millisecond())).min(MAX_MILLIS))
    }
}

impl fmt::Display for Timestamp {
    /// Formats the timestamp as RFC 3339.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_utc().format(&Rfc3339).map_err(|_| fmt::Error)?)
    }
}

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse_start(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

impl utoipa::ToSchema for Timestamp {}

impl utoipa::PartialSchema for Timestamp {
    fn schema() -> RefOr<Schema> {
        let format = SchemaFormat::KnownFormat(KnownFormat::DateTime);
        ObjectBuilder::new().schema_type(Type::String).format(Some(format)).into()
    }
}

/// The period that a search is limited to. Either end can be open.
#[derive(Clone, Copy, Default)]
pub(crate) struct TimeRange {
    pub(crate) from: Option<Timestamp>,
    pub(crate) before: Option<Timestamp>,
}

impl TimeRange {
    /// Parses two dates or times. The range includes the whole of the last day or second.
    pub(crate) fn parse(from: Option<&str>, to: Option<&str>) -> Result<Self> {
        let before = to.map(Timestamp::parse_deadline).transpose()?.map(|to| to.plus(Duration::from_secs(1)));
        Ok(Self { from: from.map(Timestamp::parse_start).transpose()?, before })
    }
}

/// Returns whether `text` has the syntax of a duration, even one that is out of range.
pub(crate) fn is_duration(text: &str) -> bool {
    matches!(humantime::parse_duration(text.trim()), Ok(_) | Err(DurationError::NumberOverflow))
}

/// Parses a duration such as `90d`, `12h` or `1h 30m`.
pub(crate) fn parse_duration(text: &str) -> Result<Duration, String> {
    const RANGE: &str = "it must be from 1 second to 100 years";
    match humantime::parse_duration(text.trim()) {
        Ok(duration) if duration < Duration::from_secs(1) => Err(format!("that is too soon: {RANGE}")),
        Ok(duration) if duration <= MAX_DURATION => Ok(duration),
        Ok(_) | Err(DurationError::NumberOverflow) => Err(format!("that is too far away: {RANGE}")),
        Err(cause) => Err(format!("{cause}. Write it like 90d, 12h or 30s.")),
    }
}

const UNITS: [(u64, &str); 3] = [(DAY.as_secs(), "day"), (3600, "hour"), (60, "minute")];

/// Rounds a duration to the nearest whole number of its largest unit: days, hours, minutes or seconds.
pub(crate) fn round_duration(duration: Duration) -> Duration {
    let (count, (size, _)) = in_largest_unit(duration);
    Duration::from_secs(count.saturating_mul(size))
}

/// Returns the rounded count, and the unit as its length in seconds and its name.
fn in_largest_unit(duration: Duration) -> (u64, (u64, &'static str)) {
    let seconds = duration.as_secs();
    let unit = UNITS.into_iter().find(|(size, _)| seconds >= *size).unwrap_or((1, "second"));
    (seconds.saturating_add(unit.0 / 2) / unit.0, unit)
}

fn in_whole_unit(duration: Duration) -> (u64, &'static str) {
    let seconds = duration.as_secs();
    let (size, unit) = UNITS.into_iter().find(|(size, _)| seconds.is_multiple_of(*size)).unwrap_or((1, "second"));
    (seconds / size, unit)
}

/// Formats a duration rounded to its largest unit, such as `3 days` or `5 hours`.
pub(crate) fn format_approx(duration: Duration) -> String {
    let (count, (_, unit)) = in_largest_unit(duration);
    pluralize(count, unit)
}

/// Formats a duration without rounding, such as `90 days` or `36 hours`.
pub(crate) fn format_exact(duration: Duration) -> String {
    let (count, unit) = in_whole_unit(duration);
    pluralize(count, unit)
}

/// Formats a duration to follow the word "per", such as `minute` or `5 minutes`.
pub(crate) fn format_period(duration: Duration) -> String {
    let text = format_exact(duration);
    text.strip_prefix("1 ").unwrap_or(&text).to_owned()
}

/// Formats a duration in the syntax that [`parse_duration`] accepts, such as `90d` or `36h`.
pub(crate) fn format_compact(duration: Duration) -> String {
    let (count, unit) = in_whole_unit(duration);
    format!("{count}{}", &unit[..1])
}

/// Formats a count with its noun, such as `1 token` or `2 tokens`.
pub(crate) fn pluralize<N: fmt::Display>(count: N, noun: &str) -> String {
    let count = count.to_string();
    format!("{count} {noun}{}", if count == "1" { "" } else { "s" })
}
