//! Gitea, which serves its API, its pages and its package registries beside git.

use std::fs;
use std::path::Path;
use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};
use sha2::{Digest, Sha512};

use super::{Fixture, command, random_bytes};
use crate::raw_http::free_port;
use crate::support::{Client, ExternalServer, TestApp, assert_fails, run};

/// Gitea with two private repositories, and a service for each of its protocols in front of it.
pub(super) struct Gitea {
    pub(super) fixture: Fixture,
    /// A client that calls Gitea directly as its admin, to check the actual state.
    pub(super) direct: Client,
}

fn configuration(folder: &str, port: u16) -> String {
    format!(
        "I_AM_BEING_UNSAFE_RUNNING_AS_ROOT = true\nWORK_PATH = {folder}\n\
         [server]\nHTTP_ADDR = 127.0.0.1\nHTTP_PORT = {port}\nROOT_URL = http://127.0.0.1:{port}/\n\
         DISABLE_SSH = true\nOFFLINE_MODE = true\nLFS_START_SERVER = true\n\
         [database]\nDB_TYPE = sqlite3\n[security]\nINSTALL_LOCK = true\n\
         [service]\nENABLE_REVERSE_PROXY_AUTHENTICATION = true\n[cron.update_checker]\nENABLED = false\n\
         [webhook]\nALLOWED_HOST_LIST = loopback\n[git.config]\nreceive.certNonceSeed = seed\n"
    )
}

/// A new Gitea, with a client for its admin.
pub(super) struct GiteaServer {
    server: ExternalServer,
    pub(super) admin: Client,
}

fn gitea_command(folder: &Path, args: &str) -> Command {
    command(folder, &format!("gitea --config {}/app.ini {args}", folder.display()))
}

/// Creates a user, and returns a token of theirs with Gitea's `scopes`.
fn create_user(folder: &Path, name: &str, flags: &str, scopes: &str) -> String {
    let account =
        format!("--username {name} --email {name}@example.test --random-password --must-change-password=false");
    run(&mut gitea_command(folder, &format!("admin user create {flags} {account}")));
    let generate = format!("admin user generate-access-token --username {name} --scopes {scopes} --raw");
    run(&mut gitea_command(folder, &generate)).lines().last().unwrap().to_owned()
}

impl GiteaServer {
    pub(super) fn start(admin_name: &str) -> Self {
        let port = free_port();
        let mut key = String::new();
        let server = ExternalServer::start(port, |folder| {
            let folder = folder.path();
            fs::write(folder.join("app.ini"), configuration(folder.to_str().unwrap(), port)).unwrap();
            run(&mut gitea_command(folder, "migrate"));
            key = create_user(folder, admin_name, "--admin", "all");
            gitea_command(folder, "web")
        });
        Self { server, admin: Client::new(&format!("http://127.0.0.1:{port}"), &key) }
    }

    pub(super) fn add_user(&self, name: &str, scopes: &str) -> String {
        create_user(self.server.folder.path(), name, "", scopes)
    }
}

impl Gitea {
    pub(super) fn start() -> Self {
        let GiteaServer { server, admin: direct } = GiteaServer::start("acme");
        let Client { base_url: upstream, token: key } = &direct;
        let service = |name: &str, preset: &str, path: &str, header: &str| {
            let settings = format!("upstream = '{upstream}{path}'\nlisten = '127.0.0.1:0'\nupstream_headers.{header}");
            format!("[services.{name}]\npreset = '{preset}'\n{settings}\n")
        };
        let with_key = "Authorization = 'Basic ${GITEA_LOGIN}'";
        let policy = [
            service("git", "git", "", with_key),
            service("by-header", "git", "", "X-WEBAUTH-USER = 'acme'"),
            service("npm", "npm", "/api/packages/acme/npm", with_key),
            service("pypi", "pypi", "/api/packages/acme/pypi", with_key),
            service("registry", "registry", "", with_key),
        ];
        let app = TestApp::builder()
            .policy(&policy.concat())
            .env("GITEA_LOGIN", &STANDARD.encode(format!("acme:{key}")))
            .start();
        for name in ["app", "other"] {
            direct
                .post("/api/v1/user/repos", json!({ "name": name, "private": true, "auto_init": true }))
                .assert_status(201);
        }
        Self { fixture: Fixture::new(app, server, "git"), direct }
    }

    pub(super) fn client(&self, service: &str, scope: &str) -> Client {
        Client::new(&self.fixture.app.service_url(service), &self.fixture.token(scope))
    }

    pub(super) fn git(&self, args: &str) -> Command {
        self.fixture.command(&format!("git -c user.name=Test -c user.email=test@example.test {args}"))
    }

    pub(super) fn head_commit(&self, branch: &str) -> String {
        let refs =
            self.direct.get(&format!("/api/v1/repos/acme/app/git/refs/heads/{branch}")).assert_status(200).json();
        refs[0]["object"]["sha"].as_str().unwrap().to_owned()
    }
}

#[test]
#[ignore = "needs make interop-tools"]
fn git_token_cannot_reach_the_gitea_api_or_pages() {
    let gitea = Gitea::start();
    let before = gitea.head_commit("main");
    let reader = gitea.client("git", "git:read");
    let file = json!({ "content": "c3RvbGVu" });
    // These URLs of Gitea's API create a file, but they end like git's URLs for a fetch, which need only read access.
    for service in ["git-upload-pack", "git-upload-archive"] {
        let post = || reader.request("POST", &format!("/api/v1/repos/acme/app/contents/{service}"));
        let git_content_type = format!("application/x-{service}-request");
        for request in [
            post().json(file.clone()),
            post().form(&[("content", "c3RvbGVu")]),
            post().body(&git_content_type, file.to_string()),
            post().body(&format!("{git_content_type}; x=json"), file.to_string()),
        ] {
            request.send().assert_status(403);
        }
        // This body does look like a git request, so it may be forwarded, but Gitea's API rejects it.
        assert!(post().body(&git_content_type, "0000&content=c3RvbGVu").send().status >= 400);
    }
    assert_eq!(gitea.head_commit("main"), before);

    let reader = gitea.client("by-header", "by-header:read:acme/*");
    // The last two paths lead to Gitea's web pages, although they too end like a git URL.
    for (path, status) in [("acme/app", 200), ("acme/app/_new/main", 502), ("acme/app/src/branch/nothing", 404)] {
        let response = reader.get(&format!("/{path}/info/refs?service=git-upload-pack")).assert_status(status);
        assert!(!response.headers.contains_key("set-cookie") && !response.text.contains("<html"), "{response:?}");
    }
}

#[test]
#[ignore = "needs make interop-tools"]
fn git_push_options_cannot_change_gitea_repository_settings() {
    let gitea = Gitea::start();
    run(&mut gitea.git(&format!("clone {}/acme/app.git app", gitea.fixture.url_with_token("git:write:acme/app"))));
    let before = gitea.head_commit("main");
    // Git sends a push of this size in chunks, after a probe.
    gitea.fixture.write("app/large", random_bytes(3));
    for args in ["add large", "commit --message=Large"] {
        run(&mut gitea.git(&format!("-C app {args}")));
    }
    for option in ["repo.private=false", "repo.template=true"] {
        assert_fails(
            &mut gitea.git(&format!("-C app push -o ci.skip -o {option} origin main")),
            "(The push option \"repo.",
        );
    }
    let repository = gitea.direct.get("/api/v1/repos/acme/app").assert_status(200).json();
    assert_eq!((&repository["private"], &repository["template"]), (&json!(true), &json!(false)));
    assert_eq!(gitea.head_commit("main"), before);

    run(&mut gitea.git("-C app push -o ci.skip origin main main:spare"));
    assert_eq!(gitea.head_commit("main"), run(&mut gitea.git("-C app rev-parse HEAD")));
    run(&mut gitea.git("-C app push origin :spare"));
    assert!(!run(&mut gitea.git("-C app ls-remote origin")).contains("spare"));
}

/// Builds an npm publish request for the package `mine`, whose version claims to belong to the package `name`.
fn publish_document(name: &str, version: &str, tarball: &[u8]) -> Value {
    let integrity = format!("sha512-{}", STANDARD.encode(Sha512::digest(tarball)));
    json!({
        "name": "mine",
        "versions": { version: { "name": name, "version": version, "dist": { "integrity": integrity } } },
        "_attachments": { "mine.tgz": { "data": STANDARD.encode(tarball) } },
    })
}

#[test]
#[ignore = "needs make interop-tools"]
fn npm_publish_to_gitea_creates_only_the_package_in_the_scope() {
    let gitea = Gitea::start();
    let writer = gitea.client("npm", "npm:write:mine");
    let put = |document: Value| writer.request("PUT", "/mine").json(document).send();
    // Encoded as base64, this exceeds the size limit for a body that the gateway buffers in full.
    let large = random_bytes(25);
    put(publish_document("other", "2.0.0", b"small")).assert_status(403).assert_contains("npm:write:other");
    put(publish_document("other", "3.0.0", &large)).assert_status(403).assert_contains("names the package");
    put(publish_document("mine", "1.0.0", &large)).assert_status(201);

    let url = gitea.fixture.app.service_url("npm");
    gitea.fixture.write(".npmrc", format!("registry={url}/\n{}/:_authToken={}\n", &url["http:".len()..], writer.token));
    gitea.fixture.write("package/package.json", json!({ "name": "mine", "version": "1.1.0" }).to_string());
    for args in ["publish ./package", "dist-tag add mine@1.1.0 stable", "install --prefix app mine@stable"] {
        run(&mut gitea.fixture.command(&format!("npm --no-update-notifier --no-fund --no-audit {args}")));
    }
    assert_eq!(gitea.direct.get("/api/v1/packages/acme").assert_status(200).column("name"), ["mine", "mine"]);
}
