//! Collects usage counts in memory and writes them in the background, so that authorization never waits for a write.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::clock::Timestamp;
use crate::db::Db;
use crate::error::Result;
use crate::tokens::usage::{self, UsageStats};

const SHARDS: usize = 16;
/// The number of consecutive lineages that share a shard, so that writing one shard touches few of the table's pages.
const LINEAGE_BLOCK_SIZE: usize = 256;
/// Bounds memory while the database cannot be written. Once a shard is full, the usage of further tokens is dropped.
const MAX_ENTRIES_PER_SHARD: usize = 16_384;
/// The number of entries written in one transaction. It is limited because a revocation may have to wait for it.
const BATCH_SIZE: usize = 2048;

/// Flushes are delayed while the number of pending entries is in this range. Writing that many every second would take
/// about 5% of the server's time. Above the range, the delay would take too much memory.
const DELAYED_FLUSH_RANGE: Range<usize> = 200..60_000;
const FLUSH_DELAY: Duration = Duration::from_secs(5);

/// Pending usage, keyed by day and lineage.
type Shard = Mutex<foldhash::HashMap<(i64, i64), UsageStats>>;

#[derive(Default)]
pub(super) struct UsageRecorder {
    shards: [Shard; SHARDS],
    /// When the last flush began. It is locked during a flush, so all earlier usage is written once a flush returns.
    flushed_at: tokio::sync::Mutex<Option<Instant>>,
}

impl UsageRecorder {
    pub(super) fn record(&self, lineage: i64, address: Option<IpAddr>, count: impl FnOnce(&mut UsageStats)) {
        let now = Timestamp::now();
        self.update(now.day(), lineage, |stats| {
            stats.last_at = now;
            stats.last_address = address;
            count(stats);
        });
    }

    fn update(&self, day: i64, lineage: i64, change: impl FnOnce(&mut UsageStats)) {
        let mut shard = self.shards[lineage.unsigned_abs() as usize / LINEAGE_BLOCK_SIZE % SHARDS].lock();
        if shard.len() < MAX_ENTRIES_PER_SHARD || shard.contains_key(&(day, lineage)) {
            change(shard.entry((day, lineage)).or_default());
        }
    }

    pub(super) async fn flush_if_due(&self, db: &Db) -> Result {
        let pending_count: usize = self.shards.iter().map(|shard| shard.lock().len()).sum();
        let is_recent = self.flushed_at.lock().await.is_some_and(|at| at.elapsed() < FLUSH_DELAY);
        if is_recent && DELAYED_FLUSH_RANGE.contains(&pending_count) { Ok(()) } else { self.flush(db).await }
    }

    /// Writes all pending counts. Any that cannot be written are kept for the next flush.
    pub(super) async fn flush(&self, db: &Db) -> Result {
        let mut flushed_at = self.flushed_at.lock().await;
        *flushed_at = Some(Instant::now());
        let mut unwritten = FlushBuffer { recorder: self, days: BTreeMap::new() };
        // Drain a few shards at a time, because draining all at once would double the memory that the counts take.
        for shard in &self.shards {
            let entries = std::mem::take(&mut *shard.lock());
            for ((day, lineage), stats) in entries {
                unwritten.days.entry(day).or_default().push((lineage, stats));
            }
            if unwritten.days.values().map(Vec::len).sum::<usize>() >= BATCH_SIZE {
                unwritten.write(db).await?;
            }
        }
        unwritten.write(db).await
    }
}

/// Entries taken out for a flush. Dropping it returns the unwritten ones to the recorder, so a failure loses none.
struct FlushBuffer<'a> {
    recorder: &'a UsageRecorder,
    days: BTreeMap<i64, Vec<(i64, UsageStats)>>,
}

impl FlushBuffer<'_> {
    async fn write(&mut self, db: &Db) -> Result {
        for (&day, entries) in &mut self.days {
            entries.sort_unstable_by_key(|(lineage, _)| *lineage);
            while !entries.is_empty() {
                let start = entries.len().saturating_sub(BATCH_SIZE);
                let added = usage::add(db, day, &entries[start..]).await?;
                entries.truncate(entries.len() - added);
            }
        }
        Ok(())
    }
}

impl Drop for FlushBuffer<'_> {
    fn drop(&mut self) {
        for (&day, entries) in &self.days {
            for (lineage, stats) in entries {
                self.recorder.update(day, *lineage, |existing| existing.merge(stats));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::db::{DbLocation, sql};

    #[tokio::test]
    async fn partly_failed_flush_neither_loses_nor_duplicates_counts() {
        const LINEAGES: i64 = 3 * BATCH_SIZE as i64;
        let folder = tempfile::tempdir().unwrap();
        let db = Db::open(&DbLocation::Sqlite(folder.path().join("test.db"))).await.unwrap();
        let execute = async |statement: String| {
            let mut tx = db.begin().await.unwrap();
            sql(statement).run(&mut tx).await.unwrap();
            tx.commit().await.unwrap();
        };
        let stored_counts = async || {
            let select = sql("SELECT COUNT(DISTINCT lineage), COALESCE(SUM(allowed), 0) FROM token_use");
            select.one::<(i64, i64)>(&db).await.unwrap()
        };
        let recorder = UsageRecorder::default();
        (0..LINEAGES).for_each(|lineage| recorder.record(lineage, None, |stats| stats.allowed += 1));

        // This lineage is in the middle shard, so the flush fails after it has written the earlier shards.
        let failing_lineage = LINEAGE_BLOCK_SIZE * SHARDS / 2;
        let create_trigger = format!(
            "CREATE TRIGGER refuse BEFORE INSERT ON token_use WHEN NEW.lineage = {failing_lineage}
             BEGIN SELECT RAISE(ABORT, 'refused'); END"
        );
        execute(create_trigger).await;
        assert!(recorder.flush(&db).await.is_err());
        assert!((1..LINEAGES).contains(&stored_counts().await.0));

        execute("DROP TRIGGER refuse".to_owned()).await;
        recorder.flush(&db).await.unwrap();
        assert_eq!(stored_counts().await, (LINEAGES, LINEAGES));
    }
}
