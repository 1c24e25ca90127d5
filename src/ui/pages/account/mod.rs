//! The Account settings page, which lists the viewer's tokens. Admins also use it for a service account's tokens.

mod list;
mod new_token;
mod prefill;
mod trusts;

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;
use list::{TokenList, TokenListCard};
use new_token::{NewTokenCard, NewTokenForm};
use trusts::{DELETE_DIALOG, DeleteTrustDialog, TrustsCard};

use crate::error::Result;
use crate::grants::ci;
use crate::tokens;
use crate::ui::components::account::{AccountHeading, ServiceAccountHeading};
use crate::ui::components::allowances::AllowanceTable;
use crate::ui::components::leaks::LeakBanners;
use crate::ui::components::revoke::{Revocation, RevokeDialog};
use crate::ui::components::sso_warnings::{SsoBanners, SsoWarnings};
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Swap};
use crate::ui::page::PageContent;

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let user = permit.user().clone();
    let (title, heading) = if user.is_service_account {
        let lacks_permissions = !permit.has_any_permission();
        (user.username.clone(), Either::Left(view! { <ServiceAccountHeading account=user lacks_permissions /> }))
    } else {
        ("Account settings".to_owned(), Either::Right(view! { <AccountHeading email=user.email /> }))
    };
    let leaks = tokens::unseen_leaks(&context.actor()?).await?;
    let warnings = SsoWarnings::load(&context).await?;
    let rules = context.token_rules().await?;
    let limits = permit.user_limits(permit.user().id).await?;
    let form = NewTokenForm::load(&context, rules).await?;
    let list = TokenList::load(&context).await?;
    let revocation = Revocation::load(&context).await?;
    let trusts = match context.service_account() {
        Some(name) => Some(ci::trusts::list(&context.actor()?, name).await?),
        None => None,
    };
    let is_dialog_target = |id: &i64| context.dialog_target(DELETE_DIALOG) == Some(id.to_string());
    let trust_to_delete = trusts.iter().flatten().map(|trust| trust.id).find(is_dialog_target);
    let content = view! {
        {heading}
        <SsoBanners warnings />
        <LeakBanners leaks swap=Swap::Only("leaks tokens") />
        <NewTokenCard form />
        <TokenListCard list has_rules=!rules.is_empty() />
        {(!limits.is_empty())
            .then(|| {
                view! {
                    <Card
                        id="allowance"
                        title="Shared limits"
                        lead="All of these tokens share these limits, in addition to any of their own."
                    >
                        <AllowanceTable limits />
                    </Card>
                }
            })}
        {trusts.map(|rows| view! { <TrustsCard rows /> })}
    };
    Ok(PageContent::new(title, content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation /> }))
        .with_dialog(trust_to_delete.map(|id| view! { <DeleteTrustDialog id /> })))
}
