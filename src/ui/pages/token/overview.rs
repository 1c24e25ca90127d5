//! The cards that say what a token can do and what it has done. Its owner and admins both see them.

use leptos::prelude::*;

use super::usage::UsageCard;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::paging::Paging;
use crate::requests::{self, Filter};
use crate::scope::ScopeSet;
use crate::tokens::usage::UsageHistory;
use crate::tokens::{self, Omitted, Quota, QuotaHolder, Token, grants};
use crate::ui::components::allowances::{ResetHint, describe_remaining};
use crate::ui::components::requests::{RequestRow, RequestTable};
use crate::ui::components::scopes::TokenScopes;
use crate::ui::components::token_details::{Expiry, LimitFacts};
use crate::ui::context::PageContext;
use crate::ui::form_result::LimitSummary;
use crate::ui::kit::{Card, Fact, Facts, Time, TimeStyle};

const RECENT_REQUESTS: i64 = 10;

pub(super) struct Overview {
    token: Token<Omitted>,
    scopes: Option<Vec<String>>,
    client: Option<String>,
    /// The quotas that leave the token the least, each with what it has left.
    remaining: Vec<(Quota, i64)>,
    pub(super) history: UsageHistory,
    requests: Vec<RequestRow>,
    /// Whether any of `requests` were sent with an earlier secret of the token.
    has_earlier_secrets: bool,
}

impl Overview {
    pub(super) async fn load(context: &PageContext, token: &Token, username: &str) -> Result<Self> {
        let permit = context.permit()?;
        let actor = permit.actor();
        let filter = Filter::for_tokens(username, tokens::latest_prefixes(&actor, token).await?);
        let entries = requests::list(&actor, filter, Paging::new(1, RECENT_REQUESTS)?).await?.rows;
        Ok(Self {
            token: token.to_summary(),
            scopes: token.limits.scopes.as_ref().map(ScopeSet::texts),
            client: grants::find_client_id(actor.db(), token.lineage).await?.flatten(),
            remaining: if token.is_live(Timestamp::now()) { permit.tightest_quotas(token).await? } else { Vec::new() },
            history: permit.usage_history(token).await?,
            has_earlier_secrets: entries.iter().any(|entry| entry.token_prefix.as_ref() != Some(&token.prefix)),
            requests: RequestRow::load_all(context, entries).await?,
        })
    }
}

#[component]
pub(super) fn OverviewCards(overview: Overview) -> impl IntoView {
    let Overview { token, scopes, client, remaining, history, requests, has_earlier_secrets } = overview;
    // The card of an unused token tells the user what to expect once it is used.
    let shows_usage = history.since.is_some() || token.is_live(Timestamp::now());
    let created_at = token.created_at;
    let limits = LimitSummary::new(&token.limits);
    let prefix = token.prefix.clone();
    view! {
        <Card id="overview" title="Access">
            <TokenScopes scopes />
            <Facts>
                <Fact name="Created">
                    <Time at=created_at style=TimeStyle::Minute />
                </Fact>
                <Fact name="Expires">
                    <Expiry token />
                </Fact>
                <LimitFacts limits />
                {remaining.into_iter().map(|(quota, left)| view! { <Remaining quota left /> }).collect_view()}
                {client.map(|id| view! { <Fact name="Client ID">{id}</Fact> })}
            </Facts>
        </Card>
        {shows_usage.then(|| view! { <UsageCard history /> })}
        {(!requests.is_empty())
            .then(|| view! { <RequestsCard rows=requests prefix shows_token=has_earlier_secrets /> })}
    }
}

#[component]
fn Remaining(quota: Quota, left: i64) -> impl IntoView {
    let shared_with = match (quota.key.holder, quota.holder_name) {
        (QuotaHolder::User(..), _) => ", shared by all of its owner's tokens".to_owned(),
        (_, Some(prefix)) => format!(", shared with its parent {prefix}…"),
        (_, None) => String::new(),
    };
    let name = if quota.limit.budget().is_some() { "Budget left" } else { "Requests left" };
    view! { <Fact name>{describe_remaining(quota.limit, left) + &shared_with} <ResetHint limit=quota.limit /></Fact> }
}

#[component]
fn RequestsCard(rows: Vec<RequestRow>, prefix: String, shows_token: bool) -> impl IntoView {
    view! {
        <Card id="requests" title="Recent requests">
            <RequestTable rows shows_token />
            <p>
                <a href=format!("/activity?token={prefix}")>"See all requests of this token"</a>
            </p>
        </Card>
    }
}
