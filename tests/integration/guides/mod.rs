//! Runs the commands of the README and of docs/guides, and compares their output with what the guides show.
//!
//! The guides that need Gitea, a model server or an MCP server are in `interop/guides.rs`.

mod reader;
mod steps;
mod terminal;

use std::fs;

pub(crate) use reader::{Reader, find_word};
use serde_json::json;

use crate::grants::CiProvider;
use crate::support::{Browser, Certificates, Client, Postgres, REPO_ROOT, TestApp, mock_server, prefix};
use crate::teams::{CLIENT_SECRET, IdentityProvider, find_link};

const TOKEN_PLACEHOLDER: &str = "paste-your-token-here";

fn create_token(admin: &Client, scope: &str) -> String {
    admin.post("/api/users/tokens/create", json!({ "scopes": [scope] })).assert_status(201).text
}

#[test]
fn every_guide_has_a_test() {
    let tests = [include_str!("mod.rs"), include_str!("../interop/guides.rs")].concat();
    for guide in fs::read_dir(format!("{REPO_ROOT}/docs/guides")).unwrap() {
        let call = format!("Reader::open(\"docs/guides/{}\")", guide.unwrap().file_name().display());
        assert!(tests.contains(&call), "no test calls {call}");
    }
}

#[test]
#[ignore = "needs bash"]
fn readme() {
    let mut reader = Reader::open("README.md");
    reader.skip("make run");
    reader.start("scopekey serve", "Set up the first account");
    let admin = reader.create_account();
    reader.replace(TOKEN_PLACEHOLDER, &create_token(&admin, "scripts:read:f/production/*"));
    reader.run();
    reader.skip("cargo install");
}

#[test]
#[ignore = "needs bash"]
fn first_token() {
    let mut reader = Reader::open("docs/guides/first-token.md");
    reader.start_server();
    let admin = reader.create_account();
    let token = create_token(&admin, "scripts:read:f/examples/*");
    reader.replace(TOKEN_PLACEHOLDER, &token);
    reader.run();
    admin.delete(&format!("/api/users/tokens/delete/{}", prefix(&token))).assert_status(200);
    reader.run();
    reader.log_in();
    reader.run();
}

#[test]
#[ignore = "needs gitleaks"]
fn leaked_token() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    let thiefs_token = token.create_token(json!({}));
    let mut reader = Reader::open("docs/guides/leaked-token.md");
    reader.replace("http://127.0.0.1:3000", &app.base_url);
    reader.copy_from_deploy("gitleaks.toml");
    reader.run_own(&format!("mkdir project; echo TOKEN={} > project/.env", token.token));
    assert!(reader.run().contains(&token.token));
    reader.replace(TOKEN_PLACEHOLDER, &token.token);
    reader.run();
    reader.run();
    thiefs_token.check("scripts:read").assert_status(401);
    // A search for the prefix finds the token's own events, and also what was done with it.
    let created = app.admin().get(&format!("/api/audit/list?action=token.create&q={}", token.prefix()));
    assert_eq!(created.column("target"), [thiefs_token.prefix(), token.prefix()]);
}

#[test]
#[ignore = "needs Caddy"]
fn own_api() {
    let mut reader = Reader::open("docs/guides/own-api.md");
    reader.start_server();
    reader.run();
    reader.start_server();
    reader.create_account();
    reader.log_in();
    assert!(reader.run().contains("Hello, admin"));
}

#[test]
#[ignore = "needs Caddy"]
fn own_proxy() {
    let mut reader = Reader::open("docs/guides/own-proxy.md");
    reader.start("caddy respond --listen 127.0.0.1:8000 'Hello, {http.request.header.X-Auth-User}'", "Server address");
    reader.copy_from_deploy("Caddyfile");
    reader.copy_from_deploy("policy.toml");
    reader.start_server();
    reader.start_server();
    reader.create_account();
    reader.log_in();
    assert!(reader.run().contains("Hello, admin"));
}

#[test]
#[ignore = "needs bash"]
fn single_sign_on() {
    let provider = IdentityProvider::start();
    let mut reader = Reader::open("docs/guides/single-sign-on.md");
    reader.replace("https://id.example.com/realms/corp", &provider.issuer());
    reader.replace("paste-the-secret-here", CLIENT_SECRET);
    reader.start_server();
    let sign_in = |browser: &Browser, start: &str, name: &str| {
        let claims = json!({ "email": format!("{name}@example.test"), "groups": ["engineering"] });
        browser.open(&provider.authorize(browser, start, name, claims)).assert_status(303);
    };
    let (browser, link) = reader.open_browser();
    sign_in(browser, &format!("/login/oidc?code={}", link.rsplit('=').next().unwrap()), "admin");
    reader.log_in();
    reader.run();

    sign_in(&Browser::at(&reader.url(3000)), "/login/oidc", "colleague");
    reader.browser().open("/admin/groups/engineers").assert_contains("colleague@example.test");
}

#[test]
#[ignore = "needs openssl"]
fn ci() {
    let mut reader = Reader::open("docs/guides/ci.md");
    let url = reader.url(3000);
    reader.replace("https://tokens.example.com", &url);
    reader.start("scopekey serve", "Set up the first account");
    let admin = reader.create_account();
    reader.log_in();
    reader.run();
    let provider = CiProvider::start();
    let claims = json!({ "repository_id": "42", "ref": "refs/heads/main" });
    let scopes = ["jobs:run:scripts:f/examples/hello"];
    let trust = json!({ "issuer": provider.url, "audience": url, "claims": claims, "scopes": scopes });
    admin.post("/api/admin/service_accounts/trust/ci", trust).assert_status(201);
    reader.run();

    let jwt = || provider.jwt(json!({ "aud": url }));
    let gitlab_log = reader.run_own(&format!("GITLAB_CI=true SCOPEKEY_ID_TOKEN={} ./deploy.sh", jwt()));
    assert!(gitlab_log.contains("Hello from Scopekey") && !gitlab_log.contains("sck_"), "{gitlab_log}");
    let response = json!({ "value": jwt() }).to_string();
    let runner = mock_server(move |_| Some((200, response.clone())));
    let variables = format!("ACTIONS_ID_TOKEN_REQUEST_URL=http://{runner}/?v=2 ACTIONS_ID_TOKEN_REQUEST_TOKEN=runner");
    let github_log = reader.run_own(&format!("GITHUB_ACTIONS=true {variables} ./deploy.sh"));
    assert!(github_log.starts_with("::add-mask::sck_") && github_log.contains("Hello from Scopekey"), "{github_log}");
}

#[test]
#[ignore = "needs Postgres and openssl"]
fn production() {
    let postgres = Postgres::start();
    let certificates = Certificates::new();
    certificates.issue("server", "localhost");
    let mut reader = Reader::open("docs/guides/production.md");
    reader.replace("tokens.example.com", "localhost");
    reader.replace("0.0.0.0", "127.0.0.1");
    reader.replace(":5432", &format!(":{}", postgres.port));
    fs::copy(certificates.path("server.crt"), reader.path("fullchain.pem")).unwrap();
    fs::copy(certificates.path("server.key"), reader.path("privkey.pem")).unwrap();
    reader.run_own(&format!("export PGHOST=127.0.0.1 PGPORT={} PGUSER=postgres", postgres.port));
    reader.run_own(&format!("export CURL_CA_BUNDLE={}", certificates.path("root.crt")));
    reader.run();
    reader.run();
    let link = find_link(&reader.start_server());
    assert!(reader.run_own(&format!("curl --fail '{link}'")).contains("Create the first account"));
    reader.run();
    reader.run();
    assert!(reader.run_own("pg_restore --list backup/scopekey.dump").contains("TABLE DATA public tokens"));
    assert!(reader.path("backup/secret.key").exists());
}
