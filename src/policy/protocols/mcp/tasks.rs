//! Keeps one caller's tasks out of another's `tasks/list`.
//!
//! A task's ID is unguessable, and whoever knows it can read the task's result. The upstream sees one key for all
//! callers, so it may list everyone's tasks. The gateway therefore lists only tasks that it saw the caller start. It
//! remembers them in memory, so a list can lack tasks that were started through another server or before a restart.

use std::sync::LazyLock;

use hmac::{Hmac, Mac};
use quick_cache::sync::Cache;
use sha2::Sha256;

const MAX_REMEMBERED_TASKS: usize = 50_000;

static STARTED: LazyLock<Cache<[u8; 32], ()>> = LazyLock::new(|| Cache::new(MAX_REMEMBERED_TASKS));

/// The tasks of one caller at one service.
pub(super) struct OwnTasks(pub(super) Hmac<Sha256>);

impl OwnTasks {
    fn key(&self, task_id: &str) -> [u8; 32] {
        self.0.clone().chain_update("task ").chain_update(task_id).finalize().into_bytes().into()
    }

    pub(super) fn insert(&self, task_id: &str) {
        STARTED.insert(self.key(task_id), ());
    }

    pub(super) fn contains(&self, task_id: &str) -> bool {
        STARTED.get(&self.key(task_id)).is_some()
    }
}
