//! Account settings: the viewer's tokens.

use std::sync::Arc;

use leptos::prelude::*;

use super::new_token;
use crate::error::Result;
use crate::tokens::{self, Leak, Search, Survivor};
use crate::ui::actions::{Outcome, Refusal, visit};
use crate::ui::islands::Icon;
use crate::ui::parts::form::Form;
use crate::ui::parts::layout::{callout, card, empty, heading, pager, search};
use crate::ui::parts::revoke;
use crate::ui::parts::token_table::{BULK_FORM, Listing, token_table};
use crate::ui::shell::Screen;
use crate::ui::visit::Visit;

#[server]
async fn dismiss_leak(prefix: String) -> Result<Outcome, Refusal> {
    tokens::dismiss_leaks(&visit()?.actor()?, &prefix).await?;
    Ok(Outcome::done("Notice dismissed."))
}

pub(super) fn account_heading(visit: &Visit) -> Result<AnyView> {
    let tab = |url: &'static str, text: &'static str| view! { <a href=url aria-current=(visit.path() == url).then_some("page")>{text}</a> };
    let tabs = view! {
        <nav class="tabs" aria-label="Account settings">{tab("/account", "Tokens")}{tab("/account/security", "Password and sign-ins")}</nav>
    };
    Ok((heading("Account settings", visit.permit()?.user().email.clone()), tabs).into_any())
}

fn leak_notice(visit: &Visit, Leak { token, survivor }: &Leak) -> AnyView {
    let name =
        token.label.as_ref().filter(|_| token.kind.is_listed()).map(|label| format!(" ({label})")).unwrap_or_default();
    let fate = match token.revoked_at {
        Some(_) => "It has been revoked.",
        None => "It is meant to be shared, so it still works. Rotate or revoke it if it should not have got out.",
    };
    let offer = |survivor: &Survivor| match survivor {
        Survivor::Successor(prefix) => (
            format!(
                " Its successor {prefix}… still works. If you did not rotate it, revoke that too, with all that it made."
            ),
            "Revoke successor",
        ),
        Survivor::MadeBySuccessor => (
            " Tokens that its successor made still work. If you did not rotate it, revoke them too.".to_owned(),
            "Revoke them",
        ),
    };
    let (warning, action) = survivor.as_ref().map(offer).unzip();
    let noun = if token.kind.is_sign_in() { "sign-in" } else { "token" };
    let dismiss = view! { <button type="submit" class="button small">"Dismiss"</button> };
    let text = view! {
        <div class="spread">
            <p>{format!("Your {noun} {}…{name} was reported as leaked. {fate}{}", token.prefix, warning.unwrap_or_default())}</p>
            <div class="buttons">
                {action.map(|action| revoke::successors_button(visit, token, action))}
                {Form::new::<DismissLeak>(visit, "dismiss").swapping("leaks").with("prefix", &token.prefix).around(dismiss)}
            </div>
        </div>
    };
    callout("bad", text)
}

pub(super) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let (actor, text) = (visit.actor()?, visit.query("q"));
    let page = tokens::list(&actor, &Search { text: text.as_deref(), ..Search::default() }, visit.paging()?).await?;
    let leaks = tokens::unseen_leaks(&actor).await?;
    let is_narrowed = text.is_some() || page.number > 1;
    let if_empty = if is_narrowed {
        empty(Icon::KEY, "No token matches", "Search by label, prefix or scope.")
    } else {
        empty(Icon::KEY, "No tokens yet", "Make one above. You will see its secret once.")
    };
    let tools = (is_narrowed || !page.rows.is_empty()).then(|| view! {
        <div class="toolbar">
            {search(&visit, "tokens", "Search tokens")}
            <form id=BULK_FORM method="get" action="/account" data-live="">
                <input type="hidden" name="confirm" value="revoke" />
                {text.map(|text| view! { <input type="hidden" name="q" value=crate::secret::redact(&text).into_owned() /> })}
                <button type="submit" id="bulk-submit" class="button cautious">"Revoke selected"</button>
            </form>
        </div>
    });
    let list = (tools, token_table(&visit, Listing::Selectable, &page.rows, if_empty), pager(&visit, "tokens", &page));
    let form = new_token::form(&visit).await?;
    let content = view! {
        {account_heading(&visit)?}
        <div id="leaks">{leaks.iter().map(|leak| leak_notice(&visit, leak)).collect_view()}</div>
        {card("new", "Make a token", "A token acts as you, within the limits that you give it.", form)}
        {card("tokens", "Your tokens", "", list)}
    };
    Ok(Screen::new("Account settings", content).with_dialog(revoke::dialog_if_asked(&visit, false).await?))
}
