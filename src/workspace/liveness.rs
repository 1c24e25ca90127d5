//! Ending the jobs of a server that has died.
//!
//! A server holds a lock on a file of its own in the data directory, so others there see its death at
//! once. Servers elsewhere see that it no longer vouches for its jobs.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::jobs::{self, Ending};
use crate::clock::Timestamp;
use crate::db::{Db, Lane, servers, sql};
use crate::error::{Result, file_error};

pub(super) const WATCH_EVERY: Duration = Duration::from_secs(2);
const SILENT_FOR: Duration = Duration::from_secs(30);

pub(super) struct Presence {
    folder: PathBuf,
    id: String,
    /// Unlocked and deleted when dropped.
    _file: tempfile::NamedTempFile,
}

impl Presence {
    pub(super) fn announce(data_dir: &Path) -> Result<Self> {
        let folder = data_dir.join("servers");
        let id = uuid::Uuid::new_v4().to_string();
        let announce = || -> std::io::Result<tempfile::NamedTempFile> {
            fs::create_dir_all(&folder)?;
            // Locked before it gets its name, so that nobody takes it for a dead server's.
            let (file, unnamed) = tempfile::NamedTempFile::new_in(&folder)?.into_parts();
            file.lock()?;
            unnamed.persist(folder.join(&id))?;
            Ok(tempfile::NamedTempFile::from_parts(file, tempfile::TempPath::try_from_path(folder.join(&id))?))
        };
        Ok(Self { _file: announce().map_err(file_error("write to", &folder))?, folder, id })
    }

    pub(super) fn id(&self) -> &str {
        &self.id
    }

    /// The ids of the servers whose files nobody holds.
    fn dead_neighbours(&self) -> Vec<String> {
        let names = fs::read_dir(&self.folder).into_iter().flatten().flatten().map(|entry| entry.file_name());
        let is_dead = |id: &String| File::open(self.folder.join(id)).is_ok_and(|file| file.try_lock_shared().is_ok());
        let ids = names.filter_map(|name| name.into_string().ok());
        ids.filter(|id| !id.starts_with('.') && *id != self.id).filter(is_dead).collect()
    }
}

/// Vouches for this server's `running` jobs, and fails those that nobody runs.
pub(super) async fn watch(db: &Db, presence: &Presence, running: &[String]) -> Result {
    let now = Timestamp::now();
    if !running.is_empty() {
        let mut tx = db.essential().begin_in(Lane::Workspace).await?;
        for id in running {
            sql("UPDATE jobs SET seen_at = $2 WHERE id = $1").bind(id).bind(now).run(&mut tx).await?;
        }
        tx.commit().await?;
    }
    let dead = presence.dead_neighbours();
    let unfinished: Vec<(String, String, Timestamp)> =
        sql("SELECT id, server_id, seen_at FROM jobs WHERE ended_at IS NULL").all(db).await?;
    for (id, server_id, seen_at) in unfinished {
        if dead.contains(&server_id) || now.since(seen_at) > SILENT_FOR {
            jobs::end(db, &id, &Ending::failed("The job was cut off: its server stopped", String::new())).await?;
        }
    }
    for id in &dead {
        // If this fails, the row ages out.
        let _ = servers::strike_off(db, id).await;
        // Another server may have got there first.
        let _ = fs::remove_file(presence.folder.join(id));
    }
    Ok(())
}
