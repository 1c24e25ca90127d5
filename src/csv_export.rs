//! Writes CSV files that are safe to open in a spreadsheet.

use std::borrow::Cow;

use futures_util::{Stream, stream};

use crate::error::{Error, Result};

const ROWS_PER_CHUNK: i64 = 250;

/// A search in progress whose results have `COLUMNS` cells each.
pub(crate) trait RowSource<const COLUMNS: usize>: Send {
    const HEADER: [&'static str; COLUMNS];

    /// Returns the next `count` rows, or all remaining ones if there are fewer.
    fn next_rows(&mut self, count: i64) -> impl Future<Output = Result<Vec<[Option<String>; COLUMNS]>>> + Send;
}

/// Streams the file in chunks. Each chunk is read only when the stream is polled for it.
pub(crate) fn stream<const COLUMNS: usize, S: RowSource<COLUMNS>>(
    source: S,
) -> impl Stream<Item = Result<Vec<u8>>> + Send {
    stream::try_unfold((source, Some(S::HEADER)), |(mut source, header)| async move {
        let rows = source.next_rows(ROWS_PER_CHUNK).await?;
        if rows.is_empty() && header.is_none() {
            return Ok(None);
        }
        Ok(Some((encode(header, rows).map_err(Error::internal)?, (source, None))))
    })
}

fn encode<const COLUMNS: usize>(
    header: Option<[&str; COLUMNS]>,
    rows: Vec<[Option<String>; COLUMNS]>,
) -> csv::Result<Vec<u8>> {
    let mut csv = csv::Writer::from_writer(Vec::new());
    header.into_iter().try_for_each(|header| csv.write_record(header))?;
    for cells in rows {
        csv.write_record(cells.map(|cell| escape_formula(&cell.unwrap_or_default()).into_owned()))?;
    }
    Ok(csv.into_inner().map_err(csv::IntoInnerError::into_error)?)
}

/// Prefixes an apostrophe to a cell that starts like a formula, because a spreadsheet would otherwise evaluate it.
fn escape_formula(cell: &str) -> Cow<'_, str> {
    let is_formula = cell.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠']);
    if is_formula || cell.starts_with(['\t', '\r', '\n']) { format!("'{cell}").into() } else { cell.into() }
}
