//! Authorization codes, which are issued when a user consents and then redeemed for a grant.

use std::net::IpAddr;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use super::context::IssuerContext;
use super::refresh::{issue_tokens, revoke_for_reuse};
use super::registry;
use super::request::Authorization;
use crate::access::{Permit, Requirement};
use crate::clock::{DAY, Timestamp};
use crate::db::{Tx, sql};
use crate::error::{Error, Result, quoted};
use crate::grants::error::{ErrorCode, OAuthResult};
use crate::grants::parameters::{generate_code, hash_code, required, required_client_id};
use crate::grants::{Issuer, TokenAnswer, TokenRequest};
use crate::policy::MAIN_WORKSPACE;
use crate::scope::ScopeSet;
use crate::tokens::grants::{self, Grantee, NewGrant};
use crate::tokens::sessions;

const CODE_LIFETIME: Duration = Duration::from_secs(5 * 60);

#[derive(sqlx::FromRow)]
struct StoredCode {
    sign_in_id: i64,
    client_id: String,
    client_name: String,
    redirect_uri: String,
    challenge: String,
    service: String,
    scopes: String,
    expires_at: Timestamp,
    /// The grant that the code was redeemed for, or `None` if the code is unused.
    grant_id: Option<i64>,
}

impl Authorization {
    /// The default lifetime of a grant. Its owner can change the expiry later.
    pub(crate) const GRANT_LIFETIME: Duration = DAY.saturating_mul(90);

    /// Returns the part of the requested scopes that the user's permissions allow.
    pub(crate) fn grantable_scopes(&self, permit: &Permit) -> ScopeSet {
        permit.scopes_in(MAIN_WORKSPACE).intersection(&self.params.scopes)
    }

    /// Stores an authorization code for `scopes`, and returns the redirect URL that delivers it to the client.
    pub(crate) async fn allow(&self, permit: &Permit, scopes: &[String]) -> Result<String> {
        permit.require(Requirement::Session { admin: false })?;
        let actor = permit.actor();
        let scopes = actor.store.parse_scopes(scopes)?;
        if scopes.is_empty() {
            return Err(Error::invalid("Select something to allow, or press Deny.").with_field("scopes"));
        }
        if let Some(extra) = scopes.scopes().iter().find(|scope| !self.params.scopes.covers(scope)) {
            let extra = quoted(&extra.to_string());
            let message = format!("The client did not ask for {extra}. You can only narrow what it asked for.");
            return Err(Error::invalid(message).with_field("scopes"));
        }
        if scopes.intersection(&self.grantable_scopes(permit)).is_empty() {
            return Err(Error::invalid("Your permissions do not allow any of this.").with_field("scopes"));
        }
        let code = generate_code();
        let mut tx = actor.db().begin().await?;
        sql("INSERT INTO authorization_codes
                (code_hash, sign_in_id, client_id, client_name, redirect_uri, challenge, service, scopes, expires_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)")
        .bind(hash_code(&code))
        .bind(permit.token().id)
        .bind(&self.client.id)
        .bind(&self.client.name)
        .bind(&self.reply_to.uri)
        .bind(&self.params.challenge)
        .bind(&self.params.resource.service)
        .bind(scopes.to_string())
        .bind(Timestamp::now().plus(CODE_LIFETIME))
        .run(&mut tx)
        .await?;
        registry::mark_used(&mut tx, &self.client.id).await?;
        tx.commit().await.map(|()| self.reply_to.url_with(&[("code", &code)]))
    }

    pub(crate) fn deny(&self) -> String {
        self.reply_to.error_url(&ErrorCode::AccessDenied.because("The user denied the request"))
    }
}

/// Reads `code_verifier`, and checks its format against RFC 7636, section 4.1.
fn parse_verifier(form: &TokenRequest) -> Result<&str> {
    let verifier = required("code_verifier", &form.code_verifier)?;
    let is_unreserved = |byte: u8| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
    if !(43..=128).contains(&verifier.len()) || !verifier.bytes().all(is_unreserved) {
        return Err(Error::invalid("code_verifier must be 43 to 128 letters, digits and -._~"));
    }
    Ok(verifier)
}

impl Issuer {
    pub(in crate::grants) async fn redeem_code(
        &self,
        context: &IssuerContext,
        address: IpAddr,
        form: &TokenRequest,
    ) -> OAuthResult<TokenAnswer> {
        let hash = hash_code(required("code", &form.code)?);
        let client_id = required_client_id(&form.client_id)?;
        let db = &self.store.db;
        let verifier = parse_verifier(form)?;
        registry::require_known(db, client_id).await?;
        let invalid_code = || ErrorCode::InvalidGrant.because("The code is unknown, has expired or has been used");
        let select = || sql("SELECT * FROM authorization_codes WHERE code_hash = $1").bind(&hash[..]);
        // Check the client and PKCE before taking the write lock or detecting reuse. Reuse revokes the grant, and
        // someone who has only seen the code must not be able to cause that.
        let code: StoredCode = select().optional(db).await?.ok_or_else(invalid_code)?;
        if code.client_id != client_id || form.redirect_uri.as_ref().is_some_and(|uri| *uri != code.redirect_uri) {
            return Err(ErrorCode::InvalidGrant.because("The code was issued for another client_id or redirect_uri"));
        }
        if URL_SAFE_NO_PAD.encode(hash_code(verifier)) != code.challenge {
            return Err(ErrorCode::InvalidGrant.because("code_verifier does not match the code_challenge"));
        }
        context.require_service(&form.resource, &code.service)?;

        let actor = self.anonymous(address);
        let mut tx = actor.db().essential().begin().await?;
        let code: StoredCode = select().optional(&mut tx).await?.ok_or_else(invalid_code)?;
        if let Some(grant_id) = code.grant_id {
            return Err(revoke_for_reuse(tx, &actor, grant_id, "code").await?);
        }
        db.make_ordinary(&mut tx).await?;
        let owner = sessions::find_actor(&mut tx, &actor, code.sign_in_id).await?;
        let owner = owner.filter(|_| code.expires_at > Timestamp::now()).ok_or_else(invalid_code)?;
        let new_grant = NewGrant {
            grantee: Grantee::Client(client_id),
            label: code.client_name,
            scopes: Some(ScopeSet::from_stored(&code.scopes)?),
            service: Some(code.service),
            lifetime: Authorization::GRANT_LIFETIME,
            method: &format!("granted to the client {client_id}, redirected to {}", code.redirect_uri),
        };
        let grant = grants::create(&mut tx, &owner, new_grant).await?.token;
        let mark_used = sql("UPDATE authorization_codes SET grant_id = $2 WHERE code_hash = $1");
        mark_used.bind(hash).bind(grant.id).run(&mut tx).await?;
        let refresh_token = grants::first_refresh_token(&mut tx, &grant).await?;
        Ok(issue_tokens(tx, &grant, None, &refresh_token).await?)
    }
}

/// Deletes codes a day after they expire. Until then, the reuse of a redeemed code can be detected.
pub(in crate::grants) async fn prune(tx: &mut Tx) -> Result {
    let delete = sql("DELETE FROM authorization_codes WHERE expires_at < $1");
    delete.bind(Timestamp::now().minus(DAY)).run(tx).await.map(drop)
}
