//! Finds a token's family, which a revoke can cascade to: its replacements and the tokens that it created.

use super::row::{COLUMNS, fetch_brief, find_brief, secrets_up_to, select_brief};
use super::{Token, Unread};
use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, sql};
use crate::error::Result;
use crate::store::Actor;

/// An upper bound on ids that covers every secret of a lineage, including any that are created later.
const ALL_SECRETS: i64 = i64::MAX;

/// The maximum number of tokens in one statement.
pub(super) const CHUNK: usize = 500;

/// Which tokens to revoke besides a token and its earlier secrets.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub(super) replacements: Replacements,
    /// Whether to revoke the tokens that any of the revoked secrets created, through every generation.
    pub(super) cascade: bool,
}

impl Reach {
    pub(super) const NOTHING: Self = Self { replacements: Replacements::None, cascade: false };
    /// Everything that someone who stole the secret could have obtained with it.
    pub(super) const ALL_IT_CREATED: Self = Self { replacements: Replacements::SelfCreated, cascade: true };
    pub(super) const EVERYTHING: Self = Self { replacements: Replacements::All, cascade: true };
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

    /// Returns the name that is stored in the database.
    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::SelfCreated => "self_created",
            Self::All => "all",
        }
    }
}

/// A token and its related tokens, which a dialog shows before a revoke.
pub(crate) struct Family {
    /// The token itself, which its rotation may already have revoked.
    pub(crate) token: Token<Unread>,
    /// The replacements that still work, newest first.
    pub(crate) successors: Vec<Token<Unread>>,
    /// The tokens that descend from the token or from any of its replacements.
    pub(crate) made: Vec<Token<Unread>>,
}

pub(crate) async fn family(actor: &Actor, owner_id: i64, prefix: &str) -> Result<Family> {
    actor.require_self_or_admin(owner_id)?;
    let token = find_brief(actor.db(), owner_id, prefix).await?;
    let replacements = fetch_brief(live_successors(&token), actor.db()).await?;
    Ok(Family { made: descendants(actor.db(), token.lineage).await?, successors: replacements, token })
}

/// Returns the other tokens that revoking this token would revoke by default.
pub(crate) async fn made_by(actor: &Actor, prefix: &str) -> Result<Vec<Token<Unread>>> {
    let token = find_brief(actor.db(), actor.owner_id()?, prefix).await?;
    taken_along(actor.db(), &token, Reach::ALL_IT_CREATED).await
}

fn live_successors(token: &Token<Unread>) -> Query {
    let live = "first_id = $1 AND id > $2 AND kind <> 'access' AND revoked_at IS NULL
        AND (expires_at IS NULL OR expires_at > $3)";
    select_brief(&format!("{live} ORDER BY id DESC")).bind(token.lineage).bind(token.id).bind(Timestamp::now())
}

/// Returns the token's newest replacement that still works.
pub(super) async fn live_successor<'a>(
    target: impl Into<Target<'a>>,
    token: &Token<Unread>,
) -> Result<Option<Token<Unread>>> {
    if token.replaced_at.is_none() {
        return Ok(None);
    }
    Ok(fetch_brief(live_successors(token).with("LIMIT ?", 1), target).await?.pop())
}

/// Records that `widener` widened `token`, which from now on counts as one of its descendants.
pub(super) async fn note_widening(tx: &mut Tx, widener: &Token, token: &Token) -> Result {
    let insert = sql("INSERT INTO widenings (widener_id, lineage) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    match insert.bind(widener.id).bind(token.lineage).run(tx).await? {
        0 => Ok(()),
        _ => makers_changed(tx, token.lineage).await,
    }
}

/// Invalidates the cached descendants of a lineage, which count against its rate limit and those of its ancestors.
pub(super) async fn makers_changed(tx: &mut Tx, lineage: i64) -> Result {
    // No storage quota covers the change log, so one edit must not write many entries to it.
    const MAX_NAMED_ONE_BY_ONE: i64 = 32;
    if count_family(tx, lineage, ALL_SECRETS, Reach::EVERYTHING, MAX_NAMED_ONE_BY_ONE).await?.is_none() {
        return tx.owners_tokens_changed(lineage).await;
    }
    let descendant_tokens = descendants(&mut *tx, lineage).await?;
    let ids: Vec<i64> = with_access_tokens(tx, descendant_tokens).await?.iter().map(|token| token.id).collect();
    for chunk in ids.chunks(CHUNK) {
        tx.tokens_changed(chunk).await?;
    }
    Ok(())
}

pub(super) async fn with_access_tokens(tx: &mut Tx, tokens: Vec<Token<Unread>>) -> Result<Vec<Token<Unread>>> {
    let mut all = Vec::new();
    for token in tokens {
        match token.is_grant() {
            true => all.extend(fetch_brief(secrets_up_to(select_brief, token.id, token.id), &mut *tx).await?),
            false => all.push(token),
        }
    }
    Ok(all)
}

/// Returns the tokens that any secret of a lineage created, rotated or widened, through any number of generations.
pub(super) async fn descendants<'a>(target: impl Into<Target<'a>>, lineage: i64) -> Result<Vec<Token<Unread>>> {
    fetch_brief(family_tree(lineage, ALL_SECRETS, ALL_SECRETS, Reach::EVERYTHING), target).await
}

/// Returns the tokens that `extent` covers besides `token` and its earlier secrets, oldest first.
pub(super) async fn taken_along<'a>(
    target: impl Into<Target<'a>>,
    token: &Token<Unread>,
    extent: Reach,
) -> Result<Vec<Token<Unread>>> {
    fetch_brief(select_taken_along(token, extent), target).await
}

pub(super) fn select_taken_along(token: &Token<Unread>, extent: Reach) -> Query {
    let last_omitted = if extent.replacements == Replacements::None { ALL_SECRETS } else { token.id };
    family_tree(token.lineage, last_root(token, extent), last_omitted, extent)
}

/// Selects the `id` of every token that a revoke would look at, revoked ones included.
pub(super) fn select_reached_ids(token: &Token<Unread>, extent: Reach) -> Query {
    sql(with_family(extent) + " SELECT id FROM family").bind(token.lineage).bind(last_root(token, extent))
}

fn last_root(token: &Token<Unread>, extent: Reach) -> i64 {
    if extent.replacements == Replacements::All { ALL_SECRETS } else { token.id }
}

/// Returns how many tokens a revoke would have to look at, revoked ones included, or `None` if that is over `limit`.
pub(super) async fn count_reached(
    tx: &mut Tx,
    token: &Token<Unread>,
    extent: Reach,
    limit: i64,
) -> Result<Option<i64>> {
    count_family(tx, token.lineage, last_root(token, extent), extent, limit).await
}

async fn count_family(tx: &mut Tx, lineage: i64, last_root: i64, extent: Reach, limit: i64) -> Result<Option<i64>> {
    // Both databases stop the recursion at the LIMIT. The limit allows for one row that is null.
    let count =
        sql(format!("{} SELECT COUNT(id) FROM (SELECT id FROM family LIMIT $3) AS nearest", with_family(extent)));
    let (count,): (i64,) = count.bind(lineage).bind(last_root).bind(limit + 2).one(tx).await?;
    Ok((count <= limit).then_some(count))
}

/// Selects the unrevoked tokens that descend from a lineage's secrets up to `last_root`, including those secrets. The
/// lineage's own secrets up to `last_omitted` are left out of the result.
fn family_tree(lineage: i64, last_root: i64, last_omitted: i64, extent: Reach) -> Query {
    let family = with_family(extent);
    let member = by_index("t.id", "family.id");
    // A plain comparison on `t` in the WHERE clause would let the planner move `family` out of the outer loop.
    let query = format!(
        "{family} SELECT {COLUMNS} FROM family LEFT JOIN tokens t ON {member}
        WHERE t.revoked_at IS NULL AND (COALESCE(t.first_id, t.id) <> $1 OR COALESCE(t.id, 0) > $3)
            AND COALESCE(t.kind, '') <> 'access'
        ORDER BY t.id"
    );
    sql(query).bind(lineage).bind(last_root).bind(last_omitted)
}

/// Returns a `WITH` clause for `family`: the ids of lineage `$1`'s secrets up to `$2`, and of all their descendants.
fn with_family(extent: Reach) -> String {
    // Postgres allows only one recursive SELECT. `way` runs it once per relationship, because plain joins would
    // multiply their rows. A widened lineage is also a member, under its negative id, so that its secrets are listed
    // once however many tokens widened it. Every join is LEFT, which keeps `family` in the outer loop.
    let other_ways = if extent.cascade {
        "UNION ALL SELECT 'made' UNION ALL SELECT 'widened' UNION ALL SELECT 'secrets'"
    } else {
        ""
    };
    let other_lineage = if extent.replacements == Replacements::None { "AND replacement.first_id <> $1" } else { "" };
    let replaced = by_index("replacement.self_rotator_id", "family.id");
    let created = by_index("child.parent_id", "family.id");
    let rotated = by_index("child.rotator_id", "family.id");
    let widened = by_index("w.widener_id", "family.id");
    let later = by_index("secret.first_id", "-family.id");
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
pub(super) fn by_index(column: &str, value: &str) -> String {
    format!("{column} BETWEEN {value} AND {value}")
}
