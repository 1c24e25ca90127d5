//! Declaring services with `--guard` or in a policy file, at startup and on SIGHUP.

use std::fs;
use std::net::TcpStream;

use serde_json::json;

use super::fixture::{Connection, Fixture, Upstream, chunk, header_block, open_event_stream};
use crate::raw_http::{free_port, socket_address};
use crate::support::{Cli, Client, TestApp, wait_until};

#[test]
fn guard_flags_use_the_next_free_ports_and_come_first_in_the_scope_catalog() {
    let upstream = Upstream::start();
    let guards = ["--guard", &format!("git={}", upstream.url), "--guard", "mcp=http://127.0.0.1:1"];
    let app = TestApp::builder().policy(&upstream.policy("")).args(&guards).start();
    let second = app.second_server();
    let ports = [(&app, "git"), (&app, "mcp"), (&second, "git")]
        .map(|(app, name)| socket_address(&app.service_url(name)).port());
    assert!(ports[0] >= 8080 && ports.is_sorted_by(|a, b| a < b), "{ports:?}");
    assert_eq!(app.admin().get("/api/tokens/list/scopes").column("name")[..3], ["Git", "MCP server", "files"]);

    // A reload of the policy file must keep the services that came from flags.
    app.reload();
    let fixture = Fixture { url: app.service_url("git"), app, upstream };
    let client = fixture.client(&["git:read:acme/app"]);
    fixture
        .exchange(&client, "GET /acme/app.git/info/refs?service=git-upload-pack", "", "200 OK", "")
        .1
        .assert_status(200);
    client.get("/acme/app.git/info/refs?service=git-receive-pack").assert_status(403);
    // Each service has its own rules.
    fixture.client(&["files:read"]).get("/files/a").assert_status(403).assert_contains("No rule");
}

#[test]
fn invalid_guard_flag_or_missing_secret_fails_at_startup() {
    let folder = tempfile::tempdir().unwrap();
    let serve = |args: &[&str]| {
        let cli = Cli::new(&["serve", "--listen", "127.0.0.1:0"])
            .args(args)
            .env("SCOPEKEY_DATA_DIR", folder.path().join("data"));
        cli.env("EMPTY_KEY", " ").run()
    };
    serve(&["--guard", "http://127.0.0.1:1"]).assert_failure("expected a preset and a URL");
    serve(&["--guard", "gti=http://127.0.0.1:1"]).assert_failure("Did you mean \"git\"?");
    serve(&["--guard", "git=127.0.0.1:1"]).assert_failure("must begin with https:// or http://");
    serve(&["--guard", "git=http://127.0.0.1:1,git=http://127.0.0.1:2"])
        .assert_failure("already created the service git");
    assert!(
        !serve(&["--guard", "git=http://me:hunter2@127.0.0.1:1"])
            .assert_failure("upstream_headers")
            .stderr
            .contains("hunter2")
    );

    let file = folder.path().join("policy.toml");
    let upstream = Upstream::start();
    for (placeholder, cause) in
        [("NO_KEY", "the variable NO_KEY is not set"), ("EMPTY_KEY", "EMPTY_KEY is empty"), ("file:key", "/key")]
    {
        fs::write(&file, upstream.policy(&format!("upstream_headers.X-Key = '${{{placeholder}}}'"))).unwrap();
        // `policy check` does not read secrets, so only `serve` finds that one is missing.
        Cli::new(&["policy", "check", file.to_str().unwrap()]).run().assert_success();
        serve(&["--policy", file.to_str().unwrap()]).assert_failure("The service api").assert_failure(cause);
    }
}

#[test]
fn services_that_share_a_listener_are_selected_by_host() {
    let first = Upstream::start();
    let second = Upstream::start();
    let git_service = format!(
        "[services.git]\npreset = 'git'\nupstream = '{}'\nlisten = '127.0.0.1:0'\nhost = 'git.test'\n",
        second.url
    );
    let app = TestApp::builder().policy(&(git_service + &first.policy("host = 'API.test'"))).start();
    assert_eq!(app.service_url("api"), app.service_url("git"));
    let client = Client::new(&app.service_url("api"), &app.admin().create_token(json!({})).token);

    let _connections = ["GET /files/a|Host: api.TEST.:80", "GET /a/info/refs|Host: git.test"]
        .map(|request| Connection::request(&client, request, ""));
    assert_eq!(first.accept().read_headers().first_line, "GET /files/a HTTP/1.1");
    assert_eq!(second.accept().read_headers().first_line, "GET /a/info/refs HTTP/1.1");
    Connection::request(&client, "GET /files/a|Host: git.test", "").read_headers().assert_status(403);
    Connection::request(&client, "GET /files/a|Host: other.test", "").read_headers().assert_status(404);
}

#[test]
fn reload_updates_services_without_dropping_connections() {
    let fixture = Fixture::start("");
    let client = fixture.client(&["files:read"]);
    let new_upstream = Upstream::start();
    let port = free_port();
    let (mut stream_client, mut stream_upstream) = open_event_stream(&client, &fixture.upstream);
    let mut kept_alive = Connection::request(&client, "GET /unknown", "");
    kept_alive.read_message().assert_status(403);
    let reload = |policy: &str| {
        fs::write(fixture.app.policy_file(), policy).unwrap();
        fixture.app.reload();
    };
    let mut assert_forwarded_with_key = |key: &str| {
        kept_alive.send_request(&client, "GET /files/a", "");
        let mut upstream_conn = new_upstream.accept();
        assert_eq!(upstream_conn.read_headers().values("x-key"), [key]);
        upstream_conn.write(header_block("HTTP/1.1 204 No Content|Connection: close"));
        kept_alive.read_message().assert_status(204);
    };

    let with_key = new_upstream.policy("upstream_headers.X-Key = '${file:key}'");
    for key in ["first", "second"] {
        fs::write(fixture.app.policy_file().with_file_name("key"), format!("{key}\r\n")).unwrap();
        reload(&with_key);
        assert_forwarded_with_key(key);
    }
    // A reload changes nothing if its port is in use or a secret is missing.
    reload(&fixture.upstream.policy("").replace("127.0.0.1:0", &new_upstream.url["http://".len()..]));
    reload(&fixture.upstream.policy("upstream_headers.X-Key = '${NO_KEY}'"));
    assert_eq!(fixture.app.logs().matches("policy not reloaded").count(), 2);
    assert_forwarded_with_key("second");

    reload(&with_key.replace("127.0.0.1:0", &format!("127.0.0.1:{port}")));
    Client::new(&format!("http://127.0.0.1:{port}"), "").get("/files/a").assert_status(401);
    wait_until("the old port to be closed", || TcpStream::connect(socket_address(&fixture.url)).is_err());
    stream_upstream.write(chunk("goes on"));
    assert_eq!(stream_client.read_chunk(), "goes on");
}

#[test]
fn forward_auth_and_the_tester_use_the_rules_of_the_named_service() {
    let app = TestApp::builder().policy("[services.code]\npreset = 'git'").start();
    let admin = app.admin();
    let uri = "/acme/app.git/info/refs";
    let token = admin.scoped_token(&["code:read:acme/app"]);
    let forward_auth = |client: &Client, route: &str, uri: &str| {
        client.request("GET", route).header("x-forwarded-method", "GET").header("x-forwarded-uri", uri).send()
    };
    assert_eq!(forward_auth(&token, "/api/auth/forward/code", uri).assert_status(200).header("x-auth-user"), "admin");
    forward_auth(&token, "/api/auth/forward/code", "/other/app.git/info/refs").assert_status(403);
    assert!(
        forward_auth(&app.anonymous(), "/api/auth/forward/code", uri)
            .assert_status(401)
            .header("www-authenticate")
            .starts_with("Basic")
    );
    forward_auth(&token, "/api/auth/forward", uri).assert_status(403).assert_contains("No rule");
    forward_auth(&token, "/api/auth/forward/other", uri).assert_status(404).assert_contains("no service \"other\"");
    let ingress = token.request("GET", "/api/auth/ingress-nginx/code").header("x-original-method", "GET");
    ingress.header("x-original-url", &format!("https://a.test{uri}")).send().assert_status(200);

    let result = admin.act_on(&token, "test", json!({ "url": uri, "service": "code" })).assert_status(200).json();
    assert_eq!((&result["allowed"], &result["needs"]), (&json!(true), &json!("code:read:acme/app")));
    assert!(!app.stdout().contains("is guarded on"));
}

#[test]
fn printed_preset_is_a_valid_policy() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    fs::write(path, Cli::new(&["policy", "preset", "pypi"]).run().assert_success().stdout).unwrap();
    Cli::new(&["policy", "check", path]).run().assert_success();
    let explain =
        |extra_args: &[&str]| Cli::new(&["policy", "explain", path, "GET", "/simple/My_Lib/"]).args(extra_args).run();
    for extra_args in [&[][..], &["--service", "pypi"]] {
        assert!(explain(extra_args).assert_success().stdout.contains("needs:     pypi:read:my-lib\n"));
    }
    explain(&["--service", "npm"]).assert_failure("no service \"npm\"");
    Cli::new(&["policy", "preset", "docker"]).run().assert_failure("The presets are git, registry");

    // With several services, the command cannot tell whose rules are meant.
    fs::write(path, "services.pypi.preset = 'pypi'\nservices.git.preset = 'git'").unwrap();
    explain(&[]).assert_failure("add --service NAME");
}

#[test]
fn policy_generated_from_openapi_can_define_a_service() {
    let document = "openapi: 3.0.0\npaths: {'/pets/{id}': {get: {tags: [pets]}}}";
    let generate = |name: &str| Cli::new(&["policy", "from-openapi", "-", "--service", name]).stdin(document).run();
    generate("My API").assert_failure("a service's name");
    let upstream = Upstream::start();
    // The generated policy has its `upstream` line commented out. The final `#` hides the rest of that line.
    let settings = format!("listen = '127.0.0.1:0'\nupstream = '{}' #", upstream.url);
    let app =
        TestApp::builder().policy(&generate("api").assert_success().stdout.replace("# upstream", &settings)).start();
    let fixture = Fixture { url: app.service_url("api"), app, upstream };
    let client = fixture.client(&["pets:read:7"]);
    fixture.exchange(&client, "GET /pets/7", "", "200 OK", "").1.assert_status(200);
    client.get("/pets/8").assert_status(403);
}
