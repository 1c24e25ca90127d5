//! Generates the OpenAPI document from the same table of endpoints as the router.

use serde_json::{Value, json};

use super::draft::{Content, Draft, Input, Schemas, TEXT};
use super::outline::Outline;
use super::rule::{Guard, Rule};
use crate::access::Want;
use crate::scope::Need;

fn needs(guard: &Guard) -> String {
    let Guard::Ruled(rule) = guard else {
        return if matches!(guard, Guard::Open) { "no token" } else { "what the request asks about" }.to_owned();
    };
    match *rule {
        Rule::AnyToken => "a valid token".to_owned(),
        Rule::ByJob => "`jobs:read`, unless this token started the job".to_owned(),
        Rule::SignIn => "a sign-in".to_owned(),
        Rule::AdminSignIn => "an admin's sign-in".to_owned(),
        Rule::Identity => "`users:read`".to_owned(),
        Rule::Rotation => "`users:write`, or `self_rotate` on the token itself".to_owned(),
        Rule::Policy(_) => "the scope that the default policy gives this URL".to_owned(),
        Rule::Domain(wrap, domain, action) => match wrap(Need::new(domain, action, None)) {
            Want::Admin(need) => format!("an admin's token with `{need}`"),
            _ => format!("`{domain}:{}`", action.as_str()),
        },
    }
}

fn operation(route: &Draft, guard: &Guard, schemas: &mut Schemas) -> Value {
    let mut content = |Content(media_type, schema_fn): Content| json!({ media_type: { "schema": schema_fn(schemas) } });
    let path_params = route.url.split('/').filter_map(|part| part.strip_prefix('{')).map(|part| {
        let name = part.trim_matches(['*', '}']);
        let mut parameter = json!({ "name": name, "in": "path", "required": true, "schema": { "type": "string" } });
        match name {
            "ws" | "workspace" => parameter["example"] = json!("main"),
            _ if part.starts_with('*') => {
                parameter["description"] = json!("The rest of the URL. Its slashes are not encoded.")
            }
            _ => {}
        }
        parameter
    });
    let other_params = route.inputs.iter().map(|&(name, input)| {
        let schema = match input {
            Input::Flag => json!({ "type": "boolean" }),
            Input::Count(max) => json!({ "type": "integer", "minimum": 1, "maximum": max }),
            _ => json!({ "type": "string" }),
        };
        let location = if matches!(input, Input::RequiredHeader) { "header" } else { "query" };
        let required = matches!(input, Input::RequiredText | Input::RequiredHeader);
        json!({ "name": name, "in": location, "required": required, "schema": schema })
    });
    let error_content = content(route.refusal.unwrap_or(TEXT));
    let mut operation = json!({
        "summary": route.summary,
        "description": format!("Needs {}.", needs(guard)),
        "parameters": path_params.chain(other_params).collect::<Vec<_>>(),
        "responses": { "default": { "description": "The cause of the refusal", "content": error_content } },
    });
    for &(status, response) in if route.answers.is_empty() { &[(200, TEXT)] } else { route.answers.as_slice() } {
        operation["responses"][status.to_string()] = match status {
            ..300 => json!({ "description": "Done", "content": content(response) }),
            300..400 => json!({ "description": "The browser is sent on" }),
            _ => json!({ "description": "The job failed", "content": content(response) }),
        };
    }
    if let Some(body) = route.body {
        operation["requestBody"] = json!({ "content": content(body) });
    }
    if matches!(guard, Guard::Open) {
        operation["security"] = json!([]);
    }
    operation
}

pub(super) fn document(Outline(routes): &Outline) -> Value {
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
