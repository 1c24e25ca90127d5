//! An amount of money, in whichever currency the operator states prices in.

use std::fmt;

use serde::{Serialize, Serializer};

const BILLIONTHS_PER_UNIT: f64 = 1e9;
pub(crate) const MAX_MONEY: f64 = 1e9;

/// A whole number of billionths, so that the cost of a single token can be added up exactly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Money(pub(crate) i64);

impl Money {
    /// Rounds to six decimal places, which a float holds exactly enough. Returns `None` outside 0 to [`MAX_MONEY`].
    pub(crate) fn from_decimal(amount: f64) -> Option<Self> {
        (0.0..=MAX_MONEY).contains(&amount).then(|| Self((amount * 1e6).round() as i64 * 1000))
    }

    /// Rounds to two decimal places, unless the amount is so small that this would hide much of it.
    pub(crate) fn rounded(self) -> Self {
        const HUNDREDTH: i64 = 10_000_000;
        if self.0 < 10 * HUNDREDTH { self } else { Self(self.0.saturating_add(HUNDREDTH / 2) / HUNDREDTH * HUNDREDTH) }
    }

    pub(crate) fn to_decimal(self) -> f64 {
        self.0 as f64 / BILLIONTHS_PER_UNIT
    }
}

impl fmt::Display for Money {
    /// Writes two decimal places, and up to six if the amount has them.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = format!("{:.6}", self.to_decimal());
        f.write_str(&text[..text.trim_end_matches('0').len().max(text.len() - 4)])
    }
}

impl Serialize for Money {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.to_decimal())
    }
}

#[cfg(test)]
#[test]
fn decimal_amounts_are_kept_exactly() {
    for (amount, text) in
        [(5.0, "5.00"), (0.1, "0.10"), (0.018_75, "0.01875"), (999_999_999.999_999, "999999999.999999")]
    {
        let money = Money::from_decimal(amount).unwrap();
        assert_eq!((money.to_string().as_str(), Money::from_decimal(money.to_decimal())), (text, Some(money)));
    }
    assert_eq!([-0.1, 1.1e9, f64::NAN].map(Money::from_decimal), [None; 3]);
}
