//! Posts notifications to a webhook, signed according to the Standard Webhooks specification.

use std::time::Duration;

use axum::http::header::CONTENT_TYPE;
use axum::http::{Request, Uri};

use super::outbox::{DeliveryError, DeliveryResult};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::outbound::{self, root_cause};
use crate::policy::parse_url;
use crate::signature::{Scheme, SigningKey};

const MAX_RESPONSE_BYTES: usize = 1 << 20;

pub(crate) struct Webhook {
    /// The receiver's URL. Its path is often a secret, so no error message includes it.
    url: Uri,
    key: SigningKey,
}

impl Webhook {
    pub(super) const TIMEOUT: Duration = Duration::from_secs(10);

    pub(crate) fn new(url: &str, secret: Option<&str>) -> Result<Self> {
        let invalid = |cause: &str| Error::invalid(format!("--notice-webhook: {cause}"));
        let url = parse_url(url).map_err(|cause| invalid(&cause))?;
        if !url.username().is_empty() || url.password().is_some() {
            return Err(invalid("the URL cannot have a user or a password"));
        }
        let hint = "Generate one with: echo \"whsec_$(openssl rand -base64 32)\"";
        let secret = secret.ok_or_else(|| invalid(&format!("it needs SCOPEKEY_NOTICE_SECRET. {hint}")))?;
        let invalid_secret = |cause: &str| Error::invalid(format!("SCOPEKEY_NOTICE_SECRET {cause}. {hint}"));
        let key = Scheme::StandardWebhooks.parse_key(secret.trim()).map_err(invalid_secret)?;
        Ok(Self { url: url.as_str().parse().map_err(|_| invalid("the URL cannot be used"))?, key })
    }

    /// Posts one notification. Every attempt uses the same id, so that the receiver can discard duplicates.
    pub(super) async fn send(&self, id: &str, body: String) -> DeliveryResult {
        let seconds = Timestamp::now().as_seconds();
        let request = Request::post(&self.url)
            .header(CONTENT_TYPE, "application/json")
            .header("webhook-id", id)
            .header("webhook-timestamp", seconds)
            .header("webhook-signature", self.key.sign_standard_webhook(id, seconds, &body))
            .body(body.into())
            .map_err(DeliveryError::temporary)?;
        let response = outbound::fetch(request, Self::TIMEOUT, MAX_RESPONSE_BYTES).await;
        match response.map_err(|error| DeliveryError::temporary(root_cause(&*error)))?.status() {
            status if status.is_success() => Ok(()),
            status => Err(DeliveryError::temporary(format!("the webhook responded with {status}"))),
        }
    }
}
