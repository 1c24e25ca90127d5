//! Everyone's tokens.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::users;
use crate::error::Result;
use crate::tokens::{self, Search};
use crate::ui::actions::{Outcome, Refusal, visit};
use crate::ui::islands::Icon;
use crate::ui::parts::dialog::confirmation;
use crate::ui::parts::form::{Field, Form};
use crate::ui::parts::layout::{card, empty, heading, pager, search};
use crate::ui::parts::revoke;
use crate::ui::parts::token_table::{Listing, token_table};
use crate::ui::shell::Screen;
use crate::ui::visit::Visit;

#[server]
async fn revoke_anyones_token(
    user: String,
    prefix: String,
    #[server(default)] cascade: String,
) -> Result<Outcome, Refusal> {
    let actor = visit()?.actor()?;
    let owner = users::get(&actor, &user).await?;
    tokens::revoke_for(&actor, owner.id, &[prefix], revoke::reach(&cascade)).await?;
    Ok(Outcome::done(format!("Revoked the token of {}.", owner.username)))
}

pub(in crate::ui::pages) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let text = visit.query("q");
    let wanted = Search { text: text.as_deref(), across_users: true, ..Search::default() };
    let page = tokens::list(&visit.actor()?, &wanted, visit.paging()?).await?;
    let if_empty = empty(Icon::KEY, "No tokens found", "Search by prefix, label or the owner's email.");
    let list = token_table(&visit, Listing::Everyone, &page.rows, if_empty);
    let content = (
        heading("All tokens", "Every user's. A token's first 10 characters find it."),
        card(
            "tokens",
            "Tokens",
            "",
            (search(&visit, "tokens", "Search all tokens"), list, pager(&visit, "tokens", &page)),
        ),
    );
    let dialog = visit.confirming("revoke").and_then(|target| {
        let (user, prefix) = target.split_once('/')?;
        let form = Form::new::<RevokeAnyonesToken>(&visit, "revoke").with("user", user).with("prefix", prefix);
        let body = view! {
            <p>{format!("It belongs to {user}. Whatever uses it, or a successor made by rotating it, stops working at once. This cannot be undone.")}</p>
            {form.checkbox(Field::new("cascade", "Also revoke the tokens that it made"), false)}
        };
        Some(confirmation(&visit, form, format!("Revoke {prefix}…?"), body, "danger", "Revoke token"))
    });
    Ok(Screen::new("All tokens", content).with_dialog(dialog))
}
