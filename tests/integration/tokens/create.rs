//! Creating a token: the request and response formats, and validation.

use serde_json::json;

use crate::support::{TestApp, from_now, wait_for, wait_until};

const CREATE: &str = "/api/users/tokens/create";
const LIST: &str = "/api/users/tokens/list";

#[test]
fn response_is_the_bare_token_with_a_valid_checksum() {
    const BASE62: &str = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
    let app = TestApp::start();
    let response = app.admin().try_create_token(json!({})).assert_status(201);
    assert!(response.header("content-type").starts_with("text/plain"));
    assert_eq!(response.header("cache-control"), "no-store");

    let (random, checksum) = response.text.strip_prefix("sck_").unwrap().split_at(36);
    assert!(random.chars().all(|character| BASE62.contains(character)));
    assert_eq!(checksum.len(), 6);
    let sum = checksum.chars().fold(0, |sum, digit| sum * 62 + BASE62.find(digit).unwrap() as u64);
    assert_eq!(sum, u64::from(crc32fast::hash(random.as_bytes())));
}

#[test]
fn absent_or_null_scopes_give_the_owners_permissions() {
    let app = TestApp::start();
    let nulls = json!({ "label": null, "expiration": null, "scopes": null, "workspace_id": null, "read_only": null });
    for body in [json!({}), nulls] {
        let token = app.admin().create_token(body);
        token.check("settings:write").assert_status(200);
        token.check("jobs:run").assert_status(200);
    }
}

#[test]
fn malformed_body_is_rejected_instead_of_giving_full_access() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.try_create_token(json!({ "scopes": [] })).assert_status(400).assert_contains("scopes is empty");
    admin
        .try_create_token(json!({ "scope": ["scripts:read"] }))
        .assert_status(400)
        .assert_contains("unknown field `scope`");
    for body in [
        r#"{"Scopes": ["scripts:read"]}"#,
        r#"{"scopes": "scripts:read"}"#,
        r#"{"scopes": [""]}"#,
        r#"{"scopes": [null]}"#,
        r#"{"scopes": {}}"#,
        r#"{"scopes": ["scripts:read"], "scopes": null}"#,
        r#"{"read_only": "true"}"#,
        r#"{"workspace_id": ""}"#,
        r#"{"scopes": ["scripts:read"]"#,
        r#"{} {"scopes": ["scripts:read"]}"#,
        "scopes=scripts:read",
        "[]",
        "null",
    ] {
        admin.request("POST", CREATE).body("application/json", body).send().assert_status(400);
    }
    // The last three are a UTF-8 byte-order mark, a line break in UTF-16, and a no-break space.
    for blank in [&b""[..], b" \r\n", b"\xef\xbb\xbf", b"\xff\xfe\r\0\n\0", b"\xc2\xa0"] {
        let response = admin.request("POST", CREATE).body("application/json", blank).send();
        response.assert_status(400).assert_contains("The body is empty");
    }
    assert_eq!(admin.get(LIST).json(), json!([]));
}

#[test]
fn json_body_is_parsed_despite_curls_default_content_type() {
    let app = TestApp::start();
    let request = app.admin().request("POST", CREATE);
    let response =
        request.body("application/x-www-form-urlencoded", r#"{"scopes": ["flows:read"]}"#).send().assert_status(201);
    app.client(&response.text).check("scripts:read").assert_status(403);
}

#[test]
fn invalid_scope_error_gives_the_cause_and_a_suggestion() {
    let app = TestApp::start();
    for (scope, cause, hint) in [
        ("script:read", "unknown domain", Some("scripts:read")),
        ("scripts", "action is missing", Some("scripts:read")),
        ("scripts:raed", "unknown action", Some("scripts:read")),
        ("scripts:run", "has no action", Some("jobs:run:scripts")),
        ("jobs:run:f/a/b", "must follow", Some("jobs:run:scripts:f/a/b")),
        ("users:read:u/a", "cannot be restricted to paths", Some("users:read")),
        ("jobs:read:f/a/*", "cannot be restricted to paths", Some("jobs:read")),
        ("scripts:read:", "add a path", None),
        ("scripts:read:f/a,", "empty", None),
        ("scripts:read:f//a", "empty segment", Some("f/a")),
        ("scripts:read:f/../a", "\"..\"", None),
        ("scripts:read:f/*/x", "last segment", None),
        ("scripts:read:f/prod*", "last segment", Some("f/prod/*")),
        ("scripts:read:f/a b", "whitespace", None),
        ("scripts:read:f/a:b", "\":\"", None),
        ("*", "unknown domain", None),
    ] {
        let error = app.admin().try_create_token(json!({ "scopes": ["flows:read", scope] })).assert_status(400);
        let error = error.assert_contains(&format!("\"{scope}\"")).assert_contains(cause);
        if let Some(hint) = hint {
            error.assert_contains(&format!("Did you mean \"{hint}\""));
        }
    }
    assert_eq!(app.admin().get(LIST).json(), json!([]));
}

#[test]
fn scopes_are_normalized() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&[" Scripts:READ:f/A/* , f/b,f/A/* ", "JOBS:Run:Flows", "jobs:run:flows"]);
    let mut scopes: Vec<String> = serde_json::from_value(app.admin().describe(&token)["scopes"].take()).unwrap();
    scopes.sort();
    assert_eq!(scopes, ["jobs:run:flows", "scripts:read:f/A/*,f/b"]);
}

#[test]
fn expiration_accepts_a_date_or_a_time_with_any_offset() {
    let app = TestApp::start();
    for (input, stored) in [
        ("2999-01-31T12:00:00Z", "2999-01-31T12:00:00Z"),
        ("2999-01-31T12:00:00+05:30", "2999-01-31T06:30:00Z"),
        ("2999-01-31T23:00:00-02:00", "2999-02-01T01:00:00Z"),
        ("2999-01-31T12:00:00.250000+00:00", "2999-01-31T12:00:00.25Z"),
        ("2999-01-31", "2999-01-31T23:59:59Z"),
        ("9999-12-31", "9999-12-31T23:59:59Z"),
    ] {
        let token = app.admin().create_token(json!({ "expiration": input }));
        assert_eq!(app.admin().describe(&token)["expiration"], stored);
    }
    for (input, cause) in [
        ("2999-01-31T12:00:00", "no UTC offset"),
        ("2001-01-31T12:00:00Z", "in the past"),
        ("2001-01-31", "in the past"),
        ("2999-02-30", "not a time"),
        ("30d", "not a time"),
        ("", "not a time"),
    ] {
        app.admin().try_create_token(json!({ "expiration": input })).assert_status(400).assert_contains(cause);
    }
    // A Unix timestamp is not accepted, even for a time in the future.
    app.admin().try_create_token(json!({ "expiration": 32_472_144_000_u64 })).assert_status(400);
}

#[test]
fn expired_token_stops_working_and_stays_listed() {
    let app = TestApp::start();
    let admin = app.admin();
    // On a slow machine the expiry may be in the past by the time it arrives.
    let created = wait_for("a token that expires soon", || {
        Some(admin.try_create_token(json!({ "expiration": from_now(2) }))).filter(|response| response.status == 201)
    });
    let token = app.client(&created.text);
    wait_until("the token to expire", || token.check("scripts:read").status != 200);

    token.check("scripts:read").assert_status(401).assert_contains("invalid_token");
    assert_eq!(admin.get(LIST).column("token_prefix"), [token.prefix()]);
    admin.act_on(&token, "rotate", json!({})).assert_status(400).assert_contains("expired");
    let result =
        admin.act_on(&token, "test", json!({ "scope": "scripts:read" })).assert_status(200).assert_contains("expired");
    assert_eq!(result.json()["allowed"], false);
    admin.revoke(&token).assert_status(200);
}

#[test]
fn label_accepts_up_to_255_characters_and_no_control_characters() {
    let app = TestApp::start();
    for label in ["déploiement 部署 👩‍🔧 نشر", "<b>\"it's\" & 100%</b>", "'; DROP TABLE tokens; --", &"🔑".repeat(255)]
    {
        let token = app.admin().create_token(json!({ "label": label }));
        assert_eq!(app.admin().describe(&token)["label"], label);
    }
    app.admin().try_create_token(json!({ "label": "x".repeat(256) })).assert_status(400).assert_contains("255");
    for label in ["two\nlines", "nul\0", "\u{1b}[31m", "\u{9b}31m"] {
        app.admin().try_create_token(json!({ "label": label })).assert_status(400).assert_contains("control");
    }
}

#[test]
fn token_can_be_bound_only_to_a_workspace_of_its_owner() {
    let app = TestApp::start();
    app.admin().add_workspace("other");
    app.admin().try_create_token(json!({ "workspace_id": "missing" })).assert_status(400).assert_contains("missing");
    app.add_member("member")
        .try_create_token(json!({ "workspace_id": "other" }))
        .assert_status(400)
        .assert_contains("other");
}

#[test]
fn size_limits_are_exact_and_are_named_in_the_error() {
    let app = TestApp::start();
    let paths = |count: usize| (0..count).map(|number| format!("f/p{number}")).collect::<Vec<_>>();
    let scopes = |count: usize| paths(count).iter().map(|path| format!("scripts:read:{path}")).collect::<Vec<_>>();
    let one_scope = |paths: String| vec![format!("scripts:read:{paths}")];
    for (largest, too_large, limit) in [
        (scopes(256), scopes(257), "256"),
        (one_scope(paths(256).join(",")), one_scope(paths(257).join(",")), "256 paths"),
        (one_scope("é".repeat(256)), one_scope("é".repeat(256) + "x"), "512 bytes"),
    ] {
        let token = app.admin().create_token(json!({ "scopes": largest }));
        let last_path = largest.last().unwrap().rsplit([':', ',']).next().unwrap();
        token.check(&format!("scripts:read:{last_path}")).assert_status(200);
        app.admin().try_create_token(json!({ "scopes": too_large })).assert_status(400).assert_contains(limit);
    }
    let padded = |size: usize| format!("{{{}}}", " ".repeat(size - 2));
    app.admin().request("POST", CREATE).body("application/json", padded(1 << 20)).send().assert_status(201);
    app.admin()
        .request("POST", CREATE)
        .body("application/json", padded((1 << 20) + 1))
        .send()
        .assert_status(413)
        .assert_contains("1 MiB");
}

#[test]
fn listed_scopes_are_accepted_for_a_new_token() {
    let app = TestApp::start();
    // If the list merged the two scopes into one, its 400 paths would exceed the limit of 256.
    let scope = |folder: &str| {
        format!("scripts:read:{}", (0..200).map(|number| format!("f/{folder}/{number}")).collect::<Vec<_>>().join(","))
    };
    let token = app.admin().scoped_token(&[&scope("a"), &scope("b")]);
    let copy = app.admin().create_token(json!({ "scopes": app.admin().describe(&token)["scopes"] }));
    copy.check("scripts:read:f/b/199").assert_status(200);
}
