//! The session cookie, and the short-lived cookies that carry state across a redirect.

use std::borrow::Cow;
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
    name: Cow<'static, str>,
    lifetime: Duration,
}

const FLASH_LIFETIME: Duration = Duration::from_secs(30);

pub(super) const SESSION: Cookie = Cookie::new("sign_in", crate::tokens::sessions::LIFETIME);
pub(super) const FLASH: Cookie = Cookie::new("notice", FLASH_LIFETIME);
/// Works like [`FLASH`], for a message that is not about a success.
pub(super) const WARNING: Cookie = Cookie::new("warning", FLASH_LIFETIME);
/// Holds what the user had typed when their session ended, until they have signed in again.
pub(super) const DRAFTS: Cookie = Cookie::new("drafts", crate::clock::HOUR);
/// Makes the 2FA setup page show the same key until the setup is complete.
pub(super) const TOTP_NONCE: Cookie = Cookie::new("totp_nonce", crate::clock::DAY);
/// Proves a correct password until the 2FA step is done. The server expires the ticket before the cookie expires.
pub(super) const TICKET: Cookie = Cookie::new("ticket", crate::clock::HOUR);
/// Holds a single sign-on attempt while the browser is at the identity provider. Its name ends with the attempt's ID.
pub(super) const SSO: Cookie = Cookie::new("sso_", crate::sso::SignInAttempt::LIFETIME);
/// Holds the URL to go to after the browser returns from the identity provider.
pub(super) const AFTER_SSO: Cookie = Cookie::new("next_", crate::sso::SignInAttempt::LIFETIME);

fn request_cookies(request: &RequestContext) -> impl Iterator<Item = cookie::Cookie<'_>> {
    let headers = request.parts.headers.get_all(COOKIE).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
    headers.flat_map(cookie::Cookie::split_parse_encoded).flatten()
}

fn is_secure(request: &RequestContext) -> bool {
    request.app.public_url.as_ref().map_or(request.app.serves_tls, |url| url.starts_with("https:"))
}

impl Cookie {
    const fn new(name: &'static str, lifetime: Duration) -> Self {
        Self { name: Cow::Borrowed(name), lifetime }
    }

    /// Returns the cookie of this kind whose name ends with `id`.
    pub(super) fn with_id(&self, id: &str) -> Self {
        Self { name: format!("{}{id}", self.name).into(), lifetime: self.lifetime }
    }

    /// Returns the full name. Over HTTPS it starts with `__Host-`, which stops a sibling host from setting the cookie.
    fn name(&self, request: &RequestContext) -> String {
        format!("{}{COOKIE_PREFIX}{}", if is_secure(request) { "__Host-" } else { "" }, self.name)
    }

    pub(super) fn get(&self, request: &RequestContext) -> Option<String> {
        let name = self.name(request);
        request_cookies(request).find(|cookie| cookie.name() == name).map(|cookie| cookie.value().to_owned())
    }

    /// Returns the values of the cookies of this kind, whatever their IDs.
    pub(super) fn get_all<'a>(&self, request: &'a RequestContext) -> impl Iterator<Item = String> + use<'a> {
        let name = self.name(request);
        let matching = request_cookies(request).filter(move |cookie| cookie.name().starts_with(&name));
        matching.map(|cookie| cookie.value().to_owned())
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
