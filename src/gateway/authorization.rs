//! Authorizes a request, after reading as much of its body as the policy's rules need.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::request::Parts;

use super::proxy_service::ProxyService;
use super::request_body::{RequestBody, body_reader};
use super::webdav;
use crate::access::{AccessRequest, Authenticator, Caller, Lease, StreamPermit, note_permitless, note_presented};
use crate::capacity::Party;
use crate::error::{Error, Kind, Result};
use crate::inbound::body::is_small;
use crate::policy::{BodyCheck, Endpoint, MediaTypes, PolicyMatch, PresentedToken, Request, RequiredAccess, Widening};

pub(super) struct AuthorizedRequest<'a> {
    /// The permit and its first lease. It is `None` on a public route.
    pub(super) permit: Option<(StreamPermit, Lease)>,
    pub(super) address: IpAddr,
    pub(super) is_token_in_query: bool,
    /// Checks, as it streams, the part of the body that the rules have not seen.
    pub(super) streaming_check: Option<Box<dyn BodyCheck>>,
    pub(super) opens_websocket: bool,
    /// Whether [`webdav::authorize_folders`] must still be called before the request is forwarded.
    pub(super) depends_on_resource: bool,
    pub(super) response_types: Option<&'a MediaTypes>,
    /// The kind of route, if the request is for a model server. Its usage is then recorded once it is metered.
    pub(super) endpoint: Option<Endpoint>,
}

struct Evaluation<'a> {
    matched: PolicyMatch<'a>,
    needs_body: bool,
    streaming_check: Option<Box<dyn BodyCheck>>,
    endpoint: Option<Endpoint>,
}

pub(super) async fn authorize<'a>(
    authenticator: &Arc<Authenticator>,
    service: &'a ProxyService,
    parts: &mut Parts,
    body: &mut RequestBody,
    address: IpAddr,
) -> Result<AuthorizedRequest<'a>> {
    let prechecked_caller = {
        let presented = find_token(service, parts)?;
        let evaluation = evaluate(service, parts, body)?;
        if !evaluation.needs_body {
            return authorize_match(authenticator, &presented, address, evaluation).await;
        }
        match evaluation.matched.access {
            RequiredAccess::Public => None,
            _ => Some(Box::pin(precheck_token(authenticator, service, &presented, address, evaluation)).await?),
        }
    };
    Box::pin(async {
        match &prechecked_caller {
            Some(caller) => read_body_for(caller, service, parts, body).await?,
            None => body.buffer(service, parts, body_reader(Party::address(address))).await?,
        }
        let evaluation = evaluate(service, parts, body)?;
        // The route seemed public until its body was read, so the reason is reported without asking for a token.
        if let (None, RequiredAccess::Denied(reason)) = (&prechecked_caller, &evaluation.matched.access) {
            return Err(Error::forbidden(reason));
        }
        // The token is looked up again, because it may have changed while a slow client was sending its body.
        authorize_match(authenticator, &find_token(service, parts)?, address, evaluation).await
    })
    .await
}

pub(super) fn find_token<'a>(service: &'a ProxyService, parts: &'a Parts) -> Result<PresentedToken<'a>> {
    Ok(PresentedToken { service: Some(service.name()), ..service.policy.find_token(&Request::from_parts(parts))? })
}

/// Rejects a token that is revoked, or has no scope for the service, before any of the body is read.
async fn precheck_token(
    authenticator: &Arc<Authenticator>,
    service: &ProxyService,
    presented: &PresentedToken<'_>,
    address: IpAddr,
    mut evaluation: Evaluation<'_>,
) -> Result<Caller> {
    let caller = authenticator.authenticate(presented, address).await?;
    if caller.may_use_any_of(&service.config().domains) {
        return Ok(caller);
    }
    // The body has not been read yet, but that is not why the token is denied.
    evaluation.matched.widening = None;
    // This is expected to fail with the usual denial. It succeeds only if the token has just gained access.
    authorize_match(authenticator, presented, address, evaluation).await?;
    Err(Error::forbidden("The token was changed while the request was in progress. Try again."))
}

/// Reads the body against the caller's share of memory. A token that is over its rate limit cannot start a large
/// read, and revoking the token aborts the read and frees its memory.
async fn read_body_for(caller: &Caller, service: &ProxyService, parts: &mut Parts, body: &mut RequestBody) -> Result {
    if !is_small(&body.unread) {
        caller.reject_if_rate_limited().await?;
    }
    tokio::select! {
        biased;
        result = body.buffer(service, parts, body_reader(Party::User(caller.owner_id()))) => result,
        error = caller.wait_for_revocation() => Err(error),
    }
}

async fn authorize_match<'a>(
    authenticator: &Arc<Authenticator>,
    presented: &PresentedToken<'_>,
    address: IpAddr,
    evaluation: Evaluation<'a>,
) -> Result<AuthorizedRequest<'a>> {
    let Evaluation { matched, streaming_check, endpoint, .. } = evaluation;
    let permit = match matched.access {
        RequiredAccess::Public => {
            note_presented(presented, address);
            note_permitless();
            None
        }
        RequiredAccess::Denied(reason) => {
            let caller = authenticator.authenticate(presented, address).await?;
            // This is not recorded as a denial, because clients ask before every conversation and then use HTTP.
            if matched.must_use_http && caller.is_active() {
                note_permitless();
                return Err(Error::new(Kind::WrongProtocol, reason));
            }
            // If the token also lacks the scopes, that simpler denial is reported instead of `reason`.
            if let Some(missing) = matched.needs_despite_denial.filter(|needs| !caller.allows_all(needs)) {
                let result = Box::pin(caller.clone().authorize(AccessRequest::from(*missing))).await;
                result.map_err(|error| Widening::explain(matched.widening.as_deref(), error))?;
            }
            return Err(caller.reject(&reason).await);
        }
        RequiredAccess::Scopes(mut needs) => {
            if matched.depends_on_resource {
                needs = webdav::initial_scopes(&Box::pin(authenticator.authenticate(presented, address)).await?, needs);
            }
            if matched.accepts_run_for_read {
                let caller = Box::pin(authenticator.authenticate(presented, address)).await?;
                let alternative = needs.with_run_for_read();
                if !caller.allows_all(&needs) && caller.allows_all(&alternative) {
                    needs = alternative;
                }
            }
            let result = authenticator.authorize_stream(presented, address, AccessRequest::from(needs)).await;
            let (stream_permit, lease) =
                result.map_err(|error| Widening::explain(matched.widening.as_deref(), error))?;
            if !matched.depends_on_resource && endpoint.is_none() {
                // Usage is recorded now, so that narrowing the token during a long request takes it into account.
                stream_permit.permit.record_usage();
            }
            Some((stream_permit, lease))
        }
    };
    Ok(AuthorizedRequest {
        permit,
        address,
        is_token_in_query: presented.is_in_query,
        streaming_check,
        opens_websocket: matched.opens_websocket,
        depends_on_resource: matched.depends_on_resource,
        response_types: matched.response_types,
        endpoint,
    })
}

fn evaluate<'a>(service: &'a ProxyService, parts: &Parts, body: &RequestBody) -> Result<Evaluation<'a>> {
    let rulebook = service.rulebook();
    let visible = body.visible();
    let request = Request::from_parts(parts).with_body(visible.as_ref());
    if rulebook.allows_preflight(&request) {
        return Ok(Evaluation {
            matched: PolicyMatch::public(),
            needs_body: false,
            streaming_check: None,
            endpoint: None,
        });
    }
    let matched = rulebook.evaluate(&request)?;
    let streaming_check = if body.prefix_len.is_some() { rulebook.remainder_check(&request)? } else { None };
    let endpoint = rulebook.model_endpoint(&request, &matched);
    Ok(Evaluation { matched, needs_body: request.needs_body(), streaming_check, endpoint })
}
