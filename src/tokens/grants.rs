//! Tokens that are issued automatically to OAuth clients, the command line and CI jobs.
//!
//! An OAuth client's grant is a listed token whose own secret is discarded. The client gets short-lived access tokens
//! in the same lineage, so they share the grant's usage and rate limit, are narrowed with it, and end with it.

use std::time::Duration;

use sha2::{Digest, Sha256};

use super::create::reserve_token_slot;
use super::family::RevokeExtent;
use super::revocation::Revocation;
pub(crate) use super::row::find_by_id;
use super::row::{IssuedToken, NewRow, fetch, fetch_summaries, select, select_summary};
use super::termination::revoke_in_tx;
use super::{Limits, Omitted, Token, TokenKind, TokenRules};
use crate::audit::Action;
use crate::clock::{DAY, HOUR, Timestamp};
use crate::db::{Db, Target, Tx, sql};
use crate::error::Result;
use crate::notifications::TokenEvent;
use crate::scope::ScopeSet;
use crate::secret::{Secret, SecretHash};
use crate::storage::{self, TOKEN_SIZE};
use crate::store::Actor;

const ACCESS_LIFETIME: Duration = HOUR;
/// The limit for one grant. Issuing another access token revokes the oldest.
const MAX_LIVE_ACCESS_TOKENS: i64 = 20;
/// The length of the handle that starts every refresh token of a grant: the grant's prefix and 71 secret bits. The
/// handle identifies a refresh token that was used long ago, even though that token is not stored.
const HANDLE_CHARS: usize = 22;
/// How long a CI job's token is kept after it expires, which leaves time to investigate a failed job.
const CI_TOKEN_RETENTION: Duration = DAY.saturating_mul(7);

/// The SQL for whether the token `t` has created, rotated or widened another token, which a cascade would revoke.
const HAS_DESCENDANTS: &str = "(EXISTS (SELECT 1 FROM tokens child WHERE child.parent_id = t.id)
    OR EXISTS (SELECT 1 FROM tokens child WHERE child.rotator_id = t.id)
    OR EXISTS (SELECT 1 FROM widenings WHERE widener_id = t.id))";

#[derive(Clone, Copy)]
pub(crate) enum Grantee<'a> {
    Client(&'a str),
    /// A CI job, identified by the id of the trust that its OIDC identity matched.
    Trust(i64),
}

pub(crate) struct NewGrant<'a> {
    pub(crate) grantee: Grantee<'a>,
    pub(crate) label: String,
    pub(crate) scopes: Option<ScopeSet>,
    pub(crate) service: Option<String>,
    pub(crate) lifetime: Duration,
    /// How the token was granted. This text starts the detail of the audit event.
    pub(crate) method: &'a str,
}

pub(crate) async fn create(tx: &mut Tx, actor: &Actor, new: NewGrant<'_>) -> Result<IssuedToken> {
    let user_id = actor.id()?;
    let rules = TokenRules::load(&mut *tx, actor).await?;
    rules.check_scopes(new.scopes.is_some())?;
    let expires_at = Some(Timestamp::now().plus(rules.cap_lifetime(new.lifetime)));
    reserve_token_slot(tx, user_id).await?;
    let limits = Limits::for_grant(new.scopes, expires_at, new.service);
    let row = NewRow { user_id, label: Some(new.label), limits, created_from: actor.address, ..NewRow::default() };
    let issued = row.insert(tx).await?;
    let (client_id, trust_id) = match new.grantee {
        Grantee::Client(id) => (Some(id), None),
        Grantee::Trust(id) => (None, Some(id)),
    };
    let insert = sql("INSERT INTO grants (token_id, client_id, trust_id) VALUES ($1, $2, $3)");
    insert.bind(issued.token.id).bind(client_id).bind(trust_id).run(tx).await?;

    let limits = &issued.token.limits.to_string();
    let detail = format!("{}: {limits}", new.method);
    issued.token.audit_event(Action::TokenCreate).detail(&detail).record(tx, actor).await?;
    // A notification for every CI job would drown out the important ones.
    if trust_id.is_none() {
        issued.token.notify_owner(tx, actor, TokenEvent::Created { limits, rotated_from: None }).await?;
    }
    Ok(issued)
}

/// Issues an access token for a grant. The caller must ensure that `scopes` fit inside the grant's scopes.
pub(crate) async fn issue_access_token(tx: &mut Tx, grant: &Token, scopes: Option<ScopeSet>) -> Result<IssuedToken> {
    let now = Timestamp::now();
    let live = sql("SELECT id FROM tokens
         WHERE first_id = $1 AND kind = 'access' AND revoked_at IS NULL AND expires_at > $2
         ORDER BY id DESC LIMIT 1 OFFSET $3");
    let live = live.bind(grant.id).bind(now).bind(MAX_LIVE_ACCESS_TOKENS - 1);
    if let Some((oldest,)) = live.optional::<(i64,)>(&mut *tx).await? {
        sql("UPDATE tokens SET revoked_at = $2 WHERE id = $1").bind(oldest).bind(now).run(tx).await?;
        tx.tokens_changed(&[oldest]).await?;
    }
    let expires_at = grant.limits.expires_at.into_iter().chain([now.plus(ACCESS_LIFETIME)]).min();
    let row = NewRow {
        user_id: grant.user_id,
        kind: TokenKind::Access,
        limits: grant.limits.with_scopes_and_expiry(scopes, expires_at),
        first_id: Some(grant.id),
        shared_prefix: Some(&grant.prefix),
        ..NewRow::default()
    };
    row.insert(tx).await
}

fn refresh_handle(refresh_token: &str) -> &str {
    refresh_token.get(..HANDLE_CHARS).unwrap_or_default()
}

fn handle_hash(refresh_token: &str) -> Vec<u8> {
    Sha256::digest(refresh_handle(refresh_token)).to_vec()
}

pub(crate) async fn first_refresh_token(tx: &mut Tx, grant: &Token) -> Result<Secret> {
    let secret = Secret::generate_with_prefix(&grant.prefix);
    let update = sql("UPDATE grants SET handle_hash = $2 WHERE token_id = $1").bind(grant.id);
    update.bind(handle_hash(secret.expose())).run(tx).await.map(|_| secret)
}

/// Generates a refresh token with the same handle as `previous`, which [`find_by_refresh_token`] must have found.
pub(crate) fn next_refresh_token(previous: &str) -> Secret {
    Secret::generate_with_prefix(refresh_handle(previous))
}

/// Finds the grant for a current or earlier refresh token. The grant may be expired or revoked.
pub(crate) async fn find_by_refresh_token<'a>(target: impl Into<Target<'a>>, secret: &str) -> Result<Option<Token>> {
    if SecretHash::from_presented(secret).is_none() {
        return Ok(None);
    }
    let query = select("id = (SELECT token_id FROM grants WHERE handle_hash = $1)").bind(handle_hash(secret));
    Ok(fetch(query, target).await?.pop())
}

/// Finds the token that a secret belongs to. For a refresh token or a live access token, returns the grant.
pub(crate) async fn find_by_secret(db: &Db, secret: &str) -> Result<Option<Token<Omitted>>> {
    let Some(hash) = SecretHash::from_presented(secret) else { return Ok(None) };
    match fetch_summaries(select_summary("secret_hash = $1").bind(hash.as_bytes()), db).await?.pop() {
        Some(token) if token.kind != TokenKind::Access => Ok(Some(token)),
        Some(token) if token.is_live(Timestamp::now()) => find_by_id(db, token.lineage).await,
        Some(_) => Ok(None),
        None => Ok(find_by_refresh_token(db, secret).await?.map(|grant| grant.to_summary())),
    }
}

/// Returns the id of the client that a token was granted to, `Some(None)` for a CI job, or `None` if it has no grant.
pub(crate) async fn find_client_id<'a>(target: impl Into<Target<'a>>, lineage: i64) -> Result<Option<Option<String>>> {
    let found = sql("SELECT client_id FROM grants WHERE token_id = $1").bind(lineage).optional(target).await?;
    Ok(found.map(|(client_id,)| client_id))
}

/// Revokes a grant and its access tokens. Tokens that the grant created keep working.
pub(crate) async fn revoke(tx: &mut Tx, actor: &Actor, grant: &Token<Omitted>) -> Result {
    revoke_in_tx(tx, actor, grant, RevokeExtent::TOKEN_ONLY).await.map(drop)
}

/// Revokes all tokens issued under a CI trust, with their replacements and descendants, and commits the transaction.
pub(crate) async fn revoke_all_for_trust(mut tx: Tx, actor: &Actor, trust_id: i64) -> Result {
    // An expired token is skipped unless it has a replacement or a descendant, which could outlive it.
    let query = select_summary(&format!(
        "id IN (SELECT token_id FROM grants WHERE trust_id = $1)
         AND (expires_at IS NULL OR expires_at > $2 OR replaced_at IS NOT NULL OR {HAS_DESCENDANTS})"
    ));
    tx.require_lease_wait();
    let mut revocation = Revocation::new(actor);
    for token in fetch_summaries(query.bind(trust_id).bind(Timestamp::now()), &mut tx).await? {
        revocation.add(&mut tx, &token, RevokeExtent::WHOLE_FAMILY).await?;
    }
    revocation.commit(tx).await.map(drop)
}

/// Deletes expired access tokens, and CI tokens once their retention has passed. The audit log still lists CI tokens.
pub(crate) async fn prune(db: &Db) -> Result {
    // Delete in batches, so that no long transaction delays a revoke.
    const BATCH_SIZE: i64 = 500;
    let now = Timestamp::now();
    loop {
        let access = sql("SELECT id FROM tokens WHERE kind = 'access' AND expires_at < $1").bind(now);
        let ci_tokens = sql(format!(
            "SELECT t.id FROM grants g JOIN tokens t ON t.id = g.token_id
             WHERE g.trust_id IS NOT NULL AND t.expires_at < $1 AND t.replaced_at IS NULL AND NOT t.leak_unseen
                AND NOT {HAS_DESCENDANTS} AND t.id NOT IN (SELECT token_id FROM unfinished_revokes)"
        ));
        let mut ids = Vec::new();
        for query in [access, ci_tokens.bind(now.minus(CI_TOKEN_RETENTION))] {
            ids.extend(query.with("LIMIT ?", BATCH_SIZE).all::<(i64,)>(db).await?.into_iter().map(|(id,)| id));
        }
        if ids.is_empty() {
            return Ok(());
        }
        let mut tx = db.essential().begin().await?;
        sql("DELETE FROM token_use").with_in("WHERE lineage", &ids).run(&mut tx).await?;
        sql("DELETE FROM grants").with_in("WHERE token_id", &ids).run(&mut tx).await?;
        let delete = sql("DELETE FROM tokens").with_in("WHERE id", &ids);
        let deleted = delete.append(&format!("RETURNING user_id, {TOKEN_SIZE} AS bytes")).all(&mut tx).await?;
        storage::remove(&mut tx, storage::Kind::Tokens, deleted).await?;
        tx.commit().await?;
    }
}
