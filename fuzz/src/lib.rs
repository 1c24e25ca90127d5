//! Invariants that the parsers must keep for any input. The parsers are compiled in from their source files, which
//! keeps them private to Scopekey and keeps this build short.

#![allow(dead_code, unused_imports, reason = "only the parsers of these modules are used")]

#[path = "../../src/error.rs"]
mod error;
#[path = "../../src/fields.rs"]
mod fields;
#[path = "../../src/money.rs"]
mod money;
#[path = "../../src/policy/mod.rs"]
mod policy;
#[path = "../../src/rate_limit_status.rs"]
mod rate_limit_status;
#[path = "../../src/rewrite.rs"]
mod rewrite;
#[path = "../../src/scope/mod.rs"]
mod scope;
#[path = "../../src/secret.rs"]
mod secret;
#[path = "../../src/text.rs"]
mod text;

use std::sync::LazyLock;

use policy::{ManualRequest, Policy, Request, RequestPath, RequestVisibility, RequiredAccess, Rulebook};
use scope::{Need, NeededRefs, ScopeSet, Selection, UsageLog};
use text::TextFile;

static POLICY: LazyLock<Policy> = LazyLock::new(|| {
    TextFile::decode("", include_bytes!("../policy.toml")).and_then(|file| Policy::parse(&file, &[])).unwrap()
});

pub fn scope(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let catalog = POLICY.catalog();
    let _ = Need::parse(&text, catalog);
    let _ = Selection { pasted: text.to_string(), ..Selection::default() }.texts();
    if let Ok(set) = ScopeSet::parse(text.lines(), Some(catalog)) {
        let selected = Selection::from_scopes(&set, catalog);
        if selected.pasted.is_empty() {
            let round_tripped = ScopeSet::parse(selected.texts().iter().map(String::as_str), Some(catalog)).unwrap();
            assert!(round_tripped.is_subset_of(&set) && set.is_subset_of(&round_tripped));
        }
        assert_eq!(ScopeSet::parse(set.to_string().split_whitespace(), None).as_ref(), Ok(&set));
        assert!(set.is_subset_of(&set.intersection(&set)));
    }
}

fn check_request(policy: &Policy, request: &Request<'_>) {
    if policy.find_token(request).is_ok_and(|presented| presented.is_in_query) {
        let forwarded = policy::without_our_token(request.uri);
        let forwarded = Request::new(request.method, &forwarded, request.headers, RequestVisibility::Direct);
        assert!(policy.find_token(&forwarded).is_ok_and(|presented| !presented.is_in_query));
    }
    for service in policy.services().iter().map(Some).chain([None]) {
        check_rulebook(policy.rulebook(service), request);
    }
}

fn check_rulebook(rulebook: Rulebook<'_>, request: &Request<'_>) {
    rulebook.allows_cors(request);
    let Ok(matched) = rulebook.evaluate(request) else { return };
    let prefix = rulebook.body_prefix(request);
    if let (Some(body), Some(prefix), Ok(Some(mut check))) = (request.body(), prefix, rulebook.remainder_check(request))
    {
        let rest = &body[(prefix.visible_length)(request.headers, body).unwrap_or(0)..];
        let forwarded: Result<Vec<_>, _> =
            rest.chunks(5).map(|chunk| check.check_chunk(chunk.to_vec().into())).collect();
        assert!(forwarded.is_err() || check.require_complete().is_err() || forwarded.unwrap().concat() == rest);
    }
    assert!(matches!(matched.access, RequiredAccess::Denied(_)) || !matched.explain().is_empty());
    let RequiredAccess::Scopes(needs) = matched.access else { return };
    for need in needs.all() {
        assert!(!need.path.iter().flat_map(|path| path.split('/')).any(|segment| matches!(segment, "" | "." | "..")));
        // Whatever the path is, its usage can be stored and read back.
        let mut log = UsageLog::default();
        log.record(need);
        assert!(ScopeSet::parse(log.to_string().split_whitespace(), None).is_ok_and(|stored| stored.allows(need)));
    }
}

pub fn uri(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    if let Ok(path) = RequestPath::parse(&text) {
        assert_eq!(path.as_str().matches('/').count() + 1, text.matches('/').count());
        assert!(!path.as_str().split('/').any(|segment| matches!(segment, "." | "..")));
    }
    check_request(&POLICY, &Request::new("GET", &text, &Default::default(), RequestVisibility::Direct));
}

/// Fuzzes a whole request. The input is a method and a URL, then headers, an empty line and the body.
pub fn request(input: &[u8]) {
    let (head, body) = match input.windows(2).position(|pair| pair == b"\n\n") {
        Some(end) => (&input[..end], Some(input[end + 2..].to_vec().into())),
        None => (input, None),
    };
    let head = String::from_utf8_lossy(head);
    let mut lines = head.lines();
    let (method, url) = lines.next().and_then(|line| line.split_once(' ')).unwrap_or_default();
    if let Ok(typed) = ManualRequest::new(method, url, lines.flat_map(ManualRequest::split_header), body) {
        check_request(&POLICY, &typed.request());
    }
}

/// Fuzzes the body of a git push.
pub fn push(input: &[u8]) {
    static GIT: LazyLock<Policy> = LazyLock::new(|| {
        TextFile::decode("", b"services.git.preset = 'git'").and_then(|file| Policy::parse(&file, &[])).unwrap()
    });
    let rulebook = GIT.rulebook(GIT.services().first());
    let with_body = |body: &[u8]| {
        let header = ManualRequest::split_header("Content-Type: application/x-git-receive-pack-request");
        ManualRequest::new("POST", "/a/git-receive-pack", header, Some(body.to_vec().into())).unwrap()
    };
    let needs_of = |body: &[u8]| match rulebook.evaluate(&with_body(body).request()).unwrap().access {
        RequiredAccess::Scopes(needs) => Some(needs.all().cloned().collect::<Vec<_>>()),
        _ => None,
    };
    let whole = with_body(input);
    let request = whole.request();
    check_rulebook(rulebook, &request);
    let length = (rulebook.body_prefix(&request).unwrap().visible_length)(request.headers, input);
    let prefix = &input[..length.unwrap_or(input.len())];
    // The gateway decides on the prefix alone, so the rest must make no difference.
    let needs = needs_of(prefix);
    assert_eq!(needs, needs_of(input));
    for need in needs.iter().flatten() {
        let NeededRefs::One(name) = &need.refs else { continue };
        assert!(name.starts_with("refs/") && !name.contains([' ', '\0', '\n', '*', ':']) && !name.contains(".."));
    }
}

pub fn policy(input: &[u8]) {
    match TextFile::decode("policy.toml", input).and_then(|file| Policy::parse(&file, &[])) {
        Err(error) => assert!(error.message.starts_with("policy.toml:")),
        Ok(policy) => {
            for uri in ["/", "/v2/a%2Fb/m/1.2", "/f/a/b?q=1", "/a/b;c/"] {
                check_request(&policy, &Request::new("MOVE", uri, &Default::default(), RequestVisibility::Relayed));
            }
        }
    }
}

pub fn openapi(input: &[u8]) {
    match TextFile::decode("api.yaml", input).and_then(|file| policy::from_openapi(&file, Some("api"))) {
        Ok(generated) => {
            drop(Policy::parse(&TextFile::decode("policy.toml", generated.text.as_bytes()).unwrap(), &[]).unwrap())
        }
        Err(error) => {
            // Check only the first line. Later lines quote the document, where the fuzzer can plant any phrase.
            let first_line = error.message.lines().next().unwrap_or_default();
            assert!(first_line.starts_with("api.yaml:") && !first_line.contains("the generated policy:"), "{error}");
        }
    }
}

pub fn token(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let is_token = secret::SecretHash::from_presented(&text).is_some();
    assert!(!is_token || secret::contains_token(&text));
    assert!(text.starts_with(secret::token_prefix(&text)));
    assert!(!secret::contains_token(&secret::redact(&text)));
}
