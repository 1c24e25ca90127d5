//! Finds a token's family, which a revoke can cascade to: its replacements and the tokens that it created.

use super::row::{COLUMNS, fetch_summaries, find_summary, select_secrets, select_summary};
use super::{Omitted, Token};
use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, sql};
use crate::error::Result;
use crate::store::Actor;

/// An upper bound on ids that covers every secret of a lineage, including any that are created later.
const ALL_SECRETS: i64 = i64::MAX;

/// The maximum number of tokens in one statement.
pub(super) const CHUNK_SIZE: usize = 500;

/// Which tokens to revoke besides a token and its earlier secrets.
#[derive(Clone, Copy)]
pub(super) struct RevokeExtent {
    pub(super) replacements: Replacements,
    /// Whether to revoke the tokens that any of the revoked secrets created, through every generation.
    pub(super) cascade: bool,
}

impl RevokeExtent {
    pub(super) const TOKEN_ONLY: Self = Self { replacements: Replacements::None, cascade: false };
    /// Everything that someone who stole the secret could have obtained with it.
    pub(super) const DERIVED: Self = Self { replacements: Replacements::SelfCreated, cascade: true };
    pub(super) const WHOLE_FAMILY: Self = Self { replacements: Replacements::All, cascade: true };
}

/// Which of a token's later secrets to revoke.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Replacements {
    None,
    /// The secrets whose rotation was requested with one of the secrets being revoked.
    SelfCreated,
    All,
}

impl Replacements {
    pub(super) const ALL: [Self; 3] = [Self::None, Self::SelfCreated, Self::All];

    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::SelfCreated => "self_created",
            Self::All => "all",
        }
    }
}

/// A token and its related tokens, which a dialog shows before a revoke.
pub(crate) struct TokenFamily {
    /// The token itself, which its rotation may already have revoked.
    pub(crate) token: Token<Omitted>,
    /// The replacements that still work, newest first.
    pub(crate) replacements: Vec<Token<Omitted>>,
    /// The tokens that descend from the token or from any of its replacements.
    pub(crate) descendants: Vec<Token<Omitted>>,
}

pub(crate) async fn load_family(actor: &Actor, owner_id: i64, prefix: &str) -> Result<TokenFamily> {
    actor.require_self_or_admin(owner_id)?;
    let token = find_summary(actor.db(), owner_id, prefix).await?;
    let replacements = fetch_summaries(select_replacements(&token), actor.db()).await?;
    Ok(TokenFamily { descendants: descendants(actor.db(), token.lineage).await?, replacements, token })
}

/// Returns the prefixes of a token's secret and of those that it replaced, newest first and at most 16.
pub(crate) async fn latest_prefixes<S>(actor: &Actor, token: &Token<S>) -> Result<Vec<String>> {
    let select = sql("SELECT prefix FROM tokens
         WHERE (id = $1 OR first_id = $1) AND id <= $2 AND kind <> 'access' ORDER BY id DESC LIMIT 16");
    let rows: Vec<(String,)> = select.bind(token.lineage).bind(token.id).all(actor.db()).await?;
    Ok(rows.into_iter().map(|(prefix,)| prefix).collect())
}

/// Returns the other tokens that revoking this token would revoke by default.
pub(crate) async fn preview_revoke(actor: &Actor, prefix: &str) -> Result<Vec<Token<Omitted>>> {
    let token = find_summary(actor.db(), actor.owner_id()?, prefix).await?;
    fetch_summaries(select_cascaded(&token, RevokeExtent::DERIVED), actor.db()).await
}

fn select_replacements(token: &Token<Omitted>) -> Query {
    let live = "first_id = $1 AND id > $2 AND kind <> 'access' AND revoked_at IS NULL
        AND (expires_at IS NULL OR expires_at > $3)";
    select_summary(&format!("{live} ORDER BY id DESC")).bind(token.lineage).bind(token.id).bind(Timestamp::now())
}

pub(crate) async fn live_replacement(
    target: impl Into<Target<'_>>,
    token: &Token<Omitted>,
) -> Result<Option<Token<Omitted>>> {
    if token.replaced_at.is_none() {
        return Ok(None);
    }
    Ok(fetch_summaries(select_replacements(token).with("LIMIT ?", 1), target).await?.pop())
}

/// Records that `widener` gave `token` more access, which makes `token` one of its descendants.
pub(super) async fn record_widening(tx: &mut Tx, widener: &Token, token: &Token) -> Result {
    let insert = sql("INSERT INTO widenings (widener_id, lineage) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    let is_new = insert.bind(widener.id).bind(token.lineage).run(tx).await? > 0;
    if is_new { invalidate_descendants(tx, token.lineage).await } else { Ok(()) }
}

/// Invalidates the cached descendants of a lineage, which count against its rate limit and those of its ancestors.
pub(super) async fn invalidate_descendants(tx: &mut Tx, lineage: i64) -> Result {
    // No storage quota covers the change log, so one edit must not write many entries to it.
    const MAX_LOG_ENTRIES: i64 = 32;
    if count_affected(tx, lineage, ALL_SECRETS, RevokeExtent::WHOLE_FAMILY, MAX_LOG_ENTRIES).await?.is_none() {
        return tx.owners_tokens_changed(lineage).await;
    }
    let descendant_tokens = descendants(&mut *tx, lineage).await?;
    let ids: Vec<i64> = with_access_tokens(tx, descendant_tokens).await?.iter().map(|token| token.id).collect();
    for chunk in ids.chunks(CHUNK_SIZE) {
        tx.tokens_changed(chunk).await?;
    }
    Ok(())
}

pub(super) async fn with_access_tokens(tx: &mut Tx, tokens: Vec<Token<Omitted>>) -> Result<Vec<Token<Omitted>>> {
    let mut all = Vec::new();
    for token in tokens {
        match token.is_grant() {
            true => all.extend(fetch_summaries(select_secrets(select_summary, token.id, token.id), &mut *tx).await?),
            false => all.push(token),
        }
    }
    Ok(all)
}

/// Returns the tokens that any secret of a lineage created, rotated or widened, through any number of generations.
pub(super) async fn descendants<'a>(target: impl Into<Target<'a>>, lineage: i64) -> Result<Vec<Token<Omitted>>> {
    fetch_summaries(select_family(lineage, ALL_SECRETS, ALL_SECRETS, RevokeExtent::WHOLE_FAMILY), target).await
}

/// Selects the tokens that `extent` covers besides `token` and its earlier secrets, oldest first.
pub(super) fn select_cascaded(token: &Token<Omitted>, extent: RevokeExtent) -> Query {
    let last_omitted = if extent.replacements == Replacements::None { ALL_SECRETS } else { token.id };
    select_family(token.lineage, last_root(token.id, extent), last_omitted, extent)
}

/// Selects the `id` of every token that a revoke would look at, revoked ones included.
pub(super) fn select_affected_ids(token: &Token<Omitted>, extent: RevokeExtent) -> Query {
    sql(family_cte(extent) + " SELECT id FROM family").bind(token.lineage).bind(last_root(token.id, extent))
}

/// Returns the id of the lineage's last secret from which a revoke starts walking the family.
fn last_root(secret_id: i64, extent: RevokeExtent) -> i64 {
    if extent.replacements == Replacements::All { ALL_SECRETS } else { secret_id }
}

/// Returns how many tokens a revoke of this secret would look at, revoked ones included, or `None` if over `limit`.
pub(super) async fn count_affected(
    tx: &mut Tx,
    lineage: i64,
    secret_id: i64,
    extent: RevokeExtent,
    limit: i64,
) -> Result<Option<i64>> {
    // Both databases stop the recursion at the LIMIT. It is two more than `limit`: one row to detect an excess, and one
    // for the null that the LEFT JOINs produce.
    let count = sql(family_cte(extent) + " SELECT COUNT(id) FROM (SELECT id FROM family LIMIT $3) AS nearest");
    let (count,): (i64,) = count.bind(lineage).bind(last_root(secret_id, extent)).bind(limit + 2).one(tx).await?;
    Ok((count <= limit).then_some(count))
}

/// Selects the unrevoked tokens that descend from a lineage's secrets up to `last_root`, including those secrets. The
/// lineage's own secrets up to `last_omitted` are left out of the result.
fn select_family(lineage: i64, last_root: i64, last_omitted: i64, extent: RevokeExtent) -> Query {
    let family = family_cte(extent);
    let member = indexed_eq("t.id", "family.id");
    // A plain comparison on `t` in the WHERE clause would let the planner move `family` out of the outer loop.
    let query = format!(
        "{family} SELECT {} FROM family LEFT JOIN tokens t ON {member}
        WHERE t.revoked_at IS NULL AND (COALESCE(t.first_id, t.id) <> $1 OR COALESCE(t.id, 0) > $3)
            AND COALESCE(t.kind, '') <> 'access'
        ORDER BY t.id",
        *COLUMNS
    );
    sql(query).bind(lineage).bind(last_root).bind(last_omitted)
}

/// Returns a `WITH` clause for `family`: the ids of lineage `$1`'s secrets up to `$2`, and of all their descendants.
fn family_cte(extent: RevokeExtent) -> String {
    // Postgres allows only one recursive SELECT. `way` runs it once per relationship, because plain joins would
    // multiply their rows. A widened lineage is also a member, under its negative id, so that its secrets are listed
    // once however many tokens widened it. Every join is LEFT, which keeps `family` in the outer loop.
    let cascade_ways = "UNION ALL SELECT 'made' UNION ALL SELECT 'widened' UNION ALL SELECT 'secrets'";
    let other_ways = if extent.cascade { cascade_ways } else { "" };
    let other_lineage = if extent.replacements == Replacements::None { "AND replacement.first_id <> $1" } else { "" };
    let replaced = indexed_eq("replacement.self_rotator_id", "family.id");
    let created = indexed_eq("child.parent_id", "family.id");
    let rotated = indexed_eq("child.rotator_id", "family.id");
    let widened = indexed_eq("w.widener_id", "family.id");
    let later = indexed_eq("secret.first_id", "-family.id");
    format!(
        "WITH RECURSIVE family (id) AS (
            SELECT id FROM tokens WHERE (id = $1 OR first_id = $1) AND id <= $2
            UNION
            SELECT COALESCE(replacement.id, child.id, -w.lineage, secret.id) FROM family
            CROSS JOIN (SELECT CAST('replaced' AS TEXT) AS way {other_ways}) AS ways
            LEFT JOIN tokens replacement ON way = 'replaced' AND {replaced} {other_lineage}
            LEFT JOIN tokens child ON way = 'made' AND ({created} OR {rotated})
            LEFT JOIN widenings w ON way = 'widened' AND {widened} AND w.lineage <> $1
            LEFT JOIN tokens secret ON way = 'secrets' AND (secret.id = -family.id OR {later})
        )"
    )
}

/// Returns `column = value` written as a range, so that Postgres uses the index. If one token created most of the
/// others, Postgres expects `=` to match nearly every row, and scans the table for each member of the family.
pub(super) fn indexed_eq(column: &str, value: &str) -> String {
    format!("{column} BETWEEN {value} AND {value}")
}
