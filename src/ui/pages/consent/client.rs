//! The OAuth consent page, where an MCP client asks for access to a service.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use leptos::prelude::*;

use super::{AllowOrDeny, is_denied};
use crate::clock;
use crate::error::{Error, Result};
use crate::grants::OAuthError;
use crate::grants::oauth::{Authorization, Destination, ParsedRequest, ReplyTo};
use crate::policy::MAIN_WORKSPACE;
use crate::scope::{Action, Catalog, Need, Selection};
use crate::ui::components::scope_field::ScopeField;
use crate::ui::components::standalone_page::StandalonePage;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::{ScopeSubject, SelectorSetup};
use crate::ui::kit::{Badge, Callable, Callout, Fact, Facts, Form, Hidden, Hint, LinkButton, Swap, Tone};
use crate::ui::page::{PageContent, PageResponse};

const FORM: &str = "consent";
/// The hidden field that records the redirect URI and client name that the page showed to the user.
const SHOWN_FIELD: &str = "shown";
const MAX_SUGGESTED_TOOLS: usize = 500;

/// Validates the authorization request. It stays in the page's URL, so it is validated again when the form is posted.
async fn read_request(context: &PageContext) -> Result<ParsedRequest> {
    let request = &context.request;
    let query = request.query();
    request.app.issuer.parse_request(&request.issuer_context(), request.address, query, context.permit.is_some()).await
}

fn redirect_uri_and_name(request: &Authorization) -> String {
    format!("{} {}", request.reply_to.uri, request.client.name)
}

#[server]
async fn submit_client_consent() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let permit = context.permit()?;
    let request = match read_request(&context).await? {
        ParsedRequest::Valid(request) => request,
        ParsedRequest::Invalid { error: denial, .. } => return Err(denial.error.into()),
    };
    // The client's metadata document is read again on submission, and may have changed since the page was rendered.
    if context.form_fields().get(SHOWN_FIELD).is_some_and(|summary| summary != redirect_uri_and_name(&request)) {
        return Err(Error::conflict("The client has changed its name or its address. Read this page again.").into());
    }
    if is_denied(&context) {
        return Ok(FormResult::Redirect(request.deny()));
    }
    Ok(FormResult::Redirect(request.allow(permit, &Selection::from_fields(&context.form_pairs()).texts()).await?))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageResponse> {
    let request = match read_request(&context).await? {
        ParsedRequest::Valid(request) => request,
        ParsedRequest::Invalid { error: denial, reply_to, auto_redirect: true } => {
            return Ok(PageResponse::Redirect(reply_to.error_url(&denial)));
        }
        ParsedRequest::Invalid { error: denial, reply_to, .. } => {
            let error = Error::invalid(&denial.error.message);
            let content = PageContent::new("That did not work", view! { <InvalidRequestPage denial reply_to /> });
            return Ok(content.without_menu().with_error(error).into());
        }
    };
    let email = context.permit()?.user().email.clone();
    let setup = load_selector(&context, &request).await?;
    let lifetime = context
        .request
        .app
        .authenticator
        .max_token_lifetime()
        .into_iter()
        .fold(Authorization::GRANT_LIFETIME, Duration::min);
    let content = view! { <ConsentPage request email lifetime setup /> };
    Ok(PageContent::new("Allow access?", content).without_menu().with_external_redirect().into())
}

/// Sets up a scope selector that offers only the service's own domains.
async fn load_selector(context: &PageContext, request: &Authorization) -> Result<SelectorSetup> {
    let permit = context.permit()?;
    let requested = &request.params;
    let policy = Arc::clone(&context.request.app.authenticator.policy());
    let domains = requested.resource.domains.iter().filter_map(|name| policy.catalog().domain(name));
    let catalog = Catalog { domains: domains.cloned().collect() };
    let selection = match context.should_refill(FORM) {
        true => Selection::from_fields(&context.form_pairs()),
        false => Selection::from_scopes(&requested.scopes, &catalog),
    };
    let owner_scopes = permit.owner_scopes().to_string();
    let mut suggestions = BTreeMap::new();
    // Suggest only the tools that the user may run, as `tools/list` would.
    let allowed = permit.scopes_in(MAIN_WORKSPACE).intersection(&requested.scopes);
    if let Some(domain) = requested.resource.domains.first().filter(|domain| allowed.allows_some(domain, Action::Run)) {
        let mut tools =
            context.request.app.gateway.tool_names(&requested.resource.service, &requested.path, permit).await;
        // In the selector's path field, a comma separates paths and `*` is a wildcard, so such names are left out.
        tools.retain(|tool| !tool.contains([',', '*']) && allowed.allows(&Need::new(domain, Action::Run, Some(tool))));
        tools.truncate(MAX_SUGGESTED_TOOLS);
        suggestions.insert(format!("{domain}:run"), tools);
    }
    let subject = ScopeSubject::Token { is_limited: None, is_new: false, owner: "you".to_owned(), owner_scopes };
    Ok(SelectorSetup { catalog, selection, subject, suggestions })
}

fn describe_destination(destination: &Destination) -> String {
    match destination {
        Destination::Loopback => "A program on this computer".to_owned(),
        Destination::App(scheme) => format!("The app that opens {scheme}: links"),
        Destination::Site(host) => format!("The site {host}"),
    }
}

#[component]
fn ConsentPage(request: Authorization, email: String, lifetime: Duration, setup: SelectorSetup) -> impl IntoView {
    let summary = redirect_uri_and_name(&request);
    let Authorization { client, reply_to, params } = request;
    let service = params.resource.service;
    let publisher = client.publisher();
    let lead = format!("A client asks to use the service {service} as {email}.");
    let destination = describe_destination(&reply_to.destination);
    let origin = params.resource.origin;
    view! {
        <StandalonePage title="Allow access?" lead wide=true>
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
                    {clock::format_exact(lifetime)}<Hint>"Or until you revoke it in Account settings"</Hint>
                </Fact>
            </Facts>
            <Callout tone=Tone::Warning>
                "A client can call itself anything. Allow this only if you have just asked yours to connect."
            </Callout>
            <Form name=FORM function=SubmitClientConsent::FUNCTION swap=Swap::External>
                <Hidden name=SHOWN_FIELD value=summary />
                <ScopeField setup />
                <AllowOrDeny />
            </Form>
        </StandalonePage>
    }
}

#[component]
fn InvalidRequestPage(denial: OAuthError, reply_to: ReplyTo) -> impl IntoView {
    let href = reply_to.error_url(&denial);
    let text = format!("{} ({})", denial.error.message, denial.code.name());
    let destination = describe_destination(&reply_to.destination);
    view! {
        <StandalonePage title="That did not work" lead="The client's request is not valid, so nothing was granted.">
            <p class="notice error">{text}</p>
            <Facts>
                <Fact name="The client is">{destination}</Fact>
            </Facts>
            <LinkButton href>"Go back to the client"</LinkButton>
        </StandalonePage>
    }
}
