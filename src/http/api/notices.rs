//! Listing and retrying notifications that could not be delivered.

use std::sync::Arc;

use axum::response::Response;

use crate::access::Permit;
use crate::clock::counted;
use crate::error::Result;
use crate::http::draft::{Input, route};
use crate::http::endpoint::Endpoint;
use crate::http::rule::{ADMIN_READ, TAKE_AWAY};
use crate::http::{Call, reply};
use crate::notices::{self, Undelivered};

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        route("GET", "/api/admin/notices/list", "List failed notifications that are still unsent, newest first")
            .paged()
            .gives_list::<Undelivered>()
            .needs(ADMIN_READ, async |permit: Arc<Permit>, context: Call| {
                reply::json(notices::undelivered(&permit.actor(), context.paging()?).await?.rows)
            }),
        route("POST", "/api/admin/notices/retry", "Retry all failed notifications now, or only the one with this ID")
            .input("id", Input::Text)
            .needs(TAKE_AWAY, retry),
    ]
}

async fn retry(permit: Arc<Permit>, context: Call) -> Result<Response> {
    let count = notices::retry(&permit.actor(), context.query().only("id")?.as_deref()).await?;
    reply::text(format!("{} will be tried again", counted(count, "notice")))
}
