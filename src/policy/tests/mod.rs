//! What a policy makes of a request. `properties` holds for any policy, and the others go by example.

mod bodies;
mod credentials;
mod large_forms;
mod loading;
mod matching;
mod presets;
mod properties;
mod protocols;
mod reach;
mod rules;
mod services;

use super::*;
use crate::scope::Need;

fn parse(text: &str) -> Result<Policy> {
    Policy::parse(&TextFile::decode("test.toml", text.as_bytes())?, &[])
}

/// Each of `routes` is the inside of an inline table.
#[track_caller]
fn policy(routes: &[&str]) -> Policy {
    let routes: String = routes.iter().map(|route| format!("{{ {route} }},\n")).collect();
    let domains = "domains = { a.paths = true, b.paths = true, m = { paths = true, run = true } }";
    parse(&format!("inherit = false\n{domains}\nroutes = [\n{routes}]")).unwrap_or_else(|error| panic!("{error}"))
}

/// `head` is a method and a URL, and then headers, parted by `|`.
fn typed(head: &str, body: Option<&[u8]>) -> TypedRequest {
    let mut lines = head.split('|');
    let (method, url) = lines.next().unwrap().split_once(' ').unwrap();
    let headers = lines.map(|line| TypedRequest::header_of(line).unwrap());
    TypedRequest::new(method, url, headers, body.map(bytes::Bytes::copy_from_slice)).unwrap()
}

/// The sorted scopes, or `public`, or `denied`, or `400` and the message.
fn outcome_of(policy: &Policy, request: &Request<'_>) -> String {
    match policy.rulebook(policy.only_service()).rule(request).map(|ruling| ruling.outcome) {
        Ok(Outcome::Public) => "public".to_owned(),
        Ok(Outcome::Denied(_)) => "denied".to_owned(),
        Ok(Outcome::Needs(needs)) => {
            let text = |need: &Need| if need.is_any_scope { format!("any:{}", need.domain) } else { need.to_string() };
            let mut texts: Vec<String> = needs.all().map(text).collect();
            texts.sort();
            texts.join(" ")
        }
        Err(error) => format!("400 {}", error.message),
    }
}

fn outcome(policy: &Policy, head: &str) -> String {
    outcome_of(policy, &typed(head, None).request())
}

/// After `400`, a part of the message is enough.
#[track_caller]
fn assert_is(outcome: &str, expected: &str, case: &str) {
    let fits = |part: &str| outcome.starts_with("400 ") && outcome.contains(part);
    assert!(expected.strip_prefix("400 ").map_or(outcome == expected, fits), "{case}: {outcome:?}, not {expected:?}");
}

#[track_caller]
fn assert_outcomes(policy: &Policy, cases: &[(&str, &str)]) {
    for (head, expected) in cases {
        assert_is(&outcome(policy, head), expected, head);
    }
}
