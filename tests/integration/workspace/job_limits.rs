//! Limits on a job's run time and output, on concurrent jobs, and on job retention.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::json;

use super::{HeldScript, create, ended, fire, run, run_flow, start};
use crate::support::{TestApp, wait_for, wait_until};

/// Starts a background process that ignores SIGTERM, and writes its id to `.pid`. It exits once the script is deleted.
const LEAVE_A_PROCESS: &str = r#"trap '' TERM
    (while [ -e "$0" ]; do sleep 0.1; done) &
    echo $! > .draft && mv .draft .pid"#;

fn await_end_of_process(script: &Path) {
    let pid = std::fs::read_to_string(script.with_file_name(".pid")).unwrap();
    wait_until("the job's other process to end", || {
        // On a system where nothing reaps orphans, the process remains as a zombie.
        let state = match std::fs::read_to_string(format!("/proc/{}/stat", pid.trim())) {
            Ok(stat) => stat.rsplit_once(") ").unwrap().1.to_owned(),
            Err(_) if Path::new("/proc/self").exists() => return true,
            Err(_) => {
                let output = Command::new("ps").args(["-o", "state=", "-p", pid.trim()]).output().unwrap();
                String::from_utf8(output.stdout).unwrap()
            }
        };
        state.trim().is_empty() || state.starts_with('Z')
    });
}

#[test]
fn the_time_limit_kills_the_whole_process_group() {
    let app = TestApp::with_args(&["--job-timeout", "1s"]);
    let script = app.script("f/test/slow", &format!("{LEAVE_A_PROCESS}\nwait"));
    // On a slow machine, the time limit may expire before the script has started the process.
    wait_until("a run that left a process", || {
        run(&app.admin(), "f/test/slow").is(500).says("time limit of 1 second");
        script.with_file_name(".pid").exists()
    });
    await_end_of_process(&script);
}

#[test]
fn time_limit_applies_to_a_whole_flow() {
    let app = TestApp::with_args(&["--job-timeout", "1s"]);
    app.script("f/test/nap", "sleep 0.3");
    app.write_file("f/test/naps.flow.toml", &format!("steps = {:?}", ["f/test/nap"; 20]));
    run_flow(&app.admin(), "f/test/naps").is(500).says("time limit");
}

#[test]
fn background_process_neither_delays_nor_outlives_its_job() {
    let app = TestApp::start();
    let script = app.script("f/test/leaves", &format!("{LEAVE_A_PROCESS}\necho done"));
    assert_eq!(run(&app.admin(), "f/test/leaves").is(200).json(), "done");
    await_end_of_process(&script);
}

#[test]
fn job_processes_exit_when_the_server_is_killed() {
    let mut app = TestApp::start();
    let script = app.script("f/test/slow", &format!("{LEAVE_A_PROCESS}\nwait"));
    start(&app.admin(), "f/test/slow");
    wait_until("the job to start a process", || script.with_file_name(".pid").exists());
    app.stop(Signal::KILL);
    await_end_of_process(&script);
}

#[test]
fn output_limit_counts_stdout_and_stderr_together() {
    let app = TestApp::with_args(&["--max-job-output", "1000"]);
    app.script("f/test/fits", "printf '%500s' a >&2; printf '%500s' b");
    app.script("f/test/over", "printf '%500s' a >&2; printf '%501s' b");
    app.script("f/test/endless", "yes");
    assert_eq!(run(&app.admin(), "f/test/fits").is(200).json(), "b");
    run(&app.admin(), "f/test/over").is(500).says("output limit of 1000 bytes");

    let job = ended(&app.admin(), &start(&app.admin(), "f/test/endless"));
    assert_eq!((&job["success"], &job["logs"]), (&json!(false), &json!("y\n".repeat(500))));
}

#[test]
fn jobs_over_the_concurrency_limit_get_429_until_one_finishes() {
    let app = TestApp::with_args(&["--max-jobs", "2"]);
    let admin = app.admin();
    app.script("f/test/fails", "exit 1");
    for _ in 0..3 {
        run(&admin, "f/test/fails").is(500);
        run(&admin, "f/test/absent").is(404);
    }
    let script = HeldScript::new(&app);
    start(&admin, HeldScript::PATH);
    start(&admin, HeldScript::PATH);
    let denial = run(&admin, "f/examples/hello").is(429).says("limit of 2 jobs");
    assert!(!denial.header("retry-after").is_empty());
    admin.check("scripts:read").is(200);

    script.release();
    wait_for("a free place", || Some(run(&admin, "f/examples/hello")).filter(|response| response.status != 429))
        .is(200);
}

#[test]
fn one_user_cannot_fill_every_job_slot() {
    let app = TestApp::with_args(&["--max-jobs", "8"]);
    let admin = app.admin();
    let member = app.member("member");
    admin.set_permissions("member", &["jobs:run", "http_triggers:write"]);
    let script = HeldScript::new(&app);
    create(&member, "hook", HeldScript::PATH, json!({ "is_public": true, "is_async": true })).is(201);
    for _ in 0..3 {
        start(&member, HeldScript::PATH);
        fire(&app.anonymous(), "hook").is(201);
    }
    run(&member, "f/examples/hello").is(429).says("This user is at their limit of 6 jobs at once");
    run(&admin, "f/examples/hello").is(200);

    script.release();
    wait_until("the member's jobs to end", || !admin.get("/api/w/main/jobs/list").text.contains("QueuedJob"));
    let _script = HeldScript::new(&app);
    for _ in 0..7 {
        start(&admin, HeldScript::PATH);
    }
    run(&admin, "f/examples/hello").is(429).says("limit of 7 jobs");
    run(&member, "f/examples/hello").is(200);
}

#[test]
fn old_jobs_are_pruned_and_running_ones_are_not() {
    let app = TestApp::with_args(&["--keep-jobs", "1s"]);
    let _script = HeldScript::new(&app);
    let running = start(&app.admin(), HeldScript::PATH);
    let finished = start(&app.admin(), "f/examples/hello");
    wait_until("pruning", || app.admin().get(&format!("/api/w/main/jobs_u/get/{finished}")).status == 404);
    assert_eq!(app.admin().get("/api/w/main/jobs/list").column("id"), [running]);
}
