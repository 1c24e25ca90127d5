//! Markup, quotes, newlines and formulas stay text in the API, the CSV export, the commands and the log.

use serde_json::json;

use crate::support::TestApp;

const LABELS: [&str; 5] = [
    "<script>alert(1)</script> &amp;",
    "\"quoted\", 'twice'); DROP TABLE tokens; --",
    "=HYPERLINK(\"https://example.test\")",
    "@SUM(1+1) 100%_!",
    "$(id) `id` {0} %s \\n",
];

#[test]
fn labels_paths_and_emails_are_returned_verbatim() {
    let app = TestApp::start();
    let user = app.add_user(r#""=cmd|'<b>"@example.test"#, &["--admin"]);
    assert_eq!(user.get("/api/users/whoami").assert_status(200).json()["email"], user.email);
    let username = user.check("scripts:read").assert_status(200).json()["username"].as_str().unwrap().to_owned();
    assert!(username.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-".contains(letter)), "{username}");

    let scope = "scripts:read:f/<img>\"'=$(id)";
    for label in LABELS {
        user.create_token(json!({ "label": label, "scopes": [scope] })).check(scope).assert_status(200);
        let query: String = form_urlencoded::byte_serialize(label.as_bytes()).collect();
        let found = user.get(&format!("/api/users/tokens/list?q={query}")).assert_status(200).json();
        assert_eq!(found.as_array().unwrap().len(), 1, "{label}");
        assert_eq!((&found[0]["label"], &found[0]["scopes"]), (&json!(label), &json!([scope])));
    }
    let output =
        app.cli(&["user", "list-tokens", "--base-url", &app.base_url, "--token", &user.token]).run().assert_success();
    assert!(LABELS.iter().all(|label| output.stdout.contains(label)), "{output:?}");

    let export = user.get("/api/audit/export").assert_status(200).text;
    let rows: Vec<csv::StringRecord> =
        csv::Reader::from_reader(export.as_bytes()).records().map(Result::unwrap).collect();
    let cells: Vec<&str> = rows.iter().flatten().collect();
    assert!(!cells.iter().any(|cell| cell.starts_with(['=', '+', '-', '@'])), "{export}");
    assert!(LABELS.iter().all(|label| cells.iter().any(|cell| cell.trim_start_matches('\'') == *label)), "{export}");
}

#[test]
fn errors_and_log_lines_cannot_be_injected_with_markup_or_newlines() {
    let app = TestApp::with_args(&["--log-level", "debug"]);
    let admin = app.admin();
    for control in ["\n", "\r", "\0", "\u{1b}[2J", "\u{85}"] {
        let text = format!("a{control}b");
        admin.try_create_token(json!({ "label": text })).assert_status(400);
        admin.try_create_token(json!({ "scopes": [format!("scripts:read:{text}")] })).assert_status(400);
        admin.post("/api/admin/users/invite", json!({ "email": format!("{text}@example.test") })).assert_status(400);
        admin
            .post("/api/w/main/variables/create", json!({ "path": format!("f/a/{text}"), "value": "v" }))
            .assert_status(400);
        app.anonymous().post("/api/auth/login", json!({ "email": text, "password": text })).assert_status(400);
        let query: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
        for list in ["users/tokens/list?q=", "admin/users/list?q=", "audit/list?actor="] {
            let response = admin.get(&format!("/api/{list}{query}"));
            assert!(matches!(response.status, 200 | 400), "{response:?}");
        }
    }

    let denial = admin.scoped_token(&["flows:read"]).check("scripts:read:<script>\"é").assert_status(403);
    assert_eq!(denial.header("content-type"), "text/plain; charset=utf-8");
    assert_eq!(denial.header("x-content-type-options"), "nosniff");
    assert!(denial.header("www-authenticate").ends_with(r#"scope="scripts:read:<script>%22%C3%A9", realm="scopekey""#));

    admin.get("/api/w/main/scripts/get/p/f/a%0aFORGED%1b%5b2J").assert_status(400);
    let logs = app.logs();
    assert!(logs.contains("FORGED") && !logs.contains("\nFORGED") && !logs.contains('\u{1b}'), "{logs}");
}
