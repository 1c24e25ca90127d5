//! The input that a script receives, and how its output becomes a result.

use serde_json::json;

use super::{ECHO, job_count, run_flow, run_script, start_job, wait_for_job, with_echo_trigger};
use crate::support::TestApp;

#[test]
fn example_scripts_run_with_the_token_in_a_header_or_the_query() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["jobs:run"]);
    let by_query = format!("/api/w/main/jobs/run/p/f/examples/hello?token={}", token.token);
    for request in
        [token.request("POST", "/api/w/main/jobs/run/p/f/examples/hello"), app.anonymous().request("POST", &by_query)]
    {
        let response = request.send().assert_status(201);
        assert!(response.header("content-type").starts_with("text/plain"));
        let job = wait_for_job(&token, &response.text);
        assert_eq!(job["result"], json!({ "greeting": "Hello from Scopekey", "arguments": {} }));
        assert!(job["logs"].as_str().unwrap().contains(&format!("job {} in main", response.text)));
    }
    assert_eq!(
        run_flow(&token, "f/examples/hello_flow").assert_status(200).json()["received"]["greeting"],
        "Hello from Scopekey"
    );

    run_script(&token, "f/examples/read_variable").assert_status(200).assert_contains("Set the variable");
    let variable = json!({ "path": "f/examples/greeting", "value": "Bonjour \"à\" tous" });
    app.admin().post("/api/w/main/variables/create", variable).assert_status(201);
    assert_eq!(run_script(&token, "f/examples/read_variable").assert_status(200).json(), "Bonjour \"à\" tous");
}

#[test]
fn deleted_examples_are_not_restored_on_restart() {
    let mut app = TestApp::start();
    std::fs::remove_dir_all(app.data_dir().join("workspaces/main/f/examples")).unwrap();
    app.restart();
    assert_eq!(app.admin().get("/api/w/main/scripts/list").assert_status(200).json(), json!([]));
}

#[test]
fn arguments_arrive_on_stdin_untouched_by_any_shell() {
    let app = TestApp::start();
    app.write_script("f/test/echo", "cat");
    let send = |body: &str| {
        app.admin()
            .request("POST", "/api/w/main/jobs/run_wait_result/p/f/test/echo")
            .body("application/json", body)
            .send()
    };
    let arguments = json!({ "text": "$(echo no) `echo no` ; 'é' \n \0", "list": [1, null] });
    assert_eq!(send(&format!("{arguments:#}")).assert_status(200).json(), arguments);
    assert_eq!(send("").assert_status(200).text, "{}");
    assert_eq!(send("[123456789012345678901234567890]").assert_status(200).text, "[123456789012345678901234567890]");
    send("{broken").assert_status(400);
}

#[test]
fn large_arguments_do_not_block_a_script_whether_or_not_it_reads_them() {
    let app = TestApp::start();
    app.write_script("f/test/ignores", "echo done");
    // Both the input and this output are larger than a pipe's buffer, so a server that handled them in turn would hang.
    app.write_script("f/test/writes_first", "head -c 300000 /dev/zero | tr '\\0' x >&2; wc -c");
    let send = |path: &str| {
        app.admin()
            .post(&format!("/api/w/main/jobs/run_wait_result/p/{path}"), json!("x".repeat(900_000)))
            .assert_status(200)
            .json()
    };
    assert_eq!(send("f/test/ignores"), "done");
    // The input is the string, its two quotes and a newline.
    assert_eq!(send("f/test/writes_first"), 900_003);
}

#[test]
fn the_result_is_the_last_line_of_stdout_as_json_or_text() {
    let app = TestApp::start();
    for (commands, result) in [
        (r#"echo first; echo '{"a": [1]}'; echo noise >&2"#, json!({ "a": [1] })),
        ("echo 42", json!(42)),
        ("echo '{not json'", json!("{not json")),
        ("printf 'no newline'", json!("no newline")),
        (r"printf 'true\r\n\n'", json!(true)),
        (r"printf 'a\000b\377'", json!("a\0b\u{fffd}")),
        ("true", json!(null)),
    ] {
        app.write_script("f/test/result", commands);
        let id = start_job(&app.admin(), "f/test/result");
        let job = wait_for_job(&app.admin(), &id);
        assert_eq!((&job["success"], &job["result"]), (&json!(true), &result), "{commands}");
    }
}

#[test]
fn indented_json_at_the_end_of_stdout_is_the_result_and_reaches_the_next_step_as_one_line() {
    let app = TestApp::start();
    let commands = r#"echo 'log: {'; printf '{\n  "token": "%s",\n' "$WM_TOKEN"; echo noise >&2; printf '  "a": [\n    1\n  ]\n}\n'"#;
    app.write_script("f/test/indents", commands);
    app.write_script("f/test/first_line", "head -n 1");
    app.write_script("f/test/closes", "echo '}'");
    app.write_file("f/test/both.flow.toml", "steps = ['f/test/indents', 'f/test/first_line']");
    let result = json!({ "token": "***", "a": [1] });
    assert_eq!(run_script(&app.admin(), "f/test/indents").assert_status(200).json(), result);
    assert_eq!(run_flow(&app.admin(), "f/test/both").assert_status(200).json(), result);

    // The output of an earlier step is not part of a later step's result.
    app.write_script("f/test/opens", "echo '{'");
    app.write_file("f/test/halves.flow.toml", "steps = ['f/test/opens', 'f/test/closes']");
    assert_eq!(run_flow(&app.admin(), "f/test/halves").assert_status(200).json(), "}");
}

#[test]
fn head_request_checks_authorization_without_starting_a_job() {
    let app = with_echo_trigger(TestApp::start(), json!({ "http_method": "GET" }));
    let admin = app.admin();
    let other = admin.scoped_token(&["jobs:run:scripts:f/other"]);
    let read_only = admin.create_token(json!({ "read_only": true }));
    let runs = ["run/p", "run/f", "run_wait_result/p", "run_wait_result/f"];
    for url in runs.map(|run| format!("/api/w/main/jobs/{run}/{ECHO}")).into_iter().chain(["/api/r/echo".to_owned()]) {
        let callers = [&*admin, &app.anonymous(), &other, &read_only];
        assert_eq!(callers.map(|caller| caller.request("HEAD", &url).send().status), [200, 401, 403, 403], "{url}");
        admin.request("HEAD", &format!("{url}_absent")).send().assert_status(404);
    }
    std::fs::remove_file(app.write_script(ECHO, "")).unwrap();
    admin.request("HEAD", "/api/r/echo").send().assert_status(404);
    assert_eq!(job_count(&app), 0);
}

#[test]
fn failed_script_returns_an_error_and_keeps_its_logs() {
    let app = TestApp::start();
    app.write_script("f/test/fails", "echo 'the disk is full' >&2; echo 42; exit 3");
    app.write_script("f/test/dies", "kill -9 $$");
    let failure = run_script(&app.admin(), "f/test/fails")
        .assert_status(500)
        .assert_contains("f/test/fails.sh")
        .assert_contains("3")
        .json();
    assert!(failure["error"]["name"].is_string() && failure["error"]["message"].is_string());
    run_script(&app.admin(), "f/test/dies").assert_status(500).assert_contains("signal");

    let id = start_job(&app.admin(), "f/test/fails");
    assert!(wait_for_job(&app.admin(), &id)["logs"].as_str().unwrap().contains("the disk is full"));
    let progress =
        app.admin().get(&format!("/api/w/main/jobs_u/completed/get_result_maybe/{id}")).assert_status(200).json();
    assert_eq!(progress, json!({ "started": true, "completed": true, "success": false, "result": failure }));
}

#[test]
fn flow_passes_each_result_to_the_next_step_and_stops_at_a_failure() {
    let app = TestApp::start();
    app.write_script("f/test/double", "echo $(( $(cat) * 2 ))");
    app.write_script("f/test/fails", "exit 1");
    let marker = app.write_script("f/test/marks", "touch .marked").with_file_name(".marked");
    // This file has a byte-order mark and CRLF line endings, as a Windows editor may save it.
    app.write_file(
        "f/test/sum.flow.toml",
        "\u{feff}steps = [\r\n'f/test/double', 'f/test/double', 'f/examples/wrap']\r\n",
    );
    app.write_file("f/test/stops.flow.toml", r#"steps = ["f/test/fails", "f/test/marks"]"#);

    let token = app.admin().scoped_token(&["jobs:run:flows:f/test/*"]);
    let response = token.post("/api/w/main/jobs/run_wait_result/f/f/test/sum", json!(3));
    assert_eq!(response.assert_status(200).json(), json!({ "received": 12 }));
    run_script(&token, "f/test/double").assert_status(403);
    run_flow(&token, "f/test/stops").assert_status(500).assert_contains("f/test/fails.sh");
    assert!(!marker.exists());
}

#[test]
fn a_job_sees_only_the_allowed_part_of_the_environment() {
    let app = TestApp::builder().env("CLOUD_SECRET", "hidden").env("TZ", "Etc/GMT-3").start();
    app.write_script("f/test/env", "env | tr '\\n' ' '");
    let text = run_script(&app.admin(), "f/test/env").assert_status(200).text;
    for present in
        ["TZ=Etc/GMT-3", "PATH=", "WM_WORKSPACE=main", "WM_JOB_ID=", &format!("BASE_INTERNAL_URL={} ", app.base_url)]
    {
        assert!(text.contains(present), "{present} is missing from {text}");
    }
    for absent in ["CLOUD_SECRET", "SCOPEKEY_", "sck_"] {
        assert!(!text.contains(absent), "{absent} is in {text}");
    }
}

#[test]
fn each_workspace_runs_its_own_files() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.add_workspace("other");
    assert_eq!(admin.get("/api/w/other/scripts/list").assert_status(200).json(), json!([]));
    admin.post("/api/w/other/jobs/run/p/f/examples/hello", json!({})).assert_status(404);

    app.write_script("../other/f/test/where", "echo $WM_WORKSPACE");
    assert_eq!(
        admin.post("/api/w/other/jobs/run_wait_result/p/f/test/where", json!({})).assert_status(200).json(),
        "other"
    );
    run_script(&admin, "f/test/where").assert_status(404);
    let id = &admin.get("/api/w/other/jobs/list").column("id")[0];
    admin.get(&format!("/api/w/main/jobs_u/get/{id}")).assert_status(404);
}
