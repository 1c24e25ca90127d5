//! Finds the Scopekey token in a request, which may also carry credentials that are meant for the upstream.

use std::borrow::Cow;

use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue};
use smallvec::SmallVec;

use super::header_values::{after_scheme, basic_credentials, contains_our_token, is_our_token, lossy_utf8};
use super::request::Request;
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::secret::PREFIX_CHARS;

pub(crate) const CROSS_SITE_WRITE: &str =
    "A cross-site request cannot write with Basic credentials, because browsers send those automatically";
pub(super) static STANDARD_TOKEN_HEADERS: [HeaderName; 2] = [AUTHORIZATION, HeaderName::from_static("x-api-key")];

#[derive(Default)]
pub(crate) struct PresentedToken<'a> {
    /// The Scopekey token. Failing that, any other Bearer or `?token=` value, so that it can be reported as invalid.
    pub(crate) token: Option<Cow<'a, str>>,
    /// Whether the token came as Basic credentials in a request from another site's page. Such a request may only read.
    pub(crate) is_cross_site: bool,
    pub(crate) is_write_method: bool,
    /// The headers that contain a Scopekey token, and so must not reach the upstream.
    pub(crate) in_headers: SmallVec<[HeaderName; 1]>,
    pub(crate) is_in_query: bool,
    /// The guarded service that the request is for. The entry point fills this in.
    pub(crate) service: Option<&'a str>,
}

impl<'a> PresentedToken<'a> {
    pub(super) fn find(request: &Request<'a>, token_headers: &[HeaderName]) -> Result<Self> {
        let mut result = Self::default();
        let mut foreign = None;
        let mut is_basic = false;
        for name in STANDARD_TOKEN_HEADERS.iter().chain(token_headers) {
            for value in request.headers.get_all(name) {
                match Credential::parse(value) {
                    Credential::Bearer(token) if is_our_token(token) => result.set_token(lossy_utf8(token))?,
                    Credential::Basic(tokens) if !tokens.is_empty() => {
                        tokens.into_iter().try_for_each(|token| result.set_token(token.into()))?;
                        is_basic = true;
                    }
                    Credential::Bare(token) if is_our_token(token) && name != AUTHORIZATION => {
                        result.set_token(lossy_utf8(token))?
                    }
                    // A token under an unsupported scheme grants nothing, but must still not reach the upstream.
                    _ if contains_our_token(value) => {}
                    Credential::Bearer(token) => {
                        foreign = foreign.or((name == AUTHORIZATION).then(|| lossy_utf8(token)));
                        continue;
                    }
                    Credential::Basic(_) | Credential::Bare(_) => continue,
                }
                if !result.in_headers.contains(name) {
                    result.in_headers.push(name.clone());
                }
            }
        }
        // A substring search rules out most queries faster than parsing. A `%` could hide the name, as in `%74oken`.
        let may_have_token = request.query.contains("token") || request.query.contains('%');
        let query = may_have_token.then_some(Fields(request.query.as_bytes()));
        for value in query.into_iter().flat_map(|query| query.get_all("token")) {
            // A bare prefix is no credential. The request log takes one as a filter, in a parameter of the same name.
            if is_our_token(value.trim().as_bytes()) && value.trim().trim_end_matches('…').len() != PREFIX_CHARS {
                result.set_token(value.trim().to_owned().into())?;
                result.is_in_query = true;
            } else if !value.trim().is_empty() {
                foreign = foreign.or(Some(value));
            }
        }
        let is_cross_site = |site: &HeaderValue| site.as_bytes().eq_ignore_ascii_case(b"cross-site");
        result.is_cross_site = is_basic && request.headers.get_all("sec-fetch-site").iter().any(is_cross_site);
        result.is_write_method = !matches!(request.method, "GET" | "HEAD" | "OPTIONS" | "PROPFIND" | "QUERY");
        result.token = result.token.or(foreign);
        Ok(result)
    }

    /// Records a token, which a route may also have found elsewhere. Fails if the request has a different one already.
    pub(crate) fn set_token(&mut self, token: Cow<'a, str>) -> Result {
        if self.token.as_ref().is_some_and(|earlier| *earlier != token) {
            return Err(Error::invalid("The request carries two different tokens"));
        }
        self.token = Some(token);
        Ok(())
    }
}

enum Credential<'a> {
    /// The value that follows the scheme `Bearer` or `token`.
    Bearer(&'a [u8]),
    /// The Scopekey tokens among the user name and the password.
    Basic(Vec<String>),
    /// A value with no recognized scheme.
    Bare(&'a [u8]),
}

impl<'a> Credential<'a> {
    fn parse(value: &'a HeaderValue) -> Self {
        if let Some(token) = after_scheme(value, "Bearer").or_else(|| after_scheme(value, "token")) {
            return Self::Bearer(token);
        }
        let Some(pair) = basic_credentials(value) else { return Self::Bare(value.as_bytes().trim_ascii()) };
        let halves = pair.splitn(2, |&byte| byte == b':').map(<[u8]>::trim_ascii);
        Self::Basic(halves.filter(|half| is_our_token(half)).map(|half| lossy_utf8(half).into_owned()).collect())
    }
}

/// Returns the URI to forward: byte for byte the authorized one, minus each `token` parameter with a Scopekey token.
pub(crate) fn without_our_token(uri: &str) -> String {
    let (path, query) = uri.split_once('?').unwrap_or((uri, ""));
    let is_ours = |value: Cow<'_, str>| is_our_token(value.trim().as_bytes());
    let kept = query.split('&').filter(|pair| !Fields(pair.as_bytes()).get_all("token").any(is_ours));
    let query = kept.collect::<Vec<_>>().join("&");
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}
