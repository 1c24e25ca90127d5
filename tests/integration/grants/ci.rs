//! Exchanging a CI job's JWT for a token.

use ring::rand::SystemRandom;
use ring::signature::{self, EcdsaKeyPair, Ed25519KeyPair, KeyPair, Signature};
use serde_json::{Value, json};

use super::ci_issuer::{AUDIENCE, CiFixture, CiProvider, SUBJECT, base64url, exchange, now, public_key};
use super::{assert_oauth_error, text};
use crate::teams::merge_json;

/// Asserts that the JWT is rejected with a generic error, and that the audit log gives `reason`.
#[track_caller]
fn assert_untrusted(fixture: &CiFixture, jwt: &str, reason: &str) {
    let description = assert_oauth_error(exchange(&fixture.app, jwt, &[]), "invalid_request");
    assert_eq!(description, "The subject_token is not accepted. An admin can see why in the audit log.");
    assert!(fixture.denial_reasons()[0].contains(reason), "{reason:?} is not in {:?}", fixture.denial_reasons()[0]);
}

#[test]
#[ignore = "needs openssl"]
fn job_token_lasts_15_minutes_and_is_limited_by_the_trust_and_the_account() {
    let fixture = CiFixture::start();
    let jwt = fixture.provider.jwt(json!({}));
    let body = exchange(&fixture.app, &jwt, &[]).assert_status(200).json();
    assert!((800..=900).contains(&body["expires_in"].as_i64().unwrap()) && body.get("refresh_token").is_none());
    assert_eq!(body["issued_token_type"], "urn:ietf:params:oauth:token-type:access_token");
    let token = fixture.app.client(&text(&body["access_token"]));
    assert_eq!(token.check("scripts:read:f/site/a").assert_status(200).json()["username"], "ci");
    token.check("scripts:read:f/other/a").assert_status(403);
    // The trust allows writing, but the service account may only read.
    token.check("scripts:write:f/site/a").assert_status(403);
    // The job's token cannot create a token that outlives it.
    token
        .try_create_token(json!({ "scopes": ["users:write"], "expiration": crate::support::from_now(3600) }))
        .assert_status(403);

    let admin = fixture.app.admin();
    assert_eq!(admin.get("/api/admin/service_accounts/list_tokens/ci").column("label"), [format!("CI: {SUBJECT}")]);
    assert!(
        admin.get("/api/audit/list?action=token.create").column("detail")[0]
            .contains(&format!("trust 1, for {SUBJECT}"))
    );
    let signature = jwt.rsplit('.').next().unwrap();
    assert!(!fixture.app.dump_database().contains(signature) && !fixture.app.logs().contains(signature));

    fixture
        .token(json!({}), &[("scope", "scripts:read:f/site/a"), ("audience", AUDIENCE)])
        .check("scripts:read:f/site/b")
        .assert_status(403);
    let jwt = fixture.provider.jwt(json!({}));
    for (name, value, error) in [
        ("scope", "scripts:read", "invalid_scope"),
        ("resource", "https://other.example.test", "invalid_target"),
        ("resource", AUDIENCE, "invalid_target"),
        ("actor_token", "a", "invalid_request"),
        ("requested_token_type", "urn:ietf:params:oauth:token-type:refresh_token", "invalid_request"),
    ] {
        assert_oauth_error(exchange(&fixture.app, &jwt, &[(name, value)]), error);
    }
    exchange(&fixture.app, &jwt, &[("audience", AUDIENCE), ("audience", &fixture.app.base_url)]).assert_status(200);
}

#[test]
#[ignore = "needs openssl"]
fn claims_must_match_exactly_times_must_be_valid_and_the_audit_log_names_the_failure() {
    let fixture = CiFixture::without_trust();
    fixture.add_trust("ci", json!({ "claims": { "repository_id": 42, "ref": "refs/heads/main" } })).assert_status(201);
    for (overrides, reason) in [
        (json!({ "repository_id": "421" }), r#"for the trust 1 of ci, repository_id is "421", not "42""#),
        (json!({ "repository_id": "042" }), r#"repository_id is "042""#),
        (json!({ "repository_id": ["42"] }), r#"repository_id is ["42"]"#),
        (json!({ "repository_id": null }), "repository_id is missing"),
        (json!({ "ref": "refs/heads/main2" }), "ref is"),
        (json!({ "ref": "refs/heads/Main" }), "ref is"),
        (json!({ "ref": "a\0\n" }), "ref is"),
        (json!({ "aud": format!("{AUDIENCE}/") }), "aud is"),
        (json!({ "aud": null }), "aud is"),
        (json!({ "iss": format!("{}/", fixture.provider.url) }), "no trust names the issuer"),
        (json!({ "exp": now() - 1 }), "expired"),
        (json!({ "exp": null }), "not a JWT"),
        (json!({ "nbf": now() + 600 }), "its nbf is"),
        (json!({ "nbf": "soon" }), "its nbf is not a number"),
        (json!({ "iat": now() + 600 }), "its iat is"),
    ] {
        assert_untrusted(&fixture, &fixture.provider.jwt(overrides), reason);
    }
    assert_eq!(fixture.app.admin().get("/api/audit/list?action=trust.refuse").column("target")[0], SUBJECT);
    assert!(fixture.app.add_member("member").get("/api/audit/list?action=trust.refuse").column("id").is_empty());
    // A number matches its text, `aud` may be a list, and the issuer's clock may be up to a minute ahead.
    fixture.token(json!({ "repository_id": 42, "aud": ["other", AUDIENCE], "nbf": now() + 20 }), &[]);
}

#[test]
#[ignore = "needs openssl"]
fn jwt_not_signed_by_the_issuer_is_rejected() {
    let fixture = CiFixture::start();
    let provider = &fixture.provider;
    let unsigned = |algorithm: &str| provider.unsigned(json!({ "alg": algorithm, "kid": "0" }), json!({}));
    let hmac_payload = unsigned("HS256");
    // Anyone could compute this HMAC, because its key is the issuer's public key.
    let hmac_key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &public_key(0).n);
    let other_jwt = provider.jwt(json!({ "repository_id": "7" }));
    for jwt in [
        provider.signed_by(1, 0, json!({})),
        provider.signed_by(1, 1, json!({})),
        format!("{}.", unsigned("RS256")),
        format!("{hmac_payload}.{}", base64url(ring::hmac::sign(&hmac_key, hmac_payload.as_bytes()))),
        format!("{}.{}", unsigned("RS256"), other_jwt.rsplit('.').next().unwrap()),
    ] {
        assert_untrusted(&fixture, &jwt, "it is not signed by");
    }
    assert_untrusted(&fixture, &format!("{}.", unsigned("none")), "a supported algorithm");
    assert_untrusted(&fixture, "a.b.c", "not a JWT");
    let access_token = provider.unsigned(json!({ "alg": "RS256", "kid": "0", "typ": "at+jwt" }), json!({}));
    assert_untrusted(&fixture, &format!("{access_token}."), "its typ is at+jwt");
    for extension in [json!({ "crit": ["x"] }), json!({ "cty": "JWT" })] {
        let header = merge_json(json!({ "alg": "RS256", "kid": "0" }), &extension);
        assert_untrusted(&fixture, &format!("{}.", provider.unsigned(header, json!({}))), "has crit or cty");
    }
    // The audit log quotes the `typ`, without its control characters and cut to 200 characters.
    let oversized = provider.unsigned(json!({ "alg": "RS256", "typ": "a\n\0".repeat(1000) }), json!({}));
    assert_untrusted(&fixture, &format!("{oversized}."), "aaa");
    assert!(fixture.denial_reasons()[0].len() <= 200);
    assert!(
        fixture
            .app
            .admin()
            .get("/api/audit/list?action=trust.refuse")
            .column("target")
            .iter()
            .all(|target| target == "(unverified)")
    );

    let stranger = CiProvider::start();
    assert_untrusted(&fixture, &stranger.jwt(json!({})), "no trust names the issuer");
    assert_eq!(stranger.state.lock().requests, 0);
}

#[test]
#[ignore = "needs openssl"]
fn jwt_is_accepted_once_across_servers_and_restarts() {
    let mut fixture = CiFixture::start();
    let second = fixture.app.second_server();
    let jwts = [json!({ "jti": "one" }), json!({ "jti": null })].map(|overrides| fixture.provider.jwt(overrides));
    for jwt in &jwts {
        let statuses = std::thread::scope(|scope| {
            let apps = [&fixture.app, &second, &fixture.app, &second];
            apps.map(|app| scope.spawn(move || exchange(app, jwt, &[]).status)).map(|thread| thread.join().unwrap())
        });
        assert_eq!(statuses.iter().filter(|status| **status == 200).count(), 1, "{statuses:?}");
    }
    fixture.app.restart();
    assert_untrusted(&fixture, &jwts[1], "used before");
    assert_untrusted(
        &fixture,
        &fixture.provider.jwt(json!({ "jti": "one", "run": 2 })),
        "its jti has been used before",
    );
}

#[test]
#[ignore = "needs openssl"]
fn issuer_keys_are_cached_follow_a_rollover_and_forged_jwts_cannot_flood_the_issuer() {
    let fixture = CiFixture::start();
    let state = || fixture.provider.state.lock();
    (0..3).for_each(|_| drop(fixture.token(json!({}), &[])));
    // One request was for the discovery document, and one for the keys.
    assert_eq!(state().requests, 2);
    state().is_down = true;
    fixture.token(json!({}), &[]);

    // The issuer replaces its key, and the count of requests starts again.
    *state() = super::ci_issuer::State { key: 1, ..Default::default() };
    fixture.token(json!({}), &[]);
    assert_untrusted(&fixture, &fixture.provider.signed_by(0, 0, json!({})), "not signed by");
    // An unknown key id causes a fetch. The limits are 12 fetches a minute and 120 audited forgeries an hour.
    let forged = fixture.provider.signed_by(0, 7, json!({}));
    (0..140).for_each(|_| drop(exchange(&fixture.app, &forged, &[]).assert_status(400)));
    assert!(state().requests < 140, "{}", state().requests);
    assert!(
        fixture.denial_reasons().len() < 135 && fixture.app.logs().contains("without recording it in the audit log")
    );
    // Forgeries have their own limit, so the denial of a real job is still audited.
    assert_untrusted(&fixture, &fixture.provider.jwt(json!({ "repository_id": "7" })), "repository_id is");
    fixture.token(json!({}), &[]);
}

#[test]
#[ignore = "needs openssl"]
fn exchange_gets_503_when_the_issuer_keys_cannot_be_fetched() {
    let fixture = CiFixture::start();
    let jwt = fixture.provider.jwt(json!({}));
    for (is_down, document, reason) in [
        (true, json!({}), "it responded with 503"),
        (false, json!({ "issuer": "https://other.example.test" }), "its discovery document belongs to"),
        (false, json!({ "jwks_uri": null }), "jwks_uri"),
    ] {
        *fixture.provider.state.lock() = super::ci_issuer::State { is_down, document, ..Default::default() };
        assert_eq!(exchange(&fixture.app, &jwt, &[]).assert_status(503).json()["error"], "temporarily_unavailable");
        assert!(fixture.denial_reasons()[0].contains(reason), "{:?}", fixture.denial_reasons());
    }
    *fixture.provider.state.lock() = Default::default();
    exchange(&fixture.app, &jwt, &[]).assert_status(200);

    // With the old key cached, a new key that cannot be fetched is still the issuer's fault, so it gives 503.
    *fixture.provider.state.lock() = super::ci_issuer::State { key: 1, is_down: true, ..Default::default() };
    let by_new_key = fixture.provider.jwt(json!({}));
    exchange(&fixture.app, &by_new_key, &[]).assert_status(503);
    assert!(fixture.denial_reasons()[0].contains("it responded with 503"), "{:?}", fixture.denial_reasons());
    exchange(&fixture.app, &fixture.provider.signed_by(0, 0, json!({})), &[]).assert_status(200);
    fixture.provider.state.lock().is_down = false;
    exchange(&fixture.app, &by_new_key, &[]).assert_status(200);
}

#[test]
#[ignore = "needs openssl"]
fn elliptic_curve_signatures_are_accepted() {
    let fixture = CiFixture::start();
    let random = SystemRandom::new();
    let assert_accepted = |algorithm: &str, key: Value, sign: &dyn Fn(&[u8]) -> Signature| {
        fixture.provider.state.lock().extra_key = Some(merge_json(key, &json!({ "kid": algorithm })));
        let signed = fixture.provider.unsigned(json!({ "alg": algorithm, "kid": algorithm }), json!({}));
        assert_untrusted(&fixture, &format!("{signed}.{}", base64url(sign(b"other"))), "it is not signed by");
        exchange(&fixture.app, &format!("{signed}.{}", base64url(sign(signed.as_bytes()))), &[]).assert_status(200);
    };
    for (algorithm, curve, signing) in [
        ("ES256", "P-256", &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
        ("ES384", "P-384", &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
    ] {
        let pkcs8 = EcdsaKeyPair::generate_pkcs8(signing, &random).unwrap();
        let pair = EcdsaKeyPair::from_pkcs8(signing, pkcs8.as_ref(), &random).unwrap();
        // The public key is a format byte followed by the two coordinates.
        let point = &pair.public_key().as_ref()[1..];
        let (x, y) = point.split_at(point.len() / 2);
        let key = json!({ "kty": "EC", "crv": curve, "x": base64url(x), "y": base64url(y) });
        assert_accepted(algorithm, key, &|text| pair.sign(&random, text).unwrap());
    }
    let pair = Ed25519KeyPair::from_seed_unchecked(&[1; 32]).unwrap();
    let key = json!({ "kty": "OKP", "crv": "Ed25519", "x": base64url(pair.public_key()) });
    assert_accepted("EdDSA", key, &|text| pair.sign(text));
}

#[test]
#[ignore = "needs openssl"]
fn issuer_key_of_the_wrong_length_is_ignored() {
    let fixture = CiFixture::start();
    fixture.provider.state.lock().extra_key = Some(json!({ "kty": "OKP", "crv": "Ed25519", "x": "AA", "kid": "a" }));
    let unsigned = fixture.provider.unsigned(json!({ "alg": "EdDSA", "kid": "a" }), json!({}));
    assert_untrusted(&fixture, &format!("{unsigned}.{}", base64url([0; 64])), "none of the issuer's keys matches");
}

#[test]
#[ignore = "needs openssl"]
fn exchange_without_any_trust_is_explained_and_not_audited() {
    let fixture = CiFixture::without_trust();
    let description =
        assert_oauth_error(exchange(&fixture.app, &fixture.provider.jwt(json!({})), &[]), "invalid_request");
    assert!(description.contains("does not trust any CI jobs"), "{description}");
    assert!(fixture.denial_reasons().is_empty());
}

#[test]
#[ignore = "needs openssl"]
fn requested_scope_cannot_select_a_less_specific_trust() {
    let fixture = CiFixture::start();
    let claims = json!({ "repository_id": "42", "event_name": "pull_request" });
    fixture.add_trust("ci", json!({ "claims": claims, "scopes": ["scripts:read:f/site/*"] })).assert_status(201);
    let write_scope = [("scope", "scripts:write:f/site/*")];
    assert_oauth_error(
        exchange(&fixture.app, &fixture.provider.jwt(json!({ "event_name": "pull_request" })), &write_scope),
        "invalid_scope",
    );
    fixture.token(json!({ "event_name": "push" }), &write_scope);
}

#[test]
#[ignore = "needs openssl"]
fn trust_with_the_most_claims_wins_and_a_tie_between_accounts_is_rejected() {
    let fixture = CiFixture::start();
    let admin = fixture.app.admin();
    fixture
        .add_trust(
            "ci",
            json!({ "claims": { "repository_id": "42", "ref": "refs/heads/main" }, "scopes": ["scripts:read"] }),
        )
        .assert_status(201);
    fixture.token(json!({}), &[]).check("scripts:read:f/other/a").assert_status(200);
    let branch = json!({ "ref": "refs/heads/draft" });
    fixture.token(branch.clone(), &[]).check("scripts:read:f/other/a").assert_status(403);

    // Both accounts then have a trust with one matching claim, so the job must choose with `service_account`.
    admin.post("/api/admin/service_accounts/create", json!({ "name": "docs" })).assert_status(201);
    fixture.add_trust("docs", json!({})).assert_status(201);
    assert!(
        assert_oauth_error(exchange(&fixture.app, &fixture.provider.jwt(branch.clone()), &[]), "invalid_request")
            .contains("service_account")
    );
    let token = fixture.token(branch.clone(), &[("service_account", "docs")]);
    assert_eq!(token.get("/api/users/whoami").json()["username"], "docs");

    // A disabled account is passed over, even though its trust has more claims.
    admin.post("/api/admin/users/disable/ci", json!({})).assert_status(200);
    assert_eq!(fixture.token(json!({}), &[]).get("/api/users/whoami").json()["username"], "docs");
    admin.post("/api/admin/users/disable/docs", json!({})).assert_status(200);
    assert_untrusted(&fixture, &fixture.provider.jwt(json!({})), "ci is disabled");
}

#[test]
fn trust_can_be_limited_to_branches() {
    let fixture = CiFixture::on(crate::support::TestApp::builder().policy("services.git.preset = 'git'").start());
    fixture.app.admin().set_permissions("ci", &["git:write"]);
    fixture.add_trust("ci", json!({ "scopes": ["git:write:acme/*:release/*"] })).assert_status(201);
    let token = fixture.token(json!({}), &[("scope", "git:write:acme/app:release/1*")]);
    for (name, status) in [("release/1.2", 200), ("release/2", 403), ("main", 403)] {
        token.check(&format!("git:write:acme/app:{name}")).assert_status(status);
    }
}
