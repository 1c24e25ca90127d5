//! Listing and exporting the audit log.

use std::sync::Arc;

use axum::response::Response;

use crate::access::{Permit, Requirement};
use crate::audit::{self, AuditEntry, Filter};
use crate::error::Result;
use crate::http::endpoint::Endpoint;
use crate::http::rule::AccessRule;
use crate::http::spec::{ParamKind, RouteSpec, route};
use crate::http::{RequestContext, reply};
use crate::scope::Action;

const READ: AccessRule = AccessRule::Domain(Requirement::OwnData, "audit", Action::Read);

pub(super) fn endpoints() -> Vec<Endpoint> {
    let with_filters =
        |spec: RouteSpec| Filter::PARAMETERS.into_iter().fold(spec, |spec, name| spec.param(name, ParamKind::Text));
    vec![
        with_filters(route("GET", "/api/audit/list", "List your audit events, newest first. Admins see all events."))
            .paged()
            .returns_list::<AuditEntry>()
            .requires(READ, list),
        with_filters(route("GET", "/api/audit/export", "Export audit events as CSV"))
            .returns_csv()
            .requires(READ, export),
    ]
}

async fn list(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let filter = Filter::parse(|name| context.query().get(name))?;
    reply::json(audit::list(&permit.actor(), filter, context.paging()?).await?.rows)
}

async fn export(permit: Arc<Permit>, context: RequestContext) -> Result<Response> {
    let filter = Filter::parse(|name| context.query().get(name))?;
    reply::audit_csv(permit.party(), audit::export_csv(&permit.actor(), filter).await?).await
}
