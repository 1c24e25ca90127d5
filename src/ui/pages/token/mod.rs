//! The page of one token. Its owner can edit it there, and an admin can read and revoke anyone's.

mod edit;
mod limits;
mod notice;
mod overview;
mod rotate;
mod tester;
mod usage;

use std::sync::Arc;

use edit::{EditCard, EditForm};
use leptos::prelude::*;
use limits::LimitsCard;
use notice::{Notice, NoticeCallout};
use overview::{Overview, OverviewCards};
use rotate::RotateDialog;
use tester::TesterCard;
use usage::{NarrowCard, NarrowProposal};

use crate::accounts::users;
use crate::clock::Timestamp;
use crate::error::{Kind, Result};
use crate::tokens::{self, Omitted, Token};
use crate::ui::components::admin_revoke;
use crate::ui::components::remedies::Offer;
use crate::ui::components::revoke::{Revocation, RevokeDialog};
use crate::ui::components::token_details::{TokenBadges, display_name};
use crate::ui::context::PageContext;
use crate::ui::kit::{BackLink, ButtonStyle, Callout, DialogButton, Heading, LinkButton, Tone};
use crate::ui::page::{PageContent, PageResponse};

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageResponse> {
    let permit = context.permit()?;
    let actor = permit.actor();
    let prefix = context.path_param("prefix");
    let full_token = match tokens::load_any(&actor, actor.owner_id()?, prefix).await {
        // An admin who follows a colleague's link gets the read-only page.
        Err(error) if error.kind == Kind::NotFound && actor.is_admin => {
            let owner = tokens::find_owner(&actor, prefix).await?.ok_or(error)?;
            return Ok(PageResponse::Redirect(format!("/admin/tokens/{owner}/{prefix}")));
        }
        token => token?,
    };
    let token = full_token.to_summary();
    let rules = context.token_rules().await?;
    let is_editable = token.is_current(Timestamp::now());
    let overview = Overview::load(&context, &full_token, &permit.user().username).await?;
    let proposal = NarrowProposal::new(&full_token, &overview.history).filter(|_| is_editable);
    let edit_form = if is_editable { Some(EditForm::load(&context, &full_token, rules).await?) } else { None };
    let notice = Notice::load(&context, &full_token, &permit.user().username, rules).await?;
    let revocation = Revocation::load(&context).await?;
    let can_rotate = is_editable && !token.is_grant() && rules.allows_rotation(&full_token.limits);
    let tester = token.revoked_at.is_none().then(|| {
        view! { <TesterCard workspaces=permit.workspaces() bound_workspace=token.limits.workspace_id() /> }
    });

    let content = view! {
        <BackLink href=context.tokens_url() text=context.service_account().unwrap_or("Account settings") />
        <Title token=token.clone() revoke_target=token.prefix.clone() clone:token>
            <OwnerButtons token can_rotate />
        </Title>
        {notice.map(|notice| view! { <NoticeCallout notice /> })}
        <OverviewCards overview />
        {proposal.map(|proposal| view! { <NarrowCard proposal /> })}
        {tester}
        {is_editable.then(|| view! { <LimitsCard token=token.clone() rules /> })}
        {edit_form.map(|form| view! { <EditCard form rules /> })}
    };
    Ok(PageContent::new(display_name(&token), content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation leave=true /> }))
        .with_dialog(Offer::dialog(&context).await?)
        .with_dialog(context.dialog_target("rotate").map(|_| view! { <RotateDialog token rules /> }))
        .into())
}

pub(super) async fn admin_page(context: Arc<PageContext>) -> Result<PageResponse> {
    let actor = context.actor()?;
    let owner = users::get(&actor, context.path_param("user")).await?;
    let token = tokens::load_any(&actor, owner.id, context.path_param("prefix")).await?;
    let overview = Overview::load(&context, &token, &owner.username).await?;
    let notice = Notice::load(&context, &token, &owner.username, context.token_rules().await?).await?;
    let is_suspended = owner.disabled && token.is_live(Timestamp::now());
    let manage = owner.is_service_account.then(|| {
        let href = format!("/admin/service_accounts/{}/tokens/{}", owner.username, token.prefix);
        view! {
            <LinkButton href small=true>
                "Manage"
            </LinkButton>
        }
    });
    let owner_url = format!("/admin/users/{}", owner.username);
    let owner_text = format!("Owner: {}", owner.username);
    let content = view! {
        <BackLink href="/admin/tokens" text="All tokens" />
        <Title token=token.to_summary() revoke_target=format!("{}/{}", owner.username, token.prefix)>
            <LinkButton href=owner_url small=true>
                {owner_text}
            </LinkButton>
            {manage}
        </Title>
        {is_suspended
            .then(|| {
                view! {
                    <Callout tone=Tone::Warning>"This token is suspended, because its owner is disabled."</Callout>
                }
            })}
        {notice.map(|notice| view! { <NoticeCallout notice /> })}
        <OverviewCards overview />
    };
    Ok(PageContent::new(display_name(&token), content).with_dialog(admin_revoke::dialog(&context).await?).into())
}

/// The heading and its buttons. `children` are the buttons before Revoke.
#[component]
fn Title(token: Token<Omitted>, revoke_target: String, children: Children) -> impl IntoView {
    let name = display_name(&token);
    let revoke = token.revoked_at.is_none().then(|| {
        view! {
            <DialogButton
                confirm="revoke"
                target=revoke_target
                text="Revoke"
                about=name.clone()
                style=ButtonStyle::Cautious
            />
        }
    });
    view! {
        <div class="spread" id="title">
            <Heading title=name>
                <TokenBadges token />
            </Heading>
            <div class="buttons">{children()} {revoke}</div>
        </div>
    }
}

#[component]
fn OwnerButtons(token: Token<Omitted>, can_rotate: bool) -> impl IntoView {
    let name = display_name(&token);
    // A copy of an OAuth grant would not be bound to its service.
    let duplicate = (token.replaced_at.is_none() && token.revoked_at.is_none() && !token.is_grant()).then(|| {
        let href = format!("{}?duplicate={}", PageContext::current().tokens_url(), token.prefix);
        view! {
            <LinkButton href small=true label=format!("Duplicate {name}")>
                "Duplicate"
            </LinkButton>
        }
    });
    let rotate =
        can_rotate.then(|| view! { <DialogButton confirm="rotate" target=token.prefix text="Rotate" about=name /> });
    view! {
        {duplicate}
        {rotate}
    }
}
