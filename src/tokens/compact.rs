//! The form of a token that authorization uses. It is compact because a server may cache a million of them.

use std::ops::Deref;
use std::sync::Arc;

use smallvec::SmallVec;

use super::row::{COLUMNS, RowWithScopes};
use super::token_quotas::{HAS_OTHER_QUOTAS, load_quotas};
use super::{Budget, Limits, Omitted, Quota, QuotaHolder, QuotaLimit, RateLimit, Token, TokenKind};
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::db::{Db, Query, sql};
use crate::error::{Error, Result};
use crate::scope::ScopeSet;
use crate::secret::{PREFIX_CHARS, SecretHash};

/// Scopes above this size take so long to parse that their token is loaded separately.
const LARGE_SCOPES_BYTES: usize = 8 << 10;

#[derive(Clone)]
pub(crate) struct CompactToken {
    pub(crate) id: i64,
    pub(crate) lineage: i64,
    pub(crate) user_id: i64,
    pub(crate) created_at: Timestamp,
    pub(crate) attributes: Arc<TokenAttributes>,
    /// Valid only if `expires` is true. An `Option` would take eight more bytes.
    expiry: Timestamp,
    expires: bool,
    /// Whether the token is revoked, or a server has rejected it as expired.
    pub(crate) has_ended: bool,
    pub(crate) is_revoked: bool,
    pub(crate) prefix: Prefix,
}

/// A token's prefix, padded with zeros so that it can be copied without an allocation.
#[derive(Clone, Copy)]
pub(crate) struct Prefix([u8; PREFIX_CHARS]);

impl Prefix {
    pub(crate) fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }
}

/// The attributes that many tokens have in common, so that they can share one copy.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct TokenAttributes {
    pub(crate) kind: TokenKind,
    pub(crate) limits: Limits<Option<ScopeSet>, Omitted>,
    /// The rate limit and the budget of the lineage's latest secret.
    lineage_limit: Option<RateLimit>,
    lineage_budget: Option<Budget>,
    /// The quotas of the token's ancestors, and an old secret's own.
    pub(crate) other_quotas: Vec<Quota>,
}

impl Deref for CompactToken {
    type Target = TokenAttributes;

    fn deref(&self) -> &TokenAttributes {
        &self.attributes
    }
}

impl From<Token> for CompactToken {
    /// Converts a token, applying only the quotas in its own row.
    fn from(token: Token) -> Self {
        let Limits { rate_limit, budget, .. } = token.limits;
        Self::new(token, rate_limit, budget, Vec::new())
    }
}

impl CompactToken {
    fn new(
        mut token: Token,
        lineage_limit: Option<RateLimit>,
        lineage_budget: Option<Budget>,
        other_quotas: Vec<Quota>,
    ) -> Self {
        let Token { id, lineage, user_id, kind, created_at, .. } = token;
        let expires_at = token.limits.expires_at;
        let scopes = token.limits.scopes.take();
        let limits = token.limits.with_scopes_and_expiry(scopes, Omitted);
        Self {
            id,
            lineage,
            user_id,
            created_at,
            attributes: Arc::new(TokenAttributes { kind, limits, lineage_limit, lineage_budget, other_quotas }),
            expiry: expires_at.unwrap_or_default(),
            expires: expires_at.is_some(),
            has_ended: token.revoked_at.is_some() || token.seen_expired,
            is_revoked: token.revoked_at.is_some(),
            prefix: Prefix(std::array::from_fn(|index| token.prefix.as_bytes().get(index).copied().unwrap_or(0))),
        }
    }

    pub(crate) fn prefix(&self) -> &str {
        self.prefix.as_str()
    }

    pub(crate) fn expires_at(&self) -> Option<Timestamp> {
        self.expires.then_some(self.expiry)
    }

    pub(crate) fn is_live(&self, now: Timestamp) -> bool {
        !self.has_ended && self.expires_at().is_none_or(|expires_at| now < expires_at)
    }

    /// Returns the workspace that the owner bound the token to. A job token's workspace does not count.
    pub(crate) fn bound_workspace(&self) -> Option<&str> {
        self.limits.workspace.as_deref().filter(|_| self.kind != TokenKind::Job)
    }

    pub(crate) fn party(&self) -> Party {
        if self.kind.is_session() { Party::Sessions(self.user_id) } else { Party::User(self.user_id) }
    }

    pub(crate) fn is_rate_limited(&self) -> bool {
        self.lineage_limit.is_some() || self.other_quotas.iter().any(|quota| !quota.is_budget())
    }

    pub(crate) fn rate_limits(&self, now: Timestamp) -> SmallVec<[Quota; 2]> {
        self.quotas(self.lineage_limit.map(QuotaLimit::from), |quota| !quota.is_budget() && quota.is_active(now))
    }

    pub(crate) fn budgets(&self, now: Timestamp) -> SmallVec<[Quota; 2]> {
        self.quotas(self.lineage_budget.map(QuotaLimit::from), |quota| quota.is_budget() && quota.is_active(now))
    }

    fn quotas(&self, own: Option<QuotaLimit>, is_wanted: impl Fn(&&Quota) -> bool) -> SmallVec<[Quota; 2]> {
        let own = own.map(|limit| Quota::new(QuotaHolder::Lineage(self.lineage), limit));
        own.into_iter().chain(self.other_quotas.iter().filter(is_wanted).cloned()).collect()
    }
}

/// A token's row before it is parsed. Parsing is deferred so that a damaged row does not fail the rest of its batch.
#[derive(Clone, sqlx::FromRow)]
pub(crate) struct TokenRecord {
    #[sqlx(flatten)]
    row: RowWithScopes,
    secret_hash: Vec<u8>,
    #[sqlx(rename = "has_further_rates")]
    has_other_quotas: bool,
    /// Whether the scopes were too large to load. If so, the row has an empty set and [`find_large`] loads them.
    pub(crate) is_large: bool,
}

impl TokenRecord {
    pub(crate) fn user_id(&self) -> i64 {
        self.row.user_id()
    }

    pub(crate) async fn into_token(self, db: &Db) -> Result<CompactToken> {
        with_quotas(db, self.row.parse()?, self.has_other_quotas).await
    }
}

async fn with_quotas(db: &Db, token: Token, has_other_quotas: bool) -> Result<CompactToken> {
    if !has_other_quotas {
        return Ok(token.into());
    }
    // This query's cost grows with the token's ancestors, so it counts against the owner's share of the readers.
    let mut quotas = load_quotas(&db.for_party(Party::User(token.user_id)), token.id, token.lineage).await?;
    let own: Vec<Quota> =
        quotas.extract_if(.., |quota| quota.key.holder == QuotaHolder::Lineage(token.lineage)).collect();
    let rate_limit = own.iter().find_map(|quota| quota.limit.rate());
    let budget = own.iter().find_map(|quota| quota.limit.budget());
    quotas.shrink_to_fit();
    Ok(CompactToken::new(token, rate_limit, budget, quotas))
}

fn select(scopes: &str) -> Query {
    sql(format!(
        "SELECT {}, {scopes} AS scopes, t.secret_hash, {HAS_OTHER_QUOTAS} AS has_further_rates,
            COALESCE(OCTET_LENGTH(t.scopes), 0) > {LARGE_SCOPES_BYTES} AS is_large FROM tokens t",
        *COLUMNS
    ))
}

/// Returns one result for each hash, in order. Revoked and expired tokens are included.
pub(crate) async fn find_by_hashes(db: &Db, hashes: &[SecretHash]) -> Result<Vec<Option<TokenRecord>>> {
    let select = select(&format!("CASE WHEN OCTET_LENGTH(t.scopes) > {LARGE_SCOPES_BYTES} THEN '' ELSE t.scopes END"));
    let stored: Vec<&[u8]> = hashes.iter().map(SecretHash::as_bytes).collect();
    let found: Vec<TokenRecord> = select.with_in("WHERE t.secret_hash", &stored).all(db).await?;
    Ok(stored.iter().map(|hash| found.iter().find(|row| row.secret_hash == *hash).cloned()).collect())
}

/// Loads a token of any size, and parses it on a blocking thread so that other requests are not delayed.
pub(crate) async fn find_large(db: &Db, hash: &SecretHash) -> Result<Option<CompactToken>> {
    let found = select("t.scopes").with("WHERE t.secret_hash = ?", hash.as_bytes()).optional(db).await?;
    let Some(TokenRecord { row, has_other_quotas, .. }) = found else { return Ok(None) };
    let token = tokio::task::spawn_blocking(|| row.parse()).await.map_err(Error::internal)??;
    with_quotas(db, token, has_other_quotas).await.map(Some)
}
