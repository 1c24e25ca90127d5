//! The reasons for which a token's requests have been denied.

/// Each value is the cause's bit in the database, so it must never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DenialCause {
    MissingScope = 1,
    OwnerPermissions = 2,
    ReadOnly = 4,
    IpAddress = 8,
    RateLimit = 16,
    Workspace = 32,
    Service = 64,
    /// No scope would have allowed the request, for example because it would create a token with more access.
    Other = 128,
    Policy = 256,
    OwnerRateLimit = 512,
    Budget = 16384,
    // The remaining causes appear only in the request log, because such a request is not a use of the token.
    Revoked = 1024,
    Expired = 2048,
    OwnerDisabled = 4096,
    Invalid = 8192,
}

impl DenialCause {
    const ALL: [Self; 15] = [
        Self::MissingScope,
        Self::OwnerPermissions,
        Self::ReadOnly,
        Self::IpAddress,
        Self::RateLimit,
        Self::OwnerRateLimit,
        Self::Budget,
        Self::Workspace,
        Self::Service,
        Self::Policy,
        Self::Revoked,
        Self::Expired,
        Self::OwnerDisabled,
        Self::Invalid,
        Self::Other,
    ];

    pub(crate) fn from_stored(bit: i64) -> Self {
        Self::ALL.into_iter().find(|&cause| cause as i64 == bit).unwrap_or(Self::Other)
    }

    pub(crate) fn describe(self) -> &'static str {
        match self {
            Self::MissingScope => "The token was missing a scope.",
            Self::OwnerPermissions => "The token's owner was missing a permission.",
            Self::ReadOnly => "The token is read-only.",
            Self::IpAddress => "The request came from an IP address that is not allowed.",
            Self::RateLimit => "The rate limit was exceeded.",
            Self::OwnerRateLimit => "The rate limit for all of the owner's tokens was exceeded.",
            Self::Budget => "The request did not fit in a budget, or its cost could not be bounded.",
            Self::Workspace => "The request was for another workspace.",
            Self::Service => "The request was for another service.",
            Self::Policy => "No rule of the policy allows this request.",
            Self::Revoked => "The token had been revoked or rotated.",
            Self::Expired => "The token had expired.",
            Self::OwnerDisabled => "The token's owner was disabled.",
            Self::Invalid => "The request was invalid or incomplete, or the server could not accept it.",
            Self::Other => {
                "The request was denied for another reason, such as trying to create a token with more access."
            }
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct DenialCauses(pub(super) u16);

impl DenialCauses {
    pub(crate) fn insert(&mut self, cause: DenialCause) {
        self.0 |= cause as u16;
    }

    pub(crate) fn to_vec(self) -> Vec<DenialCause> {
        DenialCause::ALL.into_iter().filter(|&cause| self.0 & cause as u16 != 0).collect()
    }
}
