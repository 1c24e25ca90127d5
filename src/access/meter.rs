//! Accounts for one request to a model: it reserves before the request is forwarded, and settles afterwards.

use std::sync::Arc;

use super::quotas::Reservation;
use super::{Authenticator, Permit, StreamPermit};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::model_usage::{BackgroundCharge, Totals, UsageKey};
use crate::money::Money;

use crate::policy::{ModelRequest, Prices, TokenCounts, UsageReport};
use crate::tokens::Unit;

/// English text has about this many bytes in a token. Without a budget, that estimates an input that was not reported.
const TYPICAL_TOKEN_BYTES: i64 = 4;

/// Dropping a meter without settling it charges nothing.
pub(crate) struct Meter {
    authenticator: Arc<Authenticator>,
    key: UsageKey,
    prices: Option<Prices>,
    is_background: bool,
    reservation: Option<Reservation>,
    /// The input that was reserved, if that was worked out from the body.
    expected_input: Option<i64>,
    /// What is charged if the usage never arrives. Under a budget, it is the reservation.
    estimate: Totals,
}

impl StreamPermit {
    /// Begins to meter a request whose body has `body_bytes`. Fails if it does not fit in the caller's budgets.
    pub(crate) async fn begin_metering(
        &self,
        service: &str,
        request: &ModelRequest<'_>,
        body_bytes: usize,
    ) -> Result<Meter> {
        let reserved = self.reserve(request).await?;
        let prices = request.prices();
        let (input, output) = match &reserved {
            Some((reservation, bounds)) => (bounds.input, bounds.output(reservation.output_limit)),
            None => (body_bytes as i64 / TYPICAL_TOKEN_BYTES, 0),
        };
        let cost = prices.map_or(Money(0), |prices| prices.highest_cost(input, output));
        let token = self.permit.token();
        let meter = Meter {
            authenticator: self.permit.caller.authenticator.clone(),
            key: UsageKey::new(token.user_id, token.prefix(), service, &request.model),
            prices,
            is_background: request.is_background(),
            expected_input: reserved.as_ref().filter(|(_, bounds)| bounds.is_from_body).map(|_| input),
            reservation: reserved.map(|(reservation, _)| reservation),
            estimate: Totals::of_request(TokenCounts { input, output, ..TokenCounts::default() }, cost, true),
        };
        if meter.reservation.is_some() {
            meter.authenticator.model_usage.open(&meter.key, meter.estimate);
        }
        Ok(meter)
    }

    /// Notes the usage in a stored response, in case it is that of a background request that was charged an estimate.
    pub(crate) fn note_stored_response(&self, service: &str, report: &UsageReport) {
        if let Some((id, counts)) = report.response_id.as_ref().zip(report.final_counts()) {
            self.permit.caller.authenticator.model_usage.add_polled(service, id, counts);
        }
    }
}

impl Meter {
    /// Returns the output limit that was reserved for, if a budget applies.
    pub(crate) fn output_limit(&self) -> Option<i64> {
        self.reservation.as_ref().map(|reservation| reservation.output_limit)
    }

    /// Returns the output that was reserved for in all of the request's choices together, if a budget applies.
    pub(crate) fn max_output(&self) -> Option<i64> {
        self.reservation.as_ref().map(|_| self.estimate.output_tokens)
    }

    /// Returns by how much the reported input exceeds its bound, which shows that the server adds a prompt of its own.
    pub(crate) fn unexpected_input(&self, report: &UsageReport) -> Option<i64> {
        Some(report.final_counts()?.input - self.expected_input?).filter(|&excess| excess > 0)
    }

    /// Charges the usage that the upstream has reported. If it has not, this charges an estimate.
    pub(crate) fn settle(mut self, report: &UsageReport) {
        let totals = match report.final_counts() {
            Some(counts) => Totals::of_request(counts, self.cost(counts), false),
            None => self.estimate_from(report),
        };
        let tokens = totals.input_tokens + totals.output_tokens;
        let buffer = &self.authenticator.model_usage;
        let key = buffer.add(&self.key, totals);
        if let Some(id) = report.response_id.as_ref().filter(|_| self.is_background && totals.estimated_requests > 0) {
            let budgets = self.reservation.iter().flat_map(|reservation| &reservation.amounts);
            let budgets = budgets.map(|(key, _)| (key.to_string(), key.unit == Unit::Cost)).collect();
            let charge =
                BackgroundCharge { key: key.unwrap_or(self.key.clone()), totals, prices: self.prices, budgets };
            buffer.add_background(id, Timestamp::now(), charge);
        }
        if let Some(reservation) = &mut self.reservation {
            reservation.settle(tokens, Money(totals.cost));
        }
    }

    fn cost(&self, counts: TokenCounts) -> Money {
        self.prices.map_or(Money(0), |prices| prices.cost(counts))
    }

    /// Returns the estimate, or what the response has shown so far if that is more. Without a budget, the response is
    /// the better guide, and each of its events counts as a token.
    fn estimate_from(&self, report: &UsageReport) -> Totals {
        let seen = report.counts_so_far();
        let output = seen.output.max(report.output_events());
        if self.reservation.is_none() {
            let input = if seen.input > 0 { seen.input } else { self.estimate.input_tokens };
            let counts = TokenCounts { input, output, ..seen };
            return Totals::of_request(counts, self.cost(counts), true);
        }
        let input = self.estimate.input_tokens.max(seen.input);
        let output = self.estimate.output_tokens.max(if report.has_overrun { output } else { seen.output });
        let cost = self.prices.map_or(Money(0), |prices| prices.highest_cost(input, output));
        Totals::of_request(TokenCounts { input, output, ..TokenCounts::default() }, cost, true)
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if self.reservation.is_some() {
            self.authenticator.model_usage.close(&self.key, self.estimate);
        }
    }
}

impl Permit {
    /// Tries to write this server's pending usage, so that a list of it is up to date.
    pub(crate) async fn flush_model_usage(&self) {
        let authenticator = &self.caller.authenticator;
        let _ = authenticator.model_usage.flush_finished(&authenticator.store.db.essential()).await;
    }
}
