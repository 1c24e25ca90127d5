//! Signed triggers. Unit tests in `src/` check the signature schemes against their vendors' examples, and
//! end2end/clients/signed-webhooks.spec.ts checks them against the vendors' libraries.

use std::io::Write;

use hmac::{Hmac, KeyInit, Mac};
use serde_json::{Value, json};
use sha2::Sha256;

use super::{ECHO, TRIGGERS, create, fire, jobs_run, settings};
use crate::support::{Client, Request, TestApp};

const SECRET: &str = "a secret of the sender's";
const VARIABLE: &str = "u/member/secret";
const SCRIPT: &str = "u/member/echo";

fn by_github(secret: &str) -> Value {
    json!({ "signature": { "scheme": "github", "secret": secret } })
}

pub(super) fn signed(app: &TestApp, secret: &str, body: &[u8]) -> Request {
    let digest = Hmac::<Sha256>::new_from_slice(secret.as_bytes()).unwrap().chain_update(body).finalize().into_bytes();
    let request = app.anonymous().request("POST", "/api/r/u/member/hook").body("application/json", body);
    request.header("x-hub-signature-256", &format!("sha256={}", hex::encode(digest)))
}

fn set_secret(client: &Client, value: Value) {
    client.post(&format!("/api/w/main/variables/update/{VARIABLE}"), json!({ "value": value })).is(200);
}

/// Starts a server with a member's trigger `u/member/hook`, which requires a GitHub signature.
fn start(extra: Value) -> TestApp {
    let app = TestApp::start();
    let member = app.member("member");
    let mut overrides = by_github(VARIABLE);
    overrides.as_object_mut().unwrap().extend(extra.as_object().unwrap().clone());
    app.script(SCRIPT, "cat");
    member.post("/api/w/main/variables/create", json!({ "path": VARIABLE, "value": SECRET })).is(201);
    create(&member, "u/member/hook", SCRIPT, overrides).is(201);
    app
}

#[test]
fn signed_trigger_accepts_only_a_valid_signature_and_runs_as_the_user_who_saved_it() {
    let app = start(json!({ "is_public": true }));
    let admin = app.admin();
    for caller in [&app.anonymous(), &*admin] {
        let denial = fire(caller, "u/member/hook").is(401).says("no X-Hub-Signature-256");
        assert_eq!(denial.header("www-authenticate"), "HMAC-SHA256 realm=\"scopekey\"");
    }
    signed(&app, "another secret", b"{}").send().is(401).says("signature is wrong");
    app.anonymous().request("HEAD", "/api/r/u/member/hook").send().is(401);
    assert_eq!(jobs_run(&app), 0);

    let event = signed(&app, SECRET, "\u{feff} {\"a\" :\t\"é\"}\r\n".as_bytes()).bearer("the sender's own").send();
    assert_eq!(event.is(200).json()["body"], json!({ "a": "é" }));
    assert_eq!(admin.get("/api/w/main/jobs/list").column("created_by"), ["member"]);

    // A client that is unaware of signatures, and saves back the settings it read, must not make the trigger public.
    let saved = admin.get(&format!("{TRIGGERS}/get/u/member/hook")).is(200).json();
    assert_eq!((&saved["is_public"], &saved["signature"]), (&json!(false), &by_github(VARIABLE)["signature"]));
    let token = admin.create(json!({}));
    let probe = json!({ "method": "POST", "url": "/api/r/u/member/hook" });
    admin.post(&format!("/api/users/tokens/test/{}", token.prefix()), probe).is(200).says("no token opens it");
    assert!(!app.logs().contains(SECRET) && !app.stored_text().contains(SECRET));
}

#[test]
fn signature_is_verified_over_the_raw_body() {
    let app = start(json!({}));
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(b"[1]").unwrap();
    let compressed = signed(&app, SECRET, &encoder.finish().unwrap()).header("content-encoding", "gzip");
    assert_eq!(compressed.send().is(200).json()["body"], json!([1]));
    assert_eq!(signed(&app, SECRET, b"\xff\0").send().is(200).json()["body_base64"], "/wA=");
    signed(&app, SECRET, b"").send().is(200);
}

#[test]
fn saving_a_signed_trigger_needs_a_session_and_a_valid_readable_secret_variable() {
    let app = start(json!({}));
    let admin = app.admin();
    let member = app.sign_in("member@example.test");
    let try_create = |client: &Client, overrides: Value| create(client, "u/member/second", SCRIPT, overrides);
    admin.post("/api/w/main/variables/create", json!({ "path": "f/ops/secret", "value": SECRET })).is(201);
    for path in ["f/ops/secret", "f/ops/absent"] {
        try_create(&member, by_github(path)).is(403).says(&format!("variables:read:{path}"));
    }
    let token = member.create(json!({}));
    try_create(&token, by_github(VARIABLE)).is(403).says("sign-in");
    token
        .post(&format!("{TRIGGERS}/update/u/member/hook"), settings("u/member/hook", SCRIPT, by_github(VARIABLE)))
        .is(403);

    // If a user enters the secret itself instead of its path, the error must not repeat it.
    for (text, status) in [(SECRET, 400), ("whsec_pasted", 404)] {
        assert!(!try_create(&admin, by_github(text)).is(status).says("path").text.contains(text));
    }
    try_create(&admin, json!({ "signature": { "scheme": "gitlab", "secret": VARIABLE } }))
        .is(400)
        .says("standard-webhooks");
    try_create(&admin, json!({ "signature": { "scheme": "standard-webhooks", "secret": VARIABLE } }))
        .is(400)
        .says("base64");
    for (value, cause) in [(json!(""), "is empty"), (json!({}), "not a string"), (json!("pasted\n"), "line break")] {
        set_secret(&admin, value);
        try_create(&admin, by_github(VARIABLE)).is(400).says(VARIABLE).says(cause);
    }
    let details = admin.get("/api/audit/list?action=trigger.publish").column("detail");
    assert_eq!(details, [format!("whoever signs for github with {VARIABLE} may run {SCRIPT} in main")]);
}

#[test]
fn signed_trigger_uses_the_current_secret_and_permissions_and_fails_closed() {
    let app = start(json!({}));
    let admin = app.admin();
    let send = |secret: &str| signed(&app, secret, b"{}").send();
    set_secret(&admin, json!("the next"));
    send(SECRET).is(401);
    send("the next").is(200);

    admin.set_permissions("member", &["jobs:run"]);
    send("the next").is(403).says("read its secret");
    admin.set_permissions("member", &["variables:read"]);
    send("the next").is(403).says("run its target");
    admin.set_permissions("member", &["jobs:run", "variables:read"]);

    set_secret(&admin, json!(""));
    assert!(!send("").is(401).text.contains(VARIABLE));
    admin.get(&format!("{TRIGGERS}/deliveries/u/member/hook")).is(200).says(&format!("{VARIABLE} is empty"));
    admin.delete(&format!("/api/w/main/variables/delete/{VARIABLE}")).is(200);
    send("").is(401).says("no secret");
    assert_eq!(jobs_run(&app), 1);
}

#[test]
fn secret_variable_must_be_in_the_triggers_workspace() {
    let app = start(json!({}));
    app.admin().add_workspace("other");
    app.script(&format!("../other/{ECHO}"), "cat");
    app.admin()
        .post("/api/w/other/http_triggers/create", settings("hook", ECHO, by_github(VARIABLE)))
        .is(404)
        .says("variable");
}

#[test]
fn invalid_signatures_do_not_count_against_the_rate_limit() {
    let app = start(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let statuses = ["wrong", "wrong", SECRET, SECRET, "wrong"].map(|secret| signed(&app, secret, b"{}").send().status);
    assert_eq!(statuses, [401, 401, 200, 429, 401]);
}

#[test]
fn making_a_signed_trigger_public_requires_removing_its_signature_explicitly() {
    let app = start(json!({}));
    let update = |overrides: Value| {
        app.admin().post(&format!("{TRIGGERS}/update/u/member/hook"), settings("u/member/hook", SCRIPT, overrides))
    };
    update(json!({ "is_public": true })).is(409).says("\"signature\": null");
    fire(&app.anonymous(), "u/member/hook").is(401);
    update(json!({ "is_public": true, "signature": null })).is(200);
    fire(&app.anonymous(), "u/member/hook").is(200);
}
