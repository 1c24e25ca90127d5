//! The OAuth authorization server's metadata and the endpoints that clients call. The consent pages are in `ui`.

use axum::body::Body;
use axum::http::header::{AUTHORIZATION, PRAGMA, WWW_AUTHENTICATE};
use axum::http::{HeaderValue, StatusCode};
use axum::response::Response;
use percent_encoding::percent_decode;
use serde::Serialize;
use serde_json::json;
use utoipa::ToSchema;

use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::grants::oauth::{Client, ClientMetadata};
use crate::grants::{ErrorCode, GRANT_TYPES, OAuthError, OAuthErrorBody, Parameters, TokenAnswer, device};
use crate::http::endpoint::Endpoint;
use crate::http::spec::{ParamKind, RouteSpec, route};
use crate::http::{RequestContext, reply};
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

type OAuthResponse = Result<Response, OAuthError>;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", METADATA, "Get authorization server metadata (RFC 8414)").returns_json(200).public(metadata),
        route("POST", REGISTER, "Register an MCP client (RFC 7591)")
            .body::<ClientMetadata>()
            .returns_created::<RegisteredClient>()
            .returns_error::<OAuthErrorBody>()
            .public_raw_body(|context, body| handle_oauth(context, body, register)),
        route("POST", TOKEN, "Exchange an authorization code, refresh token, device code or CI job's JWT for a token")
            .form::<TokenRequest>()
            .returns::<TokenAnswer>()
            .returns_error::<OAuthErrorBody>()
            .public_raw_body(|context, body| handle_oauth(context, body, token)),
        route("POST", REVOKE, "Revoke a token and end its grant (RFC 7009)")
            .form::<RevocationRequest>()
            .returns_error::<OAuthErrorBody>()
            .public_raw_body(|context, body| handle_oauth(context, body, revoke)),
        route("POST", DEVICE, "Start a command-line login (RFC 8628)")
            .form::<DeviceRequest>()
            .returns::<DeviceCodes>()
            .returns_error::<OAuthErrorBody>()
            .public_raw_body(|context, body| handle_oauth(context, body, begin_device)),
    ]
}

/// Describes the consent page for the OpenAPI document. The page itself is served by `ui`.
pub(super) fn consent_page() -> RouteSpec {
    let required = ["client_id", "response_type", "code_challenge", "code_challenge_method", "resource"];
    let page = route("GET", CONSENT_PAGE, "Show the consent page to which a client redirects the user").returns_page();
    let page = required.into_iter().fold(page, |page, name| page.param(name, ParamKind::RequiredText));
    ["redirect_uri", "scope", "state"].into_iter().fold(page, |page, name| page.param(name, ParamKind::Text))
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "this type only documents the form; each grant type reads its own fields")]
struct TokenRequest {
    #[schema(examples(
        "authorization_code",
        "refresh_token",
        "urn:ietf:params:oauth:grant-type:device_code",
        "urn:ietf:params:oauth:grant-type:token-exchange"
    ))]
    grant_type: String,
    /// Used by every grant type except token exchange.
    client_id: Option<String>,
    code: Option<String>,
    code_verifier: Option<String>,
    redirect_uri: Option<String>,
    refresh_token: Option<String>,
    device_code: Option<String>,
    subject_token: Option<String>,
    #[schema(examples("urn:ietf:params:oauth:token-type:jwt"))]
    subject_token_type: Option<String>,
    /// For a token exchange, the service account to act as when several trust the job.
    service_account: Option<String>,
    /// For a refresh or a token exchange, narrower scopes than would be granted by default.
    scope: Option<String>,
    resource: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "this type only documents the form")]
struct RevocationRequest {
    token: String,
    client_id: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "this type only documents the form")]
struct DeviceRequest {
    #[schema(examples("scopekey-cli"))]
    client_id: String,
    /// The requested scopes, or `sign_in` for a session. If omitted, the token has full access.
    scope: Option<String>,
}

/// Reads the body and runs `handler`. Every error is reported in OAuth's format, including a failure to read the body.
async fn handle_oauth(
    mut context: RequestContext,
    body: Body,
    handler: impl AsyncFnOnce(&RequestContext, Parameters<'_>) -> OAuthResponse,
) -> Result<Response> {
    let body_result = context.read_body(body).await;
    let user = basic_user(&context);
    let result = match body_result {
        Ok(()) => handler(&context, Parameters { fields: Fields(&context.body), basic_user: user.as_deref() }).await,
        Err(error) => Err(error.into()),
    };
    let mut response = result.or_else(|error| error_response(error, user.is_some()))?;
    response.headers_mut().insert(PRAGMA, HeaderValue::from_static("no-cache"));
    Ok(response)
}

/// Returns the user name from a Basic header. It is percent-decoded, because RFC 6749 has clients form-encode it.
fn basic_user(context: &RequestContext) -> Option<String> {
    let credentials = basic_credentials(context.parts.headers.get(AUTHORIZATION)?)?;
    Some(percent_decode(credentials.split(|&byte| byte == b':').next()?).decode_utf8_lossy().into_owned())
}

/// Builds an error response in the format of RFC 6749, section 5.2.
fn error_response(OAuthError { code, error }: OAuthError, used_basic_auth: bool) -> Result<Response> {
    let mut response = reply::json(OAuthErrorBody::new(code, &error.message))?;
    error.apply_to(&mut response);
    if code == ErrorCode::InvalidClient && used_basic_auth {
        *response.status_mut() = StatusCode::UNAUTHORIZED;
        response.headers_mut().insert(WWW_AUTHENTICATE, reply::BASIC_CHALLENGE);
    }
    Ok(response)
}

async fn metadata(context: RequestContext) -> Result<Response> {
    let server = context.issuer_context();
    let url = |path: &str| format!("{}{path}", server.issuer);
    let mut document = json!({
        "issuer": server.issuer,
        "authorization_endpoint": url(CONSENT_PAGE),
        "token_endpoint": url(TOKEN),
        "revocation_endpoint": url(REVOKE),
        "device_authorization_endpoint": url(DEVICE),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": GRANT_TYPES,
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": ["none"],
        "revocation_endpoint_auth_methods_supported": ["none"],
        "authorization_response_iss_parameter_supported": true,
    });
    if !server.resources.is_empty() {
        document["registration_endpoint"] = url(REGISTER).into();
        document["client_id_metadata_document_supported"] = context.app.issuer.fetches_documents().into();
    }
    reply::json(document)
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

async fn register(context: &RequestContext, _: Parameters<'_>) -> OAuthResponse {
    let metadata = context.json().map_err(|error| ErrorCode::InvalidClientMetadata.because(error.message))?;
    let Client { id, name, redirect_uris } =
        context.app.issuer.register(&context.issuer_context(), context.address, metadata).await?;
    let client = RegisteredClient {
        client_id: id,
        client_id_issued_at: Timestamp::now().as_seconds(),
        client_name: name,
        redirect_uris,
        token_endpoint_auth_method: "none",
        grant_types: vec!["authorization_code", "refresh_token"],
        response_types: vec!["code"],
    };
    Ok(reply::raw_json(StatusCode::CREATED, serde_json::to_vec(&client).map_err(Error::internal)?)?)
}

async fn token(context: &RequestContext, form: Parameters<'_>) -> OAuthResponse {
    Ok(reply::json(context.app.issuer.issue_token(&context.issuer_context(), context.address, form).await?)?)
}

async fn revoke(context: &RequestContext, form: Parameters<'_>) -> OAuthResponse {
    context.app.issuer.revoke(context.address, form).await?;
    Ok(reply::text("")?)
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

async fn begin_device(context: &RequestContext, form: Parameters<'_>) -> OAuthResponse {
    let codes = context.app.issuer.start_device_flow(context.address, form).await?;
    let page = context.base_url() + DEVICE_PAGE;
    Ok(reply::json(DeviceCodes {
        device_code: codes.device_code,
        verification_uri_complete: format!("{page}?user_code={}", codes.user_code),
        user_code: codes.user_code,
        verification_uri: page,
        expires_in: device::CODE_LIFETIME.as_secs(),
        interval: codes.interval_seconds,
    })?)
}
