//! What a policy file does to a running server.

use rustix::process::Signal;
use serde_json::json;

use super::{EXAMPLE_POLICY, forward};
use crate::support::{TestApp, wait_until};

const ORDERS_POLICY: &str = "[domains.orders]\n[[routes]]\nurl = '/v1/orders'\nscope = 'orders:{action}'\n";

fn reload(app: &TestApp, policy: &str, logged: &str) {
    let before = app.logs().matches(logged).count();
    std::fs::write(app.policy_file(), policy).unwrap();
    app.signal(Signal::HUP);
    wait_until("the reload", || app.logs().matches(logged).count() > before);
}

#[test]
fn the_operators_domains_are_in_the_catalog_like_the_default_ones() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let catalog = app.admin().get("/api/tokens/list/scopes").is(200).json();
    assert_eq!((&catalog[0]["name"], &catalog[0]["description"]), (&json!("Invoices"), &json!("Customer invoices")));
    let first_scope = |domain: usize| {
        let scope = &catalog[domain]["scopes"][0];
        (scope["value"].as_str().unwrap(), scope["requires_resource_path"].as_bool().unwrap())
    };
    assert_eq!([first_scope(0), first_scope(1)], [("invoices:read", true), ("reports:read", false)]);
    app.admin().try_create(json!({ "scopes": ["reports:read:may"] })).is(400);
    app.admin().try_create(json!({ "scopes": ["invoice:read"] })).is(400).says("invoices:read");
}

#[test]
fn without_inherit_only_the_domains_that_scopekey_needs_remain() {
    let app = TestApp::builder().policy(ORDERS_POLICY).start();
    let admin = app.admin();
    let domains = || admin.get("/api/tokens/list/scopes").json().as_array().unwrap().len();
    assert_eq!(domains(), 41);
    forward(&admin, "GET", "/api/w/main/scripts/list").send().is(200);

    reload(&app, &format!("inherit = false\n{ORDERS_POLICY}"), "policy reloaded");
    assert_eq!(domains(), 10);
    forward(&admin, "GET", "/api/w/main/scripts/list").send().is(403);
    admin.try_create(json!({ "scopes": ["kafka_triggers:read"] })).is(400);
    admin.scoped(&["scripts:read"]).get("/api/w/main/scripts/list").is(200);
}

#[test]
fn an_operators_rule_does_not_open_scopekeys_own_routes() {
    let app = TestApp::builder().policy("[[routes]]\nurl = '/api/w/main/scripts/list'\npublic = true").start();
    forward(&app.anonymous(), "GET", "/api/w/main/scripts/list").send().is(200);
    app.anonymous().get("/api/w/main/scripts/list").is(401);
}

#[test]
fn every_member_holds_the_member_scopes_while_the_policy_gives_them() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let member = app.member("member");
    let full = member.create(json!({}));
    let narrow = member.scoped(&["invoices:read:acme/*"]);
    forward(&full, "GET", "/v1/invoices/other/1").send().is(200);
    forward(&full, "PUT", "/v1/invoices/other/1").send().is(403).says("invoices:write:other/1");
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().is(200);
    forward(&narrow, "GET", "/v1/invoices/other/1").send().is(403);
    forward(&narrow, "GET", "/v1/invoices").send().is(403);

    reload(&app, &EXAMPLE_POLICY.replace(r#"["invoices:read"]"#, "[]"), "policy reloaded");
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().is(403);
    reload(&app, EXAMPLE_POLICY, "policy reloaded");
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().is(200);
    app.admin().delete("/api/admin/members/delete/main/member").is(200);
    forward(&narrow, "GET", "/v1/invoices/acme/1").send().is(403);
}

/// Servlet containers drop what follows a semicolon in a segment, and would serve /v1/orders.
#[test]
fn a_semicolon_does_not_lead_past_a_narrower_rule() {
    let app =
        TestApp::builder().policy(&format!("{ORDERS_POLICY}[[routes]]\nurl = '/{{*page}}'\npublic = true")).start();
    forward(&app.anonymous(), "GET", "/v1/about;x").send().is(200);
    for uri in ["/v1/orders;x", "/v1;x/orders"] {
        forward(&app.anonymous(), "GET", uri).send().is(400);
    }
}

#[test]
fn a_ws_parameter_names_the_workspace() {
    let app = TestApp::builder().policy(&ORDERS_POLICY.replace("/v1/", "/v1/{ws}/")).start();
    app.admin().post("/api/admin/workspaces/create", json!({ "id": "acme" })).is(201);
    let bound = app.admin().create(json!({ "workspace_id": "acme" }));
    assert_eq!(forward(&bound, "GET", "/v1/acme/orders").send().is(200).header("x-auth-workspace"), "acme");
    forward(&bound, "GET", "/v1/main/orders").send().is(401);
}

#[test]
fn a_preflight_passes_only_where_the_policy_opts_in() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let status = |method: &str, uri: &str, headers: &[(&str, &str)]| {
        let request = forward(&app.anonymous(), method, uri);
        headers.iter().fold(request, |request, (name, value)| request.header(name, value)).send().status
    };
    let both = [("origin", "https://app.example.test"), ("access-control-request-method", "GET")];
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &both), 200);
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &both[..1]), 401);
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &both[1..]), 401);
    assert_eq!(status("GET", "/v1/invoices/a", &both), 401);
    assert_eq!(status("OPTIONS", "/v1/reports/may", &both), 401);

    let inverse = EXAMPLE_POLICY.replace("cors_preflight = true", "cors_preflight = false");
    reload(&app, &format!("cors_preflight = true\n{inverse}"), "policy reloaded");
    assert_eq!(status("OPTIONS", "/v1/reports/may", &both), 200);
    assert_eq!(status("OPTIONS", "/v1/invoices/a", &both), 401);
    assert_eq!(status("OPTIONS", "/no/rule", &both), 401);
}

#[test]
fn sighup_takes_a_good_policy_and_keeps_the_old_one_over_a_bad() {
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
fn a_scope_whose_domain_has_left_grants_nothing_and_its_token_can_still_be_managed() {
    let mut app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let only = app.admin().scoped(&["invoices:write:acme/*"]).token;
    let mixed = app.admin().scoped(&["invoices:read", "scripts:read"]).token;
    reload(&app, ORDERS_POLICY, "policy reloaded");

    for _ in ["cached", "read from the database"] {
        let only = app.client(&only);
        let mixed = app.client(&mixed);
        for uri in ["/v1/invoices/acme/1", "/v1/orders", "/api/w/main/scripts/list"] {
            forward(&only, "GET", uri).send().is(403);
        }
        only.try_create(json!({})).is(403);
        mixed.check("scripts:read").is(200);
        mixed.check("orders:read").is(403);
        app.restart();
    }

    let admin = app.admin();
    assert_eq!(admin.get("/api/users/tokens/list").is(200).json()[1]["scopes"], json!(["invoices:write:acme/*"]));
    let successor = admin.post(&format!("/api/users/tokens/rotate/{}", app.client(&only).prefix()), json!({})).is(201);
    let successor = app.client(&successor.text);
    successor.check("orders:read").is(403);
    admin.revoke(&successor).is(200);
    successor.check("orders:read").is(401);
}

#[test]
fn a_server_does_not_start_on_a_bad_policy() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("policy.toml");
    std::fs::write(&file, "\ninherits = false").unwrap();
    let serve = crate::support::Cli::new(&["serve", "--listen", "127.0.0.1:0"]).env("SCOPEKEY_POLICY", &file);
    serve.env("SCOPEKEY_DATA_DIR", folder.path().join("data")).run().fails("policy.toml:2: unknown field `inherits`");
}
