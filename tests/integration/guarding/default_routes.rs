//! Requests that the default policy must authorize in the same way at the forward-auth endpoint and through a proxy.

use super::forward;
use crate::support::{Client, TestApp};

/// A method, a URI and the expected status. A URI without a leading slash is relative to `/api/w/main/`.
type Case = (&'static str, &'static str, u16);

const CASES_BY_SCOPE: [(&str, &[Case]); 8] = [
    (
        "scripts:read:f/a/*",
        &[
            ("GET", "scripts/get/p/f/a/s", 200),
            ("GET", "scripts/get/p/f/a/my%20job?x=1", 200),
            ("GET", "scripts/get/p/f/b/s", 403),
            ("GET", "scripts/get/p/f/ab/s", 403),
            ("POST", "scripts/delete/p/f/a/s", 403),
            // The list has no path in its URL, so it needs a scope for the whole domain.
            ("GET", "scripts/list", 403),
            ("GET", "scripts/get/p/f/a/../b/s", 400),
            ("GET", "scripts/get/p/f/b/../a/s", 400),
            ("GET", "scripts/get/p/f/a/%2e%2e/b/s", 400),
            ("GET", "scripts/get/p/f/a/%252e%252e/b/s", 400),
            ("GET", "scripts/get/p/f/a/..;/b/s", 400),
            ("GET", "scripts/get/p/f/a%2fs", 400),
            ("GET", "scripts/get/p/f/a//s", 400),
            ("GET", "scripts/get/p/f/a/..%5cb", 400),
            ("GET", "scripts/get/p/f/a/s%0a", 400),
        ],
    ),
    ("scripts:read", &[("GET", "scripts/list", 200), ("GET", "/api/w/other/scripts/list", 403)]),
    (
        "jobs:run:scripts:f/a/s",
        &[
            ("POST", "jobs/run/p/f/a/s", 200),
            ("GET", "jobs/run_wait_result/p/f/a/s", 200),
            ("POST", "jobs/run/f/f/a/s", 403),
            ("POST", "jobs/run/preview", 403),
            ("GET", "jobs/list", 403),
        ],
    ),
    // This GET runs a script, so a read scope is not enough.
    ("jobs:read", &[("GET", "jobs/run_wait_result/p/f/a/s", 403)]),
    ("folders:read:f/alpha", &[("GET", "folders/get/alpha", 200), ("GET", "folders/get/beta", 403)]),
    ("kafka_triggers:write:f/a/*", &[("DELETE", "kafka_triggers/delete/f/a/t", 200)]),
    ("indexer:read", &[("GET", "srch/index", 200)]),
    ("scripts:write", &[("GET", "/no/rule/for/this", 403)]),
];

/// Calls `check` with the token, method, URI and expected status of each case.
pub(crate) fn for_each_case(app: &TestApp, check: impl Fn(&Client, &str, &str, u16)) {
    for (scope, cases) in CASES_BY_SCOPE {
        let token = app.admin().scoped_token(&[scope]);
        for &(method, uri, status) in cases {
            let uri = if uri.starts_with('/') { uri.to_owned() } else { format!("/api/w/main/{uri}") };
            check(&token, method, &uri, status);
        }
    }
}

#[test]
fn forward_auth_enforces_the_default_routes() {
    for_each_case(&TestApp::start(), |token, method, uri, status| {
        assert_eq!(forward(token, method, uri).send().status, status, "{method} {uri}");
    });
}
