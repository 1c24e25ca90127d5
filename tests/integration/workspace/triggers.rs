//! HTTP triggers.

use serde_json::json;

use super::signed::signed;
use super::{ECHO, HeldScript, TRIGGERS, create, ended, fire, jobs_run, run, settings, with_echo};
use crate::support::{TestApp, wait_for};

#[test]
fn trigger_target_receives_the_query_and_body_but_never_the_token() {
    let app = TestApp::start();
    app.script("f/test/echo", "cat");
    for (route, is_public) in [("shop/order", false), ("shop/open", true)] {
        create(&app.admin(), route, "f/test/echo", json!({ "is_public": is_public })).is(201);
        let token = app.admin().scoped(&[&format!("http_triggers:read:{route}")]);
        let url = format!("/api/r/{route}?name=a+b%26c");
        for request in [
            token.request("POST", &url),
            app.anonymous().request("POST", &format!("{url}&token={}", token.token)),
            app.anonymous().request("POST", &format!("{url}&%74oken={0}&token={0}", token.token)),
        ] {
            let input = request.json(json!({ "items": [1] })).send().is(200).json();
            assert_eq!(
                input,
                json!({ "method": "POST", "query": { "name": "a b&c" }, "query_all": { "name": ["a b&c"] }, "body": { "items": [1] } })
            );
        }
        assert_eq!(
            token.request("POST", &url).body("text/plain", "a=1\nb=2").send().is(200).json()["body"],
            "a=1\nb=2"
        );
    }
}

#[test]
fn a_private_trigger_needs_the_scope_of_its_own_route() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.add_workspace("other");
    create(&admin, "orders", "f/examples/hello", json!({})).is(201);
    create(&admin, "orders/all", "f/examples/hello", json!({})).is(201);
    let token = admin.create(json!({ "scopes": ["http_triggers:read:orders"], "workspace_id": "main" }));
    fire(&token, "orders").is(200);

    fire(&token, "orders/all").is(403).says("http_triggers:read:orders/all");
    token.post("/api/w/main/jobs/run/p/f/examples/hello", json!({})).is(403);
    fire(&app.anonymous(), "orders").is(401);
    fire(&admin.scoped(&["jobs:run"]), "orders").is(403);
    fire(&admin.create(json!({ "read_only": true })), "orders").is(403).says("read-only");
    fire(&admin.create(json!({ "workspace_id": "other" })), "orders").is(401);
    assert_eq!(token.get("/api/r/orders").is(405).header("allow"), "POST");
    assert_eq!(admin.get("/api/w/main/jobs/list").column("id").len(), 1);
}

#[test]
fn the_tokens_owner_must_be_allowed_to_run_the_target() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    create(&admin, "orders", "f/examples/hello", json!({})).is(201);
    let token = member.scoped(&["http_triggers:read:orders"]);
    fire(&token, "orders").is(403);

    admin.set_permissions("member", &["http_triggers:read"]);
    fire(&token, "orders").is(403).says("jobs:run:scripts:f/examples/hello");
    admin.set_permissions("member", &["http_triggers:read", "jobs:run:scripts:f/examples/hello"]);
    fire(&token, "orders").is(200);
    assert_eq!(admin.get("/api/w/main/jobs/list").column("created_by"), ["member"]);
}

#[test]
fn saving_a_trigger_needs_scopes_for_its_route_and_its_target() {
    let app = TestApp::start();
    let token = app.admin().scoped(&["http_triggers:write:shop/*", "jobs:run:scripts:f/examples/hello"]);
    create(&app.admin(), "bank/pay", "f/examples/wrap", json!({})).is(201);
    create(&app.admin(), "shop/wrap", "f/examples/wrap", json!({})).is(201);
    create(&token, "shop/hello", "f/examples/hello", json!({})).is(201);
    create(&token, "bank/hello", "f/examples/hello", json!({})).is(403);
    create(&token, "shop/other", "f/examples/wrap", json!({})).is(403).says("jobs:run:scripts:f/examples/wrap");
    create(&token, "shop/other", "f/examples/hello", json!({ "is_flow": true })).is(403);

    for (old, new, target) in [
        ("shop/hello", "shop/hello", "f/examples/wrap"),
        ("shop/wrap", "shop/wrap", "f/examples/wrap"),
        ("shop/hello", "bank/hello", "f/examples/hello"),
        ("bank/pay", "shop/pay", "f/examples/hello"),
    ] {
        token.post(&format!("{TRIGGERS}/update/{old}"), settings(new, target, json!({ "is_public": true }))).is(403);
    }
    token.delete(&format!("{TRIGGERS}/delete/bank/pay")).is(403);
    token.get(&format!("{TRIGGERS}/get/bank/pay")).is(403);
    assert_eq!(token.get(&format!("{TRIGGERS}/list")).column("path"), ["shop/hello", "shop/wrap"]);
}

#[test]
fn public_trigger_runs_only_while_its_creator_may_run_the_target() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    app.script("u/member/own", "echo 1");
    create(&member, "u/member/hook", "u/member/own", json!({ "is_public": true })).is(201);
    fire(&app.anonymous(), "u/member/hook").is(200);
    assert_eq!(admin.get("/api/w/main/jobs/list").column("created_by"), ["member"]);

    admin.post("/api/admin/users/disable/member", json!({})).is(200);
    fire(&app.anonymous(), "u/member/hook").is(403);
    admin.post("/api/admin/users/enable/member", json!({})).is(200);
    fire(&app.anonymous(), "u/member/hook").is(200);
    admin.set_permissions("member", &["http_triggers:write"]);
    fire(&app.anonymous(), "u/member/hook").is(403);
}

#[test]
fn trigger_can_be_edited_renamed_and_deleted() {
    let app = TestApp::start();
    let admin = app.admin();
    create(&admin, "first", "f/examples/hello", json!({ "is_public": true })).is(201);
    create(&admin, "taken", "f/examples/hello", json!({})).is(201);
    let update = |route: &str| {
        let overrides = json!({ "http_method": "get", "is_flow": true, "is_async": true });
        admin.post(&format!("{TRIGGERS}/update/first"), settings(route, "f/examples/hello_flow", overrides))
    };
    update("taken").is(409);
    fire(&app.anonymous(), "first").is(200);

    update("second").is(200);
    fire(&app.anonymous(), "first").is(404);
    app.anonymous().get("/api/r/second").is(401);
    let token = admin.scoped(&["http_triggers:read:second"]);
    let job = ended(&token, &token.get("/api/r/second").is(201).text);
    assert_eq!(job["result"]["received"]["arguments"]["method"], "GET");

    admin.delete(&format!("{TRIGGERS}/delete/second")).is(200);
    token.get("/api/r/second").is(404);
}

#[test]
fn invalid_settings_and_duplicate_routes_are_rejected() {
    let app = TestApp::start();
    let admin = app.admin();
    for route in ["", "/hook", "hook/", "a/../b", "a b", "a?b", "a/*"] {
        create(&admin, route, "f/examples/hello", json!({})).is(400);
    }
    create(&admin, "hook", "f/examples/hello", json!({ "http_method": "FETCH" })).is(400).says("POST");
    create(&admin, "hook", "f/examples/hello", json!({ "public": false })).is(400);
    create(&admin, "hook", "f/examples/absent", json!({})).is(404).says("f/examples/absent");

    // Routes are shared by all workspaces, and each belongs to one.
    create(&admin, "hook", "f/examples/hello", json!({})).is(201);
    admin.add_workspace("other");
    app.script("../other/f/a/b", "true");
    let duplicate = settings("hook", "f/a/b", json!({}));
    admin.post("/api/w/other/http_triggers/create", duplicate.clone()).is(409);
    admin.post("/api/w/other/http_triggers/update/hook", duplicate).is(404);
    admin.get("/api/w/other/http_triggers/get/hook").is(404);
    admin.delete("/api/w/other/http_triggers/delete/hook").is(404);
}

#[test]
fn making_a_trigger_public_needs_a_session_and_is_audited() {
    let app = TestApp::start();
    let admin = app.admin();
    let public = json!({ "path": "open", "http_method": "POST", "script_path": "f/examples/hello", "is_public": true });
    admin.create(json!({})).post("/api/w/main/http_triggers/create", public.clone()).is(403).says("sign-in");
    app.anonymous().post("/api/r/open", json!({})).is(404);
    admin.post("/api/w/main/http_triggers/create", public).is(201);
    assert_eq!(admin.get("/api/audit/list?action=trigger.publish").column("target"), ["open"]);
}

#[test]
fn trigger_for_any_method_accepts_five_methods_but_not_options() {
    let app = with_echo(TestApp::start(), json!({ "http_method": "any", "is_public": true }));
    for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
        assert_eq!(app.anonymous().request(method, "/api/r/echo").send().is(200).json()["method"], method);
    }
    let denial = app.anonymous().request("OPTIONS", "/api/r/echo").send().is(405);
    assert_eq!(denial.header("allow"), "POST, GET, PUT, PATCH, DELETE");
}

#[test]
fn trigger_target_receives_the_listed_headers_but_no_credentials() {
    let app = TestApp::builder().policy("token_headers = ['Private-Token']").start();
    let app = with_echo(app, json!({ "headers": ["X-GitHub-Event", "x-github-event", "Referer", "X-Tag", "X-Later"] }));
    let admin = app.admin();
    let saved = admin.get(&format!("{TRIGGERS}/get/echo")).is(200).json();
    assert_eq!(saved["headers"], json!(["X-GitHub-Event", "Referer", "X-Tag", "X-Later"]));
    let request = admin
        .request("POST", "/api/r/echo")
        .header("x-github-event", "push")
        .header("x-tag", "a")
        .header("x-tag", &admin.token)
        .header("x-tag", &format!("/?token={}", admin.token.replace('_', "%5F")))
        .header("x-tag", "b")
        .header("x-unlisted", "1")
        .header("x-later", "key")
        .header("referer", &format!("https://example.test/?token={}", admin.token));
    let received_headers = || request.clone().send().is(200).json()["headers"].take();
    assert_eq!(received_headers(), json!({ "x-github-event": "push", "x-tag": "a, b", "x-later": "key" }));

    let credentials = ["Authorization", "cookie", "Proxy-Authorization", "X-API-Key", "Private-Token"];
    let signatures = ["X-Hub-Signature-256", "Stripe-Signature", "X-Slack-Signature", "webhook-signature"];
    for name in credentials.into_iter().chain(signatures) {
        create(&admin, "other", ECHO, json!({ "headers": [name] })).is(400).says(name).says("credentials");
    }
    for name in ["", "a b", "X-*", "é", &"a".repeat(101), &admin.token] {
        create(&admin, "other", ECHO, json!({ "headers": [name] })).is(400).says("headers");
    }
    create(&admin, "other", ECHO, json!({ "headers": vec!["a"; 33] })).is(400).says("at most 32");

    std::fs::write(app.policy_file(), "token_headers = ['X-Later']").unwrap();
    app.reload();
    assert_eq!(received_headers(), json!({ "x-github-event": "push", "x-tag": "a, b" }));
}

#[test]
fn rate_limit_is_per_trigger_and_counts_only_requests_that_would_run() {
    let limited = json!({ "is_public": true, "rate_limit": { "requests": 2, "seconds": 3600 } });
    let app = with_echo(TestApp::start(), limited.clone());
    let admin = app.admin();
    let anonymous = app.anonymous();
    create(&admin, "other", ECHO, limited.clone()).is(201);
    anonymous.get("/api/r/echo").is(405);
    anonymous.request("HEAD", "/api/r/echo").send().is(200);
    assert_eq!([(); 2].map(|()| fire(&anonymous, "echo").status), [200, 200]);
    let denial = fire(&anonymous, "echo").is(429).says("2 requests per hour");
    assert!(denial.header("retry-after").parse::<u32>().unwrap() > 1000);
    fire(&anonymous, "other").is(200);
    assert_eq!(jobs_run(&app), 3);

    let update = |overrides| admin.post(&format!("{TRIGGERS}/update/echo"), settings("echo", ECHO, overrides));
    update(limited).is(200);
    fire(&anonymous, "echo").is(429);
    update(json!({ "rate_limit": { "requests": 0, "seconds": 1 } })).is(400).says("rate_limit");
    update(json!({ "is_public": true })).is(200);
    fire(&anonymous, "echo").is(200);
}

#[test]
fn public_and_signed_triggers_cannot_fill_every_job_slot() {
    let app = TestApp::with_args(&["--max-jobs", "4"]);
    let admin = app.admin();
    let script = HeldScript::new(&app);
    for route in ["first", "second"] {
        create(&admin, route, HeldScript::PATH, json!({ "is_public": true, "is_async": true })).is(201);
    }
    create(&admin, "private", "f/examples/hello", json!({})).is(201);
    assert_eq!(["first", "second"].map(|route| fire(&app.anonymous(), route).status), [201; 2]);
    fire(&app.anonymous(), "second").is(429).says("2 jobs at once for public triggers");
    admin.post("/api/w/main/variables/create", json!({ "path": "f/ops/secret", "value": "secret" })).is(201);
    let signature = json!({ "scheme": "github", "secret": "f/ops/secret" });
    create(&admin, "u/member/hook", HeldScript::PATH, json!({ "signature": signature, "is_async": true })).is(201);
    signed(&app, "secret", b"{}").send().is(201);
    signed(&app, "secret", b"{}").send().is(429).says("3 jobs at once for public and signed triggers");
    run(&admin, "f/examples/hello").is(200);
    fire(&admin, "private").is(200);

    script.release();
    wait_for("a slot to come free", || (fire(&app.anonymous(), "first").status == 201).then_some(()));
}
