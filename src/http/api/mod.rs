//! The API's routes, with one file for each group of related routes.

mod account;
mod admin;
mod audit;
mod checks;
mod forward_auth;
mod groups;
mod identities;
mod introspection;
mod jobs;
mod model_usage;
mod notifications;
mod oauth;
mod quotas;
mod requests;
mod revocation;
mod runnables;
mod service_accounts;
mod services;
mod system;
#[cfg(test)]
mod tests;
mod token_edits;
mod token_insight;
mod token_rules;
mod token_types;
mod tokens;
mod trigger_requests;
mod triggers;
mod trusts;
mod two_factor;
mod user_limits;
mod values;

use std::sync::LazyLock;

pub(super) use forward_auth::{ENVOY_PREFIX, ENVOY_ROUTE, SERVICE_ROUTES};
pub(super) use oauth::ANY_ORIGIN_ROUTES;
pub(crate) use oauth::{CONSENT_PAGE, DEVICE_PAGE};

use super::Endpoint;
use super::api_routes::ApiRoutes;
use super::rule::Guard;

pub(super) static ENDPOINTS: LazyLock<Vec<Endpoint>> = LazyLock::new(|| {
    let route_groups = [
        checks::endpoints,
        forward_auth::endpoints,
        introspection::endpoints,
        account::endpoints,
        tokens::endpoints,
        token_edits::endpoints,
        revocation::endpoints,
        token_insight::endpoints,
        audit::endpoints,
        requests::endpoints,
        model_usage::endpoints,
        services::endpoints,
        admin::endpoints,
        quotas::endpoints,
        user_limits::endpoints,
        token_rules::endpoints,
        groups::endpoints,
        service_accounts::endpoints,
        trusts::endpoints,
        oauth::endpoints,
        identities::endpoints,
        two_factor::endpoints,
        notifications::endpoints,
        runnables::endpoints,
        jobs::endpoints,
        values::endpoints,
        trigger_requests::endpoints,
        triggers::endpoints,
        system::endpoints,
    ];
    route_groups.into_iter().flat_map(|endpoints| endpoints()).collect()
});

pub(crate) fn route_table() -> ApiRoutes {
    let listed = ENDPOINTS.iter().filter(|endpoint| !endpoint.route.is_unlisted);
    let routes = listed.map(|endpoint| (endpoint.route.clone(), endpoint.guard()));
    ApiRoutes::new(routes.chain([(oauth::consent_page(), Guard::Public)]).collect())
}
