//! Every table with encrypted secrets. Each has them in a column `sealed`. One that is not listed here would be left
//! behind by a rotation.

use std::fmt::Display;

use crate::db::{Lane, Query, sql};

pub(crate) struct Shelf {
    pub(super) table: &'static str,
    /// In which secrets are put there.
    pub(super) lane: Lane,
    /// A row's place is this, and then its key.
    mark: &'static str,
    /// A row's key as text, in SQL.
    key: &'static str,
    /// Adds the condition for the row with that key.
    by_key: fn(Query, &str) -> Query,
}

/// By `workspace:domain:path`.
pub(crate) const VALUES: Shelf = Shelf {
    table: "stored_values",
    lane: Lane::Workspace,
    mark: "",
    key: "workspace_id || ':' || domain || ':' || path",
    by_key: |query, key| {
        let conditions = ["WHERE workspace_id = ?", "AND domain = ?", "AND path = ?"];
        conditions
            .into_iter()
            .zip(key.splitn(3, ':'))
            .fold(query, |query, (condition, part)| query.with(condition, part))
    },
};
pub(crate) const SECOND_FACTORS: Shelf = Shelf::by_user("second_factors", "second factor/");
pub(crate) const REFRESH_TOKENS: Shelf = Shelf::by_user("identities", "refresh token/");
pub(crate) const OUTBOX: Shelf = Shelf {
    table: "outbox",
    lane: Lane::Rights,
    mark: "notice/",
    key: "id",
    by_key: |query, key| query.with("WHERE id = ?", key),
};
pub(super) const SHELVES: [Shelf; 4] = [VALUES, SECOND_FACTORS, REFRESH_TOKENS, OUTBOX];

impl Shelf {
    const fn by_user(table: &'static str, mark: &'static str) -> Self {
        let by_key = |query: Query, key: &str| query.with("WHERE user_id = ?", key.parse::<i64>().ok());
        Self { table, lane: Lane::Rights, mark, key: "CAST(user_id AS TEXT)", by_key }
    }

    /// What a row's secret is bound to.
    pub(crate) fn place(&self, key: impl Display) -> String {
        format!("{}{key}", self.mark)
    }

    /// Of the rows that have a secret: the key, and `more`.
    pub(super) fn select(&self, more: &str) -> Query {
        sql(format!("SELECT {}{more} FROM {} WHERE sealed IS NOT NULL", self.key, self.table))
    }

    pub(super) fn at(&self, query: Query, key: &str) -> Query {
        (self.by_key)(query, key)
    }
}
