//! Copies a whole database from SQLite to Postgres.

use sqlx::sqlite::SqliteRow;
use sqlx::{Column, Row, TypeInfo};

use super::query::{Rows, Value};
use super::{Db, Pool, Query, Tx, placeholders, sql};
use crate::error::{Error, Result};

/// The tables to copy with their keys, parents first. `changes` and `servers` are skipped, because only running servers
/// read them. So is the search index, which Postgres builds itself.
const TABLES: [(&str, &[&str]); 33] = [
    ("users", &["id"]),
    ("workspaces", &["id"]),
    ("members", &["user_id", "workspace_id"]),
    ("settings", &["name"]),
    ("user_groups", &["id"]),
    ("group_permissions", &["group_id", "workspace_id"]),
    ("group_members", &["group_id", "user_id"]),
    ("identities", &["user_id"]),
    ("second_factors", &["user_id"]),
    ("recovery_codes", &["user_id", "code_hash"]),
    ("outbox", &["id"]),
    ("links", &["secret_hash"]),
    ("tokens", &["id"]),
    ("grants", &["token_id"]),
    ("refresh_tokens", &["secret_hash"]),
    ("oauth_clients", &["id"]),
    ("authorization_codes", &["code_hash"]),
    ("device_codes", &["code_hash"]),
    ("trusts", &["id"]),
    ("spent_jwts", &["id_hash"]),
    ("unfinished_revokes", &["token_id", "replacements", "is_cascade"]),
    ("widenings", &["widener_id", "lineage"]),
    ("token_use", &["lineage", "day"]),
    ("allowances", &["holder"]),
    ("audit", &["id"]),
    ("requests", &["id"]),
    ("model_usage", &["user_id", "day", "token_prefix", "service", "model", "server"]),
    ("background_responses", &["service", "response_id"]),
    ("storage_use", &["user_id", "kind"]),
    ("stored_values", &["workspace_id", "domain", "path"]),
    ("triggers", &["path"]),
    ("jobs", &["id"]),
    ("deliveries", &["id"]),
];

impl Db {
    /// Copies all data into an empty database in one transaction. Calls `progress(table, rows_copied, total_rows)`.
    pub(crate) async fn copy_to(&self, destination: &Self, progress: impl Fn(&str, i64, i64)) -> Result {
        if !matches!((&self.pools.writers, &destination.pools.writers), (Pool::Sqlite(_), Pool::Postgres(_))) {
            return Err(Error::invalid("copy-to can only copy from SQLite to Postgres"));
        }
        // Holding the source's write lock ensures that the copy misses no revocation.
        let mut source = self.essential().begin().await?;
        reject_unknown_tables(&mut source).await?;
        let mut tx = destination.begin().await?;
        sql("SET LOCAL idle_in_transaction_session_timeout = 0").run(&mut tx).await?;
        if sql("SELECT 1 FROM users").exists(&mut tx).await? {
            let message = "The destination already has users. Nothing was changed. Use an empty database.";
            return Err(Error::conflict(message));
        }
        // Remove any rows that the destination has already, such as those that its migrations inserted.
        for (table, _) in TABLES.iter().rev() {
            sql(format!("DELETE FROM {table}")).run(&mut tx).await?;
        }
        for (table, key) in TABLES {
            copy_table(&mut source, &mut tx, table, key, |copied, total| progress(table, copied, total)).await?;
        }
        // Continue each sequence from the last id ever issued, because jobs still refer to the ids of deleted tokens.
        let sequences = sql("SELECT name, seq FROM sqlite_sequence WHERE name <> 'changes' AND seq > 0");
        for (table, last) in sequences.all::<(String, i64)>(&mut source).await? {
            sql("SELECT setval(pg_get_serial_sequence($1, 'id'), $2)").bind(table).bind(last).run(&mut tx).await?;
        }
        tx.commit().await
    }
}

async fn reject_unknown_tables(source: &mut Tx) -> Result {
    let names = sql("SELECT name FROM sqlite_schema
         WHERE type = 'table' AND name NOT IN ('changes', 'servers', '_sqlx_migrations') AND name NOT LIKE 'sqlite%'
            AND name NOT LIKE 'token_search%'");
    let names: Vec<(String,)> = names.all(source).await?;
    match names.iter().find(|(name,)| TABLES.iter().all(|(known, _)| known != name)) {
        Some((name,)) => {
            Err(Error::conflict(format!("The table {name} does not belong to Scopekey, and would not be copied")))
        }
        None => Ok(()),
    }
}

async fn copy_table(source: &mut Tx, tx: &mut Tx, table: &str, key: &[&str], progress: impl Fn(i64, i64)) -> Result {
    // A job's output or a stored value can be a megabyte, so those tables use smaller batches.
    let batch_size = if matches!(table, "jobs" | "stored_values") { 50 } else { 1000 };
    let (total,): (i64,) = sql(format!("SELECT COUNT(*) FROM {table}")).one(&mut *source).await?;
    let order = key.join(", ");
    let after_cursor = format!("WHERE ({order}) > {}", placeholders(1, key.len()));
    let mut cursor = Vec::<Value>::new();
    let mut copied = 0;
    loop {
        progress(copied, total);
        let filter = if cursor.is_empty() { "" } else { &after_cursor };
        let select = sql(format!("SELECT * FROM {table} {filter} ORDER BY {order} LIMIT {batch_size}"));
        let select = cursor.drain(..).fold(select, Query::bind);
        let Rows::Sqlite(rows) = select.rows((&mut *source).into()).await? else { return Ok(()) };
        let Some(last) = rows.last() else { return Ok(()) };

        let columns: Vec<&str> = last.columns().iter().map(Column::name).collect();
        let values = placeholders(rows.len(), columns.len());
        let mut insert = sql(format!("INSERT INTO {table} ({}) VALUES {values}", columns.join(", ")));
        for row in &rows {
            for column in &columns {
                insert = insert.bind(read_value(row, column)?);
            }
        }
        insert.run(tx).await?;
        cursor = key.iter().map(|column| read_value(last, column)).collect::<Result<_>>()?;
        copied += rows.len() as i64;
    }
}

fn read_value(row: &SqliteRow, column: &str) -> Result<Value> {
    Ok(match row.try_column(column)?.type_info().name() {
        "BOOLEAN" => Value::Bool(row.try_get(column)?),
        "INTEGER" => Value::Int(row.try_get(column)?),
        "BLOB" => Value::Bytes(row.try_get(column)?),
        _ => Value::Text(row.try_get(column)?),
    })
}
