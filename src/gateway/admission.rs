//! Whether a request may pass, with as much of its body as the rules ask for.

use std::net::IpAddr;
use std::sync::Arc;

use axum::http::request::Parts;

use super::content::Content;
use super::site::Site;
use super::webdav;
use crate::access::{Ask, Gate, Lease, Pass};
use crate::error::{Error, Kind, Result};
use crate::policy::{BodyCheck, MediaTypes, Needs, Outcome, Presented, Protocol, Request, mcp_method};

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
    outcome: Outcome,
    admitted: Admitted<'a>,
    needs_despite_denial: Option<Box<Needs>>,
    needs_body: bool,
    widened_because: Option<&'static str>,
}

pub(super) async fn admit<'a>(
    gate: &Arc<Gate>,
    site: &'a Site,
    head: &mut Parts,
    content: &mut Content,
    address: IpAddr,
) -> Result<Admitted<'a>> {
    let presented = find_token(site, head)?;
    let ruled = rule(site, head, content, &presented, address)?;
    if !ruled.needs_body {
        return decide(gate, &presented, ruled).await;
    }
    Box::pin(async {
        let presented = find_token(site, head)?;
        // A token that is dead, or of no use here, is refused with no look at the body.
        if !gate.identify(&presented, address).await?.may_use_any_of(&site.service().domains) {
            decide(gate, &presented, ruled).await?;
            return Err(Error::forbidden("The token has changed while the request was under way. Try again."));
        }
        content.read(site, head).await?;
        let presented = find_token(site, head)?;
        // The token is looked up afresh, so that no decision grows old while a slow client sends its body.
        decide(gate, &presented, rule(site, head, content, &presented, address)?).await
    })
    .await
}

fn find_token<'a>(site: &'a Site, head: &'a Parts) -> Result<Presented<'a>> {
    Ok(Presented { service: Some(site.name()), ..site.policy.find_token(&Request::of_head(head))? })
}

async fn decide<'a>(gate: &Arc<Gate>, presented: &Presented<'_>, ruled: Ruled<'a>) -> Result<Admitted<'a>> {
    let Ruled { outcome, mut admitted, needs_despite_denial, widened_because, .. } = ruled;
    let address = admitted.address;
    let mut needs = match outcome {
        Outcome::Public => return Ok(admitted),
        Outcome::Denied(reason) => {
            let caller = gate.identify(presented, address).await?;
            if let Some(lacking) = needs_despite_denial.filter(|needs| !caller.allows_all(needs)) {
                Box::pin(caller.clone().decide(Ask::from(*lacking))).await?;
            }
            return Err(caller.refuse(&reason).await);
        }
        Outcome::Needs(needs) => needs,
    };
    if admitted.depends_on_resource {
        needs = webdav::needs_to_decide_first(&Box::pin(gate.identify(presented, address)).await?, needs);
    }
    let passed = gate.pass(presented, address, Ask::from(needs)).await;
    let (pass, lease) = passed.map_err(|error| explained(error, widened_because))?;
    if !admitted.depends_on_resource {
        // A request may last long, and narrowing the token meanwhile must see this use.
        pass.permit.count_now();
    }
    admitted.pass = Some((pass, lease));
    Ok(admitted)
}

fn explained(mut error: Error, widened_because: Option<&str>) -> Error {
    if let (Kind::Forbidden(Some(_)), Some(because)) = (&error.kind, widened_because) {
        error.message += &format!(". It needs access to all paths, because {because}");
    }
    error
}

fn rule<'a>(
    site: &'a Site,
    head: &Parts,
    content: &Content,
    presented: &Presented<'_>,
    address: IpAddr,
) -> Result<Ruled<'a>> {
    let rulebook = site.rulebook();
    let body = content.visible();
    let request = Request::of_head(head).with_body(body.as_ref());
    let mut admitted = Admitted {
        pass: None,
        address,
        is_token_in_query: presented.is_in_query,
        check_of_rest: None,
        lists_tools: false,
        opens_websocket: false,
        depends_on_resource: false,
        response_types: None,
    };
    if rulebook.allows_preflight(&request) {
        return Ok(Ruled {
            outcome: Outcome::Public,
            admitted,
            needs_despite_denial: None,
            needs_body: false,
            widened_because: None,
        });
    }
    let ruling = rulebook.rule(&request)?;
    if content.beginning_bytes.is_some() {
        admitted.check_of_rest = rulebook.check_of_rest(&request)?;
    }
    admitted.lists_tools = site.speaks(Protocol::Mcp) && mcp_method(&request)?.as_deref() == Some("tools/list");
    admitted.opens_websocket = ruling.opens_websocket;
    admitted.depends_on_resource = ruling.depends_on_resource;
    admitted.response_types = ruling.response_types;
    let needs_body = request.missed_body() && !matches!(ruling.outcome, Outcome::Public);
    Ok(Ruled {
        outcome: ruling.outcome,
        admitted,
        needs_despite_denial: ruling.needs_despite_denial,
        needs_body,
        widened_because: ruling.widened_because,
    })
}
