//! The device flow's endpoints that the CLI calls: one issues the codes, and one reports the user's decision.

use std::net::IpAddr;
use std::time::Duration;

use super::request::{CLIENT_ID, DeviceAuthRequest, RequestedAccess, SESSION_SCOPE, TOKEN_LIFETIME};
use super::user_code::UserCode;
use crate::clock::Timestamp;
use crate::db::{WriteLock, sql};
use crate::grants::error::{ErrorCode, OAuthError, OAuthResult};
use crate::grants::parameters::{generate_code, hash_code, parse_scopes, required, required_client_id};
use crate::grants::{DeviceRequest, Issuer, TokenAnswer, TokenRequest};
use crate::tokens::grants::{self, Grantee, NewGrant};
use crate::tokens::{TokenRules, sessions};

/// The initial polling interval. RFC 8628 requires each `slow_down` error to add the same five seconds.
const INTERVAL_SECONDS: i64 = 5;
/// The tolerance for early polls. Two polls that were sent a full interval apart can arrive closer together.
const JITTER: Duration = Duration::from_secs(1);
/// The maximum number of stored requests. A new one evicts the oldest, so that a flood cannot block new requests.
const MAX_STORED: i64 = 10_000;

pub(crate) struct DeviceCodes {
    pub(crate) device_code: String,
    pub(crate) user_code: String,
    pub(crate) interval_seconds: i64,
}

fn require_cli_client(client_id: &Option<String>) -> OAuthResult<()> {
    match required_client_id(client_id)? {
        CLIENT_ID => Ok(()),
        _ => Err(ErrorCode::InvalidClient.because(format!("Only the client {CLIENT_ID} can use the device flow"))),
    }
}

fn unknown_code() -> OAuthError {
    ErrorCode::InvalidGrant.because("The device code is unknown, or has been used")
}

impl Issuer {
    pub(crate) async fn start_device_flow(&self, address: IpAddr, form: &DeviceRequest) -> OAuthResult<DeviceCodes> {
        require_cli_client(&form.client_id)?;
        let raw_scope = form.scope.as_deref();
        let is_session = raw_scope == Some(SESSION_SCOPE);
        let scopes = if is_session { None } else { parse_scopes(raw_scope, self.store.policy.load().catalog())? };
        if raw_scope.is_some() && scopes.is_none() && !is_session {
            let message = "The parameter scope contains no scope of this server. Leave it out for full access.";
            return Err(ErrorCode::InvalidScope.because(message));
        }
        self.device_request_limiter.check(address)?;
        if raw_scope.is_none() && TokenRules::load_stored(self.anonymous(address).db()).await?.require_scopes {
            let message = "The token rules of this server do not allow full access. Log in with --scope.";
            return Err(ErrorCode::InvalidScope.because(message));
        }
        let device_code = generate_code();
        let mut tx = self.anonymous(address).db().begin_with(WriteLock::Anonymous).await?;
        let evict = sql("DELETE FROM device_codes
             WHERE created_at <= (SELECT created_at FROM device_codes ORDER BY created_at DESC LIMIT 1 OFFSET $1)");
        evict.bind(MAX_STORED - 1).run(&mut tx).await?;
        loop {
            let user_code = UserCode::generate();
            let insert = sql("INSERT INTO device_codes (code_hash, user_code, scopes, is_sign_in, address, created_at, interval_seconds)
                 VALUES ($1, $2, $3, $4, $5, $6, $7) ON CONFLICT (user_code) DO NOTHING")
            .bind(hash_code(&device_code))
            .bind(&user_code.0)
            .bind(scopes.as_ref().map(ToString::to_string))
            .bind(is_session)
            .bind(address.to_string())
            .bind(Timestamp::now())
            .bind(INTERVAL_SECONDS);
            if insert.run(&mut tx).await? == 1 {
                tx.commit().await?;
                let user_code = user_code.to_string();
                return Ok(DeviceCodes { device_code, user_code, interval_seconds: INTERVAL_SECONDS });
            }
        }
    }

    pub(in crate::grants) async fn poll_device_flow(
        &self,
        address: IpAddr,
        form: &TokenRequest,
    ) -> OAuthResult<TokenAnswer> {
        require_cli_client(&form.client_id)?;
        let hash = hash_code(required("device_code", &form.device_code)?);
        let select = sql("SELECT * FROM device_codes WHERE code_hash = $1").bind(&hash[..]);
        let request: DeviceAuthRequest = select.optional(&self.store.db).await?.ok_or_else(unknown_code)?;
        // `sign_in_id` is the browser session in which the user decided. It is unset until then.
        match request.sign_in_id {
            _ if request.is_expired() => Err(ErrorCode::ExpiredToken.because("The code has expired. Log in again.")),
            None => Err(self.record_poll(address, &hash, &request).await?),
            Some(session_id) if request.is_allowed => self.redeem_device(address, &hash, &request, session_id).await,
            Some(_) => Err(ErrorCode::AccessDenied.because("The login was denied in the browser")),
        }
    }

    /// Records a poll of a pending request, and returns the error to respond with: pending, or `slow_down`.
    async fn record_poll(&self, address: IpAddr, hash: &[u8], request: &DeviceAuthRequest) -> OAuthResult<OAuthError> {
        let now = Timestamp::now();
        let interval = Duration::from_secs(request.interval_seconds.unsigned_abs());
        let is_early = request.polled_at.is_some_and(|at| now.since(at) + JITTER < interval);
        let seconds = request.interval_seconds + if is_early { INTERVAL_SECONDS } else { 0 };
        let mut tx = self.anonymous(address).db().begin_with(WriteLock::Anonymous).await?;
        let update = sql("UPDATE device_codes SET polled_at = $2, interval_seconds = $3 WHERE code_hash = $1");
        update.bind(hash).bind(now).bind(seconds).run(&mut tx).await?;
        tx.commit().await?;
        Ok(match is_early {
            true => ErrorCode::SlowDown.because(format!("Poll at most once every {seconds} seconds")),
            false => ErrorCode::AuthorizationPending.because("The login has not been approved in the browser yet"),
        })
    }

    async fn redeem_device(
        &self,
        address: IpAddr,
        hash: &[u8],
        request: &DeviceAuthRequest,
        session_id: i64,
    ) -> OAuthResult<TokenAnswer> {
        let mut tx = self.anonymous(address).db().begin().await?;
        if sql("DELETE FROM device_codes WHERE code_hash = $1").bind(hash).run(&mut tx).await? == 0 {
            return Err(unknown_code());
        }
        let owner = sessions::find_actor(&mut tx, &self.anonymous(address), session_id).await?;
        let owner = owner
            .ok_or_else(|| ErrorCode::AccessDenied.because("The browser session that approved this login has ended"))?;
        let response = match request.access()? {
            RequestedAccess::Session => {
                let client = sessions::SessionClient { in_browser: false, user_agent: Some(CLIENT_ID) };
                let secret = sessions::start(&mut tx, &owner, client, ", allowed in a browser").await?;
                TokenAnswer::new(&secret, sessions::LIFETIME.as_secs())
            }
            RequestedAccess::Token(scopes) => {
                let new_grant = NewGrant {
                    grantee: Grantee::Client(CLIENT_ID),
                    label: format!("Command line at {}", request.address),
                    scopes,
                    service: None,
                    lifetime: TOKEN_LIFETIME,
                    method: "granted to the command line",
                };
                TokenAnswer::from_issued(&grants::create(&mut tx, &owner, new_grant).await?)
            }
        };
        tx.commit().await?;
        Ok(response)
    }
}
