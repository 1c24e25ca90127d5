//! Reads and inserts rows of the `tokens` table.

use std::collections::HashSet;
use std::net::IpAddr;
use std::sync::LazyLock;
use std::time::Duration;

use super::limits::LimitColumns;
use super::{IS_LISTED, Limits, Omitted, Token, TokenKind};
use crate::clock::Timestamp;
use crate::db::{Db, Query, Target, Tx, insert_into, sql};
use crate::error::{Error, Kind, Result, quoted};
use crate::scope::ScopeSet;
use crate::secret::{Secret, contains_token, random_text, token_prefix};
use crate::storage::{self, StoredBytes, TOKEN_SIZE};
use crate::store::Actor;

/// The columns of a [`TokenRow`], from the table `tokens t`. They do not include the scopes.
pub(super) static COLUMNS: LazyLock<String> = LazyLock::new(|| {
    let limits = <Limits>::default().columns().into_iter().map(|(name, _)| format!(", t.{name}"));
    "t.id, COALESCE(t.first_id, t.id) AS lineage, t.user_id, t.kind, t.prefix, t.label, t.created_at, t.revoked_at, \
     t.replaced_at, t.leaked_at, t.seen_expired"
        .to_owned()
        + &limits.collect::<String>()
});

#[derive(Clone, sqlx::FromRow)]
pub(super) struct TokenRow {
    id: i64,
    lineage: i64,
    user_id: i64,
    kind: String,
    prefix: String,
    label: Option<String>,
    #[sqlx(flatten)]
    limits: LimitColumns,
    created_at: Timestamp,
    revoked_at: Option<Timestamp>,
    replaced_at: Option<Timestamp>,
    leaked_at: Option<Timestamp>,
    seen_expired: bool,
}

#[derive(Clone, sqlx::FromRow)]
pub(super) struct RowWithScopes {
    #[sqlx(flatten)]
    token: TokenRow,
    scopes: Option<String>,
}

impl RowWithScopes {
    pub(super) fn user_id(&self) -> i64 {
        self.token.user_id
    }

    pub(super) fn parse(self) -> Result<Token> {
        self.token.with_scopes(self.scopes.as_deref().map(ScopeSet::from_stored).transpose()?)
    }
}

impl TokenRow {
    pub(super) fn with_scopes<Scopes>(self, scopes: Scopes) -> Result<Token<Scopes>> {
        let damaged = || Error::internal(format!("token {} is damaged", self.id));
        let limits = self.limits.parse(scopes).ok_or_else(damaged)?;
        let mut prefix = self.prefix;
        // This removes the suffix that keeps an access token's stored prefix unique. See `NewRow::insert`.
        prefix.truncate(token_prefix(&prefix).len());
        Ok(Token {
            id: self.id,
            lineage: self.lineage,
            user_id: self.user_id,
            kind: TokenKind::ALL.into_iter().find(|kind| kind.as_str() == self.kind).ok_or_else(damaged)?,
            prefix,
            label: self.label,
            limits,
            created_at: self.created_at,
            revoked_at: self.revoked_at,
            replaced_at: self.replaced_at,
            leaked_at: self.leaked_at,
            seen_expired: self.seen_expired,
        })
    }
}

pub(super) fn select(condition: &str) -> Query {
    sql(format!("SELECT {}, t.scopes FROM tokens t WHERE {condition}", *COLUMNS))
}

pub(super) async fn fetch<'a>(query: Query, target: impl Into<Target<'a>>) -> Result<Vec<Token>> {
    query.all(target).await?.into_iter().map(RowWithScopes::parse).collect()
}

pub(super) fn select_summary(condition: &str) -> Query {
    sql(format!("SELECT {} FROM tokens t WHERE {condition}", *COLUMNS))
}

pub(super) async fn fetch_summaries<'a>(query: Query, target: impl Into<Target<'a>>) -> Result<Vec<Token<Omitted>>> {
    query.all::<TokenRow>(target).await?.into_iter().map(|row| row.with_scopes(Omitted)).collect()
}

pub(super) fn no_such_token(prefix: &str) -> Error {
    // A caller who passed a whole token could mistake "not found" for "already revoked".
    if contains_token(prefix) {
        return Error::invalid("Send only the token's first 10 characters, not the whole token");
    }
    Error::not_found(format!("There is no token with the prefix {}", quoted(prefix)))
}

fn select_by_prefix(select: fn(&str) -> Query, user_id: i64, prefix: &str) -> Query {
    select(&format!("prefix = $1 AND user_id = $2 AND {IS_LISTED}")).bind(prefix).bind(user_id)
}

/// Finds one of the user's listed tokens, even if it is revoked.
pub(super) async fn find<'a>(target: impl Into<Target<'a>>, user_id: i64, prefix: &str) -> Result<Token> {
    fetch(select_by_prefix(select, user_id, prefix), target).await?.pop().ok_or_else(|| no_such_token(prefix))
}

pub(super) async fn find_summary(db: &Db, user_id: i64, prefix: &str) -> Result<Token<Omitted>> {
    let found = fetch_summaries(select_by_prefix(select_summary, user_id, prefix), db).await?.pop();
    found.ok_or_else(|| no_such_token(prefix))
}

/// Finds several tokens without their scopes, in one query. Fails if any prefix is not found.
pub(super) async fn find_many(tx: &mut Tx, db: &Db, user_id: i64, prefixes: &[String]) -> Result<Vec<Token<Omitted>>> {
    // Postgres's JSON cannot contain a NUL.
    let rows: Vec<_> = prefixes.iter().filter(|prefix| !prefix.contains('\0')).map(|prefix| [prefix]).collect();
    // `+ 0` makes both databases use the index on prefixes instead of reading all of the user's tokens.
    let query = select_summary(&format!("user_id + 0 = $1 AND {IS_LISTED}")).bind(user_id);
    let found = fetch_summaries(query.with_rows(db, "AND prefix IN (SELECT value ->> 0 FROM ?)", &rows)?, tx).await?;
    let found_prefixes: HashSet<&String> = found.iter().map(|token| &token.prefix).collect();
    let missing = prefixes.iter().find(|prefix| !found_prefixes.contains(prefix));
    missing.map_or(Ok(found), |prefix| Err(no_such_token(prefix)))
}

pub(crate) async fn find_by_id<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<Option<Token<Omitted>>> {
    Ok(fetch_summaries(select_summary("id = $1").bind(id), target).await?.pop())
}

/// Reloads the actor's token inside the transaction, because it may have been revoked or narrowed since the request was
/// authorized. Returns `None` if the actor uses no token, or a session that is still valid.
pub(super) async fn load_calling_token(tx: &mut Tx, actor: &Actor) -> Result<Option<Token>> {
    let Some(credential) = &actor.credential else { return Ok(None) };
    let now = Timestamp::now();
    let token = fetch(select("id = $1").bind(credential.id), &mut *tx).await?.pop().filter(|token| token.is_live(now));
    let token = token.ok_or_else(|| Error::new(Kind::InvalidToken, "The token has expired or been revoked"))?;
    if credential.is_session {
        return Ok(None);
    }
    // Without this check, a thief could create tokens as fast as a large revoke ends them.
    if sql("SELECT 1 FROM unfinished_revokes WHERE user_id = $1 LIMIT 1").bind(token.user_id).exists(tx).await? {
        return Err(Error::throttled("Many of this user's tokens are being revoked", Duration::from_secs(4)));
    }
    Ok(Some(token))
}

/// Selects a lineage's unrevoked secrets up to `last_id`, and all of its unrevoked access tokens if it is a grant.
/// `select` chooses the columns, as [`select`] and [`select_summary`] do.
pub(super) fn select_secrets(select: fn(&str) -> Query, lineage: i64, last_id: i64) -> Query {
    let query = select("(id = $1 OR first_id = $1) AND (id <= $2 OR kind = 'access') AND revoked_at IS NULL");
    query.bind(lineage).bind(last_id)
}

/// Writes all of a secret's limits except its scopes, and returns by how many bytes its row has grown.
pub(super) async fn write_limits(tx: &mut Tx, id: i64, limits: &Limits) -> Result<i64> {
    let size = sql(format!("SELECT {TOKEN_SIZE} FROM tokens WHERE id = $1"));
    let (before,): (i64,) = size.bind(id).one(&mut *tx).await?;
    // A token whose expiry changes is due for its expiry warnings again.
    let mut update = sql("UPDATE tokens");
    update = update.with("SET warned_days = CASE WHEN expires_at = ? THEN warned_days ELSE 0 END", limits.expires_at);
    for (name, value) in limits.columns() {
        update = update.append(&format!(", {name} =")).with("?", value);
    }
    let update = update.with("WHERE id = ?", id).append(&format!("RETURNING {TOKEN_SIZE}"));
    let (after,): (i64,) = update.one(&mut *tx).await?;
    tx.tokens_changed(&[id]).await.map(|()| after - before)
}

pub(crate) struct IssuedToken {
    pub(crate) secret: Secret,
    pub(crate) token: Token,
}

#[derive(Default)]
pub(super) struct NewRow<'a> {
    pub(super) user_id: i64,
    pub(super) kind: TokenKind,
    pub(super) label: Option<String>,
    pub(super) limits: Limits,
    pub(super) created_from: Option<IpAddr>,
    /// The lineage that the secret joins, or `None` to start a new one.
    pub(super) first_id: Option<i64>,
    pub(super) parent_id: Option<i64>,
    /// The token of another lineage that obtained this secret by rotating. Revoking that token cascades to this one.
    pub(super) rotator_id: Option<i64>,
    /// The earlier secret of the same lineage that requested this rotation.
    pub(super) self_rotator_id: Option<i64>,
    pub(super) form_id: Option<&'a str>,
    /// The grant's prefix, for an access token. Sharing it lets users find the grant in their token list.
    pub(super) shared_prefix: Option<&'a str>,
}

impl NewRow<'_> {
    pub(super) async fn insert(self, tx: &mut Tx) -> Result<IssuedToken> {
        let created_at = Timestamp::now();
        loop {
            let secret = self.shared_prefix.map_or_else(Secret::generate, Secret::generate_with_prefix);
            // Stored prefixes are unique per owner, so a shared one gets a suffix, which is removed when it is read.
            let suffix = self.shared_prefix.map(|_| format!("/{}", random_text(8))).unwrap_or_default();
            let mut columns = self.limits.columns();
            columns.extend([
                ("user_id", self.user_id.into()),
                ("kind", self.kind.as_str().into()),
                ("secret_hash", secret.hash().as_bytes().into()),
                ("prefix", (secret.prefix().to_owned() + &suffix).into()),
                ("label", self.label.as_ref().into()),
                ("label_folded", self.label.as_deref().map(str::to_lowercase).into()),
                ("scopes", self.limits.scopes.as_ref().map(ToString::to_string).into()),
                ("created_at", created_at.into()),
                ("created_from", self.created_from.map(|address| address.to_string()).into()),
                ("first_id", self.first_id.into()),
                ("parent_id", self.parent_id.into()),
                ("rotator_id", self.rotator_id.into()),
                ("self_rotator_id", self.self_rotator_id.into()),
                ("form_id", self.form_id.into()),
            ]);
            let returning = format!("ON CONFLICT (prefix, user_id) DO NOTHING RETURNING id, {TOKEN_SIZE}");
            let inserted = insert_into("tokens", columns).append(&returning).optional::<(i64, i64)>(&mut *tx).await?;
            // If the owner already has this prefix, nothing is inserted and the loop tries another secret.
            let Some((id, bytes)) = inserted else { continue };
            if self.kind.is_tracked() {
                storage::add(tx, storage::Kind::Tokens, StoredBytes { user_id: self.user_id, bytes }).await?;
            }
            let token = Token {
                id,
                lineage: self.first_id.unwrap_or(id),
                user_id: self.user_id,
                kind: self.kind,
                prefix: secret.prefix().to_owned(),
                label: self.label,
                limits: self.limits,
                created_at,
                revoked_at: None,
                replaced_at: None,
                leaked_at: None,
                seen_expired: false,
            };
            return Ok(IssuedToken { secret, token });
        }
    }
}
