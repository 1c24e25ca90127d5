//! One request, and the ways to read it.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;

use axum::body::{Body, Bytes};
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, HOST, USER_AGENT};
use axum::http::request::Parts;
use axum::http::uri::Authority;
use serde::de::DeserializeOwned;

use super::App;
use super::params::Params;
use crate::access::Caller;
use crate::error::{Error, Result, quoted};
use crate::paging::{MAX_ROWS, Paging};
use crate::tokens::sign_ins::Client;

pub(crate) struct Call {
    pub(crate) app: Arc<App>,
    pub(crate) parts: Parts,
    /// The client's, as far as the proxies can be trusted.
    pub(crate) address: IpAddr,
    pub(crate) params: Params,
    /// Empty unless the route takes one.
    pub(crate) body: Bytes,
}

/// A query string or a form's body.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(pub(crate) &'a [u8]);

impl<'a> Fields<'a> {
    pub(crate) fn all(self, name: &str) -> impl Iterator<Item = Cow<'a, str>> {
        // Decoding is a large part of a check's cost, so only a pair that may have this name is decoded.
        let may_fit = move |pair: &&[u8]| {
            pair.starts_with(name.as_bytes())
                || pair.iter().take_while(|&&byte| byte != b'=').any(|byte| b"%+".contains(byte))
        };
        let pairs = self.0.split(|&byte| byte == b'&').filter(may_fit).flat_map(form_urlencoded::parse);
        pairs.filter(move |(key, _)| key == name).map(|(_, value)| value)
    }

    /// The first.
    pub(crate) fn get(self, name: &str) -> Option<Cow<'a, str>> {
        self.all(name).next()
    }

    /// Where a second value could be read in place of the one that was judged.
    pub(crate) fn only(self, name: &str) -> Result<Option<Cow<'a, str>>> {
        let mut values = self.all(name);
        match (values.next(), values.next()) {
            (first, None) => Ok(first),
            _ => Err(Error::invalid(format!("{name} is given more than once"))),
        }
    }

    pub(crate) fn parsed<T: std::str::FromStr>(self, name: &str, expected: &str) -> Result<Option<T>> {
        let parse = |text: Cow<'_, str>| {
            text.to_lowercase()
                .parse()
                .map_err(|_| Error::invalid(format!("{name} must be {expected}, not {}", quoted(&text))))
        };
        self.only(name)?.map(parse).transpose()
    }
}

impl Call {
    pub(crate) fn new(app: Arc<App>, request: Request) -> (Self, Body) {
        let peer = request.extensions().get().copied();
        Self::from_peer(app, request, peer)
    }

    pub(super) fn from_peer(app: Arc<App>, request: Request, peer: Option<SocketAddr>) -> (Self, Body) {
        let (parts, body) = request.into_parts();
        let address = client_address(&app, &parts, peer);
        (Self { app, parts, address, params: Params::default(), body: Bytes::new() }, body)
    }

    pub(crate) async fn read(&mut self, body: Body) -> Result {
        self.body = super::body::read(&self.parts.headers, body).await?;
        Ok(())
    }

    pub(crate) fn header(&self, name: impl axum::http::header::AsHeaderName) -> Option<&str> {
        self.parts.headers.get(name).and_then(|value| value.to_str().ok())
    }

    pub(crate) fn query(&self) -> Fields<'_> {
        Fields(self.parts.uri.query().unwrap_or_default().as_bytes())
    }

    pub(crate) fn paging(&self) -> Result<Paging> {
        let number = |name: &str| self.query().parsed(name, "a whole number");
        Paging::new(number("page")?.unwrap_or(1), number("per_page")?.unwrap_or(MAX_ROWS))
    }

    pub(crate) fn client(&self, in_browser: bool) -> Client<'_> {
        Client { in_browser, user_agent: self.header(USER_AGENT) }
    }

    /// The origin that people reach this server at. It is safe in a shell's quotes.
    pub(crate) fn base_url(&self) -> String {
        let is_plain =
            |host: &&str| host.parse::<Authority>().is_ok() && !host.contains(['\'', '$', '!', '@', '&', ';', '(']);
        let by_host = || format!("http://{}", self.header(HOST).filter(is_plain).unwrap_or("localhost"));
        self.app.public_url.clone().unwrap_or_else(by_host)
    }

    /// The credentials of the `Authorization` headers with this scheme.
    pub(super) fn authorizations(&self, scheme: &'static str) -> impl Iterator<Item = Cow<'_, str>> {
        self.parts.headers.get_all(AUTHORIZATION).iter().filter_map(move |value| {
            let (given, rest) = value.as_bytes().trim_ascii().split_at_checked(scheme.len())?;
            let is_ours = given.eq_ignore_ascii_case(scheme.as_bytes()) && rest.first()?.is_ascii_whitespace();
            is_ours.then(|| text(rest.trim_ascii()))
        })
    }

    /// The token in the header, or in `query`.
    pub(super) fn token<'a>(&'a self, query: Fields<'a>) -> Result<Option<Cow<'a, str>>> {
        one_token(self.authorizations("Bearer").chain(query.all("token")))
    }

    pub(super) async fn caller(&self) -> Result<Caller> {
        self.app.gate.identify(self.token(self.query())?.as_deref(), self.address).await
    }

    /// The body as JSON text. An empty one is `{}`.
    pub(super) fn json_text(&self) -> Result<&str> {
        let text = str::from_utf8(&self.body).map_err(|_| Error::invalid("The body is not UTF-8"))?;
        Ok(Some(text.trim_start_matches('\u{feff}').trim()).filter(|text| !text.is_empty()).unwrap_or("{}"))
    }

    pub(super) fn json<T: DeserializeOwned>(&self) -> Result<T> {
        let text = self.json_text()?;
        // Serde would fill a struct from an array too, and `[]` would ask for full access.
        if !text.starts_with('{') {
            return Err(Error::invalid("The body must be a JSON object"));
        }
        let mut reader = serde_json::Deserializer::from_str(text);
        let value = serde_path_to_error::deserialize(&mut reader).map_err(invalid_json)?;
        reader.end().map_err(invalid_json).map(|()| value)
    }
}

/// As `from_utf8_lossy`, which is slow on valid text.
fn text(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| String::from_utf8_lossy(bytes), Cow::Borrowed)
}

/// For a field that must be there, and may be null.
pub(super) fn present<'de, T: serde::Deserialize<'de>, D: serde::Deserializer<'de>>(field: D) -> Result<T, D::Error> {
    T::deserialize(field)
}

/// For a field that may be left out, which is `None`, or be null, which is `Some(None)`.
pub(super) fn given<'de, T: serde::Deserialize<'de>, D: serde::Deserializer<'de>>(
    field: D,
) -> Result<Option<T>, D::Error> {
    T::deserialize(field).map(Some)
}

pub(super) fn invalid_json(cause: impl std::fmt::Display) -> Error {
    let cause: String = crate::secret::redact(&cause.to_string()).chars().take(400).collect();
    Error::invalid(format!("The body is not valid: {cause}"))
}

pub(super) fn one_token<'a>(presented: impl Iterator<Item = Cow<'a, str>>) -> Result<Option<Cow<'a, str>>> {
    let mut presented = presented.filter(|token| !token.trim().is_empty());
    let Some(first) = presented.next() else { return Ok(None) };
    if presented.any(|other| other.trim() != first.trim()) {
        return Err(Error::invalid("The request carries two different tokens"));
    }
    Ok(Some(if first.trim().len() == first.len() { first } else { first.trim().to_owned().into() }))
}

/// From the right: each trusted proxy vouches for the entry before it. An entry that cannot be read
/// gives an address that no token's limit names.
fn client_address(app: &App, parts: &Parts, peer: Option<SocketAddr>) -> IpAddr {
    const UNKNOWN: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);
    let is_trusted = |address: &IpAddr| app.trusted_proxies.iter().any(|network| network.contains(address));
    let mut address = peer.map_or(UNKNOWN, |peer| peer.ip().to_canonical());
    if !is_trusted(&address) {
        return address;
    }
    let headers = parts.headers.get_all("x-forwarded-for").iter().rev();
    for entry in headers.flat_map(|value| value.as_bytes().rsplit(|&byte| byte == b',')) {
        let text = str::from_utf8(entry.trim_ascii()).unwrap_or_default();
        let parsed = text.parse::<IpAddr>().or_else(|_| text.parse::<SocketAddr>().map(|socket| socket.ip()));
        address = parsed.map_or(UNKNOWN, |address| address.to_canonical());
        if address == UNKNOWN || !is_trusted(&address) {
            break;
        }
    }
    address
}
