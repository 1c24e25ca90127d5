//! A token as a decision needs it. It is small, since a server may keep a million.

use std::ops::Deref;
use std::sync::Arc;

use smallvec::SmallVec;

use super::rates::{HAS_FURTHER_RATES, Holder, Rate, rates_of};
use super::row::{COLUMNS, WholeRow};
use super::{Limits, RateLimit, Token, TokenKind, Unread};
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::db::{Db, Query, sql};
use crate::error::{Error, Result};
use crate::scope::ScopeSet;
use crate::secret::{PREFIX_CHARS, SecretHash};

/// Larger scopes take long enough to parse that they are read apart from other tokens.
const LARGE_SCOPES_BYTES: usize = 8 << 10;

#[derive(Clone)]
pub(crate) struct KnownToken {
    pub(crate) id: i64,
    pub(crate) lineage: i64,
    pub(crate) user_id: i64,
    pub(crate) created_at: Timestamp,
    pub(crate) terms: Arc<Terms>,
    /// Only if it `expires`. An `Option` would take eight bytes more.
    expiry: Timestamp,
    expires: bool,
    /// It is revoked, or was seen to expire.
    pub(crate) has_ended: bool,
    /// Filled up with zeros.
    prefix: [u8; PREFIX_CHARS],
}

/// What many tokens have alike, and so can share.
#[derive(PartialEq, Eq, Hash)]
pub(crate) struct Terms {
    pub(crate) kind: TokenKind,
    pub(crate) limits: Limits<Option<ScopeSet>, Unread>,
    /// That of its lineage's latest secret.
    lineage_rate: Option<RateLimit>,
    pub(crate) further_rates: Vec<Rate>,
}

impl Deref for KnownToken {
    type Target = Terms;

    fn deref(&self) -> &Terms {
        &self.terms
    }
}

impl From<Token> for KnownToken {
    /// With no rate but the one in its own row.
    fn from(token: Token) -> Self {
        let rate = token.limits.rate_limit;
        Self::new(token, rate, Vec::new())
    }
}

impl KnownToken {
    fn new(token: Token, lineage_rate: Option<RateLimit>, further_rates: Vec<Rate>) -> Self {
        let Token { id, lineage, user_id, kind, created_at, .. } = token;
        let Limits { scopes, expires_at, workspace_id, service, read_only, allowed_ips, rate_limit, self_rotate } =
            token.limits;
        let limits = Limits {
            scopes,
            expires_at: Unread,
            workspace_id,
            service,
            read_only,
            allowed_ips,
            rate_limit,
            self_rotate,
        };
        Self {
            id,
            lineage,
            user_id,
            created_at,
            terms: Arc::new(Terms { kind, limits, lineage_rate, further_rates }),
            expiry: expires_at.unwrap_or_default(),
            expires: expires_at.is_some(),
            has_ended: token.revoked_at.is_some() || token.seen_expired,
            prefix: std::array::from_fn(|at| token.prefix.as_bytes().get(at).copied().unwrap_or(0)),
        }
    }

    pub(crate) fn prefix(&self) -> &str {
        str::from_utf8(&self.prefix).unwrap_or_default().trim_end_matches('\0')
    }

    pub(crate) fn expires_at(&self) -> Option<Timestamp> {
        self.expires.then_some(self.expiry)
    }

    pub(crate) fn is_live(&self, now: Timestamp) -> bool {
        !self.has_ended && self.expires_at().is_none_or(|expires_at| now < expires_at)
    }

    /// The workspace that its owner bound it to.
    pub(crate) fn home(&self) -> Option<&str> {
        self.limits.workspace_id.as_deref().filter(|_| self.kind != TokenKind::Job)
    }

    /// Returns whose shares its requests take.
    pub(crate) fn party(&self) -> Party {
        if self.kind.is_sign_in() { Party::Sessions(self.user_id) } else { Party::User(self.user_id) }
    }

    pub(crate) fn has_rates(&self) -> bool {
        self.lineage_rate.is_some() || !self.further_rates.is_empty()
    }

    pub(crate) fn rates(&self, now: Timestamp) -> SmallVec<[Rate; 2]> {
        let own = self.lineage_rate.map(|limit| Rate::own(Holder::Lineage(self.lineage), limit));
        own.into_iter().chain(self.further_rates.iter().filter(|rate| rate.binds(now)).cloned()).collect()
    }

    /// One rate that fits inside its own and all of its makers'.
    pub(crate) fn tightest_rate(&self, now: Timestamp) -> Option<RateLimit> {
        self.rates(now).iter().map(|rate| rate.limit).reduce(RateLimit::tighter)
    }
}

/// Not parsed yet, so that a row which is damaged holds up no other.
#[derive(Clone, sqlx::FromRow)]
pub(crate) struct Found {
    #[sqlx(flatten)]
    row: WholeRow,
    secret_hash: Vec<u8>,
    has_further_rates: bool,
    /// If so, it has been read with an empty scope set, and [`find_large`] gives the real one.
    pub(crate) is_large: bool,
}

impl Found {
    pub(crate) fn user_id(&self) -> i64 {
        self.row.user_id()
    }

    pub(crate) async fn into_known(self, db: &Db) -> Result<KnownToken> {
        with_rates(db, self.row.parse()?, self.has_further_rates).await
    }
}

async fn with_rates(db: &Db, token: Token, has_further_rates: bool) -> Result<KnownToken> {
    if !has_further_rates {
        return Ok(token.into());
    }
    // This query grows with the token's ancestors, so it takes its owner's share of the readers.
    let mut rates = rates_of(&db.for_party(Party::User(token.user_id)), token.id, token.lineage).await?;
    let own = rates.iter().position(|rate| rate.holder == Holder::Lineage(token.lineage));
    let lineage_rate = own.map(|at| rates.remove(at).limit);
    rates.shrink_to_fit();
    Ok(KnownToken::new(token, lineage_rate, rates))
}

fn select(scopes: &str) -> Query {
    sql(format!(
        "SELECT {COLUMNS}, {scopes} AS scopes, t.secret_hash, {HAS_FURTHER_RATES} AS has_further_rates,
            COALESCE(OCTET_LENGTH(t.scopes), 0) > {LARGE_SCOPES_BYTES} AS is_large FROM tokens t"
    ))
}

/// One answer for each hash. Revoked and expired tokens are found too.
pub(crate) async fn find_by_hashes(db: &Db, hashes: &[SecretHash]) -> Result<Vec<Option<Found>>> {
    let select = select(&format!("CASE WHEN OCTET_LENGTH(t.scopes) > {LARGE_SCOPES_BYTES} THEN '' ELSE t.scopes END"));
    let stored: Vec<&[u8]> = hashes.iter().map(SecretHash::as_bytes).collect();
    let found: Vec<Found> = select.among("WHERE t.secret_hash", &stored).all(db).await?;
    Ok(stored.iter().map(|hash| found.iter().find(|row| row.secret_hash == *hash).cloned()).collect())
}

/// Reads a token of any size, and parses it on a thread that serves no requests.
pub(crate) async fn find_large(db: &Db, hash: &SecretHash) -> Result<Option<KnownToken>> {
    let found = select("t.scopes").with("WHERE t.secret_hash = ?", hash.as_bytes()).optional(db).await?;
    let Some(Found { row, has_further_rates, .. }) = found else { return Ok(None) };
    let token = tokio::task::spawn_blocking(|| row.parse()).await.map_err(Error::internal)??;
    with_rates(db, token, has_further_rates).await.map(Some)
}
