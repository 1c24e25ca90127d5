//! The table of requests from the request log.

use leptos::either::{Either, EitherOf3};
use leptos::prelude::*;

use super::remedies::{Remedy, RemedyButton, is_editable_sender};
use super::scopes::ScopeList;
use super::token_details::url_of_token;
use crate::clock::pluralize;
use crate::error::Result;
use crate::requests::RequestEntry;
use crate::tokens::{self, DenialCause};
use crate::ui::context::PageContext;
use crate::ui::kit::{Badge, Cell, Hint, LinkButton, Muted, NameLink, Table, Time, TimeStyle, Tone};

pub(crate) struct RequestRow {
    entry: RequestEntry,
    remedy: Option<Remedy>,
    /// The text of the button that edits the token's limits, if the request was over one of a kind that the token has.
    edit_button: Option<&'static str>,
}

impl RequestRow {
    /// Adds to each denied request of the viewer's own tokens what they can do about it.
    pub(crate) async fn load_all(context: &PageContext, entries: Vec<RequestEntry>) -> Result<Vec<Self>> {
        let denied = entries.iter().filter(|entry| entry.denial_cause.is_some());
        let prefixes: Vec<String> = denied.filter_map(|entry| entry.token_prefix.clone()).collect();
        let own_tokens = tokens::get_many(&context.actor()?, &prefixes).await?;
        let to_row = |entry: RequestEntry| {
            let sender = own_tokens.iter().find(|listed| is_editable_sender(listed, &entry));
            let edit_button = sender.and_then(|listed| match entry.denial_cause? {
                DenialCause::RateLimit => listed.token.limits.rate_limit.map(|_| "Edit rate limit"),
                DenialCause::Budget => listed.token.limits.budget.map(|_| "Edit budget"),
                _ => None,
            });
            Self { remedy: sender.and_then(|listed| Remedy::find(context, &entry, listed)), edit_button, entry }
        };
        Ok(entries.into_iter().map(to_row).collect())
    }
}

#[component]
pub(crate) fn RequestTable(
    rows: Vec<RequestRow>,
    /// Whether to name the token of each row.
    shows_token: bool,
    #[prop(optional)] empty: ViewFnOnce,
) -> impl IntoView {
    let mut columns = vec!["Time", "Token", "Request", "Outcome"];
    columns.retain(|column| *column != "Token" || shows_token);
    view! {
        <Table columns rows empty let:row>
            <RequestCells row shows_token />
        </Table>
    }
}

#[component]
fn RequestCells(row: RequestRow, shows_token: bool) -> impl IntoView {
    let RequestRow { entry, remedy, edit_button } = row;
    let token_cell = shows_token.then(|| view! { <TokenCell entry=entry.clone() /> });
    let page_url = entry.token_prefix.as_ref().map(|prefix| url_of_token(entry.user_id, &entry.username, prefix));
    let RequestEntry {
        id,
        at,
        service,
        method,
        path,
        status,
        scope,
        denial_cause,
        reason,
        address,
        duration_ms,
        count,
        ..
    } = entry;
    let line = format!("{method} {path}");
    let request = match entry.is_summary {
        true => Either::Left(view! { <Muted>"Other requests"</Muted> }),
        false => Either::Right(view! { <code class="path">{line.clone()}</code> }),
    };
    let action = match remedy {
        Some(remedy) => EitherOf3::A(view! { <RemedyButton remedy request_id=id about=format!("for {line}") /> }),
        None if let Some(text) = edit_button => EitherOf3::B(view! {
            <LinkButton href=format!("{}#limits", page_url.unwrap_or_default()) small=true>
                {text}
            </LinkButton>
        }),
        None => EitherOf3::C(()),
    };
    let (tone, outcome) = if denial_cause.is_some() { (Tone::Bad, "Denied") } else { (Tone::Good, "Allowed") };
    let details = [
        service.map(|name| format!("Service {name}")),
        (count > 1).then(|| pluralize(count, "request")),
        Some(format!("{}{duration_ms} ms", if count > 1 { "up to " } else { "" })),
    ];
    let details = Vec::from_iter(details.into_iter().flatten()).join(" · ");
    let scopes = scope.map(|text| view! { <ScopeList scopes=text.split(' ').map(str::to_owned).collect() limit=3 /> });
    view! {
        <Cell column="Time">
            <Time at style=TimeStyle::Minute />
            {address.map(|address| view! { <Hint>{format!("from {address}")}</Hint> })}
        </Cell>
        {token_cell}
        <Cell column="Request">{request}<Hint>{details}</Hint></Cell>
        <Cell column="Outcome">
            <div class="outcome">
                <Badge tone>{format!("{outcome} · {status}")}</Badge>
                {reason.map(|reason| view! { <Hint>{reason}</Hint> })}
                {scopes}
                {action}
            </div>
        </Cell>
    }
}

#[component]
fn TokenCell(entry: RequestEntry) -> impl IntoView {
    let RequestEntry { token_prefix, token_label, is_token_listed, user_id, username, .. } = entry;
    let owner =
        PageContext::current().permit().is_ok_and(|permit| permit.viewer().user.is_admin).then(|| username.clone());
    let shown_prefix = token_prefix.as_ref().map(|prefix| format!("{prefix}…"));
    let (name, note) = match token_label {
        Some(label) => (label, shown_prefix),
        None => (shown_prefix.unwrap_or_else(|| "Several tokens".to_owned()), None),
    };
    let name = match token_prefix.filter(|_| is_token_listed) {
        Some(prefix) => {
            Either::Left(view! { <NameLink href=url_of_token(user_id, &username, &prefix)>{name}</NameLink> })
        }
        None => Either::Right(name),
    };
    let notes = note.into_iter().chain(owner).map(|text| view! { <Hint>{text}</Hint> }).collect_view();
    view! { <Cell column="Token">{name}{notes}</Cell> }
}
