//! The flows that issue a token without anyone pasting a secret: the authorization code flow for MCP clients
//! (`oauth/`), the device flow for the CLI (`device/`), and token exchange for CI jobs (`ci/`). The other files hold
//! what the flows share, such as the token endpoint and its responses and errors.

mod answer;
pub(crate) mod ci;
pub(crate) mod device;
mod issuer;
pub(crate) mod oauth;
mod parameters;
mod refusal;
mod revocation;
mod token_endpoint;
mod upkeep;

pub(crate) use answer::TokenAnswer;
pub(crate) use issuer::Issuer;
pub(crate) use oauth::{Resource, Venue};
pub(crate) use parameters::Parameters;
pub(crate) use refusal::{Code, Refusal, RefusalBody};
pub(crate) use token_endpoint::GRANT_TYPES;
