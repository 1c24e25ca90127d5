//! Forward-auth, in which a proxy asks whether to allow a request. Each kind of proxy has its own endpoint, because a
//! client could forge the headers that another kind of proxy uses.

use std::borrow::Cow;
use std::pin::pin;

use axum::body::Body;
use axum::http::header::UPGRADE;
use axum::http::{HeaderMap, HeaderName};
use axum::response::Response;
use futures_util::TryFutureExt;

use crate::access::{AccessRequest, Permit, RequestLine, note_presented};
use crate::error::{Error, Result, quoted};
use crate::http::reply::Text;
use crate::http::rule::Guard;
use crate::http::spec::{RouteSpec, any};
use crate::http::{Endpoint, RequestContext};
use crate::inbound::{denial_response, set_caller_headers, set_header, with_rate_limit};
use crate::policy::{
    Policy, PolicyMatch, PresentedToken, Request, RequestVisibility, RequiredAccess, Rulebook, Widening,
    can_be_token_header, contains_our_token, without_origin, without_our_token,
};

/// The routes that end in a service's name, as pairs of path prefix and route pattern.
pub(crate) const SERVICE_ROUTES: [(&str, &str); 2] = [
    ("/api/auth/forward/", "/api/auth/forward/{service}"),
    ("/api/auth/ingress-nginx/", "/api/auth/ingress-nginx/{service}"),
];
/// Envoy uses the original request's method, and appends its path and query to this route's prefix.
pub(crate) const ENVOY_ROUTE: &str = "/api/auth/envoy/{*path}";
pub(crate) const ENVOY_PREFIX: &str = "/api/auth/envoy/";
/// The query parameter with which a proxy lists the headers that it overwrites. See [`ReplacedHeaders`].
const REPLACES_PARAM: &str = "scopekey_replaces";
/// The value of [`REPLACES_PARAM`] for a proxy that removes whichever headers the response names.
const ANY_HEADER: &str = "*";
const MAX_REPLACED: usize = 16;
/// The number of headers that the bundled Caddyfile can remove.
const MAX_REMOVED: usize = 3;

const FORWARDED_METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");
const ORIGINAL_METHOD: HeaderName = HeaderName::from_static("x-original-method");
const ORIGINAL_URL: HeaderName = HeaderName::from_static("x-original-url");
const AUTH_URI: HeaderName = HeaderName::from_static("x-auth-uri");
const AUTH_REMOVE: HeaderName = HeaderName::from_static("x-auth-remove");
const ENVOY_REMOVE: HeaderName = HeaderName::from_static("x-envoy-auth-headers-to-remove");

pub(super) fn endpoints() -> Vec<Endpoint> {
    let endpoint = |route: RouteSpec, proxy: ProxyKind| {
        let route = route.param("header", "X-Forwarded-Method", true).param("header", "X-Forwarded-Uri", true);
        let route = route.param("query", REPLACES_PARAM, false).returns::<Text>(200);
        route.raw(Guard::CustomAuth, move |context, _| handle(context, proxy))
    };
    vec![
        endpoint(any("/api/auth/forward", "Check whether the token allows a proxied request"), ProxyKind::Forwarded),
        endpoint(any(SERVICE_ROUTES[0].1, "Check a proxied request against one service's rules"), ProxyKind::Forwarded),
        endpoint(any(SERVICE_ROUTES[1].1, "").unlisted(), ProxyKind::IngressNginx),
        endpoint(any("/api/auth/ingress-nginx", "").unlisted(), ProxyKind::IngressNginx),
        endpoint(any(ENVOY_ROUTE, "").unlisted(), ProxyKind::Envoy),
    ]
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ProxyKind {
    /// nginx, Caddy and Traefik.
    Forwarded,
    IngressNginx,
    Envoy,
}

/// The original request, as the proxy describes it.
struct OriginalRequest<'a> {
    proxy: ProxyKind,
    method: Cow<'a, str>,
    uri: &'a str,
    headers: &'a HeaderMap,
}

impl<'a> OriginalRequest<'a> {
    fn parse(context: &'a RequestContext, proxy: ProxyKind) -> Result<Self> {
        let headers = &context.parts.headers;
        let header = |name: HeaderName, title: &str| {
            let mut values = headers.get_all(name).into_iter().map(|value| str::from_utf8(value.as_bytes()));
            match (values.next(), values.next()) {
                (Some(Ok(value)), None) if !value.is_empty() => Ok(value),
                _ => Err(Error::invalid(format!("The proxy must send exactly one {title}, in UTF-8"))),
            }
        };
        let (method, uri) = match proxy {
            ProxyKind::Forwarded => {
                (header(FORWARDED_METHOD, "X-Forwarded-Method")?, header(FORWARDED_URI, "X-Forwarded-Uri")?)
            }
            ProxyKind::IngressNginx => {
                // ingress-nginx forwards any upgrade, and requests after an HTTP/2 upgrade would go unchecked.
                if headers.get_all(UPGRADE).iter().any(|value| !value.as_bytes().eq_ignore_ascii_case(b"websocket")) {
                    return Err(Error::invalid("A connection can only be upgraded to a WebSocket"));
                }
                let method = header(ORIGINAL_METHOD, "X-Original-Method")?;
                let url = header(ORIGINAL_URL, "X-Original-URL")?;
                let not_absolute = || Error::invalid("X-Original-URL must be a complete http or https URL");
                (method, without_origin(url).ok_or_else(not_absolute)?)
            }
            ProxyKind::Envoy => {
                let own_uri = context.parts.uri.path_and_query().map_or("", |uri| uri.as_str());
                (context.parts.method.as_str(), own_uri.get(ENVOY_PREFIX.len() - 1..).unwrap_or_default())
            }
        };
        let mut method = Cow::Borrowed(method);
        if method.bytes().any(|byte| byte.is_ascii_lowercase()) {
            method.to_mut().make_ascii_uppercase();
        }
        Ok(Self { proxy, method, uri, headers })
    }

    fn policy_request(&self) -> Request<'_> {
        let is_envoy = self.proxy == ProxyKind::Envoy;
        let visibility = if is_envoy { RequestVisibility::RelayedJoined } else { RequestVisibility::Relayed };
        Request::new(&self.method, self.uri, self.headers, visibility)
    }
}

async fn handle(context: RequestContext, proxy: ProxyKind) -> Result<Response> {
    let original = OriginalRequest::parse(&context, proxy)?;
    let policy = context.app.authenticator.policy();
    let path = context.parts.uri.path();
    let service = SERVICE_ROUTES.iter().find_map(|(prefix, _)| path.strip_prefix(prefix));
    let rulebook = policy.rulebook(service.map(|name| policy.service(name)).transpose()?);
    let handling = pin!(authorize(&context, &original, &policy, rulebook, service).unwrap_or_else(|error| {
        let request = original.policy_request();
        policy.find_token(&request).iter().for_each(|presented| note_presented(presented, context.address));
        denial_response(error, rulebook, &request)
    }));
    let line = RequestLine { service, method: &original.method, path: original.uri };
    Ok(context.app.authenticator.logged(line, handling).await)
}

async fn authorize(
    context: &RequestContext,
    original: &OriginalRequest<'_>,
    policy: &Policy,
    rulebook: Rulebook<'_>,
    service: Option<&str>,
) -> Result<Response> {
    let (presented, endpoint, PolicyMatch { access: required, widening, .. }) = {
        let request = original.policy_request();
        let is_preflight = rulebook.allows_preflight(&request);
        let presented = PresentedToken { service, ..policy.find_token(&request)? };
        let matched = if is_preflight { PolicyMatch::public() } else { rulebook.evaluate(&request)? };
        (presented, rulebook.model_endpoint(&request, &matched), matched)
    };
    let mut response = allow_response(context, original, &presented)?;
    let caller = || context.app.authenticator.authenticate(&presented, context.address);
    let permit = match required {
        RequiredAccess::Public => {
            note_presented(&presented, context.address);
            None
        }
        RequiredAccess::Denied(reason) => return Err(caller().await?.reject(&reason).await),
        RequiredAccess::Scopes(scopes) => {
            let result = caller().await?.authorize(AccessRequest::from(scopes)).await;
            let permit = result.map_err(|error| Widening::explain(widening.as_deref(), error))?;
            permit.require_no_budget_for_models(endpoint)?;
            Some(permit)
        }
    };
    set_caller_headers(response.headers_mut(), permit.as_ref())?;
    with_rate_limit(permit.as_ref().and_then(Permit::rate_limit_status), Ok(response))
}

/// Builds the response that allows the request, with the headers that let the proxy strip the Scopekey token from it.
fn allow_response(
    context: &RequestContext,
    original: &OriginalRequest<'_>,
    presented: &PresentedToken<'_>,
) -> Result<Response> {
    let mut response = Response::new(Body::empty());
    let headers = response.headers_mut();
    // Four headers describe the caller and the URI, one lists the headers to remove, and one is the request ID.
    headers.reserve(6);
    match presented.is_in_query {
        true => set_header(headers, AUTH_URI, &without_our_token(original.uri))?,
        false => set_header(headers, AUTH_URI, original.uri)?,
    }
    // With Envoy the query comes from the client, so it must not be read for settings.
    let (replaces, removal_header) = match original.proxy {
        ProxyKind::Envoy => (Some(ANY_HEADER.into()), ENVOY_REMOVE),
        _ if context.parts.uri.query().is_none() => return Ok(response),
        _ => (context.query().get_single(REPLACES_PARAM)?, AUTH_REMOVE),
    };
    match replaces.as_deref() {
        Some(ANY_HEADER) if presented.in_headers.len() > MAX_REMOVED => {
            return Err(Error::invalid(format!("A token can be in at most {MAX_REMOVED} headers of one request")));
        }
        Some(ANY_HEADER) if !presented.in_headers.is_empty() => {
            let names: Vec<_> = presented.in_headers.iter().map(HeaderName::as_str).collect();
            set_header(headers, removal_header, &names.join(","))?;
        }
        Some(ANY_HEADER) | None => {}
        Some(list) => ReplacedHeaders::parse(list)?.copy_upstream_credentials(original.headers, presented, headers)?,
    }
    Ok(response)
}

/// The headers that a proxy overwrites with those of the forward-auth response, for a proxy that cannot be told which
/// headers to remove. The proxy's list also contains `uri` if it forwards to `X-Auth-Uri`. Names are separated by
/// colons, because some ingress-nginx releases do not allow commas in a URL.
struct ReplacedHeaders {
    headers: Vec<HeaderName>,
    has_uri: bool,
}

impl ReplacedHeaders {
    fn parse(list: &str) -> Result<Self> {
        let header = |name: &str| {
            let message = || format!("{REPLACES_PARAM}: {} is not a header that can carry a token", quoted(name));
            name.parse().ok().filter(can_be_token_header).ok_or_else(|| Error::invalid(message()))
        };
        let names = list.split(':').map(str::trim).filter(|name| !name.is_empty());
        if names.clone().count() > MAX_REPLACED {
            return Err(Error::invalid(format!("{REPLACES_PARAM} can have at most {MAX_REPLACED} names")));
        }
        let headers = names.clone().filter(|name| *name != "uri").map(header).collect::<Result<_>>()?;
        Ok(Self { headers, has_uri: names.clone().any(|name| name == "uri") })
    }

    /// Copies the upstream's own credentials into `response`, leaving out Scopekey tokens. Fails if the token is
    /// somewhere that the proxy does not overwrite, because it would then reach the upstream.
    fn copy_upstream_credentials(
        &self,
        request: &HeaderMap,
        presented: &PresentedToken<'_>,
        response: &mut HeaderMap,
    ) -> Result {
        let in_header = presented.in_headers.iter().find(|name| !self.headers.contains(name));
        let in_url = (presented.is_in_query && !self.has_uri).then_some("the URL");
        if let Some(location) = in_header.map(HeaderName::as_str).or(in_url) {
            let message =
                format!("The proxy cannot remove a token from {location}, so send it in the Authorization header");
            return Err(Error::invalid(message));
        }
        for name in &self.headers {
            response.remove(name);
            for credential in request.get_all(name).iter().filter(|value| !contains_our_token(value)) {
                response.append(name, credential.clone());
            }
        }
        Ok(())
    }
}
