//! The redirects with which most server functions end, and the cookies that they set.

use super::context::PageContext;
use super::cookies;
use super::form_result::FormResult;
use crate::accounts::two_factor::SignInOutcome;
use crate::secret::Secret;

impl FormResult {
    /// Shows the same page again, with `message`.
    pub(super) fn done(message: impl Into<String>) -> Self {
        Self::done_at(PageContext::current().current_url(), message)
    }

    pub(super) fn done_at(url: String, message: impl Into<String>) -> Self {
        Self::Done { url, message: message.into() }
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
