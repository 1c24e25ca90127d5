//! The audit log.

use std::sync::Arc;

use axum::response::Response;

use crate::access::{Permit, Want};
use crate::audit::{self, Entry, Filter};
use crate::error::Result;
use crate::http::draft::{Draft, Input, route};
use crate::http::endpoint::Endpoint;
use crate::http::rule::Rule;
use crate::http::{Call, reply};
use crate::scope::Action;

const READ: Rule = Rule::Domain(Want::Own, "audit", Action::Read);

pub(super) fn endpoints() -> Vec<Endpoint> {
    let filtered =
        |draft: Draft| Filter::PARAMETERS.into_iter().fold(draft, |draft, name| draft.input(name, Input::Text));
    vec![
        filtered(route("GET", "/api/audit/list", "Your events, or for an admin all; newest first"))
            .paged()
            .gives_list::<Entry>()
            .needs(READ, list),
        filtered(route("GET", "/api/audit/export", "The same as CSV")).gives_csv().needs(READ, export),
    ]
}

async fn list(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let filter = Filter::parse(|name| call.query().get(name))?;
    reply::json(audit::list(&permit.actor(), filter, call.paging()?).await?.rows)
}

async fn export(permit: Arc<Permit>, call: Call) -> Result<Response> {
    let filter = Filter::parse(|name| call.query().get(name))?;
    reply::audit_csv(permit.party(), audit::export_csv(&permit.actor(), filter).await?).await
}
