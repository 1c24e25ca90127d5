//! The decision, offered to other servers: check and forward-auth.

use std::borrow::Cow;

use axum::body::Body;
use axum::http::{HeaderName, HeaderValue};
use axum::response::Response;
use serde::Serialize;
use utoipa::ToSchema;

use crate::access::{Ask, Want};
use crate::error::{Error, Result};
use crate::http::draft::{Input, route};
use crate::http::endpoint::Endpoint;
use crate::http::{Call, Fields, reply};
use crate::policy::MAIN_WORKSPACE;
use crate::policy::NO_RULE;
use crate::policy::RequestPath;
use crate::scope::Need;

const FORWARDED_METHOD: HeaderName = HeaderName::from_static("x-forwarded-method");
const FORWARDED_URI: HeaderName = HeaderName::from_static("x-forwarded-uri");
const AUTH_HEADERS: [HeaderName; 4] = [
    HeaderName::from_static("x-auth-user"),
    HeaderName::from_static("x-auth-token-prefix"),
    HeaderName::from_static("x-auth-workspace"),
    HeaderName::from_static("x-auth-uri"),
];
/// Never empty: some proxies keep the client's own header where ours is.
const NOBODY: &str = "-";

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/auth/check", "Whether the token allows one concrete scope")
            .input("scope", Input::RequiredText)
            .input("workspace", Input::Text)
            .gives::<Checked>()
            .asking(check),
        route("ANY", "/api/auth/forward", "Whether the token allows a proxy's request")
            .input("X-Forwarded-Method", Input::RequiredHeader)
            .input("X-Forwarded-Uri", Input::RequiredHeader)
            .asking(forward),
    ]
}

#[derive(Serialize, ToSchema)]
struct Checked<'a> {
    username: &'a str,
    token_prefix: &'a str,
    workspace: &'a str,
}

async fn check(call: Call) -> Result<Response> {
    let caller = call.caller().await?;
    let scope =
        call.query().only("scope")?.ok_or_else(|| Error::invalid("Name the scope to check, as ?scope=scripts:read"))?;
    let need = Need::parse(&scope, call.app.gate.policy().catalog())?;
    let workspace = call.query().only("workspace")?.unwrap_or(Cow::Borrowed(MAIN_WORKSPACE));
    let permit = caller.decide(Ask::within(&workspace, Want::Scope(need)))?;
    reply::json(Checked {
        username: &permit.user().username,
        token_prefix: &permit.token().prefix,
        workspace: &workspace,
    })
}

fn forwarded<'a>(call: &'a Call, name: HeaderName, title: &str) -> Result<&'a str> {
    let mut values = call.parts.headers.get_all(name).into_iter().map(|value| str::from_utf8(value.as_bytes()));
    match (values.next(), values.next()) {
        (Some(Ok(value)), None) if !value.is_empty() => Ok(value),
        _ => Err(Error::invalid(format!("The proxy must send exactly one {title}, in UTF-8"))),
    }
}

async fn forward(call: Call) -> Result<Response> {
    let mut method = Cow::Borrowed(forwarded(&call, FORWARDED_METHOD, "X-Forwarded-Method")?);
    if method.bytes().any(|byte| byte.is_ascii_lowercase()) {
        method.to_mut().make_ascii_uppercase();
    }
    let uri = forwarded(&call, FORWARDED_URI, "X-Forwarded-Uri")?;
    let (raw_path, query) = uri.split_once('?').unwrap_or((uri, ""));
    let path = RequestPath::parse(raw_path)?;
    let token = call.token(Fields(query.as_bytes()))?;
    let onward = without_token(uri);

    let ask = {
        let policy = call.app.gate.policy();
        let announced = (method == "OPTIONS" && call.header("origin").is_some())
            .then(|| call.header("access-control-request-method"))
            .flatten();
        if let Some(announced) = announced
            && policy.resolve(announced, &path)?.is_some_and(|resolved| resolved.route.allows_preflight)
        {
            return pass([NOBODY, NOBODY, NOBODY, &onward]);
        }
        match policy.resolve(&method, &path)?.map(|resolved| (resolved.workspace, resolved.need)) {
            Some((_, None)) => return pass([NOBODY, NOBODY, NOBODY, &onward]),
            Some((workspace, Some(need))) => Some(Ask::within(workspace, Want::Scope(need))),
            None => None,
        }
    };
    let caller = call.app.gate.identify(token.as_deref(), call.address).await?;
    let Some(ask) = ask else { return Err(caller.refuse(NO_RULE)) };
    let permit = caller.decide(ask)?;
    pass([&permit.user().username, &permit.token().prefix, permit.workspace()?, &onward])
}

fn pass(values: [&str; 4]) -> Result<Response> {
    let mut response = Response::new(Body::empty());
    response.headers_mut().reserve(AUTH_HEADERS.len() + 2);
    for (name, value) in AUTH_HEADERS.into_iter().zip(values) {
        response.headers_mut().insert(name, HeaderValue::from_bytes(value.as_bytes()).map_err(Error::internal)?);
    }
    Ok(response)
}

/// The URI for the upstream: byte for byte the one that was judged, less every `token` parameter.
fn without_token(uri: &str) -> Cow<'_, str> {
    let is_token = |pair: &str| Fields(pair.as_bytes()).get("token").is_some();
    match uri.split_once('?').filter(|(_, query)| is_token(query)) {
        None => uri.into(),
        Some((path, query)) => match query.split('&').filter(|pair| !is_token(pair)).collect::<Vec<_>>().join("&") {
            rest if rest.is_empty() => path.into(),
            rest => format!("{path}?{rest}").into(),
        },
    }
}
