//! The request log, which records what each token does. A request is added to a buffer in memory, and a background
//! task writes the buffer to the database, so no request waits for that write or depends on it.

mod buffer;
mod export;
mod retention;
mod search;
mod writer;

use std::time::{Duration, Instant};

pub(crate) use buffer::Request;
use buffer::RequestBuffer;
pub(crate) use export::export_csv;
use retention::RowCap;
pub(crate) use search::{Filter, FilterQuery, RequestEntry, get, list};
use tokio::sync::Mutex;
use tokio_util::sync::CancellationToken;
use writer::NewRow;

use crate::db::Db;
use crate::error::{Kind, Result};
use crate::periodic::{prune_interval, repeat};

/// The buffer's allowances are renewed when it is written, so this also sets the rate at which rows are added.
pub(crate) const WRITE_INTERVAL: Duration = Duration::from_secs(2);
/// The number of rows that one transaction writes. It is limited because a revoke may have to wait for it.
const BATCH_SIZE: usize = 500;

#[derive(Clone, Copy)]
pub(crate) struct LogSettings {
    pub(crate) is_enabled: bool,
    pub(crate) retention: Duration,
    /// How many rows of allowed requests each user keeps. They keep as many of denied ones.
    pub(crate) max_rows: u32,
}

pub(crate) struct RequestLog {
    settings: LogSettings,
    buffer: RequestBuffer,
    /// The rows that were taken from the buffer and are not in the database yet.
    unwritten: Mutex<Vec<NewRow>>,
    row_cap: RowCap,
}

impl RequestLog {
    pub(crate) fn new(settings: LogSettings) -> Self {
        let row_cap = RowCap::new(settings.max_rows);
        Self { settings, buffer: RequestBuffer::default(), unwritten: Mutex::default(), row_cap }
    }

    pub(crate) fn is_enabled(&self) -> bool {
        self.settings.is_enabled
    }

    /// Records a request that arrived at `started_at`, and whose response begins now.
    pub(crate) fn record(&self, request: Request<'_>, started_at: Instant) {
        if self.is_enabled() {
            self.buffer.add(request, started_at);
        }
    }

    /// Writes and prunes the log until `stop` is cancelled, and then writes what is left.
    pub(crate) async fn run(&self, db: &Db, stop: &CancellationToken) {
        let retention = self.settings.retention;
        let write = async {
            repeat("write the request log", WRITE_INTERVAL, stop, || self.flush(db)).await;
            if let Err(error) = self.flush(db).await {
                tracing::error!(%error, "the latest requests are missing from the request log");
            }
        };
        tokio::join!(
            write,
            repeat("keep the request log within its size", WRITE_INTERVAL, stop, || self.row_cap.enforce(db, stop)),
            repeat("prune the request log", prune_interval(retention), stop, || retention::prune(db, retention, stop)),
        );
    }

    /// Writes the buffer, but only after the rows of a failed write. While the database fails, the buffer therefore
    /// fills up and then only counts, which bounds its memory.
    async fn flush(&self, db: &Db) -> Result {
        let mut unwritten = self.unwritten.lock().await;
        self.write(db, &mut unwritten).await?;
        *unwritten = writer::prepare(self.buffer.take());
        self.write(db, &mut unwritten).await
    }

    async fn write(&self, db: &Db, rows: &mut Vec<NewRow>) -> Result {
        while !rows.is_empty() {
            let count = rows.len().min(BATCH_SIZE);
            let result = writer::write(db, &rows[..count]).await;
            // After any other error, the same rows would be rejected for ever.
            if !result.as_ref().is_err_and(|error| error.kind == Kind::Unavailable) {
                self.row_cap.count_written(rows.drain(..count).map(|row| row.share()));
            }
            result?;
        }
        Ok(())
    }
}
