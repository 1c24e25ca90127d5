use std::collections::BTreeSet;
use std::ops::ControlFlow;

use proptest::prelude::*;

use super::*;
use crate::policy::pattern::Pattern;
use crate::policy::request_path::Segments;
use crate::scope::{ScopeSet, UsageLog};

/// Generates patterns from a few letters, so that they often overlap. `_` is a parameter, and `*` spans segments.
fn any_shape() -> impl Strategy<Value = String> {
    let segments = "(/(a|b|_|a_|_b|_-_|a_-_)){0,2}";
    let parts = (segments, "(/\\*)?", segments, "/?");
    let shape = parts.prop_map(|(head, span, tail, slash)| [head, span, tail, slash].concat());
    shape.prop_map(|shape| if shape.is_empty() { "/".to_owned() } else { shape })
}

fn shape_to_url(shape: &str) -> String {
    let piece = |(index, character): (usize, char)| match character {
        '_' => format!("{{p{index}}}"),
        '*' => "{*span}".to_owned(),
        _ => character.to_string(),
    };
    shape.char_indices().map(piece).collect()
}

fn pattern(shape: &str) -> Pattern {
    Pattern::parse(&shape_to_url(shape)).unwrap().0
}

fn any_url() -> impl Strategy<Value = String> {
    "(/(a|b|c|ab|a-b|ac-c|c-b)){1,5}/?"
}

/// Reimplements pattern matching in the simplest way, by trying every split.
fn reference_matches(shape: &str, url: &str) -> bool {
    let Some(first) = shape.chars().next() else { return url.is_empty() };
    let accepts = |text: &str| match first {
        '_' => !text.contains('/'),
        '*' => !text.split('/').any(str::is_empty),
        _ => text == &shape[..1],
    };
    (1..=url.len()).any(|end| accepts(&url[..end]) && reference_matches(&shape[1..], &url[end..]))
}

fn matches(pattern: &Pattern, url: &str) -> bool {
    pattern.matches(&Segments::new(&url[1..]))
}

/// Builds a policy whose `n`th rule needs `scripts:read:n`, even if it is ambiguous, and returns whether it would load.
fn numbered_policy<'a>(shapes: impl Iterator<Item = (usize, &'a String)>) -> (Policy, bool) {
    let rule = |(number, shape): (usize, &String)| {
        format!("[[routes]]\nurl = '{}'\nscope = 'scripts:read:{number}'\n", shape_to_url(shape))
    };
    let file = TextFile { name: String::new(), text: shapes.map(rule).collect() };
    let policy = Policy(file::parse_allowing_ambiguity(&file, Some(Policy::built_in().catalog()), &[]).unwrap());
    (policy, Policy::parse(&file, &[]).is_ok())
}

proptest! {
    #![proptest_config(crate::seeded_config(512))]

    #[test]
    fn pattern_relations_agree_with_matching(a in any_shape(), b in any_shape(), urls in prop::collection::vec(any_url(), 100)) {
        let first = pattern(&a);
        let second = pattern(&b);
        let shared = first.intersect(&second);
        prop_assert!(shared.iter().all(|shared| first.covers(shared) && second.covers(shared)));
        prop_assert_eq!(&Pattern::parse(&first.to_string()).unwrap().0, &first);
        let own_examples = ["c", "c/c/c/c"].map(|span| b.replace('_', "c").replace('*', span));
        for url in urls.iter().chain(&own_examples) {
            prop_assert_eq!(matches(&first, url), reference_matches(&a, url), "{}", url);
            prop_assert!(!(first.covers(&second) && matches(&second, url)) || matches(&first, url), "{}", url);
            prop_assert!(!(matches(&first, url) && matches(&second, url) && shared.is_empty()), "{}", url);
        }
        prop_assert_eq!(first.covers(&second), own_examples.iter().all(|url| matches(&first, url)));
    }

    #[test]
    fn a_request_needs_each_rule_that_no_narrower_one_beats_in_any_order(
        shapes in prop::collection::vec(any_shape(), 2..8),
        urls in prop::collection::vec(any_url(), 30),
    ) {
        let (forwards, loads) = numbered_policy(shapes.iter().enumerate());
        let (backwards, loads_backwards) = numbered_policy(shapes.iter().enumerate().rev());
        prop_assert_eq!(loads, loads_backwards);
        for url in &urls {
            let matching = |url: &str| Vec::from_iter((0..shapes.len()).filter(|&at| reference_matches(&shapes[at], url)));
            let found = Some(matching(url)).filter(|found| !found.is_empty());
            let found = found.unwrap_or_else(|| matching(url.trim_end_matches('/')));
            let beats = |a: usize, b: usize| pattern(&shapes[a]).is_narrower_than(&pattern(&shapes[b]));
            let unbeaten = found.iter().filter(|&&at| !found.iter().any(|&other| beats(other, at)));
            let expected = Vec::from_iter(unbeaten.map(|at| format!("scripts:read:{at}"))).join(" ");
            for policy in [&forwards, &backwards] {
                prop_assert_eq!(outcome(policy, &format!("GET {url}")).replace("denied", ""), expected.as_str(), "{}", url);
            }
        }
    }

    #[test]
    fn every_pair_that_overlaps_is_found_once(shapes in prop::collection::vec(any_shape(), 30)) {
        let patterns = Vec::from_iter(shapes.iter().map(|shape| pattern(shape)));
        let mut found = BTreeSet::new();
        let twice = overlaps::visit_overlapping(&Vec::from_iter(&patterns), &mut |a, b| {
            if found.insert((a, b)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        });
        prop_assert!(twice.is_continue());
        for (b, a) in (0..shapes.len()).flat_map(|b| (0..b).map(move |a| (b, a))) {
            prop_assert!(patterns[a].intersect(&patterns[b]).is_empty() || found.contains(&(a, b)), "{} {}", shapes[a], shapes[b]);
        }
    }

    #[test]
    fn an_accepted_path_reads_the_same_to_any_server(raw in "(/|\\.|a|é|;|%|%2e|%2E|%2f|%5c|%25|2|%00|%c3|%61|\\\\){0,10}") {
        let raw = format!("/{raw}");
        if let Ok(path) = RequestPath::parse(&raw) {
            let segments = path.segments();
            let text = path.as_str();
            prop_assert_eq!(segments.len(), raw.matches('/').count());
            prop_assert_eq!(percent_encoding::percent_decode_str(text).decode_utf8_lossy(), text);
            prop_assert!(!text.contains(['\\', '\0']) && !text.contains("//"));
            prop_assert!(segments.iter().all(|segment| !matches!(segment.split(';').next(), Some("." | ".."))));
        }
    }

    #[test]
    fn any_needed_scope_can_be_parsed_and_recorded(
        text in "(/|\\.|a|é|:|,|\\*|%20|%C2%A0|%|%2f|%252f|%25|%5c){1,8}",
        place in "/p/|/s/x|/q\\?v=",
    ) {
        let policy = policy(&[
            "url = '/p/{*v}', encoded_slashes = true, scope = 'a:read:{v}'",
            "url = '/s/x{v}.{w}', encoded_slashes = true, scope = 'a:read:{v}/{w}'",
            "url = '/q', scope = 'a:read:{query.v}'",
        ]);
        let request = build_request(&format!("GET {place}{text}"), None);
        let Ok(PolicyMatch { access: RequiredAccess::Scopes(needs), .. }) = policy.rulebook(None).evaluate(&request.request()) else { return Ok(()) };
        for need in needs.all() {
            prop_assert_eq!(&Need::parse(&need.to_string(), policy.catalog()).unwrap(), need);
            let mut log = UsageLog::default();
            log.record(need);
            prop_assert_eq!(ScopeSet::from_stored(&log.to_string()).unwrap().to_string(), need.to_string());
        }
    }

    #[test]
    fn hiding_the_body_never_reduces_the_needed_scopes(
        rules in prop::collection::btree_map("(x|y)=(1|2|\\*)", "public|deny|a:read|m:run:\\{body\\.y\\}|b:write", 1..5),
        body in "((x|y|X)=(1|2|3)&){0,3}",
    ) {
        let rule = |(when, access): (&String, &String)| {
            let access = if access.contains(':') { format!("scope = '{access}'") } else { format!("{access} = true") };
            format!("url = '/x', when.body.{}', {access}", when.replace('=', " = '"))
        };
        let rules: Vec<String> = rules.iter().map(rule).chain(["url = '/x', scope = 'm:read'".to_owned()]).collect();
        let policy = policy(&Vec::from_iter(rules.iter().map(String::as_str)));
        let outcome = |body: Option<&[u8]>| policy.rulebook(None).evaluate(&build_request("POST /x", body).request()).map(|matched| matched.access);
        match (outcome(Some(body.as_bytes())), outcome(None).unwrap()) {
            (Ok(RequiredAccess::Scopes(seen)), RequiredAccess::Scopes(unseen)) => {
                prop_assert!(seen.all().all(|need| unseen.all().any(|other| other.includes(need))));
            }
            (seen, unseen) => prop_assert!(matches!(unseen, RequiredAccess::Denied(_)) || matches!(seen, Err(_) | Ok(RequiredAccess::Public))),
        }
    }

    #[test]
    fn invalid_rule_is_rejected_with_its_line(url in "[/a{}*é.:]{0,12}", scope in "(scripts:)?(read|\\{action\\})?[:/a{}*é.]{0,8}") {
        if let Err(error) = parse(&format!("[[routes]]\nurl = '{url}'\nscope = '{scope}'\n")) {
            prop_assert!(["test.toml:2: ", "test.toml:3: "].iter().any(|start| error.message.starts_with(start)), "{}", error);
        }
    }

    #[test]
    fn generated_policy_loads_and_never_makes_a_protected_url_public(
        paths in prop::collection::btree_map(any_shape(), "public|protected|elsewhere", 1..6),
        urls in prop::collection::vec("(/(a|b|c|ab|a-b|ac-c|c-b)){1,5}", 40),
    ) {
        let item = |kind: &str| match kind {
            "public" => serde_json::json!({ "get": { "security": [] } }),
            "protected" => serde_json::json!({ "get": {} }),
            _ => serde_json::json!({ "$ref": "elsewhere.yaml" }),
        };
        let mut items: serde_json::Map<_, _> = paths.iter().map(|(shape, kind)| (shape_to_url(shape), item(kind))).collect();
        // Generation fails if no operation can be mapped, so add one that is longer than any of the tested URLs.
        items.insert("/z/z/z/z/z/z/z".to_owned(), item("protected"));
        let text = serde_json::json!({ "openapi": "3.1.0", "paths": items }).to_string();
        let policy = parse(&from_openapi(&TextFile { name: String::new(), text }, None).unwrap().text).unwrap();
        for url in urls.iter().filter(|url| outcome(&policy, &format!("GET {url}")) == "public") {
            let matching = |is_public: bool| {
                paths.iter().filter(move |(shape, kind)| (*kind == "public") == is_public && reference_matches(shape, url))
            };
            let is_beaten = |shape: &str| matching(true).any(|(public, _)| pattern(public).is_narrower_than(&pattern(shape)));
            prop_assert!(matching(true).count() > 0 && matching(false).all(|(shape, _)| is_beaten(shape)), "{}", url);
        }
    }
}
