//! The OAuth authorization server's metadata and the endpoints that clients call. The consent pages are in `ui`.

use std::sync::Arc;

use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, PRAGMA, WWW_AUTHENTICATE};
use axum::response::{IntoResponse, Response};
use percent_encoding::percent_decode;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use utoipa::ToSchema;

use crate::clock::Timestamp;
use crate::error::Result;
use crate::fields::Fields;
use crate::grants::oauth::ClientMetadata;
use crate::grants::{
    ADVERTISED_GRANT_TYPES, DeviceRequest, ErrorCode, OAuthError, OAuthErrorBody, OAuthResult, RevocationRequest,
    TokenAnswer, TokenRequest, device, parse_form,
};
use crate::http::extract::{Form, Json};
use crate::http::reply::{Created, RawJson, Text, text};
use crate::http::rule::Guard;
use crate::http::spec::{BodySpec, DocumentInput, DocumentOutput, RouteSpec, TEXT_BODY, get, post};
use crate::http::{Endpoint, RequestContext};
use crate::inbound::BASIC_CHALLENGE;
use crate::policy::basic_credentials;

pub(crate) const CONSENT_PAGE: &str = "/oauth/authorize";
pub(crate) const DEVICE_PAGE: &str = "/device";
const METADATA: &str = "/.well-known/oauth-authorization-server";
const TOKEN: &str = "/api/oauth/token";
const REGISTER: &str = "/api/oauth/register";
const REVOKE: &str = "/api/oauth/revoke";
const DEVICE: &str = "/api/oauth/device_authorization";
/// The routes that any origin may call, because some MCP clients run in a browser. These routes ignore cookies.
pub(in crate::http) const ANY_ORIGIN_ROUTES: [&str; 4] = [METADATA, TOKEN, REGISTER, REVOKE];

pub(super) fn endpoints() -> Vec<Endpoint> {
    let token_summary = "Exchange an authorization code, refresh token, device code or CI job's JWT for a token";
    vec![
        get(METADATA, "Get authorization server metadata (RFC 8414)").public(metadata),
        oauth_endpoint(post(REGISTER, "Register an MCP client (RFC 7591)"), register),
        oauth_endpoint(post(TOKEN, token_summary), token),
        oauth_endpoint(post(REVOKE, "Revoke a token and end its grant (RFC 7009)"), revoke),
        oauth_endpoint(post(DEVICE, "Start a command-line login (RFC 8628)"), begin_device),
    ]
}

/// Describes the consent page for the OpenAPI document. The page itself is served by `ui`.
pub(super) fn consent_page() -> RouteSpec {
    let html = BodySpec("text/html", TEXT_BODY.1);
    let page = get(CONSENT_PAGE, "Show the consent page to which a client redirects the user");
    let page = RouteSpec { responses: vec![(200, html), (303, html)], error_body: Some(html), ..page };
    let required = ["client_id", "response_type", "code_challenge", "code_challenge_method"];
    let page = required.into_iter().fold(page, |page, name| page.param("query", name, true));
    ["redirect_uri", "resource", "scope", "state"].into_iter().fold(page, |page, name| page.param("query", name, false))
}

trait OAuthBody: DocumentInput + Send + Sized + 'static {
    fn parse(context: &RequestContext) -> OAuthResult<Self>;
}

impl<T: DeserializeOwned + ToSchema + Send + 'static> OAuthBody for Form<T> {
    fn parse(context: &RequestContext) -> OAuthResult<Self> {
        Ok(Self(parse_form(Fields(&context.body), basic_user(context).as_deref())?))
    }
}

impl OAuthBody for Json<ClientMetadata> {
    fn parse(context: &RequestContext) -> OAuthResult<Self> {
        Self::parse(&context.body).map_err(|error| ErrorCode::InvalidClientMetadata.because(error.message))
    }
}

/// Attaches a public handler whose errors are all reported in OAuth's format, including a failure to read the body.
fn oauth_endpoint<B, F, R>(route: RouteSpec, handler: fn(Arc<RequestContext>, B) -> F) -> Endpoint
where
    B: OAuthBody,
    F: Future<Output = OAuthResult<R>> + Send + 'static,
    R: IntoResponse + DocumentOutput + 'static,
{
    let route = RouteSpec { error_body: Json::<OAuthErrorBody>::BODY, ..route.accepts::<B>().returns::<R>(R::STATUS) };
    route.raw(Guard::Public, move |mut context, body| async move {
        let used_basic_auth = basic_user(&context).is_some();
        let result = async {
            context.read_body(body).await?;
            let body = B::parse(&context)?;
            handler(Arc::new(context), body).await
        };
        let response = result.await.map_err(|error| error_response(error, used_basic_auth));
        Ok(([(PRAGMA, "no-cache")], response).into_response())
    })
}

/// Returns the user name from a Basic header. It is percent-decoded, because RFC 6749 has clients form-encode it.
fn basic_user(context: &RequestContext) -> Option<String> {
    let credentials = basic_credentials(context.parts.headers.get(AUTHORIZATION)?)?;
    Some(percent_decode(credentials.split(|&byte| byte == b':').next()?).decode_utf8_lossy().into_owned())
}

/// Builds an error response in the format of RFC 6749, section 5.2.
fn error_response(OAuthError { code, error }: OAuthError, used_basic_auth: bool) -> Response {
    let mut response = Json(OAuthErrorBody::new(code, &error.message)).into_response();
    error.apply_to(&mut response);
    if code == ErrorCode::InvalidClient && used_basic_auth {
        *response.status_mut() = StatusCode::UNAUTHORIZED;
        response.headers_mut().insert(WWW_AUTHENTICATE, BASIC_CHALLENGE);
    }
    response
}

async fn metadata(context: Arc<RequestContext>) -> Result<RawJson> {
    let server = context.issuer_context();
    let url = |path: &str| format!("{}{path}", server.issuer);
    let mut document = json!({
        "issuer": server.issuer,
        "authorization_endpoint": url(CONSENT_PAGE),
        "token_endpoint": url(TOKEN),
        "revocation_endpoint": url(REVOKE),

        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ADVERTISED_GRANT_TYPES,
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": ["none"],
        "revocation_endpoint_auth_methods_supported": ["none"],
        "authorization_response_iss_parameter_supported": true,
    });
    if !server.resources.is_empty() {
        document["registration_endpoint"] = url(REGISTER).into();
        document["client_id_metadata_document_supported"] = context.app.issuer.fetches_documents().into();
    }
    Ok(RawJson(document.to_string().into()))
}

#[derive(Serialize, ToSchema)]
struct RegisteredClient {
    client_id: String,
    client_id_issued_at: i64,
    client_name: String,
    redirect_uris: Vec<String>,
    /// Always `none`, regardless of what the client requested.
    token_endpoint_auth_method: &'static str,
    grant_types: Vec<&'static str>,
    response_types: Vec<&'static str>,
}

async fn register(
    context: Arc<RequestContext>,
    Json(metadata): Json<ClientMetadata>,
) -> OAuthResult<Created<Json<RegisteredClient>>> {
    let client = context.app.issuer.register(&context.issuer_context(), context.address, metadata).await?;
    Ok(Created(Json(RegisteredClient {
        client_id: client.id,
        client_id_issued_at: Timestamp::now().as_seconds(),
        client_name: client.name,
        redirect_uris: client.redirect_uris,
        token_endpoint_auth_method: "none",
        grant_types: vec!["authorization_code", "refresh_token"],
        response_types: vec!["code"],
    })))
}

async fn token(context: Arc<RequestContext>, Form(form): Form<TokenRequest>) -> OAuthResult<Json<TokenAnswer>> {
    let form = form.with_targets(Fields(&context.body));
    context.app.issuer.issue_token(&context.issuer_context(), context.address, &form).await.map(Json)
}

async fn revoke(context: Arc<RequestContext>, Form(form): Form<RevocationRequest>) -> OAuthResult<Text> {
    context.app.issuer.revoke(context.address, &form).await?;
    Ok(text(""))
}

#[derive(Serialize, ToSchema)]
struct DeviceCodes {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    /// The lifetime of the codes. This and `interval` are in seconds.
    expires_in: u64,
    interval: i64,
}

async fn begin_device(context: Arc<RequestContext>, Form(form): Form<DeviceRequest>) -> OAuthResult<Json<DeviceCodes>> {
    let codes = context.app.issuer.start_device_flow(context.address, &form).await?;
    let page = context.base_url() + DEVICE_PAGE;
    Ok(Json(DeviceCodes {
        device_code: codes.device_code,
        verification_uri_complete: format!("{page}?user_code={}", codes.user_code),
        user_code: codes.user_code,
        verification_uri: page,
        expires_in: device::CODE_LIFETIME.as_secs(),
        interval: codes.interval_seconds,
    }))
}
