//! A protected MCP service, and a client that performs each step of the OAuth flow. interop/ tests the real SDKs.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{post_form, signed_in_browser, text};
use crate::support::{Browser, Client, ReceivedRequest, Response, TestApp, TestAppBuilder, mock_server};

/// The example PKCE verifier from RFC 7636.
pub(super) const VERIFIER: &str = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk";
/// The S256 challenge that belongs to `VERIFIER`.
const CHALLENGE: &str = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
pub(super) const REDIRECT: &str = "http://127.0.0.1:1/back";

pub(super) struct Fixture {
    pub(super) app: TestApp,
    /// The requests that the upstream has received.
    pub(super) received: Arc<Mutex<Vec<ReceivedRequest>>>,
}

impl Fixture {
    pub(super) fn start() -> Self {
        Self::with_builder(TestApp::builder())
    }

    /// Starts a server with the services `mcp` and `other`, which share the domain `mcp`.
    pub(super) fn with_builder(builder: TestAppBuilder) -> Self {
        let received = Arc::<Mutex<Vec<ReceivedRequest>>>::default();
        let log = received.clone();
        let upstream = mock_server(move |request| {
            log.lock().push(request);
            let tools = json!([{ "name": "greet" }, { "name": "wipe" }]);
            let result = json!({ "protocolVersion": "2025-11-25", "tools": tools });
            Some((200, json!({ "jsonrpc": "2.0", "id": 1, "result": result }).to_string()))
        });
        let keys = format!("upstream = 'http://{upstream}'\nlisten = '127.0.0.1:0'");
        let rule = "[[routes]]\nservice = 'other'\nurl = '/mcp'\nany_scope_of = 'mcp'";
        let policy =
            format!("[services.mcp]\npreset = 'mcp'\n{keys}\n[services.other]\nprotocol = 'mcp'\n{keys}\n{rule}");
        Self { app: builder.policy(&policy).start(), received }
    }

    /// Registers a client for the service `mcp`, with a browser that is signed in as the admin.
    pub(super) fn new_client(&self) -> OAuthClient<'_> {
        OAuthClient::register(&self.app, "mcp")
    }
}

pub(crate) struct OAuthClient<'a> {
    app: &'a TestApp,
    pub(crate) id: String,
    pub(super) browser: Browser,
    pub(super) service_url: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Tokens {
    pub(crate) access: String,
    pub(crate) refresh: String,
}

impl Tokens {
    #[track_caller]
    pub(super) fn from_response(response: Response) -> Self {
        let body = response.assert_status(200).json();
        Self { access: text(&body["access_token"]), refresh: text(&body["refresh_token"]) }
    }
}

#[track_caller]
pub(super) fn register(app: &TestApp, metadata: Value) -> Response {
    app.anonymous().post("/api/oauth/register", metadata)
}

/// Asserts that the response redirects to `REDIRECT`, and returns the query parameters.
#[track_caller]
pub(super) fn redirect_query(response: Response) -> BTreeMap<String, String> {
    let response = response.assert_status(303);
    let query =
        response.header("location").strip_prefix(&format!("{REDIRECT}?")).unwrap_or_else(|| panic!("{response:?}"));
    form_urlencoded::parse(query.as_bytes()).into_owned().collect()
}

/// Returns `defaults` with `overrides` replacing the fields of the same name. Empty fields are omitted.
fn with_overrides<'a>(defaults: &[(&'a str, &'a str)], overrides: &[(&'a str, &'a str)]) -> Vec<(&'a str, &'a str)> {
    let kept = defaults.iter().filter(|(name, _)| overrides.iter().all(|(other, _)| other != name));
    kept.chain(overrides).filter(|(_, value)| !value.is_empty()).copied().collect()
}

impl<'a> OAuthClient<'a> {
    #[track_caller]
    pub(crate) fn register(app: &'a TestApp, service: &str) -> Self {
        let client = register(app, json!({ "client_name": "Example Editor", "redirect_uris": [REDIRECT] }))
            .assert_status(201)
            .json();
        Self::new(app, service, text(&client["client_id"]))
    }

    #[track_caller]
    pub(super) fn with_id(app: &'a TestApp, id: &str) -> Self {
        Self::new(app, "mcp", id.to_owned())
    }

    #[track_caller]
    fn new(app: &'a TestApp, service: &str, id: String) -> Self {
        Self { app, id, browser: signed_in_browser(app, &app.admin().email), service_url: app.service_url(service) }
    }

    pub(super) fn consent_url(&self, overrides: &[(&str, &str)]) -> String {
        let resource = format!("{}/mcp", self.service_url);
        let defaults = [
            ("response_type", "code"),
            ("client_id", &self.id),
            ("redirect_uri", REDIRECT),
            ("state", "a state"),
            ("code_challenge", CHALLENGE),
            ("code_challenge_method", "S256"),
            ("resource", &resource),
        ];
        let query =
            form_urlencoded::Serializer::new(String::new()).extend_pairs(with_overrides(&defaults, overrides)).finish();
        format!("/oauth/authorize?{query}")
    }

    /// Submits the consent form with Allow, and with these space-separated scopes ticked.
    #[track_caller]
    pub(super) fn allow(&self, overrides: &[(&str, &str)], scopes: &str) -> Response {
        let fields = Vec::from_iter(scopes.split_whitespace().map(|scope| ("scopes[]", scope)));
        self.browser.submit(&self.consent_url(overrides), "submit_client_consent", &fields)
    }

    /// Requests and allows `scopes`, and returns the authorization code.
    #[track_caller]
    pub(super) fn get_code(&self, scopes: &str) -> String {
        redirect_query(self.allow(&[("scope", scopes)], scopes)).remove("code").unwrap()
    }

    #[track_caller]
    pub(super) fn redeem(&self, code: &str, overrides: &[(&str, &str)]) -> Response {
        let defaults = [
            ("grant_type", "authorization_code"),
            ("client_id", &self.id),
            ("code", code),
            ("code_verifier", VERIFIER),
            ("redirect_uri", REDIRECT),
        ];
        post_form(self.app, "token", &with_overrides(&defaults, overrides))
    }

    /// Completes the whole flow, from the consent page to the tokens of a new grant.
    #[track_caller]
    pub(crate) fn connect(&self, scopes: &str) -> Tokens {
        Tokens::from_response(self.redeem(&self.get_code(scopes), &[]))
    }

    #[track_caller]
    pub(crate) fn try_refresh(&self, tokens: &Tokens, overrides: &[(&str, &str)]) -> Response {
        let defaults = [("grant_type", "refresh_token"), ("client_id", &self.id), ("refresh_token", &tokens.refresh)];
        post_form(self.app, "token", &with_overrides(&defaults, overrides))
    }

    #[track_caller]
    pub(crate) fn refresh(&self, tokens: &Tokens) -> Tokens {
        Tokens::from_response(self.try_refresh(tokens, &[]))
    }

    #[track_caller]
    pub(super) fn call_tool(&self, token: &str, tool: &str) -> Response {
        let message = json!({ "jsonrpc": "2.0", "id": 1, "method": "tools/call", "params": { "name": tool } });
        Client::new(&self.service_url, token).post("/mcp", message)
    }
}
