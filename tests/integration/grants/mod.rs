//! Ways to get a token without pasting a secret: OAuth for MCP clients, the CLI's device flow, and CI jobs.

mod authorization_codes;
mod ci;
mod ci_commands;
mod ci_issuer;
mod ci_providers;
mod ci_trusts;
mod client_metadata;
mod consent;
mod device;
mod device_command;
mod discovery;
mod fixture;
mod grant_management;
mod refresh;
mod registration;

pub(crate) use ci_issuer::{CiProvider, trust_and_exchange};
pub(crate) use device::{log_in_by_device, submit_approval};
pub(crate) use fixture::OAuthClient;
use serde_json::Value;

use crate::support::{Browser, Client, Response, TestApp};

#[track_caller]
fn post_form(app: &TestApp, endpoint: &str, fields: &[(&str, &str)]) -> Response {
    app.anonymous().request("POST", &format!("/api/oauth/{endpoint}")).form(fields).send()
}

/// Asserts that the response is the OAuth error `code`, and returns its description.
#[track_caller]
fn assert_oauth_error(response: Response, code: &str) -> String {
    let body = response.assert_status(400).json();
    assert_eq!(body["error"], code, "{body}");
    text(&body["error_description"])
}

#[track_caller]
fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).to_owned()
}

#[track_caller]
pub(crate) fn signed_in_browser(app: &TestApp, email: &str) -> Browser {
    let browser = Browser::new(app);
    browser.submit_password(email).assert_status(303);
    browser
}

#[track_caller]
fn list_tokens(owner: &Client) -> Vec<Value> {
    owner.get("/api/users/tokens/list").assert_status(200).json().as_array().unwrap().clone()
}
