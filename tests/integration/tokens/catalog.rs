//! The scope catalog, at `/api/tokens/list/scopes`.

use std::collections::BTreeSet;

use serde_json::Value;

use crate::support::TestApp;

const WITH_PATHS: &str = "scripts flows apps raw_apps resources variables schedules folders jobs http_triggers \
    websocket_triggers kafka_triggers nats_triggers mqtt_triggers sqs_triggers gcp_triggers postgres_triggers";
const WITHOUT_PATHS: &str = "users groups workspaces audit workers settings service_logs configs oauth ai \
    agent_workers drafts favorites inputs job_helpers openapi capture concurrency_groups oidc acls indexer teams git_sync";

/// Returns each scope in the catalog, and whether it takes paths.
fn listed_scopes(catalog: &Value) -> BTreeSet<(String, bool)> {
    let scopes = catalog.as_array().unwrap().iter().flat_map(|domain| domain["scopes"].as_array().unwrap());
    scopes.map(|scope| (scope["value"].as_str().unwrap().to_owned(), scope["requires_resource_path"] == true)).collect()
}

#[test]
fn any_token_can_list_all_forty_domains() {
    let app = TestApp::start();
    let catalog =
        app.add_member("member").scoped_token(&["teams:read"]).get("/api/tokens/list/scopes").assert_status(200).json();
    assert_eq!(catalog.as_array().unwrap().len(), 40);
    for domain in catalog.as_array().unwrap() {
        let labels = domain["scopes"].as_array().unwrap().iter().map(|scope| &scope["label"]);
        for text in labels.chain([&domain["name"], &domain["description"]]) {
            assert!(!text.as_str().unwrap().is_empty(), "{domain}");
        }
    }

    let mut expected = BTreeSet::from(["jobs:run:scripts", "jobs:run:flows"].map(|scope| (scope.to_owned(), true)));
    expected.insert(("jobs:run".to_owned(), false));
    for (domains, count, has_paths) in [(WITH_PATHS, 17, true), (WITHOUT_PATHS, 23, false)] {
        assert_eq!(domains.split(' ').count(), count);
        for domain in domains.split(' ') {
            // In the domain `jobs`, only the scopes that run a script or a flow take paths.
            expected.extend(["read", "write"].map(|verb| (format!("{domain}:{verb}"), has_paths && domain != "jobs")));
        }
    }
    assert_eq!(listed_scopes(&catalog), expected);
}

#[test]
fn every_listed_scope_can_be_granted_and_takes_paths_only_if_it_says_so() {
    let app = TestApp::start();
    for (scope, takes_paths) in listed_scopes(&app.admin().get("/api/tokens/list/scopes").json()) {
        let at_path = format!("{scope}:f/a/b");
        let response = app.admin().try_create_token(serde_json::json!({ "scopes": [at_path] }));
        if takes_paths {
            let token = app.client(&response.assert_status(201).text);
            token.check(&at_path).assert_status(200);
            token.check(&scope).assert_status(403);
        } else {
            response.assert_status(400);
            app.admin().scoped_token(&[&scope]).check(&scope).assert_status(200);
        }
    }
}
