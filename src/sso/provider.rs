//! The OpenID Connect client: discovery, the authorization code flow, and token refresh.

use std::sync::Arc;
use std::time::{Duration, Instant};

use openidconnect::core::{
    CoreAuthPrompt, CoreAuthenticationFlow, CoreClient, CoreClientAuthMethod, CoreGenderClaim, CoreIdTokenVerifier,
    CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm, CoreProviderMetadata,
};
use openidconnect::{
    AccessToken, AdditionalClaims, ClaimsVerificationError, ClientId, CsrfToken, EndpointMaybeSet, EndpointNotSet,
    EndpointSet, IdToken, IssuerUrl, Nonce, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, Scope, SubjectIdentifier,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::attempt::SignInAttempt;
use super::profile::{Claims, Groups, Profile, ProviderClaims};
use super::token_endpoint::{ProviderTokens, TokenEndpoint, TokenError};
use super::transport::{OidcTransport, require_https};
use crate::error::{Error, Kind, Result};
use crate::outbound::root_cause;

/// How long the metadata is cached. It expires so that a key that the provider has withdrawn stops being trusted.
const METADATA_TTL: Duration = Duration::from_secs(10 * 60);
const OFFLINE_ACCESS: &str = "offline_access";
const GROUPS: &str = "groups";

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

/// The claims that must come from the userinfo endpoint if the ID token lacks them.
#[derive(Clone, Copy)]
pub(super) struct RequiredClaims {
    pub(super) groups: bool,
    pub(super) verified_email: bool,
}

pub(super) fn provider_error(step: &str, cause: impl std::fmt::Display) -> Error {
    let message = format!("The identity provider cannot be used: {step} failed. The server's log has the cause.");
    Error::new(Kind::BadUpstream, message).with_cause(cause)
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
        let metadata = Arc::new(result.map_err(|cause| provider_error("its discovery", root_cause(&cause)))?);
        require_https(metadata.authorization_endpoint().url()).map_err(invalid_response)?;
        *self.metadata.lock() = Some((Instant::now(), metadata.clone()));
        Ok(metadata)
    }

    fn client(&self, metadata: &CoreProviderMetadata) -> Client {
        CoreClient::from_provider_metadata(metadata.clone(), ClientId::new(self.registration.client_id.clone()), None)
    }

    pub(super) async fn offers_groups_scope(&self) -> Result<bool> {
        Ok(offers_scope(&*self.metadata().await?, GROUPS) == Some(true))
    }

    /// Returns the URL of the provider's sign-in page for this attempt.
    pub(super) async fn authorization_url(&self, attempt: &SignInAttempt, redirect: &str) -> Result<String> {
        let metadata = self.metadata().await?;
        let client = self.client(&metadata).set_redirect_uri(redirect_url(redirect)?);
        // Providers reject unknown scopes, so the default scopes are checked against `scopes_supported`.
        let offers = |name: &str| offers_scope(&metadata, name);
        let wants_refresh_token = attempt.scopes.offline;
        let has_offline_scope = wants_refresh_token && offers(OFFLINE_ACCESS) != Some(false);
        let standard = [("email", offers("email") != Some(false)), ("profile", offers("profile") != Some(false))];
        let optional = [(GROUPS, attempt.scopes.groups), (OFFLINE_ACCESS, has_offline_scope)];
        let scopes =
            standard.into_iter().chain(optional).filter(|(_, wanted)| *wanted).map(|(name, _)| name.to_owned());
        let state = CsrfToken::new(attempt.state());
        let nonce = Nonce::new(attempt.nonce());
        let verifier = PkceCodeVerifier::new(attempt.verifier.clone());
        let mut request = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, || nonce)
            .add_scopes(scopes.chain(self.registration.scopes.clone()).map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&verifier));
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
    ) -> Result<Result<ProviderTokens, TokenError>> {
        let fields = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", &attempt.verifier),
            ("redirect_uri", redirect),
        ];
        self.request_tokens("redeeming the code", &fields).await
    }

    pub(super) async fn refresh(&self, refresh_token: &str) -> Result<Result<ProviderTokens, TokenError>> {
        self.request_tokens("a refresh", &[("grant_type", "refresh_token"), ("refresh_token", refresh_token)]).await
    }

    async fn request_tokens(&self, step: &str, fields: &[(&str, &str)]) -> Result<Result<ProviderTokens, TokenError>> {
        let metadata = self.metadata().await?;
        let methods = metadata.token_endpoint_auth_methods_supported();
        let endpoint = TokenEndpoint {
            url: metadata.token_endpoint().ok_or_else(|| invalid_response("it has no token endpoint"))?,
            client_id: &self.registration.client_id,
            client_secret: &self.registration.client_secret,
            uses_basic_auth: methods.is_none_or(|methods| methods.contains(&CoreClientAuthMethod::ClientSecretBasic)),
        };
        endpoint.post(fields).await.map_err(|cause| provider_error(step, cause))
    }

    /// Verifies the ID token, if there is one, and returns its subject and profile. `nonce` is `None` after a refresh.
    pub(super) async fn verify_id_token(
        &self,
        tokens: &ProviderTokens,
        nonce: Option<&str>,
    ) -> Result<Option<(String, Profile)>> {
        let Some(token) = &tokens.id_token else { return Ok(None) };
        let token: AnyIdToken = token.parse().map_err(invalid_response)?;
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
                .set_allowed_algs(metadata.id_token_signing_alg_values_supported().iter().cloned())
                // Other audiences are checked below, together with `azp`.
                .set_other_audience_verifier_fn(|_| true);
        let check_nonce = |actual: Option<&Nonce>| {
            let is_expected = nonce.is_none_or(|nonce| actual.is_some_and(|actual| actual.secret() == nonce));
            if is_expected { Ok(()) } else { Err("it belongs to another sign-in attempt".to_owned()) }
        };
        let claims = token.claims(&verifier, check_nonce)?;
        // Zitadel adds the project and its other clients to the audience. Only `azp` then says whose token it is.
        let is_ours = |id: &str| id == self.registration.client_id;
        let is_only_audience = || claims.audiences().iter().all(|audience| is_ours(audience));
        if !claims.authorized_party().map_or_else(is_only_audience, |party| is_ours(party)) {
            return Err(ClaimsVerificationError::InvalidAudience("it was issued to another client".to_owned()));
        }
        Ok((claims.subject().to_string(), self.profile(claims)))
    }

    /// Fetches userinfo. A failure to do so is an error only if the ID token lacks a required claim.
    pub(super) async fn add_userinfo(
        &self,
        tokens: &ProviderTokens,
        subject: &str,
        id_token: Option<Profile>,
        required: RequiredClaims,
    ) -> Result<ProviderClaims> {
        let is_sufficient = id_token.as_ref().is_some_and(|profile| {
            let has_email = profile.email.is_some() && (profile.is_email_verified || !required.verified_email);
            has_email && (profile.groups != Groups::Unknown || !required.groups)
        });
        let client = self.client(&*self.metadata().await?);
        let access_token = AccessToken::new(tokens.access_token.clone());
        let Ok(request) = client.user_info(access_token, Some(SubjectIdentifier::new(subject.to_owned()))) else {
            return Ok(ProviderClaims { id_token, userinfo: None });
        };
        let userinfo = match request.request_async::<OtherClaims, _, CoreGenderClaim>(&OidcTransport).await {
            Ok(claims) => Some(self.profile(&claims)),
            Err(_) if is_sufficient => None,
            Err(cause) => return Err(provider_error("its userinfo", root_cause(&cause))),
        };
        Ok(ProviderClaims { id_token, userinfo })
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

/// Returns whether the provider supports a scope, or `None` if it does not list its scopes.
fn offers_scope(metadata: &CoreProviderMetadata, name: &str) -> Option<bool> {
    metadata.scopes_supported().map(|scopes| scopes.iter().any(|scope| **scope == name))
}
