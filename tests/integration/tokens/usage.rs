//! A token's recorded usage, and narrowing the token to the scopes that it used.

use serde_json::{Value, json};

use crate::guarding::{cases, forward};
use crate::support::{Client, DAY, TestApp, from_now, unix_seconds};

fn usage(app: &TestApp, token: &Client) -> Value {
    app.admin().get(&format!("/api/users/tokens/usage/{}", token.prefix())).assert_status(200).json()
}

/// Returns the numbers of allowed and denied requests.
fn counts(app: &TestApp, token: &Client) -> [u64; 2] {
    let usage = usage(app, token);
    ["allowed", "denied"].map(|field| usage[field].as_u64().unwrap())
}

fn narrow(app: &TestApp, token: &Client) -> Vec<String> {
    let mut scopes: Vec<String> =
        serde_json::from_value(app.admin().act_on(token, "narrow", json!({})).assert_status(200).json()).unwrap();
    scopes.sort();
    scopes
}

#[test]
fn usage_shows_counts_scopes_and_the_last_ip_address() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let token = app.admin().scoped_token(&["scripts:read"]);
    let unused = usage(&app, &token);
    assert!(["since", "last_used_at", "last_address", "proposal"].iter().all(|field| unused[field].is_null()));

    token.check("scripts:read:f/a/x").assert_status(200);
    token.check("flows:write:f/b/y").assert_status(403);
    let request = token.request("GET", "/api/auth/check?scope=scripts:read:f/a/x");
    request.header("x-forwarded-for", "192.0.2.7").send().assert_status(200);

    let usage = usage(&app, &token);
    assert_eq!(counts(&app, &token), [2, 1]);
    assert_eq!((&usage["used"], &usage["lacking"]), (&json!(["scripts:read:f/a/x"]), &json!(["flows:write:f/b/y"])));
    assert_eq!(usage["last_address"], "192.0.2.7");
    let days = usage["days"].as_array().unwrap();
    assert_eq!(days.len(), 30);
    assert_eq!(
        ["allowed", "denied"].map(|field| days.iter().map(|day| day[field].as_u64().unwrap()).sum::<u64>()),
        [2, 1]
    );
}

#[test]
fn one_request_counts_once_however_many_scopes_it_touches() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["variables:write:f/a/*", "resources:write", "jobs:run"]);
    token.post("/api/w/main/variables/create", json!({ "path": "f/a/x", "value": "1" })).assert_status(201);
    token.post("/api/w/main/variables/update/f/a/x", json!({ "path": "f/a/y" })).assert_status(200);
    token.post("/api/w/main/resources/create", json!({ "path": "f/a/r", "value": ["$var:f/a/y"] })).assert_status(201);
    token.get("/api/w/main/resources/get_value_interpolated/f/a/r").assert_status(200);
    token.get("/api/w/main/variables/list").assert_status(200);
    token.post("/api/w/main/jobs/run_wait_result/f/f/examples/hello_flow", json!({})).assert_status(200);
    assert_eq!(counts(&app, &token), [6, 0]);

    // This request is allowed by its URL, and then denied because of its body.
    token.post("/api/w/main/variables/update/f/a/y", json!({ "path": "f/b/y" })).assert_status(403);
    assert_eq!(counts(&app, &token), [6, 1]);
}

#[test]
fn every_kind_of_denial_is_counted() {
    let app = TestApp::start();
    let limited = app.admin().create_token(json!({ "rate_limit": { "requests": 1, "seconds": DAY } }));
    limited.check("scripts:read").assert_status(200);
    limited.check("scripts:read").assert_status(429);
    assert_eq!(counts(&app, &limited), [1, 1]);

    let remote = app.admin().create_token(json!({ "allowed_ips": ["192.0.2.7"] }));
    remote.check("scripts:read").assert_status(403);
    assert_eq!(counts(&app, &remote), [0, 1]);

    let parent = app.admin().scoped_token(&["users:write"]);
    parent.try_create_token(json!({ "scopes": ["scripts:write"] })).assert_status(403);
    assert_eq!(counts(&app, &parent), [0, 1], "an attempt to widen");
}

#[test]
fn counts_are_exact_under_concurrency_and_survive_a_restart() {
    let mut app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read"]);
    std::thread::scope(|threads| {
        for (scope, status) in [("scripts:read", 200), ("scripts:read", 200), ("flows:read", 403)] {
            let token = &token;
            threads.spawn(move || (0..40).for_each(|_| drop(token.check(scope).assert_status(status))));
        }
    });
    app.restart();
    assert_eq!(counts(&app, &token), [80, 40]);
}

#[test]
fn usage_record_stays_small_whatever_paths_are_sent() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read", "variables:read"]);
    token.check("variables:read:f/keep/this").assert_status(200);
    let scopes: Vec<String> = (0..200).map(|number| format!("scripts:read:{number}/{}", "x".repeat(200))).collect();
    for scope in &scopes {
        token.check(scope).assert_status(200);
        token.check(&scope.replace("scripts", "flows")).assert_status(403);
    }
    let usage = usage(&app, &token);
    for field in ["used", "lacking"] {
        assert!(usage[field].to_string().len() < 16 << 10, "{}", usage[field]);
    }
    assert_eq!(narrow(&app, &token), ["scripts:read", "variables:read:f/keep/this"]);
}

#[test]
fn narrowing_keeps_used_scopes_and_merges_many_paths_into_a_wildcard() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    app.admin().act_on(&token, "narrow", json!({})).assert_status(409).assert_contains("has not used any scope");
    // More than three paths in one folder are merged into a wildcard.
    let mut used: Vec<String> = (0..8).map(|number| format!("scripts:read:f/many/s{number}")).collect();
    used.extend(
        ["variables:write:f/one/x", "variables:read:f/one/x", "jobs:run:flows:f/ops/deploy"].map(str::to_owned),
    );
    for scope in &used {
        token.check(scope).assert_status(200);
    }
    let proposal = usage(&app, &token)["proposal"].take();

    assert_eq!(
        narrow(&app, &token),
        ["jobs:run:flows:f/ops/deploy", "scripts:read:f/many/*", "variables:write:f/one/x"]
    );
    assert_eq!(app.admin().describe(&token)["scopes"], proposal);
    for scope in &used {
        token.check(scope).assert_status(200);
    }
    for scope in ["scripts:write:f/many/s1", "scripts:read:f/other/s1", "variables:read:f/one/y", "users:read"] {
        token.check(scope).assert_status(403);
    }
}

#[test]
fn narrowing_never_adds_a_scope() {
    let app = TestApp::start();
    let listed = "scripts:read:f/a/1,f/a/2,f/a/3,f/a/4,f/a/5";
    let token = app.admin().scoped_token(&[listed, "apps:read", "flows:read"]);
    // This many paths would normally become `f/a/*`, which is wider than the token. The sixth check is denied.
    for number in 1..=6 {
        token.check(&format!("scripts:read:f/a/{number}"));
    }
    token.check("settings:write").assert_status(403);
    // The token uses this scope and then loses it, so narrowing must not bring it back.
    token.check("apps:read").assert_status(200);
    app.admin().act_on(&token, "update_scopes", json!({ "scopes": [listed, "flows:read"] })).assert_status(200);
    assert_eq!(narrow(&app, &token), [listed]);
}

#[test]
fn same_requests_still_work_after_narrowing() {
    let app = TestApp::start();
    app.admin()
        .post("/api/w/main/variables/create", json!({ "path": "f/db/password", "value": "x" }))
        .assert_status(201);
    app.admin()
        .post("/api/w/main/resources/create", json!({ "path": "f/db/main", "value": "$var:f/db/password" }))
        .assert_status(201);
    let trigger = json!({ "path": "hook", "http_method": "POST", "script_path": "f/examples/wrap" });
    app.admin().post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    let token = app.admin().create_token(json!({}));
    let work = || {
        let id = token.post("/api/w/main/jobs/run/p/f/examples/hello", json!({})).assert_status(201).text;
        token.get(&format!("/api/w/main/jobs_u/get/{id}")).assert_status(200);
        token.post("/api/r/hook", json!({})).assert_status(200);
        token.get("/api/w/main/resources/get_value_interpolated/f/db/main").assert_status(200);
        token.scoped_token(&["apps:read:f/a/*"]);
        token.get("/api/w/main/flows/list").column("path")
    };
    let before = work();
    narrow(&app, &token);
    assert_eq!(work(), before);
    token.check("jobs:run:scripts:f/examples/wrap").assert_status(403);
    token.check("variables:read:f/db/other").assert_status(403);
}

#[test]
fn one_malformed_create_does_not_make_the_whole_domain_look_used() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    token.post("/api/w/main/variables/create", json!({ "pth": "f/a/x", "value": "1" })).assert_status(400);
    token.post("/api/w/main/variables/create", json!({ "path": "f/a/x", "value": "1" })).assert_status(201);
    assert_eq!(narrow(&app, &token), ["variables:write:f/a/x"]);
}

#[test]
#[ignore = "needs sqlite3"]
fn usage_older_than_the_chart_still_counts_for_narrowing() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    token.check("scripts:read:f/monthly/report").assert_status(200);
    assert_eq!(counts(&app, &token), [1, 0]);
    // The chart shows 30 days, and usage is kept for 90.
    app.sql("UPDATE token_use SET day = day - 45");
    token.check("flows:read:f/daily/sync").assert_status(200);

    let usage = usage(&app, &token);
    assert!(unix_seconds(usage["since"].clone()) <= unix_seconds(from_now(-45 * DAY)));
    assert_eq!(usage["days"].as_array().unwrap().iter().map(|day| day["allowed"].as_u64().unwrap()).sum::<u64>(), 1);
    assert_eq!(narrow(&app, &token), ["flows:read:f/daily/sync", "scripts:read:f/monthly/report"]);
}

#[test]
fn narrowing_keeps_all_scopes_of_a_request_escaped_names_and_a_scope_for_pings() {
    let app = TestApp::builder().policy(cases::POLICY).start();
    let token = app.admin().scoped_token(&["files:write", "images:write:acme/*", "models:read"]);
    let replay = || {
        forward(&token, "COPY", "/files/My%20Docs/a")
            .header("destination", "/files/50%25/b,c")
            .send()
            .assert_status(200);
        forward(&token, "GET", "/v1/models/llama3:8b").send().assert_status(200);
        // This is a registry's ping, which needs any scope of the domain `images`.
        forward(&token, "GET", "/v2/").send().assert_status(200);
    };
    replay();
    forward(&token, "POST", "/v2/other/a/blobs/uploads/?mount=1&from=other/b").send().assert_status(403);
    let used = ["files:read:My%20Docs/a", "files:write:50%25/b%2Cc", "models:read:llama3%3A8b"];
    let usage = usage(&app, &token);
    assert_eq!(
        (&usage["used"], &usage["lacking"]),
        (&json!(used), &json!(["images:read:other/b", "images:write:other/a"]))
    );
    assert_eq!(counts(&app, &token), [3, 1]);
    assert_eq!(narrow(&app, &token), [used[0], used[1], "images:read:acme/*", used[2]]);
    replay();
}

#[test]
fn usage_written_in_several_batches_adds_up() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read", "apps:read", "raw_apps:read"]);
    // One scope is a substring of another. Reading the counts makes the server write them to the database.
    let scopes =
        ["raw_apps:read:f/ab", "raw_apps:read:f/ab", "apps:read:f/ab", "flows:read", "apps:read:f/a", "flows:read"];
    let totals = scopes.map(|scope| {
        token.check(scope);
        counts(&app, &token)
    });
    assert_eq!(totals, [[1, 0], [2, 0], [3, 0], [3, 1], [4, 1], [4, 2]]);
    assert_eq!(usage(&app, &token)["lacking"], json!(["flows:read"]));
    assert_eq!(narrow(&app, &token), ["apps:read:f/a,f/ab", "raw_apps:read:f/ab"]);
}

#[test]
fn usage_names_the_real_cause_of_a_denial() {
    let app = TestApp::start();
    for (limits, cause, lacking) in [
        (json!({ "scopes": ["flows:read"] }), "missing_scope", json!(["scripts:write"])),
        (json!({ "read_only": true }), "read_only", json!([])),
        (json!({ "allowed_ips": ["192.0.2.1"] }), "ip_address", json!([])),
    ] {
        let token = app.admin().create_token(limits);
        token.check("scripts:write").assert_status(403);
        let usage = usage(&app, &token);
        assert_eq!((&usage["denial_causes"], &usage["lacking"]), (&json!([cause]), &lacking));
    }
}

#[test]
fn trying_a_token_does_not_affect_narrowing() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read:f/production/*"]);
    let expected =
        json!({ "username": "admin", "token_prefix": token.prefix(), "scopes": ["scripts:read:f/production/*"] });
    assert_eq!(token.get("/api/auth/token").assert_status(200).json(), expected);
    assert!(usage(&app, &token)["proposal"].is_null());
    token.check("scripts:read:f/production").assert_status(200);
    assert_eq!(narrow(&app, &token), ["scripts:read:f/production/*"]);
}
