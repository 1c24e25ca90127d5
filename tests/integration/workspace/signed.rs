//! Signed triggers. The schemes are held to their vendors' examples in `src/`, and to their libraries in
//! end2end/clients/signed-webhooks.spec.ts.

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

/// With a member's trigger `u/member/hook`, signed as by GitHub.
fn start(more: Value) -> TestApp {
    let app = TestApp::start();
    let member = app.member("member");
    let mut changes = by_github(VARIABLE);
    changes.as_object_mut().unwrap().extend(more.as_object().unwrap().clone());
    app.script(SCRIPT, "cat");
    member.post("/api/w/main/variables/create", json!({ "path": VARIABLE, "value": SECRET })).is(201);
    create(&member, "u/member/hook", SCRIPT, changes).is(201);
    app
}

#[test]
fn only_the_signature_opens_it_and_it_runs_as_its_saver() {
    let app = start(json!({ "is_public": true }));
    let admin = app.admin();
    for caller in [&app.anonymous(), &*admin] {
        let refused = fire(caller, "u/member/hook").is(401).says("no X-Hub-Signature-256");
        assert_eq!(refused.header("www-authenticate"), "HMAC-SHA256 realm=\"scopekey\"");
    }
    signed(&app, "another secret", b"{}").send().is(401).says("signature is wrong");
    app.anonymous().request("HEAD", "/api/r/u/member/hook").send().is(401);
    assert_eq!(jobs_run(&app), 0);

    let event = signed(&app, SECRET, "\u{feff} {\"a\" :\t\"é\"}\r\n".as_bytes()).bearer("the sender's own").send();
    assert_eq!(event.is(200).json()["body"], json!({ "a": "é" }));
    assert_eq!(admin.get("/api/w/main/jobs/list").column("created_by"), ["member"]);

    // A program that knows no signatures, and saves what it has read, must not open the trigger to all.
    let saved = admin.get(&format!("{TRIGGERS}/get/u/member/hook")).is(200).json();
    assert_eq!((&saved["is_public"], &saved["signature"]), (&json!(false), &by_github(VARIABLE)["signature"]));
    let token = admin.create(json!({}));
    let probe = json!({ "method": "POST", "url": "/api/r/u/member/hook" });
    admin.post(&format!("/api/users/tokens/test/{}", token.prefix()), probe).is(200).says("no token opens it");
    assert!(!app.logs().contains(SECRET) && !app.stored_text().contains(SECRET));
}

#[test]
fn the_signature_is_of_the_bytes_as_they_came() {
    let app = start(json!({}));
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packer.write_all(b"[1]").unwrap();
    let packed = signed(&app, SECRET, &packer.finish().unwrap()).header("content-encoding", "gzip");
    assert_eq!(packed.send().is(200).json()["body"], json!([1]));
    assert_eq!(signed(&app, SECRET, b"\xff\0").send().is(200).json()["body_base64"], "/wA=");
    signed(&app, SECRET, b"").send().is(200);
}

#[test]
fn saving_one_takes_a_sign_in_and_a_usable_variable_that_the_saver_may_read() {
    let app = start(json!({}));
    let admin = app.admin();
    let member = app.sign_in("member@example.test");
    let try_with = |client: &Client, changes: Value| create(client, "u/member/second", SCRIPT, changes);
    admin.post("/api/w/main/variables/create", json!({ "path": "f/ops/secret", "value": SECRET })).is(201);
    for path in ["f/ops/secret", "f/ops/absent"] {
        try_with(&member, by_github(path)).is(403).says(&format!("variables:read:{path}"));
    }
    let token = member.create(json!({}));
    try_with(&token, by_github(VARIABLE)).is(403).says("sign-in");
    token
        .post(&format!("{TRIGGERS}/update/u/member/hook"), settings("u/member/hook", SCRIPT, by_github(VARIABLE)))
        .is(403);

    // Someone gives the secret where its path belongs.
    for (text, status) in [(SECRET, 400), ("whsec_pasted", 404)] {
        assert!(!try_with(&admin, by_github(text)).is(status).says("path").text.contains(text));
    }
    try_with(&admin, json!({ "signature": { "scheme": "gitlab", "secret": VARIABLE } }))
        .is(400)
        .says("standard-webhooks");
    try_with(&admin, json!({ "signature": { "scheme": "standard-webhooks", "secret": VARIABLE } }))
        .is(400)
        .says("base64");
    for (value, cause) in [(json!(""), "is empty"), (json!({}), "not a string"), (json!("pasted\n"), "line break")] {
        set_secret(&admin, value);
        try_with(&admin, by_github(VARIABLE)).is(400).says(VARIABLE).says(cause);
    }
    let details = admin.get("/api/audit/list?action=trigger.publish").column("detail");
    assert_eq!(details, [format!("whoever signs for github with {VARIABLE} may run {SCRIPT} in main")]);
}

#[test]
fn it_follows_its_variable_and_its_savers_rights_and_fails_closed() {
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
fn the_variable_is_that_of_the_triggers_own_workspace() {
    let app = start(json!({}));
    app.admin().add_workspace("other");
    app.script(&format!("../other/{ECHO}"), "cat");
    app.admin()
        .post("/api/w/other/http_triggers/create", settings("hook", ECHO, by_github(VARIABLE)))
        .is(404)
        .says("variable");
}

#[test]
fn wrong_signatures_use_up_none_of_its_rate() {
    let app = start(json!({ "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let statuses = ["wrong", "wrong", SECRET, SECRET, "wrong"].map(|secret| signed(&app, secret, b"{}").send().status);
    assert_eq!(statuses, [401, 401, 200, 429, 401]);
}

#[test]
fn only_an_update_that_names_the_signature_makes_it_public() {
    let app = start(json!({}));
    let update = |changes: Value| {
        app.admin().post(&format!("{TRIGGERS}/update/u/member/hook"), settings("u/member/hook", SCRIPT, changes))
    };
    update(json!({ "is_public": true })).is(409).says("\"signature\": null");
    fire(&app.anonymous(), "u/member/hook").is(401);
    update(json!({ "is_public": true, "signature": null })).is(200);
    fire(&app.anonymous(), "u/member/hook").is(200);
}
