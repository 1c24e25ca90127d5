//! The token endpoint, which dispatches each request by its grant type.

use std::net::IpAddr;

use super::error::{ErrorCode, OAuthResult};
use super::{Issuer, IssuerContext, TokenAnswer, TokenRequest, ci, device};
use crate::error::quoted;

const CODE_GRANT: &str = "authorization_code";
const REFRESH_GRANT: &str = "refresh_token";
pub(crate) const GRANT_TYPES: [&str; 4] = [CODE_GRANT, REFRESH_GRANT, device::GRANT_TYPE, ci::GRANT_TYPE];

impl Issuer {
    pub(crate) async fn issue_token(
        &self,
        context: &IssuerContext,
        ip: IpAddr,
        form: &TokenRequest,
    ) -> OAuthResult<TokenAnswer> {
        self.token_requests.check(ip)?;
        match form.grant_type.as_str() {
            CODE_GRANT => self.redeem_code(context, ip, form).await,
            REFRESH_GRANT => self.refresh(context, ip, form).await,
            device::GRANT_TYPE => self.poll(ip, form).await,
            ci::GRANT_TYPE => self.exchange(context, ip, form).await,
            other => Err(ErrorCode::UnsupportedGrantType.because(format!(
                "{} is no grant type here. There are {}",
                quoted(other),
                GRANT_TYPES.join(", ")
            ))),
        }
    }
}
