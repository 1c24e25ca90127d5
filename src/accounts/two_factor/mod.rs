//! Two-factor authentication (2FA), with codes from an authenticator app and recovery codes.

mod codes;
mod enrollment;
mod sign_in;
mod verification;

pub(crate) use codes::{RECOVERY_CODE_COUNT, TotpSeed};
pub(crate) use enrollment::{
    Status, disable, enroll, renew_recovery_codes, requirement_version, reset, set_required, status,
};
pub(crate) use sign_in::{PendingSignIn, SignInOutcome, enroll_with_ticket, pending_sign_in, sign_in_with_code};
pub(super) use sign_in::{finish_sign_in, start_session};
pub(super) use verification::{is_enabled, verify_code};
