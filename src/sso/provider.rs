//! Talking to the identity provider: discovery, the code flow, and asking again later.

use std::sync::Arc;
use std::time::{Duration, Instant};

use openidconnect::core::{
    CoreAuthPrompt, CoreAuthenticationFlow, CoreClient, CoreClientAuthMethod, CoreErrorResponseType, CoreGenderClaim,
    CoreIdTokenVerifier, CoreJweContentEncryptionAlgorithm, CoreJwsSigningAlgorithm, CoreProviderMetadata,
    CoreTokenResponse,
};
use openidconnect::{
    AdditionalClaims, AuthType, AuthorizationCode, ClaimsVerificationError, ClientId, ClientSecret, CsrfToken,
    EndpointMaybeSet, EndpointNotSet, EndpointSet, IdToken, IssuerUrl, Nonce, OAuth2TokenResponse, PkceCodeChallenge,
    PkceCodeVerifier, RedirectUrl, RefreshToken, RequestTokenError, Scope, SubjectIdentifier, TokenResponse,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::attempt::Attempt;
use super::profile::{Claims, Groups, Profile};
use super::transport::{Transport, require_safe};
use crate::error::{Error, Kind, Result};
use crate::outbound::root_cause;

/// So a key that the provider has withdrawn stops counting.
const METADATA_KEPT_FOR: Duration = Duration::from_secs(10 * 60);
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

/// How Scopekey is known to the provider, and what it asks for.
pub(crate) struct Registration {
    pub(crate) issuer: String,
    pub(crate) client_id: String,
    pub(crate) client_secret: String,
    pub(crate) groups_claim: String,
    /// Beside the usual ones.
    pub(crate) scopes: Vec<String>,
}

pub(crate) struct Provider {
    registration: Registration,
    /// With its keys. It is fetched when it is first needed, so that the server starts while the provider is down.
    metadata: Mutex<Option<(Instant, Arc<CoreProviderMetadata>)>>,
}

/// What is worth asking userinfo for.
#[derive(Clone, Copy)]
pub(super) struct Needs {
    pub(super) groups: bool,
    pub(super) verified_email: bool,
}

/// What the token endpoint gave.
pub(super) struct Tokens(CoreTokenResponse);

impl Tokens {
    pub(super) fn refresh_token(&self) -> Option<&str> {
        self.0.refresh_token().map(|token| token.secret().as_str())
    }
}

fn unusable(doing: &str, cause: &(dyn std::error::Error + 'static)) -> Error {
    let message = format!("The identity provider cannot be used: {doing} failed. The server's log has the cause.");
    Error::new(Kind::BadUpstream, message).because(root_cause(cause))
}

fn untrusted(cause: impl std::fmt::Display) -> Error {
    Error::forbidden("The identity provider's answer is not valid. The server's log has the cause.").because(cause)
}

impl Provider {
    pub(crate) fn new(registration: Registration) -> Self {
        Self { registration, metadata: Mutex::default() }
    }

    pub(super) fn issuer(&self) -> &str {
        &self.registration.issuer
    }

    async fn metadata(&self) -> Result<Arc<CoreProviderMetadata>> {
        let kept = self.metadata.lock().clone().filter(|(at, _)| at.elapsed() < METADATA_KEPT_FOR);
        match kept {
            Some((_, metadata)) => Ok(metadata),
            None => self.discover().await,
        }
    }

    async fn discover(&self) -> Result<Arc<CoreProviderMetadata>> {
        let issuer = IssuerUrl::new(self.issuer().to_owned()).map_err(Error::internal)?;
        let found = CoreProviderMetadata::discover_async(issuer, &Transport).await;
        let metadata = Arc::new(found.map_err(|cause| unusable("its discovery", &cause))?);
        require_safe(metadata.authorization_endpoint().url()).map_err(untrusted)?;
        *self.metadata.lock() = Some((Instant::now(), metadata.clone()));
        Ok(metadata)
    }

    fn client(&self, metadata: &CoreProviderMetadata) -> Client {
        let Registration { client_id, client_secret, .. } = &self.registration;
        let methods = metadata.token_endpoint_auth_methods_supported();
        let takes_basic = methods.is_none_or(|methods| methods.contains(&CoreClientAuthMethod::ClientSecretBasic));
        let secret = Some(ClientSecret::new(client_secret.clone()));
        CoreClient::from_provider_metadata(metadata.clone(), ClientId::new(client_id.clone()), secret)
            .set_auth_type(if takes_basic { AuthType::BasicAuth } else { AuthType::RequestBody })
    }

    /// Where to send the browser. With `is_offline`, it asks for a refresh token.
    pub(super) async fn authorization_url(
        &self,
        attempt: &Attempt,
        redirect: &str,
        is_offline: bool,
    ) -> Result<String> {
        let metadata = self.metadata().await?;
        let client = self.client(&metadata).set_redirect_uri(redirect_url(redirect)?);
        // Providers refuse a scope that they do not know.
        let lists = |name: &str| metadata.scopes_supported().map(|scopes| scopes.iter().any(|scope| **scope == name));
        let asks_offline = is_offline && lists(OFFLINE_ACCESS) != Some(false);
        let usual = [("email", lists("email") != Some(false)), ("profile", lists("profile") != Some(false))];
        let more = [("groups", lists("groups") == Some(true)), (OFFLINE_ACCESS, asks_offline)];
        let scopes = usual.into_iter().chain(more).filter(|(_, is_asked)| *is_asked).map(|(name, _)| name.to_owned());
        let state = CsrfToken::new(attempt.state());
        let nonce = Nonce::new(attempt.nonce());
        let mut request = client
            .authorize_url(CoreAuthenticationFlow::AuthorizationCode, || state, || nonce)
            .add_scopes(scopes.chain(self.registration.scopes.clone()).map(Scope::new))
            .set_pkce_challenge(PkceCodeChallenge::from_code_verifier_sha256(&verifier_of(attempt)));
        // The standard asks for this prompt. Entra does not, and stops those who may not consent for themselves.
        if is_offline && !self.issuer().starts_with("https://login.microsoftonline.") {
            request = request.add_prompt(CoreAuthPrompt::Consent);
        }
        // Google's way to ask.
        if is_offline && !asks_offline {
            request = request.add_extra_param("access_type", "offline");
        }
        Ok(request.url().0.into())
    }

    pub(super) async fn redeem(&self, attempt: &Attempt, redirect: &str, code: &str) -> Result<Tokens> {
        let client = self.client(&*self.metadata().await?).set_redirect_uri(redirect_url(redirect)?);
        let request = client.exchange_code(AuthorizationCode::new(code.to_owned())).map_err(untrusted)?;
        match request.set_pkce_verifier(verifier_of(attempt)).request_async(&Transport).await {
            Ok(tokens) => Ok(Tokens(tokens)),
            Err(RequestTokenError::ServerResponse(refusal))
                if *refusal.error() == CoreErrorResponseType::InvalidGrant =>
            {
                Err(Error::invalid("This sign-in has been used, or has expired. Sign in again."))
            }
            Err(cause) => Err(unusable("redeeming the code", &cause)),
        }
    }

    /// `None` only where the provider says that the grant is over. Any other trouble is an error.
    pub(super) async fn refresh(&self, refresh_token: String) -> Result<Option<Tokens>> {
        let client = self.client(&*self.metadata().await?);
        let token = RefreshToken::new(refresh_token);
        match client.exchange_refresh_token(&token).map_err(untrusted)?.request_async(&Transport).await {
            Ok(tokens) => Ok(Some(Tokens(tokens))),
            Err(RequestTokenError::ServerResponse(refusal))
                if *refusal.error() == CoreErrorResponseType::InvalidGrant =>
            {
                Ok(None)
            }
            Err(cause) => Err(unusable("a refresh", &cause)),
        }
    }

    /// The subject and the profile in the ID token, if there is one. `nonce` is `None` after a refresh.
    pub(super) async fn identify(&self, tokens: &Tokens, nonce: Option<&str>) -> Result<Option<(String, Profile)>> {
        let Some(token) = tokens.0.id_token() else { return Ok(None) };
        let token: AnyIdToken = token.to_string().parse().map_err(untrusted)?;
        let verified = match self.verify(&token, nonce, &*self.metadata().await?) {
            // The provider may have a new key. It was the provider that gave us this token, so no stranger can make us ask.
            Err(ClaimsVerificationError::SignatureVerification(_)) => {
                self.verify(&token, nonce, &*self.discover().await?)
            }
            verified => verified,
        };
        verified.map(Some).map_err(|cause| untrusted(root_cause(&cause)))
    }

    fn verify(
        &self,
        token: &AnyIdToken,
        nonce: Option<&str>,
        metadata: &CoreProviderMetadata,
    ) -> Result<(String, Profile), ClaimsVerificationError> {
        let client_id = ClientId::new(self.registration.client_id.clone());
        // As a public client, it takes no signature made with a shared secret.
        let verifier =
            CoreIdTokenVerifier::new_public_client(client_id, metadata.issuer().clone(), metadata.jwks().clone())
                .set_allowed_algs(metadata.id_token_signing_alg_values_supported().iter().cloned());
        let is_ours = |given: Option<&Nonce>| match nonce {
            Some(nonce) if given.is_none_or(|given| given.secret() != nonce) => {
                Err("it is of another sign-in".to_owned())
            }
            _ => Ok(()),
        };
        let claims = token.claims(&verifier, is_ours)?;
        if claims.authorized_party().is_some_and(|party| **party != self.registration.client_id) {
            return Err(ClaimsVerificationError::InvalidAudience("it was issued to another client".to_owned()));
        }
        Ok((claims.subject().to_string(), self.profile(claims)))
    }

    /// Adds what userinfo says, where the ID token lacks something. `from_token` is `None` if there was none.
    pub(super) async fn complete(
        &self,
        tokens: &Tokens,
        subject: &str,
        from_token: Option<Profile>,
        needs: Needs,
    ) -> Result<Profile> {
        let has_token = from_token.is_some();
        let mut profile = from_token.unwrap_or_default();
        let lacks_email = profile.email.is_none() || (needs.verified_email && !profile.is_email_verified);
        if lacks_email || (needs.groups && profile.groups == Groups::Unknown) {
            let client = self.client(&*self.metadata().await?);
            let subject = Some(SubjectIdentifier::new(subject.to_owned()));
            if let Ok(request) = client.user_info(tokens.0.access_token().clone(), subject) {
                let claims = request.request_async::<OtherClaims, _, CoreGenderClaim>(&Transport).await;
                profile = profile.or(self.profile(&claims.map_err(|cause| unusable("its userinfo", &cause))?));
            }
        }
        // Entra and Keycloak leave the claim out for someone who is in no group.
        if has_token && needs.groups && profile.groups == Groups::Unknown {
            profile.groups = Groups::Known(Vec::new());
        }
        Ok(profile)
    }

    fn profile(&self, claims: &impl Serialize) -> Profile {
        let mut claims: Claims = serde_json::to_value(claims).and_then(serde_json::from_value).unwrap_or_default();
        // Userinfo does not name it.
        claims.insert("iss".to_owned(), self.issuer().into());
        Profile::of(&claims, &self.registration.groups_claim)
    }
}

fn redirect_url(url: &str) -> Result<RedirectUrl> {
    RedirectUrl::new(url.to_owned()).map_err(|_| Error::invalid("The request's Host is no host name"))
}

fn verifier_of(attempt: &Attempt) -> PkceCodeVerifier {
    PkceCodeVerifier::new(attempt.verifier.clone())
}
