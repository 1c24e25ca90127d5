//! Signed triggers. Unit tests in `src/` check the signature schemes against their vendors' examples, and
//! end2end/clients/signed-webhooks.spec.ts checks them against the vendors' libraries.

use std::io::Write;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{ECHO, TRIGGERS, create_trigger, fire_trigger, job_count, trigger_settings};
use crate::support::{Client, Request, TestApp};

const SECRET: &str = "a secret of the sender's";
const VARIABLE: &str = "u/member/secret";
const SCRIPT: &str = "u/member/echo";

fn github_signature(secret: &str) -> Value {
    json!({ "signature": { "scheme": "github", "secret": secret } })
}

pub(super) fn signed_request(app: &TestApp, secret: &str, body: &[u8]) -> Request {
    let digest = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).unwrap().chain_update(body).finalize().into_bytes();
    let request = app.anonymous().request("POST", "/api/r/u/member/hook").body("application/json", body);
    request.header("x-hub-signature-256", &format!("sha256={}", hex::encode(digest)))
}

fn set_secret(client: &Client, value: Value) {
    client.post(&format!("/api/w/main/variables/update/{VARIABLE}"), json!({ "value": value })).assert_status(200);
}

/// Starts a server with a member's trigger `u/member/hook`, which requires a GitHub signature.
fn start(extra: Value) -> TestApp {
    let app = TestApp::start();
    let member = app.add_member("member");
    let mut overrides = github_signature(VARIABLE);
    overrides.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    app.write_script(SCRIPT, "cat");
    member.post("/api/w/main/variables/create", json!({ "path": VARIABLE, "value": SECRET })).assert_status(201);
    create_trigger(&member, "u/member/hook", SCRIPT, overrides).assert_status(201);
    app
}

#[test]
fn signed_trigger_accepts_only_a_valid_signature_and_runs_as_the_user_who_saved_it() {
    // The signature takes precedence over `is_public`.
    let app = start(json!({ "is_public": true }));
    let admin = app.admin();
    for caller in [&app.anonymous(), &*admin] {
        let denial = fire_trigger(caller, "u/member/hook").assert_status(401).assert_contains("no X-Hub-Signature-256");
        assert_eq!(denial.header("www-authenticate"), "HMAC-SHA256 realm=\"scopekey\"");
    }
    signed_request(&app, "another secret", b"{}").send().assert_status(401).assert_contains("signature is wrong");
    app.anonymous().request("HEAD", "/api/r/u/member/hook").send().assert_status(401);
    assert_eq!(job_count(&app), 0);

    // Parsing and serializing this body would change its bytes. The sender's own bearer token must be ignored.
    let event =
        signed_request(&app, SECRET, "\u{feff} {\"a\" :\t\"é\"}\r\n".as_bytes()).bearer("the sender's own").send();
    assert_eq!(event.assert_status(200).json()["body"], json!({ "a": "é" }));
    assert_eq!(admin.get("/api/w/main/jobs/list").column("created_by"), ["member"]);

    // A client that is unaware of signatures, and saves back the settings it read, must not make the trigger public.
    let saved = admin.get(&format!("{TRIGGERS}/get/u/member/hook")).assert_status(200).json();
    assert_eq!((&saved["is_public"], &saved["signature"]), (&json!(false), &github_signature(VARIABLE)["signature"]));
    let token = admin.create_token(json!({}));
    let probe = json!({ "method": "POST", "url": "/api/r/u/member/hook" });
    admin
        .post(&format!("/api/users/tokens/test/{}", token.prefix()), probe)
        .assert_status(200)
        .assert_contains("does not accept tokens");
    assert!(!app.logs().contains(SECRET) && !app.dump_database().contains(SECRET));
}

#[test]
fn signature_is_verified_over_the_raw_body() {
    let app = start(json!({}));
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(b"[1]").unwrap();
    let compressed = signed_request(&app, SECRET, &encoder.finish().unwrap()).header("content-encoding", "gzip");
    assert_eq!(compressed.send().assert_status(200).json()["body"], json!([1]));
    assert_eq!(signed_request(&app, SECRET, b"\xff\0").send().assert_status(200).json()["body_base64"], "/wA=");
    signed_request(&app, SECRET, b"").send().assert_status(200);
}

#[test]
fn saving_a_signed_trigger_needs_a_session_and_a_valid_readable_secret_variable() {
    let app = start(json!({}));
    let admin = app.admin();
    let member = app.sign_in("member@example.test");
    let try_create = |client: &Client, overrides: Value| create_trigger(client, "u/member/second", SCRIPT, overrides);
    admin.post("/api/w/main/variables/create", json!({ "path": "f/ops/secret", "value": SECRET })).assert_status(201);
    for path in ["f/ops/secret", "f/ops/absent"] {
        try_create(&member, github_signature(path))
            .assert_status(403)
            .assert_contains(&format!("variables:read:{path}"));
    }
    let token = member.create_token(json!({}));
    try_create(&token, github_signature(VARIABLE)).assert_status(403).assert_contains("needs a session");
    token
        .post(
            &format!("{TRIGGERS}/update/u/member/hook"),
            trigger_settings("u/member/hook", SCRIPT, github_signature(VARIABLE)),
        )
        .assert_status(403);

    // If a user enters the secret itself instead of its path, the error must not repeat it.
    for (text, status) in [(SECRET, 400), ("whsec_pasted", 404)] {
        assert!(
            !try_create(&admin, github_signature(text))
                .assert_status(status)
                .assert_contains("path")
                .text
                .contains(text)
        );
    }
    try_create(&admin, json!({ "signature": { "scheme": "gitlab", "secret": VARIABLE } }))
        .assert_status(400)
        .assert_contains("standard-webhooks");
    try_create(&admin, json!({ "signature": { "scheme": "standard-webhooks", "secret": VARIABLE } }))
        .assert_status(400)
        .assert_contains("base64");
    for (value, cause) in [(json!(""), "is empty"), (json!({}), "not a string"), (json!("pasted\n"), "line break")] {
        set_secret(&admin, value);
        try_create(&admin, github_signature(VARIABLE))
            .assert_status(400)
            .assert_contains(VARIABLE)
            .assert_contains(cause);
    }
    let details = admin.get("/api/audit/list?action=trigger.publish").column("detail");
    assert_eq!(details, [format!("anyone with a valid github signature (secret {VARIABLE}) may run {SCRIPT} in main")]);
}

#[test]
fn signed_trigger_uses_the_current_secret_and_permissions_and_fails_closed() {
    let app = start(json!({}));
    let admin = app.admin();
    let send = |secret: &str| signed_request(&app, secret, b"{}").send();
    set_secret(&admin, json!("the next"));
    send(SECRET).assert_status(401);
    send("the next").assert_status(200);

    admin.set_permissions("member", &["jobs:run"]);
    send("the next").assert_status(403).assert_contains("read its signing secret");
    admin.set_permissions("member", &["variables:read"]);
    send("the next").assert_status(403).assert_contains("run its script");
    admin.set_permissions("member", &["jobs:run", "variables:read"]);

    // An empty secret must not verify anything. Only the delivery history, not the sender, is told the variable's path.
    set_secret(&admin, json!(""));
    assert!(!send("").assert_status(401).text.contains(VARIABLE));
    admin
        .get(&format!("{TRIGGERS}/deliveries/u/member/hook"))
        .assert_status(200)
        .assert_contains(&format!("{VARIABLE} is empty"));
    admin.delete(&format!("/api/w/main/variables/delete/{VARIABLE}")).assert_status(200);
    send("").assert_status(401).assert_contains("no secret");
    assert_eq!(job_count(&app), 1);
}

#[test]
fn secret_variable_must_be_in_the_triggers_workspace() {
    let app = start(json!({}));
    app.admin().add_workspace("other");
    app.write_script(&format!("../other/{ECHO}"), "cat");
    app.admin()
        .post("/api/w/other/http_triggers/create", trigger_settings("hook", ECHO, github_signature(VARIABLE)))
        .assert_status(404)
        .assert_contains("variable");
}

#[test]
fn invalid_signatures_do_not_count_against_the_rate_limit() {
    let app = start(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let statuses =
        ["wrong", "wrong", SECRET, SECRET, "wrong"].map(|secret| signed_request(&app, secret, b"{}").send().status);
    assert_eq!(statuses, [401, 401, 200, 429, 401]);
}

#[test]
fn making_a_signed_trigger_public_requires_removing_its_signature_explicitly() {
    let app = start(json!({}));
    let update = |overrides: Value| {
        app.admin()
            .post(&format!("{TRIGGERS}/update/u/member/hook"), trigger_settings("u/member/hook", SCRIPT, overrides))
    };
    update(json!({ "is_public": true })).assert_status(409).assert_contains("\"signature\": null");
    fire_trigger(&app.anonymous(), "u/member/hook").assert_status(401);
    update(json!({ "is_public": true, "signature": null })).assert_status(200);
    fire_trigger(&app.anonymous(), "u/member/hook").assert_status(200);
}
