//! The reasons for which a token's requests have been denied.

/// Each value is the cause's bit in the database, so it must never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DenialCause {
    MissingScope = 1,
    OwnerPermissions = 2,
    ReadOnly = 4,
    IpAddress = 8,
    RateLimit = 16,
    Workspace = 32,
    Service = 64,
    /// No scope would have allowed the request, for example because no rule matches it.
    Other = 128,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct DenialCauses(pub(super) u8);

impl DenialCauses {
    pub(crate) fn insert(&mut self, cause: DenialCause) {
        self.0 |= cause as u8;
    }

    pub(crate) fn to_vec(self) -> Vec<DenialCause> {
        use DenialCause::*;
        let all = [MissingScope, OwnerPermissions, ReadOnly, IpAddress, RateLimit, Workspace, Service, Other];
        all.into_iter().filter(|&cause| self.0 & cause as u8 != 0).collect()
    }
}
