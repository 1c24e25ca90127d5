//! HTTP triggers.

use serde_json::json;

use super::signed_triggers::signed_request;
use super::{
    BlockingScript, ECHO, TRIGGERS, create_trigger, fire_trigger, job_count, run_script, trigger_settings,
    wait_for_job, with_echo_trigger,
};
use crate::support::{TestApp, wait_for};

#[test]
fn trigger_target_receives_the_query_and_body_but_never_the_token() {
    let app = TestApp::start();
    app.write_script("f/test/echo", "cat");
    for (route, is_public) in [("shop/order", false), ("shop/open", true)] {
        create_trigger(&app.admin(), route, "f/test/echo", json!({ "is_public": is_public })).assert_status(201);
        let token = app.admin().scoped_token(&[&format!("http_triggers:read:{route}")]);
        let url = format!("/api/r/{route}?name=a+b%26c");
        for request in [
            token.request("POST", &url),
            app.anonymous().request("POST", &format!("{url}&token={}", token.token)),
            // `%74oken` is `token` with its first letter percent-encoded.
            app.anonymous().request("POST", &format!("{url}&%74oken={0}&token={0}", token.token)),
        ] {
            let input = request.json(json!({ "items": [1] })).send().assert_status(200).json();
            assert_eq!(
                input,
                json!({ "method": "POST", "query": { "name": "a b&c" }, "query_all": { "name": ["a b&c"] }, "body": { "items": [1] } })
            );
        }
        assert_eq!(
            token.request("POST", &url).body("text/plain", "a=1\nb=2").send().assert_status(200).json()["body"],
            "a=1\nb=2"
        );
    }
}

#[test]
fn a_private_trigger_needs_the_scope_of_its_own_route() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.add_workspace("other");
    create_trigger(&admin, "orders", "f/examples/hello", json!({})).assert_status(201);
    create_trigger(&admin, "orders/all", "f/examples/hello", json!({})).assert_status(201);
    let token = admin.create_token(json!({ "scopes": ["http_triggers:read:orders"], "workspace_id": "main" }));
    fire_trigger(&token, "orders").assert_status(200);

    fire_trigger(&token, "orders/all").assert_status(403).assert_contains("http_triggers:read:orders/all");
    token.post("/api/w/main/jobs/run/p/f/examples/hello", json!({})).assert_status(403);
    fire_trigger(&app.anonymous(), "orders").assert_status(401);
    fire_trigger(&admin.scoped_token(&["jobs:run"]), "orders").assert_status(403);
    fire_trigger(&admin.create_token(json!({ "read_only": true })), "orders")
        .assert_status(403)
        .assert_contains("read-only");
    fire_trigger(&admin.create_token(json!({ "workspace_id": "other" })), "orders").assert_status(401);
    assert_eq!(token.get("/api/r/orders").assert_status(405).header("allow"), "POST");
    assert_eq!(admin.get("/api/w/main/jobs/list").column("id").len(), 1);
}

#[test]
fn the_tokens_owner_must_be_allowed_to_run_the_target() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    create_trigger(&admin, "orders", "f/examples/hello", json!({})).assert_status(201);
    let token = member.scoped_token(&["http_triggers:read:orders"]);
    fire_trigger(&token, "orders").assert_status(403);

    admin.set_permissions("member", &["http_triggers:read"]);
    fire_trigger(&token, "orders").assert_status(403).assert_contains("jobs:run:scripts:f/examples/hello");
    admin.set_permissions("member", &["http_triggers:read", "jobs:run:scripts:f/examples/hello"]);
    fire_trigger(&token, "orders").assert_status(200);
    assert_eq!(admin.get("/api/w/main/jobs/list").column("created_by"), ["member"]);
}

#[test]
fn saving_a_trigger_needs_scopes_for_its_route_and_its_target() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["http_triggers:write:shop/*", "jobs:run:scripts:f/examples/hello"]);
    create_trigger(&app.admin(), "bank/pay", "f/examples/wrap", json!({})).assert_status(201);
    create_trigger(&app.admin(), "shop/wrap", "f/examples/wrap", json!({})).assert_status(201);
    create_trigger(&token, "shop/hello", "f/examples/hello", json!({})).assert_status(201);
    create_trigger(&token, "bank/hello", "f/examples/hello", json!({})).assert_status(403);
    create_trigger(&token, "shop/other", "f/examples/wrap", json!({}))
        .assert_status(403)
        .assert_contains("jobs:run:scripts:f/examples/wrap");
    // The token may run the script at this path, but not a flow at the same path.
    create_trigger(&token, "shop/other", "f/examples/hello", json!({ "is_flow": true })).assert_status(403);

    for (old, new, target) in [
        ("shop/hello", "shop/hello", "f/examples/wrap"),
        ("shop/wrap", "shop/wrap", "f/examples/wrap"),
        ("shop/hello", "bank/hello", "f/examples/hello"),
        ("bank/pay", "shop/pay", "f/examples/hello"),
    ] {
        token
            .post(&format!("{TRIGGERS}/update/{old}"), trigger_settings(new, target, json!({ "is_public": true })))
            .assert_status(403);
    }
    token.delete(&format!("{TRIGGERS}/delete/bank/pay")).assert_status(403);
    token.get(&format!("{TRIGGERS}/get/bank/pay")).assert_status(403);
    assert_eq!(token.get(&format!("{TRIGGERS}/list")).column("path"), ["shop/hello", "shop/wrap"]);
}

#[test]
fn public_trigger_runs_only_while_its_creator_may_run_the_target() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    app.write_script("u/member/own", "echo 1");
    create_trigger(&member, "u/member/hook", "u/member/own", json!({ "is_public": true })).assert_status(201);
    fire_trigger(&app.anonymous(), "u/member/hook").assert_status(200);
    assert_eq!(admin.get("/api/w/main/jobs/list").column("created_by"), ["member"]);

    admin.post("/api/admin/users/disable/member", json!({})).assert_status(200);
    fire_trigger(&app.anonymous(), "u/member/hook").assert_status(403);
    admin.post("/api/admin/users/enable/member", json!({})).assert_status(200);
    fire_trigger(&app.anonymous(), "u/member/hook").assert_status(200);
    admin.set_permissions("member", &["http_triggers:write"]);
    fire_trigger(&app.anonymous(), "u/member/hook").assert_status(403);
}

#[test]
fn trigger_can_be_edited_renamed_and_deleted() {
    let app = TestApp::start();
    let admin = app.admin();
    create_trigger(&admin, "first", "f/examples/hello", json!({ "is_public": true })).assert_status(201);
    create_trigger(&admin, "taken", "f/examples/hello", json!({})).assert_status(201);
    let update = |route: &str| {
        let overrides = json!({ "http_method": "get", "is_flow": true, "is_async": true });
        admin.post(&format!("{TRIGGERS}/update/first"), trigger_settings(route, "f/examples/hello_flow", overrides))
    };
    update("taken").assert_status(409);
    fire_trigger(&app.anonymous(), "first").assert_status(200);

    update("second").assert_status(200);
    fire_trigger(&app.anonymous(), "first").assert_status(404);
    app.anonymous().get("/api/r/second").assert_status(401);
    let token = admin.scoped_token(&["http_triggers:read:second"]);
    let job = wait_for_job(&token, &token.get("/api/r/second").assert_status(201).text);
    assert_eq!(job["result"]["received"]["arguments"]["method"], "GET");

    admin.delete(&format!("{TRIGGERS}/delete/second")).assert_status(200);
    admin.get("/api/r/second").assert_status(404);
}

#[test]
fn invalid_settings_and_duplicate_routes_are_rejected() {
    let app = TestApp::start();
    let admin = app.admin();
    for route in ["", "/hook", "hook/", "a/../b", "a b", "a?b", "a/*"] {
        create_trigger(&admin, route, "f/examples/hello", json!({})).assert_status(400);
    }
    create_trigger(&admin, "hook", "f/examples/hello", json!({ "http_method": "FETCH" }))
        .assert_status(400)
        .assert_contains("POST");
    create_trigger(&admin, "hook", "f/examples/hello", json!({ "public": false })).assert_status(400);
    create_trigger(&admin, "hook", "f/examples/absent", json!({}))
        .assert_status(404)
        .assert_contains("f/examples/absent");

    // Routes are shared by all workspaces, and each belongs to one.
    create_trigger(&admin, "hook", "f/examples/hello", json!({})).assert_status(201);
    admin.add_workspace("other");
    app.write_script("../other/f/a/b", "true");
    let duplicate = trigger_settings("hook", "f/a/b", json!({}));
    admin.post("/api/w/other/http_triggers/create", duplicate.clone()).assert_status(409);
    admin.post("/api/w/other/http_triggers/update/hook", duplicate).assert_status(404);
    admin.get("/api/w/other/http_triggers/get/hook").assert_status(404);
    admin.delete("/api/w/other/http_triggers/delete/hook").assert_status(404);
}

#[test]
fn making_a_trigger_public_needs_a_session_and_is_audited() {
    let app = TestApp::start();
    let admin = app.admin();
    let public = json!({ "path": "open", "http_method": "POST", "script_path": "f/examples/hello", "is_public": true });
    admin
        .create_token(json!({}))
        .post("/api/w/main/http_triggers/create", public.clone())
        .assert_status(403)
        .assert_contains("needs a session");
    app.anonymous().post("/api/r/open", json!({})).assert_status(404);
    admin.post("/api/w/main/http_triggers/create", public).assert_status(201);
    assert_eq!(admin.get("/api/audit/list?action=trigger.publish").column("target"), ["open"]);
}

#[test]
fn trigger_for_any_method_accepts_five_methods_but_not_options() {
    let app = with_echo_trigger(TestApp::start(), json!({ "http_method": "any", "is_public": true }));
    for method in ["GET", "POST", "PUT", "PATCH", "DELETE"] {
        assert_eq!(app.anonymous().request(method, "/api/r/echo").send().assert_status(200).json()["method"], method);
    }
    let denial = app.anonymous().request("OPTIONS", "/api/r/echo").send().assert_status(405);
    assert_eq!(denial.header("allow"), "POST, GET, PUT, PATCH, DELETE");
}

#[test]
fn trigger_target_receives_the_listed_headers_but_no_credentials() {
    let app = TestApp::builder().policy("token_headers = ['Private-Token']").start();
    let app = with_echo_trigger(
        app,
        json!({ "headers": ["X-GitHub-Event", "x-github-event", "Referer", "X-Tag", "X-Later"] }),
    );
    let admin = app.admin();
    let saved = admin.get(&format!("{TRIGGERS}/get/echo")).assert_status(200).json();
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
    let received_headers = || request.clone().send().assert_status(200).json()["headers"].take();
    assert_eq!(received_headers(), json!({ "x-github-event": "push", "x-tag": "a, b", "x-later": "key" }));

    let credentials = ["Authorization", "cookie", "Proxy-Authorization", "X-API-Key", "Private-Token"];
    let signatures = ["X-Hub-Signature-256", "Stripe-Signature", "X-Slack-Signature", "webhook-signature"];
    for name in credentials.into_iter().chain(signatures) {
        create_trigger(&admin, "other", ECHO, json!({ "headers": [name] }))
            .assert_status(400)
            .assert_contains(name)
            .assert_contains("credentials");
    }
    for name in ["", "a b", "X-*", "é", &"a".repeat(101), &admin.token] {
        create_trigger(&admin, "other", ECHO, json!({ "headers": [name] }))
            .assert_status(400)
            .assert_contains("The header ");
    }
    create_trigger(&admin, "other", ECHO, json!({ "headers": vec!["a"; 33] }))
        .assert_status(400)
        .assert_contains("at most 32");

    // A header that the policy declares to be a credential after the trigger was saved is withheld too.
    std::fs::write(app.policy_file(), "token_headers = ['X-Later']").unwrap();
    app.reload();
    assert_eq!(received_headers(), json!({ "x-github-event": "push", "x-tag": "a, b" }));
}

#[test]
fn rate_limit_is_per_trigger_and_counts_only_requests_that_would_run() {
    let limited = json!({ "is_public": true, "rate_limit": { "requests": 2, "seconds": 3600 } });
    let app = with_echo_trigger(TestApp::start(), limited.clone());
    let admin = app.admin();
    let anonymous = app.anonymous();
    create_trigger(&admin, "other", ECHO, limited.clone()).assert_status(201);
    anonymous.get("/api/r/echo").assert_status(405);
    anonymous.request("HEAD", "/api/r/echo").send().assert_status(200);
    assert_eq!([(); 2].map(|()| fire_trigger(&anonymous, "echo").status), [200, 200]);
    let denial = fire_trigger(&anonymous, "echo").assert_status(429).assert_contains("2 requests per hour");
    assert!(denial.header("retry-after").parse::<u32>().unwrap() > 1000);
    fire_trigger(&anonymous, "other").assert_status(200);
    assert_eq!(job_count(&app), 3);

    let update = |overrides| admin.post(&format!("{TRIGGERS}/update/echo"), trigger_settings("echo", ECHO, overrides));
    update(limited).assert_status(200);
    fire_trigger(&anonymous, "echo").assert_status(429);
    update(json!({ "rate_limit": { "requests": 0, "seconds": 1 } }))
        .assert_status(400)
        .assert_contains("Enter a rate limit");
    update(json!({ "is_public": true })).assert_status(200);
    fire_trigger(&anonymous, "echo").assert_status(200);
}

#[test]
fn public_and_signed_triggers_cannot_fill_every_job_slot() {
    // Public triggers may use half of the slots, and public and signed triggers together three quarters.
    let app = TestApp::with_args(&["--max-jobs", "4"]);
    let admin = app.admin();
    let script = BlockingScript::new(&app);
    for route in ["first", "second"] {
        create_trigger(&admin, route, BlockingScript::PATH, json!({ "is_public": true, "is_async": true }))
            .assert_status(201);
    }
    create_trigger(&admin, "private", "f/examples/hello", json!({})).assert_status(201);
    assert_eq!(["first", "second"].map(|route| fire_trigger(&app.anonymous(), route).status), [201; 2]);
    fire_trigger(&app.anonymous(), "second").assert_status(429).assert_contains("2 jobs at once for public triggers");
    admin.post("/api/w/main/variables/create", json!({ "path": "f/ops/secret", "value": "secret" })).assert_status(201);
    let signature = json!({ "scheme": "github", "secret": "f/ops/secret" });
    create_trigger(&admin, "u/member/hook", BlockingScript::PATH, json!({ "signature": signature, "is_async": true }))
        .assert_status(201);
    signed_request(&app, "secret", b"{}").send().assert_status(201);
    signed_request(&app, "secret", b"{}")
        .send()
        .assert_status(429)
        .assert_contains("3 jobs at once for public and signed triggers");
    run_script(&admin, "f/examples/hello").assert_status(200);
    fire_trigger(&admin, "private").assert_status(200);

    script.release();
    wait_for("a slot to come free", || (fire_trigger(&app.anonymous(), "first").status == 201).then_some(()));
}
