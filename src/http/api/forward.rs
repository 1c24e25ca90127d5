//! Forward-auth: a proxy asks about a request. Each family of proxies has an endpoint of its own, because a client
//! could send the headers of the other families.

use std::borrow::Cow;

use axum::body::Body;
use axum::http::header::UPGRADE;
use axum::http::{HeaderMap, HeaderName};
use axum::response::Response;

use crate::access::{Ask, Permit};
use crate::error::{Error, Result, quoted};
use crate::http::Call;
use crate::http::draft::{Input, route};
use crate::http::endpoint::Endpoint;
use crate::inbound::{name_caller, refusal, set_header, tell_rate};
use crate::policy::{
    Outcome, Policy, Presented, Request, Rulebook, Sight, holds_ours, may_carry_a_token, without_origin,
    without_our_token,
};

/// The routes that end in a service's name, by what they begin with.
pub(crate) const SERVICE_ROUTES: [(&str, &str); 2] = [
    ("/api/auth/forward/", "/api/auth/forward/{service}"),
    ("/api/auth/ingress-nginx/", "/api/auth/ingress-nginx/{service}"),
];
/// Envoy asks with the request's own method, and adds its path and query to a prefix.
pub(crate) const ENVOY_ROUTE: &str = "/api/auth/envoy/{*path}";
pub(crate) const ENVOY_PREFIX: &str = "/api/auth/envoy/";
/// In the endpoint's own query. See [`Replaced`].
const REPLACES: &str = "scopekey_replaces";
/// As its value: the proxy can remove any header, and wants to be told which.
const ANY_HEADER: &str = "*";
const MAX_REPLACED: usize = 16;
/// As many as the shipped Caddyfile can remove.
const MAX_REMOVED: usize = 3;

const FORWARDED_METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");
const ORIGINAL_METHOD: HeaderName = HeaderName::from_static("x-original-method");
const ORIGINAL_URL: HeaderName = HeaderName::from_static("x-original-url");
const AUTH_URI: HeaderName = HeaderName::from_static("x-auth-uri");
const AUTH_REMOVE: HeaderName = HeaderName::from_static("x-auth-remove");
const ENVOY_REMOVE: HeaderName = HeaderName::from_static("x-envoy-auth-headers-to-remove");

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("ANY", "/api/auth/forward", "Whether the token allows a proxy's request")
            .input("X-Forwarded-Method", Input::RequiredHeader)
            .input("X-Forwarded-Uri", Input::RequiredHeader)
            .input(REPLACES, Input::Text)
            .asking(|call| answer(call, Family::Forwarded)),
        route("ANY", SERVICE_ROUTES[0].1, "The same, by a service's rules")
            .input("X-Forwarded-Method", Input::RequiredHeader)
            .input("X-Forwarded-Uri", Input::RequiredHeader)
            .input(REPLACES, Input::Text)
            .asking(|call| answer(call, Family::Forwarded)),
        route("ANY", SERVICE_ROUTES[1].1, "").unlisted().asking(|call| answer(call, Family::IngressNginx)),
        route("ANY", "/api/auth/ingress-nginx", "").unlisted().asking(|call| answer(call, Family::IngressNginx)),
        route("ANY", ENVOY_ROUTE, "").unlisted().asking(|call| answer(call, Family::Envoy)),
    ]
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Family {
    /// nginx, Caddy and Traefik.
    Forwarded,
    IngressNginx,
    Envoy,
}

/// What the proxy asks about.
struct Question<'a> {
    family: Family,
    method: Cow<'a, str>,
    uri: &'a str,
    headers: &'a HeaderMap,
}

impl<'a> Question<'a> {
    fn of(call: &'a Call, family: Family) -> Result<Self> {
        let headers = &call.parts.headers;
        let only = |name: HeaderName, title: &str| {
            let mut values = headers.get_all(name).into_iter().map(|value| str::from_utf8(value.as_bytes()));
            match (values.next(), values.next()) {
                (Some(Ok(value)), None) if !value.is_empty() => Ok(value),
                _ => Err(Error::invalid(format!("The proxy must send exactly one {title}, in UTF-8"))),
            }
        };
        let (method, uri) = match family {
            Family::Forwarded => {
                (only(FORWARDED_METHOD, "X-Forwarded-Method")?, only(FORWARDED_URI, "X-Forwarded-Uri")?)
            }
            Family::IngressNginx => {
                // It passes on any upgrade, and after one to HTTP/2 no further request would be judged.
                if headers.get_all(UPGRADE).iter().any(|to| !to.as_bytes().eq_ignore_ascii_case(b"websocket")) {
                    return Err(Error::invalid("A connection can only be upgraded to a WebSocket"));
                }
                let method = only(ORIGINAL_METHOD, "X-Original-Method")?;
                let url = only(ORIGINAL_URL, "X-Original-URL")?;
                (
                    method,
                    without_origin(url)
                        .ok_or_else(|| Error::invalid("X-Original-URL must be a whole http or https URL"))?,
                )
            }
            Family::Envoy => {
                let own = call.parts.uri.path_and_query().map_or("", |uri| uri.as_str());
                (call.parts.method.as_str(), own.get(ENVOY_PREFIX.len() - 1..).unwrap_or_default())
            }
        };
        let mut method = Cow::Borrowed(method);
        if method.bytes().any(|byte| byte.is_ascii_lowercase()) {
            method.to_mut().make_ascii_uppercase();
        }
        Ok(Self { family, method, uri, headers })
    }

    fn request(&self) -> Request<'_> {
        let sight = if self.family == Family::Envoy { Sight::Joined } else { Sight::Relayed };
        Request::new(&self.method, self.uri, self.headers, sight)
    }
}

async fn answer(call: Call, family: Family) -> Result<Response> {
    let question = Question::of(&call, family)?;
    let policy = call.app.gate.policy();
    let path = call.parts.uri.path();
    let service = SERVICE_ROUTES.iter().find_map(|(start, _)| path.strip_prefix(start));
    let rulebook = policy.rulebook(service.map(|name| policy.service(name)).transpose()?);
    let judged = judge(&call, &question, &policy, rulebook, service).await;
    Ok(judged.unwrap_or_else(|error| refusal(error, rulebook, &question.request())))
}

async fn judge(
    call: &Call,
    question: &Question<'_>,
    policy: &Policy,
    rulebook: Rulebook<'_>,
    service: Option<&str>,
) -> Result<Response> {
    let (presented, outcome) = {
        let request = question.request();
        let is_preflight = rulebook.allows_preflight(&request);
        let presented = Presented { service, ..policy.find_token(&request)? };
        (presented, if is_preflight { Outcome::Public } else { rulebook.rule(&request)?.outcome })
    };
    let mut response = passing_on(call, question, &presented)?;
    let caller = || call.app.gate.identify(&presented, call.address);
    let permit = match outcome {
        Outcome::Public => None,
        Outcome::Denied(reason) => return Err(caller().await?.refuse(&reason).await),
        Outcome::Needs(needs) => Some(caller().await?.decide(Ask::from(needs)).await?),
    };
    name_caller(response.headers_mut(), permit.as_ref())?;
    tell_rate(permit.as_ref().and_then(Permit::rate_left), Ok(response))
}

/// A pass, with what the proxy needs to keep our token from the API.
fn passing_on(call: &Call, question: &Question<'_>, presented: &Presented<'_>) -> Result<Response> {
    let mut response = Response::new(Body::empty());
    let headers = response.headers_mut();
    // Four that name the caller and the URI, the list to remove, and the request's id.
    headers.reserve(6);
    match presented.is_in_query {
        true => set_header(headers, AUTH_URI, &without_our_token(question.uri))?,
        false => set_header(headers, AUTH_URI, question.uri)?,
    }
    // Under Envoy the query is the client's.
    let (replaces, remove) = match question.family {
        Family::Envoy => (Some(ANY_HEADER.into()), ENVOY_REMOVE),
        _ if call.parts.uri.query().is_none() => return Ok(response),
        _ => (call.query().only(REPLACES)?, AUTH_REMOVE),
    };
    match replaces.as_deref() {
        Some(ANY_HEADER) if presented.in_headers.len() > MAX_REMOVED => {
            return Err(Error::invalid(format!("A token can be in at most {MAX_REMOVED} headers of one request")));
        }
        Some(ANY_HEADER) if !presented.in_headers.is_empty() => {
            set_header(
                headers,
                remove,
                &presented.in_headers.iter().map(HeaderName::as_str).collect::<Vec<_>>().join(","),
            )?;
        }
        Some(ANY_HEADER) | None => {}
        Some(list) => Replaced::parse(list)?.hand_back(question.headers, presented, headers)?,
    }
    Ok(response)
}

/// For a proxy that cannot remove a header by a name that it is told. It lists the headers that it replaces with
/// those of our answer, and `uri` if it passes on `X-Auth-Uri`. Colons part them, as some ingress-nginx releases
/// allow no comma in a URL.
struct Replaced {
    headers: Vec<HeaderName>,
    has_uri: bool,
}

impl Replaced {
    fn parse(list: &str) -> Result<Self> {
        let header = |name: &str| {
            let refusal =
                || Error::invalid(format!("{REPLACES}: {} is no header that can carry a token", quoted(name)));
            name.parse().ok().filter(may_carry_a_token).ok_or_else(refusal)
        };
        let names = list.split(':').map(str::trim).filter(|name| !name.is_empty());
        if names.clone().count() > MAX_REPLACED {
            return Err(Error::invalid(format!("{REPLACES} can have at most {MAX_REPLACED} names")));
        }
        let headers = names.clone().filter(|name| *name != "uri").map(header).collect::<Result<_>>()?;
        Ok(Self { headers, has_uri: names.clone().any(|name| name == "uri") })
    }

    /// Puts the API's own credentials into `answer`. A token in any other place would reach the API, so it is refused.
    fn hand_back(&self, request: &HeaderMap, presented: &Presented<'_>, answer: &mut HeaderMap) -> Result {
        let in_header = presented.in_headers.iter().find(|name| !self.headers.contains(name));
        let in_url = (presented.is_in_query && !self.has_uri).then_some("the URL");
        if let Some(place) = in_header.map(HeaderName::as_str).or(in_url) {
            return Err(Error::invalid(format!(
                "The proxy cannot take a token out of {place}, so send it in the Authorization header"
            )));
        }
        for name in &self.headers {
            answer.remove(name);
            for own in request.get_all(name).iter().filter(|value| !holds_ours(value)) {
                answer.append(name, own.clone());
            }
        }
        Ok(())
    }
}
