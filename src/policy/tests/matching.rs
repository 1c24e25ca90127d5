use super::*;

#[test]
fn every_default_domain_reads_by_get_and_writes_by_other_methods() {
    for domain in &Policy::built_in().catalog().domains {
        for (method, action) in [("GET", "read"), ("HEAD", "read"), ("POST", "write"), ("OPTIONS", "write")] {
            let request = format!("{method} /api/w/main/{}/list", domain.name);
            assert_eq!(outcome(Policy::built_in(), &request), format!("{}:{action}", domain.name));
        }
        assert_eq!(outcome(Policy::built_in(), &format!("GET /api/w/main/{}x/list", domain.name)), "denied");
    }
}

#[test]
fn custom_rule_beats_a_default_rule_unless_the_default_is_narrower() {
    let routes = ["/api/{*rest}", "/api/w/{ws}/flows/get/{*path}", "/api/w/other/scripts/{*rest}"];
    let policy = parse(&format!("[[routes]]\nurls = {routes:?}\npublic = true")).unwrap();
    let cases = [
        ("GET /api/else", "public"),
        ("GET /api/w/main/scripts/list", "scripts:read"),
        ("GET /api/w/main/flows/get/f/a", "public"),
        ("GET /api/w/other/scripts/get/p/f/a", "public"),
    ];
    assert_outcomes(&policy, &cases);
}

#[test]
fn trailing_slash_is_ignored_unless_a_rule_ends_in_one() {
    let policy = policy(&[
        "url = '/{*page}', public = true",
        "url = '/admin/users', scope = 'a:write'",
        "url = '/files/{*path}', scope = 'a:read:{path}'",
        "url = '/files/list/', methods = ['GET'], scope = 'b:read'",
        "url = '/files/dry/', when.query.dry = '*', scope = 'b:read'",
    ]);
    let cases = [
        ("GET /admin/users/", "a:write"),
        ("GET /about/", "public"),
        ("GET /files/x/y/", "a:read:x/y"),
        ("GET /files/list/", "b:read"),
        ("GET /files/list", "a:read:list"),
        ("PUT /files/list/", "a:read:list"),
        ("GET /files/dry/?dry", "b:read"),
        ("GET /files/dry/", "a:read:dry"),
        ("GET /", "denied"),
        ("GET /admin/users//", "400 empty segment"),
        ("GET //", "400 empty segment"),
        ("GET /admin/users;x/", "400 semicolon"),
    ];
    assert_outcomes(&policy, &cases);
}

#[test]
fn a_parameter_may_span_segments_in_the_middle() {
    let policy = policy(&[
        "url = '/v2/{*rest}', scope = 'b:write'",
        "url = '/v2/{*name}/manifests/{ref}', scope = 'a:read:{name}/@{ref}'",
        "url = '/v2/{*name}/manifests/latest', scope = 'b:read:{name}'",
        "url = '/v2/{*name}/tags/{ws}/', scope = 'm:read:{name}'",
    ]);
    let cases = [
        ("GET /v2/x/manifests/1", "a:read:x/@1"),
        ("GET /v2/x/y/z/manifests/1", "a:read:x/y/z/@1"),
        ("GET /v2/x/manifests/1/manifests/2", "a:read:x/manifests/1/@2"),
        ("GET /v2/x/y/manifests/latest", "b:read:x/y"),
        ("GET /v2/manifests/1", "b:write"),
        ("GET /v2/x/y/tags/w/", "m:read:x/y"),
    ];
    assert_outcomes(&policy, &cases);
}

#[test]
fn a_segment_may_hold_several_parameters() {
    let policy = policy(&[
        "url = '/d/{id}', public = true",
        "url = '/d/{id}.{format}', scope = 'a:read:{format}/{id}'",
        "url = '/d/{id}.pdf', scope = 'b:read:{id}'",
        "url = '/c/v{base}...{head}-{n}é', scope = 'a:read:{base}/{head}/{n}'",
    ]);
    let cases = [
        ("GET /d/7", "public"),
        ("GET /d/7.csv", "a:read:csv/7"),
        ("GET /d/report.v2.csv", "a:read:csv/report.v2"),
        ("GET /d/é.é", "a:read:é/é"),
        ("GET /d/7.pdf", "b:read:7"),
        ("GET /d/.csv", "public"),
        ("GET /d/7.csv;.txt", "400 semicolon"),
        ("GET /d/...csv", "400 dot segment"),
        ("GET /c/v1.0...a-b-2é", "a:read:1.0/a-b/2"),
        ("GET /c/v1...-2é", "denied"),
    ];
    assert_outcomes(&policy, &cases);
}

/// The third rule resolves only the simplest of the URL shapes that the first two share.
#[test]
fn rules_that_still_overlap_both_apply() {
    let policy = policy(&[
        "url = '/{a}.{b}', scope = 'a:read:{a}'",
        "url = '/{a}-{b}', scope = 'b:read:{a}'",
        "url = '/{a}-{b}.{c}', scope = 'm:read'",
    ]);
    assert_outcomes(&policy, &[("GET /1-2.3", "m:read"), ("GET /1.2-3", "a:read:1 b:read:1.2")]);
}

#[test]
fn reserved_characters_are_escaped_and_a_lone_percent_is_accepted() {
    let cases = [
        ("GET /My%20Docs/a", "a:read:My%20Docs/a"),
        ("GET /llama3:8b", "a:read:llama3%3A8b"),
        ("GET /llama3%3a8b", "a:read:llama3%3A8b"),
        ("GET /a,b/*", "a:read:a%2Cb/%2A"),
        ("GET /no%C2%A0break/é+@", "a:read:no%C2%A0break/é+@"),
        ("GET /50%25", "a:read:50%25"),
        ("GET /50%25a.pdf", "a:read:50%25a.pdf"),
        ("GET /50%", "a:read:50%25"),
        ("GET /50%25ab", "400 encoded twice"),
        ("GET /%252e%252e/x", "400 encoded twice"),
        ("GET /%%32%65", "400 encoded twice"),
        ("GET /%u002e%u002e/x", "400 encoded twice"),
    ];
    let policy = policy(&["url = '/{*path}', scope = 'a:read:{path}'"]);
    assert_outcomes(&policy, &cases);
    assert_eq!(outcome(&policy, &format!("GET /{}", ":".repeat(512))), format!("a:read:{}", "%3A".repeat(512)));
    assert_outcome(&outcome(&policy, &format!("GET /{}", "x".repeat(513))), "400 at most 512 bytes", "a long name");
}

#[test]
fn encoded_slash_must_be_enabled_and_every_interpretation_applies() {
    let policy = policy(&[
        "url = '/npm/{name}', encoded_slashes = true, scope = 'a:read:{name}'",
        "url = '/npm/-/admin', scope = 'b:write'",
        "url = '/npm/-/{tool}/run', scope = 'm:run'",
        "url = '/npm/-/{tool}', encoded_slashes = true, scope = 'm:read:{tool}'",
        "url = '/open/{name}', encoded_slashes = true, public = true",
        "url = '/open/secret/{name}', scope = 'b:read:{name}'",
        "url = '/plain/{*name}', scope = 'a:read:{name}'",
        "url = '/w/{ws}', encoded_slashes = true, scope = 'a:read'",
    ]);
    let cases = [
        ("GET /npm/@acme%2fwidget", "a:read:@acme/widget"),
        ("GET /npm/@acme%2Fwidget/", "a:read:@acme/widget"),
        ("GET /npm/@acme%252Fwidget", "a:read:@acme/widget"),
        ("GET /npm/-%2Fadmin", "a:read:-/admin b:write"),
        ("GET /npm/-%252fadmin", "a:read:-/admin b:write"),
        ("GET /npm/-%2Fx%252Frun", "a:read:-/x/run m:read:x/run m:run"),
        ("GET /open/a%2Fb", "public"),
        ("GET /open/secret%2Fb", "b:read:b"),
        ("GET /npm/a%2F..%2Fb", "400 dot segment"),
        ("GET /npm/a%252F.", "400 dot segment"),
        ("GET /npm/a%2F..;x%2Fb", "400 dot segment"),
        ("GET /npm/a%2F%2Fb", "400 empty segment"),
        ("GET /npm/%2Fa", "400 empty segment"),
        ("GET /npm/a%2F", "400 empty segment"),
        ("GET /npm/a%2F/", "400 empty segment"),
        ("GET /npm/a%25252Fb", "400 encoded twice"),
        ("GET /npm/a%01b", "400 control character"),
        ("GET /npm%2Fa", "400 encoded slash"),
        ("GET /plain/a%2Fb", "400 encoded slash"),
        ("GET /plain/a%252Fb", "400 encoded slash"),
        ("GET /w/a%2Fb", "400 encoded slash"),
    ];
    assert_outcomes(&policy, &cases);
}

#[test]
fn propfind_and_query_methods_count_as_reads() {
    let policy = policy(&["url = '/x', scope = 'a:{action}'"]);
    assert_outcomes(&policy, &[("PROPFIND /x", "a:read"), ("QUERY /x", "a:read"), ("PROPPATCH /x", "a:write")]);
}

#[test]
fn copy_and_move_need_what_a_put_of_their_destination_needs() {
    let policy = policy(&[
        "url = '/dav/{*path}', scope = 'a:{action}:{path}'",
        "url = '/dav/locked', methods = ['PUT'], scope = 'b:write'",
        "url = '/open/{*path}', public = true",
        "url = '/w/{ws}/{*path}', scope = 'a:{action}:{path}'",
    ]);
    let cases = [
        ("MOVE /dav/x|Destination: /dav/y", "a:write:x a:write:y"),
        ("COPY /dav/x|Destination: /dav/y/", "a:read:x a:write:y"),
        ("COPY /dav/x|Destination: HTTPS://me@dav.example.test:8443/dav/My%20y?v=1", "a:read:x a:write:My%20y"),
        ("COPY /dav/x|Destination: /dav/locked", "a:read:x b:write"),
        ("COPY /open/x|Destination: /dav/y", "a:write:y"),
        ("COPY /dav/x|Destination: /open/y", "a:read:x"),
        ("COPY /dav/x|Destination: /no/rule", "denied"),
        ("MOVE /w/one/x|Destination: /w/two/x", "denied"),
        ("MOVE /dav/x", "a:write"),
        ("COPY /dav/x", "a:write"),
        ("MOVE /dav/x|Destination: /dav/y|Connection: close, Destination", "400 several ways"),
        ("COPY /open/x", "denied"),
        ("MOVE /dav/x|Destination: /dav/y|Destination: /dav/z", "400 more than once"),
        ("MOVE /dav/x|Destination: /dav/y/../z", "400 In the Destination"),
        ("MOVE /dav/x|Destination: //dav/y", "400 empty segment"),
        ("MOVE /dav/x|Destination: y", "400 neither"),
        ("MOVE /dav/x|Destination: http://host?/dav/y", "400 neither"),
        ("MOVE /dav/x|Destination: http://host\\z/dav/y", "400 neither"),
        ("PUT /dav/x|Destination: /no/rule", "a:write:x"),
    ];
    assert_outcomes(&policy, &cases);
    let joined = build_request("MOVE /dav/x|Destination: /dav/y,/dav/locked", None);
    let request = Request::new("MOVE", "/dav/x", joined.request().headers, RequestVisibility::RelayedJoined);
    assert_outcome(&evaluate(&policy, &request), "400 %2C", "two destinations in one header");
}

#[test]
fn cors_is_allowed_by_method_and_url() {
    let policy = policy(&[
        "url = '/a/{x}', methods = ['GET'], cors_preflight = true, encoded_slashes = true, scope = 'a:read:{query.q}'",
        "url = '/a/b/c', scope = 'b:read'",
    ]);
    let allows = |spec: &str| policy.rulebook(None).allows_cors(&build_request(spec, None).request());
    assert!(["GET /a/1", "GET /a/1/", "GET /a/1?q=1&q=2", "GET /a/1%2F2"].into_iter().all(allows));
    assert!(!["PUT /a/1", "GET /a/b/c", "GET /a/b%2Fc", "GET /a/..", "GET /b"].into_iter().any(allows));
}
