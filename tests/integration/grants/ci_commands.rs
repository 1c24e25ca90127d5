//! `scopekey user exchange`, with the environment variables that each CI provider gives a job.

use serde_json::json;

use super::ci_issuer::{AUDIENCE, Trusting};
use crate::support::{Cli, mock};

fn exchange(fixture: &Trusting) -> Cli {
    Cli::new(&["user", "exchange", "--base-url", &fixture.app.base_url])
}

#[test]
#[ignore = "needs openssl"]
fn exchange_on_github_actions_requests_a_jwt_with_the_right_audience() {
    let fixture = Trusting::start();
    fixture.trust("ci", json!({ "audience": fixture.app.base_url })).is(201);
    let jwts = [fixture.app.base_url.as_str(), AUDIENCE].map(|audience| {
        let encoded: String = form_urlencoded::byte_serialize(audience.as_bytes()).collect();
        (format!("GET /jwt?api-version=2.0&audience={encoded}"), fixture.provider.jwt(json!({ "aud": audience })))
    });
    let runner = mock(move |request| {
        let is_the_job = request.values("authorization") == ["Bearer the-runners-token"];
        let jwt = jwts.iter().find(|(expected, _)| is_the_job && *expected == request.request);
        Some(jwt.map_or((401, String::new()), |(_, jwt)| (200, json!({ "count": 1, "value": jwt }).to_string())))
    });
    let in_job = |token: &str| {
        let url = format!("http://{runner}/jwt?api-version=2.0");
        exchange(&fixture).env("ACTIONS_ID_TOKEN_REQUEST_URL", url).env("ACTIONS_ID_TOKEN_REQUEST_TOKEN", token)
    };
    for flags in [&[][..], &["--audience", AUDIENCE]] {
        let output = in_job("the-runners-token").args(flags).run().succeeds();
        assert_eq!(output.stderr, "");
        fixture.app.client(output.stdout.trim_end()).check("scripts:read:f/site/a").is(200);
    }
    in_job("another").run().fails("it answered 401");
    exchange(&fixture).env("GITHUB_ACTIONS", "true").run().fails("id-token: write");
}

#[test]
#[ignore = "needs openssl"]
fn exchange_on_gitlab_reads_the_id_token_from_the_environment() {
    let fixture = Trusting::start();
    let jwt = fixture.provider.jwt(json!({}));
    let in_job = || exchange(&fixture).env("GITLAB_CI", "true").env("SCOPEKEY_ID_TOKEN", format!("{jwt}\n"));
    in_job().args(&["--service-account", "other"]).run().fails("audit log");
    in_job().args(&["--scope", ""]).run().fails("--scope");
    let output = in_job().args(&["--json", "--scope", "scripts:read:f/site/a"]).run().succeeds();
    let token = fixture.app.client(output.json()["token"].as_str().unwrap());
    token.check("scripts:read:f/site/a").is(200);
    token.check("scripts:read:f/site/b").is(403);
    assert!(!in_job().run().fails("invalid_request").stderr.contains(&jwt));

    exchange(&fixture).env("GITLAB_CI", "true").run().fails("id_tokens");
    exchange(&fixture).run().fails("SCOPEKEY_ID_TOKEN");
}
