//! The JWTs of Kubernetes, Forgejo and GitLab, which each need something that GitHub's do not.

use serde_json::{Value, json};

use super::ci_issuer::{CiFixture, exchange};

fn exchange_twice(fixture: &CiFixture, claims: Value) -> [u16; 2] {
    let jwt = fixture.provider.jwt(claims);
    [(); 2].map(|()| exchange(&fixture.app, &jwt, &[]).status)
}

#[test]
#[ignore = "needs openssl"]
fn jwt_can_be_reused_only_under_a_trust_that_allows_it() {
    let fixture = CiFixture::without_trust();
    let pod = |name: &str| json!({ "sub": format!("system:serviceaccount:ci:{name}") });
    for (claims, allow_reuse, second_status) in [
        (json!({ "job": "reusable" }), json!(true), 200),
        (json!({ "job": "ordinary" }), Value::Null, 400),
        (pod("ordinary"), Value::Null, 200),
        (pod("strict"), json!(false), 400),
    ] {
        fixture.add_trust("ci", json!({ "claims": claims, "allow_reuse": allow_reuse })).assert_status(201);
        assert_eq!(exchange_twice(&fixture, claims.clone()), [200, second_status], "{claims}");
    }
    assert_eq!(exchange_twice(&fixture, json!({ "job": "reusable", "jti": null })), [200, 200]);
}

#[test]
#[ignore = "needs openssl"]
fn trust_can_name_a_nested_claim_by_its_path() {
    let fixture = CiFixture::without_trust();
    for claims in [json!({ "kubernetes.io": { "namespace": "ci" } }), json!({ "/kubernetes.io/namespace": "ci" })] {
        fixture
            .add_trust("ci", json!({ "claims": claims }))
            .assert_status(400)
            .assert_contains("kubernetes.io.namespace");
    }
    fixture.add_trust("ci", json!({ "claims": { "kubernetes.io.serviceaccount.name": "deploy" } })).assert_status(201);
    let pod = |name: &str| json!({ "kubernetes.io": { "serviceaccount": { "name": name } } });
    assert_eq!(exchange_twice(&fixture, pod("deploy")), [200, 200]);
    assert_eq!(exchange_twice(&fixture, pod("other")), [400, 400]);
    assert!(fixture.denial_reasons()[0].contains(r#"kubernetes.io.serviceaccount.name is "other""#));
}

#[test]
#[ignore = "needs openssl"]
fn merge_request_from_a_fork_does_not_match_a_trust_for_a_gitlab_branch() {
    let fixture = CiFixture::without_trust();
    fixture.add_trust("ci", json!({ "claims": { "project_id": 7, "ref_path": "refs/heads/main" } })).assert_status(201);
    let job = |source: &str, is_protected: &str| json!({ "project_id": "7", "ref_path": "refs/heads/main", "pipeline_source": source, "ref_protected": is_protected });
    assert_eq!(exchange_twice(&fixture, job("push", "true"))[0], 200);
    assert_eq!(exchange_twice(&fixture, job("merge_request_event", "false"))[0], 400);
    assert!(fixture.denial_reasons()[0].contains(r#"ref_protected is "false", not "true""#));
}
