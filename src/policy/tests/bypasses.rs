//! Tests that a request cannot reach beyond its scope, and that a rule covers everything that it appears to cover.

use super::*;

#[test]
fn path_truncated_at_a_decoded_question_mark_or_hash_must_stay_in_scope() {
    let policy = policy(&[
        "url = '/f/{*path}', scope = 'a:{action}:{path}'",
        "url = '/f/locked', deny = true",
        "url = '/g/{*repo}/refs', scope = 'a:read:{repo}'",
        "url = '/q', scope = 'b:read:{query.from}'",
        "url = '/e/{name}', scope = 'b:read:{name|base64url}'",
    ]);
    let cases = [
        ("GET /f/me/why%3F.txt", "a:read:me/why a:read:me/why?.txt"),
        ("GET /f/me%23x/y%3Fz", "a:read:me a:read:me#x/y a:read:me#x/y?z"),
        ("GET /f/me/%3Fx", "a:read:me a:read:me/?x"),
        ("GET /f/me/.%23lock", "a:read:me a:read:me/.#lock"),
        ("COPY /f/me|Destination: /f/a;b/c%3Bd", "a:read:me a:write:a;b/c a:write:a;b/c;d"),
        ("GET /f/me/..%3F", "400 dot segment"),
        ("GET /f/me/..%23/x", "400 dot segment"),
        ("GET /f/me/..%20/x", "400 dot segment"),
        ("GET /f/me/..%253F", "400 encoded twice"),
        ("GET /f/locked%3F", "denied"),
        ("GET /g/admin%3F/refs", "denied"),
        ("COPY /f/me/a|Destination: /f/me/..%3F", "400 In the Destination"),
        ("COPY /f/me/a|Destination: /f/me/a?/../../you", "400 dot segment"),
        ("COPY /f/me/a|Destination: http://h%2Ff%2Fyou%3F/f/me/b", "400 neither an http URL"),
        ("GET /q?from=me/..%3F", "400 dot segment"),
        ("GET /q?from=me%3F/x", "b:read:me b:read:me?/x"),
        ("GET /q?from=%23x", "b:read"),
        // `bWU_eA` is `me?x` in base64.
        ("GET /e/bWU_eA", "b:read:me b:read:me?x"),
    ];
    assert_outcomes(&policy, &cases);
}

#[test]
fn built_in_routes_do_not_truncate_a_path_at_a_decoded_hash() {
    let request = build_request("GET /api/w/main/variables/get/f/a/c%23", None);
    let matched = Policy::built_in().evaluate_own_request(&request.request()).unwrap();
    let RequiredAccess::Scopes(needs) = matched.access else { panic!() };
    assert_eq!(needs.all().map(Need::to_string).collect::<Vec<_>>(), ["variables:read:f/a/c#"]);
}

#[test]
fn a_websocket_needs_what_a_write_needs_unless_its_rule_says_otherwise() {
    let policy = policy(&[
        "url = '/any/{name}', scope = 'a:{action}:{name}'",
        "url = '/get/{name}', methods = ['GET'], scope = 'a:read:{name}'",
        "url = '/kernel', methods = ['GET'], scope = 'm:read'",
        "url = '/kernel', methods = ['POST'], scope = 'm:run'",
        "url = '/ping', methods = ['GET'], any_scope_of = 'a'",
        "url = '/docs', methods = ['GET'], public = true",
        "url = '/open', public = true",
        "url = '/feed', methods = ['GET'], scope = 'a:read', websocket = true",
        "url = '/live', when.header.upgrade = 'websocket', scope = 'b:read'",
        "url = '/never', scope = 'a:read', websocket = false",
    ]);
    for (url, expected) in [
        ("/any/x", "a:write:x"),
        ("/get/x", "a:write:x"),
        ("/kernel", "m:read m:run"),
        ("/ping", "a:write"),
        ("/docs", "denied"),
        ("/open", "public"),
        ("/feed", "a:read"),
        ("/live", "b:read"),
        ("/never", "a:read"),
    ] {
        let request = build_request(&format!("GET {url}|Upgrade: websocket"), Some(b""));
        assert_eq!(evaluate(&policy, &request.request()), expected, "{url}");
        assert_eq!(policy.rulebook(None).evaluate(&request.request()).unwrap().opens_websocket, url != "/never");
    }
    // A proxy omits `Upgrade` from a forward-auth request, and would forward a WebSocket that the gateway would not.
    let cases =
        [("GET /any/x|Sec-WebSocket-Key: a2V5", "a:write:x"), ("GET /never|Sec-WebSocket-Version: 13", "denied")];
    assert_outcomes(&policy, &cases);
}

#[test]
fn deny_rule_covers_its_url_with_and_without_a_trailing_slash() {
    let policy = policy(&[
        "urls = ['/{*rest}', '/{page}/'], scope = 'a:read'",
        "urls = ['/admin/', '/secret', '/teams/{team}/', '/both/'], deny = true",
        "urls = ['/teams/open', '/both'], scope = 'b:read'",
    ]);
    for url in ["/admin", "/admin/", "/secret", "/secret/", "/teams/a", "/both"] {
        assert_outcomes(&policy, &[(&format!("GET {url}"), "denied")]);
    }
    assert_outcomes(&policy, &[("GET /teams/open", "b:read"), ("GET /other/", "a:read")]);
    assert_eq!(policy.route_count(), 8);
}

#[test]
fn a_deny_rule_wins_over_a_presets_rule_with_conditions() {
    let policy = parse("services.s.preset = 'mcp'\nroutes = [{ service = 's', url = '/', deny = true }]").unwrap();
    assert_eq!(outcome(&policy, r#"POST / < {"method": "ping"}"#), "denied");
}

#[test]
fn a_rule_that_would_never_match_is_an_error() {
    for (keys, cause) in [
        ("url = \"/ad\u{200b}min\"", "U+200B"),
        ("url = \"/admin\u{feff}\"", "U+FEFF"),
        ("url = \"/my\u{a0}docs\"", "U+00A0"),
        ("url = \"/admin /users\"", "ends with a space"),
        ("url = \"/a\"\nwhen.query.action = \"delete \"", "\"delete \" begins or ends with a space"),
        ("url = \"/a\"\nwhen.query.action = [\"a\", \"de\u{ad}lete\"]", "U+00AD"),
        ("url = \"/a\"\nwhen.\"query.action \" = \"delete\"", "ends with a space"),
    ] {
        let message = parse(&format!("[[routes]]\ndeny = true\n{keys}")).err().unwrap().message;
        assert!(message.contains("would never match") && message.contains(cause), "{message}");
    }
    assert_outcomes(&policy(&["url = '/a%E2%80%8B/b c', scope = 'a:read'"]), &[("GET /a%E2%80%8B/b%20c", "a:read")]);
}

#[test]
fn a_rule_can_limit_a_requests_content_type() {
    let policy = policy(&["url = '/a', request_types = ['Application/*json', 'text/csv'], scope = 'a:write'"]);
    let cases = [
        ("POST /a|Content-Type: application/ld+JSON; charset=utf-8", "a:write"),
        ("POST /a|Content-Type: text/html", "denied"),
        ("POST /a|Content-Type: text/csv|Content-Type: text/html", "denied"),
        ("POST /a|Content-Type: text/csv|Connection: content-type", "denied"),
        ("POST /a", "denied"),
    ];
    assert_outcomes(&policy, &cases);
    let message = parse("[[routes]]\nurl = '/a'\npublic = true\nresponse_types = ['json']").err().unwrap().message;
    assert!(message.starts_with("test.toml:4") && message.contains("not a content type"), "{message}");
}
