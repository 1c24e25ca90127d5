//! Use counts, gathered in memory and written behind, so that a check never waits on a write.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::ops::Range;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::clock::Timestamp;
use crate::db::Db;
use crate::error::Result;
use crate::tokens::usage::{self, Tally};

const SHARDS: usize = 16;
/// This many lineages in a row share a shard, so that writing one shard touches few of the table's pages.
const NEIGHBOURS: usize = 256;
/// While the database cannot be written, the use of further tokens is dropped.
const TALLIES_PER_SHARD: usize = 16_384;
/// Tallies in one transaction, which a revoke may have to wait for.
const BATCH: usize = 2048;

/// With this many tokens in use, writing them every second would cost a twentieth of the server's time.
/// Beyond the range, waiting would cost memory.
const WORTH_GATHERING: Range<usize> = 200..60_000;
const GATHER_FOR: Duration = Duration::from_secs(5);

/// Keyed by day and lineage.
type Shard = Mutex<foldhash::HashMap<(i64, i64), Tally>>;

#[derive(Default)]
pub(super) struct Recorder {
    shards: [Shard; SHARDS],
    /// When the last flush began. Held while flushing, so that one that returns has seen all earlier use written.
    flushed_at: tokio::sync::Mutex<Option<Instant>>,
}

impl Recorder {
    pub(super) fn record(&self, lineage: i64, address: Option<IpAddr>, count: impl FnOnce(&mut Tally)) {
        let now = Timestamp::now();
        self.update(now.day(), lineage, |tally| {
            (tally.last_at, tally.last_address) = (now, address);
            count(tally);
        });
    }

    fn update(&self, day: i64, lineage: i64, change: impl FnOnce(&mut Tally)) {
        let mut shard = self.shards[lineage.unsigned_abs() as usize / NEIGHBOURS % SHARDS].lock();
        if shard.len() < TALLIES_PER_SHARD || shard.contains_key(&(day, lineage)) {
            change(shard.entry((day, lineage)).or_default());
        }
    }

    pub(super) async fn flush_if_due(&self, db: &Db) -> Result {
        let waiting: usize = self.shards.iter().map(|shard| shard.lock().len()).sum();
        let is_recent = self.flushed_at.lock().await.is_some_and(|at| at.elapsed() < GATHER_FOR);
        if is_recent && WORTH_GATHERING.contains(&waiting) { Ok(()) } else { self.flush(db).await }
    }

    /// What cannot be written is kept for the next time.
    pub(super) async fn flush(&self, db: &Db) -> Result {
        let mut flushed_at = self.flushed_at.lock().await;
        *flushed_at = Some(Instant::now());
        let mut unwritten = Unwritten { recorder: self, days: BTreeMap::new() };
        // A few shards at a time: taking all at once would hold a second's counts in memory twice.
        for shard in &self.shards {
            let taken = std::mem::take(&mut *shard.lock());
            for ((day, lineage), tally) in taken {
                unwritten.days.entry(day).or_default().push((lineage, tally));
            }
            if unwritten.days.values().map(Vec::len).sum::<usize>() >= BATCH {
                unwritten.write(db).await?;
            }
        }
        unwritten.write(db).await
    }
}

/// Puts its tallies back when a flush fails.
struct Unwritten<'a> {
    recorder: &'a Recorder,
    days: BTreeMap<i64, Vec<(i64, Tally)>>,
}

impl Unwritten<'_> {
    async fn write(&mut self, db: &Db) -> Result {
        for (&day, tallies) in &mut self.days {
            tallies.sort_unstable_by_key(|(lineage, _)| *lineage);
            while !tallies.is_empty() {
                let start = tallies.len().saturating_sub(BATCH);
                let added = usage::add(db, day, &tallies[start..]).await?;
                tallies.truncate(tallies.len() - added);
            }
        }
        Ok(())
    }
}

impl Drop for Unwritten<'_> {
    fn drop(&mut self) {
        for (&day, tallies) in &self.days {
            for (lineage, tally) in tallies {
                self.recorder.update(day, *lineage, |kept| kept.absorb(tally));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::db::{Location, sql};

    #[tokio::test]
    async fn a_flush_that_fails_half_way_loses_no_count_and_doubles_none() {
        const LINEAGES: i64 = 3 * BATCH as i64;
        let folder = tempfile::tempdir().unwrap();
        let db = Db::open(&Location::Sqlite(folder.path().join("test.db"))).await.unwrap();
        let change = async |statement: String| {
            let mut tx = db.begin().await.unwrap();
            sql(statement).run(&mut tx).await.unwrap();
            tx.commit().await.unwrap();
        };
        let stored = async || {
            let select = sql("SELECT COUNT(DISTINCT lineage), COALESCE(SUM(allowed), 0) FROM token_use");
            select.one::<(i64, i64)>(&db).await.unwrap()
        };
        let recorder = Recorder::default();
        (0..LINEAGES).for_each(|lineage| recorder.record(lineage, None, |tally| tally.allowed += 1));

        let in_a_middle_shard = NEIGHBOURS * SHARDS / 2;
        change(format!(
            "CREATE TRIGGER refuse BEFORE INSERT ON token_use WHEN NEW.lineage = {in_a_middle_shard}
             BEGIN SELECT RAISE(ABORT, 'refused'); END"
        ))
        .await;
        assert!(recorder.flush(&db).await.is_err());
        assert!((1..LINEAGES).contains(&stored().await.0));

        change("DROP TRIGGER refuse".to_owned()).await;
        recorder.flush(&db).await.unwrap();
        assert_eq!(stored().await, (LINEAGES, LINEAGES));
    }
}
