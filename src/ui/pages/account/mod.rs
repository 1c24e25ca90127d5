//! Account settings: the viewer's tokens.

mod link;
mod list;
mod new_token;

use std::sync::Arc;

use leptos::prelude::*;
use list::{TokenList, TokenListCard};
use new_token::{NewTokenCard, NewTokenForm};

use crate::error::Result;
use crate::tokens;
use crate::ui::kit::Swap;
use crate::ui::page::Screen;
use crate::ui::parts::account::AccountHeading;
use crate::ui::parts::leaks::LeakNotices;
use crate::ui::parts::revoke::{Revocation, RevokeDialog};
use crate::ui::visit::Visit;

pub(super) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let email = visit.permit()?.user().email.clone();
    let leaks = tokens::unseen_leaks(&visit.actor()?).await?;
    let form = NewTokenForm::load(&visit).await?;
    let list = TokenList::load(&visit).await?;
    let revocation = Revocation::load(&visit).await?;
    let content = view! {
        <AccountHeading email />
        <LeakNotices leaks swap=Swap::Only("leaks tokens") />
        <NewTokenCard form />
        <TokenListCard list />
    };
    Ok(Screen::new("Account settings", content)
        .with_dialog(revocation.map(|revocation| view! { <RevokeDialog revocation /> })))
}
