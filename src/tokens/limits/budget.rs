//! A budget: how many model tokens, or how much money, can be spent in a period.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};
use serde_with::skip_serializing_none;
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::limit::Limit;
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::money::Money;
use crate::text::group_digits;

const MAX_TOKENS: i64 = 1_000_000_000_000_000;
const COST_PREFIX: &str = "cost:";

/// What a rate limit or a budget counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Unit {
    Requests,
    Tokens,
    /// Billionths of the currency.
    Cost,
}

impl Unit {
    /// Returns an amount of this unit as the API writes it.
    pub(crate) fn to_number(self, amount: i64) -> serde_json::Number {
        let cost = (self == Self::Cost).then(|| serde_json::Number::from_f64(Money(amount).to_decimal()));
        cost.flatten().unwrap_or(amount.into())
    }

    /// Formats an amount of this unit without the unit's name.
    pub(crate) fn format(self, amount: i64) -> String {
        match self {
            Self::Requests => amount.to_string(),
            Self::Tokens => group_digits(amount),
            Self::Cost => Money(amount).to_string(),
        }
    }
}

/// A calendar period in UTC. A week begins on Monday.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
#[schema(as = BudgetPeriod)]
pub(crate) enum Period {
    Day,
    Week,
    Month,
    Total,
}

impl Period {
    pub(crate) const ALL: [Self; 4] = [Self::Day, Self::Week, Self::Month, Self::Total];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Day => "day",
            Self::Week => "week",
            Self::Month => "month",
            Self::Total => "total",
        }
    }

    /// Returns the end of the period that contains `time`, or `None` if it has no end.
    pub(crate) fn next_reset(self, time: Timestamp) -> Option<Timestamp> {
        let day = time.day();
        match self {
            Self::Day => Some(Timestamp::start_of_day(day + 1)),
            // Day 0 was a Thursday.
            Self::Week => Some(Timestamp::start_of_day(day + 7 - (day + 3).rem_euclid(7))),
            Self::Month => Some(time.start_of_next_month()),
            Self::Total => None,
        }
    }

    /// Returns whether this period resets only when `other` does. A month can begin in the middle of a week.
    fn resets_only_with(self, other: Self) -> bool {
        self == other || self == Self::Total || other == Self::Day
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(into = "BudgetFields", try_from = "BudgetFields")]
pub(crate) struct Budget {
    /// Model tokens or cost.
    pub(crate) unit: Unit,
    /// This is 0 only in the intersection of two budgets with different units.
    pub(crate) amount: i64,
    pub(crate) per: Period,
}

/// A budget has either `tokens` or `cost`.
#[skip_serializing_none]
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct BudgetFields {
    /// A number of input and output tokens together.
    #[schema(minimum = 1, maximum = 1_000_000_000_000_000_i64)]
    tokens: Option<i64>,
    /// An amount in the currency of the services' prices.
    #[schema(minimum = 0.000_001, maximum = 1_000_000_000)]
    cost: Option<f64>,
    per: Period,
}

impl From<Budget> for BudgetFields {
    fn from(Budget { unit, amount, per }: Budget) -> Self {
        let is_cost = unit == Unit::Cost;
        Self { tokens: (!is_cost).then_some(amount), cost: is_cost.then(|| Money(amount).to_decimal()), per }
    }
}

impl TryFrom<BudgetFields> for Budget {
    type Error = &'static str;

    fn try_from(BudgetFields { tokens, cost, per }: BudgetFields) -> Result<Self, &'static str> {
        match (tokens, cost) {
            (Some(amount), None) => Ok(Self { unit: Unit::Tokens, amount, per }),
            (None, Some(cost)) => {
                let Money(amount) =
                    Money::from_decimal(cost).ok_or("a budget's cost must be from 0.000001 to 1 billion")?;
                Ok(Self { unit: Unit::Cost, amount, per })
            }
            _ => Err("a budget needs either tokens or cost"),
        }
    }
}

impl ToSchema for Budget {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        BudgetFields::schemas(schemas);
    }
}

impl utoipa::PartialSchema for Budget {
    fn schema() -> RefOr<Schema> {
        BudgetFields::schema()
    }
}

impl Budget {
    pub(crate) fn validate(self) -> Result<Self> {
        let message = match self.unit {
            Unit::Cost if self.amount < 1 => "Enter a budget with a cost of at least 0.000001.",
            Unit::Tokens if !(1..=MAX_TOKENS).contains(&self.amount) => {
                "Enter a budget of at least 1 token, and at most 1 quadrillion."
            }
            _ => return Ok(self),
        };
        Err(Error::invalid(message).with_field("budget_amount"))
    }

    /// Returns the amount as a plain number.
    pub(crate) fn amount_text(self) -> String {
        if self.unit == Unit::Cost { Money(self.amount).to_string() } else { self.amount.to_string() }
    }

    /// Returns the text that [`FromStr`] parses. The database stores it, so its format must never change.
    pub(crate) fn to_compact(self) -> String {
        format!("{}{}/{}", if self.unit == Unit::Cost { COST_PREFIX } else { "" }, self.amount_text(), self.per.name())
    }

    pub(crate) fn from_stored(text: Option<&str>) -> Result<Option<Self>> {
        text.map(str::parse).transpose().map_err(|_| Error::internal("a stored budget is damaged"))
    }
}

impl FromStr for Budget {
    type Err = String;

    /// Parses a budget such as `200000`, `50000/day` or `cost:5/month`.
    fn from_str(text: &str) -> Result<Self, String> {
        const HINT: &str = "write it like 200000 or 50000/day for tokens, or like cost:5/month";
        let text = text.trim().to_ascii_lowercase();
        let (amount, per) = text.split_once('/').unwrap_or((&text, Period::Total.name()));
        let per = Period::ALL.into_iter().find(|period| period.name() == per.trim());
        let per = per.ok_or("its period must be day, week, month or total")?;
        let fields = match amount.strip_prefix(COST_PREFIX) {
            Some(cost) => BudgetFields { tokens: None, cost: Some(cost.trim().parse().map_err(|_| HINT)?), per },
            None => BudgetFields { tokens: Some(amount.trim().parse().map_err(|_| HINT)?), cost: None, per },
        };
        Ok(fields.try_into()?)
    }
}

impl Limit for Budget {
    const IS_INHERITED: bool = true;

    fn fits_inside(&self, outer: &Self) -> bool {
        self.amount == 0
            || (self.unit == outer.unit && self.amount <= outer.amount && self.per.resets_only_with(outer.per))
    }

    /// Tokens cannot be converted to a cost, so only an empty budget fits inside one of each.
    fn intersect(&self, other: &Self) -> Self {
        let fits_both = |per: &Period| per.resets_only_with(self.per) && per.resets_only_with(other.per);
        Self {
            unit: self.unit,
            amount: if self.unit == other.unit { self.amount.min(other.amount) } else { 0 },
            per: Period::ALL.into_iter().find(fits_both).unwrap_or(Period::Total),
        }
    }

    fn describe(&self) -> Option<String> {
        Some(format!("a budget of {self}"))
    }
}

impl fmt::Display for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let unit = match self.unit {
            Unit::Cost => "in cost",
            _ if self.amount == 1 => "token",
            _ => "tokens",
        };
        write!(f, "{} {unit} ", self.unit.format(self.amount))?;
        match self.per {
            Period::Total if self.unit == Unit::Cost => f.write_str("overall"),
            Period::Total => f.write_str("in total"),
            period => write!(f, "per {}", period.name()),
        }
    }
}

#[cfg(test)]
#[test]
fn periods_end_at_midnight_utc() {
    let time = |text: &str| Timestamp::parse_start(text).unwrap();
    for (now, [day, week, month]) in [
        ("2028-02-27T23:59:59Z", ["2028-02-28", "2028-02-28", "2028-03-01"]),
        ("2028-02-28T00:00:00Z", ["2028-02-29", "2028-03-06", "2028-03-01"]),
        ("2027-12-01T00:00:00Z", ["2027-12-02", "2027-12-06", "2028-01-01"]),
    ] {
        let expected = [Some(time(day)), Some(time(week)), Some(time(month)), None];
        assert_eq!(Period::ALL.map(|period| period.next_reset(time(now))), expected, "{now}");
    }
}
