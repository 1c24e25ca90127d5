//! A service that the gateway proxies. It is rebuilt each time the policy is loaded.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::Body;
use axum::http::header::HOST;
use axum::http::{HeaderValue, Request};

use super::model_quirks::ModelQuirks;
use super::secrets::UpstreamSecrets;
use crate::error::{Error, Kind, Result};
use crate::outbound::{HttpClient, root_cause};
use crate::policy::{Forwarding, Policy, Protocol, Rulebook, Service};
use axum::http::StatusCode;

const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// How long a probe's result is cached, so that reloading a page cannot flood an upstream.
const PROBE_CACHE_TTL: Duration = Duration::from_secs(3);

/// The scheme and host at which clients reach a service.
#[derive(Clone)]
pub(super) struct PublicUrl {
    pub(super) is_https: bool,
    pub(super) host: HeaderValue,
}

impl PublicUrl {
    pub(super) fn origin(&self) -> String {
        format!("http{}://{}", if self.is_https { "s" } else { "" }, self.host.to_str().unwrap_or_default())
    }
}

pub(super) struct ProxyService {
    pub(super) policy: Arc<Policy>,
    index: usize,
    pub(super) forwarding: Forwarding,
    pub(super) upstream_host: HeaderValue,
    pub(super) public_url: Option<PublicUrl>,
    pub(super) secrets: UpstreamSecrets,
    pub(super) http_client: Arc<HttpClient>,
    pub(super) model_quirks: ModelQuirks,
    last_probe: tokio::sync::Mutex<Option<(Instant, Result<StatusCode>)>>,
}

impl ProxyService {
    /// Builds every service that has an upstream. Relative paths to secret files are resolved against `policy_dir`.
    pub(super) fn from_policy(policy: &Arc<Policy>, policy_dir: &Path) -> Result<Vec<Arc<Self>>> {
        let build = |index: usize, Service { name, public_url, .. }: &Service, forwarding: &Forwarding| {
            let scheme_and_host = public_url.as_ref().and_then(|url| url.split_once("://"));
            let context = format!("The service {name} is missing its upstream_headers");
            let add_context = |error: Error| Error { message: format!("{context}: {}", error.message), ..error };
            let secrets = UpstreamSecrets::load(&forwarding.headers, policy_dir).map_err(add_context)?;
            let client = HttpClient::for_secrets(forwarding.upstream.origin().parse().map_err(Error::internal)?)?;
            let mut forwarding = forwarding.clone();
            // The HTTP client already has the address to connect to, so a configured `Host` can replace the authority.
            if let Some((_, host)) = secrets.headers.iter().find(|(name, _)| name == HOST) {
                forwarding.upstream.authority = String::from_utf8_lossy(host.as_bytes()).into_owned();
            }
            Ok(Arc::new(Self {
                policy: policy.clone(),
                index,
                upstream_host: forwarding.upstream.authority.parse().map_err(Error::internal)?,
                public_url: scheme_and_host.and_then(|(scheme, host)| {
                    Some(PublicUrl { is_https: scheme == "https", host: host.parse().ok()? })
                }),
                forwarding,
                secrets,
                http_client: client,
                model_quirks: ModelQuirks::new(),
                last_probe: tokio::sync::Mutex::default(),
            }))
        };
        let services = policy.services().iter().enumerate();
        services.filter_map(|(index, service)| Some(build(index, service, service.forwarding.as_ref()?))).collect()
    }

    pub(super) fn config(&self) -> &Service {
        &self.policy.services()[self.index]
    }

    pub(super) fn name(&self) -> &str {
        &self.config().name
    }

    pub(super) fn protocol(&self) -> &'static dyn Protocol {
        self.config().protocol
    }

    pub(super) fn rulebook(&self) -> Rulebook<'_> {
        self.policy.rulebook(Some(self.config()))
    }

    pub(super) fn unreachable(&self, cause: &(dyn std::error::Error + 'static)) -> Error {
        let message = format!("The service {} cannot be reached", self.name());
        Error::new(Kind::BadUpstream, message).with_cause(root_cause(cause))
    }

    pub(super) fn bad_response(&self, cause: &str) -> Error {
        let message = format!("The service {} sent a response that cannot be forwarded", self.name());
        Error::new(Kind::BadUpstream, message).with_cause(cause)
    }

    pub(super) fn timed_out(&self) -> Error {
        self.timed_out_after(self.forwarding.timeout)
    }

    fn timed_out_after(&self, timeout: Duration) -> Error {
        let message = format!("The service {} did not respond within {} s", self.name(), timeout.as_secs());
        Error::new(Kind::SilentUpstream, message).with_cause("it sent no response")
    }

    /// Returns the status with which the upstream responds to `HEAD`. The probe carries no credentials.
    pub(super) async fn probe(&self) -> Result<StatusCode> {
        let mut last = self.last_probe.lock().await;
        if let Some((_, result)) = last.as_ref().filter(|(probed_at, _)| probed_at.elapsed() < PROBE_CACHE_TTL) {
            return result.clone();
        }
        let url = self.forwarding.upstream.to_string();
        let request = Request::head(url).body(Body::empty()).map_err(Error::internal)?;
        let result = match tokio::time::timeout(PROBE_TIMEOUT, self.http_client.send(request)).await {
            Ok(response) => response.map(|response| response.status()).map_err(|cause| self.unreachable(&*cause)),
            Err(_) => Err(self.timed_out_after(PROBE_TIMEOUT)),
        };
        last.insert((Instant::now(), result)).1.clone()
    }
}
