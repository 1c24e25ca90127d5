//! A mock CI provider that signs with RS256, as GitHub and GitLab do, and a server that trusts it.

use std::process::Command;
use std::sync::{Arc, LazyLock};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use parking_lot::Mutex;
use ring::rsa::{KeyPair, PublicKeyComponents};
use serde_json::{Value, json};

use super::{post_form, text};
use crate::support::{Client, Response, TestApp, from_now, mock_server, unix_seconds};
use crate::teams::merge_json;

pub(super) const AUDIENCE: &str = "https://tokens.example.test";
pub(super) const SUBJECT: &str = "repo:acme/site:ref:refs/heads/main";

static KEYS: LazyLock<[KeyPair; 2]> = LazyLock::new(|| {
    [(); 2].map(|()| {
        let output = Command::new("openssl").args(["genpkey", "-algorithm", "RSA", "-outform", "DER"]).output();
        let der = output.unwrap().stdout;
        KeyPair::from_der(&der).or_else(|_| KeyPair::from_pkcs8(&der)).unwrap()
    })
});

#[derive(Default)]
pub(super) struct State {
    /// The index in `KEYS` of the key that the provider publishes.
    pub(super) key: usize,
    /// An additional JWK to publish.
    pub(super) extra_key: Option<Value>,
    pub(super) is_down: bool,
    /// Fields that override those of the discovery document.
    pub(super) document: Value,
    /// The number of requests that the provider has received.
    pub(super) requests: usize,
}

pub(crate) struct CiProvider {
    pub(crate) url: String,
    pub(super) state: Arc<Mutex<State>>,
}

pub(super) fn base64url(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(super) fn public_key(key: usize) -> PublicKeyComponents<Vec<u8>> {
    KEYS[key].public().into()
}

pub(super) fn now() -> i64 {
    unix_seconds(from_now(0))
}

impl CiProvider {
    pub(crate) fn start() -> Self {
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let address = mock_server(move |request| {
            let mut state = shared.lock();
            let url = format!("http://{}", request.header_values("host")[0]);
            state.requests += 1;
            let PublicKeyComponents { n, e } = public_key(state.key);
            let key = json!({ "kty": "RSA", "use": "sig", "kid": state.key.to_string(), "n": base64url(n), "e": base64url(e) });
            let body = match request.request.as_str() {
                "GET /keys" => json!({ "keys": Vec::from_iter([&key].into_iter().chain(&state.extra_key)) }),
                _ => merge_json(json!({ "issuer": url, "jwks_uri": format!("{url}/keys") }), &state.document),
            };
            Some((if state.is_down { 503 } else { 200 }, body.to_string()))
        });
        Self { url: format!("http://{address}"), state }
    }

    /// Returns a JWT's encoded header and claims. `overrides` replace the default claims, and a null removes one.
    pub(super) fn unsigned(&self, header: Value, overrides: Value) -> String {
        let defaults = json!({
            "iss": self.url, "aud": AUDIENCE, "sub": SUBJECT, "iat": now(), "nbf": now() - 5, "exp": now() + 600,
            "jti": rand::random::<u64>().to_string(), "repository_id": "42", "ref": "refs/heads/main",
        });
        [header, merge_json(defaults, &overrides)].map(|part| base64url(part.to_string())).join(".")
    }

    /// Returns a JWT that is signed with `KEYS[key]`, and whose header claims the key `key_id`.
    pub(super) fn signed_by(&self, key: usize, key_id: usize, overrides: Value) -> String {
        let payload = self.unsigned(json!({ "typ": "JWT", "alg": "RS256", "kid": key_id.to_string() }), overrides);
        let mut signature = vec![0; KEYS[key].public().modulus_len()];
        let random = ring::rand::SystemRandom::new();
        KEYS[key].sign(&ring::signature::RSA_PKCS1_SHA256, &random, payload.as_bytes(), &mut signature).unwrap();
        format!("{payload}.{}", base64url(signature))
    }

    /// Returns a JWT that is signed with the key that the provider publishes.
    pub(crate) fn jwt(&self, overrides: Value) -> String {
        let key = self.state.lock().key;
        self.signed_by(key, key, overrides)
    }
}

/// A CI provider, and a server with the service account `ci`, which may read all scripts.
pub(super) struct CiFixture {
    pub(super) app: TestApp,
    pub(super) provider: CiProvider,
}

impl CiFixture {
    pub(super) fn without_trust() -> Self {
        Self::on(TestApp::start())
    }

    /// Adds the service account to `app`, but no trust.
    pub(super) fn on(app: TestApp) -> Self {
        let provider = CiProvider::start();
        app.admin().post("/api/admin/service_accounts/create", json!({ "name": "ci" })).assert_status(201);
        app.admin().set_permissions("ci", &["scripts:read"]);
        Self { app, provider }
    }

    pub(super) fn start() -> Self {
        let fixture = Self::without_trust();
        fixture.add_trust("ci", json!({})).assert_status(201);
        fixture
    }

    /// Adds a trust, which lets a CI job whose JWT has the given claims get a token for the service account.
    #[track_caller]
    pub(super) fn add_trust(&self, account: &str, overrides: Value) -> Response {
        let defaults = json!({
            "issuer": self.provider.url, "audience": AUDIENCE, "claims": { "repository_id": "42" },
            "scopes": ["scripts:write:f/site/*", "users:write"],
        });
        self.app.admin().post(&format!("/api/admin/service_accounts/trust/{account}"), merge_json(defaults, &overrides))
    }

    /// Exchanges a JWT with these claim overrides, and returns a client that uses the job's token.
    #[track_caller]
    pub(super) fn token(&self, overrides: Value, fields: &[(&str, &str)]) -> Client {
        self.app.client(&text(
            &exchange(&self.app, &self.provider.jwt(overrides), fields).assert_status(200).json()["access_token"],
        ))
    }

    /// Returns the audit log's reasons for the rejected exchanges, newest first.
    pub(super) fn denial_reasons(&self) -> Vec<String> {
        self.app.admin().get("/api/audit/list?action=trust.refuse").column("detail")
    }
}

#[track_caller]
pub(super) fn exchange(app: &TestApp, jwt: &str, fields: &[(&str, &str)]) -> Response {
    let defaults = [
        ("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange"),
        ("subject_token_type", "urn:ietf:params:oauth:token-type:jwt"),
        ("subject_token", jwt),
    ];
    post_form(app, "token", &[&defaults, fields].concat())
}

/// Adds a trust to the service account, and returns a job's token that may read flows.
pub(crate) fn trust_and_exchange(app: &TestApp, account: &str) -> Client {
    let provider = CiProvider::start();
    let trust =
        json!({ "issuer": provider.url, "audience": AUDIENCE, "claims": { "sub": SUBJECT }, "scopes": ["flows:read"] });
    app.admin().post(&format!("/api/admin/service_accounts/trust/{account}"), trust).assert_status(201);
    app.client(&text(&exchange(app, &provider.jwt(json!({})), &[]).assert_status(200).json()["access_token"]))
}
