use serde::Deserialize;
use utoipa::IntoParams;

use crate::clock::pluralize;
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::extract::Query;
use crate::http::reply::{JsonList, Text, json_list, text};
use crate::http::rule::{ADMIN_READ, ADMIN_WRITE};
use crate::http::spec::{get, post};
use crate::notifications::{self, Undelivered};
use crate::paging::Paging;
use crate::store::Actor;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/admin/notices/list", "List failed notifications that are still unsent, newest first")
            .requires(ADMIN_READ, list),
        post("/api/admin/notices/retry", "Retry all failed notifications now, or only the one with this ID")
            .requires(ADMIN_WRITE, retry),
    ]
}

async fn list(actor: Actor, paging: Paging) -> Result<JsonList<Undelivered>> {
    Ok(json_list(notifications::list_undelivered(&actor, paging).await?.rows))
}

#[derive(Deserialize, IntoParams)]
struct RetryQuery {
    id: Option<String>,
}

async fn retry(actor: Actor, Query(RetryQuery { id }): Query<RetryQuery>) -> Result<Text> {
    let count = notifications::retry(&actor, id.as_deref()).await?;
    Ok(text(format!("{} will be tried again", pluralize(count, "notification"))))
}
