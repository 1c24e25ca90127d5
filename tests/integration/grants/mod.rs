//! Ways to get a token without pasting a secret: OAuth for MCP clients, the CLI's device flow, and CI jobs.

mod ci;
mod ci_commands;
mod ci_issuer;
mod ci_trusts;
mod codes;
mod consent;
mod device;
mod device_command;
mod discovery;
mod documents;
mod grant_rows;
mod refresh;
mod registration;
mod rig;

pub(crate) use ci_issuer::trust_and_exchange;
pub(crate) use device::log_in_by_device;
pub(crate) use rig::Editor;
use serde_json::Value;

use crate::support::{Browser, Client, Response, TestApp};

#[track_caller]
fn post_form(app: &TestApp, endpoint: &str, fields: &[(&str, &str)]) -> Response {
    app.anonymous().request("POST", &format!("/api/oauth/{endpoint}")).form(fields).send()
}

/// Asserts that the response is the OAuth error `code`, and returns its description.
#[track_caller]
fn refused(response: Response, code: &str) -> String {
    let body = response.is(400).json();
    assert_eq!(body["error"], code, "{body}");
    text(&body["error_description"])
}

#[track_caller]
fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not a string")).to_owned()
}

#[track_caller]
fn signed_in(app: &TestApp, email: &str) -> Browser {
    let browser = Browser::new(app);
    browser.give_password(email).is(303);
    browser
}

#[track_caller]
fn listed(owner: &Client) -> Vec<Value> {
    owner.get("/api/users/tokens/list").is(200).json().as_array().unwrap().clone()
}
