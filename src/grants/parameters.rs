//! The parameters of an OAuth request, and the generation and hashing of one-time codes.

use sha2::{Digest, Sha256};

use super::error::{ErrorCode, OAuthResult};
use crate::error::{Error, Result};
use crate::fields::Fields;
use crate::scope::{Catalog, ScopeSet};
use crate::secret::random_text;

/// The maximum size of a parameter's value. It must fit a JWT, which is the longest value.
const MAX_VALUE_BYTES: usize = 16 << 10;
/// OpenID Connect scopes that many clients request by default. They have no meaning in Scopekey.
const IGNORED_SCOPES: [&str; 4] = ["offline_access", "openid", "profile", "email"];

#[derive(Clone, Copy)]
pub(crate) struct Parameters<'a> {
    pub(crate) fields: Fields<'a>,
    /// The username from HTTP Basic authentication, where some libraries send the client ID.
    pub(crate) basic_user: Option<&'a str>,
}

impl<'a> Parameters<'a> {
    pub(crate) fn new(fields: Fields<'a>) -> Self {
        Self { fields, basic_user: None }
    }

    /// Returns a parameter's value. As RFC 6749 requires, an empty value counts as absent and a repeat is an error.
    pub(super) fn optional(self, name: &str) -> Result<Option<String>> {
        match self.fields.get_single(name)? {
            Some(value) if value.len() > MAX_VALUE_BYTES => {
                Err(Error::invalid(format!("{name} is over the limit of {MAX_VALUE_BYTES} bytes")))
            }
            value => Ok(value.filter(|value| !value.is_empty()).map(Into::into)),
        }
    }

    /// Returns the `resource` parameter. A repeat is an error despite RFC 8707, because a token is for one service.
    pub(super) fn resource(self) -> OAuthResult<Option<String>> {
        self.optional("resource").map_err(|error| ErrorCode::InvalidTarget.because(error.message))
    }

    pub(super) fn required(self, name: &str) -> Result<String> {
        self.optional(name)?.ok_or_else(|| Error::invalid(format!("The parameter {name} is missing")))
    }

    pub(super) fn client_id(self) -> Result<Option<String>> {
        match (self.optional("client_id")?, self.basic_user.filter(|user| !user.is_empty())) {
            (Some(id), Some(user)) if id != user => Err(Error::invalid("client_id differs from the user of Basic")),
            (id, user) => Ok(id.or(user.map(str::to_owned))),
        }
    }

    pub(super) fn required_client_id(self) -> OAuthResult<String> {
        self.client_id()?.ok_or_else(|| ErrorCode::InvalidClient.because("The parameter client_id is missing"))
    }

    /// Parses the `scope` parameter. Returns `None` if it is absent or contains only ignored scopes.
    pub(super) fn scopes(self, catalog: &Catalog) -> OAuthResult<Option<ScopeSet>> {
        let text = self.optional("scope")?.unwrap_or_default();
        crate::error::reject_if_contains_token("A scope", &text)
            .map_err(|error| ErrorCode::InvalidScope.because(error.message))?;
        let requested = text.split_whitespace().filter(|scope| !IGNORED_SCOPES.contains(scope));
        let scopes = ScopeSet::parse(requested, Some(catalog))
            .map_err(|error| ErrorCode::InvalidScope.because(error.to_string()))?;
        Ok(Some(scopes).filter(|scopes| !scopes.is_empty()))
    }
}

/// Generates an authorization code or a device code with 256 random bits.
pub(super) fn generate_code() -> String {
    random_text(43)
}

/// Returns the SHA-256 hash of a code. Only the hash is stored.
pub(super) fn hash_code(code: &str) -> Vec<u8> {
    Sha256::digest(code).to_vec()
}
