//! The cards that list the viewer's leaked, recently denied, expiring and unused tokens.

use leptos::prelude::*;

use crate::clock::pluralize;
use crate::paging::{Page, PagePosition};
use crate::tokens::{DeniedToken, Filter, ListedToken, TokenAlerts};
use crate::ui::components::denials::DenialReasons;
use crate::ui::components::leaks::LeakBanners;
use crate::ui::components::token_details::{Expiry, TokenName, display_name, token_url};
use crate::ui::kit::{
    ButtonStyle, Callout, Card, Cell, DialogButton, LinkButton, RowActions, Table, TimeOrNever, Tone,
};

#[component]
pub(super) fn AttentionCards(alerts: TokenAlerts) -> impl IntoView {
    let is_all_clear = alerts.has_used_token && alerts.is_empty();
    let TokenAlerts { leaks, denied, expiring, unused, .. } = alerts;
    view! {
        <LeakBanners leaks />
        {is_all_clear.then(|| view! { <AllClear /> })}
        {(!expiring.rows.is_empty()).then(|| view! { <ExpiringCard page=expiring /> })}
        {(!denied.rows.is_empty()).then(|| view! { <DeniedCard page=denied /> })}
        {(!unused.rows.is_empty()).then(|| view! { <UnusedCard page=unused /> })}
    }
}

#[component]
fn AllClear() -> impl IntoView {
    view! {
        <Callout tone=Tone::Good>
            <strong>"Nothing needs your attention."</strong>
            " None of your tokens has leaked, is about to expire, is unused or was recently denied."
        </Callout>
    }
}

#[component]
fn ExpiringCard(page: Page<ListedToken>) -> impl IntoView {
    view! {
        <Card id="expiring" title="About to expire" lead="These tokens will stop working within 7 days.">
            <Table columns=["Token", "Expires"] actions=true rows=page.rows let:listed>
                <ExpiringRow listed />
            </Table>
            <SeeAll position=page.position filter=Filter::Expiring text="See all tokens that expire soon" />
        </Card>
    }
}

#[component]
fn ExpiringRow(listed: ListedToken) -> impl IntoView {
    let token = listed.token;
    let href = format!("{}#limits", token_url(&token));
    let label = format!("Extend {}", display_name(&token));
    view! {
        <Cell column="Token" clone:token>
            <TokenName token />
        </Cell>
        <Cell column="Expires">
            <Expiry token />
        </Cell>
        <RowActions>
            <LinkButton href small=true label>
                "Extend"
            </LinkButton>
        </RowActions>
    }
}

#[component]
fn DeniedCard(page: Page<DeniedToken>) -> impl IntoView {
    let lead = "These tokens had requests denied in the last 7 days. They may need more access, or someone may be misusing them.";
    view! {
        <Card id="denied" title="Recent denials" lead>
            <Table columns=["Token", "Denied", "Reason"] rows=page.rows let:denied>
                <DeniedRow denied />
            </Table>
            <SeeAll position=page.position filter=Filter::Denied text="See all tokens that were denied" />
        </Card>
    }
}

#[component]
fn DeniedRow(denied: DeniedToken) -> impl IntoView {
    let DeniedToken { token, requests, causes, missing_scopes } = denied;
    view! {
        <Cell column="Token">
            <TokenName token />
        </Cell>
        <Cell column="Denied">{pluralize(requests, "request")}</Cell>
        <Cell column="Reason">
            <DenialReasons causes missing=missing_scopes.texts() limit=3 />
        </Cell>
    }
}

#[component]
fn UnusedCard(page: Page<ListedToken>) -> impl IntoView {
    view! {
        <Card
            id="unused"
            title="Unused for 90 days"
            lead="These tokens still work. Revoke any that you no longer need."
        >
            <Table columns=["Token", "Last used"] actions=true rows=page.rows let:listed>
                <UnusedRow listed />
            </Table>
            <SeeAll position=page.position filter=Filter::Unused text="See all unused tokens" />
        </Card>
    }
}

#[component]
fn UnusedRow(listed: ListedToken) -> impl IntoView {
    let ListedToken { token, last_used_at, .. } = listed;
    let target = token.prefix.clone();
    let about = display_name(&token);
    view! {
        <Cell column="Token">
            <TokenName token />
        </Cell>
        <Cell column="Last used">
            <TimeOrNever at=last_used_at />
        </Cell>
        <RowActions>
            <DialogButton confirm="revoke" target text="Revoke" about style=ButtonStyle::Cautious />
        </RowActions>
    }
}

/// Links to the filtered token list if there are more tokens than the card shows.
#[component]
fn SeeAll(position: PagePosition, filter: Filter, text: &'static str) -> impl IntoView {
    let href = format!("/account?filter={}#tokens", filter.name());
    position.has_more.then(|| {
        view! {
            <p>
                <a href=href>{text}</a>
            </p>
        }
    })
}
