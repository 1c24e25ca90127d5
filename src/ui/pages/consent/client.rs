//! The consent page: an MCP client asks for access to a service.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use leptos::prelude::*;

use super::{AllowOrDeny, is_denied};
use crate::clock;
use crate::error::{Error, Result};
use crate::grants::oauth::{Arrival, Authorization, Destination, ReplyTo};
use crate::grants::{Parameters, Refusal as OAuthRefusal};
use crate::policy::MAIN_WORKSPACE;
use crate::scope::{Action, Catalog, Need, Selection};
use crate::ui::islands::{Holder, SelectorSetup};
use crate::ui::kit::{Badge, Callable, Callout, Fact, Facts, Form, Hidden, Hint, LinkButton, Swap, Tone};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::{Answer, Screen};
use crate::ui::parts::entrance::Entrance;
use crate::ui::parts::scope_field::ScopeField;
use crate::ui::visit::Visit;

const FORM: &str = "consent";
/// The hidden field that has what the page said of the client.
const SHOWN: &str = "shown";
const MOST_TOOLS_OFFERED: usize = 500;

/// The request stays in the page's URL, and is checked again with the answer.
async fn arrival(visit: &Visit) -> Result<Arrival> {
    let call = &visit.call;
    call.app
        .issuer
        .read_request(&call.venue(), call.address, Parameters::of(call.query()), visit.permit.is_some())
        .await
}

fn shown(request: &Authorization) -> String {
    format!("{} {}", request.reply_to.uri, request.client.name)
}

#[server]
async fn answer_client() -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let permit = visit.permit()?;
    let to = match arrival(&visit).await? {
        Arrival::Refused { refusal, .. } => return Err(refusal.error.into()),
        // A client's document is read again for the answer, and may have changed since the page was drawn.
        Arrival::Valid(request) if visit.posted().get(SHOWN).is_some_and(|seen| seen != shown(&request)) => {
            return Err(Error::conflict("The client has changed its name or its address. Read this page again.").into());
        }
        Arrival::Valid(request) if is_denied(&visit) => request.deny(),
        Arrival::Valid(request) => {
            request.allow(permit, &Selection::from_fields(&visit.posted_pairs()).texts()).await?
        }
    };
    Ok(Outcome::Go { to })
}

pub(in crate::ui::pages) async fn page(visit: Arc<Visit>) -> Result<Answer> {
    let request = match arrival(&visit).await? {
        Arrival::Valid(request) => request,
        Arrival::Refused { refusal, reply_to, is_sent_unasked: true } => {
            return Ok(Answer::redirect(&reply_to.refusing(&refusal)));
        }
        Arrival::Refused { refusal, reply_to, .. } => {
            let error = Error::invalid(&refusal.error.message);
            return Ok(Screen::new("That did not work", view! { <Refused refusal reply_to /> })
                .alone()
                .failing(error)
                .into());
        }
    };
    let email = visit.permit()?.user().email.clone();
    let setup = selector(&visit, &request).await?;
    let lifetime = visit.call.app.gate.max_token_lifetime().into_iter().fold(Authorization::LIFETIME, Duration::min);
    let content = view! { <Consent request email lifetime setup /> };
    Ok(Screen::new("Allow access?", content).alone().with_form_that_leaves().into())
}

/// With the service's own domains, and no others.
async fn selector(visit: &Visit, request: &Authorization) -> Result<SelectorSetup> {
    let permit = visit.permit()?;
    let asked = &request.asked;
    let policy = Arc::clone(&visit.call.app.gate.policy());
    let domains = asked.resource.domains.iter().filter_map(|name| policy.catalog().domain(name));
    let catalog = Catalog { domains: domains.cloned().collect() };
    let selection = match visit.is_back(FORM) {
        true => Selection::from_fields(&visit.posted_pairs()),
        false => Selection::of(&asked.scopes, &catalog),
    };
    // As `tools/list` would show them: only those that the person may run.
    let held = permit.owner_scopes();
    let mut suggestions = BTreeMap::new();
    let runnable = permit.scopes_in(MAIN_WORKSPACE).intersection(&asked.scopes);
    if let Some(domain) = asked.resource.domains.first().filter(|domain| runnable.allows_some(domain, Action::Run)) {
        let mut tools = visit.call.app.gateway.tool_names(&asked.resource.service, &asked.path, permit).await;
        tools.retain(|tool| !tool.contains([',', '*']) && runnable.allows(&Need::new(domain, Action::Run, Some(tool))));
        tools.truncate(MOST_TOOLS_OFFERED);
        suggestions.insert(format!("{domain}:run"), tools);
    }
    let holder =
        Holder::Token { is_limited: None, is_new: false, owner: "you".to_owned(), owner_scopes: held.to_string() };
    Ok(SelectorSetup { catalog, selection, holder, suggestions })
}

fn in_words(destination: &Destination) -> String {
    match destination {
        Destination::Loopback => "A program on this computer".to_owned(),
        Destination::App(scheme) => format!("The app that opens {scheme}: links"),
        Destination::Site(host) => format!("The site {host}"),
    }
}

#[component]
fn Consent(request: Authorization, email: String, lifetime: Duration, setup: SelectorSetup) -> impl IntoView {
    let shown = shown(&request);
    let Authorization { client, reply_to, asked } = request;
    let service = asked.resource.service;
    let publisher = client.publisher();
    let lead = format!("A client asks to use the service {service} as {email}.");
    let destination = in_words(&reply_to.destination);
    let origin = asked.resource.origin;
    view! {
        <Entrance title="Allow access?" lead wide=true>
            <Facts>
                <Fact name="Client">
                    <bdi>{client.name}</bdi>
                    " "
                    <Badge tone=Tone::Warning>"Unverified name"</Badge>
                    {publisher.map(|host| view! { <Hint>{format!("Described by {host}")}</Hint> })}
                </Fact>
                <Fact name="Your answer goes to">
                    <strong>{destination}</strong>
                    <Hint>{reply_to.uri}</Hint>
                </Fact>
                <Fact name="Service">{service}<Hint>{origin}</Hint></Fact>
                <Fact name="For">
                    {clock::exact(lifetime)}<Hint>"Or until you revoke it in Account settings"</Hint>
                </Fact>
            </Facts>
            <Callout tone=Tone::Warning>
                "A client can call itself anything. Allow this only if you have just asked yours to connect."
            </Callout>
            <Form name=FORM function=AnswerClient::FUNCTION swap=Swap::Leave>
                <Hidden name=SHOWN value=shown />
                <ScopeField setup />
                <AllowOrDeny />
            </Form>
        </Entrance>
    }
}

#[component]
fn Refused(refusal: OAuthRefusal, reply_to: ReplyTo) -> impl IntoView {
    let href = reply_to.refusing(&refusal);
    let text = format!("{} ({})", refusal.error.message, refusal.code.name());
    let destination = in_words(&reply_to.destination);
    view! {
        <Entrance title="That did not work" lead="The client's request is not valid, so nothing was granted.">
            <p class="notice error">{text}</p>
            <Facts>
                <Fact name="The client is">{destination}</Fact>
            </Facts>
            <LinkButton href>"Go back to the client"</LinkButton>
        </Entrance>
    }
}
