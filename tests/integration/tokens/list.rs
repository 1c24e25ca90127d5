//! Listing and searching a user's own tokens.

use serde_json::json;

use crate::support::{TestApp, wait_until};

const LIST: &str = "/api/users/tokens/list";

#[test]
fn rows_are_in_windmills_format_newest_first() {
    let app = TestApp::start();
    let admin = app.admin();
    let plain = admin.create_token(json!({}));
    let limited = admin.create_token(json!({
        "label": "deploy", "expiration": "2999-01-01T00:00:00Z", "scopes": ["scripts:read"],
        "workspace_id": "main", "read_only": true,
    }));
    let rows = admin.get(LIST).assert_status(200).json();
    let newer = &rows[0]["created_at"];
    let older = &rows[1]["created_at"];
    let expected = json!([
        {
            "token_prefix": limited.prefix(), "created_at": newer, "last_used_at": newer, "read_only": true,
            "label": "deploy", "expiration": "2999-01-01T00:00:00Z", "scopes": ["scripts:read"],
            "workspace_id": "main", "email": "admin@example.test",
        },
        {
            "token_prefix": plain.prefix(), "created_at": older, "last_used_at": older, "read_only": false,
            "email": "admin@example.test",
        },
    ]);
    assert!(newer.is_string() && older.is_string());
    assert_eq!(rows, expected);
}

#[test]
fn last_used_at_is_updated_in_the_background() {
    let app = TestApp::start();
    let token = app.admin().create_token(json!({}));
    wait_until("the usage to be listed", || {
        token.check("scripts:read").assert_status(200);
        let row = app.admin().describe(&token);
        row["last_used_at"] != row["created_at"]
    });
}

#[test]
fn pages_neither_overlap_nor_skip_tokens() {
    let app = TestApp::start();
    for label in ["1", "2", "3", "4", "5"] {
        app.admin().create_token(json!({ "label": label }));
    }
    let page = |query: &str| app.admin().get(&format!("{LIST}?{query}"));
    assert_eq!(page("per_page=2").column("label"), ["5", "4"]);
    assert_eq!(page("per_page=2&page=2").column("label"), ["3", "2"]);
    assert_eq!(page("per_page=2&page=3").column("label"), ["1"]);
    assert_eq!(page("per_page=1000&page=2147483647").assert_status(200).json(), json!([]));
    // Windmill's clients send this parameter.
    assert_eq!(page("exclude_ephemeral=true").column("label").len(), 5);
    page("per_page=1001").assert_status(400).assert_contains("1000");
    for query in ["page=0", "page=-1", "page=one", "per_page=0", "page=99999999999999999999"] {
        page(query).assert_status(400);
    }
}

#[test]
fn search_finds_labels_prefixes_and_scopes_as_plain_text() {
    let app = TestApp::start();
    let deploy = app.admin().create_token(json!({ "label": "Deploy ÉTÉ", "scopes": ["flows:read:f/Ünits/*"] }));
    app.admin().create_token(json!({ "label": "100% [sure]!" }));
    let search = |text: &str| {
        let text: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
        app.admin().get(&format!("{LIST}?q={text}")).column("label")
    };
    for text in ["deploy é", "ÉTÉ", "flows:read", deploy.prefix(), &deploy.token] {
        assert_eq!(search(text), ["Deploy ÉTÉ"], "{text}");
    }
    // `%`, `_` and the escape character `!` are special in the SQL pattern, but must match only themselves.
    for text in ["%", "[sure]", "]!"] {
        assert_eq!(search(text), ["100% [sure]!"], "{text}");
    }
    assert!(search("d_ploy").is_empty());
    assert_eq!(search("f/Ünits"), ["Deploy ÉTÉ"]);
}

#[test]
fn another_users_token_cannot_be_reached_by_its_prefix() {
    let app = TestApp::start();
    let token = app.add_member("member").create_token(json!({}));
    let admin = app.admin();
    assert_eq!(admin.get(LIST).json(), json!([]));
    for action in ["get", "usage", "made_by"] {
        admin.get(&format!("/api/users/tokens/{action}/{}", token.prefix())).assert_status(404);
    }
    for (action, body) in [
        ("update_label", json!({ "label": "x" })),
        ("update_scopes", json!({ "scopes": ["flows:read"] })),
        ("test", json!({ "scope": "flows:read" })),
        ("rotate", json!({})),
        ("narrow", json!({})),
    ] {
        admin.act_on(&token, action, body).assert_status(404);
    }
    admin.revoke(&token).assert_status(404);
    token.get("/api/users/whoami").assert_status(200);
}

#[test]
#[ignore = "needs sqlite3"]
fn list_can_be_filtered_and_sorted() {
    const DAY: i64 = crate::support::DAY;
    let app = TestApp::start();
    let admin = app.admin();
    let create = |label: &str, days: Option<i64>, age: i64| {
        let expiration = days.map(|days| crate::support::from_now(days * DAY));
        let scopes = (label != "full").then_some(["scripts:read"]);
        let token = admin.create_token(json!({ "label": label, "expiration": expiration, "scopes": scopes }));
        let age_ms = age * DAY * 1000;
        app.sql(&format!(
            "UPDATE tokens SET created_at = created_at - {age_ms}, expires_at = expires_at - {age_ms} WHERE label = '{label}'"
        ));
        token
    };
    create("expired", Some(1), 100);
    create("unused", None, 91);
    let busy = create("busy", Some(200), 100);
    let denied = create("denied", Some(8), 0);
    create("soon", Some(6), 0);
    create("full", None, 0);
    app.add_member("member").create_token(json!({ "label": "theirs" }));
    for (token, scope) in [(&denied, "flows:read"), (&busy, "scripts:read")] {
        token.check(scope);
        // Requesting a token's usage makes the server write it to the database.
        admin.get(&format!("/api/users/tokens/usage/{}", token.prefix())).assert_status(200);
    }
    for (query, labels) in [
        ("filter=&sort=", "full soon denied busy unused expired"),
        ("filter=active", "full soon denied busy unused"),
        ("filter=expiring", "soon"),
        ("filter=expired", "expired"),
        ("filter=unused", "unused"),
        ("filter=full_access", "full"),
        ("filter=denied", "denied"),
        ("sort=oldest", "expired unused busy denied soon full"),
        ("sort=last_used", "busy denied full soon unused expired"),
        ("sort=expiry", "expired soon denied busy full unused"),
        ("sort=expiry&filter=active&q=scripts&per_page=2&page=2", "busy unused"),
    ] {
        assert_eq!(
            admin.get(&format!("/api/users/tokens/list?{query}")).assert_status(200).column("label").join(" "),
            labels,
            "{query}"
        );
    }
    assert_eq!(admin.get("/api/admin/tokens/list?filter=full_access&sort=oldest").column("label"), ["full", "theirs"]);
    admin
        .get("/api/users/tokens/list?filter=old")
        .assert_status(400)
        .assert_contains("filter must be one of all, active");
    admin.get("/api/users/tokens/list?sort=id").assert_status(400).assert_contains("sort must be one of newest");
}
