//! How much one request takes from each kind of bucket. This module is pure.

use crate::policy::{Bounds, Prices};
use crate::tokens::Unit;

/// A request with no output limit gets at most this fraction of what is free, so that others can run beside it.
const FREE_DIVISOR: i64 = 4;
/// It gets at least this much output if the budget has it, and waits for that if others have reserved it.
const MIN_USEFUL_OUTPUT: i64 = 256;

/// An amount that grows with the request's output limit.
#[derive(Clone, Copy, Default)]
struct Amount {
    fixed: i64,
    per_output_token: i64,
}

#[derive(Clone, Copy, Default)]
pub(in crate::access) struct Demand {
    tokens: Amount,
    cost: Amount,
    /// The range to choose the output limit from.
    min_output: i64,
    pub(super) max_output: i64,
    /// Whether `max_output` is given in full if it fits.
    is_own_limit: bool,
}

/// What a bucket has left, in its own unit.
#[derive(Clone, Copy)]
pub(super) struct Room {
    /// What has not been spent.
    pub(super) unspent: i64,
    /// The part of that which nobody has reserved.
    pub(super) free: i64,
}

impl Demand {
    /// Returns the demand of a request to a model. Without `prices`, it must not be taken from a cost budget.
    pub(in crate::access) fn of_model(bounds: Bounds, prices: Option<Prices>) -> Self {
        let cost = |input: i64, output: i64| prices.map_or(0, |prices| prices.highest_cost(input, output).0);
        Self {
            tokens: Amount { fixed: bounds.input + bounds.extra_output, per_output_token: bounds.choices },
            cost: Amount { fixed: cost(bounds.input, bounds.extra_output), per_output_token: cost(0, bounds.choices) },
            min_output: bounds.min_limit,
            max_output: bounds.max_limit,
            is_own_limit: bounds.is_own_limit,
        }
    }

    fn in_unit(&self, unit: Unit) -> Amount {
        match unit {
            Unit::Requests => Amount { fixed: 1, per_output_token: 0 },
            Unit::Tokens => self.tokens,
            Unit::Cost => self.cost,
        }
    }

    pub(super) fn amount(&self, unit: Unit, output_limit: i64) -> i64 {
        let Amount { fixed, per_output_token } = self.in_unit(unit);
        fixed.saturating_add(per_output_token.saturating_mul(output_limit))
    }

    /// Returns the least that the request can be allowed with.
    pub(super) fn min_amount(&self, unit: Unit) -> i64 {
        self.amount(unit, self.min_output)
    }

    /// Returns the output limit to give the request, as far as one bucket is concerned. It may not fit.
    pub(super) fn choose_output_limit(&self, unit: Unit, room: Room) -> i64 {
        if self.min_output == self.max_output || (self.is_own_limit && self.amount(unit, self.max_output) <= room.free)
        {
            return self.max_output;
        }
        let Amount { fixed, per_output_token } = self.in_unit(unit);
        let most_within = |amount: i64| amount.saturating_sub(fixed).checked_div(per_output_token).unwrap_or(i64::MAX);
        let useful = most_within(room.unspent).min(MIN_USEFUL_OUTPUT);
        (most_within(room.free) / FREE_DIVISOR).max(useful).min(self.max_output).max(self.min_output)
    }
}

#[cfg(test)]
#[test]
fn request_without_a_limit_leaves_room_for_others_but_can_use_the_last_of_a_budget() {
    let demand = Demand::of_model(
        Bounds {
            input: 100,
            is_from_body: true,
            extra_output: 0,
            choices: 2,
            min_limit: 1,
            max_limit: 4096,
            is_own_limit: false,
        },
        None,
    );
    let limit = |unspent, free| demand.choose_output_limit(Unit::Tokens, Room { unspent, free });
    assert_eq!(
        [limit(1_000_000, 1_000_000), limit(8100, 8100), limit(8100, 0), limit(300, 300)],
        [4096, 1000, 256, 100]
    );
    assert_eq!(demand.amount(Unit::Tokens, limit(50, 50)), 102);
}
