//! Limits on a job's run time and output, on concurrent jobs, and on job retention.

use std::path::Path;
use std::process::Command;

use rustix::process::Signal;
use serde_json::json;

use super::{BlockingScript, create_trigger, fire_trigger, run_flow, run_script, start_job, wait_for_job};
use crate::support::{TestApp, wait_for, wait_until};

/// Starts a background process that ignores SIGTERM, and writes its id to `.pid`. It exits once the script is deleted.
const SPAWN_BACKGROUND_PROCESS: &str = r#"trap '' TERM
    (while [ -e "$0" ]; do sleep 0.1; done) &
    echo $! > .draft && mv .draft .pid"#;

fn wait_for_process_exit(script: &Path) {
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
    let script = app.write_script("f/test/slow", &format!("{SPAWN_BACKGROUND_PROCESS}\nwait"));
    // On a slow machine, the time limit may expire before the script has started the process.
    wait_until("a run that left a process", || {
        run_script(&app.admin(), "f/test/slow").assert_status(500).assert_contains("time limit of 1 second");
        script.with_file_name(".pid").exists()
    });
    wait_for_process_exit(&script);
}

#[test]
fn time_limit_applies_to_a_whole_flow() {
    let app = TestApp::with_args(&["--job-timeout", "1s"]);
    app.write_script("f/test/nap", "sleep 0.3");
    app.write_file("f/test/naps.flow.toml", &format!("steps = {:?}", ["f/test/nap"; 20]));
    run_flow(&app.admin(), "f/test/naps").assert_status(500).assert_contains("time limit");
}

#[test]
fn background_process_neither_delays_nor_outlives_its_job() {
    let app = TestApp::start();
    let script = app.write_script("f/test/leaves", &format!("{SPAWN_BACKGROUND_PROCESS}\necho done"));
    assert_eq!(run_script(&app.admin(), "f/test/leaves").assert_status(200).json(), "done");
    wait_for_process_exit(&script);
}

#[test]
fn job_processes_exit_when_the_server_is_killed() {
    let mut app = TestApp::start();
    // The job first signals its own process group, which must not end the watchdog.
    let script = app.write_script("f/test/slow", &format!("trap '' TERM; kill 0\n{SPAWN_BACKGROUND_PROCESS}\nwait"));
    start_job(&app.admin(), "f/test/slow");
    wait_until("the job to start a process", || script.with_file_name(".pid").exists());
    app.stop(Signal::KILL);
    wait_for_process_exit(&script);
}

#[test]
fn output_limit_counts_stdout_and_stderr_together() {
    let app = TestApp::with_args(&["--max-job-output", "1000"]);
    app.write_script("f/test/fits", "printf '%500s' a >&2; printf '%500s' b");
    app.write_script("f/test/over", "printf '%500s' a >&2; printf '%501s' b");
    app.write_script("f/test/endless", "yes");
    assert_eq!(run_script(&app.admin(), "f/test/fits").assert_status(200).json(), "b");
    run_script(&app.admin(), "f/test/over").assert_status(500).assert_contains("output limit of 1000 bytes");

    let job = wait_for_job(&app.admin(), &start_job(&app.admin(), "f/test/endless"));
    assert_eq!((&job["success"], &job["logs"]), (&json!(false), &json!("y\n".repeat(500))));
}

#[test]
fn jobs_over_the_concurrency_limit_get_429_until_one_finishes() {
    let app = TestApp::with_args(&["--max-jobs", "2"]);
    let admin = app.admin();
    app.write_script("f/test/fails", "exit 1");
    // Jobs that fail or never start must not keep their slots.
    for _ in 0..3 {
        run_script(&admin, "f/test/fails").assert_status(500);
        run_script(&admin, "f/test/absent").assert_status(404);
    }
    let script = BlockingScript::new(&app);
    start_job(&admin, BlockingScript::PATH);
    start_job(&admin, BlockingScript::PATH);
    let denial = run_script(&admin, "f/examples/hello").assert_status(429).assert_contains("limit of 2 jobs");
    assert!(!denial.header("retry-after").is_empty());
    admin.check("scripts:read").assert_status(200);

    script.release();
    wait_for("a free place", || Some(run_script(&admin, "f/examples/hello")).filter(|response| response.status != 429))
        .assert_status(200);
}

#[test]
fn one_user_cannot_fill_every_job_slot() {
    // A member may use three quarters of the slots, including for their triggers, and an admin seven eighths.
    let app = TestApp::with_args(&["--max-jobs", "8"]);
    let admin = app.admin();
    let member = app.add_member("member");
    admin.set_permissions("member", &["jobs:run", "http_triggers:write"]);
    let script = BlockingScript::new(&app);
    create_trigger(&member, "hook", BlockingScript::PATH, json!({ "is_public": true, "is_async": true }))
        .assert_status(201);
    for _ in 0..3 {
        start_job(&member, BlockingScript::PATH);
        fire_trigger(&app.anonymous(), "hook").assert_status(201);
    }
    run_script(&member, "f/examples/hello")
        .assert_status(429)
        .assert_contains("This user is at their limit of 6 jobs at once");
    run_script(&admin, "f/examples/hello").assert_status(200);

    script.release();
    wait_until("the member's jobs to end", || !admin.get("/api/w/main/jobs/list").text.contains("QueuedJob"));
    let _script = BlockingScript::new(&app);
    for _ in 0..7 {
        start_job(&admin, BlockingScript::PATH);
    }
    run_script(&admin, "f/examples/hello").assert_status(429).assert_contains("limit of 7 jobs");
    run_script(&member, "f/examples/hello").assert_status(200);
}

#[test]
fn old_jobs_are_pruned_and_running_ones_are_not() {
    let app = TestApp::with_args(&["--keep-jobs", "1s"]);
    let _script = BlockingScript::new(&app);
    let running = start_job(&app.admin(), BlockingScript::PATH);
    let finished = start_job(&app.admin(), "f/examples/hello");
    wait_until("pruning", || app.admin().get(&format!("/api/w/main/jobs_u/get/{finished}")).status == 404);
    assert_eq!(app.admin().get("/api/w/main/jobs/list").column("id"), [running]);
}
