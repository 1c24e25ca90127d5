//! The authorization server: its metadata, and the endpoints that programs call. People's part is on the pages.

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
use crate::grants::{Code, GRANT_TYPES, Parameters, Refusal, RefusalBody, TokenAnswer, device};
use crate::http::draft::{Draft, Input, route};
use crate::http::endpoint::Endpoint;
use crate::http::{Call, reply};
use crate::policy::basic_credentials;

pub(crate) const CONSENT_PAGE: &str = "/oauth/authorize";
pub(crate) const DEVICE_PAGE: &str = "/device";
const METADATA: &str = "/.well-known/oauth-authorization-server";
const TOKEN: &str = "/api/oauth/token";
const REGISTER: &str = "/api/oauth/register";
const REVOKE: &str = "/api/oauth/revoke";
const DEVICE: &str = "/api/oauth/device_authorization";
/// Some MCP clients are pages. No cookie counts on these routes, so any origin may call them.
pub(in crate::http) const OPEN_TO_PAGES: [&str; 4] = [METADATA, TOKEN, REGISTER, REVOKE];

type Answer = Result<Response, Refusal>;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", METADATA, "RFC 8414: this authorization server's metadata").gives_any(200).open(metadata),
        route("POST", REGISTER, "RFC 7591: register an MCP client")
            .body::<ClientMetadata>()
            .creates::<RegisteredClient>()
            .refuses::<RefusalBody>()
            .open_unread(|call, body| as_oauth(call, body, register)),
        route("POST", TOKEN, "A token for a code, a refresh token, a device's code or a CI job's JWT")
            .form::<TokenRequest>()
            .gives::<TokenAnswer>()
            .refuses::<RefusalBody>()
            .open_unread(|call, body| as_oauth(call, body, token)),
        route("POST", REVOKE, "RFC 7009: give a token back, which ends its grant")
            .form::<RevocationRequest>()
            .refuses::<RefusalBody>()
            .open_unread(|call, body| as_oauth(call, body, revoke)),
        route("POST", DEVICE, "RFC 8628: begin a login of the command line")
            .form::<DeviceRequest>()
            .gives::<DeviceCodes>()
            .refuses::<RefusalBody>()
            .open_unread(|call, body| as_oauth(call, body, begin_device)),
    ]
}

/// For the OpenAPI document alone: it is served as a page.
pub(super) fn consent_page() -> Draft {
    let required = ["client_id", "response_type", "code_challenge", "code_challenge_method", "resource"];
    let page = route("GET", CONSENT_PAGE, "The consent page, to which a client sends the browser").gives_page();
    let page = required.into_iter().fold(page, |page, name| page.input(name, Input::RequiredText));
    ["redirect_uri", "scope", "state"].into_iter().fold(page, |page, name| page.input(name, Input::Text))
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the form, whose fields each grant type reads itself")]
struct TokenRequest {
    #[schema(examples(
        "authorization_code",
        "refresh_token",
        "urn:ietf:params:oauth:grant-type:device_code",
        "urn:ietf:params:oauth:grant-type:token-exchange"
    ))]
    grant_type: String,
    /// For all but an exchange.
    client_id: Option<String>,
    code: Option<String>,
    code_verifier: Option<String>,
    redirect_uri: Option<String>,
    refresh_token: Option<String>,
    device_code: Option<String>,
    subject_token: Option<String>,
    #[schema(examples("urn:ietf:params:oauth:token-type:jwt"))]
    subject_token_type: Option<String>,
    /// For an exchange, where several accounts trust the job.
    service_account: Option<String>,
    /// For a refresh or an exchange: less than would be given otherwise.
    scope: Option<String>,
    resource: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the form")]
struct RevocationRequest {
    token: String,
    client_id: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes the form")]
struct DeviceRequest {
    #[schema(examples("scopekey-cli"))]
    client_id: String,
    /// Scopes, or `sign_in`. Without it, the token has full access.
    scope: Option<String>,
}

/// Even a body that cannot be read is refused in OAuth's own way.
async fn as_oauth(
    mut call: Call,
    body: Body,
    handler: impl AsyncFnOnce(&Call, Parameters<'_>) -> Answer,
) -> Result<Response> {
    let read = call.read(body).await;
    let user = basic_user(&call);
    let answer = match read {
        Ok(()) => handler(&call, Parameters { fields: Fields(&call.body), basic_user: user.as_deref() }).await,
        Err(error) => Err(error.into()),
    };
    let mut response = answer.or_else(|refusal| refuse(refusal, user.is_some()))?;
    response.headers_mut().insert(PRAGMA, HeaderValue::from_static("no-cache"));
    Ok(response)
}

/// RFC 6749 has clients form-encode it first.
fn basic_user(call: &Call) -> Option<String> {
    let credentials = basic_credentials(call.parts.headers.get(AUTHORIZATION)?)?;
    Some(percent_decode(credentials.split(|&byte| byte == b':').next()?).decode_utf8_lossy().into_owned())
}

/// RFC 6749, section 5.2.
fn refuse(Refusal { code, error }: Refusal, came_by_basic: bool) -> Result<Response> {
    let mut response = reply::json(RefusalBody::new(code, &error.message))?;
    error.mark(&mut response);
    if code == Code::InvalidClient && came_by_basic {
        *response.status_mut() = StatusCode::UNAUTHORIZED;
        response.headers_mut().insert(WWW_AUTHENTICATE, reply::BASIC_CHALLENGE);
    }
    Ok(response)
}

async fn metadata(call: Call) -> Result<Response> {
    let venue = call.venue();
    let at = |path: &str| format!("{}{path}", venue.issuer);
    let mut document = json!({
        "issuer": venue.issuer,
        "authorization_endpoint": at(CONSENT_PAGE),
        "token_endpoint": at(TOKEN),
        "revocation_endpoint": at(REVOKE),
        "device_authorization_endpoint": at(DEVICE),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": GRANT_TYPES,
        "code_challenge_methods_supported": ["S256"],
        "token_endpoint_auth_methods_supported": ["none"],
        "revocation_endpoint_auth_methods_supported": ["none"],
        "authorization_response_iss_parameter_supported": true,
    });
    if !venue.resources.is_empty() {
        document["registration_endpoint"] = at(REGISTER).into();
        document["client_id_metadata_document_supported"] = call.app.issuer.takes_documents().into();
    }
    reply::json(document)
}

#[derive(Serialize, ToSchema)]
struct RegisteredClient {
    client_id: String,
    client_id_issued_at: i64,
    client_name: String,
    redirect_uris: Vec<String>,
    /// Always `none`, whatever was asked for.
    token_endpoint_auth_method: &'static str,
    grant_types: Vec<&'static str>,
    response_types: Vec<&'static str>,
}

async fn register(call: &Call, _: Parameters<'_>) -> Answer {
    let metadata = call.json().map_err(|error| Code::InvalidClientMetadata.because(error.message))?;
    let Client { id, name, redirect_uris } = call.app.issuer.register(&call.venue(), call.address, metadata).await?;
    let client = RegisteredClient {
        client_id: id,
        client_id_issued_at: Timestamp::now().as_seconds(),
        client_name: name,
        redirect_uris,
        token_endpoint_auth_method: "none",
        grant_types: vec!["authorization_code", "refresh_token"],
        response_types: vec!["code"],
    };
    Ok(reply::json_text(StatusCode::CREATED, serde_json::to_vec(&client).map_err(Error::internal)?)?)
}

async fn token(call: &Call, form: Parameters<'_>) -> Answer {
    Ok(reply::json(call.app.issuer.token(&call.venue(), call.address, form).await?)?)
}

async fn revoke(call: &Call, form: Parameters<'_>) -> Answer {
    call.app.issuer.revoke(call.address, form).await?;
    Ok(reply::text("")?)
}

#[derive(Serialize, ToSchema)]
struct DeviceCodes {
    device_code: String,
    user_code: String,
    verification_uri: String,
    verification_uri_complete: String,
    /// In seconds, like the next.
    expires_in: u64,
    interval: i64,
}

async fn begin_device(call: &Call, form: Parameters<'_>) -> Answer {
    let codes = call.app.issuer.begin_device(call.address, form).await?;
    let page = call.base_url() + DEVICE_PAGE;
    Ok(reply::json(DeviceCodes {
        device_code: codes.device_code,
        verification_uri_complete: format!("{page}?user_code={}", codes.user_code),
        user_code: codes.user_code,
        verification_uri: page,
        expires_in: device::CODE_LIFETIME.as_secs(),
        interval: codes.interval_seconds,
    })?)
}
