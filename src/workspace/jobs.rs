//! Job records, and the rules for who may read them.

use std::net::IpAddr;
use std::time::Duration;

use super::Target;
use super::slots::Sender;
use crate::access::{AccessRequest, Permit, Requirement, Verdict};
use crate::clock::Timestamp;
use crate::db::{Db, Query, Tx, WriteLock, sql};
use crate::error::{Error, Result, quoted};
use crate::paging::{Page, Paging};
use crate::scope::{Action, JOBS, Need};
use crate::secret::Secret;
use crate::storage::{self, JOB_SIZE, StoredBytes};
use crate::tokens::{self, CompactToken, Token, sessions};

#[derive(sqlx::FromRow)]
pub(crate) struct Job {
    pub(crate) id: String,
    pub(crate) workspace_id: String,
    pub(crate) is_flow: bool,
    pub(crate) path: String,
    pub(crate) username: String,
    pub(crate) started_at: Timestamp,
    pub(crate) ended_at: Option<Timestamp>,
    pub(crate) success: Option<bool>,
    /// The job's result, as JSON.
    pub(crate) result: Option<String>,
    pub(crate) logs: Option<String>,
    user_id: i64,
    /// The lineage of the token that started the job, which survives rotation, or 0 for a public or signed trigger.
    started_by: i64,
}

pub(crate) struct JobOutcome {
    pub(crate) success: bool,
    /// The job's result, as JSON.
    pub(crate) result: String,
    pub(super) logs: String,
}

impl JobOutcome {
    pub(super) fn failed(message: &str, logs: String) -> Self {
        let result = serde_json::json!({ "error": { "name": "ExecutionErr", "message": message } }).to_string();
        Self { success: false, result, logs }
    }
}

pub(super) struct StartedJob {
    pub(super) id: String,
    pub(super) workspace: String,
    pub(super) token: Secret,
}

/// The size of a job's row, and the columns that determine which storage quota it counts against.
#[derive(sqlx::FromRow)]
struct JobSize {
    user_id: i64,
    started_by: i64,
    is_signed: bool,
    bytes: i64,
}

impl JobSize {
    async fn charge_storage(&self, tx: &mut Tx, bytes: i64) -> Result {
        let kind = match self {
            Self { is_signed: true, .. } => storage::Kind::SignedJobs,
            Self { started_by: 0, .. } => storage::Kind::PublicJobs,
            _ => storage::Kind::Jobs,
        };
        storage::add(tx, kind, StoredBytes { user_id: self.user_id, bytes }).await
    }
}

fn returning_size(query: Query) -> Query {
    query.append(&format!("RETURNING user_id, started_by, is_signed, {JOB_SIZE} AS bytes"))
}

pub(super) async fn insert(
    permit: &Permit,
    target: &Target,
    sender: Sender,
    server_id: &str,
    deadline: Timestamp,
) -> Result<StartedJob> {
    let id = uuid::Uuid::new_v4().to_string();
    let workspace = permit.workspace()?;
    let user_id = permit.user().id;
    let actor = permit.actor();
    let mut tx = actor.db().begin_with(WriteLock::Workspace).await?;
    let issued = tokens::create_for_job(&mut tx, &actor, workspace, deadline.plus(Duration::from_secs(5))).await?;
    let insert = sql("INSERT INTO jobs
            (id, workspace_id, is_flow, path, user_id, started_by, token_id, server_id, started_at, seen_at, is_signed)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $9, $10)")
    .bind(&id)
    .bind(workspace)
    .bind(target.is_flow)
    .bind(&target.path)
    .bind(user_id)
    .bind(permit.token().lineage)
    .bind(issued.token.id)
    .bind(server_id)
    .bind(Timestamp::now())
    .bind(sender == Sender::Signed);
    let size: JobSize = returning_size(insert).one(&mut tx).await?;
    size.charge_storage(&mut tx, size.bytes).await?;
    tx.commit().await?;
    Ok(StartedJob { id, workspace: workspace.to_owned(), token: issued.secret })
}

/// Stores a job's outcome and ends its token in one transaction. Does nothing if the job has already ended.
///
/// The job has already run, so its output is stored even over quota. Only a nearly full disk drops large output.
pub(super) async fn end(db: &Db, id: &str, outcome: &JobOutcome) -> Result {
    const ALWAYS_STORED_BYTES: usize = 16 << 10;
    let is_large = outcome.result.len() + outcome.logs.len() > ALWAYS_STORED_BYTES;
    let (result, logs) = match is_large && db.measure_disk().await? {
        true => ("null", "The result and the logs were not stored, because the database's disk was nearly full."),
        false => (outcome.result.as_str(), outcome.logs.as_str()),
    };
    let mut tx = db.essential().begin_with(WriteLock::Workspace).await?;
    let select = sql("SELECT token_id FROM jobs WHERE id = $1 AND ended_at IS NULL").bind(id);
    let Some((token_id,)) = select.optional(&mut tx).await? else { return Ok(()) };
    let update = sql("UPDATE jobs SET ended_at = $2, success = $3, result = $4, logs = $5 WHERE id = $1");
    let update = update.bind(id).bind(Timestamp::now()).bind(outcome.success).bind(result).bind(logs);
    let size: JobSize = returning_size(update).one(&mut tx).await?;
    size.charge_storage(&mut tx, (result.len() + logs.len()) as i64).await?;
    sessions::end_job_token(&mut tx, token_id).await?;
    tx.commit().await
}

pub(super) async fn prune(db: &Db, retention: Duration) -> Result {
    // Delete in batches, so that no transaction delays a revocation for long.
    const BATCH_BYTES: i64 = 16 << 20;
    let cutoff = Timestamp::now().minus(retention);
    loop {
        let ids: Vec<(String,)> = sql("SELECT id FROM jobs WHERE ended_at < $1 LIMIT 100").bind(cutoff).all(db).await?;
        if ids.is_empty() {
            return Ok(());
        }
        let mut tx = db.essential().begin_with(WriteLock::Workspace).await?;
        let mut bytes = 0;
        for (id,) in ids {
            let delete = sql("DELETE FROM jobs WHERE id = $1").bind(id);
            if let Some(size) = returning_size(delete).optional::<JobSize>(&mut tx).await? {
                size.charge_storage(&mut tx, -size.bytes).await?;
                bytes += size.bytes;
            }
            if bytes > BATCH_BYTES {
                break;
            }
        }
        tx.commit().await?;
    }
}

fn select(workspace: &str, with_output: bool) -> Query {
    let output = if with_output { "result, logs" } else { "CAST(NULL AS TEXT) AS result, CAST(NULL AS TEXT) AS logs" };
    sql(format!(
        "SELECT j.id, workspace_id, is_flow, path, username, started_at, ended_at, success, user_id, started_by, {output}
         FROM jobs j JOIN users u ON u.id = j.user_id"
    ))
    .with("WHERE workspace_id = ?", workspace)
}

fn read_need() -> Need {
    Need::new(JOBS, Action::Read, None)
}

/// Returns the requirement for reading a job. A token can read the jobs that it started. Its owner's other jobs need
/// `jobs:read` on the token, and other users' jobs also need the owner to have that permission.
fn read_requirement(token: &CompactToken, job: Option<&Job>) -> Requirement {
    match job {
        Some(job) if job.started_by == token.lineage => Requirement::Authenticated,
        Some(job) if job.user_id != token.user_id => Requirement::Scope(read_need()),
        _ => Requirement::OwnData(read_need()),
    }
}

async fn find(permit: &Permit, workspace: &str, id: &str) -> Result<Option<Job>> {
    select(workspace, true).with("AND j.id = ?", id).optional(permit.actor().db()).await
}

pub(crate) async fn get(permit: &Permit, id: &str) -> Result<Job> {
    let job = find(permit, permit.workspace()?, id).await?;
    permit.require(read_requirement(permit.token(), job.as_ref()))?;
    job.ok_or_else(|| Error::not_found(format!("There is no job {}", quoted(id))))
}

/// Returns the decision that [`get`] would make for `token`, which is one of the caller's own tokens.
pub(super) async fn test_access(
    permit: &Permit,
    token: &Token,
    workspace: &str,
    id: &str,
    address: Option<IpAddr>,
) -> Result<Verdict> {
    let requirement = read_requirement(&token.clone().into(), find(permit, workspace, id).await?.as_ref());
    let verdict = permit.test(token, &AccessRequest::in_workspace(workspace, requirement), address);
    let started_job = verdict.allowed && verdict.needs.is_none();
    Ok(if started_job { Verdict { reason: "The token started this job".to_owned(), ..verdict } } else { verdict })
}

/// Lists jobs, newest first. If `target` is set, lists only that target's jobs and includes their output.
pub(crate) async fn list(permit: &Permit, target: Option<&Target>, paging: Paging) -> Result<Page<Job>> {
    permit.require(Requirement::OwnData(read_need()))?;
    let query = select(permit.workspace()?, target.is_some())
        .with_some("AND user_id = ?", (!permit.owner_allows(&read_need())).then_some(permit.user().id))
        .with_some("AND path = ?", target.map(|target| &target.path))
        .with_some("AND is_flow = ?", target.map(|target| target.is_flow))
        .page("started_at DESC, j.id", paging);
    Ok(paging.to_page(query.all(permit.actor().db()).await?))
}
