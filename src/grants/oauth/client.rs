//! OAuth clients and their metadata (RFC 7591). The metadata is unverified, and no client has a secret.

use serde::Deserialize;
use utoipa::ToSchema;

use super::redirect::{Destination, matches};
use crate::error::{Error, Result, quoted};
use crate::grants::error::{ErrorCode, OAuthResult};
use crate::secret::contains_token;

const MAX_NAME_CHARS: usize = 100;
const MAX_REDIRECT_URIS: usize = 10;

/// The metadata that a client registers. Other fields are ignored.
#[derive(Deserialize, ToSchema)]
pub(crate) struct ClientMetadata {
    #[schema(max_length = 100)]
    client_name: Option<String>,
    #[schema(min_items = 1, max_items = 10)]
    #[serde(default)]
    redirect_uris: Vec<String>,
    grant_types: Option<Vec<String>>,
    response_types: Option<Vec<String>>,
}

pub(crate) struct Client {
    pub(crate) id: String,
    pub(crate) name: String,
    pub(crate) redirect_uris: Vec<String>,
}

/// Returns whether a character is invisible. A bidirectional control in a name could reorder the text around it.
fn is_invisible(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2060}'..='\u{206f}' | '\u{feff}')
}

impl ClientMetadata {
    pub(super) fn validate(self, id: String) -> OAuthResult<Client> {
        let name = self.client_name.as_deref().map(str::trim);
        let name = name.filter(|name| !name.is_empty()).unwrap_or("Unnamed client");
        if name.chars().count() > MAX_NAME_CHARS || name.contains(is_invisible) || contains_token(name) {
            return Err(ErrorCode::InvalidClientMetadata.because(format!(
                "client_name can be {MAX_NAME_CHARS} characters, with no control character and no token"
            )));
        }
        let lacks = |list: &Option<Vec<String>>, needed: &str| {
            list.as_ref().is_some_and(|list| !list.iter().any(|item| item == needed))
        };
        if lacks(&self.grant_types, "authorization_code") || lacks(&self.response_types, "code") {
            let message = "A client needs the grant type authorization_code, with the response type code";
            return Err(ErrorCode::InvalidClientMetadata.because(message));
        }
        if !(1..=MAX_REDIRECT_URIS).contains(&self.redirect_uris.len()) {
            let message = format!("redirect_uris must have 1 to {MAX_REDIRECT_URIS} URIs");
            return Err(ErrorCode::InvalidRedirectUri.because(message));
        }
        for uri in &self.redirect_uris {
            Destination::parse(uri).map_err(|reason| ErrorCode::InvalidRedirectUri.because(reason))?;
        }
        Ok(Client { id, name: name.to_owned(), redirect_uris: self.redirect_uris })
    }
}

impl Client {
    /// Returns whether a client ID is the URL of a metadata document.
    pub(super) fn is_url(id: &str) -> bool {
        id.contains("://")
    }

    /// Returns the host that serves the client's metadata document. Unlike the client's name, the host is verified.
    pub(crate) fn publisher(&self) -> Option<String> {
        url::Url::parse(&self.id).ok()?.host_str().map(str::to_owned)
    }

    /// Checks the requested redirect URI against the registered ones. A client with only one may omit it.
    pub(super) fn redirect_uri(&self, requested: Option<String>) -> Result<(String, Destination)> {
        let uri = match (requested, &self.redirect_uris[..]) {
            (Some(requested), uris) if uris.iter().any(|registered| matches(registered, &requested)) => requested,
            (Some(uri), _) => {
                return Err(Error::invalid(format!(
                    "The redirect URI {} is not registered for this client",
                    quoted(&uri)
                )));
            }
            (None, [only]) => only.clone(),
            (None, _) => return Err(Error::invalid("The parameter redirect_uri is missing")),
        };
        Destination::parse(&uri).map(|destination| (uri, destination)).map_err(Error::invalid)
    }
}
