//! Reserves the last free space on SQLite's disk for essential writes, such as revocations.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};

use rustix::process::{Resource, getrlimit};

use super::handles::Disk;
use super::{Db, Tx, sql};
use crate::error::{Error, Kind, Result, file_error};

/// The reserve is a tenth of the disk, within these bounds.
const MIN_RESERVE: u64 = 4 << 20;
const MAX_RESERVE: u64 = 64 << 20;
/// With this much free space, there is no need to count the database's pages.
const AMPLE_FREE_BYTES: u64 = 1 << 30;

impl Disk {
    pub(super) fn new(file: PathBuf) -> Self {
        Self { file, is_nearly_full: AtomicBool::new(false) }
    }

    /// Returns whether the free space has fallen below the reserve.
    async fn measure(&self, db: &Db) -> Result<bool> {
        let volume =
            rustix::fs::statvfs(&self.file).map_err(|cause| file_error("measure", &self.file)(cause.into()))?;
        let size = volume.f_blocks.saturating_mul(volume.f_frsize);
        // Some network file systems report no size at all.
        let free = if size == 0 { u64::MAX } else { volume.f_bavail.saturating_mul(volume.f_frsize) };
        let file_limit = getrlimit(Resource::Fsize).current;
        if free > AMPLE_FREE_BYTES && file_limit.is_none() {
            return Ok(false);
        }
        let pages = sql("SELECT page_count * page_size, freelist_count * page_size
             FROM pragma_page_count(), pragma_freelist_count(), pragma_page_size()");
        let (stored, reusable): (i64, i64) = pages.one(&db.essential()).await?;
        let stored = stored.unsigned_abs();
        let reusable = reusable.unsigned_abs();
        // Pages that are only in the write-ahead log so far will also need space in the main file.
        let file_size = std::fs::metadata(&self.file).map_err(file_error("measure", &self.file))?.len();
        let free = free.saturating_sub(stored.saturating_sub(file_size));
        Ok(is_below_reserve(size, free, reusable)
            || file_limit.is_some_and(|limit| is_below_reserve(limit, limit.saturating_sub(stored), reusable)))
    }
}

/// Returns whether the free space is below the reserve. `reusable` counts the pages that deleted rows have freed inside
/// the file. They can make up only half of the reserve, because the write-ahead log cannot use them.
fn is_below_reserve(size: u64, free: u64, reusable: u64) -> bool {
    let reserve = (size / 10).clamp(MIN_RESERVE, MAX_RESERVE);
    free.saturating_add(reusable.min(reserve / 2)) < reserve
}

impl Db {
    /// Returns what the last [`Self::measure_disk`] found.
    pub(crate) fn is_disk_nearly_full(&self) -> bool {
        self.pools.disk.as_ref().is_some_and(|disk| disk.is_nearly_full.load(Ordering::Relaxed))
    }

    /// Returns whether the disk is nearly full, and logs when that changes.
    pub(crate) async fn measure_disk(&self) -> Result<bool> {
        let Some(disk) = &self.pools.disk else { return Ok(false) };
        let is_nearly_full = disk.measure(self).await?;
        match (disk.is_nearly_full.swap(is_nearly_full, Ordering::Relaxed), is_nearly_full) {
            (false, true) => tracing::error!(
                "the database's disk is nearly full, so only revokes, sign-ins, deletions and administration can write"
            ),
            (true, false) => tracing::info!("the database's disk has room again"),
            _ => {}
        }
        Ok(is_nearly_full)
    }

    /// Downgrades a transaction that began as essential in case it had to revoke something, but turned out not to.
    pub(crate) async fn make_ordinary(&self, tx: &mut Tx) -> Result {
        tx.is_essential = false;
        self.ordinary().require_disk_space().await
    }

    pub(super) async fn require_disk_space(&self) -> Result {
        if self.is_essential || !self.measure_disk().await? {
            return Ok(());
        }
        let message = "The database's disk is nearly full, so nothing was saved. Revoking, signing in and deleting still \
                       work. Ask an admin to free some space.";
        Err(Error::new(Kind::Unavailable, message))
    }
}

#[cfg(test)]
#[test]
fn reserve_scales_with_disk_size_and_free_pages_count_for_at_most_half() {
    let is_below = |size: u64, free: u64, reusable: u64| is_below_reserve(size << 20, free << 20, reusable << 20);
    for (size, reserve) in [(20, 4), (200, 20), (1_000_000, 64)] {
        assert!(is_below(size, reserve - 1, 0) && !is_below(size, reserve, 0));
        assert!(is_below(size, reserve / 2 - 1, size) && !is_below(size, reserve / 2, size));
    }
}
