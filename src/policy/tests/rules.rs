use super::*;

#[test]
fn every_scope_in_a_list_is_needed_without_duplicates() {
    let policy = policy(&["url = '/{x}/{y}', scope = ['a:write:{x}', 'a:read:{y}', 'm:run:{y}']"]);
    assert_outcomes(&policy, &[("GET /1/2", "a:read:2 a:write:1 m:run:2"), ("GET /1/1", "a:write:1 m:run:1")]);
}

#[test]
fn any_scope_of_and_deny_can_replace_a_scope() {
    let policy =
        policy(&["url = '/{*all}', public = true", "url = '/ping', any_scope_of = 'a'", "url = '/x', deny = true"]);
    assert_outcomes(&policy, &[("POST /ping", "any:a"), ("GET /x", "denied"), ("GET /x/", "denied")]);
}

#[test]
fn query_value_is_used_only_if_every_server_would_read_it_the_same() {
    let policy = policy(&["url = '/x', scope = 'a:read:in/{query.from}'"]);
    let cases = [
        ("GET /x?from=acme/base", "a:read:in/acme/base"),
        ("GET /x?z=1&%66rom=My+Docs%3A%2Fa&fromage=2", "a:read:in/My%20Docs%3A/a"),
        ("GET /x?from=50%25", "a:read:in/50%25"),
        ("GET /x", "a:read"),
        ("GET /x?from=", "a:read"),
        ("GET /x?from=a//b", "a:read"),
        ("GET /x?from=a/%252e%252e/b", "a:read"),
        ("GET /x?From=a", "a:read"),
        ("GET /x?from[]=a", "a:read"),
        ("GET /x?z=1;from=a", "a:read"),
        ("GET /x?from=a;b", "a:read"),
        ("GET /x?from=a&from=a", "400 query.from is given more than once"),
        ("GET /x?from=a&FROM=b", "400 more than once"),
        ("GET /x?from=a&from%5B0%5D=b", "400 more than once"),
        ("GET /x?from=a&+from=b", "400 more than once"),
        ("GET /x?from=a&z=1;from=b", "400 more than once"),
        ("GET /x?from=a/../b", "400 query.from has a dot segment"),
        ("GET /x?from=a%5C..%5Cb", "400 dot segment"),
        ("GET /x?from=.", "400 dot segment"),
        ("GET /x?from=a%0A", "400 control character"),
        ("GET /x?from=%FF", "400 not UTF-8"),
        ("POST /x?from=a|Content-Type: application/json", "a:read:in/a"),
        // Some servers, such as those that use Go's `FormValue`, would read `from` from the form instead.
        ("POST /x?from=a|Content-Type: Application/X-WWW-Form-Urlencoded", "a:read"),
        ("POST /x?from=a|Content-Type: multipart/form-data; boundary=b", "a:read"),
    ];
    assert_outcomes(&policy, &cases);
    assert_outcome(&outcome(&policy, &format!("GET /x?from={}", "a".repeat(513))), "400 512 bytes", "a long value");
    let headers = http::HeaderMap::new();
    assert_eq!(evaluate(&policy, &Request::new("GET", "/x?z=#&from=a", &headers, RequestVisibility::Direct)), "a:read");
}

#[test]
fn header_value_is_used_only_if_every_server_would_read_it_the_same() {
    let policy = policy(&["url = '/x', scope = 'a:read:{header.X-Org}'", "url = '/h', scope = 'a:read:{header.Host}'"]);
    let cases = [
        ("GET /x|x-org: acme", "a:read:acme"),
        ("GET /x|X-Org: a,b", "a:read:a%2Cb"),
        ("GET /x", "a:read"),
        ("GET /x|X_Org: acme", "a:read"),
        ("GET /x|X-Org: acme|Connection: x-org", "a:read"),
        ("GET /x|X-Org: a|X-Org: b", "400 header.x-org is given more than once"),
        ("GET /x|X-Org: a|X_Org: b", "400 more than once"),
        ("GET /x|X-Org: ..", "400 dot segment"),
        // Under forward-auth, the `Host` header names Scopekey and not the upstream.
        ("GET /h|Host: acme", "a:read"),
    ];
    assert_outcomes(&policy, &cases);
    assert_eq!(evaluate(&policy, &build_request("GET /h|Host: acme", Some(b"")).request()), "a:read:acme");
    let joined = build_request("GET /x|X-Org: acme/a,other", None);
    let request = Request::new("GET", "/x", joined.request().headers, RequestVisibility::RelayedJoined);
    assert_eq!(evaluate(&policy, &request), "a:read");
}

#[test]
fn a_rule_with_when_beats_the_same_rule_without() {
    let policy = policy(&[
        "url = '/x', scope = 'a:read:plain'",
        "url = '/x', when = { 'query.do' = '*' }, scope = 'a:read:any'",
        "url = '/x', when = { 'query.do' = 'push' }, scope = 'a:read:push'",
        "url = '/x', when = { 'query.do' = 'push', 'header.X-Force' = 'yes' }, scope = 'a:read:force'",
        "url = '/x', when.query.also = '*', scope = 'b:read'",
        "url = '/x', methods = ['DELETE'], scope = 'm:write'",
        "url = '/{*rest}', when.query.wide = '*', scope = 'm:read'",
    ]);
    let cases = [
        ("GET /x", "a:read:plain"),
        ("GET /x?do", "a:read:any"),
        ("GET /x?do=pull", "a:read:any"),
        ("GET /x?do=%70ush", "a:read:push"),
        ("GET /x?do=push|X-Force: no", "a:read:push"),
        ("GET /x?do=push|X-Force: yes", "a:read:force"),
        ("GET /x?do=push&do=pull", "400 more than once"),
        // Neither rule's conditions include the other's, so both rules apply.
        ("GET /x?do=push&also=1", "a:read:push b:read"),
        ("DELETE /x?do=push", "a:read:push m:write"),
        // The rule with the narrower URL wins, so the repeated `wide` is never examined.
        ("GET /x?wide=1&wide=2", "a:read:plain"),
        ("GET /y?wide=1", "m:read"),
        ("GET /y", "denied"),
        ("GET /y?WIDE=1", "denied"),
        ("POST /y|Content-Type: application/x-www-form-urlencoded", "denied"),
        ("GET /x?do=pull/../push", "400 dot segment"),
        ("GET /x?do=push%00", "a:read:any a:read:push"),
        // A server that ignores case would treat this as a push.
        ("GET /x?do=PUSH", "a:read:any a:read:push"),
        ("GET /x?Do=pull", "a:read:any a:read:plain a:read:push"),
    ];
    assert_outcomes(&policy, &cases);
}

#[test]
fn every_possible_rule_applies_when_a_condition_cannot_be_checked() {
    let policy = policy(&[
        "url = '/rpc', scope = 'a:read'",
        "url = '/rpc', when.body.method = 'call', scope = 'm:run:{body.params.name}'",
        "url = '/rpc', when.body.method = 'ping', public = true",
        "url = '/rpc', when = { body.method = 'drop', query.admin = '*' }, deny = true",
        "url = '/only', when.body.method = 'get', scope = 'm:read'",
        "url = '/ping', when.body.method = 'ping', public = true",
    ]);
    let cases = [
        ("POST /rpc", "a:read m:run"),
        ("POST /rpc?admin", "denied"),
        // The unseen body could be one that no rule matches.
        ("POST /only", "m:run m:write"),
        ("POST /ping", "denied"),
        (r#"POST /rpc < {"method": "call", "params": {"name": "x"}}"#, "m:run:x"),
        (r#"POST /rpc < {"method": "ping"}"#, "public"),
        (r#"POST /rpc < {"method": "list"}"#, "a:read"),
        (r#"POST /rpc < [{"method": "call"}]"#, "a:read m:run"),
        (r#"POST /rpc < {"Method": "call", "params": {"name": "x"}}"#, "a:read m:run:x"),
        (r#"POST /rpc < {"method": 1}"#, "400 not a string"),
        (r#"POST /only < {"method": "get"}"#, "m:read"),
        (r#"POST /only < {"method": "drop"}"#, "denied"),
    ];
    assert_outcomes(&policy, &cases);
}

#[test]
fn policy_match_explains_which_rules_applied_and_why() {
    let policy = policy(&[
        "url = '/x/{name}', encoded_slashes = true, scope = 'a:{action}:{name}'",
        "url = '/x/{name}', encoded_slashes = true, when.body.all = '*', scope = 'b:read:{query.q}'",
        "url = '/x/y/z', methods = ['PUT'], when.query.v = '2', scope = 'm:write'",
    ]);
    let request = build_request("COPY /x/a/|Destination: /x/y%2Fz?v=2&q=1", None);
    let matched = policy.rulebook(None).evaluate(&request.request()).unwrap();
    let explained: Vec<_> = matched.explain().into_iter().map(|rule| (rule.line, rule.reason)).collect();
    let unseen = "because Scopekey cannot see whether body.all is given";
    let no_slash = "without the trailing slash";
    let no_query = "query.q is missing, so the whole domain is needed";
    let put = "a PUT of the Destination";
    let expected = [
        (4, format!("it is the most specific rule for the request, {no_slash}")),
        (5, format!("it might match the request, {unseen}, {no_slash}; {no_query}")),
        (4, format!("it is the most specific rule for {put}")),
        (5, format!("it might match {put}, {unseen}")),
        (6, format!("it matches {put}, and query.v is \"2\", with the encoded slash read as a slash")),
    ];
    assert_eq!(explained, expected);
    assert_eq!(matched.notes(), ["Forward-auth never sees a body"]);
}

#[test]
fn header_that_may_not_reach_the_upstream_cannot_select_a_weaker_rule() {
    for name in ["X_Dry", "X.Dry", "X-HTTP-Method-Override", "X-Auth-User"] {
        let weaker = format!("url = '/x', when = {{ 'header.{name}' = '1' }}, public = true");
        let policy = policy(&["url = '/x', scope = 'a:write'", &weaker]);
        assert_outcomes(&policy, &[(&format!("GET /x|{name}: 1"), "a:write")]);
    }
}
