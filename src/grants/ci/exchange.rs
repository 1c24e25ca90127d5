//! The token exchange. The caller learns only that an untrusted JWT was rejected, and the audit log records why.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Duration;

use super::claims::{Claims, Jwt};
use super::trusts::{self, AccountTrust};
use crate::audit::{Action, Event};
use crate::clock::{HOUR, Timestamp};
use crate::db::{Tx, sql};
use crate::error::{Error, Result, quoted};
use crate::grants::error::{ErrorCode, OAuthError, OAuthResult};
use crate::grants::parameters::{hash_code, parse_scopes, required};
use crate::grants::{Issuer, IssuerContext, TokenAnswer, TokenRequest};
use crate::scope::ScopeSet;
use crate::tokens::grants::{self, Grantee, NewGrant};

pub(crate) const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
pub(crate) const JWT_TYPE: &str = "urn:ietf:params:oauth:token-type:jwt";
const ID_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:id_token";
const ACCESS_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:access_token";
const TOKEN_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// The maximum number of trusts whose mismatches the audit log describes. The closest matches come first.
const MAX_EXPLAINED: usize = 3;
/// The subject that is logged for a JWT whose signature has not been verified, since anyone could have written it.
const UNVERIFIED: &str = "(unverified)";

struct ExchangeRequest<'a> {
    form: &'a TokenRequest,
    jwt: &'a str,
    scopes: Option<ScopeSet>,
}

enum Failure {
    /// The JWT is not trusted. The reason goes to the audit log and is hidden from the caller.
    Untrusted(String),
    Public(OAuthError),
}

impl<E: Into<OAuthError>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Public(error.into())
    }
}

impl Issuer {
    pub(in crate::grants) async fn exchange(
        &self,
        context: &IssuerContext,
        address: IpAddr,
        form: &TokenRequest,
    ) -> OAuthResult<TokenAnswer> {
        let request = self.parse_exchange(form)?;
        let mut subject = UNVERIFIED.to_owned();
        // This error is not audited, so that anonymous callers cannot fill the log of a server that has no trusts.
        if !sql("SELECT 1 FROM trusts LIMIT 1").exists(&self.store.db).await? {
            let message =
                "This server does not trust any CI jobs. An admin can add a trust on a service account's page.";
            return Err(ErrorCode::InvalidRequest.because(message));
        }
        let (reason, error) = match self.try_exchange(context, address, &request, &mut subject).await {
            Ok(response) => return Ok(response),
            Err(Failure::Public(error)) => (error.error.to_string(), error),
            Err(Failure::Untrusted(reason)) => {
                let message = "The subject_token is not accepted. An admin can see why in the audit log.";
                (reason, ErrorCode::InvalidRequest.because(message))
            }
        };
        if self.audit_denial(address, &subject, &reason).await.is_err() {
            tracing::warn!(subject, reason, "denied a token exchange without recording it in the audit log");
        }
        Err(error)
    }

    fn parse_exchange<'a>(&self, form: &'a TokenRequest) -> OAuthResult<ExchangeRequest<'a>> {
        let jwt = required("subject_token", &form.subject_token)?;
        if ![JWT_TYPE, ID_TOKEN_TYPE].contains(&required("subject_token_type", &form.subject_token_type)?) {
            return Err(Error::invalid(format!("subject_token_type must be {JWT_TYPE} or {ID_TOKEN_TYPE}")).into());
        }
        if form.requested_token_type.as_ref().is_some_and(|kind| kind != ACCESS_TOKEN_TYPE) {
            return Err(Error::invalid(format!("requested_token_type can only be {ACCESS_TOKEN_TYPE}")).into());
        }
        if form.actor_token.is_some() {
            return Err(Error::invalid("actor_token is not supported").into());
        }
        let scopes = parse_scopes(form.scope.as_deref(), self.store.policy.load().catalog())?;
        Ok(ExchangeRequest { form, jwt, scopes })
    }

    /// Verifies the JWT and issues a token. Sets `subject` as soon as the JWT's signature has been verified.
    async fn try_exchange(
        &self,
        context: &IssuerContext,
        address: IpAddr,
        request: &ExchangeRequest<'_>,
        subject: &mut String,
    ) -> Result<TokenAnswer, Failure> {
        let jwt = Jwt::parse(request.jwt).map_err(Failure::Untrusted)?;
        let issuer = &jwt.issuer;
        let trusts = trusts::find_by_issuer(&self.store.db, issuer).await?;
        if trusts.is_empty() {
            return Err(Failure::Untrusted(format!("no trust names the issuer {}", quoted(issuer))));
        }
        let verified = self.keys.verify(&jwt).await?;
        let claims = verified.map_err(|cause| Failure::Untrusted(format!("it is not signed by {issuer}: {cause}")))?;
        *subject = claims.subject();
        let expires_at = claims.check_times(Timestamp::now()).map_err(Failure::Untrusted)?;
        let chosen = select_trust(trusts, &claims, request)?;
        // A job's token cannot be bound to a service, so each `resource` and `audience` must name this server. An
        // `audience` may instead repeat the JWT's audience, as some clients do.
        let other_audiences = request.form.audience.iter().filter(|audience| **audience != chosen.trust.audience);
        let is_foreign = |target: &&String| target.trim_end_matches('/') != context.issuer;
        if let Some(target) = request.form.resource.iter().chain(other_audiences).find(is_foreign) {
            let message = format!("A job's token cannot be bound to {}", quoted(target));
            return Err(ErrorCode::InvalidTarget.because(message).into());
        }

        let mut tx = self.anonymous(address).db().begin().await?;
        // Reload the trust under the write lock. Deleting a trust takes the same lock, and must find all of its tokens.
        let stored = trusts::find_by_id(&mut tx, chosen.trust.id).await?.filter(|stored| !stored.is_disabled);
        let AccountTrust { trust, user_id, username, .. } = stored.ok_or_else(|| {
            Failure::Untrusted(format!("{} is disabled, or no longer trusts this job", chosen.username))
        })?;
        // The use is recorded even if this trust allows reuse, because another trust may not.
        if !mark_used(&mut tx, &claims, expires_at).await? && !trust.allow_reuse {
            let subject = if claims.text("jti").is_some() { "its jti" } else { "it has no jti, and" };
            let reason = format!("{subject} has been used before, which the trust {} does not allow", trust.id);
            return Err(Failure::Untrusted(reason));
        }
        let new_grant = NewGrant {
            grantee: Grantee::Trust(trust.id),
            label: format!("CI: {subject}"),
            scopes: Some(request.scopes.clone().map_or_else(|| stored_scopes(&trust.scopes), Ok)?),
            service: None,
            lifetime: TOKEN_LIFETIME,
            method: &format!("by the trust {}, for {subject} of {issuer}", trust.id),
        };
        let issued = grants::create(&mut tx, &self.anonymous(address).as_user(user_id, &username), new_grant).await?;
        tx.commit().await?;
        let mut response = TokenAnswer::from_issued(&issued);
        response.issued_token_type = Some(ACCESS_TOKEN_TYPE);
        Ok(response)
    }

    async fn audit_denial(&self, address: IpAddr, subject: &str, reason: &str) -> Result {
        if subject == UNVERIFIED { &self.audited_forgeries } else { &self.audited_denials }.check(address)?;
        let actor = self.anonymous(address);
        let mut tx = actor.db().begin().await?;
        Event::new(Action::TrustRefuse, None, subject).detail(reason).record(&mut tx, &actor).await?;
        tx.commit().await
    }
}

fn stored_scopes(texts: &[String]) -> Result<ScopeSet> {
    ScopeSet::from_stored(&texts.join(" "))
}

/// Selects the matching trust with the most claims, so a trust for a branch overrides one for its whole repository.
fn select_trust(
    mut trusts: Vec<AccountTrust>,
    claims: &Claims,
    request: &ExchangeRequest<'_>,
) -> Result<AccountTrust, Failure> {
    if let Some(name) = &request.form.service_account {
        trusts.retain(|stored| stored.username.eq_ignore_ascii_case(name));
        if trusts.is_empty() {
            return Err(Failure::Untrusted(format!("no service account {} trusts its issuer", quoted(name))));
        }
    }
    let (matching, mut others): (Vec<_>, Vec<_>) = trusts
        .into_iter()
        .map(|stored| (claims.mismatches(&stored.trust), stored))
        .partition(|(differences, _)| differences.is_empty());
    if matching.is_empty() {
        // Put the closest trusts first: those with the most matching claims, and then the fewest mismatches.
        others.sort_by_key(|(differences, stored)| {
            (Reverse(stored.trust.claims.len().saturating_sub(differences.len())), differences.len())
        });
        let describe = |(differences, stored): &(Vec<String>, AccountTrust)| {
            format!("for the trust {} of {}, {}", stored.trust.id, stored.username, differences.join(", and "))
        };
        return Err(Failure::Untrusted(others.iter().take(MAX_EXPLAINED).map(describe).collect::<Vec<_>>().join("; ")));
    }
    // Prefer enabled accounts, so that a disabled account does not block its replacement.
    let has_enabled = matching.iter().any(|(_, stored)| !stored.is_disabled);
    let usable: Vec<AccountTrust> =
        matching.into_iter().map(|(_, stored)| stored).filter(|stored| !(has_enabled && stored.is_disabled)).collect();
    // Filter by claim count before scopes, or a job could bypass a specific trust by requesting a looser one's scopes.
    let max_claims = usable.iter().map(|stored| stored.trust.claims.len()).max();
    let mut sufficient = Vec::new();
    for stored in usable.into_iter().filter(|stored| Some(stored.trust.claims.len()) == max_claims) {
        let limit = stored_scopes(&stored.trust.scopes)?;
        sufficient.extend(request.scopes.as_ref().is_none_or(|scopes| scopes.is_subset_of(&limit)).then_some(stored));
    }
    let mut best = sufficient.into_iter();
    let invalid_scope =
        || ErrorCode::InvalidScope.because("The requested scope exceeds the scopes of this job's trust");
    let first = best.next().ok_or_else(invalid_scope)?;
    let Some(other) = best.find(|other| other.user_id != first.user_id) else { return Ok(first) };
    let message =
        format!("Both {} and {} trust this job. Name one as service_account.", first.username, other.username);
    Err(Error::invalid(message).into())
}

/// Marks the JWT as used, and returns whether this is its first use on any server.
async fn mark_used(tx: &mut Tx, claims: &Claims, expires_at_seconds: i64) -> Result<bool> {
    let insert = sql("INSERT INTO spent_jwts (id_hash, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    Ok(insert.bind(hash_code(&claims.replay_key())).bind(expires_at_seconds.saturating_mul(1000)).run(tx).await? == 1)
}

/// Deletes the records of used JWTs an hour after they expire. The delay allows for clock skew between servers.
pub(in crate::grants) async fn prune(tx: &mut Tx) -> Result {
    sql("DELETE FROM spent_jwts WHERE expires_at < $1").bind(Timestamp::now().minus(HOUR)).run(tx).await.map(drop)
}
