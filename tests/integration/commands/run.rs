//! `scopekey run`.

use std::io::{BufRead, BufReader};
use std::process::Child;

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use crate::support::{Cli, Client, TestApp, from_now, run, unix_seconds, wait_until};

/// Nothing listens at these upstreams.
const POLICY: &str = "[services]
git = { preset = 'git', upstream = 'http://127.0.0.1:1', listen = '127.0.0.1:0' }
hosted = { preset = 'openai', upstream = 'http://127.0.0.1:1', listen = '127.0.0.1:0' }
llm = { preset = 'ollama', upstream = 'http://127.0.0.1:1', listen = '127.0.0.1:0' }
pypi = { preset = 'pypi', upstream = 'http://127.0.0.1:1', listen = '127.0.0.1:0' }";

fn run_script(parent: &Client, flags: &str, script: &str) -> Cli {
    let cli = Cli::new(&["run", "--base-url", &parent.base_url]).args(&flags.split_whitespace().collect::<Vec<_>>());
    cli.args(&["--", "sh", "-c", script]).env("SCOPEKEY_TOKEN", &parent.token)
}

/// Starts a script, and returns the first line that it prints on stderr. The script then waits for a signal, or for the
/// end of its parent.
fn start_waiting(parent: &Client, flags: &str, script: &str) -> (Child, String) {
    let script = format!("trap 'exit 7' TERM; {script} >&2; while kill -0 $PPID 2>/dev/null; do sleep 0.1; done");
    let mut child = run_script(parent, flags, &script).spawn();
    let mut line = String::new();
    BufReader::new(child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    (child, line.trim().to_owned())
}

fn stop(mut child: Child, signal: Signal) -> Option<i32> {
    kill_process(Pid::from_child(&child), signal).unwrap();
    child.wait().unwrap().code()
}

#[test]
fn token_and_all_that_it_created_end_with_the_command() {
    let app = TestApp::start();
    let binary = env!("CARGO_BIN_EXE_scopekey");
    // The token that the script creates survives a plain revoke by its parent, and so does the parent's replacement.
    let script = format!(
        "echo $SCOPEKEY_TOKEN; {binary} user create-token --scope users:read; {binary} user rotate-token --grace 1m; \
         {binary} user revoke-token $SCOPEKEY_TOKEN >/dev/null; exit 3"
    );
    let output = run_script(&app.admin(), "--scope users:write", &script).run();
    assert_eq!((output.code, output.stdout.lines().count()), (Some(3), 3), "{output:#?}");
    for token in output.stdout.lines() {
        app.client(token).get("/api/users/whoami").assert_status(401);
        assert!(!output.stderr.contains(token));
    }
    assert!(output.stderr.contains("is revoked.\nIt made 3 requests, of which 0 were denied."), "{output:#?}");
}

#[test]
fn failures_are_reported_and_leave_no_token() {
    let app = TestApp::start();
    let admin = app.admin();
    run_script(&admin, "", "true").run().assert_failure("--scope");
    run_script(&admin, "--scope script:read", "true").run().assert_failure("Did you mean");
    run_script(&admin, "--scope users:read", &format!("echo {}", admin.token)).run().assert_failure("your own token");
    let missing = Cli::new(&["run", "--base-url", &admin.base_url, "--scope", "users:read", "no-such-program", "-x"]);
    assert_eq!(missing.env("SCOPEKEY_TOKEN", &admin.token).run().assert_failure("Cannot run").code, Some(127));
    assert_eq!(run_script(&admin, "--scope users:read", "kill -9 $$").run().code, Some(137));
    assert_eq!(admin.get("/api/users/tokens/list?filter=active").json(), json!([]));
}

#[test]
fn signal_is_forwarded_and_a_killed_run_leaves_a_token_that_soon_expires() {
    let app = TestApp::start();
    let admin = app.admin();
    let (child, token) = start_waiting(&admin, "--scope users:read", "echo $SCOPEKEY_TOKEN");
    app.client(&token).get("/api/users/whoami").assert_status(200);
    assert_eq!(stop(child, Signal::TERM), Some(7));
    app.client(&token).get("/api/users/whoami").assert_status(401);

    let (child, token) = start_waiting(&admin, "--scope users:read --expires 30d", "echo $SCOPEKEY_TOKEN");
    assert_eq!(stop(child, Signal::KILL), None);
    let stored = admin.get(&format!("/api/users/tokens/get/{}", &token[..10])).json();
    assert!(unix_seconds(stored["expiration"].clone()) <= unix_seconds(from_now(300)), "{stored}");
    assert_eq!(stored["label"], "scopekey run: sh");
}

#[test]
fn token_is_renewed_by_the_servers_clock() {
    let app = TestApp::start();
    let admin = app.admin();
    // This machine's clock is a day ahead, so the first expiry is too, until the token is renewed.
    let mut command = std::process::Command::new("faketime");
    command.args(["--exclude-monotonic", "-f", "+1d", env!("CARGO_BIN_EXE_scopekey")]);
    command.args(["run", "--scope", "users:read", "--", "cat"]);
    command.env("SCOPEKEY_BASE_URL", &admin.base_url).env("SCOPEKEY_TOKEN", &admin.token);
    let mut child = command.stdin(std::process::Stdio::piped()).spawn().unwrap();
    wait_until("the renewal", || admin.get("/api/audit/list").text.contains("limits: "));
    let expiry = unix_seconds(admin.get("/api/users/tokens/list").json()[0]["expiration"].clone());
    assert!((unix_seconds(from_now(0))..=unix_seconds(from_now(300))).contains(&expiry));
    drop(child.stdin.take());
    assert!(child.wait().unwrap().success());
}

#[test]
fn run_works_under_nohup_and_with_a_parent_that_soon_expires() {
    let app = TestApp::start();
    let parent = app.admin().create_token(json!({ "expiration": from_now(200) }));
    let mut command = std::process::Command::new("nohup");
    command.args([env!("CARGO_BIN_EXE_scopekey"), "run", "--scope", "users:read", "--"]);
    command.args(["sh", "-c", "kill -HUP $$ $PPID; echo survived"]);
    command.env("SCOPEKEY_BASE_URL", &parent.base_url).env("SCOPEKEY_TOKEN", &parent.token);
    assert_eq!(run(&mut command), "survived");
}

#[test]
fn environment_has_settings_only_for_the_services_in_the_scopes() {
    let app = TestApp::builder().policy(POLICY).start();
    let admin = app.admin();
    let git = app.service_url("git");
    let fill = |url: &str| format!("echo url={url} | GIT_TERMINAL_PROMPT=0 git credential fill");
    let script = format!("env; git config user.name; {}; {}", fill(&git), fill(&app.service_url("pypi")));
    let cli = run_script(&admin, "--scope git:read --scope hosted:run --scope llm:run", &script);
    let cli = cli.env("COPY", format!("Bearer {}", admin.token)).env("ANTHROPIC_AUTH_TOKEN", "the-real-key");
    let cli = cli.env("GIT_CONFIG_KEY_1", "http.extraHeader").env("GIT_CONFIG_VALUE_1", &admin.token);
    let cli = cli.env("GIT_CONFIG_COUNT", "2").env("GIT_CONFIG_KEY_0", "user.name").env("GIT_CONFIG_VALUE_0", "Kept");
    let output = cli.run().assert_failure("terminal prompts disabled").stdout;

    let token = output.lines().find_map(|line| line.strip_prefix("SCOPEKEY_TOKEN=")).unwrap();
    let hosted = app.service_url("hosted");
    for line in [
        format!("OPENAI_BASE_URL={hosted}/v1"),
        format!("OPENAI_API_KEY={token}"),
        format!("ANTHROPIC_BASE_URL={hosted}"),
        format!("ANTHROPIC_API_KEY={token}"),
        format!("password={token}"),
        "Kept".to_owned(),
    ] {
        assert!(output.lines().any(|other| other == line), "{line}: {output}");
    }
    for absent in [admin.token.as_str(), "the-real-key", "PIP_INDEX_URL"] {
        assert!(!output.contains(absent), "{absent}: {output}");
    }
}

#[test]
fn local_proxy_serves_only_the_command() {
    let app = TestApp::builder().policy(POLICY).start();
    let (child, url) = start_waiting(&app.admin(), "--scope llm:run:small", "echo $OLLAMA_HOST");
    let (origin, key) = url.rsplit_once('/').unwrap();
    let chat = |base: &str| Client::new(base, "").request("POST", "/api/chat").json(json!({ "model": "large" }));
    chat(&url).send().assert_status(403).assert_contains("llm:run:large, which the token lacks");
    for request in [chat(origin), chat(&format!("{origin}/{}", &key[1..])), chat(&url).header("origin", "null")] {
        request.send().assert_status(403).assert_contains("only for the command");
    }
    assert_eq!(stop(child, Signal::TERM), Some(7));
}
