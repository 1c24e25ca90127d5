//! The redirects with which most server functions end, and the cookies that they set.

use super::context::PageContext;
use super::cookies;
use super::form_result::FormResult;
use crate::accounts::two_factor::SignInOutcome;
use crate::secret::Secret;

impl FormResult {
    /// Redirects back to the same page, which shows `message`.
    pub(super) fn done(message: impl AsRef<str>) -> Self {
        Self::done_at(PageContext::current().current_url(), message)
    }

    pub(super) fn done_at(url: String, message: impl AsRef<str>) -> Self {
        cookies::FLASH.set(message.as_ref());
        Self::Redirect(url)
    }

    pub(super) fn signed_in(session: &Secret) -> Self {
        cookies::SESSION.set(session.expose());
        Self::Redirect(PageContext::current().next_url())
    }
}

impl From<SignInOutcome> for FormResult {
    fn from(outcome: SignInOutcome) -> Self {
        match outcome {
            SignInOutcome::SignedIn(session) => Self::signed_in(&session),
            SignInOutcome::Ticket(ticket) => {
                cookies::TICKET.set(ticket.expose());
                Self::Redirect(PageContext::current().url_with_params("/login/second-factor", &["next"]))
            }
        }
    }
}
