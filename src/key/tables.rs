//! Every table that has encrypted secrets, which are always in a column named `sealed`. A key rotation skips any table
//! that is not listed here, so a new one must be added.

use std::fmt::Display;

use crate::db::{Query, WriteLock, sql};

pub(crate) struct EncryptedTable {
    pub(super) name: &'static str,
    /// The write lock that a transaction must hold to store a secret in this table.
    pub(super) lock: WriteLock,
    /// A row's associated data is this prefix followed by the row's key.
    aad_prefix: &'static str,
    /// An SQL expression for a row's key, as text.
    key_sql: &'static str,
    /// Adds the `WHERE` clause that selects the row with a given key.
    add_key_filter: fn(Query, &str) -> Query,
}

/// Variables and resources, keyed by `workspace:domain:path`.
pub(crate) const VALUES: EncryptedTable = EncryptedTable {
    name: "stored_values",
    lock: WriteLock::Workspace,
    aad_prefix: "",
    key_sql: "workspace_id || ':' || domain || ':' || path",
    add_key_filter: |query, key| {
        let conditions = ["WHERE workspace_id = ?", "AND domain = ?", "AND path = ?"];
        let filters = conditions.into_iter().zip(key.splitn(3, ':'));
        filters.fold(query, |query, (condition, part)| query.with(condition, part))
    },
};
pub(crate) const SECOND_FACTORS: EncryptedTable = EncryptedTable::keyed_by_user("second_factors", "second factor/");
pub(crate) const REFRESH_TOKENS: EncryptedTable = EncryptedTable::keyed_by_user("identities", "refresh token/");
pub(crate) const OUTBOX: EncryptedTable = EncryptedTable {
    name: "outbox",
    lock: WriteLock::Rights,
    aad_prefix: "notice/",
    key_sql: "id",
    add_key_filter: |query, key| query.with("WHERE id = ?", key),
};
pub(super) const ENCRYPTED_TABLES: [EncryptedTable; 4] = [VALUES, SECOND_FACTORS, REFRESH_TOKENS, OUTBOX];

impl EncryptedTable {
    const fn keyed_by_user(name: &'static str, aad_prefix: &'static str) -> Self {
        let add_key_filter = |query: Query, key: &str| query.with("WHERE user_id = ?", key.parse::<i64>().ok());
        Self { name, lock: WriteLock::Rights, aad_prefix, key_sql: "CAST(user_id AS TEXT)", add_key_filter }
    }

    /// Returns the associated data (AAD) that binds a secret to the row with this key.
    pub(crate) fn aad(&self, key: impl Display) -> String {
        format!("{}{key}", self.aad_prefix)
    }

    /// Selects the key and `extra_columns`, which starts with a comma if not empty, of every row that has a secret.
    pub(super) fn select(&self, extra_columns: &str) -> Query {
        sql(format!("SELECT {}{extra_columns} FROM {} WHERE sealed IS NOT NULL", self.key_sql, self.name))
    }

    pub(super) fn filter_by_key(&self, query: Query, key: &str) -> Query {
        (self.add_key_filter)(query, key)
    }
}
