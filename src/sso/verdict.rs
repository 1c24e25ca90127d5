//! Decides what the identity provider's answers to a re-check mean. This module does no I/O.

use axum::http::StatusCode;

use super::profile::ProviderClaims;
use super::rules::AdmissionRules;
use super::token_endpoint::TokenError;

/// Entra's codes for a sign-in frequency policy, for missing or expired multi-factor authentication, and for inactivity.
const ENTRA_SIGN_IN_AGAIN: [u64; 5] = [70043, 50076, 50078, 50079, 700082];
/// The fewest failures that count as a fault at the provider. One person is not a team.
const MIN_MASS_FAILURE: usize = 2;

pub(super) const NOT_ADMITTED: &str = "they are no longer in an allowed group or domain";

/// The result of re-checking one user. Each text is a cause, which admins see.
#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    /// The answer shows what admitted the user.
    Confirmed,
    /// The provider has ended the user's grant, or no longer lists what admitted them.
    Left(String),
    /// The provider works, but its answer does not show whether the user still belongs.
    Inconclusive(String),
    /// The provider, or the directory behind it, did not give a usable answer.
    Failed(String),
}

/// What the claims of a re-check are compared with.
#[derive(Clone, Copy, Default)]
pub(super) struct Standing {
    pub(super) is_admitted_by_rule: bool,
    pub(super) had_userinfo: bool,
    pub(super) had_userinfo_groups: bool,
    /// Whether the user is in a group because the provider said so.
    pub(super) has_synced_groups: bool,
}

impl Verdict {
    pub(super) fn from_error(error: &TokenError) -> Self {
        if asks_to_sign_in_again(error) {
            Self::Inconclusive(format!("the provider wants them to sign in again ({error})"))
        } else if has_ended_grant(error) {
            Self::Left(format!("the provider has ended their grant ({error})"))
        } else {
            Self::Failed(format!("the provider refused the request ({error})"))
        }
    }

    pub(super) fn from_claims(claims: &ProviderClaims, rules: &AdmissionRules, standing: Standing) -> Self {
        let profile = claims.refreshed_profile(standing.had_userinfo, standing.had_userinfo_groups);
        if profile.is_blank() || claims.has_lost_userinfo(standing.had_userinfo) {
            return Self::Failed("the provider sent neither their email nor their groups".to_owned());
        }
        let inconclusive = |cause: &str| Self::Inconclusive(cause.to_owned());
        let depends_on_groups = standing.has_synced_groups && profile.groups.names().is_none();
        match rules.matches(&profile) {
            Some(false) if standing.is_admitted_by_rule => Self::Left(NOT_ADMITTED.to_owned()),
            None if standing.is_admitted_by_rule => inconclusive("the provider did not list their groups or email"),
            _ if depends_on_groups => inconclusive("the provider did not list their groups"),
            _ => Self::Confirmed,
        }
    }

    pub(super) fn cause(&self) -> Option<&str> {
        match self {
            Self::Confirmed => None,
            Self::Left(cause) | Self::Inconclusive(cause) | Self::Failed(cause) => Some(cause),
        }
    }

    pub(super) fn is_failure(&self) -> bool {
        matches!(self, Self::Left(_) | Self::Failed(_))
    }
}

/// Returns whether so many of a round's re-checks failed that the provider is more likely at fault than the users.
pub(super) fn is_mass_failure(failed: usize, asked: usize) -> bool {
    failed >= MIN_MASS_FAILURE && failed * 2 > asked
}

fn asks_to_sign_in_again(error: &TokenError) -> bool {
    let description = error.error_description.as_deref().unwrap_or_default();
    let has_code = |code: &u64| error.error_codes.contains(code) || description.contains(&format!("AADSTS{code}:"));
    // `invalid_rapt` is Google's session length policy.
    ENTRA_SIGN_IN_AGAIN.iter().any(has_code) || description.contains("invalid_rapt")
}

fn has_ended_grant(error: &TokenError) -> bool {
    let mentions_secret = error.error_description.as_ref().is_some_and(|text| text.to_lowercase().contains("secret"));
    // A 401 is about the client. Auth0 sends it with `access_denied` for a wrong client secret.
    let is_about_grant = matches!(error.status, StatusCode::BAD_REQUEST | StatusCode::FORBIDDEN);
    match error.error.to_lowercase().as_str() {
        "invalid_grant" => error.status.is_client_error(),
        "access_denied" => is_about_grant,
        "invalid_request" => error.status == StatusCode::BAD_REQUEST && !mentions_secret,
        // Older versions of Pocket ID send a sentence in place of a code, and "Invalid client secret" is one of them.
        sentence => {
            let is_about_client = ["client", "secret", "grant type"].iter().any(|words| sentence.contains(words));
            is_about_grant && sentence.contains(' ') && !is_about_client
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::sso::profile::Profile;

    fn kind(verdict: &Verdict) -> String {
        format!("{verdict:?}").split('(').next().unwrap().to_owned()
    }

    #[test]
    fn errors_of_real_providers_are_told_apart() {
        let described = |error: &str, description: &str| json!({ "error": error, "error_description": description });
        for (status, body, expected) in [
            (400, json!({ "error": "invalid_grant" }), "Left"),
            (400, described("invalid_grant", "AADSTS50057: The user account is disabled."), "Left"),
            (403, json!({ "error": "access_denied" }), "Left"),
            (400, json!({ "error": "access_denied" }), "Left"),
            (400, described("invalid_request", "The token was claimed by another client."), "Left"),
            (400, described("invalid_request", "Errors.OIDCSession.RefreshTokenInvalid"), "Left"),
            (400, json!({ "error": "Refresh token is invalid or expired" }), "Left"),
            (400, json!({ "error": "Invalid client secret" }), "Failed"),
            (400, json!({ "error": "Client id or secret not provided" }), "Failed"),
            (400, described("invalid_request", "client_secret is missing."), "Failed"),
            (400, json!({ "error": "invalid_client" }), "Failed"),
            (400, json!({ "error": "temporarily_unavailable" }), "Failed"),
            (401, json!({ "error": "unauthorized_client" }), "Failed"),
            (401, described("access_denied", "Unauthorized"), "Failed"),
            (404, json!({ "error": "No such route" }), "Failed"),
            (400, described("invalid_grant", "AADSTS70043: The refresh token has expired."), "Inconclusive"),
            (400, described("interaction_required", "AADSTS50076: Use multi-factor authentication."), "Inconclusive"),
            (400, json!({ "error": "invalid_grant", "error_codes": [50078] }), "Inconclusive"),
            (400, described("invalid_grant", "reauth related error (invalid_rapt)"), "Inconclusive"),
        ] {
            let error = TokenError { status: status.try_into().unwrap(), ..serde_json::from_value(body).unwrap() };
            assert_eq!(kind(&Verdict::from_error(&error)), expected, "{error}");
        }
    }

    #[test]
    fn user_is_confirmed_only_by_claims_that_show_what_admitted_them() {
        let rules = AdmissionRules { groups: vec!["staff".to_owned()], domains: vec![] };
        let invited = Standing::default();
        let by_rule = Standing { is_admitted_by_rule: true, ..invited };
        let with_userinfo = Standing { had_userinfo: true, ..by_rule };
        let with_groups = Standing { had_userinfo_groups: true, ..with_userinfo };
        let staff = || json!({ "email": "a@corp.test", "groups": ["staff"] });
        let email = || json!({ "email": "a@corp.test" });
        let overage = || json!({ "email": "a@corp.test", "_claim_names": { "groups": "src1" } });
        for (id_token, userinfo, standing, expected) in [
            (staff(), json!({}), by_rule, "Confirmed"),
            (json!({}), staff(), with_userinfo, "Confirmed"),
            (email(), json!({}), invited, "Confirmed"),
            (overage(), email(), invited, "Confirmed"),
            (email(), json!({}), by_rule, "Left"),
            (json!({}), email(), with_userinfo, "Left"),
            (json!({}), json!({}), by_rule, "Failed"),
            (json!({}), json!({}), invited, "Failed"),
            (email(), json!({}), with_userinfo, "Failed"),
            (staff(), json!({}), with_userinfo, "Failed"),
            (staff(), json!({ "groups": ["/staff"] }), with_userinfo, "Confirmed"),
            (staff(), json!({ "groups": ["other"] }), with_groups, "Left"),
            (staff(), email(), with_groups, "Left"),
            (staff(), staff(), with_groups, "Confirmed"),
            (overage(), email(), by_rule, "Inconclusive"),
            (overage(), email(), Standing { has_synced_groups: true, ..invited }, "Inconclusive"),
            (Value::Null, email(), by_rule, "Inconclusive"),
        ] {
            let parse = |claims: &Value| Some(Profile::from_claims(claims.as_object()?, "groups"));
            let claims = ProviderClaims { id_token: parse(&id_token), userinfo: parse(&userinfo) };
            assert_eq!(kind(&Verdict::from_claims(&claims, &rules, standing)), expected, "{id_token} {userinfo}");
        }
    }

    #[test]
    fn mass_failure_needs_a_majority_and_two_users() {
        let cases = [(1, 1), (1, 2), (2, 2), (2, 3), (3, 6), (51, 100)];
        let expected = [false, false, true, true, false, true];
        assert_eq!(cases.map(|(failed, asked)| is_mass_failure(failed, asked)), expected);
    }
}
