//! Exports the audit log as CSV.

use futures_util::Stream;

use super::search::{AuditEntry, Filter, SearchCursor};
use crate::csv_export::{self, RowSource};
use crate::error::Result;
use crate::store::Actor;

/// Streams every matching event, newest first.
pub(crate) async fn export_csv(actor: &Actor, filter: Filter) -> Result<impl Stream<Item = Result<Vec<u8>>> + use<>> {
    SearchCursor::start(actor, filter).await.map(csv_export::stream)
}

impl RowSource<8> for SearchCursor {
    const HEADER: [&'static str; 8] = ["time", "action", "actor", "via", "address", "target", "label", "detail"];

    async fn next_rows(&mut self, count: i64) -> Result<Vec<[Option<String>; 8]>> {
        let cells = |AuditEntry { at, action, actor, via, address, target, label, detail, .. }: AuditEntry| {
            [Some(at.to_string()), Some(action), Some(actor), via, address, Some(target), label, Some(detail)]
        };
        Ok(self.take(count).await?.into_iter().map(cells).collect())
    }
}
