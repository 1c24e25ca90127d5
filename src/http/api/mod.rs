//! Every route of the API, one file for each family.

mod admin;
mod audit;
mod checks;
mod introspection;
mod jobs;
mod people;
mod revokes;
mod runnables;
mod service;
#[cfg(test)]
mod tests;
mod token_insight;
mod tokens;
mod triggers;
mod values;

use std::sync::LazyLock;

use super::endpoint::{Endpoint, Rule};
use crate::access::Want;
use crate::scope::Action;

pub(super) static ENDPOINTS: LazyLock<Vec<Endpoint>> = LazyLock::new(|| {
    let families = [
        checks::endpoints,
        introspection::endpoints,
        people::endpoints,
        tokens::endpoints,
        revokes::endpoints,
        token_insight::endpoints,
        audit::endpoints,
        admin::endpoints,
        runnables::endpoints,
        jobs::endpoints,
        values::endpoints,
        triggers::endpoints,
        service::endpoints,
    ];
    families.into_iter().flat_map(|family| family()).collect()
});

const READ_OWN: Rule = Rule::Domain(Want::Own, "users", Action::Read);
const WRITE_OWN: Rule = Rule::Domain(Want::Own, "users", Action::Write);
/// The path in the URL.
const AT_PATH: Rule = Rule::Policy(Want::Scope);
/// For lists, which filter their rows, and creates, whose path is in the body.
const AT_SOME_PATH: Rule = Rule::Policy(Want::SomePath);

/// For a field that must be there, and may be null.
fn present<'de, T: serde::Deserialize<'de>, D: serde::Deserializer<'de>>(field: D) -> Result<T, D::Error> {
    T::deserialize(field)
}
