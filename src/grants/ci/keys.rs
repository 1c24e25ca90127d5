//! A cache of the signing keys of trusted issuers.

use std::collections::HashMap;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::Request;
use governor::{DefaultDirectRateLimiter, Quota, RateLimiter};
use jsonwebtoken::jwk::Jwk;
use openidconnect::AsyncHttpClient;
use parking_lot::Mutex;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::claims::{Claims, Jwt};
use crate::error::{Error, Result, quoted};
use crate::outbound::is_loopback;
use crate::policy::parse_url;
use crate::sso::OidcTransport;

/// How long keys are cached. It bounds how long a key is still accepted after its issuer withdraws it.
const CACHE_TTL: Duration = Duration::from_secs(10 * 60);
/// The fetch limit per issuer. Anyone can cause a fetch by sending a bad JWT, and must not be able to flood the issuer.
const FETCHES_PER_MINUTE: NonZeroU32 = NonZeroU32::new(12).unwrap();

#[derive(Default)]
pub(in crate::grants) struct KeyCache(Mutex<HashMap<String, Arc<IssuerKeys>>>);

struct IssuerKeys {
    /// The cached keys, and the time at which their fetch began.
    cached: Mutex<Option<(Instant, Arc<Vec<Jwk>>)>>,
    /// A lock that is held during a fetch, so that concurrent jobs share one. It stores the last fetch's error, if any.
    fetch_lock: tokio::sync::Mutex<Option<(Instant, Error)>>,
    limiter: DefaultDirectRateLimiter,
}

impl KeyCache {
    /// Verifies a JWT. Call this only for an issuer that a trust names, because it fetches from the issuer's URL.
    /// The outer error means that the keys could not be fetched, and the inner error that the JWT is invalid.
    pub(super) async fn verify(&self, jwt: &Jwt) -> Result<Result<Claims, String>> {
        let issuer = &jwt.issuer;
        let entry = self.0.lock().entry(issuer.to_owned()).or_insert_with(IssuerKeys::new).clone();
        let arrived_at = Instant::now();
        if let Some(claims) = entry.fresh().and_then(|(_, keys)| jwt.verify(&keys).ok()) {
            return Ok(Ok(claims));
        }
        // The issuer may have rotated its keys, so fetch them again.
        let mut failure = entry.fetch_lock.lock().await;
        let was_refreshed = entry.fresh().is_some_and(|(at, _)| at >= arrived_at);
        let has_just_failed = failure.as_ref().is_some_and(|(at, _)| *at >= arrived_at);
        if !was_refreshed && !has_just_failed && entry.limiter.check().is_ok() {
            let started_at = Instant::now();
            match fetch(issuer).await {
                Ok(keys) => (*entry.cached.lock(), *failure) = (Some((started_at, Arc::new(keys))), None),
                Err(error) => *failure = Some((Instant::now(), error)),
            }
        }
        match (entry.fresh().map(|(_, keys)| jwt.verify(&keys)), &*failure) {
            (Some(verified @ Ok(_)), _) | (Some(verified), None) => Ok(verified),
            // The JWT's key may be in the set that could not be fetched, so the JWT is not necessarily forged.
            (_, failure) => {
                let cause = failure.as_ref().map_or("they were requested too often", |(_, error)| &error.message);
                Err(Error::unavailable("The issuer's keys cannot be fetched", cause))
            }
        }
    }

    pub(in crate::grants) fn prune(&self) {
        self.0.lock().retain(|_, entry| Arc::strong_count(entry) > 1 || entry.fresh().is_some());
    }
}

impl IssuerKeys {
    fn new() -> Arc<Self> {
        let limiter = RateLimiter::direct(Quota::per_minute(FETCHES_PER_MINUTE));
        Arc::new(Self { cached: Mutex::default(), fetch_lock: tokio::sync::Mutex::default(), limiter })
    }

    fn fresh(&self) -> Option<(Instant, Arc<Vec<Jwk>>)> {
        self.cached.lock().clone().filter(|(at, _)| at.elapsed() < CACHE_TTL)
    }
}

async fn fetch(issuer: &str) -> Result<Vec<Jwk>> {
    // CI providers do not sign users in, so their discovery documents omit many fields that OpenID Connect requires.
    #[derive(Deserialize)]
    struct Discovery {
        issuer: String,
        jwks_uri: String,
    }
    #[derive(Deserialize)]
    struct KeySet {
        keys: Vec<serde_json::Value>,
    }
    let discovery_url = format!("{}/.well-known/openid-configuration", issuer.trim_end_matches('/'));
    let config: Discovery = get_json(&discovery_url).await?;
    if config.issuer != issuer {
        return Err(Error::invalid(format!("its discovery document belongs to {}", quoted(&config.issuer))));
    }
    let is_local = |url: &str| parse_url(url).is_ok_and(|url| is_loopback(&url));
    if is_local(&config.jwks_uri) && !is_local(issuer) {
        return Err(Error::invalid("its jwks_uri points to this machine"));
    }
    // A key that cannot be read is skipped, as RFC 7517 advises, so that it does not make the others unusable.
    let KeySet { keys } = get_json(&config.jwks_uri).await?;
    Ok(keys.into_iter().flat_map(serde_json::from_value).collect())
}

async fn get_json<T: DeserializeOwned>(url: &str) -> Result<T> {
    let to_error = |cause: &dyn std::fmt::Display| Error::invalid(format!("{}: {cause}", quoted(url)));
    let request = Request::get(url).header("accept", "application/json").body(Vec::new());
    let request = request.map_err(|cause| to_error(&cause))?;
    let response = OidcTransport.call(request).await.map_err(|cause| to_error(&cause))?;
    if !response.status().is_success() {
        return Err(to_error(&format!("it responded with {}", response.status())));
    }
    serde_json::from_slice(response.body()).map_err(|cause| to_error(&cause))
}
