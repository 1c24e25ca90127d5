//! The built-in workspace: `/api/w/{ws}/` and `/api/r/`.

mod bodies;
mod cors;
mod custom_responses;
mod deliveries;
mod execution;
mod files;
mod job_limits;
mod job_token;
mod jobs;
mod signed_triggers;
mod trigger_tokens;
mod triggers;
mod values;

use std::path::PathBuf;

use serde_json::{Value, json};

use crate::support::{Client, Response, TestApp, wait_for};

/// Runs a script, and waits for its result.
#[track_caller]
fn run_script(client: &Client, path: &str) -> Response {
    client.request("POST", &format!("/api/w/main/jobs/run_wait_result/p/{path}")).send()
}

#[track_caller]
fn run_flow(client: &Client, path: &str) -> Response {
    client.request("POST", &format!("/api/w/main/jobs/run_wait_result/f/{path}")).send()
}

/// Starts a script, and returns the job's id.
#[track_caller]
pub(crate) fn start_job(client: &Client, path: &str) -> String {
    client.post(&format!("/api/w/main/jobs/run/p/{path}"), json!({})).assert_status(201).text
}

/// Waits for the job to finish, and returns it.
#[track_caller]
fn wait_for_job(client: &Client, id: &str) -> Value {
    wait_for("the job to end", || {
        Some(client.get(&format!("/api/w/main/jobs_u/get/{id}")).assert_status(200).json())
            .filter(|job| job["running"] == false)
    })
}

const TRIGGERS: &str = "/api/w/main/http_triggers";

/// Returns the settings of a POST trigger, with `overrides` applied.
fn trigger_settings(route: &str, target: &str, overrides: Value) -> Value {
    let mut settings = json!({ "path": route, "http_method": "POST", "script_path": target });
    settings.as_object_mut().unwrap().extend(overrides.as_object().unwrap().clone());
    settings
}

pub(crate) fn create_trigger(client: &Client, route: &str, target: &str, overrides: Value) -> Response {
    client.post(&format!("{TRIGGERS}/create"), trigger_settings(route, target, overrides))
}

fn fire_trigger(client: &Client, route: &str) -> Response {
    client.post(&format!("/api/r/{route}"), json!({}))
}

fn job_count(app: &TestApp) -> usize {
    app.admin().get("/api/w/main/jobs/list").column("id").len()
}

/// The path of a script that prints its arguments.
const ECHO: &str = "f/test/echo";

/// Adds [`ECHO`] as a script and as a flow, and a trigger `echo` for the script with `overrides` in its settings.
fn with_echo_trigger(app: TestApp, overrides: Value) -> TestApp {
    app.write_script(ECHO, "cat");
    app.write_file(&format!("{ECHO}.flow.toml"), &format!("steps = ['{ECHO}']"));
    create_trigger(&app.admin(), "echo", ECHO, overrides).assert_status(201);
    app
}

/// A script at `f/test/held` that runs until it is released or the test's files are deleted.
pub(crate) struct BlockingScript {
    file: PathBuf,
}

impl BlockingScript {
    pub(crate) const PATH: &str = "f/test/held";

    pub(crate) fn new(app: &TestApp) -> Self {
        app.write_file("f/test/.hold", "");
        let commands = r#"echo "$WM_TOKEN" > .draft && mv .draft .token
            while [ -e .hold ]; do sleep 0.05; done
            echo '"released"'"#;
        Self { file: app.write_script(Self::PATH, commands) }
    }

    /// Waits until the job has started, and returns its `WM_TOKEN`.
    #[track_caller]
    pub(crate) fn wm_token(&self) -> String {
        let read = || std::fs::read_to_string(self.file.with_file_name(".token")).ok();
        wait_for("the job to start", read).trim().to_owned()
    }

    fn release(&self) {
        std::fs::remove_file(self.file.with_file_name(".hold")).unwrap();
    }
}
