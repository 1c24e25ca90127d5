//! Each user's storage quota.

use serde_json::{Value, json};

use crate::support::{Browser, Client, PASSWORD, Response, TestApp, wait_until, with_numbers};
use crate::teams::TotpApp;

fn create_variable(client: &Client, name: &str, bytes: usize) -> Response {
    client
        .post("/api/w/main/variables/create", json!({ "path": format!("u/member/{name}"), "value": "x".repeat(bytes) }))
}

fn set_quota(app: &TestApp, mib: impl Into<Value>) -> Response {
    app.admin().post("/api/admin/users/update_quota/member", json!({ "quota_mib": mib.into() }))
}

fn storage_field(app: &TestApp, field: &str) -> i64 {
    app.admin().get("/api/admin/users/storage/member").assert_status(200).json()[field].as_i64().unwrap()
}

#[test]
fn only_requests_that_add_data_are_rejected_at_the_quota() {
    let app = TestApp::start();
    let member = app.add_member("member");
    let other = app.add_member("other");
    app.write_script("u/member/job", "echo 1");
    let token = member.create_token(json!({}));
    assert_eq!(storage_field(&app, "quota_mib"), 256);
    set_quota(&app, 2).assert_status(200);
    for name in ["a", "b"] {
        create_variable(&member, name, 1_000_000).assert_status(201);
    }
    create_variable(&member, "c", 1_000_000).assert_status(413).assert_contains("storage quota of 2 MiB");
    member.get("/api/w/main/variables/get/u/member/c").assert_status(404);

    // Lowering the quota puts the member, who has stored 2 MB, over it.
    set_quota(&app, 1).assert_status(200);
    let trigger = json!({ "path": "u/member/hook", "http_method": "POST", "script_path": "u/member/job" });
    for response in [
        member.try_create_token(json!({})),
        member.act_on(&token, "rotate", json!({})),
        member.act_on(&token, "update_label", json!({ "label": "another" })),
        member.post("/api/w/main/http_triggers/create", trigger),
        member.post("/api/w/main/jobs/run/p/u/member/job", json!({})),
    ] {
        response.assert_status(413).assert_contains("storage quota of 1 MiB");
    }
    other.create_token(json!({}));
    token.get("/api/w/main/variables/get_value/u/member/a").assert_status(200);
    app.sign_in(&member.email).revoke(&token).assert_status(200);
    member.get("/api/audit/list?action=token.revoke").assert_status(200).assert_contains(token.prefix());

    // An edit that makes a value smaller is allowed over the quota.
    member.post("/api/w/main/variables/update/u/member/a", json!({ "value": "x".repeat(900_000) })).assert_status(200);
    member.delete("/api/w/main/variables/delete/u/member/b").assert_status(200);
    member.create_token(json!({}));
    assert!((900_000..910_000).contains(&storage_field(&app, "used_bytes")));
}

#[test]
fn only_an_admin_can_change_a_quota_through_the_api_page_or_cli() {
    let app = TestApp::start();
    let member = app.add_member("member");
    member.post("/api/admin/users/update_quota/member", json!({ "quota_mib": 9999 })).assert_status(403);
    member.get("/api/admin/users/storage/member").assert_status(403);
    for wrong in [json!(0), json!(-1), json!(i64::MAX), json!("1")] {
        set_quota(&app, wrong).assert_status(400);
    }
    app.admin().post("/api/admin/users/update_quota/member", json!({})).assert_status(400).assert_contains("quota_mib");

    app.cli(&["admin", "set-quota", &member.email, "1024"]).run().assert_success();
    assert_eq!(storage_field(&app, "quota_mib"), 1024);
    let browser = Browser::new(&app);
    browser.submit_password(&app.admin().email);
    browser.submit("/admin/users/member", "set_quota", &[("quota", " 512 ")]).assert_status(303);
    browser.open("/admin/users/member").assert_status(200).assert_contains("of 512 MiB");
    set_quota(&app, Value::Null).assert_status(200);
    assert_eq!(storage_field(&app, "quota_mib"), 256);
    member.get("/api/audit/list?action=user.quota").assert_status(200).assert_contains("512 MiB (was 1024 MiB)");
}

#[test]
#[ignore = "needs sqlite3"]
fn edits_of_a_label_or_allowed_ips_change_the_stored_size() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.create_token(json!({ "label": "ab" }));
    let stored = || app.sql("SELECT bytes FROM storage_use WHERE kind = 'tokens'").trim().parse::<usize>().unwrap();
    let before = stored();
    admin.act_on(&token, "update_label", json!({ "label": "abcde" })).assert_status(200);
    assert_eq!(stored(), before + 3);
    admin.act_on(&token, "update_limits", json!({ "allowed_ips": ["192.0.2.0/24"] })).assert_status(200);
    assert!(stored() >= before + 3 + "192.0.2.0/24".len());
}

#[test]
fn rotations_count_against_the_quota_although_old_secrets_are_revoked() {
    let app = TestApp::start();
    let member = app.add_member("member");
    set_quota(&app, 1).assert_status(200);
    // Each secret stores 60 KB of scopes, so 17 secrets fit in 1 MiB and the 18th does not.
    let paths = Vec::from_iter((0..120).map(|number| format!("{number:0500}"))).join(",");
    let mut token = member.create_token(json!({ "scopes": [format!("scripts:read:{paths}")], "self_rotate": true }));
    for _ in 0..16 {
        token = token.rotate(&token, 0);
    }
    token.act_on(&token, "rotate", json!({})).assert_status(413).assert_contains("quota");
    token.get("/api/tokens/list/scopes").assert_status(200);
}

#[test]
fn public_trigger_jobs_have_a_separate_quota_that_pruning_frees() {
    let mut app = TestApp::start();
    let member = app.add_member("member");
    set_quota(&app, 1).assert_status(200);
    app.write_script("u/member/echo", "cat");
    let trigger =
        json!({ "path": "u/member/hook", "http_method": "POST", "script_path": "u/member/echo", "is_public": true });
    member.post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    let before = storage_field(&app, "used_bytes");
    // The script echoes the body, so one job stores more than the quarter of 1 MiB that public triggers get.
    let fire = || app.anonymous().post("/api/r/u/member/hook", json!({ "text": "x".repeat(300_000) }));
    fire().assert_status(200);
    fire().assert_status(413).assert_contains("quarter of the owner's storage quota");
    assert_eq!(storage_field(&app, "used_bytes"), before);
    member.post("/api/w/main/jobs/run_wait_result/p/u/member/echo", json!({})).assert_status(200);
    assert!(storage_field(&app, "used_bytes") > before);

    let admin = app.admin().token.clone();
    app.stop(rustix::process::Signal::TERM);
    let pruning = TestApp::builder().sharing_store(&app).args(&["--keep-jobs", "1s"]).start();
    wait_until("the jobs to be pruned", || {
        let stored = pruning.client(&admin).get("/api/admin/users/storage/member").json();
        stored["public_job_bytes"] == 0 && stored["used_bytes"] == before
    });
}

#[test]
#[ignore = "needs sqlite3"]
fn sign_in_over_the_quota_works_but_is_rate_limited() {
    let app = TestApp::start();
    let member = app.add_member("member");
    // Copy the member's one sign-in event 58 times, so that the next sign-in is the 60th of the hour.
    app.sql(&format!(
        "{} INSERT INTO audit (at, action, actor_id, actor, target, detail)
         SELECT at, action, actor_id, actor, target, detail FROM numbers, audit WHERE actor = 'member'",
        with_numbers(58)
    ));
    app.sql("UPDATE storage_use SET bytes = 300000000");
    app.sign_in(&member.email);
    let credentials = json!({ "email": member.email, "password": PASSWORD });
    app.anonymous().post("/api/auth/login", credentials).assert_status(429).assert_contains("60 times an hour");
    set_quota(&app, 1000).assert_status(200);
    app.sign_in(&member.email);
}

#[test]
#[ignore = "needs sqlite3"]
fn wrong_two_factor_codes_are_still_counted_over_the_quota() {
    let app = TestApp::start();
    let member = app.add_member("member");
    TotpApp::enroll(&member);
    app.sql("UPDATE storage_use SET bytes = 300000000");
    let guess = || member.post("/api/users/second_factor/disable", json!({ "code": "not a code" })).status;
    assert_eq!([(); 6].map(|()| guess()), [400, 400, 400, 400, 400, 429]);
}

#[test]
fn revocation_audit_events_count_against_the_quota_of_the_token_owner() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = app.add_member("member").create_token(json!({}));
    let used = || {
        ["admin", "member"]
            .map(|user| admin.get(&format!("/api/admin/users/storage/{user}")).json()["used_bytes"].as_i64())
    };
    let before = used();
    admin.delete(&format!("/api/admin/tokens/delete/member/{}", token.prefix())).assert_status(200);
    let after = used();
    assert!(after[0] == before[0] && after[1] > before[1], "{before:?} {after:?}");
}
