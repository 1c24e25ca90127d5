//! Exports model usage as CSV.

use futures_util::Stream;

use super::search::{Filter, UsageRow, list};
use crate::csv_export::{self, RowSource};
use crate::error::{Error, Kind, Result};
use crate::paging::Paging;
use crate::store::Actor;

const MAX_ROWS: i64 = 20_000;

/// Streams every row. They are read at once, because their order changes as requests finish.
pub(crate) async fn export_csv(actor: &Actor, filter: &Filter) -> Result<impl Stream<Item = Result<Vec<u8>>> + use<>> {
    let page = list(actor, filter, Paging::first(MAX_ROWS)).await?;
    if page.position.has_more {
        let message = format!("An export can have at most {MAX_ROWS} rows. Choose fewer days, or one user.");
        return Err(Error::new(Kind::TooLarge, message));
    }
    Ok(csv_export::stream(Export(page.rows.into_iter())))
}

struct Export(std::vec::IntoIter<UsageRow>);

impl RowSource<9> for Export {
    const HEADER: [&'static str; 9] = [
        "key",
        "requests",
        "input_tokens",
        "cached_tokens",
        "output_tokens",
        "cost",
        "estimated_requests",
        "username",
        "token_label",
    ];

    async fn next_rows(&mut self, count: i64) -> Result<Vec<[Option<String>; 9]>> {
        let cells = |row: UsageRow| {
            [
                Some(row.key),
                Some(row.requests.to_string()),
                Some(row.input_tokens.to_string()),
                Some(row.cached_tokens.to_string()),
                Some(row.output_tokens.to_string()),
                Some(row.cost.to_decimal().to_string()),
                Some(row.estimated_requests.to_string()),
                row.username,
                row.token_label,
            ]
        };
        Ok(self.0.by_ref().take(count as usize).map(cells).collect())
    }
}
