//! The audit log, at `/api/audit/`.

use serde_json::json;

use crate::support::{PASSWORD, TestApp, from_now, unix_seconds, with_numbers};

#[test]
fn every_change_is_recorded_with_its_actor_ip_address_and_time() {
    let started_at = unix_seconds(from_now(0));
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = member.create_token(json!({}));
    token.check("scripts:read:u/member/x").assert_status(200);
    member.act_on(&token, "update_label", json!({ "label": "deploy" })).assert_status(200);
    member.act_on(&token, "update_scopes", json!({ "scopes": ["scripts:read"] })).assert_status(200);
    member.act_on(&token, "narrow", json!({})).assert_status(200);
    let replacement = member.rotate(&token, 0);
    app.anonymous().post("/api/tokens/leaked", json!({ "token": replacement.token })).assert_status(202);
    member.post("/api/auth/logout", json!({})).assert_status(200);
    app.anonymous()
        .post("/api/auth/login", json!({ "email": member.email, "password": "a wrong guess" }))
        .assert_status(400);
    admin.post("/api/admin/users/invite", json!({ "email": "new@example.test" })).assert_status(201);
    admin.add_workspace("other");
    admin.post("/api/admin/members/add/other/member", json!({})).assert_status(200);
    admin.set_permissions("member", &["flows:read"]);
    admin.delete("/api/admin/members/delete/other/member").assert_status(200);
    admin.post("/api/admin/users/update_role/member", json!({ "is_admin": true })).assert_status(200);
    admin.post("/api/admin/users/disable/member", json!({})).assert_status(200);
    admin.post("/api/admin/users/enable/member", json!({})).assert_status(200);
    app.cli(&["admin", "reset-password", &member.email, "--password-stdin"]).stdin(PASSWORD).run().assert_success();

    let log = admin.get("/api/audit/list").assert_status(200).json();
    let events: Vec<_> = log.as_array().unwrap().iter().rev().collect();
    let operator = "(command line)";
    let anonymous = "(anonymous)";
    let expected = [
        ["user.create", operator, "admin"],
        ["auth.sign_in", "admin", "admin"],
        ["user.create", operator, "member"],
        ["auth.sign_in", "member", "member"],
        ["token.create", "member", token.prefix()],
        ["token.edit", "member", token.prefix()],
        ["token.edit", "member", token.prefix()],
        ["token.edit", "member", token.prefix()],
        ["token.rotate", "member", token.prefix()],
        ["token.leak", anonymous, replacement.prefix()],
        ["token.revoke", anonymous, replacement.prefix()],
        ["auth.sign_out", "member", "member"],
        ["auth.sign_in_failed", anonymous, "member"],
        ["user.invite", "admin", "new@example.test"],
        ["workspace.create", "admin", "other"],
        ["member.permissions", "admin", "member"],
        ["member.permissions", "admin", "member"],
        ["member.remove", "admin", "member"],
        ["user.role", "admin", "member"],
        ["user.disable", "admin", "member"],
        ["user.enable", "admin", "member"],
        ["password.reset", operator, "member"],
    ];
    let recorded = events.iter().map(|event| ["action", "actor", "target"].map(|field| event[field].as_str().unwrap()));
    assert_eq!(recorded.collect::<Vec<_>>(), expected);
    for event in events {
        assert_eq!(event["address"].as_str(), (event["actor"] != operator).then_some("127.0.0.1"));
        assert!((started_at..=unix_seconds(from_now(0))).contains(&unix_seconds(event["at"].clone())));
    }
}

#[test]
fn event_names_the_token_that_acted_and_what_changed() {
    let app = TestApp::with_args(&["--trusted-proxy", "127.0.0.1"]);
    let parent = app.admin().scoped_token(&["users:write", "scripts:read"]);
    let child = parent.create_token(json!({ "label": "deploy", "scopes": ["scripts:read:f/old"] }));
    let request = parent.request("POST", &format!("/api/users/tokens/update_scopes/{}", child.prefix()));
    request
        .header("x-forwarded-for", "192.0.2.7")
        .json(json!({ "scopes": ["scripts:read:f/new"] }))
        .send()
        .assert_status(200);

    // A denied change records no event.
    parent.try_create_token(json!({})).assert_status(403);
    parent.act_on(&child, "update_scopes", json!({ "scopes": null })).assert_status(403);
    let newest = app.admin().get("/api/audit/list?per_page=1").assert_contains("f/old").assert_contains("f/new").json();
    assert_eq!(
        ["via", "address", "label"].map(|field| newest[0][field].clone()),
        [parent.prefix(), "192.0.2.7", "deploy"]
    );
}

#[test]
fn members_see_what_they_did_and_what_was_done_to_them() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    admin.create_token(json!({ "label": "private" }));
    // Even the audit permission does not reveal other users' events.
    admin.set_permissions("member", &["audit:write"]);
    let token = member.scoped_token(&["audit:read"]);
    assert_eq!(
        token.get("/api/audit/list").column("action"),
        ["token.create", "member.permissions", "auth.sign_in", "user.create"]
    );
    assert_eq!(token.get("/api/audit/list?actor=admin").column("action"), ["member.permissions"]);
    assert_eq!(token.get("/api/audit/list?q=private").json(), json!([]));
    assert!(!token.get("/api/audit/export").assert_status(200).text.contains("private"));
    admin.get("/api/audit/export").assert_status(200).assert_contains("private").assert_contains(token.prefix());
    member.scoped_token(&["users:write"]).get("/api/audit/list").assert_status(403).assert_contains("audit:read");
}

#[test]
fn filters_combine_and_invalid_filters_are_rejected() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.create_token(json!({ "label": "Backup 100%" }));
    let second = admin.create_token(json!({ "label": "Été" }));
    app.add_member("member").create_token(json!({ "label": "backup" }));
    let labels = |query: &str| admin.get(&format!("/api/audit/list?action=token.create&{query}")).column("label");
    assert_eq!(labels("q=BACKUP"), ["backup", "Backup 100%"]);
    assert_eq!(labels("q=backup&actor=Admin"), ["Backup 100%"]);
    // A percent sign is plain text, not a SQL wildcard.
    assert_eq!(labels("q=%25"), ["Backup 100%"]);
    assert_eq!(labels(&format!("q={}", second.prefix())), ["Été"]);
    // Empty filters are ignored.
    assert_eq!(labels("per_page=1&page=2&actor=&from="), ["Été"]);

    let times = admin.get("/api/audit/list?action=token.create").column("at");
    // A date without a time in `to` includes the whole of that day.
    assert_eq!(labels(&format!("from={}&to={}", &times[2][..10], &times[0][..10])).len(), 3);
    assert!(labels(&format!("from={}", from_now(60))).is_empty() && labels("to=2001-01-01").is_empty());
    for query in ["action=token.made", "from=yesterday", "to=2030-01-01T00:00:00"] {
        admin.get(&format!("/api/audit/list?{query}")).assert_status(400);
        admin.get(&format!("/api/audit/export?{query}")).assert_status(400);
    }
    assert_eq!(labels("q=%C3%89t%C3%A9"), ["Été"]);
}

#[test]
fn csv_export_escapes_labels_that_look_like_formulas() {
    let app = TestApp::start();
    let formulas = ["=1+1", "+1", "-1", "@SUM(A1)", " =1+1"];
    let plain = ["a,\"b\",=1", "déploiement 🔑"];
    for label in formulas.iter().chain(&plain) {
        app.admin().create_token(json!({ "label": label }));
    }
    let export = app.admin().get("/api/audit/export?action=token.create").assert_status(200);
    assert!(export.header("content-type").starts_with("text/csv"));
    assert!(export.header("content-disposition").starts_with("attachment"));

    let mut reader = csv::Reader::from_reader(export.text.as_bytes());
    let column = reader.headers().unwrap().iter().position(|name| name == "label").unwrap();
    let mut labels: Vec<String> = reader.records().map(|record| record.unwrap()[column].to_owned()).collect();
    labels.reverse();
    assert_eq!(labels[..formulas.len()], formulas.map(|formula| format!("'{formula}")));
    assert_eq!(labels[formulas.len()..], plain);
}

#[test]
#[ignore = "needs sqlite3"]
fn change_is_rolled_back_if_its_event_cannot_be_written() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = admin.create_token(json!({ "label": "kept", "scopes": ["scripts:read"] }));
    let state = || {
        let lists = ["users/tokens/list", "users/sign_ins/list", "admin/users/list", "admin/members/list/main"];
        lists.map(|list| admin.get(&format!("/api/{list}")).assert_status(200).json())
    };
    let before = state();

    app.sql("ALTER TABLE audit RENAME TO audit_elsewhere");
    for response in [
        admin.try_create_token(json!({})),
        admin.act_on(&token, "update_scopes", json!({ "scopes": null })),
        admin.act_on(&token, "update_label", json!({ "label": "changed" })),
        admin.act_on(&token, "rotate", json!({})),
        admin.revoke(&token),
        admin.post("/api/admin/users/update_role/member", json!({ "is_admin": true })),
        admin.post("/api/admin/members/update_permissions/main/member", json!({ "permissions": [] })),
        app.anonymous().post("/api/auth/login", json!({ "email": admin.email, "password": PASSWORD })),
    ] {
        assert!(response.status >= 500 && !response.text.contains("audit"), "{response:?}");
    }
    assert_eq!(state(), before);
    token.check("scripts:read").assert_status(200);
    member.check("scripts:read:u/member/x").assert_status(200);
}

#[test]
#[ignore = "needs sqlite3"]
fn export_includes_more_than_one_page_of_events() {
    let app = TestApp::start();
    app.sql(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 2500)
         INSERT INTO audit (at, action, actor, target, detail)
         SELECT 0, 'token.edit', 'admin', 'n' || n, '' FROM numbers ORDER BY n",
    );
    let export = app.admin().get("/api/audit/export?action=token.edit").assert_status(200).text;
    let mut reader = csv::Reader::from_reader(export.as_bytes());
    let column = reader.headers().unwrap().iter().position(|name| name == "target").unwrap();
    let targets = reader.records().map(|record| record.unwrap()[column].to_owned());
    assert!(targets.eq((1..=2500).rev().map(|number| format!("n{number}"))));
}

#[test]
#[ignore = "needs sqlite3"]
fn pages_and_exports_of_a_large_log_miss_no_event() {
    let app = TestApp::start();
    let admin = app.admin();
    // The events span three search windows of 50,000, and their export exceeds a user's 64 MiB of response memory.
    app.sql(&format!(
        "{} INSERT INTO audit (at, action, actor, target, detail)
         SELECT n, 'token.edit', 'someone', 't' || n, CASE WHEN n % 10000 = 0 THEN 'rare' ELSE '{}' END FROM numbers",
        with_numbers(120_000),
        "x".repeat(600)
    ));
    let targets = |query: &str| admin.get(&format!("/api/audit/list?actor=someone&{query}")).column("target");
    assert_eq!(targets("q=rare&per_page=5&page=2"), ["t70000", "t60000", "t50000", "t40000", "t30000"]);
    assert_eq!(targets("q=rare&per_page=5&page=3"), ["t20000", "t10000"]);
    assert_eq!(targets("per_page=2&page=30000"), ["t60002", "t60001"]);
    assert!(targets("page=2000000000").is_empty());

    let export = admin.get("/api/audit/export?actor=someone").assert_status(200).text;
    assert!(export.len() > 64 << 20);
    let exported = export.lines().skip(1).map(|line| line.split(',').nth(5).unwrap().to_owned());
    assert!(exported.eq((1..=120_000).rev().map(|number| format!("t{number}"))));
    assert_eq!(admin.get("/api/audit/export?q=nowhere").assert_status(200).text.lines().count(), 1);
}

#[test]
fn permission_change_names_what_was_added_and_removed() {
    let app = TestApp::start();
    let admin = app.admin();
    app.add_member("member");
    admin.set_permissions("member", &["apps:read:f/a/*,f/b/*", "jobs:read"]);
    admin.set_permissions("member", &["apps:read:f/a/*", "flows:read", "jobs:read"]);
    let details = admin.get("/api/audit/list?action=member.permissions").column("detail");
    assert_eq!(details[0], "in main: added flows:read; removed apps:read:f/b/*");
}

#[test]
fn search_for_a_person_includes_what_others_did_to_their_tokens() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = app.add_member("ann").create_token(json!({}));
    app.anonymous().post("/api/tokens/leaked", json!({ "token": token.token })).assert_status(202);
    admin.create_token(json!({}));
    for query in ["user=ann", "user=Ann@example.test", "q=ann@example"] {
        let actions = admin.get(&format!("/api/audit/list?{query}")).column("action");
        assert_eq!(actions, ["token.revoke", "token.leak", "token.create", "auth.sign_in", "user.create"], "{query}");
    }
}
