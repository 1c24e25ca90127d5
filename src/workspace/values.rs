//! Variables and resources, which are JSON values that are encrypted at rest.

use super::check_new_path;
use crate::access::{Permit, Requirement};
use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, WriteLock, sql};
use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::key::VALUES;
use crate::scope::{Action, Need};
use crate::storage::{self, StoredBytes, VALUE_SIZE};
use crate::version::{Precondition, Version};

const MAX_METADATA_CHARS: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum ValueKind {
    Variables,
    Resources,
}

impl ValueKind {
    pub(crate) fn domain(self) -> &'static str {
        if self == Self::Variables { "variables" } else { "resources" }
    }

    pub(crate) fn noun(self) -> &'static str {
        self.domain().trim_end_matches('s')
    }

    pub(crate) fn need(self, action: Action, path: &str) -> Need {
        Need::new(self.domain(), action, Some(path))
    }
}

#[derive(sqlx::FromRow)]
pub(crate) struct ValueInfo {
    pub(crate) path: String,
    pub(crate) description: String,
    pub(crate) resource_type: Option<String>,
    pub(crate) edited_by: String,
    pub(crate) edited_at: Timestamp,
}

impl ValueInfo {
    /// Returns a version that changes with every write. The value is left out, because a hash would allow guessing it.
    pub(crate) fn version(&self) -> Version {
        Version::of((&self.description, &self.resource_type, &self.edited_by, self.edited_at))
    }
}

#[derive(sqlx::FromRow)]
struct EncryptedRow {
    #[sqlx(flatten)]
    info: ValueInfo,
    sealed: Vec<u8>,
}

/// A change to a variable or resource. Fields that are `None` keep their current values.
#[derive(Default)]
pub(crate) struct ValueChanges {
    pub(crate) path: Option<String>,
    /// The new value, as JSON.
    pub(crate) value: Option<String>,
    pub(crate) description: Option<String>,
    pub(crate) resource_type: Option<String>,
}

pub(crate) enum WriteMode {
    Create,
    Update(Precondition),
}

/// The operations on one kind of value, authorized by one permit.
#[derive(Clone, Copy)]
pub(crate) struct Values<'a> {
    pub(crate) permit: &'a Permit,
    pub(crate) kind: ValueKind,
}

impl Values<'_> {
    fn query(&self, verb: &str) -> Result<Query> {
        let query = sql(format!("{verb} FROM stored_values")).with("WHERE workspace_id = ?", self.permit.workspace()?);
        Ok(query.with("AND domain = ?", self.kind.domain()))
    }

    fn require(&self, action: Action, path: &str) -> Result {
        self.permit.require(Requirement::Scope(self.kind.need(action, path)))
    }

    fn not_found(&self, path: &str) -> Error {
        Error::not_found(format!("There is no {} {}", self.kind.noun(), quoted(path)))
    }

    fn associated_data(&self, path: &str) -> Result<String> {
        Ok(VALUES.aad(format_args!("{}:{}:{path}", self.permit.workspace()?, self.kind.domain())))
    }

    /// Lists the entries that the permit can read, sorted by path.
    pub(crate) async fn list(&self) -> Result<Vec<ValueInfo>> {
        let select = self.query("SELECT path, description, resource_type, edited_by, edited_at")?;
        let mut entries: Vec<ValueInfo> = select.all(self.permit.actor().db()).await?;
        entries.retain(|entry| self.permit.allows(self.kind.need(Action::Read, &entry.path)));
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        Ok(entries)
    }

    async fn find<'t>(&self, target: impl Into<Target<'t>>, path: &str) -> Result<Option<(ValueInfo, String)>> {
        let row: Option<EncryptedRow> = self.query("SELECT *")?.with("AND path = ?", path).optional(target).await?;
        let store = self.permit.actor().store;
        row.map(|row| Ok((row.info, store.key.decrypt(&self.associated_data(path)?, &row.sealed)?))).transpose()
    }

    /// Returns an entry's metadata and its decrypted value, as JSON.
    pub(crate) async fn get(&self, path: &str) -> Result<(ValueInfo, String)> {
        self.require(Action::Read, path)?;
        self.find(self.permit.actor().db(), path).await?.ok_or_else(|| self.not_found(path))
    }

    /// Creates or updates an entry. Renaming requires write access to both the old path and the new one.
    pub(crate) async fn write(&self, path: &str, changes: ValueChanges, mode: WriteMode) -> Result {
        let new_path = changes.path.as_deref().unwrap_or(path);
        check_new_path(new_path)?;
        self.require(Action::Write, path)?;
        self.require(Action::Write, new_path)?;
        changes.description.iter().chain(&changes.resource_type).try_for_each(|text| check_metadata(text))?;

        let mut tx = self.permit.actor().db().begin_with(WriteLock::Workspace).await?;
        let (old, old_value) = self.find(&mut tx, path).await?.unzip();
        let removed = match (mode, &old) {
            (WriteMode::Create, _) => None,
            (WriteMode::Update(_), None) => return Err(self.not_found(path)),
            (WriteMode::Update(precondition), Some(old)) => {
                precondition.check(|| [old.version()])?;
                self.remove(&mut tx, path).await?
            }
        };
        let missing = || Error::invalid("The value is missing").with_field("value");
        let value = changes.value.or(old_value).ok_or_else(missing)?;
        let associated_data = self.associated_data(new_path)?;
        let ciphertext = self.permit.actor().store.key.encrypt(&mut tx, &associated_data, &value).await?;
        let (description, resource_type) = old.map(|old| (old.description, old.resource_type)).unwrap_or_default();
        let insert = sql("INSERT INTO stored_values
                (workspace_id, domain, path, sealed, description, resource_type, edited_by, edited_at)
             VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT DO NOTHING")
        .bind(self.permit.workspace()?)
        .bind(self.kind.domain())
        .bind(new_path)
        .bind(ciphertext)
        .bind(changes.description.unwrap_or(description))
        .bind(changes.resource_type.or(resource_type))
        .bind(&self.permit.user().username)
        .bind(Timestamp::now());
        let noun = self.kind.noun();
        let conflict = || Error::conflict(format!("There is already a {noun} {}", quoted(new_path))).with_field("path");
        let inserted = returning_size(insert).optional(&mut tx).await?.ok_or_else(conflict)?;
        storage::replace(&mut tx, storage::Kind::Values, removed, inserted).await?;
        tx.commit().await
    }

    async fn remove(&self, tx: &mut Tx, path: &str) -> Result<Option<StoredBytes>> {
        returning_size(self.query("DELETE")?.with("AND path = ?", path)).optional(tx).await
    }

    pub(crate) async fn delete(&self, path: &str) -> Result {
        self.require(Action::Write, path)?;
        let mut tx = self.permit.actor().db().essential().begin_with(WriteLock::Workspace).await?;
        let removed = self.remove(&mut tx, path).await?.ok_or_else(|| self.not_found(path))?;
        storage::remove(&mut tx, storage::Kind::Values, vec![removed]).await?;
        tx.commit().await
    }
}

/// Makes a query return the row's size and its last editor, whose storage quota the value counts against.
fn returning_size(query: Query) -> Query {
    let editor = "COALESCE((SELECT id FROM users WHERE username = edited_by), 0)";
    query.append(&format!("RETURNING {editor} AS user_id, {VALUE_SIZE} AS bytes"))
}

fn check_metadata(text: &str) -> Result {
    const WHAT: &str = "A description or a type";
    if text.chars().count() > MAX_METADATA_CHARS {
        let message = format!("{WHAT} can be at most {MAX_METADATA_CHARS} characters");
        return Err(Error::invalid(message).with_field("description"));
    }
    reject_if_contains_token(WHAT, text).map_err(|error| error.with_field("description"))
}
