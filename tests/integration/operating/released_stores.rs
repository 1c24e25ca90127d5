//! Stores created by earlier releases must open, migrate and still work. See tests/stores/.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::{Value, json};

use super::{VARIABLE_URL, run};
use crate::support::{Client, PASSWORD, Postgres, TestApp};
use crate::teams::{TotpApp, add_group};

/// A policy with an MCP service. Nothing listens at its upstream, so an allowed request gets 502.
pub(super) const MCP_POLICY: &str =
    "[services.mcp]\npreset = 'mcp'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'";

fn releases() -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/stores")).unwrap();
    let releases: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    releases
}

/// Starts a server on a copy of `store`, and checks its contents. `store_creation.rs` creates the data named here.
pub(super) fn assert_store_works(store: &Path, database: Option<&str>) {
    let data_dir = tempfile::tempdir().unwrap();
    for name in ["secret.key"].into_iter().chain(database.is_none().then_some("scopekey.db")) {
        fs::copy(store.join(name), data_dir.path().join(name)).unwrap();
    }
    let app = TestApp::builder().database(database).policy(MCP_POLICY);
    let app = app.args(&["--data-dir", data_dir.path().to_str().unwrap()]).start();
    let tokens: Value = serde_json::from_slice(&fs::read(store.join("tokens.json")).unwrap()).unwrap();
    let token = |name: &str| app.client(&format!("sck_{}", tokens[name].as_str().unwrap()));

    for (name, scope, status) in [
        ("full", "settings:write", 200),
        ("scoped", "scripts:read:f/ops/deploy", 200),
        ("scoped", "scripts:read:f/other/deploy", 403),
        ("read_only", "scripts:read", 200),
        ("read_only", "scripts:write", 403),
        ("elsewhere", "scripts:read", 403),
        ("slow", "scripts:read", 200),
        ("slow", "scripts:read", 429),
        ("revoked", "scripts:read", 401),
        ("rotated", "scripts:read", 401),
        ("successor", "scripts:read", 200),
        ("members", "scripts:read:u/member/a", 200),
        ("members", "scripts:read:f/ops/deploy", 403),
        ("disabled", "workspaces:read", 401),
    ] {
        assert_eq!(token(name).check(scope).status, status, "{name} on {scope} in {}", store.display());
    }
    token("read_only").get("/api/users/email").assert_status(401);

    let admin = app.sign_in("admin@example.test");
    assert_eq!(admin.get(VARIABLE_URL).assert_status(200).json(), "kept since the first release");
    let storage = admin.get("/api/admin/users/storage/admin").assert_status(200).json();
    assert!(storage["quota_mib"] == 256 && storage["used_bytes"].as_i64().unwrap() > 20_000, "{storage}");
    admin.post("/api/r/hello", json!({})).assert_status(200).assert_contains("Hello");
    app.anonymous().post("/api/r/hello", json!({})).assert_status(401).assert_contains("has no token");
    admin.get("/api/w/main/http_triggers/deliveries/hello").assert_status(200).assert_contains("has no token");
    admin.get("/api/users/tokens/list").assert_status(200).assert_contains("naïve ✓");
    admin.get("/api/admin/tokens/list?q=na%C3%AFve").assert_status(200).assert_contains("naïve ✓");
    admin.create_token(json!({})).check("scripts:read").assert_status(200);
    admin.revoke(&token("scoped")).assert_status(200);
    token("scoped").check("scripts:read:f/ops/deploy").assert_status(401);

    add_group(&admin, "ops", &["scripts:read:f/ops/*"], &["member"]);
    token("members").check("scripts:read:f/ops/deploy").assert_status(200);
    app.cli(&["admin", "rotate-key", "--data-dir", data_dir.path().to_str().unwrap()]).run().assert_success();
    assert_eq!(admin.get(VARIABLE_URL).assert_status(200).json(), "kept since the first release");
    if !store.parent().unwrap().ends_with("0.1.0") {
        assert_teams_and_grants_work(&app, &admin, &tokens);
    }
}

/// Asserts that the data which stores have had since release 0.2.0 still works.
fn assert_teams_and_grants_work(app: &TestApp, admin: &Client, secrets: &Value) {
    let secret = |name: &str| secrets[name].as_str().unwrap();
    let token = |name: &str| app.client(&format!("sck_{}", secret(name)));
    for name in ["members", "robots", "of_job", "of_command_line", "shared", "freed"] {
        assert_eq!(token(name).check("flows:read:f/reports/a").status, 200, "{name}");
    }
    // Budgets came after 0.2.0.
    if secrets["budgeted"].is_string() {
        let allowances = admin.get(&format!("/api/users/tokens/allowances/{}", token("budgeted").prefix()));
        assert_eq!(allowances.json()[0]["remaining"], 5000 - 1002);
        assert_eq!(admin.get("/api/usage/list?by=model").json()[0]["output_tokens"], 880);
        assert_eq!(admin.get("/api/admin/users/limits/visitor").json()["budget"]["cost"], 2.5);
    }
    for name in ["spent", "widened", "in_grace"] {
        assert_eq!(token(name).check("flows:read:f/reports/a").status, 429, "{name}");
    }
    admin
        .get(&format!("/api/users/tokens/made_by/{}", token("full").prefix()))
        .assert_status(200)
        .assert_contains(token("freed").prefix());
    admin.get("/api/admin/groups/list").assert_status(200).assert_contains("analysts");
    admin.get("/api/admin/users/permissions/visitor").assert_status(200).assert_contains("f/reports");
    let trigger = admin.get("/api/w/main/http_triggers/get/limited").assert_status(200);
    trigger
        .assert_contains("X-Tag")
        .assert_contains("https://app.example.test")
        .assert_contains(r#""custom_response":true"#);
    app.anonymous().get("/api/r/limited").assert_status(429).assert_contains("The trigger is over");
    admin.get("/api/admin/service_accounts/list_trusts/robot").assert_status(200).assert_contains("repo:acme/site");
    admin.delete("/api/admin/service_accounts/delete_trust/robot/1").assert_status(200);
    token("of_job").check("flows:read:f/reports/a").assert_status(401);

    let sign_in = |code: Option<String>| {
        let fields = json!({ "email": "careful@example.test", "password": PASSWORD, "code": code });
        app.anonymous().post("/api/auth/login", fields).status
    };
    assert_eq!([None, Some(secret("recovery_code").to_owned())].map(sign_in), [401, 200]);
    // In a store that was just created, the current code has already been used, so try the next one too.
    let phone = TotpApp::with_secret(secret("authenticator"));
    assert_eq!(sign_in(Some(phone.next_code())).min(sign_in(Some(phone.next_code()))), 200);
    admin.get("/api/admin/users/list").assert_status(200).assert_contains("visitor@example.test");
    admin
        .get("/api/admin/notices/list")
        .assert_status(200)
        .assert_contains("token.created")
        .assert_contains("invited@example.test");
    app.anonymous().post("/api/r/signed", json!({})).assert_status(401).assert_contains("X-Hub-Signature-256");

    let call = |tool: &str| {
        let message = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": { "name": tool } });
        Client::new(&app.service_url("mcp"), &token("access").token).post("/mcp", message).status
    };
    assert_eq!(["greet", "wipe"].map(call), [502, 403]);
    let refresh = |name: &str| {
        let token = token(name).token;
        let fields = [("grant_type", "refresh_token"), ("client_id", secret("client_id")), ("refresh_token", &token)];
        app.anonymous().request("POST", "/api/oauth/token").form(&fields).send()
    };
    refresh("refresh").assert_status(200).assert_contains("mcp:run:greet");
    refresh("spent_refresh").assert_status(400).assert_contains("used before");
    assert_eq!(call("greet"), 401);
}

#[test]
fn each_released_sqlite_store_still_works() {
    releases().iter().for_each(|release| assert_store_works(&release.join("sqlite"), None));
}

#[test]
#[ignore = "needs Postgres's programs"]
fn each_released_postgres_store_still_works() {
    for store in releases().iter().map(|release| release.join("postgres")) {
        let postgres = Postgres::start();
        let mut restore = Command::new("psql");
        run(restore
            .args(["--no-psqlrc", "--set", "ON_ERROR_STOP=1", &postgres.url, "--file"])
            .arg(store.join("dump.sql")));
        assert_store_works(&store, Some(&postgres.url));
    }
}
