use std::fs::{self, DirBuilder, File, OpenOptions, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

use super::{Db, Pool};
use crate::error::{Error, Result, file_error};

/// The name is fixed and visible, so that a killed backup's leftovers are noticed, and the next backup removes them.
const DRAFT_FOLDER: &str = "scopekey-backup.partial";

/// A folder for the copy and its journal until the copy is complete. Dropping it deletes the folder.
struct DraftFolder {
    path: PathBuf,
    _lock: File,
}

impl DraftFolder {
    /// Creates and locks the folder, and empties it. Returns `None` if another backup is using it.
    fn create(path: PathBuf) -> io::Result<Option<Self>> {
        DirBuilder::new().mode(0o700).create(&path).or_else(|error| if path.is_dir() { Ok(()) } else { Err(error) })?;
        let lock = File::open(&path)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Ok(None),
            result => result?,
        }
        fs::read_dir(&path)?.try_for_each(|entry| fs::remove_file(entry?.path()))?;
        Ok(Some(Self { path, _lock: lock }))
    }
}

impl Drop for DraftFolder {
    fn drop(&mut self) {
        // An interrupted SQLite is still running, and may create the copy or its journal during a removal, so retry.
        let remove = || fs::remove_dir_all(&self.path);
        if let Err(error) = remove().or_else(|_| remove()).or_else(|_| remove()) {
            tracing::warn!(%error, "cannot remove {}", self.path.display());
        }
    }
}

impl Db {
    /// Writes a consistent copy to `file` while servers keep writing. The file appears complete or not at all.
    pub(crate) async fn back_up(&self, file: &Path) -> Result {
        let Pool::Sqlite(pool) = &self.pools.writers else {
            return Err(Error::invalid("This command works only with SQLite. Use pg_dump to back up Postgres."));
        };
        if file.exists() {
            return Err(Error::conflict(format!("{} already exists. Choose another name.", file.display())));
        }
        let parent = std::path::absolute(file).map_err(file_error("find", file))?.with_file_name("");
        let folder = DraftFolder::create(parent.join(DRAFT_FOLDER)).map_err(file_error("write to", &parent))?;
        let busy = || format!("Another backup is writing to {}. Try again when it has ended.", parent.display());
        let folder = folder.ok_or_else(|| Error::conflict(busy()))?;
        let draft = folder.path.join("scopekey.db");
        let name = draft.to_str().ok_or_else(|| Error::invalid("The backup's path is not UTF-8"))?;
        let draft_file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft);
        let draft_file = draft_file.map_err(file_error("write to", &parent))?;
        sqlx::query("VACUUM INTO $1").bind(name).execute(pool).await?;
        draft_file.sync_all().map_err(file_error("write", file))?;
        let draft = TempPath::try_from_path(draft).map_err(file_error("write", file))?;
        draft.persist_noclobber(file).map_err(|failure| file_error("write", file)(failure.error))
    }
}
