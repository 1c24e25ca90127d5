//! The flows that issue a token without anyone pasting a secret: the authorization code flow for MCP clients
//! (`oauth/`), the device flow for the CLI (`device/`), and token exchange for CI jobs (`ci/`). The other files hold
//! what the flows share, such as the token endpoint and its responses and errors.

pub(crate) mod ci;
mod cleanup;
pub(crate) mod device;
mod error;
mod issuer;
pub(crate) mod oauth;
mod parameters;
mod response;
mod revocation;
mod token_endpoint;

pub(crate) use error::{ErrorCode, OAuthError, OAuthErrorBody, OAuthResult};
pub(crate) use issuer::Issuer;
pub(crate) use oauth::{IssuerContext, Resource};
pub(crate) use parameters::{DeviceRequest, RevocationRequest, TokenRequest, parse_form};
pub(crate) use response::TokenAnswer;
pub(crate) use token_endpoint::ADVERTISED_GRANT_TYPES;
