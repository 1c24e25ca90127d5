//! The request log.

use std::sync::Arc;

use super::audit::READ;
use crate::access::Permit;
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::extract::Query;
use crate::http::reply::{CsvFile, JsonList, json_list};
use crate::http::spec::get;
use crate::paging::Paging;
use crate::requests::{self, Filter, FilterQuery, RequestEntry};
use crate::store::Actor;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/requests/list", "List the requests of your tokens, newest first. Admins see all requests.")
            .requires(READ, list),
        get("/api/requests/export", "Export requests as CSV").requires(READ, export),
    ]
}

async fn list(actor: Actor, Query(query): Query<FilterQuery>, paging: Paging) -> Result<JsonList<RequestEntry>> {
    Ok(json_list(requests::list(&actor, Filter::parse(&query)?, paging).await?.rows))
}

async fn export(permit: Arc<Permit>, Query(query): Query<FilterQuery>) -> Result<CsvFile> {
    CsvFile::new("requests.csv", permit.party(), requests::export_csv(&permit.actor(), Filter::parse(&query)?)?).await
}
