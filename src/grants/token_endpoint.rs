//! The token endpoint, which dispatches each request by its grant type.

use std::net::IpAddr;

use super::refusal::{Code, Granted};
use super::{Issuer, Parameters, TokenAnswer, Venue, ci, device};
use crate::error::quoted;

const BY_CODE: &str = "authorization_code";
const BY_REFRESH: &str = "refresh_token";
pub(crate) const GRANT_TYPES: [&str; 4] = [BY_CODE, BY_REFRESH, device::GRANT_TYPE, ci::GRANT_TYPE];

impl Issuer {
    pub(crate) async fn token(&self, context: &Venue, ip: IpAddr, form: Parameters<'_>) -> Granted<TokenAnswer> {
        self.token_requests.take(ip)?;
        match form.required("grant_type")?.as_str() {
            BY_CODE => self.redeem_code(context, ip, form).await,
            BY_REFRESH => self.refresh(context, ip, form).await,
            device::GRANT_TYPE => self.poll(ip, form).await,
            ci::GRANT_TYPE => self.exchange(context, ip, form).await,
            other => Err(Code::UnsupportedGrantType.because(format!(
                "{} is no grant type here. There are {}",
                quoted(other),
                GRANT_TYPES.join(", ")
            ))),
        }
    }
}
