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
    /// Whether the request was over a rate limit, and the viewer can edit one that the token has.
    can_raise_rate_limit: bool,
}

impl RequestRow {
    /// Adds to each denied request of the viewer's own tokens what they can do about it.
    pub(crate) async fn load_all(context: &PageContext, entries: Vec<RequestEntry>) -> Result<Vec<Self>> {
        let denied = entries.iter().filter(|entry| entry.denial_cause.is_some());
        let prefixes: Vec<String> = denied.filter_map(|entry| entry.token_prefix.clone()).collect();
        let own_tokens = tokens::get_many(&context.actor()?, &prefixes).await?;
        let to_row = |entry: RequestEntry| {
            let sender = own_tokens.iter().find(|listed| is_editable_sender(listed, &entry));
            let has_rate_limit = sender.is_some_and(|listed| listed.token.limits.rate_limit.is_some());
            Self {
                remedy: sender.and_then(|listed| Remedy::find(context, &entry, listed)),
                can_raise_rate_limit: has_rate_limit && entry.denial_cause == Some(DenialCause::RateLimit),
                entry,
            }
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
    let RequestRow { entry, remedy, can_raise_rate_limit } = row;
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
        None if can_raise_rate_limit => EitherOf3::B(view! {
            <LinkButton href=format!("{}#limits", page_url.unwrap_or_default()) small=true>
                "Edit rate limit"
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
