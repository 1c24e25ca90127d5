//! Validation of a client's authorization request.

use std::net::IpAddr;

use super::client::Client;
use super::context::{IssuerContext, Resource, default_scopes};
use super::redirect::{Destination, ReplyTo};
use super::registry;
use crate::error::{Error, Kind, Result, quoted};
use crate::fields::Fields;
use crate::grants::Issuer;
use crate::grants::error::{ErrorCode, OAuthError, OAuthResult};
use crate::grants::parameters::{optional, parse_scopes, required};
use crate::scope::ScopeSet;

/// The maximum size of `state`, which is returned to the client in a URL.
const MAX_STATE_BYTES: usize = 2000;
/// The length of a SHA-256 hash in unpadded base64url.
const CHALLENGE_CHARS: usize = 43;
/// The path at which most MCP servers listen. It is assumed if the client names no resource.
const USUAL_MCP_PATH: &str = "/mcp";
/// The parameter with which the consent page records the service that the user chose.
pub(crate) const SERVICE_PARAM: &str = "scopekey_service";

/// A valid authorization request that is waiting for the user's consent.
pub(crate) struct Authorization {
    pub(crate) client: Client,
    pub(crate) reply_to: ReplyTo,
    pub(crate) params: AuthorizationParams,
}

pub(crate) struct AuthorizationParams {
    pub(crate) resource: Resource,
    /// The path of the resource's URL, at which the client calls the service.
    pub(crate) path: String,
    /// Whether the client named the resource. If not, nothing shows where it will send its token.
    pub(crate) is_named_by_client: bool,
    pub(crate) scopes: ScopeSet,
    pub(super) challenge: String,
}

pub(crate) enum ParsedRequest {
    Valid(Authorization),
    /// The client named no resource, so the user must choose one of these.
    NeedsService(Vec<Resource>),
    Invalid {
        error: OAuthError,
        reply_to: ReplyTo,
        /// Whether to send the error to the client without asking the user. It is true only for loopback, since anyone
        /// can register a site or a scheme, and must not gain an open redirect by doing so (RFC 9700, section 4.11.2).
        auto_redirect: bool,
    },
}

impl Issuer {
    /// Validates a request. On `Err`, the client or its redirect URI is untrusted, so the caller must not redirect.
    pub(crate) async fn parse_request(
        &self,
        context: &IssuerContext,
        address: IpAddr,
        query: Fields<'_>,
        is_signed_in: bool,
    ) -> Result<ParsedRequest> {
        let id = require(query, "client_id")?;
        let client = match Client::is_url(&id) {
            true if !is_signed_in => {
                return Err(Error::new(
                    Kind::NoToken,
                    "A client metadata document is fetched only for a user who is signed in",
                ));
            }
            true => self.fetch_client(&id, address).await,
            false => registry::find(&self.store.db, &id).await,
        };
        let client = client.map_err(|error| error.error)?;
        let (uri, destination) = client.redirect_uri(optional(query, "redirect_uri")?)?;
        // A client whose ID is a URL is checked only after sign-in, so this request may follow the sign-in form's
        // submission. The browser would then block an off-site redirect, because of that form's `form-action` policy.
        let auto_redirect = !Client::is_url(&id) && destination == Destination::Loopback;
        let state = parse_state(query);
        let reply_to =
            ReplyTo { uri, destination, state: state.clone().unwrap_or_default(), issuer: context.issuer.clone() };
        Ok(match state.map_err(OAuthError::from).and_then(|_| self.parse_params(context, query)) {
            Ok(Some(params)) => ParsedRequest::Valid(Authorization { client, reply_to, params }),
            Ok(None) => ParsedRequest::NeedsService(context.resources.clone()),
            Err(error) => ParsedRequest::Invalid { error, reply_to, auto_redirect },
        })
    }

    /// Returns `None` if the user has yet to choose a service.
    fn parse_params(&self, context: &IssuerContext, query: Fields<'_>) -> OAuthResult<Option<AuthorizationParams>> {
        if require(query, "response_type")? != "code" {
            return Err(ErrorCode::UnsupportedResponseType.because("response_type must be code"));
        }
        let challenge = parse_challenge(query)?;
        let requested: Vec<_> = query.get_all("resource").filter(|value| !value.is_empty()).collect();
        let (resource, path) = match context.find_target(&requested)? {
            Some((resource, url)) => (resource, url.path().to_owned()),
            None => match default_resource(context, query)? {
                Some(resource) => (resource, USUAL_MCP_PATH.to_owned()),
                None => return Ok(None),
            },
        };
        let policy = self.store.policy.load();
        let scopes = parse_scopes(optional(query, "scope")?.as_deref(), policy.catalog())?
            .unwrap_or_else(|| default_scopes(policy.catalog(), &resource.domains));
        if let Some(foreign) = scopes.scopes().iter().find(|scope| !resource.domains.contains(&scope.domain)) {
            let message =
                format!("{} is not a scope of the service {}", quoted(&foreign.to_string()), resource.service);
            return Err(ErrorCode::InvalidScope.because(message));
        }
        let is_named_by_client = !requested.is_empty();
        Ok(Some(AuthorizationParams { resource: resource.clone(), path, is_named_by_client, scopes, challenge }))
    }
}

/// Returns the service for a client that names none: the only one, or else the one that the user has chosen.
fn default_resource<'a>(context: &'a IssuerContext, query: Fields<'_>) -> OAuthResult<Option<&'a Resource>> {
    let chosen = optional(query, SERVICE_PARAM)?;
    match &context.resources[..] {
        [] => Err(ErrorCode::InvalidTarget.because("This server has no MCP service")),
        [only] => Ok(Some(only)),
        several => Ok(several.iter().find(|resource| chosen.as_deref() == Some(&resource.service))),
    }
}

fn require(query: Fields<'_>, name: &str) -> Result<String> {
    required(name, &optional(query, name)?).map(str::to_owned)
}

fn parse_state(query: Fields<'_>) -> Result<Option<String>> {
    let state = optional(query, "state")?;
    if state.as_ref().is_some_and(|state| state.len() > MAX_STATE_BYTES) {
        return Err(Error::invalid(format!("state is over the limit of {MAX_STATE_BYTES} bytes")));
    }
    Ok(state)
}

fn parse_challenge(query: Fields<'_>) -> Result<String> {
    let challenge = require(query, "code_challenge")?;
    if optional(query, "code_challenge_method")?.as_deref() != Some("S256") {
        return Err(Error::invalid("code_challenge_method must be S256"));
    }
    let is_base64url = |byte: u8| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_');
    if challenge.len() != CHALLENGE_CHARS || !challenge.bytes().all(is_base64url) {
        return Err(Error::invalid("code_challenge must be a SHA-256 in base64url, with no padding"));
    }
    Ok(challenge)
}
