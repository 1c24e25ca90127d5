//! Tests every route in the OpenAPI document, so that a new route is checked against these rules automatically.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::support::{Client, Response, TestApp};

const PUBLIC_ROUTES: [&str; 12] = [
    "/healthz",
    "/readyz",
    "/api/version",
    "/api/openapi.json",
    "/api/auth/login",
    "/api/tokens/leaked",
    "/.well-known/oauth-authorization-server",
    "/oauth/authorize",
    "/api/oauth/register",
    "/api/oauth/token",
    "/api/oauth/revoke",
    "/api/oauth/device_authorization",
];
const SCRIPT: &str = "f/examples/hello";

struct Route {
    method: String,
    template: String,
    operation: Value,
}

/// A server that has a real object for each placeholder in the route templates.
struct Fixture {
    app: TestApp,
    routes: Vec<Route>,
    job: String,
    prefix: String,
}

impl Fixture {
    fn new() -> Self {
        let rule = "{ service = 'api', url = '/api/w/{ws}/scripts/list', scope = 'scripts:read' }";
        let app = TestApp::builder().policy(&format!("services.api = {{}}\nroutes = [{rule}]")).start();
        let admin = app.admin();
        admin.add_workspace("other");
        admin.post("/api/admin/groups/create", json!({ "name": "team" })).assert_status(201);
        admin.post("/api/admin/service_accounts/create", json!({ "name": "robot" })).assert_status(201);
        let trigger = json!({ "path": SCRIPT, "http_method": "POST", "script_path": SCRIPT });
        admin.post("/api/w/main/http_triggers/create", trigger).assert_status(201);
        admin.post(&format!("/api/w/main/jobs/run_wait_result/p/{SCRIPT}"), json!({})).assert_status(200);

        let mut routes = Vec::new();
        for (template, methods) in app.anonymous().get("/api/openapi.json").json()["paths"].as_object().unwrap() {
            routes.extend(methods.as_object().unwrap().iter().map(|(method, operation)| Route {
                method: method.to_uppercase(),
                template: template.clone(),
                operation: operation.clone(),
            }));
        }
        assert!(routes.len() > 70, "only {} routes are documented", routes.len());
        let job = admin.get("/api/w/main/jobs/list").column("id").remove(0);
        Self { prefix: admin.create_token(json!({})).prefix().to_owned(), app, routes, job }
    }

    fn protected_routes(&self) -> impl Iterator<Item = &Route> {
        self.routes.iter().filter(|route| !PUBLIC_ROUTES.contains(&route.template.as_str()))
    }

    fn url(&self, route: &Route, workspace: &str) -> String {
        let fill = |segment| match segment {
            "{ws}" | "{workspace}" => workspace,
            "{path}" | "{route}" => SCRIPT,
            "{id}" => &self.job,
            "{prefix}" => &self.prefix,
            "{user}" => "admin",
            "{email}" => "invited@example.test",
            "{service}" => "api",
            "{group}" => "team",
            "{name}" => "robot",
            _ if segment.starts_with('{') => panic!("no value is known for {segment}"),
            _ => segment,
        };
        let path = route.template.split('/').map(fill).collect::<Vec<_>>().join("/");
        // `/api/auth/check` takes its scope and workspace from the query.
        format!("{path}?scope=scripts:read&workspace={workspace}")
    }

    /// Calls a route with no body. The `X-Forwarded-*` headers give the forward-auth routes a request to authorize.
    fn call(&self, client: &Client, route: &Route, workspace: &str) -> Response {
        let request = client.request(&route.method, &self.url(route, workspace)).header("x-forwarded-method", "GET");
        request.header("x-forwarded-uri", &format!("/api/w/{workspace}/scripts/list")).send()
    }
}

#[test]
fn only_the_declared_public_routes_work_without_a_token() {
    let fixture = Fixture::new();
    let declared = fixture.routes.iter().filter(|route| route.operation["security"] == json!([]));
    assert_eq!(declared.map(|route| route.template.as_str()).collect::<BTreeSet<_>>(), BTreeSet::from(PUBLIC_ROUTES));

    let revoked = fixture.app.admin().create_token(json!({}));
    fixture.app.admin().revoke(&revoked).assert_status(200);
    for route in fixture.protected_routes() {
        let denial = fixture.call(&fixture.app.anonymous(), route, "main").assert_status(401);
        assert_eq!(denial.header("www-authenticate"), r#"Bearer realm="scopekey""#);
        fixture.call(&revoked, route, "main").assert_status(401).assert_contains("invalid_token");
        if route.method == "GET" {
            let head = Route { method: "HEAD".to_owned(), template: route.template.clone(), operation: Value::Null };
            fixture.call(&fixture.app.anonymous(), &head, "main").assert_status(401);
        }
    }
}

#[test]
fn webhook_token_can_only_run_its_own_script() {
    let fixture = Fixture::new();
    let scopes = [format!("jobs:run:scripts:{SCRIPT}")];
    let unbound = fixture.app.admin().create_token(json!({ "scopes": scopes }));
    let bound = fixture.app.admin().create_token(json!({ "scopes": scopes, "workspace_id": "main" }));
    // Any token can describe itself, which `tokens/usage.rs` tests.
    for route in fixture.protected_routes().filter(|route| route.template != "/api/auth/token") {
        let status = match route.template.as_str() {
            "/api/w/{ws}/jobs/run/p/{path}" => 201,
            "/api/w/{ws}/jobs/run_wait_result/p/{path}" | "/api/tokens/list/scopes" => 200,
            _ => 403,
        };
        fixture.call(&unbound, route, "main").assert_status(status);

        // These routes name no workspace, so they are authorized in the workspace that the token is bound to.
        let implicit_routes = ["/api/r/", "/api/users/whoami", "/api/workspaces/"];
        let is_implicit = implicit_routes.iter().any(|prefix| route.template.starts_with(prefix));
        let names_workspace =
            ["/api/w/", "/api/auth/check", "/api/auth/forward"].iter().any(|prefix| route.template.starts_with(prefix));
        fixture.call(&bound, route, "main").assert_status(if names_workspace || is_implicit { status } else { 401 });
        fixture.call(&bound, route, "other").assert_status(if is_implicit { 403 } else { 401 });
    }
    for near_miss in ["f/examples/wrap", "f/examples/hello2", "f/examples/hello/x", "f/examples"] {
        bound.post(&format!("/api/w/main/jobs/run/p/{near_miss}"), json!({})).assert_status(403);
    }
    // Routes that do not exist are denied like those that do.
    for rest in ["jobs/run/preview", "jobs/run/h/f/examples/hello", "apps/list", "no_domain/list"] {
        bound.post(&format!("/api/w/main/{rest}"), json!({})).assert_status(403);
    }
}

#[test]
fn member_is_denied_on_admin_routes_and_in_other_workspaces() {
    let fixture = Fixture::new();
    let member = fixture.app.add_member("member");
    for route in fixture
        .protected_routes()
        .filter(|route| ["/api/admin/", "/api/w/"].iter().any(|prefix| route.template.starts_with(prefix)))
    {
        fixture.call(&member, route, "other").assert_status(403);
    }
}

#[test]
fn read_only_token_is_denied_on_every_route_that_writes_or_runs() {
    let fixture = Fixture::new();
    let token = fixture.app.admin().create_token(json!({ "read_only": true }));
    // These routes change nothing, although they accept POST.
    let query_routes = [
        "/api/auth/forward",
        "/api/auth/forward/{service}",
        "/api/auth/introspect",
        "/api/workspaces/exists",
        "/api/users/tokens/test/{prefix}",
    ];
    for route in fixture.protected_routes().filter(|route| !query_routes.contains(&route.template.as_str())) {
        // Webhooks and triggers start a job even on GET.
        if route.method != "GET" || route.template.contains("/jobs/run") || route.template.starts_with("/api/r/") {
            fixture.call(&token, route, "main").assert_status(403);
        }
    }
}

#[test]
fn every_documented_route_exists_and_responds_as_documented() {
    let fixture = Fixture::new();
    let mut admin = fixture.app.admin();
    for route in &fixture.routes {
        let response = fixture.call(&admin, route, "main");
        // These routes end the session that the other calls use.
        if route.template == "/api/auth/logout" || route.template.contains("/revoke_all") {
            admin = fixture.app.sign_in(&admin.email);
        }
        let is_routed =
            !response.text.contains("no such route") && !response.text.contains("does not accept this method");
        assert!(is_routed && response.status < 500 && !matches!(response.status, 401 | 403), "{response:?}");

        let key = if response.status < 300 { response.status.to_string() } else { "default".to_owned() };
        let content_type = response.header("content-type").split(';').next().unwrap();
        let is_documented = route.operation["responses"][key]["content"].get(content_type).is_some();
        assert!(is_documented || response.text.is_empty(), "{response:?}");
    }
}

#[test]
fn unusual_text_in_any_field_causes_no_server_error() {
    let fixture = Fixture::new();
    let admin = fixture.app.admin();
    let schemas = admin.get("/api/openapi.json").json()["components"]["schemas"].take();
    let mut failures = Vec::new();
    for text in ["a\0b", "\u{202e}'\"%_\\", &"é".repeat(3000)] {
        let encoded: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
        // Signing out would end the session that the other calls use.
        for route in fixture.routes.iter().filter(|route| route.template != "/api/auth/logout") {
            let url = fixture.url(route, "main");
            let (path, _) = url.split_once('?').unwrap();
            let mut requests = Vec::new();
            for parameter in route.operation["parameters"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|parameter_spec| parameter_spec["in"] == "query")
            {
                let name = parameter["name"].as_str().unwrap();
                let scope = if name == "scope" { "" } else { "scope=scripts:read&" };
                requests
                    .push((name.to_owned(), admin.request(&route.method, &format!("{path}?{scope}{name}={encoded}"))));
            }
            let reference = route.operation["requestBody"]["content"]["application/json"]["schema"]["$ref"].as_str();
            let fields =
                reference.map(|name| schemas[name.rsplit('/').next().unwrap()]["properties"].as_object().unwrap());
            for (name, schema) in fields.into_iter().flatten() {
                let mut body = plausible_body(fields.unwrap().keys());
                body[name] = if schema["type"].to_string().contains("array") { json!([text]) } else { json!(text) };
                requests.push((name.clone(), admin.request(&route.method, path).json(body)));
            }
            for (name, request) in requests {
                let status = request.send().status;
                failures
                    .extend((status >= 500).then(|| format!("{} {path}, {name} = {text:.8?}: {status}", route.method)));
            }
        }
    }
    assert!(failures.is_empty(), "{failures:#?}");
}

/// Returns valid values for the required fields, so that the field under test gets past the first checks.
fn plausible_body<'a>(fields: impl Iterator<Item = &'a String>) -> Value {
    let unique = format!("n{}", rand::random::<u32>());
    let values = json!({
        "path": unique, "value": 1, "id": unique, "email": format!("{unique}@example.test"), "password": "a wrong guess",
        "http_method": "POST", "script_path": SCRIPT, "prefixes": ["sck_000000"], "scope": "scripts:read",
        "name": unique,
    });
    fields.filter_map(|name| Some((name.clone(), values.get(name)?.clone()))).collect()
}
