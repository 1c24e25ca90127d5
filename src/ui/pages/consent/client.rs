//! The OAuth consent page, where an MCP client asks for access to a service.

use std::sync::Arc;
use std::time::Duration;

use leptos::either::Either;
use leptos::prelude::*;

use super::access_choices::{AccessChoices, Grantable};
use super::{AllowOrDeny, DENY, is_denied};
use crate::clock;
use crate::error::{Error, Result};
use crate::grants::oauth::{Authorization, Destination, ParsedRequest, ReplyTo, SERVICE_PARAM};
use crate::grants::{OAuthError, Resource};
use crate::ui::components::standalone_page::StandalonePage;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Badge, Button, Callable, Callout, Fact, Facts, Form, Hidden, Hint, LinkButton, NameLink, Swap, Tone,
};
use crate::ui::page::{PageContent, PageResponse};

/// The hidden field that records the service, redirect URI and client name that the page showed to the user.
const SHOWN_FIELD: &str = "shown";

/// Validates the authorization request. It stays in the page's URL, so it is validated again when the form is posted.
async fn read_request(context: &PageContext) -> Result<ParsedRequest> {
    let request = &context.request;
    let query = request.query();
    request.app.issuer.parse_request(&request.issuer_context(), request.address, query, context.permit.is_some()).await
}

fn summarize(request: &Authorization) -> String {
    format!("{} {} {}", request.params.resource.service, request.reply_to.uri, request.client.name)
}

#[server]
async fn submit_client_consent() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let permit = context.permit()?;
    let request = match read_request(&context).await? {
        ParsedRequest::Valid(request) => request,
        ParsedRequest::NeedsService(_) => return Err(Error::invalid("Choose a service first.").into()),
        ParsedRequest::Invalid { error: denial, .. } => return Err(denial.error.into()),
    };
    // The client's metadata document is read again on submission, and may have changed since the page was rendered.
    if context.form_fields().get(SHOWN_FIELD).is_some_and(|summary| summary != summarize(&request)) {
        return Err(Error::conflict(
            "The service or the client's name or redirect URL has changed. Review this page again.",
        )
        .into());
    }
    if is_denied(&context) {
        return Ok(FormResult::Redirect(request.deny()));
    }
    let scopes = Grantable::new(&context, &request)?.submitted_scopes(&context);
    Ok(FormResult::Redirect(request.allow(permit, &scopes).await?))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageResponse> {
    let request = match read_request(&context).await? {
        ParsedRequest::Valid(request) => request,
        ParsedRequest::NeedsService(services) => {
            context.permit()?;
            let content = view! { <ChooseServicePage services /> };
            return Ok(PageContent::new("Choose a service", content).without_menu().into());
        }
        ParsedRequest::Invalid { error: denial, reply_to, auto_redirect: true } => {
            return Ok(PageResponse::Redirect(reply_to.error_url(&denial)));
        }
        ParsedRequest::Invalid { error: denial, reply_to, .. } => {
            let error = Error::invalid(&denial.error.message);
            let content = PageContent::new("Invalid request", view! { <InvalidRequestPage denial reply_to /> });
            return Ok(content.without_menu().with_error(error).into());
        }
    };
    let email = context.permit()?.user().email.clone();
    let grantable = Grantable::new(&context, &request)?;
    let tools = grantable.list_tools(&context, &request).await?;
    let lifetime = context.token_rules().await?.cap_lifetime(Authorization::GRANT_LIFETIME);
    let content = view! { <ConsentPage request email lifetime grantable tools /> };
    Ok(PageContent::new("Allow access?", content).without_menu().with_external_redirect().into())
}

fn describe_destination(destination: &Destination) -> String {
    match destination {
        Destination::Loopback => "A program on this computer".to_owned(),
        Destination::App(scheme) => format!("The app that opens {scheme}: links"),
        Destination::Site(host) => format!("The site {host}"),
    }
}

#[component]
fn ConsentPage(
    request: Authorization,
    email: String,
    lifetime: Duration,
    grantable: Grantable,
    tools: Vec<String>,
) -> impl IntoView {
    let summary = summarize(&request);
    let Authorization { client, reply_to, params } = request;
    let service = params.resource.service;
    let publisher = client.publisher();
    let lead = format!("An application wants to use the service {service} on behalf of {email}.");
    let destination = describe_destination(&reply_to.destination);
    let origin = params.resource.origin;
    let unnamed = (!params.is_named_by_client).then(|| view! { <UnnamedService origin=origin.clone() /> });
    view! {
        <StandalonePage title="Allow access?" lead wide=true>
            <Facts>
                <Fact name="Client">
                    <bdi>{client.name}</bdi>
                    " "
                    <Badge tone=Tone::Warning>"Unverified name"</Badge>
                    {publisher.map(|host| view! { <Hint>{format!("Published by {host}")}</Hint> })}
                </Fact>
                <Fact name="Access is given to">
                    <strong>{destination}</strong>
                    <Hint>{reply_to.uri}</Hint>
                </Fact>
                <Fact name="Service">{service}<Hint>{origin}</Hint></Fact>
                <Fact name="Expires after">
                    {clock::format_exact(lifetime)}<Hint>"You can revoke it sooner in Account settings."</Hint>
                </Fact>
            </Facts>
            {unnamed}
            <Form name="consent" function=SubmitClientConsent::FUNCTION swap=Swap::Navigate ignores_enter=true>
                <Hidden name=SHOWN_FIELD value=summary />
                {match grantable.is_empty() {
                    true => Either::Left(view! { <NoPermission /> }),
                    false => Either::Right(view! { <Choices grantable tools /> }),
                }}
            </Form>
        </StandalonePage>
    }
}

#[component]
fn UnnamedService(origin: String) -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            "The client did not say which server it is connecting to. Press Allow only if you gave it an address at "
            <strong>{origin}</strong> ". Otherwise, another server could receive your token."
        </Callout>
    }
}

#[component]
fn ChooseServicePage(services: Vec<Resource>) -> impl IntoView {
    let context = PageContext::current();
    let item = move |Resource { service, origin, .. }: Resource| {
        let href = context.current_url_with(&[(SERVICE_PARAM, &service)]);
        view! {
            <li>
                <NameLink href>{service}</NameLink>
                <Hint>{origin}</Hint>
            </li>
        }
    };
    let lead = "The client did not say which server it is connecting to. Choose the one whose address you gave it. If that address is not listed, close this page.";
    view! {
        <StandalonePage title="Choose a service" lead>
            <ul class="plain">{services.into_iter().map(item).collect_view()}</ul>
        </StandalonePage>
    }
}

#[component]
fn Choices(grantable: Grantable, tools: Vec<String>) -> impl IntoView {
    view! {
        <Callout tone=Tone::Warning>
            "Any application can claim this name. Press Allow only if you have just asked it to connect."
        </Callout>
        <AccessChoices grantable tools />
        <AllowOrDeny />
    }
}

#[component]
fn NoPermission() -> impl IntoView {
    view! {
        <Callout tone=Tone::Bad>
            "You do not have permission to use this service in the way that the client has requested, so there is nothing to allow. Ask an admin for access, and then connect again."
        </Callout>
        <Button adds_field=DENY>"Deny"</Button>
    }
}

#[component]
fn InvalidRequestPage(denial: OAuthError, reply_to: ReplyTo) -> impl IntoView {
    let href = reply_to.error_url(&denial);
    let text = format!("{} ({})", denial.error.message, denial.code.name());
    let destination = describe_destination(&reply_to.destination);
    view! {
        <StandalonePage title="Invalid request" lead="The client's request is not valid, so nothing was granted.">
            <p class="notice error">{text}</p>
            <Facts>
                <Fact name="Requested by">{destination}</Fact>
            </Facts>
            <LinkButton href>"Go back to the client"</LinkButton>
        </StandalonePage>
    }
}
