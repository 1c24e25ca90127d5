//! Notices that could not be sent.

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
        route("GET", "/api/admin/notices/list", "Notices that have failed and are not sent yet, newest first")
            .paged()
            .gives_list::<Undelivered>()
            .needs(ADMIN_READ, async |permit: Arc<Permit>, call: Call| {
                reply::json(notices::undelivered(&permit.actor(), call.paging()?).await?.rows)
            }),
        route("POST", "/api/admin/notices/retry", "Try them again now, or the one with this id")
            .input("id", Input::Text)
            .needs(TAKE_AWAY, retry),
    ]
}

async fn retry(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let count = notices::retry(&permit.actor(), call.query().only("id")?.as_deref()).await?;
    reply::text(format!("{} will be tried again", counted(count, "notice")))
}
