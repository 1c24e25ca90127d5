//! Exports the request log as CSV.

use futures_util::Stream;

use super::search::{Filter, RequestEntry, Search};
use crate::clock::Timestamp;
use crate::csv_export::{self, RowSource};
use crate::error::Result;
use crate::store::Actor;

/// Streams every matching row, newest first.
pub(crate) fn export_csv(actor: &Actor, filter: Filter) -> Result<impl Stream<Item = Result<Vec<u8>>> + use<>> {
    Ok(csv_export::stream(Export { search: Search::new(actor, filter)?, last: None }))
}

struct Export {
    search: Search,
    /// The time and id of the last row that was exported.
    last: Option<(Timestamp, i64)>,
}

impl RowSource<13> for Export {
    const HEADER: [&'static str; 13] = [
        "time",
        "token_prefix",
        "username",
        "service",
        "method",
        "path",
        "outcome",
        "status",
        "scope",
        "reason",
        "address",
        "duration_ms",
        "count",
    ];

    async fn next_rows(&mut self, count: i64) -> Result<Vec<[Option<String>; 13]>> {
        let entries = self.search.rows_after(self.last, count).await?;
        self.last = entries.last().map(|entry| (entry.at, entry.id)).or(self.last);
        let cells = |entry: RequestEntry| {
            [
                Some(entry.at.to_string()),
                entry.token_prefix,
                Some(entry.username),
                entry.service,
                Some(entry.method),
                Some(entry.path),
                Some(entry.outcome.name().to_owned()),
                Some(entry.status.to_string()),
                entry.scope,
                entry.reason,
                entry.address,
                Some(entry.duration_ms.to_string()),
                Some(entry.count.to_string()),
            ]
        };
        Ok(entries.into_iter().map(cells).collect())
    }
}
