//! "Test this token", which explains the real authorization decision without needing the token's secret.

use serde_json::{Value, json};

use crate::support::{Client, DAY, TestApp};

#[track_caller]
fn assert_decision(owner: &Client, token: &Client, probe: Value, allowed: bool, reason: &str) {
    assert_eq!(
        owner.act_on(token, "test", probe).assert_status(200).assert_contains(reason).json()["allowed"],
        allowed
    );
}

#[test]
fn reason_names_what_allowed_or_denied_the_request() {
    let app = TestApp::start();
    let member = app.add_member("member");
    let token = member.create_token(json!({
        "scopes": ["scripts:write:u/member/*,f/ops/*"], "workspace_id": "main", "read_only": true,
        "allowed_ips": ["192.0.2.0/24"],
    }));
    let own_scope = "scripts:read:u/member/x";
    for (probe, allowed, reason) in [
        (json!({ "scope": own_scope, "address": "192.0.2.7" }), true, "scripts:write:"),
        (json!({ "scope": own_scope }), true, "only from 192.0.2.0/24"),
        (json!({ "scope": own_scope, "address": "203.0.113.9" }), false, "203.0.113.9"),
        (json!({ "scope": own_scope, "workspace": "other" }), false, "only in the workspace main"),
        (json!({ "scope": "flows:read:u/member/x" }), false, "the token lacks"),
        (json!({ "scope": "scripts:read:f/ops/x" }), false, "owner's permissions"),
        (json!({ "scope": "scripts:write:u/member/x" }), false, "read-only"),
        (json!({ "url": "https://tokens.example.test/api/w/main/scripts/get/p/u/member/x?a=b" }), true, own_scope),
        (json!({ "url": "/api/w/main/scripts/get/p/u/member/../admin/x" }), false, "segment"),
        (json!({ "url": "/nowhere" }), false, "No rule"),
        (json!({ "url": "/api/version" }), true, "public"),
    ] {
        assert_decision(&member, &token, probe, allowed, reason);
    }
    for probe in [
        json!({}),
        json!({ "scope": own_scope, "url": "/" }),
        json!({ "scope": "script:read" }),
        json!({ "scope": own_scope, "address": "here" }),
    ] {
        member.act_on(&token, "test", probe).assert_status(400);
    }
}

#[test]
fn tester_agrees_with_the_real_request() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let trigger = json!({ "path": "u/member/hook", "http_method": "POST", "script_path": "f/examples/hello" });
    admin.post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    let requests = [
        ("GET", "/api/users/whoami"),
        ("GET", "/api/w/main/users/whoami"),
        ("GET", "/api/tokens/list/scopes"),
        ("GET", "/api/workspaces/list"),
        ("GET", "/api/audit/list"),
        ("GET", "/api/admin/users/list"),
        ("GET", "/api/w/main/jobs/list"),
        ("GET", "/api/w/main/jobs_u/get/not-a-job-of-its-own"),
        ("GET", "/api/w/main/scripts/list"),
        ("GET", "/api/w/other/scripts/list"),
        ("GET", "/api/w/main/scripts/get/p/f/examples/hello"),
        ("GET", "/api/w/main/jobs/run_wait_result/p/f/examples/none"),
        ("POST", "/api/w/main/variables/update/u/member/x"),
        ("POST", "/api/r/u/member/hook"),
        ("POST", "/api/admin/users/enable/member"),
    ];
    let mut disagreements = Vec::new();
    for owner in [&admin, &member] {
        for limits in [
            json!({}),
            json!({ "read_only": true }),
            json!({ "workspace_id": "main" }),
            json!({ "scopes": ["scripts:read:f/examples/*", "http_triggers:read"] }),
        ] {
            let token = owner.create_token(limits.clone());
            for (method, url) in requests {
                let result =
                    owner.act_on(&token, "test", json!({ "method": method, "url": url })).assert_status(200).json();
                let status = token.request(method, url).send().status;
                // They disagree if the tester allows a request that was denied, or denies one that was not.
                if result["allowed"] == matches!(status, 401 | 403) {
                    disagreements.push(format!("{} {limits} {method} {url}: {status}, but {result}", owner.email));
                }
            }
        }
    }
    assert!(disagreements.is_empty(), "{disagreements:#?}");
}

#[test]
fn tester_is_neither_counted_nor_rate_limited() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({ "rate_limit": { "requests": 1, "seconds": DAY } }));
    for _ in 0..3 {
        assert_decision(&app.admin(), &token, json!({ "scope": "scripts:read" }), true, "full access");
    }
    assert_eq!(app.admin().get(&format!("/api/users/tokens/usage/{}", token.prefix())).json()["allowed"], 0);
    token.check("scripts:read").assert_status(200);
}

#[test]
fn tester_accepts_headers_and_a_body_and_lists_the_rules_that_applied() {
    let app = TestApp::builder().policy(crate::guarding::cases::POLICY).start();
    let admin = app.admin();
    let chat = "/v1/chat";
    let token = admin.scoped_token(&["files:write:acme/*", "files:read:shared/*", "models:run:small"]);
    let copy = |to: &str| json!({ "method": "copy", "url": "/files/shared/a", "headers": { "Destination": to } });
    let result = admin.act_on(&token, "test", copy("/files/acme/b")).assert_status(200).json();
    assert_eq!(
        (&result["allowed"], &result["needs"]),
        (&json!(true), &json!("files:read:shared/a files:write:acme/b"))
    );
    let rule = "/files/{*path} (any method) applies, because it is the most specific rule for";
    assert_eq!(result["rules"], json!([format!("{rule} the request"), format!("{rule} a PUT of the Destination")]));
    for (probe, allowed, reason) in [
        (copy("/files/shared/b"), false, "files:write:shared/b"),
        (json!({ "method": "POST", "url": chat, "body": r#"{"model": "small"}"# }), true, "models:run:small"),
        (json!({ "method": "POST", "url": chat, "body": r#"{"model": 1}"# }), false, "not a string"),
        (json!({ "method": "POST", "url": chat }), false, "body.model cannot be seen"),
    ] {
        assert_decision(&admin, &token, probe, allowed, reason);
    }
    admin.act_on(&token, "test", json!({ "scope": "files:read", "body": "{}" })).assert_status(400);
    admin
        .act_on(&token, "test", json!({ "url": chat, "headers": { "a b": "c" } }))
        .assert_status(400)
        .assert_contains("a b");
}
