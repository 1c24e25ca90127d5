//! The token that a job receives in `WM_TOKEN`.

use rustix::process::Signal;
use serde_json::json;

use super::{BlockingScript, run_script, start_job, wait_for_job};
use crate::support::TestApp;

#[test]
fn job_token_has_its_owners_permissions_in_one_workspace_until_the_job_ends() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    admin.add_workspace("other");
    admin.post("/api/admin/members/add/other/member", json!({})).assert_status(200);
    admin.set_permissions("member", &["jobs:run", "variables:read:f/open/*"]);
    let script = BlockingScript::new(&app);
    let id = start_job(&member.scoped_token(&["jobs:run:scripts:f/test/held"]), BlockingScript::PATH);
    let token = app.client(&script.wm_token());

    token.check("variables:read:f/open/x").assert_status(200);
    token.check("variables:read:f/closed/x").assert_status(403);
    token.get("/api/w/other/variables/list").assert_status(401);
    for route in ["/api/users/whoami", "/api/w/main/users/whoami"] {
        assert_eq!(token.get(route).assert_status(200).json()["email"], member.email);
    }
    assert_eq!(member.get("/api/users/tokens/list").column("token_prefix").len(), 1);
    assert_eq!(member.get("/api/users/sign_ins/list").column("prefix"), [member.prefix()]);

    admin.set_permissions("member", &[]);
    token.check("variables:read:f/open/x").assert_status(403);
    script.release();
    wait_for_job(&member, &id);
    token.get("/api/users/whoami").assert_status(401);
}

#[test]
fn job_token_cannot_manage_tokens_even_for_an_admin() {
    let app = TestApp::start();
    let other = app.admin().scoped_token(&["scripts:read"]);
    let script = BlockingScript::new(&app);
    start_job(&app.admin(), BlockingScript::PATH);
    let token = app.client(&script.wm_token());

    token.try_create_token(json!({})).assert_status(403).assert_contains("cannot manage tokens");
    token.try_create_token(json!({ "scopes": ["scripts:read"], "workspace_id": "main" })).assert_status(403);
    token.revoke(&other).assert_status(403);
    token.act_on(&other, "update_scopes", json!({ "scopes": null })).assert_status(403);
    for target in [&other, &token] {
        token.act_on(target, "rotate", json!({})).assert_status(403);
    }
    for route in ["/api/users/tokens/list", "/api/admin/tokens/list", "/api/users/sign_ins/list"] {
        token.get(route).assert_status(403);
    }
    token.post("/api/admin/users/invite", json!({ "email": "new@example.test" })).assert_status(403);
}

#[test]
fn job_token_is_masked_in_logs_and_results() {
    let app = TestApp::start();
    app.write_script(
        "f/test/tells",
        r#"echo "to stderr: $WM_TOKEN" >&2
        printf 'in two writes: %.20s' "$WM_TOKEN"; sleep 0.1; echo "$WM_TOKEN" | cut -c 21-
        echo "{\"token\": \"$WM_TOKEN\"}""#,
    );
    let job = wait_for_job(&app.admin(), &start_job(&app.admin(), "f/test/tells"));
    assert_eq!(job["result"], json!({ "token": "***" }));
    let mut lines: Vec<&str> = job["logs"].as_str().unwrap().lines().collect();
    lines.sort_unstable();
    assert_eq!(lines, ["in two writes: ***", "to stderr: ***", r#"{"token": "***"}"#]);
    assert_eq!(run_script(&app.admin(), "f/test/tells").assert_status(200).json(), job["result"]);
}

#[test]
fn job_interrupted_by_a_crash_is_marked_failed_and_its_token_is_rejected() {
    let mut app = TestApp::start();
    let script = BlockingScript::new(&app);
    let id = start_job(&app.admin(), BlockingScript::PATH);
    let secret = script.wm_token();
    app.client(&secret).get("/api/users/whoami").assert_status(200);

    app.stop(Signal::KILL);
    app.restart();
    app.client(&secret).get("/api/users/whoami").assert_status(401);
    let job = app
        .admin()
        .get(&format!("/api/w/main/jobs_u/completed/get/{id}"))
        .assert_status(200)
        .assert_contains("interrupted")
        .json();
    assert_eq!(job["success"], false);
}
