//! Variables and resources.

use base64::Engine;
use serde_json::{Value, json};

use crate::support::{Client, Response, TestApp};

const DOMAINS: [&str; 2] = ["variables", "resources"];

fn create(client: &Client, domain: &str, path: &str, value: impl Into<Value>) -> Response {
    client.post(&format!("/api/w/main/{domain}/create"), json!({ "path": path, "value": value.into() }))
}

fn interpolate(client: &Client, path: &str) -> Response {
    client.get(&format!("/api/w/main/resources/get_value_interpolated/{path}"))
}

#[test]
fn value_can_be_created_read_updated_and_deleted() {
    let app = TestApp::start();
    let admin = app.admin();
    for domain in DOMAINS {
        let url = |route: &str| format!("/api/w/main/{domain}/{route}");
        admin
            .post(&url("create"), json!({ "path": "f/a/x", "value": domain, "description": "kept" }))
            .assert_status(201);
        create(&admin, domain, "f/a/x", "again").assert_status(409);
        assert_eq!(admin.get(&url("get_value/f/a/x")).assert_status(200).json(), domain);

        for value in [json!("é\n\0\"🔑"), json!(""), json!(null), json!({ "port": 5432, "tags": [true] })] {
            admin.post(&url("update/f/a/x"), json!({ "value": value })).assert_status(200);
            let row = admin.get(&url("get/f/a/x")).assert_status(200).json();
            assert_eq!((row.get("value"), &row["description"]), (Some(&value), &json!("kept")));
        }
        assert!(admin.get(&url("list")).assert_status(200).json()[0].get("value").is_none());

        admin.delete(&url("delete/f/a/x")).assert_status(200);
        admin.delete(&url("delete/f/a/x")).assert_status(404);
        admin.get(&url("get_value/f/a/x")).assert_status(404);
        admin.post(&url("update/f/a/x"), json!({ "value": 1 })).assert_status(404);
        admin.post(&url("create"), json!({ "path": "f/a/x" })).assert_status(400).assert_contains("value");
        admin.post(&url("create"), json!({ "value": 1 })).assert_status(400).assert_contains("path");
    }
}

#[test]
fn a_token_reaches_only_the_paths_in_its_scope() {
    let app = TestApp::start();
    for domain in DOMAINS {
        let url = |route: &str| format!("/api/w/main/{domain}/{route}");
        for path in ["f/a/x", "f/ab/x", "f/b/x", "f/readable/x"] {
            create(&app.admin(), domain, path, path).assert_status(201);
        }
        let token =
            app.admin().scoped_token(&[&format!("{domain}:write:f/a/*"), &format!("{domain}:read:f/readable/*")]);
        assert_eq!(token.get(&url("list")).column("path"), ["f/a/x", "f/readable/x"]);
        token.get(&url("get/f/ab/x")).assert_status(403);
        token.get(&url("get_value/f/b/x")).assert_status(403);
        create(&token, domain, "f/a/new", 1).assert_status(201);
        for path in ["f/b/x", "f/b/new", "f/readable/x"] {
            create(&token, domain, path, 1).assert_status(403).assert_contains(&format!("{domain}:write:{path}"));
            token.post(&url(&format!("update/{path}")), json!({ "value": 1 })).assert_status(403);
            token.delete(&url(&format!("delete/{path}"))).assert_status(403);
        }
        for path in ["f/a/../b/y", "f/a//y", "/f/a/y", "f/a/y/", "f/a/*", "f/a/y,f/b/y", "f/a/%2e%2e", "f/a/y z", ""] {
            create(&token, domain, path, 1).assert_status(400);
        }
    }
}

#[test]
fn rename_needs_write_access_to_both_paths_and_never_overwrites() {
    let app = TestApp::start();
    for (domain, update) in [("variables", "update"), ("resources", "update"), ("resources", "update_value")] {
        let [inside, taken, outside] = ["f/a/x", "f/a/taken", "f/b/x"].map(|path| format!("{path}_{update}"));
        for path in [&inside, &taken, &outside] {
            create(&app.admin(), domain, path, path.as_str()).assert_status(201);
        }
        let token = app.admin().scoped_token(&[&format!("{domain}:write:f/a/*"), &format!("{domain}:read")]);
        let rename =
            |from: &str, to: &str| token.post(&format!("/api/w/main/{domain}/{update}/{from}"), json!({ "path": to }));
        let read = |path: &str| token.get(&format!("/api/w/main/{domain}/get_value/{path}"));
        rename(&inside, "f/b/moved").assert_status(403);
        rename(&outside, "f/a/moved").assert_status(403);
        rename(&inside, &taken).assert_status(409);
        for path in [&inside, &taken, &outside] {
            assert_eq!(read(path).assert_status(200).json(), path.as_str());
        }
        rename(&inside, &format!("{inside}2")).assert_status(200);
        read(&inside).assert_status(404);
        assert_eq!(read(&format!("{inside}2")).assert_status(200).json(), inside);
    }
}

#[test]
fn each_workspace_has_its_own_values() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.add_workspace("other");
    create(&admin, "variables", "f/a/x", "main's").assert_status(201);
    admin.get("/api/w/other/variables/get_value/f/a/x").assert_status(404);
    admin.post("/api/w/other/variables/create", json!({ "path": "f/a/x", "value": "other's" })).assert_status(201);
    admin.delete("/api/w/other/variables/delete/f/a/x").assert_status(200);
    assert_eq!(admin.get("/api/w/main/variables/get_value/f/a/x").assert_status(200).json(), "main's");
}

#[test]
fn values_are_encrypted_with_a_key_kept_outside_the_database() {
    const SECRET: &str = "a value that nobody may see";
    let mut app = TestApp::with_args(&["--log-level", "trace"]);
    for domain in DOMAINS {
        create(&app.admin(), domain, "f/visible/name", SECRET).assert_status(201);
    }
    let stored = app.dump_database() + &app.logs();
    let as_json = json!(SECRET).to_string();
    assert!(stored.contains("f/visible/name"));
    let key = std::fs::read(app.data_dir().join("secret.key")).unwrap();
    for form in [
        SECRET.to_owned(),
        SECRET.bytes().map(|byte| format!("{byte:02x}")).collect(),
        base64::engine::general_purpose::STANDARD_NO_PAD.encode(as_json),
        String::from_utf8_lossy(key.trim_ascii()).into_owned(),
    ] {
        assert!(!stored.contains(&form), "{form} is stored");
    }
    app.restart();
    assert_eq!(app.admin().get("/api/w/main/variables/get_value/f/visible/name").assert_status(200).json(), SECRET);
}

#[test]
fn interpolation_needs_the_scope_of_every_value_it_reads() {
    let app = TestApp::start();
    let admin = app.admin();
    // A variable's value is not interpolated, and neither is a reference in the middle of a string.
    create(&admin, "variables", "f/secrets/password", "$var:stays/text").assert_status(201);
    create(&admin, "resources", "f/db/login", json!({ "password": "$var:f/secrets/password" })).assert_status(201);
    let stored = json!({ "logins": ["$res:f/db/login"], "note": "see $var:f/secrets/password" });
    create(&admin, "resources", "f/app/config", stored.clone()).assert_status(201);

    let scopes = ["resources:read:f/app/config", "resources:read:f/db/login", "variables:read:f/secrets/password"];
    for scope_count in 1..scopes.len() {
        let token = admin.scoped_token(&scopes[..scope_count]);
        interpolate(&token, "f/app/config").assert_status(403).assert_contains(scopes[scope_count]);
        assert_eq!(token.get("/api/w/main/resources/get_value/f/app/config").assert_status(200).json(), stored);
    }
    let interpolated = interpolate(&admin.scoped_token(&scopes), "f/app/config").assert_status(200).json();
    assert_eq!(interpolated, json!({ "logins": [{ "password": "$var:stays/text" }], "note": stored["note"] }));

    // A member cannot read a secret by referencing it from a resource of their own.
    let member = app.add_member("member");
    create(&member, "resources", "u/member/direct", "$var:f/secrets/password").assert_status(201);
    interpolate(&member, "u/member/direct").assert_status(403);
    create(&member, "resources", "u/member/dotted", "$var:u/member/../../f/secrets/password").assert_status(201);
    assert!(matches!(interpolate(&member, "u/member/dotted").status, 400 | 403 | 404));
}

#[test]
fn circular_excessive_and_dangling_references_are_rejected() {
    let app = TestApp::start();
    let admin = app.admin();
    create(&admin, "resources", "f/a/loop", "$res:f/a/loop").assert_status(201);
    interpolate(&admin, "f/a/loop").assert_status(400).assert_contains("limit");

    // Each level refers to the one below it 50 times, so the last would expand to terabytes.
    create(&admin, "resources", "f/a/0", "x".repeat(10_000)).assert_status(201);
    for level in 1..=5 {
        create(&admin, "resources", &format!("f/a/{level}"), vec![format!("$res:f/a/{}", level - 1); 50])
            .assert_status(201);
    }
    interpolate(&admin, "f/a/5").assert_status(400).assert_contains("limit");

    create(&admin, "resources", "f/a/dangling", "$var:f/a/absent").assert_status(201);
    interpolate(&admin, "f/a/dangling").assert_status(404).assert_contains("f/a/absent");
}

#[test]
fn interpolation_preserves_the_precision_of_numbers() {
    let app = TestApp::start();
    let body = r#"{"path": "f/a/numbers", "value": [123456789012345678901234567890, 0.1234567890123456789012]}"#;
    app.admin()
        .request("POST", "/api/w/main/resources/create")
        .body("application/json", body)
        .send()
        .assert_status(201);
    for route in ["get_value", "get_value_interpolated"] {
        let response = app.admin().get(&format!("/api/w/main/resources/{route}/f/a/numbers")).assert_status(200);
        response.assert_contains("123456789012345678901234567890").assert_contains("0.1234567890123456789012");
    }
}
