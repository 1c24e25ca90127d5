//! Policy file parsing and rule matching, tested through `policy check` and `policy explain`.

use super::{EXAMPLE_POLICY, cases, policy_command, required_scope};

/// Builds a policy with three lines of domains, and then four lines per route: its header, methods, URL and scope.
fn policy(routes: &[(&str, &str, &str)]) -> String {
    let route = |(methods, url, scope): &(&str, &str, &str)| {
        let methods = if methods.is_empty() { String::new() } else { format!("methods = ['{methods}']") };
        format!("[[routes]]\n{methods}\nurl = '{url}'\nscope = '{scope}'\n")
    };
    format!("[domains.files]\npaths = true\n[domains.crews]\n{}", routes.iter().map(route).collect::<String>())
}

#[test]
fn check_prints_counts_and_explain_prints_the_matching_rule() {
    let output = policy_command("check", "api.toml", EXAMPLE_POLICY, &[]).assert_success();
    assert!(output.stdout.contains("4 routes of its own, and 11 domains"), "{output:?}");

    let text = policy(&[("GET", "/{ws}/files/{*path}", "files:read:{path}")]);
    let explanation = policy_command("explain", "api.toml", &text, &["get", "https://example.test/acme/files/a/b?x=1"]);
    let explanation = explanation.assert_success().stdout;
    for part in ["/{ws}/files/{*path} (GET)", "api.toml:6", "files:read:a/b", "workspace: acme"] {
        assert!(explanation.contains(part), "{explanation}");
    }
    policy_command("explain", "api.toml", &text, &["GET", "/acme/files/../b"]).assert_failure("dot segment");
}

#[test]
fn check_warns_about_a_policy_with_no_rules() {
    for text in ["", "# Nothing yet\n", "[domains.files]"] {
        assert!(policy_command("check", "api.toml", text, &[]).assert_success().stderr.contains("has no rules"));
    }
    assert_eq!(policy_command("check", "api.toml", EXAMPLE_POLICY, &[]).assert_success().stderr, "");
}

#[test]
fn explain_accepts_headers_and_a_body_and_prints_its_reasons() {
    let explain = |args: &[&str]| policy_command("explain", "api.toml", cases::POLICY, args);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("body.json");
    std::fs::write(&file, r#"{"model": "from a file"}"#).unwrap();
    for (args, parts) in [
        (
            &["MOVE", "/files/a", "-H", "Destination: /files/b"][..],
            &["files:write:a", "a PUT of the Destination", "files:write:b"][..],
        ),
        (&["POST", "/v1/chat"], &["body.model cannot be seen", "needs:     models:run\n"]),
        (&["POST", "/v1/chat", "--body", r#"{"model": "llama3:8b"}"#], &["models:run:llama3%3A8b"]),
        (&["POST", "/v1/chat", "--body", "model=small"], &["models:run:small"]),
        (&["POST", "/v1/chat", "-d", &format!("@{}", file.display())], &["models:run:from%20a%20file"]),
        (
            &["POST", "/v2/a/blobs/uploads/?mount=1&from=b"],
            &["query.mount is given", "images:write:a", "images:read:b"],
        ),
        (&["GET", "/v2/"], &["some scope of images"]),
    ] {
        let stdout = explain(args).assert_success().stdout;
        assert!(parts.iter().all(|part| stdout.contains(part)), "{parts:?} in {stdout}");
    }
    explain(&["GET", "/tenant", "--header", "X-Tenant: a", "--header", "x-tenant: b"]).assert_failure("more than once");
    explain(&["GET", "/tenant", "-H", "X-Tenant"]).assert_failure("Name: value");
    explain(&["MOVE", "/files/a", "-H", "Destination: /elsewhere"]).assert_failure("Destination, so it is denied");
}

#[test]
fn most_specific_route_wins_regardless_of_order() {
    let mut routes = [
        ("", "/v1/{*rest}", "files:{action}:rest/{rest}"),
        ("", "/v1/files/{name}", "files:{action}:any/{name}"),
        ("GET", "/v1/files/{name}", "files:read:get/{name}"),
        ("", "/v1/files/{name}.csv", "files:read:csv/{name}"),
        ("", "/v1/files/index", "crews:read"),
        ("POST", "/v1/files/", "crews:write"),
    ];
    for _ in ["forwards", "backwards"] {
        for (method, url, scope) in [
            ("GET", "/v1/files/a/b", "files:read:rest/files/a/b"),
            ("PUT", "/v1/files/a", "files:write:any/a"),
            ("GET", "/v1/files/a", "files:read:get/a"),
            ("HEAD", "/v1/files/a", "files:read:get/a"),
            ("GET", "/v1/files/a.csv", "files:read:csv/a"),
            ("GET", "/v1/files/%69ndex", "crews:read"),
            ("POST", "/v1/files/", "crews:write"),
            ("GET", "/v1/files/index/", "crews:read"),
            ("GET", "/v1", "denied"),
            ("GET", "/V1/files/a", "denied"),
            // The default rules still apply beside the policy's own.
            ("GET", "/api/w/main/scripts/list", "scripts:read"),
        ] {
            assert_eq!(required_scope(policy(&routes), method, url), scope, "{method} {url}");
        }
        routes.reverse();
    }
}

#[test]
fn ambiguous_rules_are_an_error_unless_a_third_rule_resolves_them() {
    let check = |routes: &[(&str, &str, &str)]| policy_command("check", "api.toml", policy(routes), &[]);
    let by_crew = ("GET", "/{crew}/files", "crews:read");
    let by_file = ("", "/shared/{name}", "files:read:{name}");
    check(&[by_crew, by_file])
        .assert_failure("api.toml:10: ambiguous")
        .assert_failure("on line 6")
        .assert_failure("GET /shared/files");
    check(&[by_crew, ("GET", "/{other}/files", "files:read")]).assert_failure("api.toml:10: ambiguous");
    check(&[by_crew, ("PUT", "/shared/{name}", "files:write")]).assert_success();
    let resolved = policy(&[by_crew, by_file, ("GET", "/shared/files", "files:read")]);
    assert_eq!(required_scope(resolved, "GET", "/shared/files"), "files:read");
}

#[test]
fn errors_report_the_file_line_and_cause() {
    let route = |methods: &str, url: &str, scope: &str| policy(&[(methods, url, scope)]);
    for (text, line, cause) in [
        (route("GTE", "/a", "files:read"), 5, "unknown method"),
        (route("", "a", "files:read"), 6, "slash"),
        (route("", "/a?b=1", "files:read"), 6, "query"),
        (route("", "/{*rest}/{*more}", "files:read"), 6, "only one"),
        (route("", "/{a}/{a}", "files:read"), 6, "twice"),
        (route("", "/a", "file:read"), 7, "files:read"),
        (route("", "/a", "files:read:{id}"), 7, "not in the url"),
        (route("", "/{id}", "crews:read:{id}"), 7, "path"),
        (route("", "/a", "files:read:a/*"), 7, "*"),
        (route("", "/a", "files:read") + "public = true", 4, "exactly one of"),
        (route("", "/a", "files:read") + "method = 'GET'", 8, "unknown field `method`"),
        ("\n[[routes]]\nurl = '/a'".to_owned(), 2, "exactly one of scope"),
        ("\n[[routes]]\nmethods = []\nurl = '/a'\npublic = true".to_owned(), 3, "methods is empty"),
        ("\n\nmember_scopes = ['nothing:read']".to_owned(), 3, "nothing"),
        ("\n[domains.users]".to_owned(), 2, "default domain"),
        ("\n[domains.Files]".to_owned(), 2, "lower-case"),
        ("\n\n\ninherit = ".to_owned(), 4, ""),
    ] {
        for text in [text.replace('\n', "\r\n"), text] {
            policy_command("check", "api.toml", text, &[])
                .assert_failure(&format!("api.toml:{line}: "))
                .assert_failure(cause);
        }
    }
    policy_command("check", "api.toml", b"\n# caf\xe9", &[]).assert_failure("api.toml:2: this is not UTF-8");
}

/// Web frameworks write route parameters in these forms. If they were read as literal text, the rule would never
/// match, and a broader rule would apply instead.
#[test]
fn wildcard_in_another_frameworks_syntax_is_an_error() {
    for url in ["/admin/*", "/admin/**", "/admin/:id", "/admin/<id>"] {
        policy_command("check", "api.toml", policy(&[("", url, "crews:read")]), &[]).assert_failure("api.toml:6: ");
    }
}

#[test]
fn policy_accepts_a_bom_crlf_utf16_and_lower_case_methods() {
    let clean = policy(&[("GET", "/café/{name}", "files:read:{name}")]);
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let utf16 = |bytes: fn(u16) -> [u8; 2]| windows.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let lower_case = clean.replace("GET", "get").into_bytes();
    for file in [windows.clone().into_bytes(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes), lower_case] {
        assert_eq!(required_scope(&file, "GET", "/caf%C3%A9/a"), "files:read:a");
        assert_eq!(required_scope(&file, "PUT", "/caf%C3%A9/a"), "denied");
    }
}
