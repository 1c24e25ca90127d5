//! Each user's storage quota.

use serde_json::{Value, json};

use crate::support::{Browser, Client, PASSWORD, Response, TestApp, wait_until, with_numbers};
use crate::teams::Authenticator;

fn store(client: &Client, name: &str, bytes: usize) -> Response {
    client
        .post("/api/w/main/variables/create", json!({ "path": format!("u/member/{name}"), "value": "x".repeat(bytes) }))
}

fn set_quota(app: &TestApp, mib: impl Into<Value>) -> Response {
    app.admin().post("/api/admin/users/update_quota/member", json!({ "quota_mib": mib.into() }))
}

fn storage(app: &TestApp, field: &str) -> i64 {
    app.admin().get("/api/admin/users/storage/member").is(200).json()[field].as_i64().unwrap()
}

#[test]
fn only_requests_that_add_data_are_rejected_at_the_quota() {
    let app = TestApp::start();
    let member = app.member("member");
    let other = app.member("other");
    app.script("u/member/job", "echo 1");
    let token = member.create(json!({}));
    assert_eq!(storage(&app, "quota_mib"), 256);
    set_quota(&app, 2).is(200);
    for name in ["a", "b"] {
        store(&member, name, 1_000_000).is(201);
    }
    store(&member, "c", 1_000_000).is(413).says("storage quota of 2 MiB");
    member.get("/api/w/main/variables/get/u/member/c").is(404);

    set_quota(&app, 1).is(200);
    let trigger = json!({ "path": "u/member/hook", "http_method": "POST", "script_path": "u/member/job" });
    for response in [
        member.try_create(json!({})),
        member.act_on(&token, "rotate", json!({})),
        member.act_on(&token, "update_label", json!({ "label": "another" })),
        member.post("/api/w/main/http_triggers/create", trigger),
        member.post("/api/w/main/jobs/run/p/u/member/job", json!({})),
    ] {
        response.is(413).says("storage quota of 1 MiB");
    }
    other.create(json!({}));
    token.get("/api/w/main/variables/get_value/u/member/a").is(200);
    app.sign_in(&member.email).revoke(&token).is(200);
    member.get("/api/audit/list?action=token.revoke").is(200).says(token.prefix());

    member.post("/api/w/main/variables/update/u/member/a", json!({ "value": "x".repeat(900_000) })).is(200);
    member.delete("/api/w/main/variables/delete/u/member/b").is(200);
    member.create(json!({}));
    assert!((900_000..910_000).contains(&storage(&app, "used_bytes")));
}

#[test]
fn only_an_admin_can_change_a_quota_through_the_api_page_or_cli() {
    let app = TestApp::start();
    let member = app.member("member");
    member.post("/api/admin/users/update_quota/member", json!({ "quota_mib": 9999 })).is(403);
    member.get("/api/admin/users/storage/member").is(403);
    for wrong in [json!(0), json!(-1), json!(i64::MAX), json!("1")] {
        set_quota(&app, wrong).is(400);
    }
    app.admin().post("/api/admin/users/update_quota/member", json!({})).is(400).says("quota_mib");

    app.cli(&["admin", "set-quota", &member.email, "1024"]).run().succeeds();
    assert_eq!(storage(&app, "quota_mib"), 1024);
    let browser = Browser::new(&app);
    browser.give_password(&app.admin().email);
    browser.submit("/admin/users/member", "set_quota", &[("quota", " 512 ")]).is(303);
    browser.open("/admin/users/member").is(200).says("of 512 MiB");
    set_quota(&app, Value::Null).is(200);
    assert_eq!(storage(&app, "quota_mib"), 256);
    member.get("/api/audit/list?action=user.quota").is(200).says("512 MiB (was 1024 MiB)");
}

#[test]
fn rotations_count_against_the_quota_although_old_secrets_are_revoked() {
    let app = TestApp::start();
    let member = app.member("member");
    set_quota(&app, 1).is(200);
    let paths = Vec::from_iter((0..120).map(|number| format!("{number:0500}"))).join(",");
    let mut token = member.create(json!({ "scopes": [format!("scripts:read:{paths}")], "self_rotate": true }));
    for _ in 0..16 {
        token = token.rotate(&token, 0);
    }
    token.act_on(&token, "rotate", json!({})).is(413).says("quota");
    token.get("/api/tokens/list/scopes").is(200);
}

#[test]
fn public_trigger_jobs_have_a_separate_quota_that_pruning_frees() {
    let mut app = TestApp::start();
    let member = app.member("member");
    set_quota(&app, 1).is(200);
    app.script("u/member/echo", "cat");
    let trigger =
        json!({ "path": "u/member/hook", "http_method": "POST", "script_path": "u/member/echo", "is_public": true });
    member.post("/api/w/main/http_triggers/create", trigger).is(201);
    let before = storage(&app, "used_bytes");
    let fire = || app.anonymous().post("/api/r/u/member/hook", json!({ "text": "x".repeat(300_000) }));
    fire().is(200);
    fire().is(413).says("quarter of their owner's storage quota");
    assert_eq!(storage(&app, "used_bytes"), before);
    member.post("/api/w/main/jobs/run_wait_result/p/u/member/echo", json!({})).is(200);
    assert!(storage(&app, "used_bytes") > before);

    let admin = app.admin().token.clone();
    app.stop(rustix::process::Signal::TERM);
    let pruning = TestApp::builder().sharing(&app).args(&["--keep-jobs", "1s"]).start();
    wait_until("the jobs to be pruned", || {
        let stored = pruning.client(&admin).get("/api/admin/users/storage/member").json();
        stored["public_job_bytes"] == 0 && stored["used_bytes"] == before
    });
}

#[test]
#[ignore = "needs sqlite3"]
fn sign_in_over_the_quota_works_but_is_rate_limited() {
    let app = TestApp::start();
    let member = app.member("member");
    app.sql(&format!(
        "{} INSERT INTO audit (at, action, actor_id, actor, target, detail)
         SELECT at, action, actor_id, actor, target, detail FROM numbers, audit WHERE actor = 'member'",
        with_numbers(58)
    ));
    app.sql("UPDATE storage_use SET bytes = 300000000");
    app.sign_in(&member.email);
    let credentials = json!({ "email": member.email, "password": PASSWORD });
    app.anonymous().post("/api/auth/login", credentials).is(429).says("60 times an hour");
    set_quota(&app, 1000).is(200);
    app.sign_in(&member.email);
}

#[test]
#[ignore = "needs sqlite3"]
fn wrong_two_factor_codes_are_still_counted_over_the_quota() {
    let app = TestApp::start();
    let member = app.member("member");
    Authenticator::enrol(&member);
    app.sql("UPDATE storage_use SET bytes = 300000000");
    let guess = || member.post("/api/users/second_factor/disable", json!({ "code": "not a code" })).status;
    assert_eq!([(); 6].map(|()| guess()), [400, 400, 400, 400, 400, 429]);
}

#[test]
fn revocation_audit_events_count_against_the_quota_of_the_token_owner() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = app.member("member").create(json!({}));
    let used = || {
        ["admin", "member"]
            .map(|user| admin.get(&format!("/api/admin/users/storage/{user}")).json()["used_bytes"].as_i64())
    };
    let before = used();
    admin.delete(&format!("/api/admin/tokens/delete/member/{}", token.prefix())).is(200);
    let after = used();
    assert!(after[0] == before[0] && after[1] > before[1], "{before:?} {after:?}");
}
