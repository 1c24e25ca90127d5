//! Listing and retrying notifications that could not be delivered.

use std::sync::Arc;

use axum::response::Response;

use crate::access::Permit;
use crate::clock::pluralize;
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, ADMIN_WRITE};
use crate::http::spec::{ParamKind, route};
use crate::http::{RequestContext, reply};
use crate::notifications::{self, Undelivered};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/notices/list", "List failed notifications that are still unsent, newest first")
            .paged()
            .returns_list::<Undelivered>()
            .requires(ADMIN_READ, async |permit: Arc<Permit>, context: RequestContext| {
                reply::json(notifications::list_undelivered(&permit.actor(), context.paging()?).await?.rows)
            }),
        route("POST", "/api/admin/notices/retry", "Retry all failed notifications now, or only the one with this ID")
            .param("id", ParamKind::Text)
            .requires(ADMIN_WRITE, retry),
    ]
}

async fn retry(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let count = notifications::retry(&permit.actor(), context.query().get_single("id")?.as_deref()).await?;
    reply::text(format!("{} will be tried again", pluralize(count, "notice")))
}
