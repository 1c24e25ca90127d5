use std::collections::BTreeSet;

use super::{ENDPOINTS, route_table};
use crate::http::rule::Guard;
use crate::policy::{Request, RequestPath, RequestVisibility};

fn urls(predicate: fn(&Guard) -> bool) -> BTreeSet<&'static str> {
    ENDPOINTS.iter().filter(|endpoint| predicate(&endpoint.guard())).map(|endpoint| endpoint.route.url).collect()
}

#[test]
fn only_the_expected_routes_have_no_access_rule() {
    let public = [
        "/healthz",
        "/readyz",
        "/api/version",
        "/api/openapi.json",
        "/api/auth/login",
        "/api/tokens/leaked",
        "/.well-known/oauth-authorization-server",
        "/api/oauth/register",
        "/api/oauth/token",
        "/api/oauth/revoke",
        "/api/oauth/device_authorization",
        "/api",
        "/api/",
        "/api/{*rest}",
    ];
    assert_eq!(urls(|guard| matches!(guard, Guard::Public)), BTreeSet::from(public));
    let custom_auth = [
        "/api/auth/check",
        "/api/auth/forward",
        "/api/auth/forward/{service}",
        "/api/auth/ingress-nginx/{service}",
        "/api/auth/envoy/{*path}",
        "/api/auth/ingress-nginx",
        "/api/auth/introspect",
        "/api/r/{*route}",
    ];
    assert_eq!(urls(|guard| matches!(guard, Guard::CustomAuth)), BTreeSet::from(custom_auth));
}

#[test]
fn every_rule_checks_the_workspace_and_path_that_its_handler_receives() {
    let route_table = route_table();
    for endpoint in ENDPOINTS.iter().filter(|endpoint| !endpoint.route.is_unlisted) {
        let Guard::Protected(rule) = endpoint.guard() else { continue };
        let url = endpoint.route.url.replace("{*path}", "f/a/b").replace(['{', '}'], "");
        let method = endpoint.route.method.as_ref().unwrap();
        let (_, params) = route_table.find(method.as_str(), &RequestPath::parse(&url).unwrap()).expect(&url);
        let headers = Default::default();
        let request = Request::new(method.as_str(), &url, &headers, RequestVisibility::Direct);
        let access = rule.access_request(&request, &params).unwrap().expect(&url);
        assert_eq!(access.workspace.as_deref(), url.starts_with("/api/w/").then_some("ws"), "{url}");
        assert_eq!(access.requirement.need().and_then(|need| need.path.as_deref()), params.find("path"), "{url}");
    }
}
