//! Trading a job's JWT for a token.

use ring::rand::SystemRandom;
use ring::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, Signature};
use serde_json::{Value, json};

use super::ci_issuer::{AUDIENCE, Provider, SUBJECT, Trusting, encoded, exchange, now, public_key};
use super::{refused, text};
use crate::teams::merged;

/// The caller learns nothing, and the audit log has `reason`.
#[track_caller]
fn assert_untrusted(rig: &Trusting, jwt: &str, reason: &str) {
    let said = refused(exchange(&rig.app, jwt, &[]), "invalid_request");
    assert_eq!(said, "The subject_token is not accepted. An admin can see why in the audit log.");
    assert!(rig.reasons()[0].contains(reason), "{reason:?} is not in {:?}", rig.reasons()[0]);
}

#[test]
#[ignore = "needs openssl"]
fn a_job_gets_15_minutes_within_both_the_trust_and_the_accounts_permissions() {
    let rig = Trusting::start();
    let jwt = rig.provider.jwt(json!({}));
    let granted = exchange(&rig.app, &jwt, &[]).is(200).json();
    assert!((800..=900).contains(&granted["expires_in"].as_i64().unwrap()) && granted.get("refresh_token").is_none());
    assert_eq!(granted["issued_token_type"], "urn:ietf:params:oauth:token-type:access_token");
    let token = rig.app.client(&text(&granted["access_token"]));
    assert_eq!(token.check("scripts:read:f/site/a").is(200).json()["username"], "ci");
    token.check("scripts:read:f/other/a").is(403);
    token.check("scripts:write:f/site/a").is(403);
    token.try_create(json!({ "scopes": ["users:write"], "expiration": crate::support::from_now(3600) })).is(403);

    let admin = rig.app.admin();
    assert_eq!(admin.get("/api/admin/service_accounts/list_tokens/ci").column("label"), [format!("CI: {SUBJECT}")]);
    assert!(
        admin.get("/api/audit/list?action=token.create").column("detail")[0]
            .contains(&format!("trust 1, for {SUBJECT}"))
    );
    let signature = jwt.rsplit('.').next().unwrap();
    assert!(!rig.app.stored_text().contains(signature) && !rig.app.logs().contains(signature));

    rig.token(json!({}), &[("scope", "scripts:read:f/site/a"), ("audience", AUDIENCE)])
        .check("scripts:read:f/site/b")
        .is(403);
    let jwt = rig.provider.jwt(json!({}));
    for (name, value, error) in [
        ("scope", "scripts:read", "invalid_scope"),
        ("resource", "https://other.example.test", "invalid_target"),
        ("resource", AUDIENCE, "invalid_target"),
        ("actor_token", "a", "invalid_request"),
        ("requested_token_type", "urn:ietf:params:oauth:token-type:refresh_token", "invalid_request"),
    ] {
        refused(exchange(&rig.app, &jwt, &[(name, value)]), error);
    }
    exchange(&rig.app, &jwt, &[("audience", AUDIENCE), ("audience", &rig.app.base_url)]).is(200);
}

#[test]
#[ignore = "needs openssl"]
fn every_claim_and_time_is_checked_whole_and_the_audit_log_says_which_differed() {
    let rig = Trusting::nobody();
    rig.trust("ci", json!({ "claims": { "repository_id": 42, "ref": "refs/heads/main" } })).is(201);
    for (changes, reason) in [
        (json!({ "repository_id": "421" }), r#"for the trust 1 of ci, repository_id is "421", not "42""#),
        (json!({ "repository_id": "042" }), r#"repository_id is "042""#),
        (json!({ "repository_id": ["42"] }), r#"repository_id is ["42"]"#),
        (json!({ "repository_id": null }), "repository_id is missing"),
        (json!({ "ref": "refs/heads/main2" }), "ref is"),
        (json!({ "ref": "refs/heads/Main" }), "ref is"),
        (json!({ "ref": "a\0\n" }), "ref is"),
        (json!({ "aud": format!("{AUDIENCE}/") }), "aud is"),
        (json!({ "aud": null }), "aud is"),
        (json!({ "iss": format!("{}/", rig.provider.url) }), "no trust names the issuer"),
        (json!({ "exp": now() - 1 }), "expired"),
        (json!({ "exp": null }), "no JWT"),
        (json!({ "nbf": now() + 600 }), "its nbf is"),
        (json!({ "nbf": "soon" }), "its nbf is no number"),
        (json!({ "iat": now() + 600 }), "its iat is"),
    ] {
        assert_untrusted(&rig, &rig.provider.jwt(changes), reason);
    }
    assert_eq!(rig.app.admin().get("/api/audit/list?action=trust.refuse").column("target")[0], SUBJECT);
    assert!(rig.app.member("member").get("/api/audit/list?action=trust.refuse").column("id").is_empty());
    rig.token(json!({ "repository_id": 42, "aud": ["other", AUDIENCE], "nbf": now() + 20 }), &[]);
}

#[test]
#[ignore = "needs openssl"]
fn only_the_issuers_own_signature_counts() {
    let rig = Trusting::start();
    let provider = &rig.provider;
    let by = |algorithm: &str| provider.unsigned(json!({ "alg": algorithm, "kid": "0" }), json!({}));
    let shared = by("HS256");
    let keyed = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &public_key(0).n);
    let good = provider.jwt(json!({ "repository_id": "7" }));
    for jwt in [
        provider.signed_by(1, 0, json!({})),
        provider.signed_by(1, 1, json!({})),
        format!("{}.", by("none")),
        format!("{}.", by("RS256")),
        format!("{shared}.{}", encoded(ring::hmac::sign(&keyed, shared.as_bytes()))),
        format!("{}.{}", by("RS256"), good.rsplit('.').next().unwrap()),
    ] {
        assert_untrusted(&rig, &jwt, "it is not signed by");
    }
    assert_untrusted(&rig, "a.b.c", "no JWT");
    let wordy = provider.unsigned(json!({ "alg": "RS256", "typ": "a\n\0".repeat(1000) }), json!({}));
    assert_untrusted(&rig, &format!("{wordy}."), "aaa");
    assert!(rig.reasons()[0].len() <= 200);
    assert!(
        rig.app
            .admin()
            .get("/api/audit/list?action=trust.refuse")
            .column("target")
            .iter()
            .all(|each| each == "(unverified)")
    );

    let stranger = Provider::start();
    assert_untrusted(&rig, &stranger.jwt(json!({})), "no trust names the issuer");
    assert_eq!(stranger.state.lock().requests, 0);
}

#[test]
#[ignore = "needs openssl"]
fn a_jwt_is_accepted_once_across_servers_and_restarts() {
    let mut rig = Trusting::start();
    let second = rig.app.second_server();
    let jwts = [json!({ "jti": "one" }), json!({ "jti": null })].map(|changes| rig.provider.jwt(changes));
    for jwt in &jwts {
        let statuses = std::thread::scope(|scope| {
            let apps = [&rig.app, &second, &rig.app, &second];
            apps.map(|app| scope.spawn(move || exchange(app, jwt, &[]).status)).map(|each| each.join().unwrap())
        });
        assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
    }
    rig.app.restart();
    assert_untrusted(&rig, &jwts[1], "used before");
    assert_untrusted(&rig, &rig.provider.jwt(json!({ "jti": "one", "run": 2 })), "its jti has been used before");
}

#[test]
#[ignore = "needs openssl"]
fn keys_are_cached_and_follow_a_rollover_and_no_stranger_can_flood_the_issuer() {
    let rig = Trusting::start();
    let state = || rig.provider.state.lock();
    (0..3).for_each(|_| drop(rig.token(json!({}), &[])));
    assert_eq!(state().requests, 2);
    state().is_down = true;
    rig.token(json!({}), &[]);

    *state() = super::ci_issuer::State { key: 1, ..Default::default() };
    rig.token(json!({}), &[]);
    assert_untrusted(&rig, &rig.provider.signed_by(0, 0, json!({})), "not signed by");
    let forged = rig.provider.signed_by(0, 7, json!({}));
    (0..140).for_each(|_| drop(exchange(&rig.app, &forged, &[]).is(400)));
    assert!(state().requests < 140, "{}", state().requests);
    assert!(rig.reasons().len() < 135 && rig.app.logs().contains("that is not in the audit log"));
    assert_untrusted(&rig, &rig.provider.jwt(json!({ "repository_id": "7" })), "repository_id is");
    rig.token(json!({}), &[]);
}

#[test]
#[ignore = "needs openssl"]
fn an_issuer_whose_keys_cannot_be_had_lets_nobody_in() {
    let rig = Trusting::start();
    let jwt = rig.provider.jwt(json!({}));
    for (is_down, document, reason) in [
        (true, json!({}), "it answered 503"),
        (false, json!({ "issuer": "https://other.example.test" }), "its document is that of"),
        (false, json!({ "jwks_uri": null }), "jwks_uri"),
    ] {
        *rig.provider.state.lock() = super::ci_issuer::State { is_down, document, ..Default::default() };
        assert_eq!(exchange(&rig.app, &jwt, &[]).is(503).json()["error"], "temporarily_unavailable");
        assert!(rig.reasons()[0].contains(reason), "{:?}", rig.reasons());
    }
    *rig.provider.state.lock() = Default::default();
    exchange(&rig.app, &jwt, &[]).is(200);

    // With the old key at hand, a new one that cannot be fetched is still the issuer's fault.
    *rig.provider.state.lock() = super::ci_issuer::State { key: 1, is_down: true, ..Default::default() };
    let by_new_key = rig.provider.jwt(json!({}));
    exchange(&rig.app, &by_new_key, &[]).is(503);
    assert!(rig.reasons()[0].contains("it answered 503"), "{:?}", rig.reasons());
    exchange(&rig.app, &rig.provider.signed_by(0, 0, json!({})), &[]).is(200);
    rig.provider.state.lock().is_down = false;
    exchange(&rig.app, &by_new_key, &[]).is(200);
}

#[test]
#[ignore = "needs openssl"]
fn an_issuer_may_sign_on_an_elliptic_curve() {
    let rig = Trusting::start();
    let random = SystemRandom::new();
    let accepts = |algorithm: &str, key: Value, sign: &dyn Fn(&[u8]) -> Signature| {
        rig.provider.state.lock().further_key = Some(merged(key, &json!({ "kid": algorithm })));
        let signed = rig.provider.unsigned(json!({ "alg": algorithm, "kid": algorithm }), json!({}));
        assert_untrusted(&rig, &format!("{signed}.{}", encoded(sign(b"other"))), "it is not signed by");
        exchange(&rig.app, &format!("{signed}.{}", encoded(sign(signed.as_bytes()))), &[]).is(200);
    };
    for (algorithm, curve, signing) in [
        ("ES256", "P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
        ("ES384", "P-384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
    ] {
        let made = EcdsaKeyPair::generate_pkcs8(signing, &random).unwrap();
        let pair = EcdsaKeyPair::from_pkcs8(signing, made.as_ref(), &random).unwrap();
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let key = json!({ "kty": "EC", "crv": curve, "x": encoded(x), "y": encoded(y) });
        accepts(algorithm, key, &|text| pair.sign(&random, text).unwrap());
    }
    let pair = Ed25519KeyPair::from_seed_unchecked(&[1; 32]).unwrap();
    let key = json!({ "kty": "OKP", "crv": "Ed25519", "x": encoded(pair.public_key()) });
    accepts("EdDSA", key, &|text| pair.sign(text));
}

#[test]
#[ignore = "needs openssl"]
fn a_server_with_no_trust_says_so_and_audits_nothing() {
    let rig = Trusting::nobody();
    let said = refused(exchange(&rig.app, &rig.provider.jwt(json!({})), &[]), "invalid_request");
    assert!(said.contains("trusts no job"), "{said}");
    assert!(rig.reasons().is_empty());
}

#[test]
#[ignore = "needs openssl"]
fn no_scope_that_a_job_asks_for_gets_it_past_the_trust_that_counts() {
    let rig = Trusting::start();
    let claims = json!({ "repository_id": "42", "event_name": "pull_request" });
    rig.trust("ci", json!({ "claims": claims, "scopes": ["scripts:read:f/site/*"] })).is(201);
    let writing = [("scope", "scripts:write:f/site/*")];
    refused(exchange(&rig.app, &rig.provider.jwt(json!({ "event_name": "pull_request" })), &writing), "invalid_scope");
    rig.token(json!({ "event_name": "push" }), &writing);
}

#[test]
#[ignore = "needs openssl"]
fn the_trust_with_the_most_claims_counts_and_a_tie_between_accounts_is_refused() {
    let rig = Trusting::start();
    let admin = rig.app.admin();
    rig.trust(
        "ci",
        json!({ "claims": { "repository_id": "42", "ref": "refs/heads/main" }, "scopes": ["scripts:read"] }),
    )
    .is(201);
    rig.token(json!({}), &[]).check("scripts:read:f/other/a").is(200);
    let branch = json!({ "ref": "refs/heads/draft" });
    rig.token(branch.clone(), &[]).check("scripts:read:f/other/a").is(403);

    admin.post("/api/admin/service_accounts/create", json!({ "name": "docs" })).is(201);
    rig.trust("docs", json!({})).is(201);
    assert!(
        refused(exchange(&rig.app, &rig.provider.jwt(branch.clone()), &[]), "invalid_request")
            .contains("service_account")
    );
    let token = rig.token(branch.clone(), &[("service_account", "docs")]);
    assert_eq!(token.get("/api/users/whoami").json()["username"], "docs");

    admin.post("/api/admin/users/disable/ci", json!({})).is(200);
    assert_eq!(rig.token(json!({}), &[]).get("/api/users/whoami").json()["username"], "docs");
    admin.post("/api/admin/users/disable/docs", json!({})).is(200);
    assert_untrusted(&rig, &rig.provider.jwt(json!({})), "ci is disabled");
}
