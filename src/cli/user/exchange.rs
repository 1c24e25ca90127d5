//! `scopekey user exchange`, which exchanges a CI job's OIDC identity for a token (RFC 8693).

use std::time::Duration;

use axum::body::Body;
use axum::http::Request;
use axum::http::header::AUTHORIZATION;
use serde::Deserialize;

use super::oauth::{TokenResponse, parse_scope, post};
use super::output::print_token;
use crate::cli::client::Client;
use crate::cli::runtime::block_on;
use crate::cli::terminal::env_secret;
use crate::error::{Error, Result};
use crate::grants::ci::{GRANT_TYPE, JWT_TYPE};
use crate::outbound::{fetch, root_cause};
use crate::policy::parse_url;

const GITHUB_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(clap::Args)]
pub(in crate::cli) struct Exchange {
    /// On GitHub Actions, the audience to request for the JWT [default: the server's URL]
    #[arg(long)]
    audience: Option<String>,
    /// Request only this scope from those that the trust grants. Can be repeated [default: all of them]
    #[arg(long, value_parser = parse_scope)]
    scope: Vec<String>,
    /// The service account to act as, if several trust this job
    #[arg(long, value_name = "NAME")]
    service_account: Option<String>,
}

impl Exchange {
    pub(super) fn run(&self, server: &Client, json: bool) -> Result {
        let jwt = find_job_jwt(self.audience.as_deref().unwrap_or(&server.base_url))?;
        let fields = [
            ("grant_type", GRANT_TYPE),
            ("subject_token", &jwt),
            ("subject_token_type", JWT_TYPE),
            ("scope", &self.scope.join(" ")),
            ("service_account", self.service_account.as_deref().unwrap_or_default()),
        ];
        let TokenResponse { access_token } = post(server, "token", &fields)??;
        print_token(&access_token, json)
    }
}

fn find_job_jwt(audience: &str) -> Result<String> {
    let github = env_secret("ACTIONS_ID_TOKEN_REQUEST_URL").zip(env_secret("ACTIONS_ID_TOKEN_REQUEST_TOKEN"));
    let advice = match (env_secret("SCOPEKEY_ID_TOKEN"), github) {
        (Some(jwt), _) => return Ok(jwt),
        (None, Some((url, token))) => return fetch_github_jwt(&url, &token, audience),
        _ if env_secret("GITHUB_ACTIONS").is_some() => "Give the job the permission id-token: write.".to_owned(),
        _ if env_secret("GITLAB_CI").is_some() => {
            format!("Under the job's id_tokens, add SCOPEKEY_ID_TOKEN with aud: {audience}")
        }
        _ => "Run this on GitHub Actions or GitLab CI, or put the JWT into SCOPEKEY_ID_TOKEN.".to_owned(),
    };
    Err(Error::invalid(format!("The job has no JWT. {advice}")))
}

fn fetch_github_jwt(url: &str, token: &str, audience: &str) -> Result<String> {
    #[derive(Deserialize)]
    struct JwtResponse {
        value: String,
    }
    let failed = |cause: String| Error::unavailable("GitHub Actions did not return the job's JWT", cause);
    let mut url = parse_url(url).map_err(failed)?;
    url.query_pairs_mut().append_pair("audience", audience);
    let request = Request::get(url.as_str()).header(AUTHORIZATION, format!("Bearer {token}")).body(Body::empty());
    let request = request.map_err(|cause| failed(cause.to_string()))?;
    let response =
        block_on(async { fetch(request, GITHUB_TIMEOUT, 1 << 20).await.map_err(|cause| failed(root_cause(&*cause))) })?;
    let parsed = serde_json::from_slice(response.body()).ok().filter(|_| response.status().is_success());
    parsed.map(|JwtResponse { value }| value).ok_or_else(|| failed(format!("it responded with {}", response.status())))
}
