//! Reads the request log. An admin sees every row, and a member only those of their own tokens.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::accounts::users;
use crate::clock::{TimeRange, Timestamp};
use crate::db::{Db, Query, sql};
use crate::error::{Error, Result, quoted};
use crate::paging::{Page, Paging};
use crate::secret::token_prefix;
use crate::store::Actor;
use crate::tokens::{DenialCause, IS_LISTED};

const NEWEST_FIRST: &str = "minute DESC, at DESC, id DESC";
const SUMMARY_NOTE: &str = "These requests were only counted, because there were too many different ones to list.";

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = RequestOutcome)]
pub(crate) enum Outcome {
    Allowed,
    Denied,
}

impl Outcome {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Allowed => "allowed",
            Self::Denied => "denied",
        }
    }

    fn parse(name: &str) -> Result<Self> {
        let found = [Self::Allowed, Self::Denied].into_iter().find(|outcome| outcome.name().eq_ignore_ascii_case(name));
        found.ok_or_else(|| Error::invalid(format!("outcome must be allowed or denied, not {}", quoted(name))))
    }
}

/// One request, or several identical requests in one minute.
#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct RequestEntry {
    pub(crate) id: i64,
    /// When the latest of the requests got its response.
    pub(crate) at: Timestamp,
    /// This is null in a summary of several tokens.
    pub(crate) token_prefix: Option<String>,
    pub(crate) token_label: Option<String>,
    /// Whether the token is in a token list, which a session, a job's token and a pruned CI token are not.
    #[serde(skip)]
    pub(crate) is_token_listed: bool,
    #[serde(skip)]
    pub(crate) user_id: i64,
    pub(crate) username: String,
    /// The guarded service, or null for any other request.
    pub(crate) service: Option<String>,
    pub(crate) method: String,
    /// The URL's path, without its query.
    pub(crate) path: String,
    pub(crate) outcome: Outcome,
    /// The response's status, or 499 if the client disconnected before there was one.
    pub(crate) status: i64,
    /// The scopes that an allowed request needed, or that a denied one was missing, separated by spaces.
    pub(crate) scope: Option<String>,
    pub(crate) denial_cause: Option<DenialCause>,
    /// Why the request was denied, and whether the row is a summary, in words.
    pub(crate) reason: Option<String>,
    /// The client's IP address.
    pub(crate) address: Option<String>,
    /// How long the slowest of the requests waited for its response to begin.
    pub(crate) duration_ms: i64,
    pub(crate) count: i64,
    /// Whether the row only counts requests that were over the log's allowance. Its method and path are then `*`.
    pub(crate) is_summary: bool,
}

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    at: Timestamp,
    token_prefix: Option<String>,
    /// This is empty for a token without a label, and null if the token is not listed.
    token_label: Option<String>,
    user_id: i64,
    username: String,
    service: Option<String>,
    method: Option<String>,
    path: Option<String>,
    scope: Option<String>,
    denial_cause: Option<i64>,
    status: i64,
    address: Option<String>,
    duration_ms: i64,
    request_count: i64,
}

impl From<Row> for RequestEntry {
    fn from(row: Row) -> Self {
        let denial_cause = row.denial_cause.map(DenialCause::from_stored);
        let is_summary = row.path.is_none();
        let sentences = denial_cause.map(DenialCause::describe).into_iter().chain(is_summary.then_some(SUMMARY_NOTE));
        Self {
            id: row.id,
            at: row.at,
            token_prefix: row.token_prefix,
            is_token_listed: row.token_label.is_some(),
            token_label: row.token_label.filter(|label| !label.is_empty()),
            user_id: row.user_id,
            username: row.username,
            service: row.service,
            method: row.method.unwrap_or_else(|| "*".to_owned()),
            path: row.path.unwrap_or_else(|| "*".to_owned()),
            outcome: if denial_cause.is_some() { Outcome::Denied } else { Outcome::Allowed },
            status: row.status,
            scope: row.scope,
            denial_cause,
            reason: Some(Vec::from_iter(sentences).join(" ")).filter(|reason| !reason.is_empty()),
            address: row.address,
            duration_ms: row.duration_ms,
            count: row.request_count,
            is_summary,
        }
    }
}

/// The query parameters that filter the request log. An empty one is ignored.
#[derive(Deserialize, IntoParams)]
pub(crate) struct FilterQuery {
    /// A token's first 10 characters.
    token: Option<String>,
    /// The username or email of the token's owner.
    user: Option<String>,
    /// The name of a guarded service.
    service: Option<String>,
    /// `allowed` or `denied`.
    outcome: Option<String>,
    /// The earliest date or RFC 3339 time.
    from: Option<String>,
    /// The latest date or RFC 3339 time.
    to: Option<String>,
}

#[derive(Default)]
pub(crate) struct Filter {
    /// The prefixes to match. If there are none, every token matches.
    prefixes: Vec<String>,
    user: Option<String>,
    service: Option<String>,
    outcome: Option<Outcome>,
    period: TimeRange,
}

impl Filter {
    /// Matches the requests of a user's tokens that have one of these prefixes.
    pub(crate) fn for_tokens(username: &str, prefixes: Vec<String>) -> Self {
        Self { prefixes, user: Some(username.to_owned()), ..Self::default() }
    }

    pub(crate) fn parse(FilterQuery { token, user, service, outcome, from, to }: &FilterQuery) -> Result<Self> {
        let [token, user, service, outcome, from, to] = [token, user, service, outcome, from, to]
            .map(|value| value.as_deref().map(str::trim).filter(|value| !value.is_empty()));
        Ok(Self {
            // A prefix that was copied from a page ends with an ellipsis, which `token_prefix` removes too.
            prefixes: Vec::from_iter(token.map(|token| token_prefix(token).to_owned())),
            user: user.map(users::normalize),
            service: service.map(str::to_owned),
            outcome: outcome.map(Outcome::parse).transpose()?,
            period: TimeRange::parse(from, to)?,
        })
    }
}

/// A search that is limited to the rows that its actor may see.
pub(super) struct Search {
    db: Db,
    filter: Filter,
    /// The member who is searching, or `None` for an admin.
    member_id: Option<i64>,
}

impl Search {
    pub(super) fn new(actor: &Actor, filter: Filter) -> Result<Self> {
        let member_id = if actor.is_admin { None } else { Some(actor.id()?) };
        Ok(Self { db: actor.db().clone(), filter, member_id })
    }

    fn select(&self) -> Query {
        let Filter { prefixes, user, service, outcome, period } = &self.filter;
        let mut query = sql(format!(
            "SELECT r.*, (SELECT username FROM users WHERE users.id = r.user_id) AS username,
                (SELECT COALESCE(label, '') FROM tokens
                 WHERE prefix = r.token_prefix AND tokens.user_id = r.user_id AND {IS_LISTED}) AS token_label
             FROM requests r WHERE TRUE"
        ));
        if !prefixes.is_empty() {
            query = query.with_in("AND token_prefix", &Vec::from_iter(prefixes));
        }
        // `|| ''` keeps a search of one user's rows from using the index on services, which has everyone's.
        let is_one_user = self.member_id.is_some() || user.is_some();
        let has_service = if is_one_user { "AND service || '' = ?" } else { "AND service = ?" };
        // The conditions on `minute` add nothing to those on `at`, except that the indexes can use them.
        query
            .with_some("AND user_id = ?", self.member_id)
            .with_some("AND user_id = (SELECT id FROM users WHERE username = ? OR email = ?)", user.as_ref())
            .with_some(has_service, service.as_ref())
            .with_some("AND minute >= ?", period.from.map(Timestamp::minute))
            .with_some("AND at >= ?", period.from)
            .with_some("AND minute <= ?", period.before.map(Timestamp::minute))
            .with_some("AND at < ?", period.before)
            .append(match outcome {
                Some(Outcome::Allowed) => "AND denial_cause IS NULL",
                Some(Outcome::Denied) => "AND denial_cause IS NOT NULL",
                None => "",
            })
    }

    async fn fetch(&self, query: Query) -> Result<Vec<RequestEntry>> {
        Ok(query.all::<Row>(&self.db).await?.into_iter().map(RequestEntry::from).collect())
    }

    /// Returns up to `count` rows, starting after the one with this time and id.
    pub(super) async fn rows_after(&self, last: Option<(Timestamp, i64)>, count: i64) -> Result<Vec<RequestEntry>> {
        let mut query = self.select();
        if let Some((at, id)) = last {
            query = query.with("AND minute <= ?", at.minute()).with("AND (at, id) < (?,", at).with("?)", id);
        }
        self.fetch(query.append("ORDER BY").append(NEWEST_FIRST).with("LIMIT ?", count)).await
    }
}

pub(crate) async fn list(actor: &Actor, filter: Filter, paging: Paging) -> Result<Page<RequestEntry>> {
    let search = Search::new(actor, filter)?;
    Ok(paging.to_page(search.fetch(search.select().page(NEWEST_FIRST, paging)).await?))
}

pub(crate) async fn get(actor: &Actor, id: i64) -> Result<Option<RequestEntry>> {
    let search = Search::new(actor, Filter::default())?;
    Ok(search.fetch(search.select().with("AND id = ?", id)).await?.pop())
}
