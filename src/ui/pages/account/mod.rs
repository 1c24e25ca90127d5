//! Account settings: the viewer's tokens. For an admin it is also the page of a service account's.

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

pub(super) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let permit = visit.permit()?;
    let user = visit.permit()?.user().clone();
    let (title, heading) = if user.is_service_account {
        let is_powerless = !permit.holds_any_permission();
        (user.username.clone(), Either::Left(view! { <ServiceAccountHeading account=user is_powerless /> }))
    } else {
        ("Account settings".to_owned(), Either::Right(view! { <AccountHeading email=user.email /> }))
    };
    let leaks = tokens::unseen_leaks(&visit.actor()?).await?;
    let form = NewTokenForm::load(&visit).await?;
    let list = TokenList::load(&visit).await?;
    let revocation = Revocation::load(&visit).await?;
    let trusts = match visit.service_account() {
        Some(name) => Some(ci::trusts::list(&visit.actor()?, name).await?),
        None => None,
    };
    let is_doomed = |id: &i64| visit.confirming(DELETE_DIALOG) == Some(id.to_string());
    let doomed = trusts.iter().flatten().map(|trust| trust.id).find(is_doomed);
    let content = view! {
        {heading}
        <LeakNotices leaks swap=Swap::Only("leaks tokens") />
        <NewTokenCard form />
        <TokenListCard list />
        {trusts.map(|rows| view! { <TrustsCard rows /> })}
    };
    Ok(Screen::new(title, content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation /> }))
        .with_dialog(doomed.map(|id| view! { <DeleteTrustDialog id /> })))
}
