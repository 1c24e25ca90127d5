//! A query builder that runs the same SQL on both databases. Parameters are written `$1`, `$2` and so on.

use std::borrow::Cow;
use std::pin::Pin;

use serde::Serialize;
use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{Arguments, AssertSqlSafe, Database, Encode, FromRow, Postgres, Sqlite, Type};

use super::{Connection, Db, Pool, Tx};
use crate::clock::Timestamp;
use crate::error::{Error, Result};

/// A bound parameter. It has a type even when it is null, because Postgres requires one.
#[derive(Clone)]
pub(crate) enum Value {
    Bool(Option<bool>),
    Int(Option<i64>),
    Text(Option<String>),
    Bytes(Option<Vec<u8>>),
}

macro_rules! values {
    ($($source:ty => $variant:ident $convert:expr;)*) => {$(
        impl From<Option<$source>> for Value {
            fn from(value: Option<$source>) -> Self {
                Self::$variant(value.map($convert))
            }
        }
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Some(value).into()
            }
        }
    )*};
}

values! {
    bool => Bool std::convert::identity;
    i64 => Int std::convert::identity;
    Timestamp => Int Timestamp::as_millis;
    String => Text std::convert::identity;
    &String => Text String::clone;
    &str => Text str::to_owned;
    Vec<u8> => Bytes std::convert::identity;
    &[u8] => Bytes <[u8]>::to_vec;
}

/// Where a query runs: on `&Db` to read, in `&mut Tx` to write.
pub(crate) struct Target<'a>(TargetKind<'a>);

enum TargetKind<'a> {
    Readers(&'a Db),
    Pool(&'a Pool),
    Tx(&'a mut Connection),
}

impl<'a> Target<'a> {
    pub(super) fn pool(pool: &'a Pool) -> Self {
        Self(TargetKind::Pool(pool))
    }
}

impl<'a> From<&'a Db> for Target<'a> {
    fn from(db: &'a Db) -> Self {
        Self(TargetKind::Readers(db))
    }
}

impl<'a> From<&'a mut Tx> for Target<'a> {
    fn from(tx: &'a mut Tx) -> Self {
        Self(TargetKind::Tx(&mut tx.connection))
    }
}

pub(crate) trait Row: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow> {}
impl<T: for<'r> FromRow<'r, SqliteRow> + for<'r> FromRow<'r, PgRow>> Row for T {}

pub(super) enum Rows {
    Sqlite(Vec<SqliteRow>),
    Postgres(Vec<PgRow>),
}

pub(crate) struct Query {
    text: Cow<'static, str>,
    values: Vec<Value>,
}

/// Starts a query. `text` must never contain untrusted input, which belongs in bound parameters.
pub(crate) fn sql(text: impl Into<Cow<'static, str>>) -> Query {
    Query { text: text.into(), values: Vec::new() }
}

/// Starts an INSERT of one row, from the name and the value of each column.
pub(crate) fn insert_into(table: &'static str, columns: Vec<(&'static str, Value)>) -> Query {
    let (names, values): (Vec<&str>, Vec<Value>) = columns.into_iter().unzip();
    let text = format!("INSERT INTO {table} ({}) VALUES {}", names.join(", "), placeholders(1, values.len()));
    Query { text: text.into(), values }
}

impl Query {
    pub(crate) fn bind(mut self, value: impl Into<Value>) -> Self {
        self.values.push(value.into());
        self
    }

    /// Appends `clause`, binding `value` to each `?` in it.
    pub(crate) fn with(self, clause: &'static str, value: impl Into<Value>) -> Self {
        let clause = clause.replace('?', &format!("${}", self.values.len() + 1));
        self.bind(value).append(&clause)
    }

    /// Appends `text`, which must never contain untrusted input.
    pub(crate) fn append(mut self, text: &str) -> Self {
        self.text.to_mut().extend([" ", text]);
        self
    }

    pub(crate) fn with_some<T: Into<Value>>(self, clause: &'static str, value: Option<T>) -> Self {
        match value {
            Some(value) => self.with(clause, value),
            None => self,
        }
    }

    /// Appends `clause IN (...)`. `values` must not be empty.
    pub(crate) fn with_in<T: Copy + Into<Value>>(self, clause: &'static str, values: &[T]) -> Self {
        // Values are repeated up to a power of two, so that few distinct statements have to be prepared.
        let first = self.values.len() + 1;
        let count = values.len().next_power_of_two();
        let parameters: Vec<String> = (first..first + count).map(|number| format!("${number}")).collect();
        let mut query = values.iter().cycle().take(count).fold(self, |query, &value| query.bind(value));
        query.text.to_mut().extend([" ", clause, " IN (", &parameters.join(", "), ")"]);
        query
    }

    /// Appends `clause`, in which `?` is a table of `rows`. The SQL reads field N of a row's tuple as `value ->> N`.
    /// The rows are bound as one JSON parameter, because SQLite takes quadratic time in the number of parameters.
    pub(crate) fn with_rows(self, db: &Db, clause: &'static str, rows: &[impl Serialize]) -> Result<Self> {
        let query = self.bind(serde_json::to_string(rows).map_err(Error::internal)?);
        let table = match db.readers() {
            Pool::Sqlite(_) => format!("json_each(${})", query.values.len()),
            Pool::Postgres(_) => format!("jsonb_array_elements(CAST(${} AS JSONB))", query.values.len()),
        };
        Ok(query.append(&clause.replace('?', &table)))
    }

    /// Appends `clause IN (...)`, for any number of ids.
    pub(crate) fn with_in_ids(self, db: &Db, clause: &'static str, ids: impl Iterator<Item = i64>) -> Result<Self> {
        let rows: Vec<[i64; 1]> = ids.map(|id| [id]).collect();
        self.append(clause).with_rows(db, "IN (SELECT CAST(value ->> 0 AS BIGINT) FROM ?)", &rows)
    }

    pub(crate) fn page(self, order: &'static str, paging: crate::paging::Paging) -> Self {
        self.append("ORDER BY").append(order).with("LIMIT ?", paging.limit()).with("OFFSET ?", paging.offset())
    }

    /// Executes the statement and returns the number of rows changed.
    pub(crate) async fn run(self, tx: &mut Tx) -> Result<u64> {
        Ok(match &mut tx.connection {
            Connection::Sqlite(tx) => self.build::<Sqlite>()?.execute(&mut **tx).await?.rows_affected(),
            Connection::Postgres(tx) => tx.execute(self.build::<Postgres>()?).await?,
        })
    }

    pub(crate) async fn all<'a, T: Row>(self, target: impl Into<Target<'a>>) -> Result<Vec<T>> {
        let rows: Result<Vec<T>, sqlx::Error> = match self.rows(target.into()).await? {
            Rows::Sqlite(rows) => rows.iter().map(T::from_row).collect(),
            Rows::Postgres(rows) => rows.iter().map(T::from_row).collect(),
        };
        Ok(rows?)
    }

    pub(crate) async fn optional<'a, T: Row>(self, target: impl Into<Target<'a>>) -> Result<Option<T>> {
        Ok(self.all(target).await?.into_iter().next())
    }

    pub(crate) async fn one<'a, T: Row>(self, target: impl Into<Target<'a>>) -> Result<T> {
        self.optional(target).await?.ok_or_else(|| sqlx::Error::RowNotFound.into())
    }

    pub(crate) async fn exists<'a>(self, target: impl Into<Target<'a>>) -> Result<bool> {
        Ok(self.optional::<()>(target).await?.is_some())
    }

    /// Fetches the raw rows. The future is boxed, so that callers' futures stay small and their types shallow.
    pub(super) fn rows<'a>(self, target: Target<'a>) -> Pin<Box<dyn Future<Output = Result<Rows>> + Send + 'a>> {
        Box::pin(async move {
            let (pool, _turn) = match target.0 {
                TargetKind::Readers(db) => (db.readers(), db.wait_to_read().await?),
                TargetKind::Pool(pool) => (pool, None),
                TargetKind::Tx(Connection::Sqlite(tx)) => {
                    return Ok(Rows::Sqlite(self.build()?.fetch_all(&mut **tx).await?));
                }
                TargetKind::Tx(Connection::Postgres(tx)) => return Ok(Rows::Postgres(tx.fetch(self.build()?).await?)),
            };
            Ok(match pool {
                Pool::Sqlite(pool) => Rows::Sqlite(self.build()?.fetch_all(pool).await?),
                Pool::Postgres(pool) => Rows::Postgres(pool.fetch(self.build()?).await?),
            })
        })
    }

    fn build<DB: Database>(self) -> Result<sqlx::query::Query<'static, DB, DB::Arguments>>
    where
        DB::Arguments: sqlx::IntoArguments<DB>,
        for<'q> Option<bool>: Encode<'q, DB> + Type<DB>,
        for<'q> Option<i64>: Encode<'q, DB> + Type<DB>,
        for<'q> Option<String>: Encode<'q, DB> + Type<DB>,
        for<'q> Option<Vec<u8>>: Encode<'q, DB> + Type<DB>,
    {
        let mut arguments = DB::Arguments::default();
        for value in self.values {
            match value {
                // Postgres cannot store a NUL character, and SQLite would truncate the text at it.
                Value::Text(Some(text)) if text.contains('\0') => {
                    return Err(Error::invalid("Text cannot contain a NUL character"));
                }
                Value::Bool(value) => arguments.add(value),
                Value::Int(value) => arguments.add(value),
                Value::Text(value) => arguments.add(value),
                Value::Bytes(value) => arguments.add(value),
            }
            .map_err(Error::internal)?;
        }
        Ok(sqlx::query_with(AssertSqlSafe(self.text), arguments))
    }
}

/// Returns the placeholders for a `VALUES` list, such as `($1, $2), ($3, $4)` for two rows of two columns.
pub(crate) fn placeholders(rows: usize, columns: usize) -> String {
    let row = |row: usize| (1..=columns).map(|column| format!("${}", row * columns + column)).collect::<Vec<_>>();
    (0..rows).map(|index| format!("({})", row(index).join(", "))).collect::<Vec<_>>().join(", ")
}

/// Returns a pattern for `LIKE ? ESCAPE '!'` that matches any string containing `text`.
pub(crate) fn like_pattern(text: &str) -> String {
    let truncated: String = text.trim().chars().take(1000).collect();
    format!("%{}%", truncated.replace('!', "!!").replace('%', "!%").replace('_', "!_"))
}
