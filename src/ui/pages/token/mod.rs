//! The page of one token.

mod edit;
mod tester;
mod usage;

use std::sync::Arc;

use axum::response::{IntoResponse, Redirect};
use leptos::prelude::*;

use crate::error::{Kind, Result};
use crate::tokens::{self, Token};
use crate::ui::parts::dialog::opener;
use crate::ui::parts::layout::{back_to, callout, card, facts, heading, minute, muted};
use crate::ui::parts::token_table::{expiry, marks, name_of};
use crate::ui::parts::{revoke, scopes};
use crate::ui::routing::Answer;
use crate::ui::shell::Screen;
use crate::ui::visit::{Visit, in_url};

fn overview(token: &Token) -> AnyView {
    let limits = &token.limits;
    let or = |text: Option<String>, unlimited: &str| text.map_or_else(|| muted(unlimited), IntoAny::into_any);
    let limits_in_words = facts(vec![
        ("Created", minute(token.created_at)),
        ("Expires", expiry(token)),
        ("Workspace", or(limits.workspace_id.clone(), "All of yours")),
        ("Addresses", or(limits.network_texts().map(|networks| networks.join(", ")), "Any")),
        ("Rate limit", or(limits.rate_limit.map(|rate| rate.to_string()), "None")),
        ("May rotate itself", or(limits.self_rotate.then(|| "Yes".to_owned()), "No")),
    ]);
    card(
        "overview",
        "What it may do",
        "",
        (scopes::of_token(limits.scopes.as_ref().map(|scopes| scopes.texts()), usize::MAX), limits_in_words),
    )
}

pub(super) async fn page(visit: Arc<Visit>) -> Result<Answer> {
    let actor = visit.actor()?;
    let listed = match (tokens::load(&actor, visit.param("prefix")).await, visit.confirming("revoke")) {
        // It was rotated after this page was loaded, perhaps, and its successor is still to be revoked.
        (Err(error), Some(_)) if error.kind == Kind::NotFound => {
            let dialog = format!("/account?confirm=revoke&target={}", in_url(visit.param("prefix")));
            return Ok(Answer::Other(Redirect::to(&dialog).into_response()));
        }
        (listed, _) => listed?,
    };
    let (token, name) = (&listed, name_of(&listed));
    let history = visit.permit()?.use_history(token).await?;
    let is_current = token.replaced_at.is_none();
    let can_rotate = is_current && token.is_live(crate::clock::Timestamp::now());
    let editing = if is_current { Some(edit::cards(&visit, token).await?) } else { None };
    let content = view! {
        {back_to("/account", "Account settings")}
        <div class="spread" id="title">
            {heading(name.clone(), marks(token))}
            <div class="buttons">
                {can_rotate.then(|| opener(&visit, "rotate", &token.prefix, "Rotate", &name))}
                {opener(&visit, "revoke", &token.prefix, "Revoke", &name)}
            </div>
        </div>
        {(!is_current).then(|| callout("warning", "This is the old secret of a rotated token. It works until it expires."))}
        {overview(&listed)}
        {usage::use_card(&history)}
        {is_current.then(|| usage::narrow_card(&visit, token, &history))}
        {tester::tester_card(&visit, token)?}
        {editing}
    };
    let dialog = revoke::dialog_if_asked(&visit, true).await?.or_else(|| edit::rotate_dialog(&visit, token));
    Ok(Screen::new(name, content).with_dialog(dialog).into())
}
