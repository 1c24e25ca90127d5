//! git, pip and a WebSocket client, with the credentials that they usually send.

use std::fs;
use std::net::SocketAddr;
use std::path::Path;
use std::process::Command;

use super::fixture::Fixture;
use super::programs::Proxy;
use crate::raw_http::free_port;
use crate::support::{ExternalServer, REPO_ROOT, assert_fails, program, run};

through_each_proxy!(git_clones_and_pushes, pip_installs, websocket_carries_messages);

const POLICY: &str = r#"
inherit = false
challenge = "basic"
domains = { git.paths = true, pypi.paths = true, chat.paths = true }
routes = [
    { methods = ["GET"], url = "/{*repo}/info/refs", scope = "git:read:{repo}" },
    { methods = ["GET"], url = "/{*repo}/info/refs", when.query.service = "git-receive-pack", scope = "git:write:{repo}" },
    { methods = ["POST"], url = "/{*repo}/git-upload-pack", scope = "git:read:{repo}" },
    { methods = ["POST"], url = "/{*repo}/git-receive-pack", scope = "git:write:{repo}" },
    { methods = ["GET"], url = "/simple/{project}", scope = "pypi:read:{project}" },
    { methods = ["GET"], url = "/simple/{project}/{file}.whl", scope = "pypi:read:{project}" },
    { methods = ["GET"], url = "/rooms/{room}", scope = "chat:write:{room}" },
]"#;

fn python(folder: &Path, script: &str) -> Command {
    let mut command = program(&format!("{REPO_ROOT}/target/venv/bin/python"), folder);
    command.arg(format!("{REPO_ROOT}/tests/integration/proxies/{script}"));
    command
}

/// Starts a Python server that serves its working directory. The port is passed as the script's last argument.
fn start_upstream(script: &str, args: &[&str]) -> (ExternalServer, SocketAddr) {
    let port = free_port();
    let server = ExternalServer::start(port, |folder| {
        let mut command = python(folder.path(), script);
        command.args(args).arg(port.to_string());
        command
    });
    (server, ([127, 0, 0, 1], port).into())
}

fn url_with_token(fixture: &Fixture, user: &str, scope: &str) -> String {
    fixture.base_url.replace("://", &format!("://{user}:{}@", fixture.app.admin().scoped_token(&[scope]).token))
}

fn git_clones_and_pushes(proxy: Proxy) {
    let (server, address) = start_upstream("git_and_pypi.py", &[]);
    let fixture = Fixture::in_front_of(address, proxy, POLICY);
    let home = tempfile::tempdir().unwrap();
    let git = |args: &str| {
        let mut command = program("git", home.path());
        command.args(["-c", "user.name=Test", "-c", "user.email=test@example.test"]).args(args.split(' '));
        command
    };
    for repository in ["acme/team/app.git", "other/app.git"] {
        run(git("init --bare --initial-branch=main").arg(server.folder.path().join(repository)));
    }
    let [writer, reader] = ["git:write:acme/*", "git:read:acme/*"].map(|scope| url_with_token(&fixture, "me", scope));

    run(&mut git(&format!("clone {writer}/acme/team/app.git first")));
    // Random data cannot be compressed, so git sends over 10 MB, in chunks.
    let large: Vec<u8> = (0..12 << 17).flat_map(|_| rand::random::<[u8; 8]>()).collect();
    fs::write(home.path().join("first/large"), &large).unwrap();
    for args in ["add large", "commit --message=Large", "push origin HEAD:main"] {
        run(&mut git(&format!("-C first -c core.compression=0 {args}")));
    }
    run(&mut git(&format!("clone {reader}/acme/team/app.git second")));
    assert!(fs::read(home.path().join("second/large")).unwrap() == large);

    assert_fails(&mut git("-C second push origin HEAD:other"), "403");
    assert_fails(&mut git(&format!("clone {writer}/other/app.git third")), "403");
    assert_fails(&mut git(&format!("clone {}/acme/team/app.git third", fixture.base_url)), "could not read Username");
}

fn pip_installs(proxy: Proxy) {
    let (_server, address) = start_upstream("git_and_pypi.py", &[]);
    let fixture = Fixture::in_front_of(address, proxy, POLICY);
    let home = tempfile::tempdir().unwrap();
    let index = format!("{}/simple/", url_with_token(&fixture, "__token__", "pypi:read:widget"));
    let install = |project: &str| {
        let mut command = program(&format!("{REPO_ROOT}/target/venv/bin/pip"), home.path());
        command.args(["install", "--no-input", "--no-cache-dir", "--disable-pip-version-check", "--target", "site"]);
        command.args(["--index-url", &index, project]);
        command
    };
    run(&mut install("widget"));
    assert_eq!(fs::read_to_string(home.path().join("site/widget.py")).unwrap(), "NAME = 'widget'\n");
    assert_fails(&mut install("gadget"), "No matching distribution");
}

/// Builds a WebSocket client that sends two messages, `quiet_seconds` apart, with a token for only the room `lobby`.
fn chat(fixture: &Fixture, room: &str, quiet_seconds: u32) -> Command {
    let url = fixture.base_url.replace("http", "ws");
    let mut command = python(fixture.proxy.folder.path(), "websocket_echo.py");
    let token = fixture.app.admin().scoped_token(&["chat:write:lobby"]).token;
    command.args(["call", &format!("{url}/rooms/{room}"), &token, &quiet_seconds.to_string()]);
    command
}

fn websocket_carries_messages(proxy: Proxy) {
    let (_server, address) = start_upstream("websocket_echo.py", &["serve"]);
    let fixture = Fixture::in_front_of(address, proxy, POLICY);
    assert_eq!(run(&mut chat(&fixture, "lobby", 0)), "admin said first\nadmin said second");
    assert_fails(&mut chat(&fixture, "private", 0), "HTTP 403");
}

/// By default, nginx closes a stream that is idle for a minute. One test covers all proxies, so the wait happens once.
#[test]
#[ignore = "needs the proxies"]
fn stream_that_is_idle_for_over_a_minute_stays_open() {
    let (_server, address) = start_upstream("websocket_echo.py", &["serve"]);
    std::thread::scope(|scope| {
        for proxy in [Proxy::Nginx, Proxy::Caddy, Proxy::Traefik, Proxy::Envoy, Proxy::IngressNginx] {
            scope.spawn(move || {
                let fixture = Fixture::in_front_of(address, proxy, POLICY);
                assert_eq!(run(&mut chat(&fixture, "lobby", 63)), "admin said first\nadmin said second", "{proxy:?}");
            });
        }
    });
}
