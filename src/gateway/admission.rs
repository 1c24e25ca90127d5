//! Authorizes a request, after reading as much of its body as the policy's rules need.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::request::Parts;

use super::content::{Content, body_reader};
use super::site::Site;
use super::webdav;
use crate::access::{Ask, Caller, Gate, Lease, Pass};
use crate::capacity::Party;
use crate::error::{Error, Kind, Result};
use crate::inbound::body::is_small;
use crate::policy::{BodyCheck, MediaTypes, Outcome, Presented, Protocol, Request, Ruling, mcp_method};

pub(super) struct Admitted<'a> {
    /// The permit and its first lease. It is `None` on a public route.
    pub(super) pass: Option<(Pass, Lease)>,
    pub(super) address: IpAddr,
    pub(super) is_token_in_query: bool,
    /// Checks, as it streams, the part of the body that the rules have not seen.
    pub(super) check_of_rest: Option<Box<dyn BodyCheck>>,
    pub(super) lists_tools: bool,
    pub(super) opens_websocket: bool,
    /// Whether [`webdav::authorize_folders`] must still be called before the request is forwarded.
    pub(super) depends_on_resource: bool,
    pub(super) response_types: Option<&'a MediaTypes>,
}

/// The result of evaluating the policy for a request, before its token is checked.
struct Ruled<'a> {
    ruling: Ruling<'a>,
    needs_body: bool,
    check_of_rest: Option<Box<dyn BodyCheck>>,
    lists_tools: bool,
}

pub(super) async fn admit<'a>(
    authenticator: &Arc<Gate>,
    service: &'a Site,
    parts: &mut Parts,
    body: &mut Content,
    address: IpAddr,
) -> Result<Admitted<'a>> {
    let sender = {
        let presented = find_token(service, parts)?;
        let evaluation = rule(service, parts, body)?;
        if !evaluation.needs_body {
            return decide(authenticator, &presented, address, evaluation).await;
        }
        match evaluation.ruling.outcome {
            Outcome::Public => None,
            _ => {
                Some(Box::pin(require_token_of_service(authenticator, service, &presented, address, evaluation)).await?)
            }
        }
    };
    Box::pin(async {
        match &sender {
            Some(caller) => read_body_of(caller, service, parts, body).await?,
            None => body.read(service, parts, body_reader(Party::address(address))).await?,
        }
        let evaluation = rule(service, parts, body)?;
        if let (None, Outcome::Denied(reason)) = (&sender, &evaluation.ruling.outcome) {
            return Err(Error::forbidden(reason));
        }
        // The token is looked up again, because it may have changed while a slow client was sending its body.
        decide(authenticator, &find_token(service, parts)?, address, evaluation).await
    })
    .await
}

fn find_token<'a>(service: &'a Site, parts: &'a Parts) -> Result<Presented<'a>> {
    Ok(Presented { service: Some(service.name()), ..service.policy.find_token(&Request::of_head(parts))? })
}

/// Rejects a token that is revoked, or has no scope for the service, before any of the body is read.
async fn require_token_of_service(
    authenticator: &Arc<Gate>,
    service: &Site,
    presented: &Presented<'_>,
    address: IpAddr,
    evaluation: Ruled<'_>,
) -> Result<Caller> {
    let caller = authenticator.identify(presented, address).await?;
    if caller.may_use_any_of(&service.service().domains) {
        return Ok(caller);
    }
    decide(authenticator, presented, address, evaluation).await?;
    Err(Error::forbidden("The token has changed while the request was under way. Try again."))
}

/// Reads the body against the caller's share of memory. A token that is over its rate limit cannot start a large
/// read, and revoking the token aborts the read and frees its memory.
async fn read_body_of(caller: &Caller, service: &Site, parts: &mut Parts, body: &mut Content) -> Result {
    if !is_small(&body.unread) {
        caller.refuse_if_over_rate().await?;
    }
    tokio::select! {
        biased;
        result = body.read(service, parts, body_reader(Party::User(caller.owner_id()))) => result,
        error = caller.revocation() => Err(error),
    }
}

async fn decide<'a>(
    authenticator: &Arc<Gate>,
    presented: &Presented<'_>,
    address: IpAddr,
    evaluation: Ruled<'a>,
) -> Result<Admitted<'a>> {
    let Ruled { ruling: matched, check_of_rest: streaming_check, lists_tools, .. } = evaluation;
    let permit = match matched.outcome {
        Outcome::Public => None,
        Outcome::Denied(reason) => {
            let caller = authenticator.identify(presented, address).await?;
            if let Some(missing) = matched.needs_despite_denial.filter(|needs| !caller.allows_all(needs)) {
                Box::pin(caller.clone().decide(Ask::from(*missing))).await?;
            }
            return Err(caller.refuse(&reason).await);
        }
        Outcome::Needs(mut needs) => {
            if matched.depends_on_resource {
                needs =
                    webdav::needs_to_decide_first(&Box::pin(authenticator.identify(presented, address)).await?, needs);
            }
            let result = authenticator.pass(presented, address, Ask::from(needs)).await;
            let (stream_permit, lease) = result.map_err(|error| explained(error, matched.widened_because))?;
            if !matched.depends_on_resource {
                // Usage is recorded now, so that narrowing the token during a long request takes it into account.
                stream_permit.permit.count_now();
            }
            Some((stream_permit, lease))
        }
    };
    Ok(Admitted {
        pass: permit,
        address,
        is_token_in_query: presented.is_in_query,
        check_of_rest: streaming_check,
        lists_tools,
        opens_websocket: matched.opens_websocket,
        depends_on_resource: matched.depends_on_resource,
        response_types: matched.response_types,
    })
}

fn explained(mut error: Error, widened_because: Option<&str>) -> Error {
    if let (Kind::Forbidden(Some(_)), Some(reason)) = (&error.kind, widened_because) {
        error.message += &format!(". It needs access to all paths, because {reason}");
    }
    error
}

fn rule<'a>(service: &'a Site, parts: &Parts, body: &Content) -> Result<Ruled<'a>> {
    let rulebook = service.rulebook();
    let visible = body.visible();
    let request = Request::of_head(parts).with_body(visible.as_ref());
    if rulebook.allows_preflight(&request) {
        return Ok(Ruled { ruling: Ruling::public(), needs_body: false, check_of_rest: None, lists_tools: false });
    }
    let matched = rulebook.rule(&request)?;
    let streaming_check = if body.beginning_bytes.is_some() { rulebook.check_of_rest(&request)? } else { None };
    let lists_tools = service.speaks(Protocol::Mcp) && mcp_method(&request)?.as_deref() == Some("tools/list");
    Ok(Ruled { ruling: matched, needs_body: request.missed_body(), check_of_rest: streaming_check, lists_tools })
}
