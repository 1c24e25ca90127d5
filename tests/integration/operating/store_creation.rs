//! Creates a store with every kind of row. The script tests/stores/make saves it for later releases to open.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::process::Signal;
use serde_json::json;

use super::released_stores::{MCP_POLICY, assert_store_works};
use super::store_variable;
use crate::grants::{OAuthClient, log_in_by_device, trust_and_exchange};
use crate::support::{Client, TestApp, mock_server, run, wait_until};
use crate::teams::{IdentityProvider, TotpApp, add_group, add_service_account, merge_json};
use crate::tokens::rate_limit::{count_allowed, monthly_limit};

/// Secrets by name. Tokens are saved without `sck_`, so that secret scanners ignore them.
#[derive(Default)]
struct Secrets(BTreeMap<&'static str, String>);

impl Secrets {
    fn add(&mut self, name: &'static str, secret: &str) {
        self.0.insert(name, secret.trim_start_matches("sck_").to_owned());
    }

    fn add_token(&mut self, name: &'static str, token: Client) -> Client {
        self.add(name, &token.token);
        token
    }
}

fn add_tokens(app: &TestApp, secrets: &mut Secrets) {
    let admin = app.admin();
    let full = secrets.add_token("full", admin.create_token(json!({ "label": "naïve ✓" })));
    secrets.add_token("scoped", full.scoped_token(&["scripts:read:f/ops/*"]));
    secrets.add_token("read_only", admin.create_token(json!({ "read_only": true, "workspace_id": "main" })));
    secrets.add_token("elsewhere", admin.create_token(json!({ "allowed_ips": ["192.0.2.0/24"] })));
    secrets.add_token("slow", admin.create_token(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } })));
    admin.revoke(&secrets.add_token("revoked", admin.create_token(json!({})))).assert_status(200);
    let rotated = secrets.add_token("rotated", admin.create_token(json!({ "self_rotate": true })));
    secrets.add_token("successor", admin.rotate(&rotated, 0));
    secrets.add_token("members", app.add_member("member").create_token(json!({})));
    secrets.add_token("disabled", app.add_member("former").create_token(json!({})));
    admin.post("/api/admin/users/disable/former", json!({})).assert_status(200);

    // `spent` widens `widened`, which then counts against its rate limit. The edit is one of `spent`'s two requests.
    let spent = secrets.add_token("spent", admin.create_token(monthly_limit(2)));
    let widened = admin.create_token(monthly_limit(1));
    spent.act_on(&secrets.add_token("widened", widened), "update_limits", monthly_limit(2)).assert_status(200);
    assert_eq!(count_allowed(&spent, 2), 1);

    // `in_grace` is an old secret that keeps its exhausted rate limit, although its replacement `freed` has none.
    let in_grace = secrets.add_token("in_grace", admin.create_token(monthly_limit(1)));
    assert_eq!(count_allowed(&in_grace, 2), 1);
    let freed = secrets.add_token("freed", full.rotate(&in_grace, 3600));
    admin.act_on(&freed, "update_limits", json!({ "rate_limit": null })).assert_status(200);
}

fn add_workspace_rows(app: &TestApp) {
    let admin = app.admin();
    store_variable(&admin, "kept since the first release");
    let signature = json!({ "scheme": "github", "secret": "f/ops/password" });
    for (path, signature) in [("hello", None), ("signed", Some(signature))] {
        let trigger =
            json!({ "path": path, "http_method": "POST", "script_path": "f/examples/hello", "signature": signature });
        admin.post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    }
    admin.post("/api/r/hello", json!({})).assert_status(200);
    let limited = json!({
        "path": "limited", "http_method": "ANY", "script_path": "f/examples/hello", "is_public": true,
        "headers": ["X-Tag"], "cors_origins": ["https://app.example.test"], "custom_response": true,
    });
    admin.post("/api/w/main/http_triggers/create", merge_json(limited, &monthly_limit(1))).assert_status(201);
    assert_eq!([(); 2].map(|()| app.anonymous().get("/api/r/limited").status == 429), [false, true]);
}

fn add_team(app: &TestApp, provider: &IdentityProvider, secrets: &mut Secrets) {
    let admin = app.admin();
    secrets.add_token("robots", add_service_account(&admin, "robot"));
    add_group(&admin, "reports", &["flows:read:f/reports/*"], &["member", "robot"]);
    let phone = TotpApp::enroll(&app.add_member("careful"));
    secrets.add("authenticator", &phone.secret);
    secrets.add("recovery_code", &phone.recovery_codes[0]);
    admin
        .post("/api/admin/groups/update_provider_group/reports", json!({ "provider_group": "analysts" }))
        .assert_status(200);
    let visitor = json!({ "email": "visitor@example.test", "email_verified": true, "groups": ["analysts"] });
    provider.sign_in(app, "visitor", visitor).1.assert_status(303);
    admin.post("/api/admin/users/invite", json!({ "email": "invited@example.test" })).assert_status(201);
    app.cli(&["admin", "rotate-key"]).run().assert_success();
}

/// Returns a service whose upstream leaves every response in the background.
fn model_service() -> String {
    let upstream = mock_server(|_| Some((200, json!({ "id": "resp_1", "status": "queued" }).to_string())));
    format!("[services.llm]\npreset = 'openai'\nupstream = 'http://{upstream}'\nlisten = '127.0.0.1:0'")
}

/// `budgeted` is charged an estimate of 1,002 tokens, of which 880 are output.
fn add_model_usage(app: &TestApp, secrets: &mut Secrets) {
    let admin = app.admin();
    let token =
        secrets.add_token("budgeted", admin.create_token(json!({ "budget": { "tokens": 5000, "per": "total" } })));
    let request = json!({ "model": "tiny", "background": true, "max_output_tokens": 880 });
    Client::new(&app.service_url("llm"), &token.token).post("/v1/responses", request).assert_status(200);
    // This makes the server report what it has spent.
    admin.get(&format!("/api/users/tokens/allowances/{}", token.prefix())).assert_status(200);
    let budget = json!({ "budget": { "cost": 2.5, "per": "month" } });
    admin.post("/api/admin/users/update_limits/visitor", budget).assert_status(200);
}

fn add_grants(app: &TestApp, secrets: &mut Secrets) {
    let editor = OAuthClient::register(app, "mcp");
    let first = editor.connect("mcp:run:greet");
    let tokens = editor.refresh(&first);
    secrets.add("spent_refresh", &first.refresh);
    secrets.add("client_id", &editor.id);
    secrets.add("access", &tokens.access);
    secrets.add("refresh", &tokens.refresh);
    secrets.add_token("of_job", trust_and_exchange(app, "robot"));
    secrets.add_token("of_command_line", log_in_by_device(app, "flows:read"));
    // Leave one device login pending, so that its table has a row.
    app.anonymous()
        .request("POST", "/api/oauth/device_authorization")
        .form(&[("client_id", "scopekey-cli")])
        .send()
        .assert_status(200);
}

fn empty_tables(app: &TestApp) -> Vec<String> {
    let names = app.sql(match app.database_url() {
        Some(_) => "SELECT tablename FROM pg_tables WHERE schemaname = 'public'",
        None => "SELECT name FROM sqlite_schema WHERE type = 'table'",
    });
    let if_empty = |name: &str| format!("SELECT '{name}' WHERE NOT EXISTS (SELECT 1 FROM {name})");
    // `token_search` is SQLite's full-text index of the tokens, rather than a table of data.
    let tables = names.lines().filter(|name| *name != "token_search");
    app.sql(&tables.map(if_empty).collect::<Vec<_>>().join(" UNION ALL ")).lines().map(str::to_owned).collect()
}

fn save(app: &TestApp, secrets: &Secrets, store: &Path) {
    fs::create_dir(store).unwrap();
    fs::write(store.join("tokens.json"), format!("{:#}\n", json!(secrets.0))).unwrap();
    fs::copy(app.data_dir().join("secret.key"), store.join("secret.key")).unwrap();
    let Some(url) = app.database_url() else {
        app.cli(&["admin", "backup", store.join("scopekey.db").to_str().unwrap()]).run().assert_success();
        return;
    };
    let dump = run(Command::new("pg_dump").args(["--no-owner", "--no-privileges", url]));
    // Older versions of psql do not know the restrict commands.
    let is_needed = |line: &&str| {
        !line.is_empty() && !["--", "\\restrict ", "\\unrestrict "].iter().any(|start| line.starts_with(start))
    };
    fs::write(store.join("dump.sql"), dump.lines().filter(is_needed).flat_map(|line| [line, "\n"]).collect::<String>())
        .unwrap();
}

#[test]
#[ignore = "needs sqlite3 and openssl"]
fn store_with_a_row_in_every_table_passes_the_released_store_checks() {
    let provider = IdentityProvider::start();
    // Nothing listens on port 1, so the notifications stay in the outbox.
    let notification_flags = ["--notice-webhook", "http://127.0.0.1:1", "--smtp-url", "smtp://127.0.0.1:1"];
    let builder = provider
        .app_builder(&["--oidc-allow-domain", "example.test", "--oidc-recheck", "1d"])
        .args(&notification_flags);
    let builder = builder.env("SCOPEKEY_NOTICE_SECRET", &format!("whsec_{}", "B".repeat(32)));
    let mut app = builder.policy(&format!("{MCP_POLICY}\n{}", model_service())).start();
    let mut secrets = Secrets::default();
    add_tokens(&app, &mut secrets);
    add_workspace_rows(&app);
    add_team(&app, &provider, &mut secrets);
    add_grants(&app, &mut secrets);
    add_model_usage(&app, &mut secrets);
    // The server will be killed while it holds a share of this token's rate limit.
    secrets
        .add_token("shared", app.admin().create_token(monthly_limit(1_000_000_000)))
        .check("scripts:read")
        .assert_status(200);
    wait_until("the background writes", || {
        !empty_tables(&app)
            .iter()
            .any(|name| name == "token_use" || name == "deliveries" || name == "background_responses")
    });
    let failed_links = "SELECT COUNT(*) FROM outbox WHERE sealed IS NOT NULL AND last_error IS NOT NULL";
    wait_until("the invitation's mail to fail", || app.sql(failed_links) == "1");
    app.stop(Signal::KILL);
    // A server that is killed during a large revocation leaves such a row.
    app.sql(
        "INSERT INTO unfinished_revokes
         SELECT id, 'none', FALSE, user_id, 1 FROM tokens WHERE revoked_at IS NOT NULL ORDER BY id LIMIT 1",
    );
    assert_eq!(empty_tables(&app), [""; 0]);
    // Move the timestamps so that nothing which the tests use ever expires or refills. 4102444800000 is the year 2100.
    app.sql(
        "UPDATE tokens SET expires_at = 4102444800000 WHERE expires_at IS NOT NULL AND kind IN ('personal', 'access');
         UPDATE refresh_tokens SET spent_at = 1 WHERE spent_at IS NOT NULL;
         UPDATE outbox SET created_at = 4102444800000;
         UPDATE oauth_clients SET used_at = 4102444800000;
         UPDATE model_usage SET day = 4102444800000 / 86400000;
         UPDATE background_responses SET charged_at = 4102444800000;
         UPDATE allowances SET at = 4102444800000, empty_at = 4102444800000",
    );

    let scratch = tempfile::tempdir().unwrap();
    let store = std::env::var_os("SCOPEKEY_KEEP_STORE").map_or(scratch.path().join("store"), PathBuf::from);
    save(&app, &secrets, &store);
    assert_store_works(&store, app.database_url());
}
