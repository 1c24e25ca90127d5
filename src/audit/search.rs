use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::actions::ACTIONS;
use crate::clock::{TimeRange, Timestamp};
use crate::db::{Db, Query, Row, like_pattern, sql};
use crate::error::{Error, Result, quoted};
use crate::paging::{Page, Paging};
use crate::scope::readable;
use crate::store::Actor;

/// The maximum number of events that one query scans. A search of any size therefore holds a connection only briefly,
/// and can stop between queries if its client has disconnected.
const WINDOW_SIZE: i64 = 50_000;

#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub(crate) struct AuditEntry {
    pub(crate) id: i64,
    pub(crate) at: Timestamp,
    pub(crate) action: String,
    pub(crate) actor: String,
    /// The prefix of the token that the actor used.
    pub(crate) via: Option<String>,
    pub(crate) address: Option<String>,
    /// The username of the person whom the event concerns, such as the owner of a token.
    pub(crate) user: Option<String>,
    pub(crate) target: String,
    pub(crate) label: Option<String>,
    pub(crate) detail: String,
}

#[derive(Default)]
pub(crate) struct Filter {
    action: Option<String>,
    actor: Option<String>,
    user: Option<String>,
    text: Option<String>,
    period: TimeRange,
}

/// The query parameters that filter the audit log. An empty one is ignored.
#[derive(Deserialize, IntoParams)]
pub(crate) struct FilterQuery {
    /// The name of an action, such as `token.create`.
    action: Option<String>,
    /// The username of whoever acted.
    actor: Option<String>,
    /// A username or email. It matches what that person did, and what happened to their account and tokens.
    user: Option<String>,
    /// Text to search for. A token's prefix finds the events about that token, and what was done with it.
    q: Option<String>,
    /// The earliest date or RFC 3339 time.
    from: Option<String>,
    /// The latest date or RFC 3339 time.
    to: Option<String>,
}

impl Filter {
    pub(crate) fn for_user(username: &str) -> Self {
        Self { user: Some(username.to_owned()), ..Self::default() }
    }

    pub(crate) fn parse(FilterQuery { action, actor, user, q, from, to }: &FilterQuery) -> Result<Self> {
        let [action, actor, user, text, from, to] = [action, actor, user, q, from, to]
            .map(|value| value.as_deref().map(str::trim).filter(|value| !value.is_empty()));
        if let Some(action) = action.filter(|action| !ACTIONS.contains(action)) {
            let message = format!("Unknown action {}. Use one of {}", quoted(action), ACTIONS.join(", "));
            return Err(Error::invalid(message));
        }

        Ok(Self {
            action: action.map(str::to_owned),
            actor: actor.map(str::to_lowercase),
            user: user.map(str::to_lowercase),
            text: text.map(|text| like_pattern(&readable(text))),
            period: TimeRange::parse(from, to)?,
        })
    }
}

/// A search in progress, from the newest event to the oldest.
pub(super) struct SearchCursor {
    db: Db,
    filter: Filter,
    /// The member who is searching, who sees only events by or about them. It is `None` for an admin, who sees all.
    member_id: Option<i64>,
    /// The highest id that has not been read yet.
    next_id: i64,
}

impl SearchCursor {
    pub(super) async fn start(actor: &Actor, filter: Filter) -> Result<Self> {
        let member_id = if actor.is_admin { None } else { Some(actor.id()?) };
        let (next_id,) = sql("SELECT COALESCE(MAX(id), 0) FROM audit").one(actor.db()).await?;
        Ok(Self { db: actor.db().clone(), filter, member_id, next_id })
    }

    fn next_window(&self, columns: &str) -> Query {
        let filter = &self.filter;
        let has_text = "AND (LOWER(REPLACE(
                actor || ' ' || COALESCE(via, '') || ' ' || target || ' ' || COALESCE(label, '') || ' ' || detail,
                '%3A', ':')) LIKE LOWER(?) ESCAPE '!'
             OR subject_id IN (SELECT id FROM users WHERE username || ' ' || email LIKE LOWER(?) ESCAPE '!'))";
        // An invitation or a failed sign-in has no user yet, and names only an email as its target.
        let involves_user =
            "AND (target = ? OR (SELECT id FROM users WHERE ? IN (username, email)) IN (actor_id, subject_id))";
        sql(format!("SELECT {columns} FROM audit"))
            .with("WHERE id <= ?", self.next_id)
            .with("AND id > ?", self.next_id - WINDOW_SIZE)
            .with_some("AND (actor_id = ? OR subject_id = ?)", self.member_id)
            .with_some("AND action = ?", filter.action.as_ref())
            .with_some("AND actor = ?", filter.actor.as_ref())
            .with_some(involves_user, filter.user.as_ref())
            .with_some(has_text, filter.text.as_ref())
            .with_some("AND at >= ?", filter.period.from)
            .with_some("AND at < ?", filter.period.before)
    }

    /// Returns the given columns of the next `count` matching events, or of all remaining ones if there are fewer.
    async fn read<T: Row>(&mut self, columns: &str, count: i64, id_of: fn(&T) -> i64) -> Result<Vec<T>> {
        let mut matches = Vec::new();
        while self.next_id > 0 && (matches.len() as i64) < count {
            let wanted = count - matches.len() as i64;
            let rows: Vec<T> = self.next_window(columns).with("ORDER BY id DESC LIMIT ?", wanted).all(&self.db).await?;
            self.next_id = match rows.last() {
                Some(last) if rows.len() as i64 == wanted => id_of(last) - 1,
                _ => self.next_id - WINDOW_SIZE,
            };
            matches.extend(rows);
        }
        Ok(matches)
    }

    pub(super) async fn take(&mut self, count: i64) -> Result<Vec<AuditEntry>> {
        let columns = "id, at, action, actor, via, address, target, label, detail,
             (SELECT username FROM users WHERE users.id = subject_id) AS \"user\"";
        self.read(columns, count, |entry: &AuditEntry| entry.id).await
    }

    async fn skip(&mut self, mut count: i64) -> Result {
        while count > 0 && self.next_id > 0 {
            count -= self.read("id", count.min(10_000), |&(id,): &(i64,)| id).await?.len() as i64;
        }
        Ok(())
    }
}

pub(crate) async fn list(actor: &Actor, filter: Filter, paging: Paging) -> Result<Page<AuditEntry>> {
    let mut search = SearchCursor::start(actor, filter).await?;
    search.skip(paging.offset()).await?;
    Ok(paging.to_page(search.take(paging.limit()).await?))
}
