//! The details of a token that lists and pages show: its name, badges and expiry.

use leptos::either::{Either, EitherOf4};
use leptos::prelude::*;

use crate::clock::Timestamp;
use crate::tokens::{Omitted, Token};
use crate::ui::context::PageContext;
use crate::ui::kit::{Badge, Muted, NameLink, Time, TimeStyle, Tone};

pub(crate) fn display_name<S>(token: &Token<S>) -> String {
    token.label.clone().unwrap_or_else(|| token.prefix.clone())
}

pub(crate) fn token_url<S>(token: &Token<S>) -> String {
    format!("{}/tokens/{}", PageContext::current().tokens_url(), token.prefix)
}

#[component]
pub(crate) fn TokenName(
    token: Token<Omitted>,
    /// Whether to link to the token's page, which exists only for the viewer's own tokens.
    #[prop(default = true)]
    is_own: bool,
) -> impl IntoView {
    let label = token.label.clone().unwrap_or_else(|| "No label".to_owned());
    let name = if is_own {
        Either::Left(view! { <NameLink href=token_url(&token)>{label}</NameLink> })
    } else {
        Either::Right(view! { <strong>{label}</strong> })
    };
    view! { <div>{name}<TokenBadges token /></div> }
}

/// Shows a token's prefix, and a badge for each unusual property.
#[component]
pub(crate) fn TokenBadges(token: Token<Omitted>) -> impl IntoView {
    let client_of = token.limits.service.map(|service| format!("Client of {}", service.name));
    view! {
        <div class="marks">
            <code>{format!("{}…", token.prefix)}</code>
            {client_of.map(|text| view! { <Badge tone=Tone::Accent>{text}</Badge> })}
            {token.limits.workspace.map(|workspace| view! { <Badge>{format!("In {}", workspace.name)}</Badge> })}
            {token.limits.read_only.0.then(|| view! { <Badge>"Read-only"</Badge> })}
            {token.replaced_at.map(|_| view! { <Badge tone=Tone::Warning>"Rotated"</Badge> })}
            {token.leaked_at.map(|_| view! { <Badge tone=Tone::Bad>"Reported leaked"</Badge> })}
        </div>
    }
}

#[component]
pub(crate) fn Expiry(token: Token<Omitted>) -> impl IntoView {
    let now = Timestamp::now();
    let (at, tone, status) = match token.limits.expires_at {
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
