//! Sends the browser to the identity provider, and verifies the response that it comes back with.

use super::attempt::{OptionalScopes, SignInAttempt};
use super::profile::ProviderClaims;
use super::provider::provider_error;
use super::settings::SingleSignOn;
use crate::error::{Error, Result, quoted};
use crate::fields::Fields;

pub(crate) const CALLBACK_PATH: &str = "/login/oidc/callback";

/// A user whom the identity provider has just authenticated.
pub(crate) struct VerifiedIdentity {
    pub(super) subject: String,
    pub(super) claims: ProviderClaims,
    /// This is `None` unless the provider gave a token that re-checks can use.
    pub(super) refresh_token: Option<String>,
}

pub(crate) enum CallbackOutcome {
    Verified(VerifiedIdentity),
    /// The provider refused an optional scope, so the sign-in must begin again with this attempt.
    Retry(SignInAttempt),
}

impl SingleSignOn {
    /// Returns the URL of the provider's sign-in page, and records in `attempt` which optional scopes it asks for.
    pub(crate) async fn begin(&self, attempt: &mut SignInAttempt, base_url: &str) -> Result<String> {
        attempt.scopes.offline &= self.schedule.is_some();
        attempt.scopes.groups &= self.provider.offers_groups_scope().await?;
        self.provider.authorization_url(attempt, &format!("{base_url}{CALLBACK_PATH}")).await
    }

    /// Validates the callback's query, redeems its authorization code, and returns the user's identity.
    pub(crate) async fn verify(
        &self,
        attempt: &SignInAttempt,
        base_url: &str,
        query: Fields<'_>,
    ) -> Result<CallbackOutcome> {
        if !attempt.is_valid() || query.get_single("state")?.as_deref() != Some(&attempt.state()) {
            return Err(SignInAttempt::expired_error());
        }
        // Checking the issuer prevents mix-up attacks (RFC 9207).
        if query.get_single("iss")?.is_some_and(|issuer| issuer != self.issuer()) {
            return Err(Error::invalid("This response came from a different identity provider"));
        }
        let retry = |scopes: OptionalScopes| CallbackOutcome::Retry(attempt.retry_with(scopes));
        if let Some(error) = query.get("error") {
            let description = query.get("error_description").map(|text| format!(", {}", quoted(&text)));
            let cause = quoted(&error) + &description.unwrap_or_default();
            let refused = || Error::forbidden(format!("The identity provider did not sign you in: {cause}"));
            return attempt.scopes.after_error(&error).map(retry).ok_or_else(refused);
        }
        let code = query.get_single("code")?.ok_or_else(|| Error::invalid("The identity provider sent no code"))?;
        let tokens = match self.provider.exchange_code(attempt, &format!("{base_url}{CALLBACK_PATH}"), &code).await? {
            Ok(tokens) => tokens,
            Err(refusal) if refusal.error == "invalid_grant" => {
                return Err(Error::invalid("This sign-in attempt has expired or was already used. Sign in again."));
            }
            Err(refusal) => {
                let refused = || provider_error("redeeming the code", &refusal);
                return attempt.scopes.after_error(&refusal.error).map(retry).ok_or_else(refused);
            }
        };
        let id_token = self.provider.verify_id_token(&tokens, Some(&attempt.nonce())).await?;
        let (subject, profile) = id_token.ok_or_else(|| Error::forbidden("The identity provider sent no ID token"))?;
        let claims =
            self.provider.add_userinfo(&tokens, &subject, Some(profile), self.required_claims().await?).await?;
        // Without offline access, Keycloak's refresh token ends with the browser's session, which would look like leaving.
        let refresh_token = tokens.refresh_token().filter(|_| attempt.scopes.offline).map(str::to_owned);
        Ok(CallbackOutcome::Verified(VerifiedIdentity { subject, claims, refresh_token }))
    }
}
