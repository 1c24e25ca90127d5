//! `/api/auth/check`: what a scope allows.

use serde_json::json;

use crate::support::TestApp;

/// A token's scopes, the scopes that it must be allowed, and those that it must be denied.
type Case<'a> = (&'a [&'a str], &'a [&'a str], &'a [&'a str]);

#[track_caller]
fn assert_cases(cases: &[Case<'_>]) {
    let app = TestApp::start();
    for (scopes, allowed, denied) in cases {
        let token = app.admin().scoped_token(scopes);
        for scope in *allowed {
            assert_eq!(token.check(scope).status, 200, "{scopes:?} should allow {scope}");
        }
        for scope in *denied {
            assert_eq!(token.check(scope).status, 403, "{scopes:?} should deny {scope}");
        }
    }
}

#[test]
fn write_includes_read_in_its_own_domain_only() {
    assert_cases(&[
        (&["scripts:read"], &["scripts:read:f/any/thing"], &["scripts:write:f/any/thing", "flows:read:f/any/thing"]),
        (&["scripts:read:*"], &["scripts:read", "scripts:read:x"], &["scripts:write"]),
        (&["audit:write"], &["audit:read", "audit:write"], &["users:read"]),
        (&["apps:write"], &["apps:read"], &["raw_apps:read"]),
        (
            &["scripts:read", "scripts:write:f/a/*"],
            &["scripts:write:f/a/x", "scripts:read:f/b/x"],
            &["scripts:write:f/b/x"],
        ),
    ]);
}

#[test]
fn paths_match_by_whole_segments_and_keep_their_case() {
    assert_cases(&[
        (
            &["scripts:write:f/production/*"],
            &["scripts:write:f/production/deploy", "scripts:read:f/production/db/backup", "scripts:read:f/production"],
            &["scripts:read:f/production2/deploy", "scripts:read", "scripts:read:f", "scripts:read:x/f/production/a"],
        ),
        (
            &["scripts:read:f/production/*,f/staging/*"],
            &["scripts:read:f/staging/a", "scripts:read:f/production/a"],
            &["scripts:read:f/dev/a"],
        ),
        (&["resources:read:u/user/*"], &["resources:read:u/user/db"], &["resources:read:u/username/db"]),
        (
            &["http_triggers:read:my_route"],
            &["http_triggers:read:my_route"],
            &["http_triggers:read:my_route/below", "http_triggers:read:myXroute"],
        ),
        (&["Scripts:READ:f/a/*, f/b/*"], &["scripts:read:f/b/x", "SCRIPTS:Read:f/a/x"], &["scripts:read:f/c/x"]),
        (&["scripts:read:f/Prod/*"], &["scripts:read:f/Prod/x"], &["scripts:read:f/prod/x"]),
        (&["variables:read:f/données/*"], &["variables:read:f/données/clé"], &["variables:read:f/donnees/cle"]),
    ]);
}

#[test]
fn run_scopes_are_separate_from_read_and_write_scopes() {
    assert_cases(&[
        (
            &["jobs:run:scripts:u/admin/my_script"],
            &["jobs:run:scripts:u/admin/my_script"],
            &[
                "jobs:run:scripts:u/admin/my_script2",
                "jobs:run:flows:u/admin/my_script",
                "scripts:read:u/admin/my_script",
                "jobs:run:scripts",
                "jobs:run",
            ],
        ),
        (&["jobs:run:flows"], &["jobs:run:flows:f/a/b"], &["jobs:run:scripts:f/a/b", "jobs:run"]),
        (&["jobs:run"], &["jobs:run:scripts:f/a/b", "jobs:run:flows:f/a/b", "jobs:run"], &["jobs:read", "jobs:write"]),
        (&["jobs:write"], &["jobs:read"], &["jobs:run:scripts:f/a/b"]),
    ]);
}

#[test]
fn check_needs_exactly_one_concrete_scope() {
    let app = TestApp::start();
    for token in [app.admin().scoped_token(&["scripts:read:f/a/*"]), app.admin().scoped_token(&["scripts:read:f/a/x"])]
    {
        for path in ["f/a/../b/x", "f/a/*", "*", "f/a/x,f/a/y", "f/a//x", "f/a/./x", "f/a/x/", ""] {
            token.check(&format!("scripts:read:{path}")).assert_status(400);
        }
        token.check("script:read").assert_status(400).assert_contains("scripts:read");
        token.check("").assert_status(400);
        token.get("/api/auth/check").assert_status(400).assert_contains("scope");
        token.get("/api/auth/check?scope=scripts:read:f/a/x&scope=scripts:write").assert_status(400);
    }
}

#[test]
fn allowed_check_returns_the_username_but_not_the_email() {
    let app = TestApp::start();
    let token = app.admin().scoped_token(&["scripts:read"]);
    let response = token.check("scripts:read").assert_status(200);
    assert_eq!(response.json(), json!({ "username": "admin", "token_prefix": token.prefix(), "workspace": "main" }));
    assert_eq!(response.header("cache-control"), "no-store");
}

#[test]
fn bound_token_works_only_in_its_workspace() {
    let app = TestApp::start();
    app.admin().add_workspace("other");
    let token = app.admin().create_token(json!({ "workspace_id": "other" }));

    let response = token.get("/api/auth/check?scope=scripts:read&workspace=other").assert_status(200);
    assert_eq!(response.json()["workspace"], "other");
    token.get("/api/w/other/users/whoami").assert_status(200);
    // A check that names no workspace is for `main`.
    token.check("scripts:read").assert_status(401).assert_contains("invalid_token");
    for route in ["/api/w/main/scripts/list", "/api/w/missing/scripts/list", "/api/users/email"] {
        token.get(route).assert_status(401);
    }
    token.try_create_token(json!({})).assert_status(401);
    // A token that is not bound gets 403 instead, for a workspace that does not exist.
    app.admin().get("/api/auth/check?scope=scripts:read&workspace=missing").assert_status(403);
}

#[test]
fn read_only_token_cannot_write_or_run() {
    let app = TestApp::start();
    for scopes in [json!(null), json!(["variables:write", "jobs:run", "users:write"])] {
        let token = app.admin().create_token(json!({ "read_only": true, "scopes": scopes }));
        token.check("variables:read:f/a/b").assert_status(200);
        token.get("/api/users/tokens/list").assert_status(200);
        token.check("variables:write:f/a/b").assert_status(403).assert_contains("read-only");
        token.check("jobs:run:scripts:f/a/b").assert_status(403);
        token.get("/api/w/main/jobs/run_wait_result/p/f/examples/hello").assert_status(403);
        token.post("/api/w/main/variables/create", json!({ "path": "f/a/b", "value": "x" })).assert_status(403);
        token.try_create_token(json!({ "read_only": true, "scopes": ["variables:read"] })).assert_status(403);
        token.revoke(&token).assert_status(403);
    }
}
