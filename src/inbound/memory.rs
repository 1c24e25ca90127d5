//! The limits on the memory that request and response bodies may use.

use std::sync::LazyLock;

use crate::capacity::{Capacity, CapacityLimits, MIB, Party, Unit};

/// Bodies sent to the API and the pages.
pub(crate) static API_BODIES: LazyLock<MemoryBudget> =
    LazyLock::new(|| MemoryBudget::new("for request bodies", mib(16, 64), mib(8, 32)));
/// Bodies that the gateway reads to authorize a request.
pub(crate) static GATEWAY_BODIES: LazyLock<MemoryBudget> =
    LazyLock::new(|| MemoryBudget::new("for request bodies", mib(64, 256), mib(32, 64)));
/// Responses of the API and the pages that their clients have not read yet.
pub(crate) static RESPONSES: LazyLock<MemoryBudget> =
    LazyLock::new(|| MemoryBudget::new("for unread responses", mib(64, 256), mib(16, 64)));

const fn mib(share: usize, total: usize) -> CapacityLimits {
    CapacityLimits { share: share * MIB, total: total * MIB }
}

/// A memory limit with separate totals for users and for anonymous clients, who can use any number of IP addresses.
pub(crate) struct MemoryBudget {
    users: Capacity,
    anonymous: Capacity,
}

impl MemoryBudget {
    fn new(purpose: &'static str, users: CapacityLimits, anonymous: CapacityLimits) -> Self {
        let capacity = |limits: CapacityLimits| Capacity::new(Unit::Bytes, purpose, limits);
        Self { users: capacity(users), anonymous: capacity(anonymous) }
    }

    pub(crate) fn for_party(&self, party: Party) -> &Capacity {
        if matches!(party, Party::User(_) | Party::Sessions(_)) { &self.users } else { &self.anonymous }
    }
}
