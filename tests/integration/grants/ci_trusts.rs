//! Creating and deleting CI trusts.

use serde_json::json;

use super::ci_issuer::{AUDIENCE, CiFixture, exchange};
use super::{assert_oauth_error, signed_in_browser};
use crate::support::wait_until;

const LIST_TRUSTS: &str = "/api/admin/service_accounts/list_trusts/ci";

#[test]
fn invalid_trust_is_rejected_with_its_cause() {
    let fixture = CiFixture::without_trust();
    let many: serde_json::Map<_, _> = (0..21).map(|index| (index.to_string(), json!("a"))).collect();
    for (overrides, cause) in [
        (json!({ "claims": {} }), "at least one claim"),
        (json!({ "claims": null }), "missing field `claims`"),
        (json!({ "claims": { "aud": AUDIENCE } }), "does not identify a job"),
        (json!({ "claims": { "sub": "" } }), "1 to 500 bytes"),
        (json!({ "claims": { "sub": "a\0" } }), "control character"),
        (json!({ "claims": { "sub": ["a"] } }), "must be text"),
        (json!({ "claims": { "sub": fixture.app.admin().token } }), "cannot contain a token"),
        (json!({ "claims": many }), "at most 20 claims"),
        (json!({ "issuer": "http://ci.example.test" }), "not https"),
        (json!({ "issuer": "ci.example.test" }), "https://"),
        (json!({ "audience": " " }), "The audience must be"),
        (json!({ "scopes": [] }), "at least one scope"),
        (json!({ "scopes": null }), "missing field `scopes`"),
        (json!({ "scopes": ["wrong:read"] }), "unknown domain"),
    ] {
        fixture.add_trust("ci", overrides).assert_status(400).assert_contains(cause);
    }
    fixture.add_trust("admin", json!({})).assert_status(404).assert_contains("no service account");
    fixture
        .app
        .admin()
        .create_token(json!({}))
        .post("/api/admin/service_accounts/trust/ci", json!({}))
        .assert_status(403)
        .assert_contains("needs a session");
    assert_eq!(fixture.app.admin().get(LIST_TRUSTS).json(), json!([]));

    fixture.add_trust("ci", json!({})).assert_status(201);
    // The same claims make a duplicate, even with other scopes.
    fixture.add_trust("ci", json!({ "scopes": ["scripts:read"] })).assert_status(409).assert_contains("by trust 1");
    (1..100).for_each(|id| drop(fixture.add_trust("ci", json!({ "claims": { "sub": id } })).assert_status(201)));
    fixture
        .add_trust("ci", json!({ "claims": { "sub": 100 } }))
        .assert_status(400)
        .assert_contains("at most 100 trusts");
    assert_eq!(fixture.provider.state.lock().requests, 0);
}

#[test]
#[ignore = "needs openssl"]
fn deleting_a_trust_revokes_its_tokens_and_their_descendants() {
    let fixture = CiFixture::start();
    let admin = fixture.app.admin();
    fixture.add_trust("ci", json!({ "claims": { "repository_id": "7" } })).assert_status(201);
    let plain = fixture.token(json!({}), &[]);
    let parent = fixture.token(json!({}), &[]);
    let rotated = fixture.token(json!({}), &[]);
    let all = [parent.scoped_token(&["scripts:read:f/site/a"]), rotated.rotate(&rotated, 0), plain, parent];
    let bystander = fixture.token(json!({ "repository_id": "7" }), &[]);
    all.iter().for_each(|token| drop(token.check("scripts:read:f/site/a").assert_status(200)));

    admin.post("/api/admin/service_accounts/create", json!({ "name": "docs" })).assert_status(201);
    admin.delete("/api/admin/service_accounts/delete_trust/docs/1").assert_status(404);
    admin.delete("/api/admin/service_accounts/delete_trust/ci/1").assert_status(200);
    all.iter().for_each(|token| drop(token.check("scripts:read:f/site/a").assert_status(401)));
    bystander.check("scripts:read:f/site/a").assert_status(200);
    assert_oauth_error(exchange(&fixture.app, &fixture.provider.jwt(json!({})), &[]), "invalid_request");
    assert!(admin.get("/api/audit/list?action=trust.delete").column("detail")[0].contains("repository_id=42"));
}

#[test]
#[ignore = "needs openssl"]
fn deleting_a_trust_revokes_a_replacement_created_by_its_expired_token() {
    let fixture = CiFixture::start();
    let job = fixture.token(json!({}), &[]);
    let admin = fixture.app.admin();
    let fields = json!({ "scopes": ["scripts:read:f/site/*"], "expiration": crate::support::from_now(600) });
    let other =
        fixture.app.client(&admin.post("/api/admin/service_accounts/create_token/ci", fields).assert_status(201).text);
    let replacement = job.rotate(&other, 0);
    fixture.app.sql(&format!("UPDATE tokens SET expires_at = 1 WHERE prefix = '{}'", job.prefix()));
    replacement.check("scripts:read:f/site/a").assert_status(200);
    admin.delete("/api/admin/service_accounts/delete_trust/ci/1").assert_status(200);
    replacement.check("scripts:read:f/site/a").assert_status(401);
}

#[test]
#[ignore = "needs openssl"]
fn job_token_is_pruned_a_week_after_it_expires() {
    let mut fixture = CiFixture::start();
    let old = fixture.token(json!({}), &[]);
    let recent = fixture.token(json!({}), &[]);
    old.check("scripts:read:f/site/a").assert_status(200);
    // Both tokens expired about a day ago, and then `old` is moved back to 1970.
    fixture.app.sql("UPDATE tokens SET expires_at = expires_at - 86400000 WHERE kind = 'personal'");
    fixture.app.sql(&format!("UPDATE tokens SET expires_at = 1 WHERE prefix = '{}'", old.prefix()));
    fixture.app.sql("UPDATE spent_jwts SET expires_at = 1");
    fixture.app.restart();
    let prefixes = || fixture.app.admin().get("/api/admin/service_accounts/list_tokens/ci").column("token_prefix");
    wait_until("the pruning", || prefixes() == [recent.prefix()]);
    assert_eq!(fixture.app.sql("SELECT (SELECT COUNT(*) FROM spent_jwts) + (SELECT COUNT(*) FROM token_use)"), "0");
}

#[test]
fn trust_templates_pin_the_numeric_id_rather_than_the_name() {
    let fixture = CiFixture::without_trust();
    let browser = signed_in_browser(&fixture.app, &fixture.app.admin().email);
    let submit = |template: &str, project: &str, claims: &str| {
        let fields = [
            ("issuer", fixture.provider.url.as_str()),
            ("audience", AUDIENCE),
            ("project", project),
            ("branch", "main"),
            ("claims", claims),
            ("scopes[pasted]", "scripts:read"),
        ];
        browser.submit(&format!("/admin/service_accounts/ci/trust/{template}"), "create_trust", &fields)
    };
    submit("github", "acme/site", "").assert_status(200).assert_contains("Repository ID must be a number");
    submit("github", "42", "repository_id=7").assert_status(200).assert_contains("repeats a claim");
    submit("github", "42", "environment").assert_status(200).assert_contains("must have the form name=value");
    submit("other", "", "").assert_status(200).assert_contains("at least one claim");
    submit("github", " 42 ", "environment = live\r\n\r\n").assert_status(303);
    submit("gitlab", "7", "").assert_status(303);
    submit("other", "", "sub=a=b").assert_status(303);
    let claims: Vec<_> = fixture
        .app
        .admin()
        .get(LIST_TRUSTS)
        .json()
        .as_array()
        .unwrap()
        .iter()
        .map(|trust| trust["claims"].clone())
        .collect();
    let github = json!({ "repository_id": "42", "ref": "refs/heads/main", "environment": "live" });
    let gitlab = json!({ "project_id": "7", "ref_path": "refs/heads/main", "ref_protected": "true" });
    assert_eq!(claims, [github, gitlab, json!({ "sub": "a=b" })]);
    signed_in_browser(&fixture.app, &fixture.app.add_member("member").email)
        .open("/admin/service_accounts/ci/trust/github")
        .assert_status(403);
}
