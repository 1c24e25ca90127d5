//! The guarded services, and whether they answer.

use std::sync::Arc;

use leptos::either::EitherOf3;
use leptos::prelude::*;

use crate::error::{Error, Result};
use crate::policy::Service;
use crate::scope::{Action, Catalog, ScopeSet};
use crate::ui::islands::in_url;
use crate::ui::kit::{Badge, Card, Cell, Heading, Hint, LinkButton, Muted, RowActions, Table, TextOr, Tone};
use crate::ui::page::Screen;
use crate::ui::visit::Visit;

struct Row {
    name: String,
    /// What its domains are called in the selector.
    titles: String,
    url: Option<String>,
    /// For an admin.
    upstream: Option<String>,
    /// `None` for a service that is for forward-auth only.
    health: Option<Result>,
    /// The form for a new token, filled in. `None` where the viewer has no permission for the service.
    link: Option<String>,
    is_all_public: bool,
}

pub(super) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let policy = Arc::clone(&visit.call.app.gate.policy());
    let permit = visit.permit()?;
    if policy.services().is_empty() {
        return Err(Error::not_found("This server guards no service"));
    }
    let held = permit.owner_scopes();
    let is_admin = permit.user().is_admin;
    let mut rows = Vec::new();
    let probes: Vec<_> = policy.services().iter().map(|service| visit.call.app.gateway.probe(service)).collect();
    for (service, probe) in policy.services().iter().zip(probes) {
        let health = match probe {
            Some(probe) => {
                Some(probe.await.map_err(|error| Error { cause: error.cause.filter(|_| is_admin), ..error }))
            }
            None => None,
        };
        let domains = service.domains.iter().filter_map(|name| policy.catalog().domain(name));
        rows.push(Row {
            name: service.name.clone(),
            titles: domains.map(|domain| domain.title.as_str()).collect::<Vec<_>>().join(", "),
            url: visit.call.service_url(service),
            upstream: service.forwarding.as_ref().filter(|_| is_admin).map(|own| own.upstream.to_string()),
            health,
            link: link_for(service, policy.catalog(), &held),
            is_all_public: service.domains.is_empty(),
        });
    }
    let content = view! {
        <Heading title="Services">"What your tokens open on this server."</Heading>
        <Card id="services" title="Guarded services">
            <Table columns=["Service", "Address", "Status"] actions=true rows let:row>
                <ServiceRow row />
            </Table>
        </Card>
    };
    Ok(Screen::new("Services", content))
}

/// It asks for the use of the service and not for writing, and only as far as the viewer's permissions go.
fn link_for(service: &Service, catalog: &Catalog, held: &ScopeSet) -> Option<String> {
    let scopes = |actions: &[Action]| {
        let mut wanted = catalog.whole_domains(actions).scopes().to_vec();
        wanted.retain(|scope| service.domains.contains(&scope.domain));
        Some(ScopeSet::new(wanted).intersection(held)).filter(|scopes| !scopes.is_empty())
    };
    let scopes = scopes(&[Action::Read, Action::Run])?.texts();
    let scopes: String = scopes.iter().map(|scope| format!("&scope={}", in_url(scope))).collect();
    Some(format!("/account?label={}{scopes}", service.name))
}

#[component]
fn ServiceRow(row: Row) -> impl IntoView {
    let Row { name, titles, url, upstream, health, link, is_all_public } = row;
    let label = format!("Make a token for this: {name}");
    let action = match link {
        Some(href) => EitherOf3::A(view! {
            <LinkButton href label small=true>
                "Make a token for this"
            </LinkButton>
        }),
        None if is_all_public => EitherOf3::B(view! { <Muted>"It takes no token"</Muted> }),
        None => EitherOf3::C(view! { <Muted>"Ask an admin for permission"</Muted> }),
    };
    view! {
        <Cell column="Service">
            <strong>{name}</strong>
            <Hint>{titles}</Hint>
        </Cell>
        <Cell column="Address">
            <TextOr text=url otherwise="Behind your own proxy" />
            {upstream.map(|upstream| view! { <Hint>{format!("Sent on to {upstream}")}</Hint> })}
        </Cell>
        <Cell column="Status">
            <Health health />
        </Cell>
        <RowActions>{action}</RowActions>
    }
}

#[component]
fn Health(health: Option<Result>) -> impl IntoView {
    let (tone, word, cause) = match health {
        Some(Ok(())) => (Tone::Good, "Answers", None),
        Some(Err(error)) => (Tone::Bad, "No answer", error.cause),
        None => (Tone::Neutral, "Not checked", None),
    };
    view! {
        <Badge tone>{word}</Badge>
        {cause.map(|cause| view! { <Hint>{cause}</Hint> })}
    }
}
