//! Generates the OpenAPI document from the same table of endpoints as the router.

use axum::http::HeaderMap;
use serde_json::{Value, json};

use super::api_routes::ApiRoutes;
use super::rule::{AccessRule, Guard};
use super::spec::{BodySpec, RouteSpec, Schemas, TEXT_BODY};
use crate::access::Requirement;
use crate::policy::{MAIN_WORKSPACE, Policy, Request, RequestVisibility, RequiredAccess};
use crate::scope::Need;

/// Names the scope that the default policy gives the route's URL.
fn describe_policy_scope(route: &RouteSpec, wrap: fn(Need) -> Requirement) -> Option<String> {
    let url = route.url.replace("{ws}", MAIN_WORKSPACE).replace("{*path}", "PATH");
    let headers = HeaderMap::new();
    let request = Request::new(route.method.as_ref()?.as_str(), &url, &headers, RequestVisibility::Internal);
    let RequiredAccess::Scopes(scopes) = Policy::built_in().evaluate_own_request(&request).ok()?.access else {
        return None;
    };
    Some(match wrap(scopes.first.clone()) {
        Requirement::SomePath(need) => format!("`{need}` on each path that it reads or changes"),
        _ => format!("`{}`", scopes.first).replace("PATH", "{path}"),
    })
}

fn describe_guard(route: &RouteSpec, guard: &Guard) -> String {
    let Guard::Protected(rule) = guard else {
        return if matches!(guard, Guard::Public) { "no token" } else { "access that depends on the request" }
            .to_owned();
    };
    match *rule {
        AccessRule::AnyToken | AccessRule::AnyTokenInItsWorkspace => "a valid token".to_owned(),
        AccessRule::Job => "`jobs:read`, unless this token started the job".to_owned(),
        AccessRule::Session => "a session".to_owned(),
        AccessRule::AdminSession => "an admin's session".to_owned(),
        AccessRule::Identity => "`users:read`".to_owned(),
        AccessRule::Rotation => "`users:write`, or `self_rotate` on the token itself".to_owned(),
        AccessRule::Policy(wrap) => describe_policy_scope(route, wrap).unwrap_or_else(|| "a scope".to_owned()),
        AccessRule::Domain(wrap, domain, action) => match wrap(Need::new(domain, action, None)) {
            Requirement::Admin(need) => format!("an admin's token with `{need}`"),
            _ => format!("`{domain}:{}`", action.as_str()),
        },
    }
}

fn operation(route: &RouteSpec, guard: &Guard, schemas: &mut Schemas) -> Value {
    let mut content = |BodySpec(media_type, schema): BodySpec| json!({ media_type: { "schema": schema(schemas) } });
    let path_params = route.url.split('/').filter_map(|part| part.strip_prefix('{')).map(|part| {
        let name = part.trim_matches(['*', '}']);
        let mut parameter = json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } });
        if matches!(name, "ws" | "workspace") {
            parameter["example"] = json!("main");
        } else if part.starts_with('*') {
            parameter["description"] = json!("The rest of the URL. Its slashes are not encoded.");
        }
        parameter
    });
    let error_content = content(route.error_body.unwrap_or(TEXT_BODY));
    let mut operation = json!({
        "summary": route.summary,
        "description": format!("Needs {}.", describe_guard(route, guard)),
        "parameters": path_params.chain(route.params.iter().cloned()).collect::<Vec<_>>(),
        "responses": { "default": { "description": "The cause of the error", "content": error_content } },
    });
    for &(status, response) in &route.responses {
        let described = &mut operation["responses"][status.to_string()];
        described["description"] = json!(match status {
            ..300 => "Success",
            300..400 => "A redirect",
            // Only the routes that wait for a job list an error status. Other errors fall under `default`.
            _ => "The job failed",
        });
        if !(300..400).contains(&status) {
            described["content"][response.0] = content(response)[response.0].take();
        }
    }
    if let Some(body) = route.body {
        operation["requestBody"] = json!({ "content": content(body) });
    }
    if matches!(guard, Guard::Public) {
        operation["security"] = json!([]);
    }
    operation
}

pub(super) fn document(ApiRoutes { routes, .. }: &ApiRoutes) -> Value {
    let mut paths = json!({});
    let mut schemas = Schemas::new();
    for (route, guard) in routes {
        let all_methods = || ["get", "post", "put", "patch", "delete"].map(str::to_owned).to_vec();
        for method in route.method.as_ref().map_or_else(all_methods, |method| vec![method.as_str().to_lowercase()]) {
            paths[route.url.replace("{*", "{")][method] = operation(route, guard, &mut schemas);
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": { "title": "Scopekey", "version": env!("CARGO_PKG_VERSION"), "license": { "name": "MIT" } },
        "security": [{ "bearer": [] }, { "query": [] }],
        "paths": paths,
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "bearer": { "type": "http", "scheme": "bearer" },
                "query": { "type": "apiKey", "in": "query", "name": "token" },
            },
        },
    })
}
