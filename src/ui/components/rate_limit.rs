//! The form fields for the rate limit of a token or a trigger.

use std::time::Duration;

use leptos::prelude::*;

use crate::clock;
use crate::error::{Error, Result};
use crate::tokens::RateLimit;
use crate::ui::kit::{Choice, SelectField, TextField};

const PERIODS: [u64; 4] = [1, 60, 3600, 86_400];

#[component]
pub(crate) fn RateLimitFields(requests: String, seconds: String) -> impl IntoView {
    let selected = seconds.parse().unwrap_or(60);
    let periods = PERIODS.into_iter().chain(Some(selected).filter(|selected| !PERIODS.contains(selected)));
    let choice = |seconds: u64| Choice::new(seconds.to_string(), clock::format_period(Duration::from_secs(seconds)));
    let choices = periods.map(choice).collect();
    let hint = "The number of requests. Leave empty for no limit.";
    view! {
        <TextField name="rate_requests" label="Rate limit" value=requests placeholder="100" hint />
        <SelectField name="rate_seconds" label="Per" choices value=selected.to_string() />
    }
}

/// Returns the values of the requests field and the seconds field. Both are empty if there is no limit.
pub(crate) fn rate_limit_values(rate: Option<RateLimit>) -> (String, String) {
    rate.map(|rate| (rate.requests.to_string(), rate.seconds.to_string())).unwrap_or_default()
}

pub(crate) fn parse_rate_limit(requests: &str, seconds: &str) -> Result<Option<RateLimit>> {
    if requests.is_empty() {
        return Ok(None);
    }
    match (requests.parse(), seconds.parse()) {
        (Ok(requests), Ok(seconds)) => Ok(Some(RateLimit { requests, seconds })),
        _ => Err(Error::invalid("Enter a whole number of requests.").with_field("rate_requests")),
    }
}
