//! A mock OpenID provider whose responses the test controls. The tests with a real provider are in end2end/.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use parking_lot::{Mutex, MutexGuard};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Browser, ReceivedRequest, Response, TestApp, TestAppBuilder, mock_server};

pub(crate) const CLIENT_SECRET: &str = "the-clients-secret";

type Fields = HashMap<String, String>;

#[derive(Default)]
pub(super) struct State {
    issuer: String,
    /// The claims that override the ID token's defaults, by subject. A subject that is missing gets `invalid_grant`.
    pub(super) users: HashMap<String, Value>,
    /// The claims that the userinfo endpoint returns besides `sub`, which they can override.
    pub(super) userinfo: Value,
    /// The seeds of the key that the provider publishes, and of the key that it signs with.
    pub(super) published_key: u8,
    pub(super) signing_key: u8,
    /// The ID token's algorithm, if it is not EdDSA. `HS256` signs with the client secret, and any other does not sign.
    pub(super) algorithm: Option<&'static str>,
    /// If set, the status and body of the response to every request.
    pub(super) forced_response: Option<(u16, String)>,
    pub(super) token_requests: usize,

    /// The response to each refresh of a subject's tokens. It does not spend the refresh token.
    pub(super) refresh_errors: HashMap<String, (u16, Value)>,
    /// The fields that override those of a token response.
    pub(super) token_response: Value,
    /// The scopes that discovery lists, if any, and those of them that this client may not request.
    pub(super) supported_scopes: Option<Vec<&'static str>>,
    pub(super) refused_scopes: Vec<&'static str>,
    /// Whether a code that was requested with `offline_access` cannot be redeemed, as in Keycloak.
    pub(super) refuses_offline_tokens: bool,
    /// The `scope` of each authorization request.
    pub(super) requested_scopes: Vec<String>,
    /// The subject and the authorization request for each authorization code.
    codes: HashMap<String, (String, Fields)>,
    /// The subject of each refresh token. A refresh token works only once.
    pub(super) refresh_tokens: HashMap<String, String>,
}

pub(crate) struct IdentityProvider(Arc<Mutex<State>>);

fn parse_form(text: &str) -> Fields {
    form_urlencoded::parse(text.as_bytes()).into_owned().collect()
}

fn key(seed: u8) -> Ed25519KeyPair {
    Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap()
}

fn random_id() -> String {
    format!("{:032x}", rand::random::<u128>())
}

impl IdentityProvider {
    pub(crate) fn start() -> Self {
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let address = mock_server(move |received| Some(shared.lock().respond(&received)));
        state.lock().issuer = format!("http://{address}");
        Self(state)
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    pub(crate) fn issuer(&self) -> String {
        self.state().issuer.clone()
    }

    pub(crate) fn app_builder(&self, flags: &[&str]) -> TestAppBuilder {
        let builder = TestApp::builder().args(&["--oidc-issuer", &self.issuer(), "--oidc-client-id", "scopekey"]);
        builder.env("SCOPEKEY_OIDC_CLIENT_SECRET", CLIENT_SECRET).args(flags)
    }

    /// Opens `start`, signs in at the provider, and returns the callback URL that the browser is redirected to.
    #[track_caller]
    pub(crate) fn authorize(&self, browser: &Browser, start: &str, subject: &str, claims: Value) -> String {
        self.state().users.insert(subject.to_owned(), claims);
        self.answer_authorization(browser.open(start).assert_status(303).header("location"), subject)
    }

    /// Returns the callback URL with which the provider answers the authorization request `url`.
    fn answer_authorization(&self, url: &str, subject: &str) -> String {
        let query = parse_form(url.split_once('?').unwrap().1);
        let mut state = self.state();
        state.requested_scopes.push(query["scope"].clone());
        if query["scope"].split(' ').any(|scope| state.refused_scopes.contains(&scope)) {
            return format!("{}?error=invalid_scope&state={}", query["redirect_uri"], query["state"]);
        }
        let code = random_id();
        let callback = format!("{}?code={code}&state={}", query["redirect_uri"], query["state"]);
        state.codes.insert(code, (subject.to_owned(), query));
        callback
    }

    /// Signs in with a new browser, and returns it with the server's response to the callback.
    #[track_caller]
    pub(crate) fn sign_in(&self, app: &TestApp, subject: &str, claims: Value) -> (Browser, Response) {
        let browser = Browser::new(app);
        let mut response = browser.open(&self.authorize(&browser, "/login/oidc", subject, claims));
        while response.status == 303 && response.header("location").starts_with(&self.issuer()) {
            response = browser.open(&self.answer_authorization(response.header("location"), subject));
        }
        assert_eq!(browser.is_signed_in(), response.status == 303, "{response:?}");
        (browser, response)
    }
}

impl State {
    fn respond(&mut self, received: &ReceivedRequest) -> (u16, String) {
        self.token_requests += usize::from(received.request == "POST /token");
        if let Some(response) = &self.forced_response {
            return response.clone();
        }
        let url = |path: &str| format!("{}/{path}", self.issuer);
        let body = match received.request.as_str() {
            "GET /.well-known/openid-configuration" => Some(json!({
                "issuer": self.issuer, "authorization_endpoint": url("authorize"), "token_endpoint": url("token"),
                "jwks_uri": url("keys"), "userinfo_endpoint": url("userinfo"), "response_types_supported": ["code"],
                "subject_types_supported": ["public"], "id_token_signing_alg_values_supported": ["EdDSA", "HS256", "none"],
                "scopes_supported": self.supported_scopes,
            })),
            "GET /keys" => Some(json!({ "keys": [{
                "kty": "OKP", "crv": "Ed25519", "kid": self.published_key.to_string(),
                "x": URL_SAFE_NO_PAD.encode(key(self.published_key).public_key()),
            }] })),
            "GET /userinfo" => {
                // This provider's access token is simply the subject.
                let subject = received.header_values("authorization")[0].trim_start_matches("Bearer ");
                Some(merge_json(json!({ "sub": subject }), &self.userinfo))
            }
            "POST /token" => {
                let expected = format!("Basic {}", STANDARD.encode(format!("scopekey:{CLIENT_SECRET}")));
                let form = parse_form(&received.body);
                if let Some((status, error)) = self.refusal(&form) {
                    return (status, error.to_string());
                }
                self.issue_tokens(&form).filter(|_| received.header_values("authorization") == [&expected])
            }
            _ => None,
        };
        body.map_or((400, json!({ "error": "invalid_grant" }).to_string()), |body| (200, body.to_string()))
    }

    fn refusal(&self, form: &Fields) -> Option<(u16, Value)> {
        match form.get("code") {
            Some(code) => (self.refuses_offline_tokens && self.codes.get(code)?.1["scope"].contains("offline_access"))
                .then(|| (400, json!({ "error": "not_allowed" }))),
            None => self.refresh_errors.get(self.refresh_tokens.get(&form["refresh_token"])?).cloned(),
        }
    }

    fn issue_tokens(&mut self, form: &Fields) -> Option<Value> {
        let (subject, nonce) = match form.get("code") {
            Some(code) => {
                let (subject, query) = self.codes.remove(code)?;
                let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(&form["code_verifier"]));
                let is_same = query["code_challenge"] == challenge && query["redirect_uri"] == form["redirect_uri"];
                is_same.then(|| (subject, Some(query["nonce"].clone())))?
            }
            None => (self.refresh_tokens.remove(&form["refresh_token"])?, None),
        };
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        let defaults = json!({ "iss": self.issuer, "sub": subject, "aud": "scopekey", "iat": now, "exp": now + 300, "nonce": nonce });
        let id_token = self.sign(&merge_json(defaults, self.users.get(&subject)?));
        let refresh_token = random_id();
        self.refresh_tokens.insert(refresh_token.clone(), subject.clone());
        let tokens = json!({ "token_type": "Bearer", "access_token": subject, "id_token": id_token, "refresh_token": refresh_token });
        Some(merge_json(tokens, &self.token_response))
    }

    fn sign(&self, claims: &Value) -> String {
        let header = json!({ "alg": self.algorithm.unwrap_or("EdDSA"), "kid": self.published_key.to_string() });
        let payload = [&header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let hmac_key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, CLIENT_SECRET.as_bytes());
        let signature = match self.algorithm {
            None => URL_SAFE_NO_PAD.encode(key(self.signing_key).sign(payload.as_bytes())),
            Some("HS256") => URL_SAFE_NO_PAD.encode(ring::hmac::sign(&hmac_key, payload.as_bytes())),
            Some(_) => String::new(),
        };
        format!("{payload}.{signature}")
    }
}

/// Returns the object `base` with the fields of `overrides`. A null value removes a field.
pub(crate) fn merge_json(mut base: Value, overrides: &Value) -> Value {
    let object = base.as_object_mut().unwrap();
    object.extend(overrides.as_object().cloned().unwrap_or_default());
    object.retain(|_, value| !value.is_null());
    base
}
