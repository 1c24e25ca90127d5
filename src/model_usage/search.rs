//! Adds up model usage. An admin sees everyone's, and a member only their own.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use crate::accounts::users;
use crate::clock::{TimeRange, Timestamp};
use crate::db::sql;
use crate::error::{Error, Result, quoted};
use crate::money::Money;
use crate::paging::{Page, Paging};
use crate::secret::token_prefix;
use crate::store::Actor;
use crate::tokens::IS_LISTED;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Grouping {
    Token,
    User,
    Model,
    Day,
}

impl Grouping {
    pub(crate) const ALL: [Self; 4] = [Self::Token, Self::User, Self::Model, Self::Day];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Token => "token",
            Self::User => "user",
            Self::Model => "model",
            Self::Day => "day",
        }
    }
}

#[derive(Deserialize, IntoParams)]
pub(crate) struct FilterQuery {
    /// What each row adds up: `token` (the default), `user`, `model` or `day`.
    by: Option<String>,
    /// The first day to include, as a date or an RFC 3339 time. Days are in UTC.
    from: Option<String>,
    /// The last day to include.
    to: Option<String>,
    /// Includes only the token with this prefix.
    token: Option<String>,
    /// Includes only the tokens of this user, by username or email.
    user: Option<String>,
}

#[derive(Clone)]
pub(crate) struct Filter {
    pub(crate) by: Grouping,
    /// The first and the last day, in days since 1970.
    pub(crate) first_day: Option<i64>,
    pub(crate) last_day: Option<i64>,
    token: Option<String>,
    user: Option<String>,
}

impl Filter {
    pub(crate) fn parse(query: &FilterQuery) -> Result<Self> {
        fn given(value: &Option<String>) -> Option<&str> {
            value.as_deref().map(str::trim).filter(|value| !value.is_empty())
        }
        let name = given(&query.by).unwrap_or("token");
        let unknown = || Error::invalid(format!("by must be token, user, model or day, not {}", quoted(name)));
        let range = TimeRange::parse(given(&query.from), given(&query.to))?;
        Ok(Self {
            by: Grouping::ALL.into_iter().find(|by| by.name().eq_ignore_ascii_case(name)).ok_or_else(unknown)?,
            first_day: range.from.map(Timestamp::day),
            last_day: range.before.map(|before| before.minus(std::time::Duration::from_secs(1)).day()),
            token: given(&query.token).map(|token| token_prefix(token).to_owned()),
            user: given(&query.user).map(users::normalize),
        })
    }

    pub(crate) fn grouped_by(&self, by: Grouping) -> Self {
        Self { by, ..self.clone() }
    }
}

#[derive(Clone, Serialize, ToSchema)]
pub(crate) struct UsageRow {
    /// The token's prefix, the username, the model's name, or the date.
    pub(crate) key: String,
    pub(crate) requests: i64,
    /// All of the input, including the cached tokens.
    pub(crate) input_tokens: i64,
    pub(crate) cached_tokens: i64,
    /// All of the output, including reasoning.
    pub(crate) output_tokens: i64,
    /// The cost of the requests to models that had a price.
    #[schema(value_type = f64)]
    pub(crate) cost: Money,
    /// How many of the requests were charged an estimate, because the upstream did not report their usage.
    pub(crate) estimated_requests: i64,
    /// The token's owner. Only a row for a token has it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) username: Option<String>,
    /// The token's label, which is empty if it has none. It is missing for a token that is not in a token list.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) token_label: Option<String>,
    #[serde(skip)]
    pub(crate) user_id: i64,
    #[serde(skip)]
    pub(crate) day: i64,
}

#[derive(sqlx::FromRow)]
struct Row {
    user_id: i64,
    day: i64,
    name: String,
    username: Option<String>,
    token_label: Option<String>,
    requests: i64,
    estimated_requests: i64,
    input_tokens: i64,
    cached_tokens: i64,
    output_tokens: i64,
    cost: f64,
}

/// Returns the rows with the most tokens first, or by day with the earliest first.
pub(crate) async fn list(actor: &Actor, filter: &Filter, paging: Paging) -> Result<Page<UsageRow>> {
    let db = actor.db();
    let member_id = (!actor.is_admin).then(|| actor.id()).transpose()?;
    let (name, groups) = match filter.by {
        Grouping::Token => ("token_prefix", "user_id, token_prefix"),
        Grouping::User => ("''", "user_id"),
        Grouping::Model => ("model", "model"),
        Grouping::Day => ("''", "day"),
    };
    let sums = ["requests", "estimated_requests", "input_tokens", "cached_tokens", "output_tokens"];
    let sums = sums.map(|column| format!("CAST(SUM({column}) AS BIGINT) AS {column}")).join(", ");
    let select = sql(format!(
        "SELECT sums.*, (SELECT username FROM users WHERE id = sums.user_id) AS username,
            (SELECT COALESCE(label, '') FROM tokens WHERE prefix = sums.name AND user_id = sums.user_id AND {IS_LISTED})
                AS token_label
         FROM (SELECT MIN(user_id) AS user_id, MIN(day) AS day, CAST({name} AS TEXT) AS name, {sums},
                SUM(CAST(cost AS DOUBLE PRECISION)) AS cost
            FROM model_usage WHERE counts_from <= $1"
    ));
    let select = (select.bind(db.now(db).await?))
        .with_some("AND user_id = ?", member_id)
        .with_some("AND user_id = (SELECT id FROM users WHERE username = ? OR email = ?)", filter.user.as_ref())
        .with_some("AND day >= ?", filter.first_day)
        .with_some("AND day <= ?", filter.last_day)
        .with_some("AND token_prefix = ?", filter.token.as_ref())
        .append(&format!("GROUP BY {groups}) AS sums"));
    let order = if filter.by == Grouping::Day { "day" } else { "input_tokens + output_tokens DESC, name, user_id" };
    let rows: Vec<Row> = select.page(order, paging).all(db).await?;
    Ok(paging.to_page(rows.into_iter().map(|row| row.into_usage(filter.by)).collect()))
}

impl Row {
    fn into_usage(self, by: Grouping) -> UsageRow {
        UsageRow {
            key: match by {
                Grouping::Token | Grouping::Model => self.name,
                Grouping::User => self.username.clone().unwrap_or_default(),
                Grouping::Day => Timestamp::start_of_day(self.day).format_iso_date(),
            },
            requests: self.requests,
            input_tokens: self.input_tokens,
            cached_tokens: self.cached_tokens,
            output_tokens: self.output_tokens,
            cost: Money(self.cost as i64),
            estimated_requests: self.estimated_requests,
            username: self.username.filter(|_| by == Grouping::Token),
            token_label: self.token_label.filter(|_| by == Grouping::Token),
            user_id: self.user_id,
            day: self.day,
        }
    }
}
