//! Whether a request may pass, with as much of its body as the rules ask for.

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
    /// `None` on a public route.
    pub(super) pass: Option<(Pass, Lease)>,
    pub(super) address: IpAddr,
    pub(super) is_token_in_query: bool,
    /// The check for the part of the body that the rules have not seen.
    pub(super) check_of_rest: Option<Box<dyn BodyCheck>>,
    pub(super) lists_tools: bool,
    pub(super) opens_websocket: bool,
    /// Whether [`webdav::confirm`] must still be called.
    pub(super) depends_on_resource: bool,
    pub(super) response_types: Option<&'a MediaTypes>,
}

/// What the policy says of a request, before its token is looked at.
struct Ruled<'a> {
    ruling: Ruling<'a>,
    needs_body: bool,
    check_of_rest: Option<Box<dyn BodyCheck>>,
    lists_tools: bool,
}

pub(super) async fn admit<'a>(
    gate: &Arc<Gate>,
    site: &'a Site,
    head: &mut Parts,
    content: &mut Content,
    address: IpAddr,
) -> Result<Admitted<'a>> {
    let sender = {
        let presented = find_token(site, head)?;
        let ruled = rule(site, head, content)?;
        if !ruled.needs_body {
            return decide(gate, &presented, address, ruled).await;
        }
        match ruled.ruling.outcome {
            Outcome::Public => None,
            _ => Some(Box::pin(require_token_of_service(gate, site, &presented, address, ruled)).await?),
        }
    };
    Box::pin(async {
        match &sender {
            Some(caller) => read_body_of(caller, site, head, content).await?,
            None => content.read(site, head, body_reader(Party::address(address))).await?,
        }
        let ruled = rule(site, head, content)?;
        if let (None, Outcome::Denied(reason)) = (&sender, &ruled.ruling.outcome) {
            return Err(Error::forbidden(reason));
        }
        // The token is looked up afresh, so that no decision grows old while a slow client sends its body.
        decide(gate, &find_token(site, head)?, address, ruled).await
    })
    .await
}

fn find_token<'a>(site: &'a Site, head: &'a Parts) -> Result<Presented<'a>> {
    Ok(Presented { service: Some(site.name()), ..site.policy.find_token(&Request::of_head(head))? })
}

/// Denies a token that is revoked, or has no scope of the service, before any of the body is read.
async fn require_token_of_service(
    gate: &Arc<Gate>,
    site: &Site,
    presented: &Presented<'_>,
    address: IpAddr,
    ruled: Ruled<'_>,
) -> Result<Caller> {
    let caller = gate.identify(presented, address).await?;
    if caller.may_use_any_of(&site.service().domains) {
        return Ok(caller);
    }
    decide(gate, presented, address, ruled).await?;
    Err(Error::forbidden("The token has changed while the request was under way. Try again."))
}

/// A token that is over its rate limit takes no memory, and one that is revoked gives back what it has taken.
async fn read_body_of(caller: &Caller, site: &Site, head: &mut Parts, content: &mut Content) -> Result {
    if !is_small(&content.unread) {
        caller.refuse_if_over_rate().await?;
    }
    tokio::select! {
        biased;
        read = content.read(site, head, body_reader(Party::User(caller.owner_id()))) => read,
        error = caller.revocation() => Err(error),
    }
}

async fn decide<'a>(
    gate: &Arc<Gate>,
    presented: &Presented<'_>,
    address: IpAddr,
    ruled: Ruled<'a>,
) -> Result<Admitted<'a>> {
    let Ruled { ruling, check_of_rest, lists_tools, .. } = ruled;
    let pass = match ruling.outcome {
        Outcome::Public => None,
        Outcome::Denied(reason) => {
            let caller = gate.identify(presented, address).await?;
            if let Some(lacking) = ruling.needs_despite_denial.filter(|needs| !caller.allows_all(needs)) {
                Box::pin(caller.clone().decide(Ask::from(*lacking))).await?;
            }
            return Err(caller.refuse(&reason).await);
        }
        Outcome::Needs(mut needs) => {
            if ruling.depends_on_resource {
                needs = webdav::needs_to_decide_first(&Box::pin(gate.identify(presented, address)).await?, needs);
            }
            let passed = gate.pass(presented, address, Ask::from(needs)).await;
            let (pass, lease) = passed.map_err(|error| explained(error, ruling.widened_because))?;
            if !ruling.depends_on_resource {
                // A request may last long, and narrowing the token meanwhile must see this use.
                pass.permit.count_now();
            }
            Some((pass, lease))
        }
    };
    Ok(Admitted {
        pass,
        address,
        is_token_in_query: presented.is_in_query,
        check_of_rest,
        lists_tools,
        opens_websocket: ruling.opens_websocket,
        depends_on_resource: ruling.depends_on_resource,
        response_types: ruling.response_types,
    })
}

fn explained(mut error: Error, widened_because: Option<&str>) -> Error {
    if let (Kind::Forbidden(Some(_)), Some(because)) = (&error.kind, widened_because) {
        error.message += &format!(". It needs access to all paths, because {because}");
    }
    error
}

fn rule<'a>(site: &'a Site, head: &Parts, content: &Content) -> Result<Ruled<'a>> {
    let rulebook = site.rulebook();
    let body = content.visible();
    let request = Request::of_head(head).with_body(body.as_ref());
    if rulebook.allows_preflight(&request) {
        return Ok(Ruled { ruling: Ruling::public(), needs_body: false, check_of_rest: None, lists_tools: false });
    }
    let ruling = rulebook.rule(&request)?;
    let check_of_rest = if content.beginning_bytes.is_some() { rulebook.check_of_rest(&request)? } else { None };
    let lists_tools = site.speaks(Protocol::Mcp) && mcp_method(&request)?.as_deref() == Some("tools/list");
    Ok(Ruled { ruling, needs_body: request.missed_body(), check_of_rest, lists_tools })
}
