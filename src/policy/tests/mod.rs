//! Tests of how a policy evaluates requests. `properties` has the property tests, and the other modules use examples.

mod bodies;
mod bypasses;
mod credentials;
mod large_forms;
mod loading;
mod matching;
mod presets;
mod properties;
mod protocols;
mod refs;
mod rules;
mod services;
mod typed_paths;

use super::*;
use crate::scope::Need;

fn parse(text: &str) -> Result<Policy> {
    Policy::parse(&TextFile::decode("test.toml", text.as_bytes())?, &[])
}

/// Builds a policy from routes, each written as the contents of a TOML inline table.
#[track_caller]
fn policy(routes: &[&str]) -> Policy {
    let routes: String = routes.iter().map(|route| format!("{{ {route} }},\n")).collect();
    let domains = "domains = { a.paths = true, b.paths = true, m = { paths = true, run = true } }";
    parse(&format!("inherit = false\n{domains}\nroutes = [\n{routes}]")).unwrap_or_else(|error| panic!("{error}"))
}

/// Builds a request from `METHOD URL|Header: value|...`. It counts as direct with a body, and as forward-auth without.
fn build_request(spec: &str, body: Option<&[u8]>) -> ManualRequest {
    let mut lines = spec.split('|');
    let (method, url) = lines.next().unwrap().split_once(' ').unwrap();
    let headers = lines.map(|line| ManualRequest::split_header(line).unwrap());
    ManualRequest::new(method, url, headers, body.map(bytes::Bytes::copy_from_slice)).unwrap()
}

/// Evaluates a request, and returns the sorted scopes that it needs, `public`, `denied`, or `400` and the message.
fn evaluate(policy: &Policy, request: &Request<'_>) -> String {
    match policy.rulebook(policy.only_service()).evaluate(request).map(|matched| matched.access) {
        Ok(RequiredAccess::Public) => "public".to_owned(),
        Ok(RequiredAccess::Denied(_)) => "denied".to_owned(),
        Ok(RequiredAccess::Scopes(needs)) => {
            let text = |need: &Need| if need.is_any_scope { format!("any:{}", need.domain) } else { need.to_string() };
            let mut texts: Vec<String> = needs.all().map(text).collect();
            texts.sort();
            texts.join(" ")
        }
        Err(error) => format!("400 {}", error.message),
    }
}

/// Evaluates a [`build_request`] spec. A body follows ` < `, and a request without one is treated as forward-auth.
fn outcome(policy: &Policy, case: &str) -> String {
    let (spec, body) = case.split_once(" < ").map_or((case, None), |(spec, body)| (spec, Some(body.as_bytes())));
    evaluate(policy, &build_request(spec, body).request())
}

/// Asserts that the outcome is as expected. After `400`, `expected` only has to contain a part of the message.
#[track_caller]
fn assert_outcome(outcome: &str, expected: &str, case: &str) {
    let is_400 = |part: &str| outcome.starts_with("400 ") && outcome.contains(part);
    assert!(expected.strip_prefix("400 ").map_or(outcome == expected, is_400), "{case}: {outcome:?}, not {expected:?}");
}

#[track_caller]
fn assert_outcomes(policy: &Policy, cases: &[(&str, &str)]) {
    for (spec, expected) in cases {
        assert_outcome(&outcome(policy, spec), expected, spec);
    }
}
