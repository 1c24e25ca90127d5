//! The Account settings page, which lists the viewer's tokens. Admins also use it for a service account's tokens.

mod link;
mod list;
mod new_token;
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
use crate::ui::kit::Swap;
use crate::ui::page::Screen;
use crate::ui::parts::account::{AccountHeading, ServiceAccountHeading};
use crate::ui::parts::leaks::LeakNotices;
use crate::ui::parts::revoke::{Revocation, RevokeDialog};
use crate::ui::visit::Visit;

pub(super) async fn page(context: Arc<Visit>) -> Result<Screen> {
    let permit = context.permit()?;
    let user = context.permit()?.user().clone();
    let (title, heading) = if user.is_service_account {
        let lacks_permissions = !permit.holds_any_permission();
        (user.username.clone(), Either::Left(view! { <ServiceAccountHeading account=user lacks_permissions /> }))
    } else {
        ("Account settings".to_owned(), Either::Right(view! { <AccountHeading email=user.email /> }))
    };
    let leaks = tokens::unseen_leaks(&context.actor()?).await?;
    let form = NewTokenForm::load(&context).await?;
    let list = TokenList::load(&context).await?;
    let revocation = Revocation::load(&context).await?;
    let trusts = match context.service_account() {
        Some(name) => Some(ci::trusts::list(&context.actor()?, name).await?),
        None => None,
    };
    let is_dialog_target = |id: &i64| context.confirming(DELETE_DIALOG) == Some(id.to_string());
    let trust_to_delete = trusts.iter().flatten().map(|trust| trust.id).find(is_dialog_target);
    let content = view! {
        {heading}
        <LeakNotices leaks swap=Swap::Only("leaks tokens") />
        <NewTokenCard form />
        <TokenListCard list />
        {trusts.map(|rows| view! { <TrustsCard rows /> })}
    };
    Ok(Screen::new(title, content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation /> }))
        .with_dialog(trust_to_delete.map(|id| view! { <DeleteTrustDialog id /> })))
}
