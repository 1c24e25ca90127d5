//! The session cookie, and the short-lived cookies that carry state across a redirect.

use std::time::Duration;

use axum::http::HeaderValue;
use axum::http::header::{COOKIE, SET_COOKIE};
use cookie::SameSite;
use leptos::prelude::expect_context;
use leptos_axum::ResponseOptions;

use super::context::PageContext;
use crate::http::RequestContext;
use crate::secret::COOKIE_PREFIX;

pub(crate) struct Cookie {
    name: &'static str,
    lifetime: Duration,
}

pub(super) const SESSION: Cookie = Cookie { name: "sign_in", lifetime: crate::tokens::sessions::LIFETIME };
pub(super) const FLASH: Cookie = Cookie { name: "notice", lifetime: Duration::from_secs(30) };
/// Works like [`FLASH`], for a message that is not about a success.
pub(super) const WARNING: Cookie = Cookie { name: "warning", lifetime: FLASH.lifetime };
/// Holds what the user had typed when their session ended, until they have signed in again.
pub(super) const DRAFTS: Cookie = Cookie { name: "drafts", lifetime: crate::clock::HOUR };
/// Makes the 2FA setup page show the same key until the setup is complete.
pub(super) const TOTP_NONCE: Cookie = Cookie { name: "totp_nonce", lifetime: crate::clock::DAY };
/// Proves a correct password until the 2FA step is done. The server expires the ticket before the cookie expires.
pub(super) const TICKET: Cookie = Cookie { name: "ticket", lifetime: crate::clock::HOUR };
/// Holds the single sign-on attempt while the browser is at the identity provider.
pub(super) const SSO: Cookie = Cookie { name: "sso", lifetime: crate::sso::SignInAttempt::LIFETIME };
/// Holds the URL to go to after the browser returns from the identity provider.
pub(super) const AFTER_SSO: Cookie = Cookie { name: "next", lifetime: crate::sso::SignInAttempt::LIFETIME };

fn is_secure(request: &RequestContext) -> bool {
    request.app.public_url.as_ref().map_or(request.app.serves_tls, |url| url.starts_with("https:"))
}

impl Cookie {
    /// Returns the full name. Over HTTPS it starts with `__Host-`, which stops a sibling host from setting the cookie.
    fn name(&self, request: &RequestContext) -> String {
        format!("{}{COOKIE_PREFIX}{}", if is_secure(request) { "__Host-" } else { "" }, self.name)
    }

    pub(super) fn get(&self, request: &RequestContext) -> Option<String> {
        let name = self.name(request);
        let headers =
            request.parts.headers.get_all(COOKIE).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        let mut cookies = headers.flat_map(cookie::Cookie::split_parse_encoded).flatten();
        cookies.find(|cookie| cookie.name() == name).map(|cookie| cookie.value().to_owned())
    }

    /// Sets the cookie on the current page's response.
    pub(super) fn set(&self, value: &str) {
        self.write(value, self.lifetime);
    }

    /// Returns the cookie's value, and removes the cookie.
    pub(super) fn take(&self, request: &RequestContext) -> Option<String> {
        self.get(request).inspect(|_| self.remove())
    }

    pub(super) fn remove(&self) {
        self.write("", Duration::ZERO);
    }

    fn write(&self, value: &str, lifetime: Duration) {
        let request = &PageContext::current().request;
        let cookie =
            cookie::Cookie::build((self.name(request), value)).max_age(lifetime.try_into().unwrap_or_default());
        let cookie = cookie.path("/").http_only(true).same_site(SameSite::Lax).secure(is_secure(request));
        // This cannot fail, because a percent-encoded cookie is always a valid header value.
        if let Ok(header) = HeaderValue::try_from(cookie.build().encoded().to_string()) {
            expect_context::<ResponseOptions>().append_header(SET_COOKIE, header);
        }
    }
}
