//! The parameters of an OAuth request, and the generation and hashing of one-time codes.

use std::collections::HashSet;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

use super::error::{ErrorCode, OAuthResult};
use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::fields::Fields;
use crate::scope::{Catalog, ScopeSet};
use crate::secret::random_text;

/// The maximum size of a parameter's value. It must fit a JWT, which is the longest value.
const MAX_VALUE_BYTES: usize = 16 << 10;
/// OpenID Connect scopes that many clients request by default. They have no meaning in Scopekey.
const IGNORED_SCOPES: [&str; 4] = ["offline_access", "openid", "profile", "email"];
/// The parameters that RFC 8693 allows more than once.
const TARGETS: [&str; 2] = ["resource", "audience"];

#[derive(Deserialize, ToSchema)]
pub(crate) struct TokenRequest {
    #[schema(examples(
        "authorization_code",
        "refresh_token",
        "urn:ietf:params:oauth:grant-type:device_code",
        "urn:ietf:params:oauth:grant-type:token-exchange"
    ))]
    pub(super) grant_type: String,
    /// Used by every grant type except token exchange.
    pub(super) client_id: Option<String>,
    pub(super) code: Option<String>,
    pub(super) code_verifier: Option<String>,
    pub(super) redirect_uri: Option<String>,
    pub(super) refresh_token: Option<String>,
    pub(super) device_code: Option<String>,
    pub(super) subject_token: Option<String>,
    #[schema(examples("urn:ietf:params:oauth:token-type:jwt"))]
    pub(super) subject_token_type: Option<String>,
    #[schema(examples("urn:ietf:params:oauth:token-type:access_token"))]
    pub(super) requested_token_type: Option<String>,
    /// A token exchange with this parameter is rejected, because delegation is not supported.
    pub(super) actor_token: Option<String>,
    /// For a token exchange, the service account to act as when several trust the job.
    pub(super) service_account: Option<String>,
    /// For a refresh or a token exchange, narrower scopes than would be granted by default.
    pub(super) scope: Option<String>,
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    pub(super) resource: Vec<String>,
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    pub(super) audience: Vec<String>,
}

impl TokenRequest {
    /// Adds the parameters that may be repeated, which [`parse_form`] leaves out.
    pub(crate) fn with_targets(self, form: Fields<'_>) -> Self {
        let values = |name: &str| form.get_all(name).filter(|value| !value.is_empty()).map(Into::into).collect();
        let [resource, audience] = TARGETS.map(values);
        Self { resource, audience, ..self }
    }
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct RevocationRequest {
    pub(super) token: String,
    pub(super) client_id: Option<String>,
}

#[derive(Deserialize, ToSchema)]
pub(crate) struct DeviceRequest {
    #[schema(required, value_type = String, examples("scopekey-cli"))]
    pub(super) client_id: Option<String>,
    /// The requested scopes, or `sign_in` for a session. If omitted, the token has full access.
    pub(super) scope: Option<String>,
}

/// Parses the form of an OAuth request. As RFC 6749 requires, an empty value counts as absent and a repeat is an error.
/// `basic_user` is the username of HTTP Basic authentication, where some libraries send the client ID.
pub(crate) fn parse_form<T: DeserializeOwned>(form: Fields<'_>, basic_user: Option<&str>) -> Result<T> {
    let mut present = form_urlencoded::Serializer::new(String::new());
    let mut seen = HashSet::new();
    for (name, value) in form.pairs() {
        check_size(&name, &value)?;
        if TARGETS.contains(&&*name) {
            continue;
        }
        if !seen.insert(name.clone()) {
            return Err(Error::invalid(format!("The parameter {} is given more than once", quoted(&name))));
        }
        if !value.is_empty() {
            present.append_pair(&name, &value);
        }
    }
    match (optional(form, "client_id")?, basic_user.filter(|user| !user.is_empty())) {
        (Some(id), Some(user)) if id != user => {
            return Err(Error::invalid("client_id differs from the Basic username"));
        }
        (None, Some(user)) => drop(present.append_pair("client_id", user)),
        _ => {}
    }
    Fields(present.finish().as_bytes()).deserialize()
}

/// Returns one parameter, by the same rules as [`parse_form`].
pub(super) fn optional(fields: Fields<'_>, name: &str) -> Result<Option<String>> {
    let value = fields.get_single(name)?.filter(|value| !value.is_empty());
    value.map(|value| check_size(name, &value).map(|()| value.into())).transpose()
}

fn check_size(name: &str, value: &str) -> Result {
    if value.len() > MAX_VALUE_BYTES {
        let name = quoted(name);
        return Err(Error::invalid(format!("The parameter {name} is over the limit of {MAX_VALUE_BYTES} bytes")));
    }
    Ok(())
}

pub(super) fn required<'a>(name: &str, value: &'a Option<String>) -> Result<&'a str> {
    value.as_deref().ok_or_else(|| Error::invalid(format!("The parameter {name} is missing")))
}

pub(super) fn required_client_id(client_id: &Option<String>) -> OAuthResult<&str> {
    required("client_id", client_id).map_err(|error| ErrorCode::InvalidClient.because(error.message))
}

/// Parses the `scope` parameter. Returns `None` if it is absent or contains only ignored scopes.
pub(super) fn parse_scopes(text: Option<&str>, catalog: &Catalog) -> OAuthResult<Option<ScopeSet>> {
    let text = text.unwrap_or_default();
    reject_if_contains_token("A scope", text).map_err(|error| ErrorCode::InvalidScope.because(error.message))?;
    let requested = text.split_whitespace().filter(|scope| !IGNORED_SCOPES.contains(scope));
    let scopes = ScopeSet::parse(requested, Some(catalog));
    let scopes = scopes.map_err(|error| ErrorCode::InvalidScope.because(error.to_string()))?;
    Ok(Some(scopes).filter(|scopes| !scopes.is_empty()))
}

/// Generates an authorization code or a device code with 256 random bits.
pub(super) fn generate_code() -> String {
    random_text(43)
}

/// Returns the SHA-256 hash of a code. Only the hash is stored.
pub(super) fn hash_code(code: &str) -> Vec<u8> {
    Sha256::digest(code).to_vec()
}
