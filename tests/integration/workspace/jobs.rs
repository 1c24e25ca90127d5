//! Reading jobs, and who is allowed to read them.

use serde_json::json;

use super::{BlockingScript, start_job, wait_for_job};
use crate::support::TestApp;

const JOB_ROUTES: [&str; 5] =
    ["get", "getupdate", "completed/get", "completed/get_result", "completed/get_result_maybe"];

#[test]
fn webhook_token_can_poll_its_job_until_it_finishes() {
    let app = TestApp::start();
    let script = BlockingScript::new(&app);
    let token = app.admin().create_token(json!({ "scopes": ["jobs:run:scripts:f/test/held"], "workspace_id": "main" }));
    let id = start_job(&token, BlockingScript::PATH);
    let read = |route: &str| token.get(&format!("/api/w/main/jobs_u/{route}/{id}"));

    let progress = read("completed/get_result_maybe").assert_status(200).json();
    assert_eq!(progress, json!({ "started": true, "completed": false, "success": false, "result": null }));
    assert_eq!(read("get").assert_status(200).json()["type"], "QueuedJob");
    assert_eq!(read("getupdate").assert_status(200).json()["completed"], false);
    read("completed/get").assert_status(404);
    read("completed/get_result").assert_status(404);

    script.release();
    wait_for_job(&token, &id);
    let progress = read("completed/get_result_maybe").assert_status(200).json();
    assert_eq!(progress, json!({ "started": true, "completed": true, "success": true, "result": "released" }));
    assert_eq!(read("completed/get_result").assert_status(200).json(), "released");
    let job = read("completed/get").assert_status(200).json();
    assert_eq!(
        [&job["success"], &job["result"], &job["logs"]],
        [&json!(true), &json!("released"), &json!("\"released\"\n")]
    );

    let update = read("getupdate").assert_status(200).json();
    assert_eq!(update["new_logs"], job["logs"]);
    let next = token.get(&format!("/api/w/main/jobs_u/getupdate/{id}?log_offset={}", update["log_offset"]));
    assert_eq!(next.assert_status(200).json()["new_logs"], "");
}

#[test]
fn run_only_token_can_read_only_the_jobs_it_started() {
    let app = TestApp::start();
    let [starter, other] = [(); 2].map(|()| app.admin().scoped_token(&["jobs:run:scripts:f/examples/hello"]));
    let id = start_job(&starter, "f/examples/hello");
    wait_for_job(&starter, &id);
    let replacement = app.admin().rotate(&starter, 0);
    let reader = app.admin().scoped_token(&["jobs:read"]);
    for route in JOB_ROUTES {
        let url = format!("/api/w/main/jobs_u/{route}/{id}");
        assert_eq!([&replacement, &reader, &other].map(|token| token.get(&url).status), [200, 200, 403], "{route}");
        // The other token also cannot tell whether a job exists.
        let unknown = format!("/api/w/main/jobs_u/{route}/unknown");
        assert_eq!(other.get(&unknown).assert_status(403).text, other.get(&url).text);
        reader.get(&unknown).assert_status(404);
    }
    replacement.get("/api/w/main/jobs/list").assert_status(403).assert_contains("jobs:read");
}

#[test]
fn member_needs_the_jobs_read_permission_to_read_other_users_jobs() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    app.write_script("u/member/own", "true");
    let admin_job = start_job(&admin, "u/member/own");
    let member_job = start_job(&member.scoped_token(&["jobs:run"]), "u/member/own");
    let reader = member.scoped_token(&["jobs:read"]);
    wait_for_job(&reader, &member_job);
    assert_eq!(reader.get("/api/w/main/jobs/list").column("id"), [member_job.as_str()]);
    reader.get(&format!("/api/w/main/jobs_u/get/{admin_job}")).assert_status(403);

    admin.set_permissions("member", &["jobs:read"]);
    wait_for_job(&reader, &admin_job);
    assert_eq!(reader.get("/api/w/main/jobs/list").column("created_by"), ["member", "admin"]);
}
