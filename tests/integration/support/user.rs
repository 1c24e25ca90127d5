//! Test users, and shortcuts for the API calls that most tests make.

use std::ops::Deref;

use serde_json::{Value, json};

use super::{Client, Response};

/// The password of every test user.
pub(crate) const PASSWORD: &str = "correct horse battery";

/// Returns the public start of a token, by which lists and routes identify it.
pub(crate) fn prefix(token: &str) -> &str {
    &token[..10]
}

/// A signed-in user, who calls the API with a session token.
#[derive(Clone, Debug)]
pub(crate) struct User {
    pub(crate) email: String,
    pub(super) client: Client,
}

impl Deref for User {
    type Target = Client;

    fn deref(&self) -> &Client {
        &self.client
    }
}

impl Client {
    pub(crate) fn prefix(&self) -> &str {
        prefix(&self.token)
    }

    /// Returns the client's `Authorization` header as one line, for a request that is written by hand.
    pub(crate) fn bearer_line(&self) -> String {
        format!("Authorization: Bearer {}", self.token)
    }

    #[track_caller]
    pub(crate) fn try_create_token(&self, body: Value) -> Response {
        self.post("/api/users/tokens/create", body)
    }

    /// Creates a token, and returns a client that uses it.
    #[track_caller]
    pub(crate) fn create_token(&self, body: Value) -> Self {
        Self::new(&self.base_url, &self.try_create_token(body).assert_status(201).text)
    }

    #[track_caller]
    pub(crate) fn scoped_token(&self, scopes: &[&str]) -> Self {
        self.create_token(json!({ "scopes": scopes }))
    }

    #[track_caller]
    pub(crate) fn revoke(&self, token: &Self) -> Response {
        self.delete(&format!("/api/users/tokens/delete/{}", token.prefix()))
    }

    /// Revokes a token, but keeps its replacements and the tokens that it created.
    #[track_caller]
    pub(crate) fn revoke_alone(&self, token: &Self) -> Response {
        self.delete(&format!("/api/users/tokens/delete/{}?cascade=false&successors=false", token.prefix()))
    }

    /// Returns the token's details, as the token list shows them.
    #[track_caller]
    pub(crate) fn describe(&self, token: &Self) -> Value {
        self.get(&format!("/api/users/tokens/get/{}", token.prefix())).assert_status(200).json()
    }

    /// Posts to a route such as `/api/users/tokens/narrow/{prefix}`.
    #[track_caller]
    pub(crate) fn act_on(&self, token: &Self, action: &str, body: Value) -> Response {
        self.post(&format!("/api/users/tokens/{action}/{}", token.prefix()), body)
    }

    /// Rotates a token, and returns a client that uses the replacement.
    #[track_caller]
    pub(crate) fn rotate(&self, token: &Self, grace_seconds: u64) -> Self {
        let response = self.act_on(token, "rotate", json!({ "grace_seconds": grace_seconds }));
        Self::new(&self.base_url, &response.assert_status(201).text)
    }

    #[track_caller]
    pub(crate) fn add_workspace(&self, id: &str) {
        self.post("/api/admin/workspaces/create", json!({ "id": id })).assert_status(201);
    }

    /// Replaces a member's permissions in the workspace `main`.
    #[track_caller]
    pub(crate) fn set_permissions(&self, username: &str, permissions: &[&str]) {
        let route = format!("/api/admin/members/update_permissions/main/{username}");
        self.post(&route, json!({ "permissions": permissions })).assert_status(200);
    }

    /// Asks `/api/auth/check` whether this client's token allows `scope`.
    #[track_caller]
    pub(crate) fn check(&self, scope: &str) -> Response {
        let scope: String = form_urlencoded::byte_serialize(scope.as_bytes()).collect();
        self.get(&format!("/api/auth/check?scope={scope}"))
    }
}
