//! Finding our token in a request, among the credentials that are the API's own.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue};
use smallvec::SmallVec;

use super::request::Request;
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::secret::{MARK, holds_token};

pub(crate) const CROSS_SITE_WRITE: &str =
    "A page of another site cannot write with Basic credentials, which the browser sends by itself";
static ALWAYS_SEARCHED: [HeaderName; 2] = [AUTHORIZATION, HeaderName::from_static("x-api-key")];
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true),
);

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
}

impl<'a> Presented<'a> {
    /// `token_headers` are searched beside the usual ones.
    pub(super) fn find(request: &Request<'a>, token_headers: &[HeaderName]) -> Result<Self> {
        let (mut found, mut foreign, mut is_basic) = (Self::default(), None, false);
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

pub(crate) fn after_scheme<'a>(value: &'a HeaderValue, scheme: &str) -> Option<&'a [u8]> {
    let (given, rest) = value.as_bytes().trim_ascii().split_at_checked(scheme.len())?;
    (given.eq_ignore_ascii_case(scheme.as_bytes()) && rest.first()?.is_ascii_whitespace()).then(|| rest.trim_ascii())
}

/// The user name, a colon and the password.
pub(crate) fn basic_credentials(value: &HeaderValue) -> Option<Vec<u8>> {
    BASE64.decode(after_scheme(value, "Basic")?).ok()
}

fn is_ours(value: &[u8]) -> bool {
    value.starts_with(MARK.as_bytes())
}

/// Whether a header must be kept from the API. A proxy may have joined two of one name with a comma, and a
/// Referer can quote a URL with a token in it.
pub(crate) fn holds_ours(value: &HeaderValue) -> bool {
    let in_basic = |word: &[u8]| {
        let pair = BASE64.decode(word).unwrap_or_default();
        pair.splitn(2, |&byte| byte == b':').any(|half| is_ours(half.trim_ascii()))
    };
    let mut words = value.as_bytes().split(|&byte| byte == b',' || byte.is_ascii_whitespace());
    words.any(|word| is_ours(word) || in_basic(word)) || holds_token(&text(value.as_bytes()))
}

/// As `from_utf8_lossy`, which is slow on valid text.
fn text(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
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
