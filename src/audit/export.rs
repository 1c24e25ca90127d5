//! Exports the audit log as CSV.

use std::borrow::Cow;

use futures_util::{Stream, stream};

use super::search::{AuditEntry, Filter, SearchCursor};
use crate::error::{Error, Result};
use crate::store::Actor;

const EVENTS_PER_CHUNK: i64 = 250;

/// Streams every matching event, newest first, in chunks. Each chunk is read only when the stream is polled for it.
pub(crate) async fn export_csv(actor: &Actor, filter: Filter) -> Result<impl Stream<Item = Result<Vec<u8>>> + use<>> {
    let search = SearchCursor::start(actor, filter).await?;
    Ok(stream::try_unfold((search, true), |(mut search, is_first)| async move {
        let entries = search.take(EVENTS_PER_CHUNK).await?;
        if entries.is_empty() && !is_first {
            return Ok(None);
        }
        Ok(Some((to_csv(entries, is_first).map_err(Error::internal)?, (search, false))))
    }))
}

fn to_csv(entries: Vec<AuditEntry>, with_header: bool) -> csv::Result<Vec<u8>> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    if with_header {
        csv.write_record(["time", "action", "actor", "via", "address", "target", "label", "detail"])?;
    }
    for AuditEntry { at, action, actor, via, address, target, label, detail, .. } in entries {
        let cells = [Some(at.to_string()), Some(action), Some(actor), via, address, Some(target), label, Some(detail)];
        csv.write_record(cells.map(|cell| escape_formula(&cell.unwrap_or_default()).into_owned()))?;
    }
    Ok(csv.into_inner().map_err(csv::IntoInnerError::into_error)?)
}

/// Prefixes an apostrophe to a cell that starts like a formula, because a spreadsheet would otherwise evaluate it.
fn escape_formula(cell: &str) -> Cow<'_, str> {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula || cell.starts_with(['\t', '\r', '\n']) { format!("'{cell}").into() } else { cell.into() }
}
