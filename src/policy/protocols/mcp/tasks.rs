//! Keeps one caller's tasks out of another's `tasks/list`.
//!
//! A task's ID is unguessable, and whoever knows it can read the task's result. The upstream sees one key for all
//! callers, so it may list everyone's tasks. The gateway therefore lists only tasks that it saw the caller start. It
//! remembers them in memory, so a list can lack tasks that were started through another server or before a restart.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use hmac::{Hmac, Mac};
use quick_cache::sync::Cache;
use sha2::Sha256;

use super::message::param_range;

const MAX_REMEMBERED_TASKS: usize = 50_000;
const MAX_REMEMBERED_CURSORS: usize = 1000;
const MAX_CURSOR_BYTES: usize = 4096;

static STARTED: LazyLock<Cache<[u8; 32], ()>> = LazyLock::new(|| Cache::new(MAX_REMEMBERED_TASKS));
/// The upstream's cursors, by the stand-ins that clients get. A cursor is often the ID of someone else's task.
static CURSORS: LazyLock<Cache<String, String>> = LazyLock::new(|| Cache::new(MAX_REMEMBERED_CURSORS));

/// The tasks of one caller at one service.
pub(super) struct OwnTasks(pub(super) Hmac<Sha256>);

impl OwnTasks {
    fn key(&self, task_id: &str) -> [u8; 32] {
        self.0.clone().chain_update("task ").chain_update(task_id).finalize().into_bytes().into()
    }

    pub(super) fn insert(&self, task_id: &str) {
        STARTED.insert(self.key(task_id), ());
    }

    /// Returns the stand-in for one of the upstream's cursors, or `None` if the cursor is too long to remember.
    pub(super) fn hide_cursor(&self, cursor: String) -> Option<String> {
        let stand_in = (cursor.len() <= MAX_CURSOR_BYTES).then(|| URL_SAFE_NO_PAD.encode(self.key(&cursor)))?;
        CURSORS.insert(stand_in.clone(), cursor);
        Some(stand_in)
    }

    /// Returns a `tasks/list` request with the upstream's own cursor, or `None` if it has no known stand-in.
    pub(super) fn restore_cursor(body: &[u8]) -> Option<Vec<u8>> {
        let range = param_range(body, "cursor")?;
        let cursor = CURSORS.get(&serde_json::from_slice::<String>(&body[range.clone()]).ok()?)?;
        Some([&body[..range.start], &serde_json::to_vec(&cursor).ok()?, &body[range.end..]].concat())
    }

    pub(super) fn contains(&self, task_id: &str) -> bool {
        STARTED.get(&self.key(task_id)).is_some()
    }
}
