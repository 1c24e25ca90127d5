//! Listing and exporting the audit log.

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
    let with_filters =
        |spec: Draft| Filter::PARAMETERS.into_iter().fold(spec, |spec, name| spec.input(name, Input::Text));
    vec![
        with_filters(route("GET", "/api/audit/list", "List your audit events, newest first. Admins see all events."))
            .paged()
            .gives_list::<Entry>()
            .needs(READ, list),
        with_filters(route("GET", "/api/audit/export", "Export audit events as CSV")).gives_csv().needs(READ, export),
    ]
}

async fn list(permit: Arc<Permit>, context: Call) -> Result<Response> {
    let filter = Filter::parse(|name| context.query().get(name))?;
    reply::json(audit::list(&permit.actor(), filter, context.paging()?).await?.rows)
}

async fn export(permit: Arc<Permit>, context: Call) -> Result<Response> {
    let filter = Filter::parse(|name| context.query().get(name))?;
    reply::audit_csv(permit.party(), audit::export_csv(&permit.actor(), filter).await?).await
}
