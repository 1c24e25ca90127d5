//! The job runner, which starts jobs and supervises them until they end.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::jobs::{self, Ending, Started};
use super::library::Script;
use super::liveness::{self, Presence};
use super::process::{self, Output};
use super::result::result_of;
use super::slots::{Sender, Slots};
use super::{Library, Target};
use crate::access::{Permit, Want};
use crate::chores::{prune_every, repeat};
use crate::clock::{self, Timestamp};
use crate::error::{Error, Result};
use crate::secret::{Secret, redact};
use crate::store::Store;

/// How long running jobs may continue after the server begins to shut down.
const STOP_GRACE: Duration = Duration::from_secs(10);

pub(crate) struct JobLimits {
    pub(crate) time: Duration,
    pub(crate) output_bytes: usize,
    pub(crate) at_once: usize,
    pub(crate) kept_for: Duration,
}

pub(crate) struct Runner {
    pub(crate) library: Library,
    pub(super) store: Arc<Store>,
    limits: JobLimits,
    /// The URL at which jobs can reach this server.
    internal_url: String,
    presence: Presence,
    slots: Slots,
    running: Mutex<HashSet<String>>,
    tasks: TaskTracker,
    cut_off: CancellationToken,
}

/// A handle to a running job. The job continues even if the handle is dropped.
pub(crate) struct Running {
    pub(crate) id: String,
    task: JoinHandle<Ending>,
}

impl Running {
    pub(crate) async fn ending(self) -> Result<Ending> {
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
            presence: Presence::announce(data_dir)?,
            slots: Slots::new(limits.at_once),
            running: Mutex::default(),
            tasks: TaskTracker::new(),
            cut_off: CancellationToken::new(),
            store,
            limits,
            internal_url,
        };
        runner.watch().await?;
        Ok(Arc::new(runner))
    }

    pub(crate) fn server_id(&self) -> &str {
        self.presence.id()
    }

    /// Authorizes and starts a job. `arguments` must be JSON.
    pub(crate) async fn run(self: &Arc<Self>, permit: &Permit, target: &Target, arguments: &str) -> Result<Running> {
        permit.require(Want::Scope(target.to_run()))?;
        self.start(permit, target, arguments, Sender::WithToken).await
    }

    /// Checks the permission and the target's files as [`Self::run`] does, without running anything.
    pub(crate) async fn could_run(&self, permit: &Permit, target: &Target) -> Result {
        permit.require(Want::Scope(target.to_run()))?;
        self.library.steps(permit, target).await.map(drop)
    }

    pub(super) async fn start(
        self: &Arc<Self>,
        permit: &Permit,
        target: &Target,
        arguments: &str,
        sender: Sender,
    ) -> Result<Running> {
        let steps = self.library.steps(permit, target).await?;
        let slot = self.slots.take(sender, permit.user())?;
        let deadline = Timestamp::now().plus(self.limits.time);
        let started = jobs::insert(permit, target, sender, self.presence.id(), deadline).await?;
        permit.count_now();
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
        Ok(Running { id, task })
    }

    async fn execute(&self, job: &Started, steps: &[Script], is_flow: bool, mut value: String) -> Ending {
        let output = Output::new(self.limits.output_bytes);
        let env = [
            ("WM_TOKEN", job.token.expose()),
            ("WM_WORKSPACE", &job.workspace),
            ("WM_JOB_ID", &job.id),
            ("BASE_INTERNAL_URL", &self.internal_url),
        ];
        let mut timeout = std::pin::pin!(tokio::time::sleep(self.limits.time));
        for script in steps {
            if is_flow {
                output.note(&format!("--- {}", script.path));
            }
            let stdout = tokio::select! {
                stdout = process::run(script, &value, &env, &output) => stdout,
                () = &mut timeout => Err(format!("the job went over its time limit of {}", clock::exact(self.limits.time))),
                () = self.cut_off.cancelled() => Err("the server stopped".to_owned()),
            };
            match stdout {
                Ok(stdout) => value = result_of(&masked(&stdout, &job.token)),
                Err(cause) => {
                    let message = format!("{}: {cause}", script.name.display());
                    return Ending::failed(&message, logs(&output, &job.token));
                }
            }
        }
        Ending { success: true, result: value, logs: logs(&output, &job.token) }
    }

    /// Stores a job's outcome, with retries. If they all fail, the job's heartbeat stops and it is marked as failed.
    async fn finish(&self, id: &str, outcome: &Ending) {
        for _ in 0..5 {
            let Err(error) = jobs::end(&self.store.db, id, outcome).await else { break };
            tracing::error!(%error, job = id, "cannot store the end of a job");
            if self.cut_off.run_until_cancelled(tokio::time::sleep(Duration::from_secs(2))).await.is_none() {
                break;
            }
        }
        self.running.lock().remove(id);
    }

    async fn watch(&self) -> Result {
        let running = self.running.lock().iter().cloned().collect::<Vec<_>>();
        liveness::watch(&self.store.db, &self.presence, &running).await
    }

    /// Records heartbeats, fails orphaned jobs and prunes old jobs until `stop` is cancelled.
    pub(crate) async fn tend(&self, stop: CancellationToken) {
        let retention = self.limits.kept_for;
        tokio::join!(
            repeat("look for jobs that were cut off", liveness::WATCH_EVERY, &stop, || self.watch()),
            repeat("prune old jobs", prune_every(retention), &stop, || jobs::prune(&self.store.db, retention)),
        );
    }

    /// Stops accepting jobs, and kills those that do not finish within the grace period.
    pub(crate) async fn stop(&self) {
        self.slots.close();
        self.tasks.close();
        let _ = tokio::time::timeout(STOP_GRACE, self.tasks.wait()).await;
        self.cut_off.cancel();
        self.tasks.wait().await;
    }
}

fn masked(text: &str, token: &Secret) -> String {
    text.replace(token.expose(), "***")
}

/// Returns a job's logs with its token masked and other tokens redacted. Replaces NUL, which Postgres cannot store.
fn logs(output: &Output, token: &Secret) -> String {
    redact(&masked(&output.logs(), token)).replace('\0', "\u{fffd}")
}
