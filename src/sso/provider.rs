//! The OpenID Connect client: discovery, the authorization code flow, and token refresh.

use std::sync::Arc;
use std::time::{Duration, Instant};

use openidconnect::core::CoreErrorResponseType::InvalidGrant;
use openidconnect::core::{
    CoreAuthPrompt, CoreAuthenticationFlow, CoreClient, CoreClientAuthMethod, CoreGenderClaim, CoreIdTokenVerifier,
    CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm, CoreProviderMetadata, CoreTokenResponse,
};
use openidconnect::{
    AdditionalClaims, AuthType, AuthorizationCode, ClaimsVerificationError, ClientId, ClientSecret, CsrfToken,
    EndpointMaybeSet, EndpointNotSet, EndpointSet, IdToken, IssuerUrl, Nonce, OAuth2TokenResponse, PkceCodeChallenge,
    PkceCodeVerifier, RedirectUrl, RefreshToken, RequestTokenError, Scope, SubjectIdentifier, TokenResponse,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::attempt::SignInAttempt;
use super::profile::{Claims, Groups, Profile};
use super::transport::{OidcTransport, require_https};
use crate::error::{Error, Kind, Result};
use crate::outbound::root_cause;

/// How long the metadata is cached. It expires so that a key that the provider has withdrawn stops being trusted.
const METADATA_TTL: Duration = Duration::from_secs(10 * 60);
const OFFLINE_ACCESS: &str = "offline_access";

type Client =
    CoreClient<EndpointSet, EndpointNotSet, EndpointNotSet, EndpointNotSet, EndpointMaybeSet, EndpointMaybeSet>;
type AnyIdToken = IdToken<OtherClaims, CoreGenderClaim, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm>;

#[derive(Clone, Debug, Deserialize, Serialize)]
struct OtherClaims {
    #[serde(flatten)]
    all: Claims,
}

impl AdditionalClaims for OtherClaims {}

/// Scopekey's client registration at the identity provider, and the claims and scopes that it requests.
pub(crate) struct ClientRegistration {
    pub(crate) issuer: String,
    pub(crate) client_id: String,
    pub(crate) client_secret: String,
    pub(crate) groups_claim: String,
    /// The scopes to request in addition to the default ones.
    pub(crate) scopes: Vec<String>,
}

pub(crate) struct IdentityProvider {
    registration: ClientRegistration,
    /// The metadata and signing keys. They are fetched lazily, so the server can start while the provider is down.
    metadata: Mutex<Option<(Instant, Arc<CoreProviderMetadata>)>>,
}

/// The claims to fetch from the userinfo endpoint if the ID token lacks them.
#[derive(Clone, Copy)]
pub(super) struct RequiredClaims {
    pub(super) groups: bool,
    pub(super) verified_email: bool,
}

/// The response of the provider's token endpoint.
pub(super) struct ProviderTokens(CoreTokenResponse);

impl ProviderTokens {
    pub(super) fn refresh_token(&self) -> Option<&str> {
        self.0.refresh_token().map(|token| token.secret().as_str())
    }
}

fn provider_error(step: &str, cause: &(dyn std::error::Error + 'static)) -> Error {
    let message = format!("The identity provider cannot be used: {step} failed. The server's log has the cause.");
    Error::new(Kind::BadUpstream, message).with_cause(root_cause(cause))
}

fn invalid_response(cause: impl std::fmt::Display) -> Error {
    Error::forbidden("The identity provider's response is not valid. The server's log has the cause.").with_cause(cause)
}

impl IdentityProvider {
    pub(crate) fn new(registration: ClientRegistration) -> Self {
        Self { registration, metadata: Mutex::default() }
    }

    pub(super) fn issuer(&self) -> &str {
        &self.registration.issuer
    }

    async fn metadata(&self) -> Result<Arc<CoreProviderMetadata>> {
        let cached = self.metadata.lock().clone().filter(|(fetched_at, _)| fetched_at.elapsed() < METADATA_TTL);
        match cached {
            Some((_, metadata)) => Ok(metadata),
            None => self.discover().await,
        }
    }

    async fn discover(&self) -> Result<Arc<CoreProviderMetadata>> {
        let issuer = IssuerUrl::new(self.issuer().to_owned()).map_err(Error::internal)?;
        let result = CoreProviderMetadata::discover_async(issuer, &OidcTransport).await;
        let metadata = Arc::new(result.map_err(|cause| provider_error("its discovery", &cause))?);
        require_https(metadata.authorization_endpoint().url()).map_err(invalid_response)?;
        *self.metadata.lock() = Some((Instant::now(), metadata.clone()));
        Ok(metadata)
    }

    fn client(&self, metadata: &CoreProviderMetadata) -> Client {
        let ClientRegistration { client_id, client_secret, .. } = &self.registration;
        let methods = metadata.token_endpoint_auth_methods_supported();
        let supports_basic = methods.is_none_or(|methods| methods.contains(&CoreClientAuthMethod::ClientSecretBasic));
        let secret = Some(ClientSecret::new(client_secret.clone()));
        CoreClient::from_provider_metadata(metadata.clone(), ClientId::new(client_id.clone()), secret)
            .set_auth_type(if supports_basic { AuthType::BasicAuth } else { AuthType::RequestBody })
    }

    /// Returns the URL of the provider's sign-in page for this attempt.
    pub(super) async fn authorization_url(
        &self,
        attempt: &SignInAttempt,
        redirect: &str,
        wants_refresh_token: bool,
    ) -> Result<String> {
        let metadata = self.metadata().await?;
        let client = self.client(&metadata).set_redirect_uri(redirect_url(redirect)?);
        // Providers reject unknown scopes, so the default scopes are checked against `scopes_supported`.
        let offers = |name: &str| metadata.scopes_supported().map(|scopes| scopes.iter().any(|scope| **scope == name));
        let has_offline_scope = wants_refresh_token && offers(OFFLINE_ACCESS) != Some(false);
        let standard = [("email", offers("email") != Some(false)), ("profile", offers("profile") != Some(false))];
        let optional = [("groups", offers("groups") == Some(true)), (OFFLINE_ACCESS, has_offline_scope)];
        let scopes =
            standard.into_iter().chain(optional).filter(|(_, wanted)| *wanted).map(|(name, _)| name.to_owned());
        let state = CsrfToken::new(attempt.state());
        let nonce = Nonce::new(attempt.nonce());
        let mut request = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, || nonce)
            .add_scopes(scopes.chain(self.registration.scopes.clone()).map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&pkce_verifier(attempt)));
        // OIDC requires this prompt for a refresh token. Entra does not, and with it blocks users who may not consent.
        if wants_refresh_token && !self.issuer().starts_with("https://login.microsoftonline.") {
            request = request.add_prompt(CoreAuthPrompt::Consent);
        }
        // Google uses this parameter instead of the `offline_access` scope.
        if wants_refresh_token && !has_offline_scope {
            request = request.add_extra_param("access_type", "offline");
        }
        Ok(request.url().0.into())
    }

    pub(super) async fn exchange_code(
        &self,
        attempt: &SignInAttempt,
        redirect: &str,
        code: &str,
    ) -> Result<ProviderTokens> {
        let client = self.client(&*self.metadata().await?).set_redirect_uri(redirect_url(redirect)?);
        let request = client.exchange_code(AuthorizationCode::new(code.to_owned())).map_err(invalid_response)?;
        match request.set_pkce_verifier(pkce_verifier(attempt)).request_async(&OidcTransport).await {
            Ok(tokens) => Ok(ProviderTokens(tokens)),
            Err(RequestTokenError::ServerResponse(response)) if *response.error() == InvalidGrant => {
                Err(Error::invalid("This sign-in attempt has expired or was already used. Sign in again."))
            }
            Err(cause) => Err(provider_error("redeeming the code", &cause)),
        }
    }

    /// Redeems a refresh token. Returns `None` only for `invalid_grant`; any other failure is an error.
    pub(super) async fn refresh(&self, refresh_token: String) -> Result<Option<ProviderTokens>> {
        let client = self.client(&*self.metadata().await?);
        let token = RefreshToken::new(refresh_token);
        match client.exchange_refresh_token(&token).map_err(invalid_response)?.request_async(&OidcTransport).await {
            Ok(tokens) => Ok(Some(ProviderTokens(tokens))),
            Err(RequestTokenError::ServerResponse(response)) if *response.error() == InvalidGrant => Ok(None),
            Err(cause) => Err(provider_error("a refresh", &cause)),
        }
    }

    /// Verifies the ID token, if there is one, and returns its subject and profile. `nonce` is `None` after a refresh.
    pub(super) async fn verify_id_token(
        &self,
        tokens: &ProviderTokens,
        nonce: Option<&str>,
    ) -> Result<Option<(String, Profile)>> {
        let Some(token) = tokens.0.id_token() else { return Ok(None) };
        let token: AnyIdToken = token.to_string().parse().map_err(invalid_response)?;
        let verified = match self.verify_claims(&token, nonce, &*self.metadata().await?) {
            // The keys may have been rotated. The token came from the provider, so an attacker cannot force this fetch.
            Err(ClaimsVerificationError::SignatureVerification(_)) => {
                self.verify_claims(&token, nonce, &*self.discover().await?)
            }
            verified => verified,
        };
        verified.map(Some).map_err(|cause| invalid_response(root_cause(&cause)))
    }

    fn verify_claims(
        &self,
        token: &AnyIdToken,
        nonce: Option<&str>,
        metadata: &CoreProviderMetadata,
    ) -> Result<(String, Profile), ClaimsVerificationError> {
        let client_id = ClientId::new(self.registration.client_id.clone());
        // Scopekey has a client secret, but uses the public client's verifier, which rejects shared-secret signatures.
        let verifier =
            CoreIdTokenVerifier::new_public_client(client_id, metadata.issuer().clone(), metadata.jwks().clone())
                .set_allowed_algs(metadata.id_token_signing_alg_values_supported().iter().cloned());
        let check_nonce = |actual: Option<&Nonce>| {
            let is_expected = nonce.is_none_or(|nonce| actual.is_some_and(|actual| actual.secret() == nonce));
            if is_expected { Ok(()) } else { Err("it belongs to another sign-in attempt".to_owned()) }
        };
        let claims = token.claims(&verifier, check_nonce)?;
        if claims.authorized_party().is_some_and(|party| **party != self.registration.client_id) {
            return Err(ClaimsVerificationError::InvalidAudience("it was issued to another client".to_owned()));
        }
        Ok((claims.subject().to_string(), self.profile(claims)))
    }

    /// Fills in missing claims from the userinfo endpoint. `from_token` is `None` if there was no ID token.
    pub(super) async fn complete_profile(
        &self,
        tokens: &ProviderTokens,
        subject: &str,
        from_token: Option<Profile>,
        required: RequiredClaims,
    ) -> Result<Profile> {
        let has_token = from_token.is_some();
        let mut profile = from_token.unwrap_or_default();
        let lacks_email = profile.email.is_none() || (required.verified_email && !profile.is_email_verified);
        if lacks_email || (required.groups && profile.groups == Groups::Unknown) {
            let client = self.client(&*self.metadata().await?);
            let subject = Some(SubjectIdentifier::new(subject.to_owned()));
            if let Ok(request) = client.user_info(tokens.0.access_token().clone(), subject) {
                let claims = request.request_async::<OtherClaims, _, CoreGenderClaim>(&OidcTransport).await;
                profile = profile.or(self.profile(&claims.map_err(|cause| provider_error("its userinfo", &cause))?));
            }
        }
        // Entra and Keycloak omit the claim for a user who is in no group.
        if has_token && required.groups && profile.groups == Groups::Unknown {
            profile.groups = Groups::Known(Vec::new());
        }
        Ok(profile)
    }

    fn profile(&self, claims: &impl Serialize) -> Profile {
        let mut claims: Claims = serde_json::to_value(claims).and_then(serde_json::from_value).unwrap_or_default();
        // The userinfo response has no `iss` claim.
        claims.insert("iss".to_owned(), self.issuer().into());
        Profile::from_claims(&claims, &self.registration.groups_claim)
    }
}

fn redirect_url(url: &str) -> Result<RedirectUrl> {
    RedirectUrl::new(url.to_owned()).map_err(|_| Error::invalid("The request's Host header is not a valid host name"))
}

fn pkce_verifier(attempt: &SignInAttempt) -> PkceCodeVerifier {
    PkceCodeVerifier::new(attempt.verifier.clone())
}
