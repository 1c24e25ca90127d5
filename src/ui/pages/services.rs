//! The list of guarded services and their health.

use std::sync::Arc;

use axum::http::StatusCode;
use leptos::either::EitherOf3;
use leptos::prelude::*;

use crate::error::{Error, Result};
use crate::policy::Service;
use crate::scope::{Action, Catalog, ScopeSet};
use crate::ui::context::PageContext;
use crate::ui::islands::url_encode;
use crate::ui::kit::{Badge, Card, Cell, Heading, Hint, LinkButton, Muted, RowActions, Table, TextOr, Tone};
use crate::ui::page::PageContent;

struct Row {
    name: String,
    /// The titles of the service's domains, as the scope selector shows them.
    titles: String,
    url: Option<String>,
    /// The upstream's URL, which only admins see.
    upstream: Option<String>,
    /// The result of the health check, or `None` for a service that only uses forward-auth.
    health: Option<Result<StatusCode>>,
    /// A link to the prefilled "New token" form, or `None` if the viewer has no permission for the service.
    link: Option<String>,
    is_all_public: bool,
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let policy = Arc::clone(&context.request.app.authenticator.policy());
    let permit = context.permit()?;
    if policy.services().is_empty() {
        return Err(Error::not_found("No services are configured on this server."));
    }
    let owner_scopes = permit.owner_scopes();
    let is_admin = permit.user().is_admin;
    let mut rows = Vec::new();
    // Start every health check before awaiting any, so that they run concurrently.
    let probes: Vec<_> = policy.services().iter().map(|service| context.request.app.gateway.probe(service)).collect();
    for (service, probe) in policy.services().iter().zip(probes) {
        let hide_cause = |error: Error| Error { cause: error.cause.filter(|_| is_admin), ..error };
        let health = match probe {
            Some(probe) => Some(probe.await.map_err(hide_cause)),
            None => None,
        };
        let domains = service.domains.iter().filter_map(|name| policy.catalog().domain(name));
        rows.push(Row {
            name: service.name.clone(),
            titles: domains.map(|domain| domain.title.as_str()).collect::<Vec<_>>().join(", "),
            url: context.request.service_url(service),
            upstream: service.forwarding.as_ref().filter(|_| is_admin).map(|config| config.upstream.to_string()),
            health,
            link: new_token_url(service, policy.catalog(), &owner_scopes),
            is_all_public: service.domains.is_empty(),
        });
    }
    let content = view! {
        <Heading title="Services">"These are the services that you can reach through Scopekey with a token."</Heading>
        <Card id="services" title="All services">
            <Table columns=["Service", "URL", "Status"] actions=true rows let:row>
                <ServiceRow row />
            </Table>
        </Card>
    };
    Ok(PageContent::new("Services", content))
}

/// Returns a link that prefills a token with the service's read and run scopes, limited to `owner_scopes`.
fn new_token_url(service: &Service, catalog: &Catalog, owner_scopes: &ScopeSet) -> Option<String> {
    let scopes = |actions: &[Action]| {
        let mut requested = catalog.whole_domains(actions).scopes().to_vec();
        requested.retain(|scope| service.domains.contains(&scope.domain));
        Some(ScopeSet::new(requested).intersection(owner_scopes)).filter(|scopes| !scopes.is_empty())
    };
    let scopes = scopes(&[Action::Read, Action::Run])?.texts();
    let scopes: String = scopes.iter().map(|scope| format!("&scope={}", url_encode(scope))).collect();
    Some(format!("/account?label={}{scopes}", service.name))
}

#[component]
fn ServiceRow(row: Row) -> impl IntoView {
    let Row { name, titles, url, upstream, health, link, is_all_public } = row;
    let label = format!("Create a token for {name}");
    let action = match link {
        Some(href) => EitherOf3::A(view! {
            <LinkButton href label small=true>
                "Create a token"
            </LinkButton>
        }),
        None if is_all_public => EitherOf3::B(view! { <Muted>"No token needed"</Muted> }),
        None => EitherOf3::C(view! { <Muted>"Ask an admin for access"</Muted> }),
    };
    view! {
        <Cell column="Service">
            <strong>{name}</strong>
            <Hint>{titles}</Hint>
        </Cell>
        <Cell column="URL">
            <TextOr text=url otherwise="Behind your own proxy" />
            {upstream.map(|upstream| view! { <Hint>{format!("Forwards to {upstream}")}</Hint> })}
        </Cell>
        <Cell column="Status">
            <Health health />
        </Cell>
        <RowActions>{action}</RowActions>
    }
}

#[component]
fn Health(health: Option<Result<StatusCode>>) -> impl IntoView {
    let (tone, status, cause) = match health {
        // Any other status shows a working server, which may not implement `HEAD` or serve its root.
        Some(Ok(status)) if matches!(status.as_u16(), 500 | 502..=504) => {
            (Tone::Bad, "Failing", Some(format!("It responds with {status}.")))
        }
        Some(Ok(_)) => (Tone::Good, "Online", None),
        Some(Err(error)) => (Tone::Bad, "Unreachable", error.cause),
        None => (Tone::Neutral, "Not checked", None),
    };
    view! {
        <Badge tone>{status}</Badge>
        {cause.map(|cause| view! { <Hint>{cause}</Hint> })}
    }
}
