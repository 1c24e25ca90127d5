//! Clients whose id is the URL of a client ID metadata document.

use std::net::IpAddr;
use std::time::Duration;

use axum::http::StatusCode;
use serde::Deserialize;
use url::Url;

use super::client::{Client, ClientMetadata};
use crate::error::quoted;
use crate::grants::Issuer;
use crate::grants::error::{ErrorCode, OAuthResult};
use crate::outbound::{fetch_public, root_cause};

const FETCH_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_DOCUMENT_BYTES: usize = 10 << 10;
const MAX_ID_BYTES: usize = 500;

#[derive(Deserialize)]
struct Document {
    client_id: String,
    token_endpoint_auth_method: Option<String>,
    /// Every method that the client can use. If this is present, the method above is only its preference.
    #[serde(default)]
    token_endpoint_auth_methods_supported: Vec<String>,
    client_secret: Option<serde_json::Value>,
    #[serde(flatten)]
    metadata: ClientMetadata,
}

/// Parses a client ID as a URL. It must be in canonical form, so that two IDs cannot refer to the same document.
fn parse_client_id(id: &str) -> Result<Url, String> {
    let is_canonical = |url: &Url| {
        (url.scheme(), url.as_str(), url.username(), url.password(), url.fragment()) == ("https", id, "", None, None)
            && url.path() != "/"
    };
    let url = Url::parse(id).ok().filter(|url| id.len() <= MAX_ID_BYTES && is_canonical(url));
    url.ok_or_else(|| format!("its id must be a plain https URL with a path, of at most {MAX_ID_BYTES} bytes"))
}

fn parse_document(id: &str, bytes: &[u8]) -> Result<Client, String> {
    let (text, _) = crate::text::decode(bytes, None).ok_or("it is not UTF-8")?;
    // The parser's error is discarded because it would quote the document.
    let document: Document = serde_json::from_str(&text).map_err(|_| "it is not client metadata in JSON")?;
    if document.client_id != id {
        return Err("its client_id is not its own URL".to_owned());
    }
    let can_be_public = document.token_endpoint_auth_method.is_none_or(|method| method == "none")
        || document.token_endpoint_auth_methods_supported.iter().any(|method| method == "none");
    if document.client_secret.is_some() || !can_be_public {
        return Err("its token_endpoint_auth_method must be none, or it must list none in \
                    token_endpoint_auth_methods_supported, with no client_secret"
            .to_owned());
    }
    document.metadata.validate(document.client_id).map_err(|rejection| rejection.error.message)
}

impl Issuer {
    /// Fetches a client's document. There is no cache: a flow fetches it for the consent page and again on submission.
    pub(super) async fn fetch_client(&self, id: &str, address: IpAddr) -> OAuthResult<Client> {
        let unusable = |reason: String| {
            ErrorCode::InvalidClient.because(format!("The client's document {} cannot be used: {reason}", quoted(id)))
        };
        let filter = self
            .document_filter
            .ok_or_else(|| unusable("this server does not fetch client metadata documents".to_owned()))?;
        let url = parse_client_id(id).map_err(unusable)?;
        self.document_fetch_limiter.check(address)?;
        let response = fetch_public(&url, filter, FETCH_TIMEOUT, MAX_DOCUMENT_BYTES).await.map_err(|error| {
            let is_too_long = std::iter::successors(Some(&*error as &dyn std::error::Error), |error| error.source())
                .any(|cause| cause.is::<http_body_util::LengthLimitError>());
            unusable(match is_too_long {
                true => format!("it is over the limit of {MAX_DOCUMENT_BYTES} bytes"),
                false => root_cause(&*error),
            })
        })?;
        match response.status() {
            StatusCode::OK => parse_document(id, response.body()).map_err(unusable),
            status if status.is_redirection() => {
                Err(unusable("it redirects, and redirects are not followed".to_owned()))
            }
            status => Err(unusable(format!("its server responded with {status}"))),
        }
    }
}

#[cfg(test)]
#[test]
fn client_id_must_be_a_canonical_https_url_with_a_path() {
    for id in ["https://client.example.test/a.json", "https://client.example.test:8443/a/b?c=d"] {
        assert!(parse_client_id(id).is_ok(), "{id}");
    }
    for id in [
        "http://client.example.test/a.json",
        "https://client.example.test",
        "https://client.example.test/",
        "https://client.example.test/a/../b.json",
        "https://client.example.test/a.json#b",
        "https://user@client.example.test/a.json",
        "https://0x7f.1/a.json",
        "https://client.example.test\\@other.test/a.json",
    ] {
        assert!(parse_client_id(id).is_err(), "{id}");
    }
}
