//! Finding our token in a request, among the credentials that are the API's own.

use std::borrow::Cow;

use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue};
use smallvec::SmallVec;

use super::header_values::{after_scheme, basic_credentials, holds_ours, is_ours, text};
use super::request::Request;
use crate::error::{Error, Result};
use crate::fields::Fields;

pub(crate) const CROSS_SITE_WRITE: &str =
    "A page of another site cannot write with Basic credentials, which the browser sends by itself";
pub(super) static ALWAYS_SEARCHED: [HeaderName; 2] = [AUTHORIZATION, HeaderName::from_static("x-api-key")];

#[derive(Default)]
pub(crate) struct Presented<'a> {
    /// Ours. Failing that, whatever came as a Bearer or as `?token=`, so that its sender is told that it is no good.
    pub(crate) token: Option<Cow<'a, str>>,
    /// It came as Basic, at the bidding of another site's page. Such a request may only read.
    pub(crate) is_cross_site: bool,
    pub(crate) method_writes: bool,
    /// The headers that hold a token of ours, which must not reach the API.
    pub(crate) in_headers: SmallVec<[HeaderName; 1]>,
    pub(crate) is_in_query: bool,
    /// The guarded service that the request is for, which its door fills in.
    pub(crate) service: Option<&'a str>,
}

impl<'a> Presented<'a> {
    /// `token_headers` are searched beside the usual ones.
    pub(super) fn find(request: &Request<'a>, token_headers: &[HeaderName]) -> Result<Self> {
        let mut found = Self::default();
        let mut foreign = None;
        let mut is_basic = false;
        for name in ALWAYS_SEARCHED.iter().chain(token_headers) {
            for value in request.headers.get_all(name) {
                match Credential::of(value) {
                    Credential::Bearer(token) if is_ours(token) => found.take(text(token))?,
                    Credential::Basic(tokens) if !tokens.is_empty() => {
                        tokens.into_iter().try_for_each(|token| found.take(token.into()))?;
                        is_basic = true;
                    }
                    Credential::Bare(token) if is_ours(token) && name != AUTHORIZATION => found.take(text(token))?,
                    // Under a scheme that we do not take, it opens nothing. It is kept from the API all the same.
                    _ if holds_ours(value) => {}
                    Credential::Bearer(token) => {
                        foreign = foreign.or((name == AUTHORIZATION).then(|| text(token)));
                        continue;
                    }
                    Credential::Basic(_) | Credential::Bare(_) => continue,
                }
                if !found.in_headers.contains(name) {
                    found.in_headers.push(name.clone());
                }
            }
        }
        // Most queries name no token, which a glance tells sooner than taking them apart.
        let may_name_one = request.query.contains("token") || request.query.contains('%');
        let query = may_name_one.then_some(Fields(request.query.as_bytes()));
        for value in query.into_iter().flat_map(|query| query.all("token")) {
            if is_ours(value.trim().as_bytes()) {
                found.take(value.trim().to_owned().into())?;
                found.is_in_query = true;
            } else if !value.trim().is_empty() {
                foreign = foreign.or(Some(value));
            }
        }
        let is_cross_site = |site: &HeaderValue| site.as_bytes().eq_ignore_ascii_case(b"cross-site");
        found.is_cross_site = is_basic && request.headers.get_all("sec-fetch-site").iter().any(is_cross_site);
        found.method_writes = !matches!(request.method, "GET" | "HEAD" | "OPTIONS" | "PROPFIND" | "QUERY");
        found.token = found.token.or(foreign);
        Ok(found)
    }

    /// For a route that has other places for its caller's token.
    pub(crate) fn take(&mut self, token: Cow<'a, str>) -> Result {
        match &self.token {
            Some(earlier) if *earlier != token => Err(Error::invalid("The request carries two different tokens")),
            _ => {
                self.token = Some(token);
                Ok(())
            }
        }
    }
}

/// One header's value.
enum Credential<'a> {
    /// After `Bearer` or `token`.
    Bearer(&'a [u8]),
    /// Those of the user name and the password that are ours.
    Basic(Vec<String>),
    /// With no scheme that we know.
    Bare(&'a [u8]),
}

impl<'a> Credential<'a> {
    fn of(value: &'a HeaderValue) -> Self {
        if let Some(token) = after_scheme(value, "Bearer").or_else(|| after_scheme(value, "token")) {
            return Self::Bearer(token);
        }
        let Some(pair) = basic_credentials(value) else { return Self::Bare(value.as_bytes().trim_ascii()) };
        let halves = pair.splitn(2, |&byte| byte == b':').map(<[u8]>::trim_ascii);
        Self::Basic(halves.filter(|half| is_ours(half)).map(|half| text(half).into_owned()).collect())
    }
}

/// The URI for the API: byte for byte the one that was judged, less every `token` parameter that is ours.
pub(crate) fn without_our_token(uri: &str) -> String {
    let (path, query) = uri.split_once('?').unwrap_or((uri, ""));
    let is_ours = |pair: &&str| Fields(pair.as_bytes()).all("token").any(|value| is_ours(value.trim().as_bytes()));
    match query.split('&').filter(|pair| !is_ours(pair)).collect::<Vec<_>>().join("&") {
        rest if rest.is_empty() => path.to_owned(),
        rest => format!("{path}?{rest}"),
    }
}
