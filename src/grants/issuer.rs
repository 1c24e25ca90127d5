//! The in-memory state that the grant flows share.

use std::net::IpAddr;
use std::sync::Arc;

use super::ci::KeyCache;
use super::device::GuessLimiter;
use crate::access::IpRateLimiter;
use crate::outbound::AddressFilter;
use crate::store::{Actor, Store};

/// Scopekey's OAuth authorization server. It uses the store without a permit, so each flow must authenticate its own
/// requests, with a code, a refresh token or a JWT.
pub(crate) struct Issuer {
    pub(super) store: Arc<Store>,
    /// The networks from which client metadata documents may be fetched. `None` disables fetching.
    pub(super) document_filter: Option<AddressFilter>,
    pub(super) keys: KeyCache,
    pub(super) guesses: GuessLimiter,
    pub(super) token_request_limiter: IpRateLimiter,
    pub(super) registration_limiter: IpRateLimiter,
    pub(super) document_fetch_limiter: IpRateLimiter,
    pub(super) device_request_limiter: IpRateLimiter,
    /// Limits the audit events for denied exchanges. The log is never pruned, so anonymous callers must not fill it.
    pub(super) audited_denials: IpRateLimiter,
    /// A separate limit for unverified JWTs, so that junk from a job's IP address cannot hide why the job was denied.
    pub(super) audited_forgeries: IpRateLimiter,
}

impl Issuer {
    pub(crate) fn new(store: Arc<Store>, document_filter: Option<AddressFilter>) -> Self {
        Self {
            store,
            document_filter,
            keys: KeyCache::default(),
            guesses: GuessLimiter::default(),
            token_request_limiter: IpRateLimiter::per_minute(1200, "Too many requests for tokens"),
            registration_limiter: IpRateLimiter::per_minute(60, "Too many registrations"),
            document_fetch_limiter: IpRateLimiter::per_minute(60, "Too many client metadata documents were fetched"),
            device_request_limiter: IpRateLimiter::per_minute(60, "Too many device codes were requested"),
            audited_denials: IpRateLimiter::per_hour(120, "Too many token exchanges were denied"),
            audited_forgeries: IpRateLimiter::per_hour(120, "Too many token exchanges were denied"),
        }
    }

    pub(crate) fn fetches_documents(&self) -> bool {
        self.document_filter.is_some()
    }

    pub(super) fn anonymous(&self, address: IpAddr) -> Actor {
        Actor::anonymous(&self.store, Some(address))
    }
}
