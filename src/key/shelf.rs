//! Every table that has encrypted secrets, which are always in a column named `sealed`. A key rotation skips any table
//! that is not listed here, so a new one must be added.

use std::fmt::Display;

use crate::db::{Lane, Query, sql};

pub(crate) struct Shelf {
    pub(super) table: &'static str,
    /// The write lock that a transaction must hold to store a secret in this table.
    pub(super) lane: Lane,
    /// A row's associated data is this prefix followed by the row's key.
    mark: &'static str,
    /// An SQL expression for a row's key, as text.
    key: &'static str,
    /// Adds the `WHERE` clause that selects the row with a given key.
    by_key: fn(Query, &str) -> Query,
}

/// Variables and resources, keyed by `workspace:domain:path`.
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
    const fn by_user(name: &'static str, aad_prefix: &'static str) -> Self {
        let add_key_filter = |query: Query, key: &str| query.with("WHERE user_id = ?", key.parse::<i64>().ok());
        Self { table: name, lane: Lane::Rights, mark: aad_prefix, key: "CAST(user_id AS TEXT)", by_key: add_key_filter }
    }

    /// Returns the associated data (AAD) that binds a secret to the row with this key.
    pub(crate) fn place(&self, key: impl Display) -> String {
        format!("{}{key}", self.mark)
    }

    /// Selects the key and `extra_columns`, which starts with a comma if not empty, of every row that has a secret.
    pub(super) fn select(&self, extra_columns: &str) -> Query {
        sql(format!("SELECT {}{extra_columns} FROM {} WHERE sealed IS NOT NULL", self.key, self.table))
    }

    pub(super) fn at(&self, query: Query, key: &str) -> Query {
        (self.by_key)(query, key)
    }
}
