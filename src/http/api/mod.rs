//! The API's routes, with one file for each group of related routes.

mod admin;
mod audit;
mod checks;
mod firing;
mod forward;
mod groups;
mod identities;
mod introspection;
mod jobs;
mod notices;
mod oauth;
mod people;
mod quotas;
mod revokes;
mod runnables;
mod second_factor;
mod service;
mod service_accounts;
#[cfg(test)]
mod tests;
mod token_edits;
mod token_insight;
mod tokens;
mod triggers;
mod trusts;
mod values;

use std::sync::LazyLock;

pub(super) use forward::{ENVOY_PREFIX, ENVOY_ROUTE, SERVICE_ROUTES};
pub(super) use oauth::OPEN_TO_PAGES;
pub(crate) use oauth::{CONSENT_PAGE, DEVICE_PAGE};

use super::endpoint::Endpoint;
use super::outline::Outline;
use super::rule::Guard;

pub(super) static ENDPOINTS: LazyLock<Vec<Endpoint>> = LazyLock::new(|| {
    let families = [
        checks::endpoints,
        forward::endpoints,
        introspection::endpoints,
        people::endpoints,
        tokens::endpoints,
        token_edits::endpoints,
        revokes::endpoints,
        token_insight::endpoints,
        audit::endpoints,
        admin::endpoints,
        quotas::endpoints,
        groups::endpoints,
        service_accounts::endpoints,
        trusts::endpoints,
        oauth::endpoints,
        identities::endpoints,
        second_factor::endpoints,
        notices::endpoints,
        runnables::endpoints,
        jobs::endpoints,
        values::endpoints,
        firing::endpoints,
        triggers::endpoints,
        service::endpoints,
    ];
    families.into_iter().flat_map(|family| family()).collect()
});

pub(crate) fn outline() -> Outline {
    let listed = ENDPOINTS.iter().filter(|endpoint| endpoint.route.is_listed);
    let routes = listed.map(|endpoint| (endpoint.route.clone(), endpoint.guard()));
    Outline(routes.chain([(oauth::consent_page(), Guard::Open)]).collect())
}
