//! The tokens that a revoke can take along: a token's successors, and what it made.

use super::row::{COLUMNS, fetch_brief, find_brief, secrets_up_to, select_brief};
use super::{Token, Unread};
use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, sql};
use crate::error::Result;
use crate::store::Actor;

/// In place of the id of a lineage's last secret, which may not have been made yet.
const ALL_SECRETS: i64 = i64::MAX;

/// Tokens in one statement.
pub(super) const CHUNK: usize = 500;

/// What a revoke ends besides the token and its earlier secrets.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub(super) replacements: Replacements,
    /// Whether it ends the tokens that any of the revoked secrets created, through every generation.
    pub(super) cascade: bool,
}

impl Reach {
    pub(super) const NOTHING: Self = Self { replacements: Replacements::None, cascade: false };
    /// Everything that someone who stole the secret could have obtained with it.
    pub(super) const ALL_IT_CREATED: Self = Self { replacements: Replacements::SelfCreated, cascade: true };
    pub(super) const EVERYTHING: Self = Self { replacements: Replacements::All, cascade: true };
}

/// Which of a token's later secrets a revoke ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Replacements {
    None,
    /// Those whose rotation was requested with a secret that the revoke ends.
    SelfCreated,
    All,
}

impl Replacements {
    pub(super) const ALL: [Self; 3] = [Self::None, Self::SelfCreated, Self::All];

    /// Returns the name that is stored.
    pub(super) fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::SelfCreated => "self_created",
            Self::All => "all",
        }
    }
}

/// For a dialog to show before a revoke.
pub(crate) struct Family {
    /// It may be revoked already, by its rotation.
    pub(crate) token: Token<Unread>,
    /// Those that work, newest first.
    pub(crate) successors: Vec<Token<Unread>>,
    /// By the token or a successor.
    pub(crate) made: Vec<Token<Unread>>,
}

pub(crate) async fn family(actor: &Actor, owner_id: i64, prefix: &str) -> Result<Family> {
    actor.require_self_or_admin(owner_id)?;
    let token = find_brief(actor.db(), owner_id, prefix).await?;
    let successors = fetch_brief(live_successors(&token), actor.db()).await?;
    Ok(Family { made: descendants(actor.db(), token.lineage).await?, successors, token })
}

/// Returns the tokens that a revoke would take along by default.
pub(crate) async fn made_by(actor: &Actor, prefix: &str) -> Result<Vec<Token<Unread>>> {
    let token = find_brief(actor.db(), actor.owner_id()?, prefix).await?;
    taken_along(actor.db(), &token, Reach::ALL_IT_CREATED).await
}

fn live_successors(token: &Token<Unread>) -> Query {
    let live = "first_id = $1 AND id > $2 AND kind <> 'access' AND revoked_at IS NULL
        AND (expires_at IS NULL OR expires_at > $3)";
    select_brief(&format!("{live} ORDER BY id DESC")).bind(token.lineage).bind(token.id).bind(Timestamp::now())
}

/// The newest that works.
pub(super) async fn live_successor<'a>(
    target: impl Into<Target<'a>>,
    token: &Token<Unread>,
) -> Result<Option<Token<Unread>>> {
    if token.replaced_at.is_none() {
        return Ok(None);
    }
    Ok(fetch_brief(live_successors(token).with("LIMIT ?", 1), target).await?.pop())
}

/// From now on, `token` counts as made by `widener`.
pub(super) async fn note_widening(tx: &mut Tx, widener: &Token, token: &Token) -> Result {
    let insert = sql("INSERT INTO widenings (widener_id, lineage) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    match insert.bind(widener.id).bind(token.lineage).run(tx).await? {
        0 => Ok(()),
        _ => makers_changed(tx, token.lineage).await,
    }
}

/// Has servers read again all that a lineage made, since that counts against its rate and its makers'.
pub(super) async fn makers_changed(tx: &mut Tx, lineage: i64) -> Result {
    // One edit must not write much to the change log, which no quota counts.
    const MAX_NAMED_ONE_BY_ONE: i64 = 32;
    if count_family(tx, lineage, ALL_SECRETS, Reach::EVERYTHING, MAX_NAMED_ONE_BY_ONE).await?.is_none() {
        return tx.owners_tokens_changed(lineage).await;
    }
    let made = descendants(&mut *tx, lineage).await?;
    let ids: Vec<i64> = with_access_tokens(tx, made).await?.iter().map(|token| token.id).collect();
    for some in ids.chunks(CHUNK) {
        tx.tokens_changed(some).await?;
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

/// Returns what any secret of a lineage created, rotated or widened, through any number of generations.
pub(super) async fn descendants<'a>(target: impl Into<Target<'a>>, lineage: i64) -> Result<Vec<Token<Unread>>> {
    fetch_brief(family_tree(lineage, ALL_SECRETS, ALL_SECRETS, Reach::EVERYTHING), target).await
}

/// Returns the tokens that a revoke of `token` ends besides it and its earlier secrets, oldest first.
pub(super) async fn taken_along<'a>(
    target: impl Into<Target<'a>>,
    token: &Token<Unread>,
    reach: Reach,
) -> Result<Vec<Token<Unread>>> {
    fetch_brief(select_taken_along(token, reach), target).await
}

pub(super) fn select_taken_along(token: &Token<Unread>, reach: Reach) -> Query {
    let last_omitted = if reach.replacements == Replacements::None { ALL_SECRETS } else { token.id };
    family_tree(token.lineage, last_root(token, reach), last_omitted, reach)
}

/// Selects the `id` of every token that a revoke would look at, revoked ones included.
pub(super) fn select_reached_ids(token: &Token<Unread>, reach: Reach) -> Query {
    sql(with_family(reach) + " SELECT id FROM family").bind(token.lineage).bind(last_root(token, reach))
}

fn last_root(token: &Token<Unread>, reach: Reach) -> i64 {
    if reach.replacements == Replacements::All { ALL_SECRETS } else { token.id }
}

/// Returns how many tokens a revoke would have to look at, revoked ones included, or `None` if that is over `limit`.
pub(super) async fn count_reached(tx: &mut Tx, token: &Token<Unread>, reach: Reach, limit: i64) -> Result<Option<i64>> {
    count_family(tx, token.lineage, last_root(token, reach), reach, limit).await
}

async fn count_family(tx: &mut Tx, lineage: i64, last_root: i64, reach: Reach, limit: i64) -> Result<Option<i64>> {
    // Both databases stop the recursion at the LIMIT. One of its rows can be a null.
    let count =
        sql(format!("{} SELECT COUNT(id) FROM (SELECT id FROM family LIMIT $3) AS nearest", with_family(reach)));
    let (count,): (i64,) = count.bind(lineage).bind(last_root).bind(limit + 2).one(tx).await?;
    Ok((count <= limit).then_some(count))
}

/// Selects the unrevoked tokens that descend from a lineage's secrets up to `last_root`, including those secrets. The
/// lineage's own secrets up to `last_omitted` are left out of the result.
fn family_tree(lineage: i64, last_root: i64, last_omitted: i64, reach: Reach) -> Query {
    let family = with_family(reach);
    let member = by_index("t.id", "family.id");
    // A plain comparison on `t` in the WHERE would take `family` out of the outer loop.
    let query = format!(
        "{family} SELECT {COLUMNS} FROM family LEFT JOIN tokens t ON {member}
        WHERE t.revoked_at IS NULL AND (COALESCE(t.first_id, t.id) <> $1 OR COALESCE(t.id, 0) > $3)
            AND COALESCE(t.kind, '') <> 'access'
        ORDER BY t.id"
    );
    sql(query).bind(lineage).bind(last_root).bind(last_omitted)
}

/// Returns the SQL for a table `family` with the ids of the secrets of lineage `$1` up to `$2`, and all that descend from them.
fn with_family(reach: Reach) -> String {
    // Postgres allows one recursive SELECT. `way` makes several of it, where as many joins would multiply their rows.
    // A widened lineage is a member too, under its negative id, so that its secrets are listed once however
    // many tokens widened it. Every join is LEFT, which keeps `family` in the outer loop.
    let other_ways = if reach.cascade {
        "UNION ALL SELECT 'made' UNION ALL SELECT 'widened' UNION ALL SELECT 'secrets'"
    } else {
        ""
    };
    let in_other_lineage = if reach.replacements == Replacements::None { "AND replacement.first_id <> $1" } else { "" };
    let replaced = by_index("replacement.self_rotator_id", "family.id");
    let made = by_index("child.parent_id", "family.id");
    let rotated = by_index("child.rotator_id", "family.id");
    let widened = by_index("w.widener_id", "family.id");
    let later = by_index("secret.first_id", "-family.id");
    format!(
        "WITH RECURSIVE family (id) AS (
            SELECT id FROM tokens WHERE (id = $1 OR first_id = $1) AND id <= $2
            UNION
            SELECT COALESCE(replacement.id, child.id, -w.lineage, secret.id) FROM family
            CROSS JOIN (SELECT CAST('replaced' AS TEXT) AS way {other_ways}) AS ways
            LEFT JOIN tokens replacement ON way = 'replaced' AND {replaced} {in_other_lineage}
            LEFT JOIN tokens child ON way = 'made' AND ({made} OR {rotated})
            LEFT JOIN widenings w ON way = 'widened' AND {widened} AND w.lineage <> $1
            LEFT JOIN tokens secret ON way = 'secrets' AND (secret.id = -family.id OR {later})
        )"
    )
}

/// `column = value`. Where one token made most of the others, Postgres expects `=` to match nearly every row,
/// and reads the whole table for each member of the family. It expects a range to match few.
pub(super) fn by_index(column: &str, value: &str) -> String {
    format!("{column} BETWEEN {value} AND {value}")
}
