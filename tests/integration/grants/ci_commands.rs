//! `scopekey user exchange`, with the environment variables that each CI provider gives a job.

use serde_json::json;

use super::ci_issuer::{AUDIENCE, CiFixture};
use crate::support::{Cli, mock_server};

fn exchange(fixture: &CiFixture) -> Cli {
    Cli::new(&["user", "exchange", "--base-url", &fixture.app.base_url])
}

#[test]
#[ignore = "needs openssl"]
fn exchange_on_github_actions_requests_a_jwt_with_the_right_audience() {
    let fixture = CiFixture::start();
    fixture.add_trust("ci", json!({ "audience": fixture.app.base_url })).assert_status(201);
    let jwts = [fixture.app.base_url.as_str(), AUDIENCE].map(|audience| {
        let encoded: String = form_urlencoded::byte_serialize(audience.as_bytes()).collect();
        (format!("GET /jwt?api-version=2.0&audience={encoded}"), fixture.provider.jwt(json!({ "aud": audience })))
    });
    let runner = mock_server(move |request| {
        let is_the_job = request.header_values("authorization") == ["Bearer the-runners-token"];
        let jwt = jwts.iter().find(|(expected, _)| is_the_job && *expected == request.request);
        Some(jwt.map_or((401, String::new()), |(_, jwt)| (200, json!({ "count": 1, "value": jwt }).to_string())))
    });
    let in_job = |token: &str| {
        let url = format!("http://{runner}/jwt?api-version=2.0");
        exchange(&fixture).env("ACTIONS_ID_TOKEN_REQUEST_URL", url).env("ACTIONS_ID_TOKEN_REQUEST_TOKEN", token)
    };
    for flags in [&[][..], &["--audience", AUDIENCE]] {
        let output = in_job("the-runners-token").args(flags).run().assert_success();
        assert_eq!(output.stderr, "");
        fixture.app.client(output.stdout.trim_end()).check("scripts:read:f/site/a").assert_status(200);
    }
    in_job("another").run().assert_failure("it responded with 401");
    exchange(&fixture).env("GITHUB_ACTIONS", "true").run().assert_failure("id-token: write");
}

#[test]
#[ignore = "needs openssl"]
fn exchange_on_gitlab_reads_the_id_token_from_the_environment() {
    let fixture = CiFixture::start();
    let jwt = fixture.provider.jwt(json!({}));
    let in_job = || exchange(&fixture).env("GITLAB_CI", "true").env("SCOPEKEY_ID_TOKEN", format!("{jwt}\n"));
    in_job().args(&["--service-account", "other"]).run().assert_failure("audit log");
    in_job().args(&["--scope", ""]).run().assert_failure("--scope");
    let output = in_job().args(&["--json", "--scope", "scripts:read:f/site/a"]).run().assert_success();
    let token = fixture.app.client(output.json()["token"].as_str().unwrap());
    token.check("scripts:read:f/site/a").assert_status(200);
    token.check("scripts:read:f/site/b").assert_status(403);
    // The JWT has been used, so this exchange fails, and its error must not quote the JWT.
    assert!(!in_job().run().assert_failure("invalid_request").stderr.contains(&jwt));

    exchange(&fixture).env("GITLAB_CI", "true").run().assert_failure("id_tokens");
    exchange(&fixture).run().assert_failure("SCOPEKEY_ID_TOKEN");
}
