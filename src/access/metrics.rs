//! Prometheus metrics. No label names a token or a user.

use std::sync::atomic::AtomicU64;
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::error::{Error, Kind, Result};

#[derive(Clone, Copy)]
pub(super) enum DecisionOutcome {
    Allowed,
    Unauthenticated,
    Forbidden,
    RateLimited,
    Unavailable,
}

/// The label values, in the order of the variants of [`DecisionOutcome`].
const OUTCOME_LABELS: [&str; 5] = ["allowed", "unauthenticated", "forbidden", "rate_limited", "unavailable"];

impl DecisionOutcome {
    pub(super) fn from_result<T>(result: &Result<T>) -> Self {
        match result.as_ref().map_err(|error| &error.kind) {
            Ok(_) => Self::Allowed,
            Err(Kind::NoToken | Kind::InvalidToken) => Self::Unauthenticated,
            Err(Kind::Forbidden(_)) => Self::Forbidden,
            Err(Kind::Throttled { .. }) => Self::RateLimited,
            Err(_) => Self::Unavailable,
        }
    }
}

pub(super) struct Metrics {
    registry: Registry,
    decisions: [Counter; 5],
    latency: Histogram,
    hits: Counter,
    misses: Counter,
    lease_age: Gauge<f64, AtomicU64>,
    cached: Gauge,
    disk_nearly_full: Gauge,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let by_outcome = Family::<[(&str, &str); 1], Counter>::default();
        let mut metrics = Self {
            registry: Registry::with_prefix("scopekey"),
            decisions: OUTCOME_LABELS.map(|outcome| by_outcome.get_or_create(&[("outcome", outcome)]).clone()),
            latency: Histogram::new(exponential_buckets(1e-6, 4.0, 12)),
            hits: Counter::default(),
            misses: Counter::default(),
            lease_age: Gauge::default(),
            cached: Gauge::default(),
            disk_nearly_full: Gauge::default(),
        };
        let Self { registry, latency, hits, misses, lease_age, cached, disk_nearly_full, .. } = &mut metrics;
        registry.register("decisions", "Requests decided", by_outcome);
        registry.register("decision_duration_seconds", "Time from reading a token to deciding", latency.clone());
        registry.register("cache_hits", "Tokens found in memory", hits.clone());
        registry.register("cache_misses", "Tokens looked up in the database", misses.clone());
        registry.register(
            "lease_age_seconds",
            "Time since the last successful poll of the change log began",
            lease_age.clone(),
        );
        registry.register("cached_tokens", "Tokens in memory", cached.clone());
        registry.register("disk_nearly_full", "1 while only essential writes are allowed", disk_nearly_full.clone());
        metrics
    }

    pub(super) fn record_decision(&self, outcome: DecisionOutcome, arrived_at: Instant) {
        self.decisions[outcome as usize].inc();
        self.latency.observe(arrived_at.elapsed().as_secs_f64());
    }

    pub(super) fn record_lookup(&self, is_hit: bool) {
        if is_hit { &self.hits } else { &self.misses }.inc();
    }

    pub(super) fn encode(&self, lease_age: Duration, cached: usize, is_disk_nearly_full: bool) -> Result<String> {
        self.lease_age.set(lease_age.as_secs_f64());
        self.cached.set(cached as i64);
        self.disk_nearly_full.set(is_disk_nearly_full.into());
        let mut text = String::new();
        prometheus_client::encoding::text::encode(&mut text, &self.registry).map_err(Error::internal)?;
        Ok(text)
    }
}
