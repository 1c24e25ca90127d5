//! How a running server applies and reloads a policy file.

use rustix::process::Signal;
use serde_json::json;

use super::{EXAMPLE_POLICY, forward};
use crate::support::{TestApp, wait_until};

const ORDERS_POLICY: &str = "[domains.orders]\n[[routes]]\nurl = '/v1/orders'\nscope = 'orders:{action}'\n";

/// Replaces the policy file, sends SIGHUP, and waits until `log_message` is logged once more.
fn reload(app: &TestApp, policy: &str, log_message: &str) {
    let before = app.logs().matches(log_message).count();
    std::fs::write(app.policy_file(), policy).unwrap();
    app.signal(Signal::HUP);
    wait_until("the reload", || app.logs().matches(log_message).count() > before);
}

#[test]
fn custom_domains_appear_in_the_scope_catalog() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let catalog = app.admin().get("/api/tokens/list/scopes").assert_status(200).json();
    assert_eq!((&catalog[0]["name"], &catalog[0]["description"]), (&json!("Invoices"), &json!("Customer invoices")));
    let first_scope = |domain: usize| {
        let scope = &catalog[domain]["scopes"][0];
        (scope["value"].as_str().unwrap(), scope["requires_resource_path"].as_bool().unwrap())
    };
    assert_eq!([first_scope(0), first_scope(1)], [("invoices:read", true), ("reports:read", false)]);
    app.admin().try_create_token(json!({ "scopes": ["reports:read:may"] })).assert_status(400);
    app.admin()
        .try_create_token(json!({ "scopes": ["invoice:read"] }))
        .assert_status(400)
        .assert_contains("invoices:read");
}

#[test]
fn without_inherit_only_the_domains_that_scopekey_needs_remain() {
    let app = TestApp::builder().policy(ORDERS_POLICY).start();
    let admin = app.admin();
    let domains = || admin.get("/api/tokens/list/scopes").json().as_array().unwrap().len();
    // The count includes `orders`. Of the 40 default domains, Scopekey itself needs 9.
    assert_eq!(domains(), 41);
    forward(&admin, "GET", "/api/w/main/scripts/list").send().assert_status(200);

    reload(&app, &format!("inherit = false\n{ORDERS_POLICY}"), "policy reloaded");
    assert_eq!(domains(), 10);
    forward(&admin, "GET", "/api/w/main/scripts/list").send().assert_status(403);
    admin.try_create_token(json!({ "scopes": ["kafka_triggers:read"] })).assert_status(400);
    admin.scoped_token(&["scripts:read"]).get("/api/w/main/scripts/list").assert_status(200);
}

#[test]
fn custom_rule_does_not_make_scopekeys_own_routes_public() {
    let app = TestApp::builder().policy("[[routes]]\nurl = '/api/w/main/scripts/list'\npublic = true").start();
    forward(&app.anonymous(), "GET", "/api/w/main/scripts/list").send().assert_status(200);
    app.anonymous().get("/api/w/main/scripts/list").assert_status(401);
}

#[test]
fn member_scopes_apply_to_members_only_while_the_policy_lists_them() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let member = app.add_member("member");
    let full = member.create_token(json!({}));
    let narrow = member.scoped_token(&["invoices:read:acme/*"]);
    forward(&full, "GET", "/v1/invoices/other/1").send().assert_status(200);
    forward(&full, "PUT", "/v1/invoices/other/1").send().assert_status(403).assert_contains("invoices:write:other/1");
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().assert_status(200);
    forward(&narrow, "GET", "/v1/invoices/other/1").send().assert_status(403);
    forward(&narrow, "GET", "/v1/invoices").send().assert_status(403);

    reload(&app, &EXAMPLE_POLICY.replace(r#"["invoices:read"]"#, "[]"), "policy reloaded");
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().assert_status(403);
    reload(&app, EXAMPLE_POLICY, "policy reloaded");
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().assert_status(200);
    app.admin().delete("/api/admin/members/delete/main/member").assert_status(200);
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().assert_status(403);
}

/// Servlet containers drop what follows a semicolon in a segment, so they would serve `/v1/orders;x` as `/v1/orders`.
#[test]
fn semicolon_in_the_path_cannot_bypass_a_more_specific_rule() {
    let app =
        TestApp::builder().policy(&format!("{ORDERS_POLICY}[[routes]]\nurl = '/{{*page}}'\npublic = true")).start();
    forward(&app.anonymous(), "GET", "/v1/about;x").send().assert_status(200);
    for uri in ["/v1/orders;x", "/v1;x/orders"] {
        forward(&app.anonymous(), "GET", uri).send().assert_status(400);
    }
}

#[test]
fn ws_parameter_selects_the_workspace() {
    let app = TestApp::builder().policy(&ORDERS_POLICY.replace("/v1/", "/v1/{ws}/")).start();
    app.admin().post("/api/admin/workspaces/create", json!({ "id": "acme" })).assert_status(201);
    let bound = app.admin().create_token(json!({ "workspace_id": "acme" }));
    assert_eq!(forward(&bound, "GET", "/v1/acme/orders").send().assert_status(200).header("x-auth-workspace"), "acme");
    forward(&bound, "GET", "/v1/main/orders").send().assert_status(401);
}

#[test]
fn cors_preflight_is_allowed_only_where_the_policy_enables_it() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let status = |method: &str, uri: &str, headers: &[(&str, &str)]| {
        let request = forward(&app.anonymous(), method, uri);
        headers.iter().fold(request, |request, (name, value)| request.header(name, value)).send().status
    };
    let preflight_headers = [("origin", "https://app.example.test"), ("access-control-request-method", "GET")];
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &preflight_headers), 200);
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &preflight_headers[..1]), 401);
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &preflight_headers[1..]), 401);
    assert_eq!(status("GET", "/v1/invoices/a", &preflight_headers), 401);
    assert_eq!(status("OPTIONS", "/v1/reports/may", &preflight_headers), 401);

    // Enable preflights for the whole policy, and disable them on the one rule that had them.
    let inverse = EXAMPLE_POLICY.replace("cors_preflight = true", "cors_preflight = false");
    reload(&app, &format!("cors_preflight = true\n{inverse}"), "policy reloaded");
    assert_eq!(status("OPTIONS", "/v1/reports/may", &preflight_headers), 200);
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &preflight_headers), 401);
    assert_eq!(status("OPTIONS", "/no/rule", &preflight_headers), 401);
}

#[test]
fn sighup_loads_a_valid_policy_and_keeps_the_old_one_on_error() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let statuses = || ["/v1/invoices", "/v1/orders"].map(|uri| forward(&app.admin(), "GET", uri).send().status);
    reload(&app, &ORDERS_POLICY.replace("orders:", "ordres:"), "policy.toml:4:");
    assert_eq!(statuses(), [200, 403]);
    std::fs::remove_file(app.policy_file()).unwrap();
    app.signal(Signal::HUP);
    wait_until("the reload", || app.logs().contains("Cannot read"));
    assert_eq!(statuses(), [200, 403]);
    reload(&app, ORDERS_POLICY, "policy reloaded");
    assert_eq!(statuses(), [403, 200]);
}

#[test]
fn scope_of_a_removed_domain_grants_nothing_and_its_token_can_still_be_managed() {
    let mut app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let invoices_only = app.admin().scoped_token(&["invoices:write:acme/*"]).token;
    let mixed = app.admin().scoped_token(&["invoices:read", "scripts:read"]).token;
    reload(&app, ORDERS_POLICY, "policy reloaded");

    for _ in ["cached", "read from the database"] {
        let invoices_only = app.client(&invoices_only);
        let mixed = app.client(&mixed);
        for uri in ["/v1/invoices/acme/1", "/v1/orders", "/api/w/main/scripts/list"] {
            forward(&invoices_only, "GET", uri).send().assert_status(403);
        }
        invoices_only.try_create_token(json!({})).assert_status(403);
        mixed.check("scripts:read").assert_status(200);
        mixed.check("orders:read").assert_status(403);
        app.restart();
    }

    let admin = app.admin();
    assert_eq!(
        admin.get("/api/users/tokens/list").assert_status(200).json()[1]["scopes"],
        json!(["invoices:write:acme/*"])
    );
    let replacement = admin
        .post(&format!("/api/users/tokens/rotate/{}", app.client(&invoices_only).prefix()), json!({}))
        .assert_status(201);
    let replacement = app.client(&replacement.text);
    replacement.check("orders:read").assert_status(403);
    admin.revoke(&replacement).assert_status(200);
    replacement.check("orders:read").assert_status(401);
}

#[test]
fn server_does_not_start_with_an_invalid_policy() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("policy.toml");
    std::fs::write(&file, "\ninherits = false").unwrap();
    let serve = crate::support::Cli::new(&["serve", "--listen", "127.0.0.1:0"]).env("SCOPEKEY_POLICY", &file);
    serve
        .env("SCOPEKEY_DATA_DIR", folder.path().join("data"))
        .run()
        .assert_failure("policy.toml:2: unknown field `inherits`");
}
