//! What each protocol requires of a request beyond what its rules can express.
//!
//! These checks follow a service's `protocol`, so they also apply to a copied preset and to the operator's own rules.

mod git;
mod mcp;
mod model_fields;
mod npm;
mod openai;
mod webdav;

pub(crate) use git::failed_push_result;
pub(crate) use mcp::{MCP_SESSION, mcp_method, mcp_request_id};

use super::body_check::{BodyCheck, BodyPrefix};
use super::evaluator::Evaluator;
use super::exceptions::Exceptions;
use super::multipart_check::{FORM_PREFIX, MultipartCheck, is_multipart};
use super::protocol::Protocol;
use super::request::Request;
use crate::error::Result;

/// Applies the rules to a request, and then its protocol's checks.
pub(super) fn authorize(
    protocol: Option<Protocol>,
    exceptions: &Exceptions,
    evaluator: &mut Evaluator<'_>,
    request: &Request<'_>,
) -> Result {
    match protocol {
        Some(Protocol::Git) => git::authorize(evaluator, request, exceptions),
        Some(Protocol::Npm) => npm::authorize(evaluator, request, exceptions),
        Some(Protocol::Webdav) => webdav::authorize(evaluator, request),
        Some(Protocol::Openai) => openai::authorize(evaluator, request, exceptions),
        Some(Protocol::Mcp) => mcp::authorize(evaluator, request),
        Some(Protocol::Registry | Protocol::Pypi | Protocol::Prometheus) | None => evaluator.apply_rules(request),
    }
}

/// Returns how much of the body must be read to authorize the request. `None` means all of it.
pub(super) fn body_prefix(protocol: Option<Protocol>, request: &Request<'_>) -> Option<BodyPrefix> {
    match protocol {
        _ if is_multipart(request.headers) => Some(FORM_PREFIX),
        Some(Protocol::Git) => git::body_prefix(request),
        Some(Protocol::Npm) => npm::body_prefix(request),
        _ => None,
    }
}

/// Returns the check for the part of a body that follows its [`body_prefix`], once the request has been authorized.
pub(super) fn remainder_check(
    protocol: Option<Protocol>,
    exceptions: &Exceptions,
    request: &Request<'_>,
) -> Result<Option<Box<dyn BodyCheck>>> {
    Ok(match protocol {
        Some(Protocol::Openai) => {
            let exceptions = exceptions.clone();
            let parts = MultipartCheck::new(request)?
                .with_name_check(move |name| model_fields::reject_setting(name, &exceptions));
            Some(Box::new(parts))
        }
        _ if is_multipart(request.headers) => Some(Box::new(MultipartCheck::new(request)?)),
        Some(Protocol::Npm) => Some(Box::new(npm::PublishCheck::new(request, exceptions))),
        _ => None,
    })
}
