//! The forward-auth endpoints, as a proxy sees them.

use std::collections::BTreeSet;

use serde_json::json;

use super::{EXAMPLE_POLICY, cases, forward};
use crate::support::{Client, Response, TestApp};

fn identity(response: &Response) -> [&str; 3] {
    ["x-auth-user", "x-auth-token-prefix", "x-auth-workspace"].map(|name| response.header(name))
}

#[test]
fn allowed_request_returns_the_owner_and_the_uri_without_its_token() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let token = app.add_member("member").scoped_token(&["invoices:read"]);
    // `T` stands for the token, and `%74oken` is `token` with its first letter encoded.
    for (query, expected_query) in
        [("?token=T", ""), ("?a=1&token=T&b=%20+", "?a=1&b=%20+"), ("?%74oken=T&token=T&page_token=x", "?page_token=x")]
    {
        let uri = format!("/v1/invoices/a%20b{}", query.replace('T', &token.token));
        let response = forward(&app.anonymous(), "GET", &uri).send().assert_status(200);
        assert_eq!(identity(&response), ["member", token.prefix(), "main"]);
        assert_eq!(response.header("x-auth-uri"), format!("/v1/invoices/a%20b{expected_query}"));
        // The response must not reveal the owner's email address.
        assert!(!format!("{:?} {}", response.headers, response.text).contains("example.test"));
    }
    // A public route reports no identity, even if the request has a token.
    assert_eq!(identity(&forward(&token, "GET", "/v1/status").send().assert_status(200)), ["-"; 3]);
}

#[test]
fn shared_cases_get_the_expected_response_from_each_endpoint() {
    let app = TestApp::builder().policy(cases::POLICY).start();
    for case in cases::all(&app) {
        // `scopekey_replaces=*` says that the proxy can remove any header that Scopekey names, and replace the URI.
        let by_url = app
            .anonymous()
            .request("GET", "/api/auth/ingress-nginx?scopekey_replaces=*")
            .header("x-original-method", case.method);
        let by_uri = app
            .anonymous()
            .request("GET", "/api/auth/forward?scopekey_replaces=*")
            .header("x-forwarded-method", case.method);
        for (request, remove_header) in [
            (by_uri.header("x-forwarded-uri", &case.uri), "x-auth-remove"),
            (by_url.header("x-original-url", &format!("https://api.example.test{}", case.uri)), "x-auth-remove"),
            (
                app.anonymous().request(case.method, &format!("/api/auth/envoy{}", case.uri)),
                "x-envoy-auth-headers-to-remove",
            ),
        ] {
            let response = case.with_headers(request).send();
            assert_eq!(response.status, case.status, "{case:?}: {}", response.text);
            if case.status == 200 {
                assert_eq!(response.header("x-auth-uri"), case.forwarded_uri);
                assert_eq!(
                    BTreeSet::from_iter(response.header(remove_header).split_terminator(',')),
                    BTreeSet::from_iter(case.token_headers.clone())
                );
            } else if case.status == 401 {
                assert_eq!(response.header("www-authenticate"), r#"Basic realm="scopekey""#);
            }
        }
    }
}

#[test]
fn each_endpoint_ignores_the_headers_of_other_proxies() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let auth_request = |endpoint: &str, forwarded: &str, original: &str| {
        let request = app.anonymous().request("GET", endpoint).header("x-forwarded-method", "GET");
        let request = request.header("x-forwarded-uri", forwarded).header("x-original-method", "GET");
        request.header("x-original-url", &format!("http://localhost{original}")).send()
    };
    let public = "/v1/status";
    let guarded = "/v1/invoices";
    auth_request("/api/auth/forward", guarded, public).assert_status(401);
    auth_request("/api/auth/forward", "", public).assert_status(400);
    auth_request("/api/auth/ingress-nginx", public, guarded).assert_status(401);
    auth_request("/api/auth/ingress-nginx", guarded, public).assert_status(200);
    auth_request("/api/auth/envoy/v1/invoices", public, public).assert_status(401);
    auth_request("/api/auth/envoy/v1/status", guarded, guarded).assert_status(200);
    auth_request("/api/auth/envoy/v1/invoices/../status", public, public).assert_status(400);
    forward(&app.anonymous(), "GET", public).send().assert_status(200);
    app.anonymous()
        .request("GET", "/api/auth/ingress-nginx")
        .header("x-forwarded-uri", public)
        .send()
        .assert_status(400);
    // The ingress-nginx controller takes the host from the client, so a host that contains `?` must be rejected.
    auth_request("/api/auth/ingress-nginx", public, "?/v1/status").assert_status(400);
}

/// `scopekey_replaces` lists the parts of a request that the proxy replaces with those in Scopekey's response. A token
/// in any other part would reach the API, so it is rejected.
#[test]
fn proxy_that_replaces_headers_gets_the_apis_own_credentials_back() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let token = app.admin().scoped_token(&["invoices:read"]).token;
    let auth_request = |replaces: &str, uri: &str| {
        let request = app.anonymous().request("GET", &format!("/api/auth/forward?scopekey_replaces={replaces}"));
        request.header("x-forwarded-method", "GET").header("x-forwarded-uri", uri)
    };
    let with_both =
        |replaces: &str| auth_request(replaces, "/v1/invoices").bearer("own").header("x-api-key", &token).send();
    let response = with_both("authorization:x-api-key").assert_status(200);
    assert_eq!((response.header("authorization"), response.header("x-api-key")), ("Bearer own", ""));
    with_both("authorization").assert_status(400).assert_contains("cannot remove a token from x-api-key");
    with_both("x-api-key:x-auth-user").assert_status(400).assert_contains("not a header that can carry a token");
    auth_request("authorization", &format!("/v1/status?token={token}"))
        .send()
        .assert_status(400)
        .assert_contains("from the URL");
    auth_request("uri", &format!("/v1/status?token={token}")).send().assert_status(200);
}

#[test]
fn any_scope_of_checks_both_the_token_and_its_owner() {
    let policy = "domains.models = { paths = true, run = true }\nroutes = [{ url = '/ping', any_scope_of = 'models' }]";
    let app = TestApp::builder().policy(policy).start();
    let ping = |owner: &Client, limits| forward(&owner.create_token(limits), "POST", "/ping").send();
    ping(&app.admin(), json!({ "scopes": ["models:run:small"] })).assert_status(200);
    ping(&app.admin(), json!({ "scopes": ["models:write:small"], "read_only": true })).assert_status(200);
    // A read-only token cannot use a run scope, so this one has no usable scope in the domain.
    ping(&app.admin(), json!({ "scopes": ["models:run:small"], "read_only": true })).assert_status(403);
    ping(&app.admin(), json!({ "scopes": ["scripts:read"] }))
        .assert_status(403)
        .assert_contains("some scope of models, which the token lacks");
    ping(&app.add_member("member"), json!({}))
        .assert_status(403)
        .assert_contains("some scope of models, which the owner's permissions lack");
}

#[test]
fn run_action_is_separate_from_read_and_write() {
    let app = TestApp::builder().policy(cases::POLICY).start();
    let runner = app.admin().scoped_token(&["models:run:llama3%3A8b"]);
    runner.check("models:run:llama3%3A8b").assert_status(200);
    runner.check("models:read:llama3%3A8b").assert_status(403);
    runner.check("models:run:llama3:8b").assert_status(400).assert_contains("llama3%3A8b");
    app.admin()
        .create_token(json!({ "read_only": true }))
        .check("models:run")
        .assert_status(403)
        .assert_contains("read-only");
    app.admin().try_create_token(json!({ "scopes": ["files:run"] })).assert_status(400).assert_contains("run = true");
    let catalog = app.admin().get("/api/tokens/list/scopes").json();
    assert_eq!(
        catalog[4]["scopes"][2],
        json!({ "value": "models:run", "label": "Run", "requires_resource_path": true })
    );
}

#[test]
fn denial_on_a_cors_route_has_cors_headers() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let rate_limited = app
        .admin()
        .create_token(json!({ "scopes": ["invoices:read"], "rate_limit": { "requests": 1, "seconds": 3600 } }));
    let two_tokens = format!("/v1/invoices/a?token={}", app.admin().token);
    for (client, method, uri, status) in [
        (&app.anonymous(), "GET", "/v1/invoices/a", 401),
        (&rate_limited, "GET", &two_tokens, 400),
        (&rate_limited, "PUT", "/v1/invoices/a", 403),
        // The denied PUT has used up the rate limit.
        (&rate_limited, "GET", "/v1/invoices/a", 429),
    ] {
        let denial =
            forward(client, method, uri).header("origin", "https://app.example.test").send().assert_status(status);
        let names = ["access-control-allow-origin", "access-control-allow-credentials", "vary"];
        assert_eq!(names.map(|name| denial.header(name)), ["https://app.example.test", "", "Origin"]);
    }
}

#[test]
fn forward_auth_authorizes_the_forwarded_request_and_not_its_own() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    let token =
        app.admin().create_token(json!({ "scopes": ["invoices:write"], "read_only": true, "workspace_id": "main" }));
    let auth_request =
        |method: &str, path: &str| app.anonymous().request(method, path).header("x-forwarded-method", "get");

    let in_own_query = auth_request("GET", &format!("/api/auth/forward?token={}", token.token));
    in_own_query.header("x-forwarded-uri", "/v1/invoices").send().assert_status(401);
    auth_request("POST", "/api/auth/forward")
        .bearer(&token.token)
        .header("x-forwarded-uri", "/v1/invoices")
        .send()
        .assert_status(200);
    forward(&token, "POST", "/v1/invoices").send().assert_status(403).assert_contains("read-only");

    auth_request("GET", "/api/auth/forward").send().assert_status(400).assert_contains("X-Forwarded-Uri");
    forward(&token, "GET", "/v1/status").header("x-forwarded-uri", "/v1/invoices").send().assert_status(400);
    forward(&token, "GET", "/v1/invoices").header("x-forwarded-method", "POST").send().assert_status(400);
    forward(&token, "GET", "http://localhost/v1/invoices").send().assert_status(400);
    forward(&token, "GET", &format!("/v1/invoices?token={}", app.admin().token))
        .send()
        .assert_status(400)
        .assert_contains("two different");
}

#[test]
fn url_with_no_rule_is_denied_even_to_an_admin() {
    let app = TestApp::builder().policy(EXAMPLE_POLICY).start();
    forward(&app.admin(), "GET", "/v2/invoices").send().assert_status(403).assert_contains("No rule");
    forward(&app.anonymous(), "GET", "/v2/invoices").send().assert_status(401);
}

#[test]
fn x_forwarded_for_is_read_from_the_right_and_only_from_trusted_proxies() {
    let trusting = TestApp::with_args(&["--trusted-proxy", "127.0.0.1", "--trusted-proxy", "10.0.0.0/8"]);
    let untrusting = TestApp::builder().sharing_store(&trusting).start();
    let token = trusting.admin().create_token(json!({ "allowed_ips": ["192.0.2.7"] })).token;
    let status = |app: &TestApp, chain: &str| {
        forward(&app.client(&token), "GET", "/api/w/main/scripts/list").header("x-forwarded-for", chain).send().status
    };
    assert_eq!(status(&untrusting, "192.0.2.7"), 403);
    for (chain, expected) in [
        ("192.0.2.7", 200),
        ("198.51.100.1, 192.0.2.7, 10.1.1.1", 200),
        ("192.0.2.7, 198.51.100.1", 403),
        ("192.0.2.7, unknown", 403),
    ] {
        assert_eq!(status(&trusting, chain), expected, "{chain}");
    }
}
