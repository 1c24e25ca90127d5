//! The operator's configuration of single sign-on.

use std::sync::Arc;
use std::time::Duration;

use super::provider::{IdentityProvider, RequiredClaims};
use super::rules::AdmissionRules;
use crate::accounts::groups;
use crate::error::Result;
use crate::store::Store;

#[derive(Clone, Copy)]
pub(crate) struct RecheckSchedule {
    pub(crate) interval: Duration,
    /// How long a user keeps their access while re-checks do not confirm them.
    pub(crate) max_unconfirmed: Duration,
}

pub(crate) struct SingleSignOn {
    pub(super) store: Arc<Store>,
    pub(super) provider: IdentityProvider,
    pub(super) rules: AdmissionRules,
    /// This is `None` if re-checks are turned off.
    pub(super) schedule: Option<RecheckSchedule>,
}

impl SingleSignOn {
    pub(crate) fn new(
        store: Arc<Store>,
        provider: IdentityProvider,
        rules: AdmissionRules,
        schedule: Option<RecheckSchedule>,
    ) -> Self {
        Self { store, provider, rules, schedule }
    }

    pub(crate) fn issuer(&self) -> &str {
        self.provider.issuer()
    }

    pub(super) async fn required_claims(&self) -> Result<RequiredClaims> {
        let groups = !self.rules.groups.is_empty() || groups::any_is_synced(&self.store.db).await?;
        Ok(RequiredClaims { groups, verified_email: !self.rules.domains.is_empty() })
    }
}
