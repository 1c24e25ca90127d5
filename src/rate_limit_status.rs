//! The state of a rate limit, as reported in response headers.

use http::{HeaderMap, HeaderName, HeaderValue};

const POLICY: HeaderName = HeaderName::from_static("ratelimit-policy");
const RATE_LIMIT: HeaderName = HeaderName::from_static("ratelimit");

/// What a rate limit applies to.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Subject {
    Token,
    User,
    Trigger,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct RateLimitStatus {
    pub(crate) subject: Subject,
    pub(crate) requests: u32,
    pub(crate) seconds: u32,
    pub(crate) remaining: u32,
    /// The number of seconds until there is room for one more request.
    pub(crate) reset_seconds: u32,
}

impl RateLimitStatus {
    /// Appends the headers of draft-ietf-httpapi-ratelimit-headers. Both are lists, so an upstream's entries are kept.
    pub(crate) fn write_to(self, headers: &mut HeaderMap) {
        let Self { subject, requests, seconds, remaining, reset_seconds } = self;
        let name = match subject {
            Subject::Token => "token",
            Subject::User => "user",
            Subject::Trigger => "trigger",
        };
        let policy = format!("\"{name}\";q={requests};w={seconds}");
        let status = format!("\"{name}\";r={remaining};t={reset_seconds}");
        for (header, text) in [(POLICY, policy), (RATE_LIMIT, status)] {
            if let Ok(value) = HeaderValue::from_str(&text) {
                headers.append(header, value);
            }
        }
    }
}
