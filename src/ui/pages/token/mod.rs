//! The page of one token.

mod chart;
mod edit;
mod limits;
mod rotate;
mod tester;
mod usage;

use std::sync::Arc;

use edit::{EditCard, EditForm};
use leptos::prelude::*;
use limits::LimitsCard;
use rotate::RotateDialog;
use tester::TesterCard;
use usage::{NarrowCard, NarrowProposal, UsageCard};

use crate::clock::Timestamp;
use crate::error::{Kind, Result};
use crate::scope::ScopeSet;
use crate::tokens::{self, Omitted, RateQuota, Token, grants};
use crate::ui::components::revoke::{Revocation, RevokeDialog};
use crate::ui::components::scopes::TokenScopes;
use crate::ui::components::token_details::{Expiry, LimitFacts, TokenBadges, display_name};
use crate::ui::context::PageContext;
use crate::ui::form_result::LimitSummary;
use crate::ui::islands::url_encode;
use crate::ui::kit::{
    BackLink, ButtonStyle, Callout, Card, DialogButton, Fact, Facts, Heading, LinkButton, Time, TimeStyle, Tone,
};
use crate::ui::page::{PageContent, PageResponse};

const OLD_SECRET_NOTICE: &str = "This is the old secret of a rotated token, and it works until it expires. \
    To stop it now and keep the new secret, press Revoke and then Revoke only the old secret.";

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageResponse> {
    let permit = context.permit()?;
    let prefix = context.path_param("prefix");
    let full_token = match tokens::load(&permit.actor(), prefix).await {
        // The token may have been rotated since the page loaded. The list's dialog can still revoke its replacement.
        Err(error) if error.kind == Kind::NotFound && context.dialog_target("revoke").is_some() => {
            let dialog_url = format!("{}?confirm=revoke&target={}", context.tokens_url(), url_encode(prefix));
            return Ok(PageResponse::Redirect(dialog_url));
        }
        token => token?,
    };
    let token = full_token.to_summary();
    let scopes = full_token.limits.scopes.as_ref().map(ScopeSet::texts);
    let is_current = token.replaced_at.is_none();
    let is_editable = is_current && token.is_live(Timestamp::now());
    let history = permit.usage_history(&full_token).await?;
    let proposal = NarrowProposal::new(&full_token, &history).filter(|_| is_editable);
    let edit_form = if is_editable { Some(EditForm::load(&context, &full_token).await?) } else { None };
    let client = grants::find_client_id(permit.actor().db(), token.lineage).await?.flatten();
    let remaining = permit.tightest_rate_limit(&full_token).await?;
    let notice = match is_editable {
        true => None,
        false if token.is_live(Timestamp::now()) => Some(OLD_SECRET_NOTICE),
        false => Some("This token has expired, so it no longer works and cannot be edited."),
    };
    let revocation = Revocation::load(&context).await?;

    let content = view! {
        <BackLink href=context.tokens_url() text=context.service_account().unwrap_or("Account settings") />
        <Title token=token.clone() is_editable />
        {notice.map(|text| view! { <Callout tone=Tone::Warning>{text}</Callout> })}
        <Overview token=token.clone() scopes client remaining />
        <UsageCard history />
        {proposal.map(|proposal| view! { <NarrowCard proposal /> })}
        <TesterCard workspaces=permit.workspaces() bound_workspace=token.limits.workspace_id() />
        {is_editable.then(|| view! { <LimitsCard token=token.clone() /> })}
        {edit_form.map(|form| view! { <EditCard form /> })}
    };
    Ok(PageContent::new(display_name(&token), content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation leave=true /> }))
        .with_dialog(context.dialog_target("rotate").map(|_| view! { <RotateDialog token /> }))
        .into())
}

#[component]
fn Title(token: Token<Omitted>, is_editable: bool) -> impl IntoView {
    let name = display_name(&token);
    let prefix = token.prefix.clone();
    let is_current = token.replaced_at.is_none();
    // An OAuth grant has no secret to rotate, and a copy of it would not be bound to its service.
    let has_secret = !token.is_grant();
    let duplicate = (is_current && has_secret).then(|| {
        let href = format!("{}?duplicate={prefix}", PageContext::current().tokens_url());
        view! {
            <LinkButton href small=true label=format!("Duplicate {name}")>
                "Duplicate"
            </LinkButton>
        }
    });
    let rotate = (is_editable && has_secret)
        .then(|| view! { <DialogButton confirm="rotate" target=prefix.clone() text="Rotate" about=name.clone() /> });
    view! {
        <div class="spread" id="title">
            <Heading title=name.clone()>
                <TokenBadges token />
            </Heading>
            <div class="buttons">
                {duplicate} {rotate}
                <DialogButton confirm="revoke" target=prefix text="Revoke" about=name style=ButtonStyle::Cautious />
            </div>
        </div>
    }
}

#[component]
fn Overview(
    token: Token<Omitted>,
    scopes: Option<Vec<String>>,
    client: Option<String>,
    remaining: Option<(RateQuota, u32)>,
) -> impl IntoView {
    let created_at = token.created_at;
    let limits = LimitSummary::new(&token.limits);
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
                {remaining.map(|(rate, requests)| view! { <RequestsLeft rate requests /> })}
                {client.map(|id| view! { <Fact name="Client ID">{id}</Fact> })}
            </Facts>
        </Card>
    }
}

#[component]
fn RequestsLeft(rate: RateQuota, requests: u32) -> impl IntoView {
    let shared_with = rate.ancestor.map(|prefix| format!(", shared with its parent {prefix}…")).unwrap_or_default();
    view! { <Fact name="Requests left">{format!("{requests} of {}{shared_with}", rate.limit.requests)}</Fact> }
}
