//! Declaring services: by `--guard` and in a policy, at the start and on SIGHUP.

use std::fs;
use std::net::TcpStream;

use serde_json::json;

use super::rig::{End, Rig, Upstream, chunk, events, lines};
use crate::support::{Cli, Client, TestApp, wait_until};
use crate::wire::{address_of, free_port};

#[test]
fn guards_take_the_next_free_ports_and_lead_the_catalog() {
    let upstream = Upstream::start();
    let guards = ["--guard", &format!("git={}", upstream.url), "--guard", "mcp=http://127.0.0.1:1"];
    let app = TestApp::builder().policy(&upstream.policy("")).args(&guards).start();
    let second = app.second_server();
    let ports =
        [(&app, "git"), (&app, "mcp"), (&second, "git")].map(|(app, name)| address_of(&app.service_url(name)).port());
    assert!(ports[0] >= 8080 && ports.is_sorted_by(|a, b| a < b), "{ports:?}");
    assert_eq!(app.admin().get("/api/tokens/list/scopes").column("name")[..3], ["Git", "MCP tools", "files"]);

    app.reload();
    let rig = Rig { url: app.service_url("git"), app, upstream };
    let client = rig.client(&["git:read:acme/app"]);
    rig.exchange(&client, "GET /acme/app.git/info/refs?service=git-upload-pack", "", "200 OK", "").1.is(200);
    client.get("/acme/app.git/info/refs?service=git-receive-pack").is(403);
    // Each service has its own rules.
    rig.client(&["files:read"]).get("/files/a").is(403).says("No rule");
}

#[test]
fn a_wrong_guard_or_a_missing_secret_fails_at_the_start() {
    let folder = tempfile::tempdir().unwrap();
    let serve = |args: &[&str]| {
        let cli = Cli::new(&["serve", "--listen", "127.0.0.1:0"])
            .args(args)
            .env("SCOPEKEY_DATA_DIR", folder.path().join("data"));
        cli.env("EMPTY_KEY", " ").run()
    };
    serve(&["--guard", "http://127.0.0.1:1"]).fails("give a preset and a URL");
    serve(&["--guard", "gti=http://127.0.0.1:1"]).fails("Did you mean \"git\"?");
    serve(&["--guard", "git=127.0.0.1:1"]).fails("begins with https:// or http://");
    serve(&["--guard", "git=http://127.0.0.1:1,git=http://127.0.0.1:2"]).fails("already made a service git");
    assert!(
        !serve(&["--guard", "git=http://me:hunter2@127.0.0.1:1"]).fails("upstream_headers").stderr.contains("hunter2")
    );

    let file = folder.path().join("policy.toml");
    let upstream = Upstream::start();
    for (gap, cause) in
        [("NO_KEY", "the variable NO_KEY is not set"), ("EMPTY_KEY", "EMPTY_KEY is empty"), ("file:key", "/key")]
    {
        fs::write(&file, upstream.policy(&format!("upstream_headers.X-Key = '${{{gap}}}'"))).unwrap();
        Cli::new(&["policy", "check", file.to_str().unwrap()]).run().succeeds();
        serve(&["--policy", file.to_str().unwrap()]).fails("The service api").fails(cause);
    }
}

#[test]
fn services_share_a_listener_by_their_hosts() {
    let first = Upstream::start();
    let second = Upstream::start();
    let other = format!(
        "[services.git]\npreset = 'git'\nupstream = '{}'\nlisten = '127.0.0.1:0'\nhost = 'git.test'\n",
        second.url
    );
    let app = TestApp::builder().policy(&(other + &first.policy("host = 'API.test'"))).start();
    assert_eq!(app.service_url("api"), app.service_url("git"));
    let client = Client::new(&app.service_url("api"), &app.admin().create(json!({})).token);

    let _asking = ["GET /files/a|Host: api.TEST.:80", "GET /a/info/refs|Host: git.test"]
        .map(|request| End::asking(&client, request, ""));
    assert_eq!(first.accept().head().first_line, "GET /files/a HTTP/1.1");
    assert_eq!(second.accept().head().first_line, "GET /a/info/refs HTTP/1.1");
    End::asking(&client, "GET /files/a|Host: git.test", "").head().is(403);
    End::asking(&client, "GET /files/a|Host: other.test", "").head().is(404);
}

#[test]
fn a_reload_changes_services_and_drops_no_connection() {
    let rig = Rig::start("");
    let client = rig.client(&["files:read"]);
    let moved = Upstream::start();
    let port = free_port();
    let (mut listener, mut teller) = events(&client, &rig.upstream);
    let mut kept = End::asking(&client, "GET /unknown", "");
    kept.message().is(403);
    let reload = |policy: &str| {
        fs::write(rig.app.policy_file(), policy).unwrap();
        rig.app.reload();
    };
    let mut assert_moved_with = |key: &str| {
        kept.ask(&client, "GET /files/a", "");
        let mut far = moved.accept();
        assert_eq!(far.head().all("x-key"), [key]);
        far.write(lines("HTTP/1.1 204 No Content|Connection: close"));
        kept.message().is(204);
    };

    let with_key = moved.policy("upstream_headers.X-Key = '${file:key}'");
    for key in ["first", "second"] {
        fs::write(rig.app.policy_file().with_file_name("key"), format!("{key}\r\n")).unwrap();
        reload(&with_key);
        assert_moved_with(key);
    }
    // A port that is taken, or a secret that is missing, leaves all as it was.
    reload(&rig.upstream.policy("").replace("127.0.0.1:0", &moved.url["http://".len()..]));
    reload(&rig.upstream.policy("upstream_headers.X-Key = '${NO_KEY}'"));
    assert_eq!(rig.app.logs().matches("policy not reloaded").count(), 2);
    assert_moved_with("second");

    reload(&with_key.replace("127.0.0.1:0", &format!("127.0.0.1:{port}")));
    Client::new(&format!("http://127.0.0.1:{port}"), "").get("/files/a").is(401);
    wait_until("the old port to be closed", || TcpStream::connect(address_of(&rig.url)).is_err());
    teller.write(chunk("goes on"));
    assert_eq!(listener.chunk(), "goes on");
}

#[test]
fn forward_auth_and_the_tester_judge_by_a_services_rules() {
    let app = TestApp::builder().policy("[services.code]\npreset = 'git'").start();
    let admin = app.admin();
    let uri = "/acme/app.git/info/refs";
    let token = admin.scoped(&["code:read:acme/app"]);
    let ask = |client: &Client, route: &str, uri: &str| {
        client.request("GET", route).header("x-forwarded-method", "GET").header("x-forwarded-uri", uri).send()
    };
    assert_eq!(ask(&token, "/api/auth/forward/code", uri).is(200).header("x-auth-user"), "admin");
    ask(&token, "/api/auth/forward/code", "/other/app.git/info/refs").is(403);
    assert!(
        ask(&app.anonymous(), "/api/auth/forward/code", uri).is(401).header("www-authenticate").starts_with("Basic")
    );
    ask(&token, "/api/auth/forward", uri).is(403).says("No rule");
    ask(&token, "/api/auth/forward/other", uri).is(404).says("no service \"other\"");
    let ingress = token.request("GET", "/api/auth/ingress-nginx/code").header("x-original-method", "GET");
    ingress.header("x-original-url", &format!("https://a.test{uri}")).send().is(200);

    let verdict = admin.act_on(&token, "test", json!({ "url": uri, "service": "code" })).is(200).json();
    assert_eq!((&verdict["allowed"], &verdict["needs"]), (&json!(true), &json!("code:read:acme/app")));
    assert!(!app.stdout().contains("is guarded on"));
}

#[test]
fn a_printed_preset_is_a_policy() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let path = file.path().to_str().unwrap();
    fs::write(path, Cli::new(&["policy", "preset", "pypi"]).run().succeeds().stdout).unwrap();
    Cli::new(&["policy", "check", path]).run().succeeds();
    let explain = |more: &[&str]| Cli::new(&["policy", "explain", path, "GET", "/simple/My_Lib/"]).args(more).run();
    for more in [&[][..], &["--service", "pypi"]] {
        assert!(explain(more).succeeds().stdout.contains("needs:     pypi:read:my-lib\n"));
    }
    explain(&["--service", "npm"]).fails("no service \"npm\"");
    Cli::new(&["policy", "preset", "docker"]).run().fails("there are git, registry");
}

#[test]
fn a_policy_from_an_openapi_document_can_be_a_services() {
    let document = "openapi: 3.0.0\npaths: {'/pets/{id}': {get: {tags: [pets]}}}";
    let generate = |name: &str| Cli::new(&["policy", "from-openapi", "-", "--service", name]).stdin(document).run();
    generate("My API").fails("a service's name");
    let upstream = Upstream::start();
    let keys = format!("listen = '127.0.0.1:0'\nupstream = '{}' #", upstream.url);
    let app = TestApp::builder().policy(&generate("api").succeeds().stdout.replace("# upstream", &keys)).start();
    let rig = Rig { url: app.service_url("api"), app, upstream };
    let client = rig.client(&["pets:read:7"]);
    rig.exchange(&client, "GET /pets/7", "", "200 OK", "").1.is(200);
    client.get("/pets/8").is(403);
}
