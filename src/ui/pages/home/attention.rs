//! The cards that list the viewer's leaked, recently denied, expiring and unused tokens.

use leptos::prelude::*;

use crate::clock::counted;
use crate::paging::{Page, Position};
use crate::tokens::{Attention, Denied, Filter, Listed};
use crate::ui::kit::{ButtonStyle, Callout, Card, Cell, DialogButton, LinkButton, RowActions, Table, Tone};
use crate::ui::parts::leaks::LeakNotices;
use crate::ui::parts::scopes::ScopeList;
use crate::ui::parts::token_facts::{Expiry, LastUse, TokenName, name_of, page_of};

#[component]
pub(super) fn AttentionCards(attention: Attention) -> impl IntoView {
    let is_all_clear = attention.has_used_token && attention.is_calm();
    let Attention { leaks, denied, expiring, unused, .. } = attention;
    view! {
        <LeakNotices leaks />
        {is_all_clear.then(|| view! { <AllIsWell /> })}
        {(!expiring.rows.is_empty()).then(|| view! { <ExpiringCard page=expiring /> })}
        {(!denied.rows.is_empty()).then(|| view! { <DeniedCard page=denied /> })}
        {(!unused.rows.is_empty()).then(|| view! { <UnusedCard page=unused /> })}
    }
}

#[component]
fn AllIsWell() -> impl IntoView {
    view! {
        <Callout tone=Tone::Good>
            <strong>"Nothing needs your attention."</strong>
            " None of your tokens has leaked, is about to expire, lies unused or was denied lately."
        </Callout>
    }
}

#[component]
fn ExpiringCard(page: Page<Listed>) -> impl IntoView {
    view! {
        <Card id="expiring" title="About to expire" lead="Whatever uses these stops working within 7 days.">
            <Table columns=["Token", "Expires"] actions=true rows=page.rows let:listed>
                <ExpiringRow listed />
            </Table>
            <SeeAll position=page.position filter=Filter::Expiring text="See all that expire soon" />
        </Card>
    }
}

#[component]
fn ExpiringRow(listed: Listed) -> impl IntoView {
    let token_copy = listed.token.clone();
    let token = listed.token;
    let href = format!("{}#limits", page_of(&token));
    let label = format!("Extend {}", name_of(&token));
    view! {
        <Cell column="Token">
            <TokenName token=token_copy />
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
fn DeniedCard(page: Page<Denied>) -> impl IntoView {
    view! {
        <Card
            id="denied"
            title="Recent denials"
            lead="In the last 7 days. A token needs another scope, or someone is trying what they should not."
        >
            <Table columns=["Token", "Denied", "Lacked"] rows=page.rows let:denied>
                <DeniedRow denied />
            </Table>
            <SeeAll position=page.position filter=Filter::Denied text="See all that were denied" />
        </Card>
    }
}

#[component]
fn DeniedRow(denied: Denied) -> impl IntoView {
    let Denied { token, requests, lacked } = denied;
    view! {
        <Cell column="Token">
            <TokenName token />
        </Cell>
        <Cell column="Denied">{counted(requests, "request")}</Cell>
        <Cell column="Lacked">
            <ScopeList scopes=lacked.texts() limit=3 />
        </Cell>
    }
}

#[component]
fn UnusedCard(page: Page<Listed>) -> impl IntoView {
    view! {
        <Card id="unused" title="Unused for 90 days" lead="They still work. Revoke those that nothing needs.">
            <Table columns=["Token", "Last used"] actions=true rows=page.rows let:listed>
                <UnusedRow listed />
            </Table>
            <SeeAll position=page.position filter=Filter::Unused text="See all that are unused" />
        </Card>
    }
}

#[component]
fn UnusedRow(listed: Listed) -> impl IntoView {
    let Listed { token, last_used_at, .. } = listed;
    let target = token.prefix.clone();
    let about = name_of(&token);
    view! {
        <Cell column="Token">
            <TokenName token />
        </Cell>
        <Cell column="Last used">
            <LastUse at=last_used_at />
        </Cell>
        <RowActions>
            <DialogButton confirm="revoke" target text="Revoke" about style=ButtonStyle::Cautious />
        </RowActions>
    }
}

/// Links to the filtered token list if there are more tokens than the card shows.
#[component]
fn SeeAll(position: Position, filter: Filter, text: &'static str) -> impl IntoView {
    let href = format!("/account?filter={}#tokens", filter.name());
    position.has_more.then(|| {
        view! {
            <p>
                <a href=href>{text}</a>
            </p>
        }
    })
}
