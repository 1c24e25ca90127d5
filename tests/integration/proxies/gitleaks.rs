//! Runs gitleaks with the rule in deploy/gitleaks.toml.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::support::{REPO_ROOT, TestApp};

#[test]
#[ignore = "needs gitleaks"]
fn gitleaks_finds_tokens_in_any_context_and_ignores_token_prefixes() {
    let app = TestApp::start();
    let folder = tempfile::tempdir().unwrap();
    // The last `T` in each template stands for the token.
    let templates = [
        "T",
        "TOKEN=T\n",
        "{\"auth\": \"T\"}",
        "https://me:T@git.example.test/",
        "?next=%3Ftoken%3DT&a=1",
        "Bearer T\r\n",
    ];
    let mut planted = BTreeSet::new();
    for (index, template) in templates.into_iter().enumerate() {
        let token = app.admin().create_token(json!({})).token;
        let (before, after) = template.rsplit_once('T').unwrap();
        fs::write(folder.path().join(format!("{index}.txt")), format!("{before}{token}{after}")).unwrap();
        planted.insert(token);
    }
    let token_list = app.admin().get("/api/users/tokens/list").text;
    assert!(token_list.contains("sck_"));
    fs::write(folder.path().join("prefixes.json"), token_list).unwrap();

    let mut gitleaks = Command::new(format!("{REPO_ROOT}/target/servers/bin/gitleaks"));
    gitleaks.args([
        "dir",
        "--config",
        &format!("{REPO_ROOT}/deploy/gitleaks.toml"),
        "--report-format=json",
        "--report-path=-",
    ]);
    let output = gitleaks.arg(folder.path()).output().unwrap();
    // gitleaks exits with 1 when it finds a secret.
    assert_eq!(output.status.code(), Some(1), "{output:?}");
    let findings: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap();
    let scopekey_findings = findings.iter().filter(|finding| finding["RuleID"] == "scopekey-token");
    let found: BTreeSet<String> =
        scopekey_findings.map(|finding| finding["Secret"].as_str().unwrap().to_owned()).collect();
    assert_eq!(found, planted);

    let leaked = found.first().unwrap();
    app.anonymous().post("/api/tokens/leaked", json!({ "token": leaked })).assert_status(202);
    app.client(leaked).check("scripts:read").assert_status(401);
}
