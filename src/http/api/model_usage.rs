//! The usage of models.

use std::sync::Arc;

use super::audit::READ;
use crate::access::Permit;
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::extract::Query;
use crate::http::reply::{CsvFile, JsonList, json_list};
use crate::http::spec::get;
use crate::model_usage::{self, Filter, FilterQuery, UsageRow};
use crate::paging::Paging;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/usage/list", "Add up what your tokens have used of models. Admins see all tokens.")
            .requires(READ, list),
        get("/api/usage/export", "Export the usage of models as CSV").requires(READ, export),
    ]
}

async fn list(permit: Arc<Permit>, Query(query): Query<FilterQuery>, paging: Paging) -> Result<JsonList<UsageRow>> {
    let filter = Filter::parse(&query)?;
    permit.flush_model_usage().await;
    Ok(json_list(model_usage::list(&permit.actor(), &filter, paging).await?.rows))
}

async fn export(permit: Arc<Permit>, Query(query): Query<FilterQuery>) -> Result<CsvFile> {
    let filter = Filter::parse(&query)?;
    permit.flush_model_usage().await;
    CsvFile::new("usage.csv", permit.party(), model_usage::export_csv(&permit.actor(), &filter).await?).await
}
