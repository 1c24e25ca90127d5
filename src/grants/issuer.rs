//! The in-memory state that the grant flows share.

use std::net::IpAddr;
use std::sync::Arc;

use super::ci::Keys;
use super::device::Guesses;
use crate::access::PerAddress;
use crate::outbound::Reach;
use crate::store::{Actor, Store};

/// Scopekey's OAuth authorization server. It uses the store without a permit, so each flow must authenticate its own
/// requests, with a code, a refresh token or a JWT.
pub(crate) struct Issuer {
    pub(super) store: Arc<Store>,
    /// The networks from which client metadata documents may be fetched. `None` disables fetching.
    pub(super) documents: Option<Reach>,
    pub(super) keys: Keys,
    pub(super) guesses: Guesses,
    pub(super) token_requests: PerAddress,
    pub(super) registrations: PerAddress,
    pub(super) document_fetches: PerAddress,
    pub(super) device_requests: PerAddress,
    /// Limits the audit events for denied exchanges. The log is never pruned, so anonymous callers must not fill it.
    pub(super) audited_refusals: PerAddress,
    /// A separate limit for unverified JWTs, so that junk from a job's IP address cannot hide why the job was denied.
    pub(super) audited_forgeries: PerAddress,
}

impl Issuer {
    pub(crate) fn new(store: Arc<Store>, documents: Option<Reach>) -> Self {
        Self {
            store,
            documents,
            keys: Keys::default(),
            guesses: Guesses::default(),
            token_requests: PerAddress::per_minute(1200, "Too many requests for tokens"),
            registrations: PerAddress::per_minute(60, "Too many registrations"),
            document_fetches: PerAddress::per_minute(60, "Too many clients' documents were fetched"),
            device_requests: PerAddress::per_minute(60, "Too many codes were asked for"),
            audited_refusals: PerAddress::per_hour(120, "Too many exchanges were refused"),
            audited_forgeries: PerAddress::per_hour(120, "Too many exchanges were refused"),
        }
    }

    pub(crate) fn takes_documents(&self) -> bool {
        self.documents.is_some()
    }

    pub(super) fn visitor(&self, address: IpAddr) -> Actor {
        Actor::anonymous(&self.store, Some(address))
    }
}
