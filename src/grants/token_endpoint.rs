//! The token endpoint, which dispatches each request by its grant type.

use std::net::IpAddr;

use super::error::{ErrorCode, OAuthResult};
use super::{Issuer, IssuerContext, TokenAnswer, TokenRequest, ci, device};
use crate::error::quoted;

const CODE_GRANT: &str = "authorization_code";
const REFRESH_GRANT: &str = "refresh_token";
/// The device flow is left out, because only the command line may use it, and it does not read the metadata.
pub(crate) const ADVERTISED_GRANT_TYPES: [&str; 3] = [CODE_GRANT, REFRESH_GRANT, ci::GRANT_TYPE];

impl Issuer {
    pub(crate) async fn issue_token(
        &self,
        context: &IssuerContext,
        address: IpAddr,
        form: &TokenRequest,
    ) -> OAuthResult<TokenAnswer> {
        self.token_request_limiter.check(address)?;
        match form.grant_type.as_str() {
            CODE_GRANT => self.redeem_code(context, address, form).await,
            REFRESH_GRANT => self.refresh(context, address, form).await,
            device::GRANT_TYPE => self.poll_device_flow(address, form).await,
            ci::GRANT_TYPE => self.exchange(context, address, form).await,
            other => {
                let message = format!(
                    "The grant type {} is not supported. Use one of {}",
                    quoted(other),
                    ADVERTISED_GRANT_TYPES.join(", ")
                );
                Err(ErrorCode::UnsupportedGrantType.because(message))
            }
        }
    }
}
