//! Detection of crashed servers, so that their jobs can be marked as failed.
//!
//! Each server holds a lock on its own file in the data directory, so servers that share the directory detect a crash
//! right away. Other servers detect it when the heartbeats of the crashed server's jobs stop.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::jobs::{self, JobOutcome};
use crate::clock::Timestamp;
use crate::db::{Db, WriteLock, servers, sql};
use crate::error::{Result, file_error};

pub(super) const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(2);
const HEARTBEAT_TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct ServerLock {
    folder: PathBuf,
    id: String,
    /// The locked file, which is unlocked and deleted on drop.
    _file: tempfile::NamedTempFile,
}

impl ServerLock {
    pub(super) fn acquire(data_dir: &Path) -> Result<Self> {
        let folder = data_dir.join("servers");
        let id = uuid::Uuid::new_v4().to_string();
        let create = || -> std::io::Result<tempfile::NamedTempFile> {
            fs::create_dir_all(&folder)?;
            // Lock the file before renaming it, so that no other server mistakes it for the file of a dead server.
            let (file, temp_path) = tempfile::NamedTempFile::new_in(&folder)?.into_parts();
            file.lock()?;
            temp_path.persist(folder.join(&id))?;
            Ok(tempfile::NamedTempFile::from_parts(file, tempfile::TempPath::try_from_path(folder.join(&id))?))
        };
        Ok(Self { _file: create().map_err(file_error("write to", &folder))?, folder, id })
    }

    pub(super) fn id(&self) -> &str {
        &self.id
    }

    /// Returns the IDs of the other servers whose files are no longer locked.
    fn dead_servers(&self) -> Vec<String> {
        let names = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
        let is_dead = |id: &String| File::open(self.folder.join(id)).is_ok_and(|file| file.try_lock_shared().is_ok());
        let ids = names.filter_map(|name| name.into_string().ok());
        ids.filter(|id| !id.starts_with('.') && *id != self.id).filter(is_dead).collect()
    }
}

/// Records a heartbeat for this server's `running` jobs, and fails the jobs that no server is running.
pub(super) async fn heartbeat(db: &Db, server_lock: &ServerLock, running: &[String]) -> Result {
    let now = Timestamp::now();
    if !running.is_empty() {
        let mut tx = db.essential().begin_with(WriteLock::Workspace).await?;
        for id in running {
            sql("UPDATE jobs SET seen_at = $2 WHERE id = $1").bind(id).bind(now).run(&mut tx).await?;
        }
        tx.commit().await?;
    }
    let dead_servers = server_lock.dead_servers();
    let unfinished: Vec<(String, String, Timestamp)> =
        sql("SELECT id, server_id, seen_at FROM jobs WHERE ended_at IS NULL").all(db).await?;
    for (id, server_id, seen_at) in unfinished {
        if dead_servers.contains(&server_id) || now.since(seen_at) > HEARTBEAT_TIMEOUT {
            jobs::end(
                db,
                &id,
                &JobOutcome::failed("The job was interrupted, because its server stopped", String::new()),
            )
            .await?;
        }
    }
    for id in &dead_servers {
        // If this fails, the server's row expires later anyway.
        let _ = servers::deregister(db, id).await;
        // Another server may have removed the file already.
        let _ = fs::remove_file(server_lock.folder.join(id));
    }
    Ok(())
}
