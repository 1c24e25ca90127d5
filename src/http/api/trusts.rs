//! Trusts, which define the CI workloads that may act as a service account.

use crate::error::Result;
use crate::grants::ci::{NewTrust, Trust, trusts};
use crate::http::Endpoint;
use crate::http::extract::{Json, Path};
use crate::http::reply::{Created, JsonList, Text, created, json_list, text};
use crate::http::rule::{ADMIN_READ, ADMIN_SESSION, ADMIN_WRITE};
use crate::http::spec::{delete, get, post};
use crate::store::Actor;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        post("/api/admin/service_accounts/trust/{name}", "Trust a workload and return the trust's ID")
            .requires(ADMIN_SESSION, create),
        get("/api/admin/service_accounts/list_trusts/{name}", "List a service account's trusts")
            .requires(ADMIN_READ, list),
        delete("/api/admin/service_accounts/delete_trust/{name}/{id}", "Delete a trust and revoke its tokens")
            .requires(ADMIN_WRITE, remove),
    ]
}

async fn create(actor: Actor, Path(name): Path<String>, Json(trust): Json<NewTrust>) -> Result<Created> {
    Ok(created(trusts::create(&actor, &name, &trust).await?.to_string()))
}

async fn list(actor: Actor, Path(name): Path<String>) -> Result<JsonList<Trust>> {
    trusts::list(&actor, &name).await.map(json_list)
}

async fn remove(actor: Actor, Path((name, id)): Path<(String, String)>) -> Result<Text> {
    trusts::delete(&actor, &name, &id).await?;
    Ok(text("The trust was deleted, and its tokens were revoked"))
}
