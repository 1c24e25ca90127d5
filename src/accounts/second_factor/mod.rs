//! Two-factor authentication (2FA), with codes from an authenticator app and recovery codes.

mod codes;
mod entering;
mod keeping;
mod proof;

pub(crate) use codes::{RECOVERY_CODES, Seed};
pub(crate) use entering::{Entry, Waiting, enrol_with_ticket, enter_with_code, waiting};
pub(super) use entering::{enter, enter_proven};
pub(crate) use keeping::{Status, enrol, renew_recovery_codes, reset, set_required, status, turn_off};
pub(super) use proof::{has, prove};
