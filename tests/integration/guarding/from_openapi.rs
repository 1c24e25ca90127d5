//! Tests of `scopekey policy from-openapi`.

use serde_json::{Map, Value, json};

use super::{forward, policy_command, required_scope};
use crate::support::{Cli, CliOutput, TestApp};

#[track_caller]
fn generate(spec: impl ToString) -> CliOutput {
    policy_command("from-openapi", "spec", spec.to_string(), &[]).assert_success()
}

#[track_caller]
fn assert_required_scopes(policy: &CliOutput, cases: &[(&str, &str, &str)]) {
    for (method, url, scope) in cases {
        assert_eq!(required_scope(&policy.stdout, method, url), *scope, "{method} {url} in\n{}", policy.stdout);
    }
}

fn shop_paths() -> Value {
    json!({
        "/orders": { "get": { "tags": ["Sales orders"] }, "post": { "tags": ["Sales orders"] } },
        "/orders/{order}/lines/{line}": { "parameters": [], "delete": { "tags": ["Sales orders"] } },
        "/stock/{sku}": { "get": {} },
        "/users": { "get": { "tags": ["users"] } },
        "/ping": { "get": { "security": [] } },
    })
}

const SHOP_YAML: &str = r#"
openapi: 3.0.3
servers:
  - url: https://shop.example.test/v2/
x-sales: &sales
  tags: [Sales orders]
  responses:
    200: { description: Fine }
paths:
  /orders:
    get: *sales
    post:
      <<: *sales
      summary: Place one
  /orders/{order}/lines/{line}:
    parameters: []
    delete: *sales
  "/stock/{sku}":
    get: {}
  /users:
    get: { tags: [users] }
  /ping:
    get: { security: [] }
"#;

#[test]
fn domains_come_from_tags_actions_from_methods_and_paths_from_parameters() {
    let servers = json!([{ "url": "https://{host}/{version}", "variables": { "version": { "default": "v2" } } }]);
    for spec in [
        json!({ "openapi": "3.1.0", "servers": servers, "paths": shop_paths() }).to_string(),
        json!({ "swagger": "2.0", "basePath": "/v2", "paths": shop_paths() }).to_string(),
        SHOP_YAML.to_owned(),
        SHOP_YAML.replace("openapi: 3.0.3\nservers:\n  - url: https://shop.example.test", "swagger: 2.0\nbasePath: "),
        format!("\u{feff}{}", SHOP_YAML.replace('\n', "\r\n")),
    ] {
        let policy = generate(spec);
        assert!(policy.stderr.contains("Mapped 6 operations; 0 not mapped"), "{policy:?}");
        assert!(policy.stderr.contains("GET /v2/ping is public"), "{policy:?}");
        let cases = [
            ("GET", "/v2/orders", "sales_orders:read"),
            ("POST", "/v2/orders", "sales_orders:write"),
            ("DELETE", "/v2/orders/7/lines/2", "sales_orders:write:7/2"),
            ("GET", "/v2/stock/tea", "stock:read:tea"),
            // `users` is one of Scopekey's own domains, so the tag's domain gets a prefix.
            ("GET", "/v2/users", "api_users:read"),
            ("GET", "/v2/ping", "public"),
            ("PUT", "/v2/orders", "denied"),
            ("GET", "/orders", "denied"),
        ];
        assert_required_scopes(&policy, &cases);
    }
}

#[test]
fn base_path_comes_from_the_most_specific_servers_list() {
    let paths = json!({
        "/a": { "get": {} },
        "/b": { "servers": [{ "url": "/item" }], "get": {}, "put": { "servers": [{ "url": "//example.test/own" }] } },
    });
    let servers = json!([{ "url": "https://example.test/v1" }, { "url": "http://localhost:8000" }]);
    let policy = generate(json!({ "openapi": "3.0.0", "servers": servers, "paths": paths }));
    let cases = [
        ("GET", "/v1/a", "a:read"),
        ("GET", "/a", "a:read"),
        ("GET", "/item/b", "b:read"),
        ("PUT", "/own/b", "b:write"),
        ("GET", "/v1/b", "denied"),
    ];
    assert_required_scopes(&policy, &cases);
}

#[test]
fn unmapped_operations_are_listed_and_denied_instead_of_matching_a_public_route() {
    let public = json!({ "get": { "security": [] } });
    let protected = json!({ "get": {} });
    let paths = json!({
        "/{page}": public,
        "/{*all}": public,
        "/elsewhere": { "$ref": "other.yaml#/paths/x" },
        "/circle": { "$ref": "#/paths/~1circle" },
        "/away": { "get": { "$ref": "other.yaml" } },
        "/search": public,
        "/search?by=name&key={key}": protected,
        "/odd": { "fetch": {} },
        "/any": { "x-amazon-apigateway-any-method": {} },
        "/express/:id": protected,
        "/two/{a+}/x/{b+}": protected,
        "/fine": { "$ref": "#/x-fine" },
    });
    let webhooks = json!({ "paid": { "post": {} } });
    let policy = generate(json!({ "openapi": "3.1.0", "paths": paths, "webhooks": webhooks, "x-fine": protected }));
    let unmapped: Vec<&str> = policy.stderr.lines().filter(|line| line.starts_with("not mapped: ")).collect();
    for part in ["/elsewhere", "/circle", "/away", "?by=name", "fetch", "/any", ":id", "/two", "webhook paid"] {
        assert_eq!(unmapped.iter().filter(|line| line.contains(part)).count(), 1, "{part} in {unmapped:#?}");
    }
    let denied = [
        "/elsewhere",
        "/elsewhere/",
        "/circle",
        "/away",
        "/search?key=1&by=name",
        "/odd",
        "/any",
        "/express/7",
        "/two/a/b/x/c/d",
    ];
    assert_required_scopes(&policy, &denied.map(|url| ("GET", url, "denied")));
    assert_required_scopes(
        &policy,
        &[("GET", "/search", "public"), ("GET", "/about", "public"), ("GET", "/fine", "fine:read")],
    );

    let app = TestApp::builder().policy(&policy.stdout).start();
    forward(&app.anonymous(), "GET", "/elsewhere").send().assert_status(401);
    forward(&app.admin(), "GET", "/elsewhere").send().assert_status(403).assert_contains("denies");
}

/// In each document, the second path cannot be mapped exactly, and the first is a public one that matches its URLs.
#[test]
fn public_operation_does_not_match_the_requests_of_an_unmapped_one() {
    let public = json!({ "get": { "security": [] } });
    let protected = json!({ "get": {} });
    let elsewhere = json!({ "$ref": "x.yaml" });
    for (paths, url) in [
        (json!({ "/p/{a}/{c+}": public, "/p/{a+}/raw/{b+}": protected }), "/p/1/2/raw/3"),
        (json!({ "/p/{*r}/": public, "/p/{a+}/x/{b+}/": protected }), "/p/1/x/2/"),
        (json!({ "/p/{slug}": public, "/p/{id}": elsewhere }), "/p/1"),
        (json!({ "/p/{*rest}": public, "/p/own/{file}": { "parameters": [elsewhere], "get": {} } }), "/p/own/a/b"),
    ] {
        let policy = generate(json!({ "openapi": "3.1.0", "paths": paths, "x-ms-paths": { "/ping": public } }));
        assert_required_scopes(&policy, &[("GET", url, "denied"), ("GET", "/ping", "public")]);
    }
}

#[test]
fn excessive_expansion_of_references_or_servers_is_rejected() {
    let numbered = |value: Value| Map::from_iter((0..2000).map(|number| (format!("/{number}"), value.clone())));
    let shared = json!({ "parameters": vec![json!({}); 2000], "get": {} });
    let servers = Vec::from_iter(numbered(json!({})).keys().map(|url| json!({ "url": url })));
    for (spec, cause) in [
        (json!({ "openapi": "3", "x": shared, "paths": numbered(json!({ "$ref": "#/x" })) }), "repeat more than"),
        (json!({ "openapi": "3", "servers": servers, "paths": { "/a": numbered(json!({})) } }), "100000 operations"),
    ] {
        policy_command("from-openapi", "spec", spec.to_string(), &[]).assert_failure(cause);
    }
}

#[test]
fn overlapping_operations_require_the_scopes_of_both() {
    let paths = json!({
        "/posts/{id}": { "get": { "security": [] }, "put": { "tags": ["posts"] } },
        "/posts/{slug}#drafts": { "get": { "tags": ["notes"] }, "put": { "tags": ["notes"] } },
        "/shared/{file}": { "get": { "security": [] } },
        "/{owner}/settings": { "get": { "tags": ["owners"] } },
    });
    let policy = generate(json!({ "openapi": "3.0.0", "paths": paths }));
    assert!(policy.stdout.contains(r#"scope = ["notes:write:{id}", "posts:write:{id}"]"#), "{policy:?}");
    assert!(!policy.stderr.contains("/posts/{id} is public"), "{policy:?}");
    assert_required_scopes(
        &policy,
        &[("GET", "/posts/7", "notes:read:7"), ("GET", "/shared/settings", "owners:read:shared")],
    );
}

#[test]
fn different_resource_types_with_the_same_id_need_different_scopes() {
    let tagged = |tag: &str| json!({ "get": { "tags": [tag] } });
    let paths = json!({
        "/shop/customers/{id}": tagged("shop"),
        "/shop/orders/{id}": tagged(" Shop "),
        "/shop/orders/{id}:cancel": tagged("S hop"),
        "/api/v1/namespaces/{ns}/pods": tagged("core"),
        "/api/v1/namespaces/{ns}/pods/{name}": tagged("core"),
        "/api/v1/namespaces/{ns}/secrets": tagged("core"),
        "/api/v1/namespaces/{ns}/secrets/{name}": tagged("core"),
        "/files/{path+}": tagged("files"),
        "/files/{id}/versions/{v}": tagged("files"),
        "/pets/{id}": tagged("pets"),
        "/pets/{id}/photos": tagged("pets"),
        "/pets/{id}/photos/{photo}": tagged("pets"),
    });
    let cases = [
        ("GET", "/shop/customers/7", "shop:read:customers/7"),
        ("GET", "/shop/orders/7", "shop:read:orders/7"),
        ("GET", "/shop/orders/7:cancel", "shop:read:orders/7%3Acancel"),
        ("GET", "/api/v1/namespaces/a/pods/x", "core:read:namespaces/a/pods/x"),
        ("GET", "/api/v1/namespaces/a/secrets/x", "core:read:namespaces/a/secrets/x"),
        ("GET", "/api/v1/namespaces/a/secrets", "core:read:namespaces/a/secrets"),
        ("GET", "/files/a/1", "files:read:a/1"),
        ("GET", "/files/a/versions/1", "files:read:a/versions/1"),
        ("GET", "/pets/7/photos", "pets:read:7"),
        ("GET", "/pets/7/photos/1", "pets:read:7/1"),
    ];
    assert_required_scopes(&generate(json!({ "openapi": "3.0.0", "paths": paths })), &cases);
}

#[test]
fn parameters_can_span_several_segments_or_part_of_one() {
    let paths = json!({
        "/docs/{id}": { "get": { "security": [] } },
        "/docs/{id}.{format}": { "get": {} },
        "/repos/{owner}/contents/{path}": { "parameters": [{ "$ref": "#/x-path" }], "get": {} },
        "/refs/{+ref}/status": { "get": {} },
        "/v1/{name=projects/*/jobs/*}:cancel": { "get": { "tags": ["tasks"] } },
    });
    let path = json!({ "name": "path", "in": "path", "x-multi-segment": true });
    let cases = [
        ("GET", "/docs/1", "public"),
        ("GET", "/docs/1.pdf", "docs:read:1.pdf"),
        ("GET", "/repos/a/contents/src/main.rs", "repos:read:a/src/main.rs"),
        ("GET", "/repos/a/contents/src%2Fmain.rs", "repos:read:a/src/main.rs"),
        ("GET", "/refs/heads/main/status", "refs:read:heads/main"),
        ("GET", "/v1/projects/p/jobs/j:cancel", "tasks:read:projects/p/jobs/j"),
    ];
    assert_required_scopes(&generate(json!({ "openapi": "3.0.0", "paths": paths, "x-path": path })), &cases);
}

#[test]
fn post_that_looks_like_a_read_needs_write_and_gets_a_warning() {
    let paths = json!({
        "/orders/by-date": { "post": { "operationId": "searchOrders" } },
        "/orders/_count": { "post": {} },
        "/orders/listings": { "post": { "operationId": "getaway", "summary": "Create a listing" } },
    });
    let policy = generate(json!({ "openapi": "3.0.0", "paths": paths }));
    assert_eq!([&policy.stderr, &policy.stdout].map(|text| text.matches("seems to only read").count()), [2, 2]);
    assert!(!policy.stderr.contains("listings"), "{policy:?}");
    assert_required_scopes(&policy, &[("POST", "/orders/by-date", "orders:write")]);
}

#[test]
fn document_is_read_from_stdin_and_out_of_range_numbers_are_accepted() {
    // The numbers are too large for an integer or a float. The same text inside a path must stay as it is.
    for spec in [
        "openapi: 3.0.0\nx: [-9223372036854776000, 1e999, .inf, !big 1, {1: 2}]\npaths: {/1e999: {get: {}}}",
        "{\"openapi\": \"3\",\n\t\"x\": [\"\\ud83d\\ude00\\\"\\\\\", -1E+999], \"paths\": {\"/1e999\": {\"get\": {}}}}",
    ] {
        let policy = Cli::new(&["policy", "from-openapi", "-"]).stdin(spec).run().assert_success();
        assert_required_scopes(&policy, &[("GET", "/1e999", "1e999:read")]);
    }
    Cli::new(&["policy", "from-openapi", "-"]).stdin("a: [").run().assert_failure("stdin:");
}

#[test]
fn deep_nesting_and_excessive_alias_expansion_are_rejected() {
    let billion_laughs: String =
        (1..30).map(|level| format!("a{level}: &a{level} [*a{0}, *a{0}, *a{0}]\n", level - 1)).collect();
    let chain: String = (1..200).map(|level| format!("a{level}: &a{level} [*a{}]\n", level - 1)).collect();
    for (text, cause) in [
        (
            format!("openapi: 3.0.0\nx: {}{}", "[".repeat(200_000), "]".repeat(200_000)),
            "spec:2: the document is nested more than 127",
        ),
        // The `]` is inside a string, so it must not count as closing a level.
        (format!("openapi: 3.0.0\nx: {}", "[\"]\", ".repeat(200_000)), "nested more than 127"),
        (format!("{}a", "- ".repeat(200_000)), "nested more than 127"),
        ("{\"a\":".repeat(200_000), "nested more than 127"),
        (format!("a0: &a0 x\n{chain}"), "nested more than 127"),
        (format!("a0: &a0 x\n{billion_laughs}"), "aliases copy more than 16 MiB"),
    ] {
        policy_command("from-openapi", "spec", text, &[]).assert_failure(cause);
    }
}

#[test]
fn ambiguous_paths_are_resolved_by_the_first_literal_segment() {
    let paths = json!({
        "/{owner}/settings": { "get": { "tags": ["owners"] } },
        "/shared/{file}": { "get": { "tags": ["files"] } },
        "/shared/{file}.{format}": { "put": { "tags": ["files"] } },
    });
    let policy = generate(json!({ "openapi": "3.0.0", "paths": paths }));
    assert!(policy.stderr.contains("GET /shared/settings matches two operations"), "{policy:?}");
    let cases = [
        ("GET", "/shared/settings", "files:read:settings"),
        ("GET", "/acme/settings", "owners:read:acme"),
        ("PUT", "/shared/a.csv", "files:write:a.csv"),
    ];
    assert_required_scopes(&policy, &cases);
}

/// A domain that was named by a number could move to another tag when the document gains a path. Existing tokens would
/// then give access to that tag's operations.
#[test]
fn domain_for_a_tag_without_latin_letters_is_named_after_its_path() {
    let paths = json!({ "/orders": { "get": { "tags": ["订单"] } }, "/stock": { "get": { "tags": ["库存"] } } });
    let policy = generate(json!({ "openapi": "3.0.0", "paths": paths }));
    assert_required_scopes(&policy, &[("GET", "/orders", "orders:read"), ("GET", "/stock", "stock:read")]);
}

#[test]
fn invalid_spec_is_rejected_with_the_cause() {
    for (text, cause) in [
        ("{\n\"openapi\": \"3.0.0\",\n\"paths\": {]", "spec:3: "),
        ("openapi: 3.0.0\npaths:\n\t/a: {}", "spec:3: "),
        ("a: [!a, b]", "not an OpenAPI 3 or Swagger 2 document"),
        ("a: &a [*a]", "spec:1: "),
        ("name: something else", "not an OpenAPI 3 or Swagger 2 document"),
        ("openapi: 3.0.0\npaths: {}", "no operation could be mapped"),
    ] {
        policy_command("from-openapi", "spec", text, &[]).assert_failure(cause);
    }
}

#[test]
fn ten_megabyte_spec_with_a_thousand_operations_generates_a_working_policy() {
    let description = "word ".repeat(2100);
    let mut paths = Map::new();
    let mut yaml = "openapi: 3.0.0\npaths:\n".to_owned();
    for number in 0..500 {
        let url = format!("/v1/things{number:03}/{{id}}");
        let tag = format!("group{}", number % 50);
        let operation = json!({ "tags": [tag], "description": description });
        yaml += &format!("  {url}:\n    get: {operation}\n    put: {operation}\n");
        paths.insert(url, json!({ "get": operation, "put": operation }));
    }
    assert!(yaml.len() > 10_000_000);
    let policy = generate(json!({ "openapi": "3.0.0", "paths": paths }));
    assert!(policy.stderr.contains("0 operations; 0 not mapped"), "{}", policy.stderr);
    assert_eq!(policy.stdout.matches("[[routes]]").count(), 1000);
    assert!(generate(yaml).stdout == policy.stdout);

    let app = TestApp::builder().policy(&policy.stdout).start();
    let token = app.admin().scoped_token(&["group49:read:things499/a"]);
    forward(&token, "GET", "/v1/things499/a").send().assert_status(200);
    forward(&token, "PUT", "/v1/things499/a").send().assert_status(403);
    forward(&token, "GET", "/v1/things498/a").send().assert_status(403);
}
