//! Tokens in a table.

use leptos::prelude::*;

use super::dialog::opener;
use super::layout::{badge, code, date, link, muted, relative, table};
use super::scopes;
use crate::clock::{DAY, Timestamp};
use crate::tokens::{Listed, Token};
use crate::ui::visit::Visit;

/// The id of the form that the rows' boxes belong to.
pub(crate) const BULK_FORM: &str = "bulk";

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Listing {
    /// The viewer's, each with a box for revoking several.
    Selectable,
    Own,
    Everyone,
}

pub(crate) fn name_of<S>(token: &Token<S>) -> String {
    token.label.clone().unwrap_or_else(|| token.prefix.clone())
}

pub(crate) fn expiry<S>(token: &Token<S>) -> AnyView {
    let now = Timestamp::now();
    match token.limits.expires_at {
        None => muted("Never"),
        Some(at) if at <= now => view! { {badge("bad", "Expired")}" "{relative(at)} }.into_any(),
        Some(at) if at.since(now) < DAY * 7 => view! { {badge("warning", "Expires soon")}" "{relative(at)} }.into_any(),
        Some(at) => date(at),
    }
}

pub(crate) fn last_use(listed: &Listed) -> AnyView {
    let unused = listed.is_unused(Timestamp::now()).then(|| badge("warning", "Unused for 90 days"));
    view! { {listed.last_used_at.map_or_else(|| muted("Never"), relative)}" "{unused} }.into_any()
}

pub(crate) fn marks<S>(token: &Token<S>) -> AnyView {
    let marks = [
        token.limits.workspace_id.as_ref().map(|id| badge("", format!("In {id}"))),
        token.limits.read_only.then(|| badge("", "Read-only")),
        token.replaced_at.map(|_| badge("warning", "Rotated")),
        token.leaked_at.map(|_| badge("bad", "Reported leaked")),
    ];
    view! { <div class="marks">{code(format!("{}…", token.prefix))}{marks.into_iter().flatten().collect_view()}</div> }
        .into_any()
}

pub(crate) fn token_table(visit: &Visit, listing: Listing, rows: &[Listed], if_empty: AnyView) -> AnyView {
    let row = |listed: &Listed| {
        let token = &listed.token;
        let label = token.label.clone().unwrap_or_else(|| "No label".to_owned());
        let (name, target) = match listing {
            Listing::Everyone => {
                (view! { <strong>{label}</strong> }.into_any(), format!("{}/{}", listed.username, token.prefix))
            }
            _ => (link(format!("/account/tokens/{}", token.prefix), label), token.prefix.clone()),
        };
        let select = (listing == Listing::Selectable).then(|| {
            view! { <input type="checkbox" form=BULK_FORM name="target" value=target.clone() aria-label=format!("Select {}", name_of(token)) /> }
        });
        let mut cells = vec![
            view! { <div class="named">{select}<div>{name}{marks(token)}</div></div> }.into_any(),
            scopes::of_token(token.limits.scopes.clone(), 3),
            date(token.created_at),
            last_use(listed),
            expiry(token),
            opener(visit, "revoke", &target, "Revoke", &name_of(token)),
        ];
        if listing == Listing::Everyone {
            cells.insert(1, listed.username.clone().into_any());
        }
        cells
    };
    let headings = ["Token", "Owner", "Scopes", "Created", "Last used", "Expires", "(Actions)"];
    let headings: Vec<&str> =
        headings.into_iter().filter(|heading| *heading != "Owner" || listing == Listing::Everyone).collect();
    table(&headings, rows.iter().map(row).collect(), if_empty)
}
