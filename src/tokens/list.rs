use std::collections::HashMap;

use futures_util::{Stream, StreamExt, stream};

use super::filter::{Filter, LAST_USE, Sort, UNUSED_AFTER};
use super::row::{COLUMNS, TokenRow, no_such_token};
use super::{IS_LISTED, Omitted, Token, TokenRules};
use crate::clock::Timestamp;
use crate::db::{Db, Query, like_pattern, sql};
use crate::error::Result;
use crate::paging::{Page, Paging};
use crate::store::Actor;
use crate::version::Version;

/// A batch of rows ends once its scopes are over this size.
const BATCH_BYTES: i64 = 512 << 10;

pub(crate) struct ListedToken {
    pub(crate) token: Token<Omitted>,
    /// The scopes as text, which avoids the cost of parsing them. `None` means full access.
    pub(crate) scopes: Option<Vec<String>>,
    pub(crate) email: String,
    pub(crate) username: String,
    /// Whether the owner is disabled, which suspends the token.
    pub(crate) is_owner_disabled: bool,
    pub(crate) last_used_at: Option<Timestamp>,
    pub(crate) client_id: Option<String>,
}

impl ListedToken {
    pub(crate) fn version(&self) -> Version {
        self.token.version_with(self.scopes.as_deref())
    }

    pub(crate) fn is_unused(&self, now: Timestamp) -> bool {
        self.token.is_live(now) && now.since(self.last_used_at.unwrap_or(self.token.created_at)) >= UNUSED_AFTER
    }
}

#[derive(sqlx::FromRow)]
struct ListedRow {
    #[sqlx(flatten)]
    token: TokenRow,
    scopes: Option<String>,
    email: String,
    username: String,
    is_owner_disabled: bool,
    last_used_at: Option<Timestamp>,
    client_id: Option<String>,
}

#[derive(Default)]
pub(crate) struct TokenSearch<'a> {
    /// Part of a label, prefix or scope. A search across users matches the owner's email instead of the scopes.
    pub(crate) text: Option<&'a str>,
    /// Matches only tokens that have this scope and no other.
    pub(crate) only_scope: Option<&'a str>,
    pub(crate) workspace_id: Option<&'a str>,
    pub(crate) filter: Filter,
    pub(crate) sort: Sort,
    /// Whether to search the tokens of all users, which only admins may do.
    pub(crate) across_users: bool,
    /// Narrows a search across users to the tokens of one.
    pub(crate) user_id: Option<i64>,
}

/// Selects from the listed tokens that are unrevoked or, for [`Filter::Revoked`], revoked. Binds the current time as
/// `$1`, which [`LAST_USE`] requires.
fn select(columns: &str, filter: Filter) -> Query {
    let query = sql(format!("SELECT {columns} FROM tokens t JOIN users u ON u.id = t.user_id"));
    query.append(&format!("WHERE {} AND {IS_LISTED}", filter.revocation_condition())).bind(Timestamp::now())
}

fn columns() -> String {
    const CLIENT: &str = "(SELECT client_id FROM grants WHERE token_id = COALESCE(t.first_id, t.id))";
    const OWNER: &str = "u.email, u.username, u.disabled AS is_owner_disabled";
    format!("{}, t.scopes, {OWNER}, {LAST_USE} AS last_used_at, {CLIENT} AS client_id", *COLUMNS)
}

async fn fetch(db: &Db, query: Query) -> Result<Vec<ListedToken>> {
    let from_row =
        |ListedRow { token, scopes, email, username, is_owner_disabled, last_used_at, client_id }: ListedRow| {
            let scopes = scopes.map(|text| text.split_whitespace().map(str::to_owned).collect());
            Ok(ListedToken {
                token: token.with_scopes(Omitted)?,
                scopes,
                email,
                username,
                is_owner_disabled,
                last_used_at,
                client_id,
            })
        };
    query.all(db).await?.into_iter().map(from_row).collect()
}

/// Returns the ids of all tokens that could match an admin's search. Returns `None` if the text is too short for the
/// index, or if there are so many candidates that a table scan is likely to fill a page sooner.
async fn find_candidates(db: &Db, text: &str, filter: Filter) -> Result<Option<Vec<(i64,)>>> {
    const MAX_CANDIDATES: i64 = 20_000;
    let Some(mut ids) = db.search_tokens(&text.trim().to_lowercase(), MAX_CANDIDATES).await? else { return Ok(None) };
    let owners = sql("SELECT id FROM users WHERE LOWER(email) LIKE LOWER($1) ESCAPE '!'").bind(like_pattern(text));
    let owners: Vec<(i64,)> = owners.all(db).await?;
    if !owners.is_empty() {
        let owned_tokens =
            sql(format!("SELECT id FROM tokens WHERE {} AND {IS_LISTED}", filter.revocation_condition()));
        let owned_tokens = owned_tokens.with_in_ids(db, "AND user_id", owners.iter().map(|(id,)| *id))?;
        ids.extend(owned_tokens.with("LIMIT ?", MAX_CANDIDATES).all::<(i64,)>(db).await?);
    }
    Ok((ids.len() < MAX_CANDIDATES as usize).then_some(ids))
}

/// One page of search results, before the tokens' rows are loaded.
pub(crate) struct TokenMatches {
    db: Db,
    filter: Filter,
    /// Each token's id, and the size of its scopes.
    page: Page<(i64, i64)>,
}

impl TokenMatches {
    pub(crate) fn fits_one_batch(&self) -> bool {
        self.page.rows.iter().map(|(_, bytes)| bytes).sum::<i64>() <= BATCH_BYTES
    }

    pub(crate) async fn load(self) -> Result<Page<ListedToken>> {
        let ids = self.page.rows.iter().map(|(id, _)| *id).collect();
        Ok(Page { rows: load_in_order(self.db, self.filter, ids).await?, position: self.page.position })
    }

    /// Reads the rows in batches, each only when the stream is polled for it.
    pub(crate) fn into_batches(self) -> impl Stream<Item = Result<Vec<ListedToken>>> + Send {
        let mut batches = Vec::new();
        let mut batch = Vec::new();
        let mut batch_bytes = 0;
        for (id, bytes) in self.page.rows {
            batch.push(id);
            batch_bytes += bytes;
            if batch_bytes > BATCH_BYTES {
                batches.push(std::mem::take(&mut batch));
                batch_bytes = 0;
            }
        }
        batches.push(batch);
        stream::iter(batches).then(move |ids| load_in_order(self.db.clone(), self.filter, ids))
    }
}

/// Loads tokens in the order of `ids`, leaving out any that were revoked since the search.
async fn load_in_order(db: Db, filter: Filter, ids: Vec<i64>) -> Result<Vec<ListedToken>> {
    let rows = fetch(&db, select(&columns(), filter).with_in_ids(&db, "AND t.id", ids.iter().copied())?).await?;
    let mut by_id: HashMap<i64, ListedToken> = rows.into_iter().map(|row| (row.token.id, row)).collect();
    Ok(ids.iter().filter_map(|id| by_id.remove(id)).collect())
}

pub(crate) async fn list(actor: &Actor, criteria: &TokenSearch<'_>, paging: Paging) -> Result<Page<ListedToken>> {
    search(actor, criteria, paging).await?.load().await
}

pub(crate) async fn search(actor: &Actor, search: &TokenSearch<'_>, paging: Paging) -> Result<TokenMatches> {
    let owner =
        if search.across_users { actor.require_admin().map(|()| search.user_id)? } else { Some(actor.owner_id()?) };
    // If a whole token was pasted, search for its prefix.
    let text = search.text.map(|text| crate::secret::redact(text.trim()).trim_end_matches('…').to_owned());
    let text = text.filter(|text| !text.is_empty());
    let pattern = text.as_deref().map(like_pattern);
    // One user has few enough tokens to scan them all.
    let candidates = match text.filter(|_| search.across_users) {
        Some(text) => find_candidates(actor.db(), &text, search.filter).await?,
        None => None,
    };
    // A database's LOWER may handle only ASCII, so it must be applied to both sides of a comparison or to neither.
    let email_or_scopes = match search.across_users {
        true => "OR LOWER(u.email) LIKE LOWER(?) ESCAPE '!')",
        false => "OR LOWER(REPLACE(scopes, '%3A', ':')) LIKE LOWER(REPLACE(?, '!%3A', ':')) ESCAPE '!')",
    };
    let mut query = select("t.id, CAST(COALESCE(OCTET_LENGTH(t.scopes), 0) AS BIGINT)", search.filter);
    if let Some(ids) = &candidates {
        query = query.with_in_ids(actor.db(), "AND t.id", ids.iter().map(|(id,)| *id))?;
    }
    let folded_pattern = pattern.as_deref().map(str::to_lowercase);
    let rules = match search.filter {
        Filter::BreaksRules => TokenRules::load(actor.db(), actor).await?,
        _ => TokenRules::default(),
    };
    let query = search.filter.apply(query, rules, Timestamp::now());
    let query = query
        .with_some("AND t.user_id = ?", owner)
        .with_some("AND (LOWER(prefix) LIKE ? ESCAPE '!' OR label_folded LIKE ? ESCAPE '!'", folded_pattern)
        .with_some(email_or_scopes, pattern.as_ref())
        .with_some("AND scopes = ?", search.only_scope)
        .with_some("AND (workspace_id IS NULL OR workspace_id = ?)", search.workspace_id);
    let page = paging.to_page(query.page(search.sort.order_by(), paging).all(actor.db()).await?);
    Ok(TokenMatches { db: actor.db().clone(), filter: search.filter, page })
}

pub(crate) async fn get(actor: &Actor, prefix: &str) -> Result<ListedToken> {
    let query =
        select(&columns(), Filter::All).with("AND t.user_id = ?", actor.owner_id()?).with("AND prefix = ?", prefix);
    fetch(actor.db(), query).await?.pop().ok_or_else(|| no_such_token(prefix))
}

/// Returns the actor's tokens with these prefixes, leaving out any that are revoked or unknown.
pub(crate) async fn get_many(actor: &Actor, prefixes: &[String]) -> Result<Vec<ListedToken>> {
    if prefixes.is_empty() {
        return Ok(Vec::new());
    }
    // `+ 0` makes both databases use the index on prefixes instead of reading all of the user's tokens.
    let query = select(&columns(), Filter::All).with("AND t.user_id + 0 = ?", actor.owner_id()?);
    fetch(actor.db(), query.with_in("AND prefix", &Vec::from_iter(prefixes)).append("ORDER BY t.id DESC")).await
}

/// Returns the username of whoever has a listed token with this prefix, even a revoked one. Only an admin can ask.
pub(crate) async fn find_owner(actor: &Actor, prefix: &str) -> Result<Option<String>> {
    actor.require_admin()?;
    let select =
        format!("SELECT username FROM tokens t JOIN users u ON u.id = t.user_id WHERE prefix = $1 AND {IS_LISTED}");
    Ok(sql(select).bind(prefix).optional(actor.db()).await?.map(|(username,)| username))
}
