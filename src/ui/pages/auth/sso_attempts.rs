//! Keeps sign-in attempts in cookies while the browser is at the identity provider. Each attempt has cookies of its
//! own, so that a sign-in can be in progress in several tabs.

use std::cmp::Reverse;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::error::{Error, Result};
use crate::http::RequestContext;
use crate::sso::SignInAttempt;
use crate::ui::cookies::{AFTER_SSO, SSO};

/// The maximum length of `next`. OAuth consent URLs can be long, so it is saved in a cookie of its own, in base64.
const MAX_NEXT_BYTES: usize = 3000;
/// Stored in place of a `next` URL that is too long. It is not valid base64, so it cannot be mistaken for a URL.
const TOO_LONG: &str = "-";
/// The limit on the cookies of all attempts together. Proxies reject a `Cookie` header of over 8 KiB.
const MAX_TOTAL_BYTES: usize = 6000;
/// An allowance for the names of an attempt's cookies, and for percent-encoding.
const OVERHEAD_BYTES: usize = 200;
const ID_CHARS: usize = 8;

/// Where to go after signing in.
pub(super) enum Next {
    Home,
    Url(String),
    TooLong,
}

pub(super) struct SavedAttempt {
    pub(super) attempt: SignInAttempt,
    pub(super) next: Next,
}

fn id_of(state: &str) -> &str {
    state.get(..ID_CHARS).unwrap_or_default()
}

impl SavedAttempt {
    /// Finds the attempt that a callback's `state` belongs to. The caller must still compare the whole state.
    pub(super) fn find(request: &RequestContext, state: &str) -> Option<Self> {
        let attempt = serde_json::from_str(&SSO.with_id(id_of(state)).get(request)?).ok()?;
        let next = match AFTER_SSO.with_id(id_of(state)).get(request) {
            Some(text) if text == TOO_LONG => Next::TooLong,
            text => text
                .and_then(|text| String::from_utf8(URL_SAFE_NO_PAD.decode(text).ok()?).ok())
                .map_or(Next::Home, Next::Url),
        };
        Some(Self { attempt, next })
    }

    /// Saves the attempt, and drops the oldest others if there is no room for them.
    pub(super) fn save(&self, request: &RequestContext) -> Result {
        let state = self.attempt.state();
        let attempt = serde_json::to_string(&self.attempt).map_err(Error::internal)?;
        let next = match &self.next {
            Next::Home => String::new(),
            Next::Url(url) if url.len() <= MAX_NEXT_BYTES => URL_SAFE_NO_PAD.encode(url),
            Next::Url(_) | Next::TooLong => TOO_LONG.to_owned(),
        };
        SSO.with_id(id_of(&state)).set(&attempt);
        if !next.is_empty() {
            AFTER_SSO.with_id(id_of(&state)).set(&next);
        }
        let mut total = attempt.len() + next.len() + OVERHEAD_BYTES;
        for (other, size) in newest_first(request) {
            total += size;
            if total > MAX_TOTAL_BYTES {
                forget(&other);
            }
        }
        Ok(())
    }
}

/// Returns the attempts that the browser has, each with the size of its cookies.
fn newest_first(request: &RequestContext) -> Vec<(SignInAttempt, usize)> {
    let with_size = |text: String| {
        let attempt: SignInAttempt = serde_json::from_str(&text).ok()?;
        let next = AFTER_SSO.with_id(id_of(&attempt.state())).get(request).unwrap_or_default();
        Some((attempt, text.len() + next.len() + OVERHEAD_BYTES))
    };
    // A browser that follows these rules cannot have more attempts than this.
    let texts = SSO.get_all(request).take(MAX_TOTAL_BYTES / OVERHEAD_BYTES);
    let mut attempts: Vec<(SignInAttempt, usize)> = texts.filter_map(with_size).collect();
    attempts.sort_by_key(|(attempt, _)| Reverse(attempt.ends_at()));
    attempts
}

pub(super) fn forget(attempt: &SignInAttempt) {
    let state = attempt.state();
    SSO.with_id(id_of(&state)).remove();
    AFTER_SSO.with_id(id_of(&state)).remove();
}
