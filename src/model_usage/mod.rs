//! What each token has used of each model on each day.

mod background;
mod buffer;
mod export;
mod rows;
mod search;

pub(crate) use background::{BackgroundCharge, Correction};
pub(crate) use buffer::UsageBuffer;
pub(crate) use export::export_csv;
pub(crate) use rows::{Totals, UsageKey, prune};
pub(crate) use search::{Filter, FilterQuery, Grouping, UsageRow, list};
