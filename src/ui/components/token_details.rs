//! The details of a token that lists and pages show: its name, badges and expiry.

use leptos::either::EitherOf4;
use leptos::prelude::*;

use crate::clock::Timestamp;
use crate::tokens::{Limits, Omitted, Token};
use crate::ui::context::PageContext;
use crate::ui::form_result::LimitSummary;
use crate::ui::kit::{Badge, Fact, Muted, NameLink, TextOr, Time, TimeStyle, Tone};

pub(crate) fn display_name<S>(token: &Token<S>) -> String {
    token.label.clone().unwrap_or_else(|| token.prefix.clone())
}

pub(crate) fn token_url<S>(token: &Token<S>) -> String {
    format!("{}/tokens/{}", PageContext::current().tokens_url(), token.prefix)
}

/// Returns the URL of a token's page. For a token that the viewer does not manage, that is an admin's read-only page.
pub(crate) fn url_of_token(owner_id: i64, username: &str, prefix: &str) -> String {
    let context = PageContext::current();
    match context.permit().is_ok_and(|permit| permit.user().id == owner_id) {
        true => format!("{}/tokens/{prefix}", context.tokens_url()),
        false => format!("/admin/tokens/{username}/{prefix}"),
    }
}

#[component]
pub(crate) fn TokenName(
    token: Token<Omitted>,
    /// The owner's username, which is needed if the token may be someone else's.
    #[prop(optional)]
    owner: String,
) -> impl IntoView {
    let label = token.label.clone().unwrap_or_else(|| "No label".to_owned());
    let href = url_of_token(token.user_id, &owner, &token.prefix);
    view! {
        <div>
            <NameLink href>{label}</NameLink>
            <TokenBadges token />
        </div>
    }
}

/// Shows a token's prefix, and a badge for each unusual property.
#[component]
pub(crate) fn TokenBadges(token: Token<Omitted>) -> impl IntoView {
    let client_of = token.limits.service.map(|service| format!("OAuth client for {}", service.name));
    view! {
        <div class="marks">
            <code>{format!("{}…", token.prefix)}</code>
            {client_of.map(|text| view! { <Badge tone=Tone::Accent>{text}</Badge> })}
            {token.limits.workspace.map(|workspace| view! { <Badge>{format!("Workspace {}", workspace.name)}</Badge> })}
            {token.limits.read_only.0.then(|| view! { <Badge>"Read-only"</Badge> })}
            {token.replaced_at.map(|_| view! { <Badge tone=Tone::Warning>"Old secret"</Badge> })}
            {token.leaked_at.map(|_| view! { <Badge tone=Tone::Bad>"Reported as leaked"</Badge> })}
        </div>
    }
}

#[component]
pub(crate) fn Expiry(token: Token<Omitted>) -> impl IntoView {
    let now = Timestamp::now();
    let (at, tone, status) = match token.limits.expires_at {
        _ if let Some(at) = token.revoked_at => (at, Tone::Bad, "Revoked"),
        None => return EitherOf4::A(view! { <Muted>"Never"</Muted> }),
        Some(at) if token.is_expired(now) => (at, Tone::Bad, "Expired"),
        Some(at) if token.expires_soon(now) => (at, Tone::Warning, "Expires soon"),
        Some(at) if token.replaced_at.is_some() => {
            return EitherOf4::B(view! { <Time at style=TimeStyle::Relative /> });
        }
        Some(at) => return EitherOf4::C(view! { <Time at style=TimeStyle::Date /> }),
    };
    EitherOf4::D(view! {
        <Badge tone>{status}</Badge>
        " "
        <Time at style=TimeStyle::Relative />
    })
}

impl LimitSummary {
    pub(crate) fn new<S>(limits: &Limits<S>) -> Self {
        // Every field is named, so that a new limit does not compile until it is handled here.
        let Limits {
            scopes: _,
            expires_at: _,
            workspace: _,
            service: _,
            read_only,
            allowed_ips,
            rate_limit,
            budget,
            self_rotate,
        } = limits;
        let allowed_ips = allowed_ips.as_ref().map(|networks| networks.texts().join(", "));
        Self {
            workspace: limits.workspace_id(),
            read_only: read_only.0,
            allowed_ips: allowed_ips.map(|list| if list.is_empty() { "None".to_owned() } else { list }),
            rate_limit: rate_limit.map(|rate| rate.to_string()),
            budget: budget.map(|budget| budget.to_string()),
            self_rotate: self_rotate.0,
        }
    }
}

#[component]
pub(crate) fn LimitFacts(limits: LimitSummary) -> impl IntoView {
    let LimitSummary { workspace, read_only, allowed_ips, rate_limit, budget, self_rotate } = limits;
    let shows_budget = budget.is_some() || PageContext::current().has_model_service();
    let yes = |is_set: bool| is_set.then(|| "Yes".to_owned());
    let facts = [
        ("Workspace", workspace, "All workspaces"),
        ("Read-only", yes(read_only), "No"),
        ("Allowed IP addresses", allowed_ips, "Any"),
        ("Rate limit", rate_limit, "None"),
        ("Budget", budget, "None"),
        ("Can rotate itself", yes(self_rotate), "No"),
    ];
    facts
        .into_iter()
        .filter(|(name, ..)| *name != "Budget" || shows_budget)
        .map(|(name, text, otherwise)| {
            view! {
                <Fact name>
                    <TextOr text otherwise />
                </Fact>
            }
        })
        .collect_view()
}
