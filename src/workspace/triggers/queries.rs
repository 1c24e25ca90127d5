use super::settings::{Settings, need};
use crate::access::{Permit, Requirement};
use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, sql};
use crate::error::{Error, Result, quoted};
use crate::scope::Action;
use crate::signature::Signature;
use crate::storage::{StoredBytes, TRIGGER_SIZE};
use crate::tokens::RateLimit;

pub(crate) struct Trigger {
    pub(crate) settings: Settings,
    pub(crate) edited_by: String,
    pub(crate) edited_at: Timestamp,
    pub(super) workspace_id: String,
    pub(super) editor_id: i64,
}

#[derive(sqlx::FromRow)]
struct Row {
    path: String,
    http_method: String,
    script_path: String,
    is_flow: bool,
    is_public: bool,
    is_async: bool,
    signature_scheme: Option<String>,
    signature_secret: Option<String>,
    headers: String,
    cors_origins: String,
    custom_response: bool,
    rate_requests: Option<i64>,
    rate_seconds: Option<i64>,
    workspace_id: String,
    editor_id: i64,
    edited_by: String,
    edited_at: Timestamp,
}

impl TryFrom<Row> for Trigger {
    type Error = Error;

    fn try_from(row: Row) -> Result<Self> {
        let Row { path, http_method, script_path, is_flow, is_public, is_async, custom_response, .. } = row;
        let Row { workspace_id, editor_id, edited_by, edited_at, .. } = row;
        let scheme = row.signature_scheme.map(|scheme| scheme.parse()).transpose().map_err(Error::internal)?;
        let words = |text: String| text.split_whitespace().map(str::to_owned).collect();
        let settings = Settings {
            path,
            http_method,
            script_path,
            is_flow,
            is_public,
            is_async,
            signature: scheme.map(|scheme| Signature { scheme, secret: row.signature_secret.unwrap_or_default() }),
            headers: words(row.headers),
            cors_origins: words(row.cors_origins),
            custom_response,
            rate_limit: RateLimit::from_stored(row.rate_requests, row.rate_seconds).map_err(Error::internal)?,
        };
        Ok(Self { settings, edited_by, edited_at, workspace_id, editor_id })
    }
}

fn select() -> Query {
    sql("SELECT t.*, u.username AS edited_by FROM triggers t JOIN users u ON u.id = t.editor_id")
}

pub(super) fn not_found(path: &str) -> Error {
    Error::not_found(format!("There is no HTTP trigger {}", quoted(path)))
}

pub(super) async fn find(target: impl Into<Target<'_>>, path: &str) -> Result<Option<Trigger>> {
    select().with("WHERE path = ?", path).optional::<Row>(target).await?.map(Trigger::try_from).transpose()
}

/// Lists the triggers that the permit can read, sorted by path.
pub(crate) async fn list(permit: &Permit) -> Result<Vec<Trigger>> {
    let query = select().with("WHERE workspace_id = ?", permit.workspace()?);
    let mut rows: Vec<Row> = query.all(permit.actor().db()).await?;
    rows.retain(|row| permit.allows(need(Action::Read, &row.path)));
    rows.sort_by(|a, b| a.path.cmp(&b.path));
    rows.into_iter().map(Trigger::try_from).collect()
}

pub(crate) async fn get(permit: &Permit, path: &str) -> Result<Trigger> {
    permit.require(Requirement::Scope(need(Action::Read, path)))?;
    find_in_workspace(permit.actor().db(), permit, path).await
}

/// Loads a trigger inside the transaction that will change it.
pub(super) async fn get_for_edit(tx: &mut Tx, permit: &Permit, path: &str) -> Result<Trigger> {
    permit.require(Requirement::Scope(need(Action::Write, path)))?;
    find_in_workspace(tx, permit, path).await
}

async fn find_in_workspace(target: impl Into<Target<'_>>, permit: &Permit, path: &str) -> Result<Trigger> {
    let workspace = permit.workspace()?;
    find(target, path).await?.filter(|trigger| trigger.workspace_id == workspace).ok_or_else(|| not_found(path))
}

/// Returns the paths of the workspace's triggers whose signing secret is the variable at `variable`. A trigger that
/// the permit cannot read is `None`.
pub(crate) async fn signed_with(permit: &Permit, variable: &str) -> Result<Vec<Option<String>>> {
    let select = sql("SELECT path FROM triggers WHERE workspace_id = $1 AND signature_secret = $2 ORDER BY path");
    let paths: Vec<(String,)> = select.bind(permit.workspace()?).bind(variable).all(permit.actor().db()).await?;
    Ok(paths.into_iter().map(|(path,)| permit.allows(need(Action::Read, &path)).then_some(path)).collect())
}

/// Deletes a trigger that [`get_for_edit`] has returned.
pub(super) async fn remove(tx: &mut Tx, trigger: &Trigger) -> Result<StoredBytes> {
    returning_size(sql("DELETE FROM triggers WHERE path = $1").bind(&trigger.settings.path)).one(tx).await
}

pub(super) async fn insert(tx: &mut Tx, permit: &Permit, settings: &Settings) -> Result<StoredBytes> {
    let insert = sql("INSERT INTO triggers
            (path, workspace_id, http_method, script_path, is_flow, is_public, is_async, signature_scheme,
             signature_secret, headers, cors_origins, custom_response, rate_requests, rate_seconds, editor_id, edited_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15, $16) ON CONFLICT DO NOTHING")
    .bind(&settings.path)
    .bind(permit.workspace()?)
    .bind(&settings.http_method)
    .bind(&settings.script_path)
    .bind(settings.is_flow)
    .bind(settings.is_public)
    .bind(settings.is_async)
    .bind(settings.signature.as_ref().map(|signature| signature.scheme.as_str()))
    .bind(settings.signature.as_ref().map(|signature| &signature.secret))
    .bind(settings.headers.join(" "))
    .bind(settings.cors_origins.join(" "))
    .bind(settings.custom_response)
    .bind(settings.rate_limit.map(|rate| i64::from(rate.requests)))
    .bind(settings.rate_limit.map(|rate| i64::from(rate.seconds)))
    .bind(permit.user().id)
    .bind(Timestamp::now());
    let conflict = || Error::conflict(format!("The route {} is taken", quoted(&settings.path))).with_field("path");
    returning_size(insert).optional(tx).await?.ok_or_else(conflict)
}

fn returning_size(query: Query) -> Query {
    query.append(&format!("RETURNING editor_id AS user_id, {TRIGGER_SIZE} AS bytes"))
}
