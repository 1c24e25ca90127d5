//! `ETag` and `If-Match`: a save that is based on an outdated read changes nothing.

use serde_json::{Value, json};

use crate::support::{Browser, Client, Response, TestApp, server_function};

fn etag(client: &Client, route: &str) -> String {
    client.get(route).assert_status(200).header("etag").to_owned()
}

fn post_if_match(client: &Client, route: &str, tag: &str, body: &Value) -> Response {
    client.request("POST", route).header("if-match", tag).json(body.clone()).send()
}

/// Asserts that after the first of two `edits` is saved, the second is rejected until it names the new version.
#[track_caller]
fn assert_detects_conflict(client: &Client, read: &str, write: &str, edits: [Value; 2]) {
    let old = etag(client, read);
    post_if_match(client, write, &old, &edits[0]).assert_status(200);
    let saved = client.get(read).text;
    post_if_match(client, write, &old, &edits[1]).assert_status(412).assert_contains("nothing was saved");
    assert_eq!(client.get(read).text, saved, "{write}");
    post_if_match(client, write, &etag(client, read), &edits[1]).assert_status(200);
    // The header is optional.
    client.post(write, edits[0].clone()).assert_status(200);
}

#[test]
fn stale_edit_of_a_token_is_rejected() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.create_token(json!({}));
    let route = |action: &str| format!("/api/users/tokens/{action}/{}", token.prefix());
    for (action, edits) in [
        ("update_label", [json!({ "label": "a" }), json!({ "label": "b" })]),
        ("update_scopes", [json!({ "scopes": ["apps:read"] }), json!({ "scopes": null })]),
        ("update_limits", [json!({ "read_only": true }), json!({ "read_only": false })]),
        ("update_limits", [json!({ "allowed_ips": ["10.0.0.1"] }), json!({ "allowed_ips": ["10.0.0.2"] })]),
        ("update_limits", [1, 2].map(|seconds| json!({ "rate_limit": { "requests": 1, "seconds": seconds } }))),
    ] {
        assert_detects_conflict(&admin, &route("get"), &route(action), edits);
    }
}

#[test]
fn stale_edit_of_an_admin_setting_is_rejected() {
    let app = TestApp::start();
    let admin = app.admin();
    app.add_member("member");
    admin.post("/api/admin/groups/create", json!({ "name": "team" })).assert_status(201);
    let permissions = || ["apps:read", "flows:read"].map(|scope| json!({ "permissions": [scope] }));
    let provider_groups = ["a", "b"].map(|name| json!({ "provider_group": name }));
    for (read, write, edits) in [
        ("members/get/main/member", "members/update_permissions/main/member", permissions()),
        ("groups/get/team", "groups/update_permissions/team/main", permissions()),
        ("groups/get/team", "groups/update_provider_group/team", provider_groups),
        ("users/storage/member", "users/update_quota/member", [1, 2].map(|mib| json!({ "quota_mib": mib }))),
        ("second_factor/get", "second_factor/require", [true, false].map(|required| json!({ "required": required }))),
    ] {
        assert_detects_conflict(&admin, &format!("/api/admin/{read}"), &format!("/api/admin/{write}"), edits);
    }
}

#[test]
fn stale_edit_of_a_trigger_or_a_value_is_rejected() {
    let app = TestApp::start();
    let admin = app.admin();
    let trigger = |is_public: bool| json!({ "path": "f/a/b", "http_method": "POST", "script_path": "f/examples/hello", "is_public": is_public });
    let value = |text: &str| json!({ "path": "f/a/b", "value": text });
    for (kind, [first, second]) in [
        ("http_triggers", [true, false].map(trigger)),
        ("variables", ["a", "b"].map(value)),
        ("resources", ["a", "b"].map(value)),
    ] {
        let route = |action: &str| format!("/api/w/main/{kind}/{action}");
        admin.post(&route("create"), first.clone()).assert_status(201);
        assert_detects_conflict(&admin, &route("get/f/a/b"), &route("update/f/a/b"), [second, first]);
    }
}

#[test]
fn if_match_takes_a_list_or_a_wildcard_and_anything_else_fails() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.create_token(json!({ "label": "same" }));
    let route = |action: &str| format!("/api/users/tokens/{action}/{}", token.prefix());
    let tag = etag(&admin, &route("get"));
    token.check("apps:read").assert_status(200);
    for (header, status) in
        [("*", 200), (&format!("\"other\", {tag}"), 200), (&format!("W/{tag}"), 200), ("", 412), ("\"\"", 412)]
    {
        post_if_match(&admin, &route("update_label"), header, &json!({ "label": "same" })).assert_status(status);
    }
}

#[test]
fn only_one_of_several_concurrent_saves_succeeds_across_servers() {
    let app = TestApp::start();
    let second = app.second_server();
    let clients = [app.client(&app.admin().token), second.client(&app.admin().token)];
    let token = app.admin().create_token(json!({}));
    let route = |action: &str| format!("/api/users/tokens/{action}/{}", token.prefix());
    let tag = etag(&clients[0], &route("get"));
    let save = |number: usize| {
        let body = json!({ "scopes": [format!("apps:read:f/a/{number}")] });
        post_if_match(&clients[number % 2], &route("update_scopes"), &tag, &body).status
    };
    let mut statuses = std::thread::scope(|scope| {
        [0, 1, 2, 3, 4, 5].map(|number| scope.spawn(move || save(number))).map(|thread| thread.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 412, 412, 412, 412, 412]);
}

#[test]
fn form_without_a_version_saves_nothing() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["apps:read"]);
    let browser = Browser::new(&app);
    browser.submit_password(&app.admin().email);
    let page = format!("/account/tokens/{}", token.prefix());
    let function = server_function(browser.open(&page), "save_scopes");
    browser.post(&page, &function, &[]).assert_contains("othing was saved");
    token.check("flows:read").assert_status(403);
}
