//! The dialog that confirms revoking the viewer's own tokens.

use std::collections::BTreeMap;

use leptos::prelude::*;

use super::dialog::{close_link, confirmation, dialog};
use super::form::{Field, Form, given};
use super::layout::code;
use super::token_table::name_of;
use crate::clock::counted;
use crate::error::{Kind, Result};
use crate::tokens::{self, Family, Reach, Token};
use crate::ui::actions::{Outcome, Refusal, visit};
use crate::ui::visit::Visit;

const MOST_AT_ONCE: usize = 100;
const MOST_NAMED: usize = 25;

#[server]
async fn revoke_tokens(
    prefixes: String,
    #[server(default)] cascade: String,
    leave: String,
) -> Result<Outcome, Refusal> {
    let prefixes: Vec<String> = prefixes.split_whitespace().map(str::to_owned).collect();
    tokens::revoke(&visit()?.actor()?, &prefixes, reach(&cascade)).await?;
    let along = if cascade.is_empty() { "" } else { ", and those made with them" };
    let notice = format!("Revoked {}{along}.", counted(prefixes.len(), "token"));
    Ok(Outcome::Done { notice, to: given(&leave).map(|_| "/account".to_owned()) })
}

/// Successors always: a token may rotate itself while its dialog is open.
pub(crate) fn reach(cascade: &str) -> Reach {
    Reach { successors: true, cascade: !cascade.is_empty() }
}

/// For a leak notice: ends a token's successors, and all that they made, with no dialog.
pub(crate) fn successors_button(visit: &Visit, token: &Token<tokens::Unread>, text: &'static str) -> AnyView {
    let form = Form::new::<RevokeTokens>(visit, "revoke-successor").swapping("leaks tokens");
    let form = form.with("prefixes", &token.prefix).with("cascade", "yes").with("leave", "");
    form.around(view! { <button type="submit" class="button once small danger">{text}</button> })
}

fn named<'a>(tokens: impl ExactSizeIterator<Item = &'a Token<tokens::Unread>>) -> AnyView {
    let more =
        (tokens.len() > MOST_NAMED).then(|| view! { <li>{format!("and {} more", tokens.len() - MOST_NAMED)}</li> });
    let item =
        |token: &Token<tokens::Unread>| view! { <li>{code(format!("{}…", token.prefix))}" "{token.label.clone()}</li> };
    view! { <ul class="plain">{tokens.take(MOST_NAMED).map(item).collect_view()}{more}</ul> }.into_any()
}

/// With `leave`, this page ends with the token, and the list comes next.
pub(crate) async fn dialog_if_asked(visit: &Visit, leave: bool) -> Result<Option<AnyView>> {
    if visit.query("confirm").as_deref() != Some("revoke") {
        return Ok(None);
    }
    let actor = visit.actor()?;
    let (mut chosen, mut successors, mut made) = (Vec::new(), BTreeMap::new(), BTreeMap::new());
    let by_id = |tokens: Vec<Token<tokens::Unread>>| tokens.into_iter().map(|token| (token.id, token));
    for prefix in visit.call.query().all("target").take(MOST_AT_ONCE).collect::<Vec<_>>() {
        let family: Family = match tokens::family(&actor, &prefix).await {
            Err(error) if error.kind == Kind::NotFound => continue,
            family => family?,
        };
        if family.token.revoked_at.is_none() || !family.successors.is_empty() || !family.made.is_empty() {
            chosen.push(family.token);
            successors.extend(by_id(family.successors));
            made.extend(by_id(family.made));
        }
    }
    successors.retain(|id, _| chosen.iter().all(|token| token.id != *id));
    made.retain(|id, _| chosen.iter().all(|token| token.id != *id) && !successors.contains_key(id));
    let title = match chosen.as_slice() {
        [] => {
            let body = view! {
                <p class="dialog-body">"Tick the tokens to revoke first. Those that are revoked already are no longer listed."</p>
                <div class="buttons">{close_link(visit, "button", "Close")}</div>
            };
            return Ok(Some(dialog("Nothing to revoke".to_owned(), body)));
        }
        [token] => format!("Revoke {}?", name_of(token)),
        several => format!("Revoke {} tokens?", several.len()),
    };
    let prefixes = chosen.iter().map(|token| token.prefix.as_str()).collect::<Vec<_>>().join(" ");
    let form = Form::new::<RevokeTokens>(visit, "revoke").swapping("tokens").with("prefixes", &prefixes);
    let form = form.with("leave", if leave { "yes" } else { "" });
    let cascade = (!made.is_empty()).then(|| view! {
        <p>{format!("{} made with {}:", counted(made.len(), "other token") + if made.len() == 1 { " was" } else { " were" }, if chosen.len() == 1 { "it" } else { "them" })}</p>
        {named(made.values())}
        {form.checkbox(Field::new("cascade", "Revoke these too"), false)}
    });
    let rotated = (!successors.is_empty()).then(|| {
        let what = if successors.len() == 1 { "this successor, which is" } else { "these successors, which are" };
        view! { <p><strong>{format!("Rotation has made {what} revoked too:")}</strong></p>{named(successors.values())} }
    });
    let body = view! {
        {named(chosen.iter())}
        {rotated}
        <p>"Whatever uses a revoked token stops working at once. This cannot be undone."</p>
        {cascade}
    };
    Ok(Some(confirmation(
        visit,
        form,
        title,
        body,
        "danger",
        if chosen.len() == 1 { "Revoke token" } else { "Revoke tokens" },
    )))
}
