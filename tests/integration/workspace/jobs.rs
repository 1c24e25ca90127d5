//! Reading jobs, and who is allowed to read them.

use serde_json::json;

use super::{HeldScript, ended, start};
use crate::support::TestApp;

const BY_ID: [&str; 5] = ["get", "getupdate", "completed/get", "completed/get_result", "completed/get_result_maybe"];

#[test]
fn webhook_token_can_poll_its_job_until_it_finishes() {
    let app = TestApp::start();
    let script = HeldScript::new(&app);
    let token = app.admin().create(json!({ "scopes": ["jobs:run:scripts:f/test/held"], "workspace_id": "main" }));
    let id = start(&token, HeldScript::PATH);
    let read = |route: &str| token.get(&format!("/api/w/main/jobs_u/{route}/{id}"));

    let progress = read("completed/get_result_maybe").is(200).json();
    assert_eq!(progress, json!({ "started": true, "completed": false, "success": false, "result": null }));
    assert_eq!(read("get").is(200).json()["type"], "QueuedJob");
    assert_eq!(read("getupdate").is(200).json()["completed"], false);
    read("completed/get").is(404);
    read("completed/get_result").is(404);

    script.release();
    ended(&token, &id);
    let progress = read("completed/get_result_maybe").is(200).json();
    assert_eq!(progress, json!({ "started": true, "completed": true, "success": true, "result": "released" }));
    assert_eq!(read("completed/get_result").is(200).json(), "released");
    let job = read("completed/get").is(200).json();
    assert_eq!(
        [&job["success"], &job["result"], &job["logs"]],
        [&json!(true), &json!("released"), &json!("\"released\"\n")]
    );

    let update = read("getupdate").is(200).json();
    assert_eq!(update["new_logs"], job["logs"]);
    let next = token.get(&format!("/api/w/main/jobs_u/getupdate/{id}?log_offset={}", update["log_offset"]));
    assert_eq!(next.is(200).json()["new_logs"], "");
}

#[test]
fn run_only_token_can_read_only_the_jobs_it_started() {
    let app = TestApp::start();
    let [starter, other] = [(); 2].map(|()| app.admin().scoped(&["jobs:run:scripts:f/examples/hello"]));
    let id = start(&starter, "f/examples/hello");
    ended(&starter, &id);
    let replacement = app.admin().rotate(&starter, 0);
    let reader = app.admin().scoped(&["jobs:read"]);
    for route in BY_ID {
        let url = format!("/api/w/main/jobs_u/{route}/{id}");
        assert_eq!([&replacement, &reader, &other].map(|token| token.get(&url).status), [200, 200, 403], "{route}");
        // The other token also cannot tell whether a job exists.
        let unknown = format!("/api/w/main/jobs_u/{route}/unknown");
        assert_eq!(other.get(&unknown).is(403).text, other.get(&url).text);
        reader.get(&unknown).is(404);
    }
    replacement.get("/api/w/main/jobs/list").is(403).says("jobs:read");
}

#[test]
fn member_needs_the_jobs_read_permission_to_read_other_users_jobs() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.member("member");
    app.script("u/member/own", "true");
    let admin_job = start(&admin, "u/member/own");
    let member_job = start(&member.scoped(&["jobs:run"]), "u/member/own");
    let reader = member.scoped(&["jobs:read"]);
    ended(&reader, &member_job);
    assert_eq!(reader.get("/api/w/main/jobs/list").column("id"), [member_job.as_str()]);
    reader.get(&format!("/api/w/main/jobs_u/get/{admin_job}")).is(403);

    admin.set_permissions("member", &["jobs:read"]);
    ended(&reader, &admin_job);
    assert_eq!(reader.get("/api/w/main/jobs/list").column("created_by"), ["member", "admin"]);
}
