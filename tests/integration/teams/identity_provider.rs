//! An OpenID provider that says whatever a test has it say. end2end/ has the tests with a real one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use parking_lot::{Mutex, MutexGuard};
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{Browser, Builder, Received, Response, TestApp, mock};

pub(super) const CLIENT_SECRET: &str = "the-clients-secret";

type Fields = HashMap<String, String>;

#[derive(Default)]
pub(super) struct State {
    issuer: String,
    /// By subject. These go over the usual claims of the ID token. Someone who is not here has no grant any more.
    pub(super) people: HashMap<String, Value>,
    pub(super) userinfo: Value,
    /// The seeds of the key that it publishes, and of the one that it signs with.
    pub(super) published_key: u8,
    pub(super) signing_key: u8,
    pub(super) algorithm: Option<&'static str>,
    /// The answer to everything.
    pub(super) trouble: Option<(u16, String)>,
    pub(super) token_requests: usize,
    /// The subject, and the request for authorization.
    codes: HashMap<String, (String, Fields)>,
    /// Each works once.
    pub(super) refresh_tokens: HashMap<String, String>,
}

pub(crate) struct Provider(Arc<Mutex<State>>);

fn fields(text: &str) -> Fields {
    form_urlencoded::parse(text.as_bytes()).into_owned().collect()
}

fn key(seed: u8) -> Ed25519KeyPair {
    Ed25519KeyPair::from_seed_unchecked(&[seed; 32]).unwrap()
}

fn unique() -> String {
    format!("{:032x}", rand::random::<u128>())
}

impl Provider {
    pub(crate) fn start() -> Self {
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let address = mock(move |received| Some(shared.lock().answer(&received)));
        state.lock().issuer = format!("http://{address}");
        Self(state)
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock()
    }

    pub(super) fn issuer(&self) -> String {
        self.state().issuer.clone()
    }

    pub(crate) fn server(&self, flags: &[&str]) -> Builder {
        let builder = TestApp::builder().args(&["--oidc-issuer", &self.issuer(), "--oidc-client-id", "scopekey"]);
        builder.env("SCOPEKEY_OIDC_CLIENT_SECRET", CLIENT_SECRET).args(flags)
    }

    /// Opens `start`, signs in there, and gives the address that the browser is sent back to.
    #[track_caller]
    pub(super) fn visit(&self, browser: &Browser, start: &str, subject: &str, claims: Value) -> String {
        let asked = fields(browser.open(start).is(303).header("location").split_once('?').unwrap().1);
        let code = unique();
        let back = format!("{}?code={code}&state={}", asked["redirect_uri"], asked["state"]);
        self.state().people.insert(subject.to_owned(), claims);
        self.state().codes.insert(code, (subject.to_owned(), asked));
        back
    }

    /// With the answer to the browser's return.
    #[track_caller]
    pub(crate) fn sign_in(&self, app: &TestApp, subject: &str, claims: Value) -> (Browser, Response) {
        let browser = Browser::new(app);
        let answer = browser.open(&self.visit(&browser, "/login/oidc", subject, claims));
        assert_eq!(browser.is_signed_in(), answer.status == 303, "{answer:?}");
        (browser, answer)
    }
}

impl State {
    fn answer(&mut self, received: &Received) -> (u16, String) {
        self.token_requests += usize::from(received.request == "POST /token");
        if let Some(trouble) = &self.trouble {
            return trouble.clone();
        }
        let at = |path: &str| format!("{}/{path}", self.issuer);
        let body = match received.request.as_str() {
            "GET /.well-known/openid-configuration" => Some(json!({
                "issuer": self.issuer, "authorization_endpoint": at("authorize"), "token_endpoint": at("token"),
                "jwks_uri": at("keys"), "userinfo_endpoint": at("userinfo"), "response_types_supported": ["code"],
                "subject_types_supported": ["public"], "id_token_signing_alg_values_supported": ["EdDSA", "HS256", "none"],
            })),
            "GET /keys" => Some(json!({ "keys": [{
                "kty": "OKP", "crv": "Ed25519", "kid": self.published_key.to_string(),
                "x": URL_SAFE_NO_PAD.encode(key(self.published_key).public_key()),
            }] })),
            "GET /userinfo" => {
                let subject = received.values("authorization")[0].trim_start_matches("Bearer ");
                Some(merged(json!({ "sub": subject }), &self.userinfo))
            }
            "POST /token" => {
                let expected = format!("Basic {}", STANDARD.encode(format!("scopekey:{CLIENT_SECRET}")));
                self.grant(&fields(&received.body)).filter(|_| received.values("authorization") == [&expected])
            }
            _ => None,
        };
        body.map_or((400, json!({ "error": "invalid_grant" }).to_string()), |body| (200, body.to_string()))
    }

    fn grant(&mut self, form: &Fields) -> Option<Value> {
        let (subject, nonce) = match form.get("code") {
            Some(code) => {
                let (subject, asked) = self.codes.remove(code)?;
                let challenge = URL_SAFE_NO_PAD.encode(Sha256::digest(&form["code_verifier"]));
                let is_same = asked["code_challenge"] == challenge && asked["redirect_uri"] == form["redirect_uri"];
                is_same.then(|| (subject, Some(asked["nonce"].clone())))?
            }
            None => (self.refresh_tokens.remove(&form["refresh_token"])?, None),
        };
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs();
        let usual = json!({ "iss": self.issuer, "sub": subject, "aud": "scopekey", "iat": now, "exp": now + 300, "nonce": nonce });
        let id_token = self.signed(&merged(usual, self.people.get(&subject)?));
        let refresh_token = unique();
        self.refresh_tokens.insert(refresh_token.clone(), subject.clone());
        Some(
            json!({ "token_type": "Bearer", "access_token": subject, "id_token": id_token, "refresh_token": refresh_token }),
        )
    }

    fn signed(&self, claims: &Value) -> String {
        let header = json!({ "alg": self.algorithm.unwrap_or("EdDSA"), "kid": self.published_key.to_string() });
        let signed = [&header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let shared = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, CLIENT_SECRET.as_bytes());
        let signature = match self.algorithm {
            None => URL_SAFE_NO_PAD.encode(key(self.signing_key).sign(signed.as_bytes())),
            Some("HS256") => URL_SAFE_NO_PAD.encode(ring::hmac::sign(&shared, signed.as_bytes())),
            Some(_) => String::new(),
        };
        format!("{signed}.{signature}")
    }
}

/// A null takes a claim out.
pub(crate) fn merged(mut claims: Value, over: &Value) -> Value {
    let all = claims.as_object_mut().unwrap();
    all.extend(over.as_object().cloned().unwrap_or_default());
    all.retain(|_, value| !value.is_null());
    claims
}
