//! The ways in which real identity providers differ from the plainest reading of OpenID Connect.

use serde_json::json;

use super::add_group;
use super::identity_provider::{IdentityProvider, merge_json};
use super::offboarding::works;
use super::sso::{ALLOW_STAFF, staff, token_for};
use crate::support::{Browser, wait_until};

#[test]
fn second_audience_with_our_azp_and_loosely_typed_token_fields_are_accepted() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    provider.state().token_response = json!({ "expires_in": "3599", "scope": ["openid"], "token_type": null });
    let audiences = json!({ "aud": ["the-project", "scopekey"], "azp": "scopekey" });
    provider.sign_in(&app, "1", merge_json(staff("a"), &audiences)).1.assert_status(303);
}

#[test]
fn groups_are_read_from_a_literal_claim_a_nested_claim_or_the_keys_of_an_object() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-groups-claim", "realm_access.roles"]).start();
    for (name, claims, status) in [
        ("a", json!({ "realm_access": { "roles": ["staff"] } }), 303),
        ("b", json!({ "realm_access.roles": { "staff": { "1": "example.test" } } }), 303),
        ("c", json!({ "realm_access.roles": ["other"], "realm_access": { "roles": ["staff"] } }), 403),
        ("d", json!({ "realm_access": { "roles": { "other": "staff" } } }), 403),
    ] {
        let claims = merge_json(claims, &json!({ "email": format!("{name}@example.test") }));
        assert_eq!(provider.sign_in(&app, name, claims).1.status, status, "{name}");
    }
}

#[test]
fn sign_in_asks_again_without_the_optional_scopes_that_the_provider_refuses() {
    let provider = IdentityProvider::start();
    provider.state().supported_scopes = Some(vec!["openid", "email", "groups", "offline_access"]);
    let app = provider.app_builder(&ALLOW_STAFF).start();
    for (refused, refuses_offline_tokens, expected) in [
        (vec![], false, "openid email groups offline_access"),
        (vec!["groups"], false, "openid email offline_access"),
        (vec!["offline_access"], false, "openid email groups"),
        (vec!["groups", "offline_access"], false, "openid email"),
        (vec!["groups"], true, "openid email"),
    ] {
        provider.state().refused_scopes = refused;
        provider.state().refuses_offline_tokens = refuses_offline_tokens;
        provider.sign_in(&app, "1", staff("a")).1.assert_status(303);
        assert_eq!(provider.state().requested_scopes.last().unwrap(), expected);
    }
    provider.state().refused_scopes = vec!["email"];
    provider.state().requested_scopes.clear();
    provider.sign_in(&app, "1", staff("a")).1.assert_status(403).assert_contains("invalid_scope");
    assert_eq!(provider.state().requested_scopes.len(), 4);
}

#[test]
fn user_without_offline_access_is_not_suspended_when_their_session_at_the_provider_ends() {
    let provider = IdentityProvider::start();
    provider.state().refuses_offline_tokens = true;
    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-recheck", "1s"]).start();
    let browser = provider.sign_in(&app, "1", staff("a")).0;
    let token = token_for(&app, "a");
    provider.state().refresh_tokens.clear();
    wait_until("the page to say so", || browser.open("/account/security").text.contains("Sign in again"));
    assert!(works(&token));
}

#[test]
fn sign_ins_in_several_tabs_all_finish_and_abandoned_ones_do_not_pile_up() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).start();
    let browser = Browser::new(&app);
    let begin = |next: &str| provider.authorize(&browser, &format!("/login/oidc?next={next}"), "1", staff("a"));
    for length in [10; 30].into_iter().chain([2900; 3]) {
        begin(&format!("/{}", "a".repeat(length)));
        assert!(browser.cookie_header().len() < 6500);
    }
    for (callback, page) in ["/audit", "/account"].map(|page| (begin(page), page)) {
        assert_eq!(browser.open(&callback).assert_status(303).header("location"), page);
    }
}

#[test]
fn group_overage_does_not_block_a_user_admitted_by_domain_or_invitation_but_ends_their_synced_groups() {
    let provider = IdentityProvider::start();
    let app = provider.app_builder(&ALLOW_STAFF).args(&["--oidc-allow-domain", "corp.test"]).start();
    let admin = app.admin();
    add_group(&admin, "sre", &["scripts:read:f/sre/*"], &[]);
    admin.post("/api/admin/groups/update_provider_group/sre", json!({ "provider_group": "sre" })).assert_status(200);
    super::invite(&admin, "b@example.test");
    let verified = |email: &str| json!({ "email": email, "email_verified": true });
    let overage = |email: &str| merge_json(verified(email), &json!({ "_claim_names": { "groups": "src1" } }));
    provider.sign_in(&app, "2", overage("b@example.test")).1.assert_status(303);
    provider.sign_in(&app, "3", overage("c@example.test")).1.assert_status(403).assert_contains("group overage");

    provider
        .sign_in(&app, "1", merge_json(verified("a@corp.test"), &json!({ "groups": ["sre"] })))
        .1
        .assert_status(303);
    let token = token_for(&app, "a");
    token.check("scripts:read:f/sre/a").assert_status(200);
    provider.sign_in(&app, "1", overage("a@corp.test")).1.assert_status(303);
    token.check("scripts:read:f/sre/a").assert_status(403);
}
