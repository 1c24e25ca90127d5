//! The OAuth consent page, where an MCP client asks for access to a service.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use leptos::prelude::*;

use super::{AllowOrDeny, is_denied};
use crate::clock;
use crate::error::{Error, Result};
use crate::grants::oauth::{Arrival, Authorization, Destination, ReplyTo};
use crate::grants::{Parameters, Refusal as OAuthError};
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
/// The hidden field that records the redirect URI and client name that the page showed to the user.
const SHOWN: &str = "shown";
const MOST_TOOLS_OFFERED: usize = 500;

/// Validates the authorization request. It stays in the page's URL, so it is validated again when the form is posted.
async fn arrival(context: &Visit) -> Result<Arrival> {
    let request = &context.call;
    let query = Parameters::of(request.query());
    request.app.issuer.read_request(&request.venue(), request.address, query, context.permit.is_some()).await
}

fn shown(request: &Authorization) -> String {
    format!("{} {}", request.reply_to.uri, request.client.name)
}

#[server]
async fn answer_client() -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let permit = context.permit()?;
    let to = match arrival(&context).await? {
        Arrival::Refused { refusal: denial, .. } => return Err(denial.error.into()),
        // The client's metadata document is read again on submission, and may have changed since the page was rendered.
        Arrival::Valid(request) if context.posted().get(SHOWN).is_some_and(|summary| summary != shown(&request)) => {
            return Err(Error::conflict("The client has changed its name or its address. Read this page again.").into());
        }
        Arrival::Valid(request) if is_denied(&context) => request.deny(),
        Arrival::Valid(request) => {
            request.allow(permit, &Selection::from_fields(&context.posted_pairs()).texts()).await?
        }
    };
    Ok(Outcome::Go { to })
}

pub(in crate::ui::pages) async fn page(context: Arc<Visit>) -> Result<Answer> {
    let request = match arrival(&context).await? {
        Arrival::Valid(request) => request,
        Arrival::Refused { refusal: denial, reply_to, is_sent_unasked: true } => {
            return Ok(Answer::redirect(&reply_to.refusing(&denial)));
        }
        Arrival::Refused { refusal: denial, reply_to, .. } => {
            let error = Error::invalid(&denial.error.message);
            return Ok(Screen::new("That did not work", view! { <Refused denial reply_to /> })
                .alone()
                .failing(error)
                .into());
        }
    };
    let email = context.permit()?.user().email.clone();
    let setup = selector(&context, &request).await?;
    let lifetime = context.call.app.gate.max_token_lifetime().into_iter().fold(Authorization::LIFETIME, Duration::min);
    let content = view! { <Consent request email lifetime setup /> };
    Ok(Screen::new("Allow access?", content).alone().with_form_that_leaves().into())
}

/// Sets up a scope selector that offers only the service's own domains.
async fn selector(context: &Visit, request: &Authorization) -> Result<SelectorSetup> {
    let permit = context.permit()?;
    let requested = &request.asked;
    let policy = Arc::clone(&context.call.app.gate.policy());
    let domains = requested.resource.domains.iter().filter_map(|name| policy.catalog().domain(name));
    let catalog = Catalog { domains: domains.cloned().collect() };
    let selection = match context.is_back(FORM) {
        true => Selection::from_fields(&context.posted_pairs()),
        false => Selection::of(&requested.scopes, &catalog),
    };
    // Suggest only the tools that the user may run, as `tools/list` would.
    let owner_scopes = permit.owner_scopes().to_string();
    let mut suggestions = BTreeMap::new();
    let allowed = permit.scopes_in(MAIN_WORKSPACE).intersection(&requested.scopes);
    if let Some(domain) = requested.resource.domains.first().filter(|domain| allowed.allows_some(domain, Action::Run)) {
        let mut tools = context.call.app.gateway.tool_names(&requested.resource.service, &requested.path, permit).await;
        tools.retain(|tool| !tool.contains([',', '*']) && allowed.allows(&Need::new(domain, Action::Run, Some(tool))));
        tools.truncate(MOST_TOOLS_OFFERED);
        suggestions.insert(format!("{domain}:run"), tools);
    }
    let holder = Holder::Token { is_limited: None, is_new: false, owner: "you".to_owned(), owner_scopes };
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
    let summary = shown(&request);
    let Authorization { client, reply_to, asked: requested } = request;
    let service = requested.resource.service;
    let publisher = client.publisher();
    let lead = format!("A client asks to use the service {service} as {email}.");
    let destination = in_words(&reply_to.destination);
    let origin = requested.resource.origin;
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
                <Hidden name=SHOWN value=summary />
                <ScopeField setup />
                <AllowOrDeny />
            </Form>
        </Entrance>
    }
}

#[component]
fn Refused(denial: OAuthError, reply_to: ReplyTo) -> impl IntoView {
    let href = reply_to.refusing(&denial);
    let text = format!("{} ({})", denial.error.message, denial.code.name());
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
