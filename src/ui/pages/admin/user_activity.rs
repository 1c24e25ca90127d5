//! The cards that show an admin a user's groups, tokens, sessions and recent audit events.

use leptos::either::Either;
use leptos::prelude::*;

use crate::accounts::groups;
use crate::accounts::users::User;
use crate::audit::{self, AuditEntry};
use crate::error::Result;
use crate::paging::{Page, Paging};
use crate::tokens::sessions::{self, Session};
use crate::tokens::{self, Filter, ListedToken, TokenSearch};
use crate::ui::components::audit_events::EventTable;
use crate::ui::components::sessions::{SESSION_COLUMNS, SessionCells};
use crate::ui::components::token_table::{TableMode, TokenTable};
use crate::ui::context::PageContext;
use crate::ui::islands::url_encode;
use crate::ui::kit::{Card, NameLink, Pager, Table};

const RECENT_EVENTS: i64 = 10;
const RECENTLY_REVOKED: i64 = 25;

pub(super) struct Activity {
    username: String,
    email: String,
    groups: Vec<String>,
    tokens: Page<ListedToken>,
    revoked_tokens: Page<ListedToken>,
    /// This is `None` for a service account, which cannot sign in.
    sessions: Option<Vec<Session>>,
    events: Vec<AuditEntry>,
}

impl Activity {
    pub(super) async fn load(context: &PageContext, user: &User) -> Result<Self> {
        let actor = context.actor()?;
        let search = TokenSearch { across_users: true, user_id: Some(user.id), ..TokenSearch::default() };
        let revoked = TokenSearch { filter: Filter::Revoked, ..search };
        let filter = audit::Filter::for_user(&user.username);
        Ok(Self {
            username: user.username.clone(),
            email: user.email.clone(),
            groups: groups::names_for_user(&actor, user.id).await?,
            tokens: tokens::list(&actor, &search, context.paging()?).await?,
            revoked_tokens: tokens::list(&actor, &revoked, Paging::new(1, RECENTLY_REVOKED)?).await?,
            sessions: if user.is_service_account { None } else { Some(sessions::list(&actor, user.id).await?) },
            events: audit::list(&actor, filter, Paging::new(1, RECENT_EVENTS)?).await?.rows,
        })
    }
}

fn when_empty(text: &'static str) -> ViewFnOnce {
    ViewFnOnce::from(move || view! { <p class="muted">{text}</p> })
}

#[component]
pub(super) fn ActivityCards(activity: Activity) -> impl IntoView {
    let Activity { username, email, groups, tokens: Page { rows, position }, revoked_tokens, sessions, events } =
        activity;
    let requests_url = format!("/activity?user={username}");
    let sessions = sessions.map(|rows| {
        view! {
            <Card id="sessions" title="Sessions">
                <Table
                    columns=SESSION_COLUMNS
                    rows
                    empty=when_empty("This user is not signed in anywhere.")
                    let:session
                >
                    <SessionCells session />
                </Table>
            </Card>
        }
    });
    let no_events = when_empty("There are no events for this user.");
    view! {
        <Card id="groups" title="Groups">
            <GroupList groups />
        </Card>
        <Card id="tokens" title="Tokens">
            <TokenTable rows mode=TableMode::OtherUser empty=when_empty("This user has no tokens.") />
            <Pager card="tokens" position />
            <p>
                <a href=requests_url>"See the requests of this user's tokens"</a>
            </p>
        </Card>
        {(!revoked_tokens.rows.is_empty()).then(|| view! { <RevokedTokensCard tokens=revoked_tokens email /> })}
        {sessions}
        <Card id="events" title="Recent audit events">
            <EventTable rows=events empty=no_events />
            <p>
                <a href=format!("/audit?user={username}")>"See all events for this user"</a>
            </p>
        </Card>
    }
}

#[component]
fn RevokedTokensCard(tokens: Page<ListedToken>, email: String) -> impl IntoView {
    let href = format!("/admin/tokens?filter=revoked&q={}", url_encode(&email));
    let more = tokens.position.has_more.then(|| {
        view! {
            <p>
                <a href=href>"See all revoked tokens of this user"</a>
            </p>
        }
    });
    view! {
        <Card id="revoked" title="Revoked tokens" lead="These no longer work. Each one's page shows what it did.">
            <TokenTable rows=tokens.rows mode=TableMode::OtherUser />
            {more}
        </Card>
    }
}

#[component]
pub(super) fn GroupList(groups: Vec<String>) -> impl IntoView {
    if groups.is_empty() {
        return Either::Left(view! { <p class="muted">"This user is not in any group."</p> });
    }
    let item = |name: String| {
        let href = format!("/admin/groups/{name}");
        view! {
            <li>
                <NameLink href>{name}</NameLink>
            </li>
        }
    };
    Either::Right(view! { <ul class="plain">{groups.into_iter().map(item).collect_view()}</ul> })
}
