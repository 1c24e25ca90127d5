//! A stand-in for an authenticator app, which generates TOTP codes.

use std::cell::Cell;
use std::time::{SystemTime, UNIX_EPOCH};

use serde_json::json;
use totp_rs::{Builder, Secret};

use crate::support::{Client, PASSWORD, wait_until};

pub(crate) struct TotpApp {
    pub(crate) secret: String,
    pub(crate) recovery_codes: Vec<String>,
    last_step: Cell<u64>,
}

fn current_step() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs() / 30
}

impl TotpApp {
    pub(crate) fn with_secret(secret: &str) -> Self {
        Self { secret: secret.to_owned(), recovery_codes: Vec::new(), last_step: Cell::new(0) }
    }

    #[track_caller]
    pub(crate) fn enroll(user: &Client) -> Self {
        let setup = user.post("/api/users/second_factor/begin", json!({})).assert_status(200).json();
        let app = Self::with_secret(setup["secret"].as_str().unwrap());
        let enrollment = json!({ "password": PASSWORD, "secret": app.secret, "code": app.next_code() });
        let codes = user.post("/api/users/second_factor/enable", enrollment).assert_status(200).json();
        Self { recovery_codes: serde_json::from_value(codes).unwrap(), ..app }
    }

    /// Returns an unused code. The server also accepts the next 30-second step's code, so only a third code must wait.
    pub(crate) fn next_code(&self) -> String {
        let step = current_step().max(self.last_step.get() + 1);
        wait_until("the next code", || step <= current_step() + 1);
        self.last_step.set(step);
        self.last_code()
    }

    pub(crate) fn last_code(&self) -> String {
        let totp = Builder::new().with_secret(Secret::try_from_base32(&self.secret).unwrap()).build().unwrap();
        totp.generate(self.last_step.get() * 30).to_string()
    }
}
