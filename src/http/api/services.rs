//! The guarded services.

use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::error::Result;
use crate::http::reply::{JsonList, json_list};
use crate::http::rule::READ_OWN;
use crate::http::spec::get;
use crate::http::{Endpoint, RequestContext};
use crate::policy::Service;

pub(super) fn endpoints() -> Vec<Endpoint> {
    vec![get("/api/services/list", "List the guarded services and their URLs").requires(READ_OWN, list)]
}

#[derive(Serialize, ToSchema)]
struct ListedService {
    name: String,
    /// The name of a preset, or `http`.
    protocol: &'static str,
    /// Where clients reach the service. It is null for one behind another proxy that states no `public_url`.
    url: Option<String>,
    /// The domains of the scopes that the service's rules need.
    domains: Vec<String>,
}

async fn list(context: Arc<RequestContext>) -> Result<JsonList<ListedService>> {
    let listed = |service: &Service| ListedService {
        name: service.name.clone(),
        protocol: service.protocol.info().name,
        url: context.service_url(service),
        domains: service.domains.clone(),
    };
    Ok(json_list(context.app.authenticator.policy().services().iter().map(listed)))
}
