use std::sync::Arc;

use crate::access::{Permit, Requirement};
use crate::audit::{self, AuditEntry, Filter, FilterQuery};
use crate::error::Result;
use crate::http::Endpoint;
use crate::http::extract::Query;
use crate::http::reply::{CsvFile, JsonList, json_list};
use crate::http::rule::AccessRule;
use crate::http::spec::get;
use crate::paging::Paging;
use crate::scope::Action;
use crate::store::Actor;

pub(super) const READ: AccessRule = AccessRule::Domain(Requirement::OwnData, "audit", Action::Read);

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![
        get("/api/audit/list", "List your audit events, newest first. Admins see all events.").requires(READ, list),
        get("/api/audit/export", "Export audit events as CSV").requires(READ, export),
    ]
}

async fn list(actor: Actor, Query(query): Query<FilterQuery>, paging: Paging) -> Result<JsonList<AuditEntry>> {
    Ok(json_list(audit::list(&actor, Filter::parse(&query)?, paging).await?.rows))
}

async fn export(permit: Arc<Permit>, Query(query): Query<FilterQuery>) -> Result<CsvFile> {
    CsvFile::new("audit.csv", permit.party(), audit::export_csv(&permit.actor(), Filter::parse(&query)?).await?).await
}
