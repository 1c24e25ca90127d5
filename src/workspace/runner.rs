//! The job runner, which starts jobs and supervises them until they end.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::jobs::{self, JobOutcome, StartedJob};
use super::library::Script;
use super::liveness::{self, ServerLock};
use super::process::{self, Output};
use super::result::parse_result;
use super::slots::{Sender, Slots};
use super::{Library, Target};
use crate::access::{Permit, Requirement};
use crate::clock::{self, Timestamp};
use crate::error::{Error, Result};
use crate::periodic::{prune_interval, repeat};
use crate::secret::{Secret, redact};
use crate::store::Store;

/// How long running jobs may continue after the server begins to shut down.
const STOP_GRACE: Duration = Duration::from_secs(10);

pub(crate) struct JobLimits {
    pub(crate) time: Duration,
    pub(crate) output_bytes: usize,
    pub(crate) concurrency: usize,
    pub(crate) retention: Duration,
}

pub(crate) struct Runner {
    pub(crate) library: Library,
    pub(super) store: Arc<Store>,
    limits: JobLimits,
    /// The URL at which jobs can reach this server.
    internal_url: String,
    server_lock: ServerLock,
    slots: Slots,
    running: Mutex<HashSet<String>>,
    tasks: TaskTracker,
    abort: CancellationToken,
}

/// A handle to a running job. The job continues even if the handle is dropped.
pub(crate) struct RunningJob {
    pub(crate) id: String,
    task: JoinHandle<JobOutcome>,
}

impl RunningJob {
    pub(crate) async fn wait(self) -> Result<JobOutcome> {
        self.task.await.map_err(Error::internal)
    }
}

impl Runner {
    pub(crate) async fn new(
        store: Arc<Store>,
        data_dir: &Path,
        limits: JobLimits,
        internal_url: String,
    ) -> Result<Arc<Self>> {
        let runner = Self {
            library: Library::open(data_dir)?,
            server_lock: ServerLock::acquire(data_dir)?,
            slots: Slots::new(limits.concurrency),
            running: Mutex::default(),
            tasks: TaskTracker::new(),
            abort: CancellationToken::new(),
            store,
            limits,
            internal_url,
        };
        runner.heartbeat().await?;
        Ok(Arc::new(runner))
    }

    pub(crate) fn server_id(&self) -> &str {
        self.server_lock.id()
    }

    /// Authorizes and starts a job. `arguments` must be JSON.
    pub(crate) async fn run(self: &Arc<Self>, permit: &Permit, target: &Target, arguments: &str) -> Result<RunningJob> {
        permit.require(Requirement::Scope(target.run_need()))?;
        self.start(permit, target, arguments, Sender::WithToken).await
    }

    /// Checks the permission and the target's files as [`Self::run`] does, without running anything.
    pub(crate) async fn dry_run(&self, permit: &Permit, target: &Target) -> Result {
        permit.require(Requirement::Scope(target.run_need()))?;
        self.library.steps(permit, target).await.map(drop)
    }

    /// Starts a job. This does not authorize: the caller must have checked the right to run the target.
    pub(super) async fn start(
        self: &Arc<Self>,
        permit: &Permit,
        target: &Target,
        arguments: &str,
        sender: Sender,
    ) -> Result<RunningJob> {
        let steps = self.library.steps(permit, target).await?;
        let slot = self.slots.claim(sender, permit.user())?;
        let deadline = Timestamp::now().plus(self.limits.time);
        let started = jobs::insert(permit, target, sender, self.server_lock.id(), deadline).await?;
        permit.record_usage();
        let id = started.id.clone();
        let runner = self.clone();
        let is_flow = target.is_flow;
        // Shell scripts read one line more easily. This is safe because JSON strings cannot contain raw line breaks.
        let arguments = arguments.replace(['\n', '\r'], " ");
        self.running.lock().insert(id.clone());
        let task = self.tasks.spawn(async move {
            let outcome = runner.execute(&started, &steps, is_flow, arguments).await;
            runner.finish(&started.id, &outcome).await;
            drop(slot);
            outcome
        });
        Ok(RunningJob { id, task })
    }

    async fn execute(&self, job: &StartedJob, steps: &[Script], is_flow: bool, mut value: String) -> JobOutcome {
        let output = Output::new(self.limits.output_bytes);
        let env = [
            ("WM_TOKEN", job.token.expose()),
            ("WM_WORKSPACE", &job.workspace),
            ("WM_JOB_ID", &job.id),
            ("BASE_INTERNAL_URL", &self.internal_url),
        ];
        let mut timeout = std::pin::pin!(tokio::time::sleep(self.limits.time));
        let timed_out = || format!("the job exceeded its time limit of {}", clock::format_exact(self.limits.time));
        for script in steps {
            if is_flow {
                output.log_line(&format!("--- {}", script.path));
            }
            let stdout = tokio::select! {
                stdout = process::run(script, &value, &env, &output) => stdout,
                () = &mut timeout => Err(timed_out()),
                () = self.abort.cancelled() => Err("the server stopped".to_owned()),
            };
            match stdout {
                Ok(stdout) => value = parse_result(&mask_token(&stdout, &job.token)),
                Err(cause) => {
                    let message = format!("{}: {cause}", script.name.display());
                    return JobOutcome::failed(&message, redacted_logs(&output, &job.token));
                }
            }
        }
        JobOutcome { success: true, result: value, logs: redacted_logs(&output, &job.token) }
    }

    /// Stores a job's outcome, with retries. If they all fail, the job's heartbeat stops and it is marked as failed.
    async fn finish(&self, id: &str, outcome: &JobOutcome) {
        for _ in 0..5 {
            let Err(error) = jobs::end(&self.store.db, id, outcome).await else { break };
            tracing::error!(%error, job = id, "cannot store a job's result");
            if self.abort.run_until_cancelled(tokio::time::sleep(Duration::from_secs(2))).await.is_none() {
                break;
            }
        }
        self.running.lock().remove(id);
    }

    async fn heartbeat(&self) -> Result {
        let running = self.running.lock().iter().cloned().collect::<Vec<_>>();
        liveness::heartbeat(&self.store.db, &self.server_lock, &running).await
    }

    pub(crate) async fn run_periodic_tasks(&self, stop: CancellationToken) {
        let retention = self.limits.retention;
        tokio::join!(
            repeat("look for interrupted jobs", liveness::HEARTBEAT_INTERVAL, &stop, || self.heartbeat()),
            repeat("prune old jobs", prune_interval(retention), &stop, || jobs::prune(&self.store.db, retention)),
        );
    }

    /// Stops accepting jobs, and kills those that do not finish within the grace period.
    pub(crate) async fn stop(&self) {
        self.slots.close();
        self.tasks.close();
        let _ = tokio::time::timeout(STOP_GRACE, self.tasks.wait()).await;
        self.abort.cancel();
        self.tasks.wait().await;
    }
}

fn mask_token(text: &str, token: &Secret) -> String {
    text.replace(token.expose(), "***")
}

/// Returns a job's logs with its token masked and other tokens redacted. Replaces NUL, which Postgres cannot store.
fn redacted_logs(output: &Output, token: &Secret) -> String {
    redact(&mask_token(&output.logs(), token)).replace('\0', "\u{fffd}")
}
