//! Inviting users, and changing them.

use std::sync::Arc;

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::accounts::links::{self, Code, Purpose};
use crate::accounts::standing;
use crate::accounts::users::{self, User};
use crate::clock;
use crate::error::Result;
use crate::paging::Page;
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Card, Cell, Checkbox, Confirmation, DialogButton, EmptyState, Form, Heading,
    Hidden, Hint, Pager, RowActions, Search, Symbol, Table, TextField, Time, TimeStyle, Tone,
};
use crate::ui::outcome::{Outcome, Refusal, Reveal};
use crate::ui::page::Screen;
use crate::ui::visit::Visit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Change {
    Reset,
    Promote,
    Demote,
    Disable,
    Enable,
}

impl Change {
    const ALL: [Self; 5] = [Self::Reset, Self::Promote, Self::Demote, Self::Disable, Self::Enable];

    /// The button, and what the dialog says of it.
    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Reset => {
                ("Reset password", "You get a one-time link to pass on. Their password works until they use it.")
            }
            Self::Promote => {
                ("Make admin", "They, and their full-access tokens, will be able to do everything everywhere.")
            }
            Self::Demote => {
                ("Make member", "They, and all their tokens, fall back to their permissions in each workspace.")
            }
            Self::Disable => ("Disable", "Their sign-ins end, and all their tokens stop working at once."),
            Self::Enable => ("Enable", "They can sign in, and their tokens work again."),
        }
    }

    /// As serde spells it.
    fn name(self) -> String {
        format!("{self:?}")
    }
}

fn link_outcome(visit: &Visit, purpose: Purpose, title: String, code: &Code) -> Outcome {
    let note = format!(
        "It works once, within {}, and any earlier link for them has stopped working. Send it by a channel that you trust.",
        clock::exact(purpose.lifetime())
    );
    Outcome::Reveal(Reveal::Link { title, url: purpose.url(&visit.call.base_url(), code), note })
}

#[server]
async fn invite_user(email: String, #[server(default)] is_admin: String) -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let code = links::invite(&visit.actor()?, &email, !is_admin.is_empty()).await?;
    Ok(link_outcome(&visit, Purpose::Invite, format!("Invitation for {}", users::folded(&email)), &code))
}

#[server]
async fn change_user(user: String, change: Change) -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let actor = visit.actor()?;
    let (changed, state) = match change {
        Change::Reset => {
            let code = links::for_reset(&actor, &user).await?;
            return Ok(link_outcome(&visit, Purpose::Reset, format!("Password reset for {user}"), &code));
        }
        Change::Promote => (standing::set_admin(&actor, &user, true).await?, "an admin"),
        Change::Demote => (standing::set_admin(&actor, &user, false).await?, "a member"),
        Change::Disable => (standing::set_disabled(&actor, &user, true).await?, "disabled"),
        Change::Enable => (standing::set_disabled(&actor, &user, false).await?, "enabled"),
    };
    // This page is no longer theirs.
    let to = (actor.user_id == Some(changed.id) && !changed.is_admin).then(|| "/".to_owned());
    Ok(Outcome::Done { notice: format!("{} is now {state}.", changed.username), to })
}

pub(in crate::ui::pages) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let Page { rows, position } = users::list(&visit.actor()?, visit.query("q").as_deref(), visit.paging()?).await?;
    let changing = Change::ALL.into_iter().find_map(|change| Some((change, visit.confirming(&change.name())?)));
    let empty = || {
        view! {
            <EmptyState symbol=Symbol::PERSON title="No user matches">
                "Search by email or username."
            </EmptyState>
        }
    };
    let content = view! {
        <Heading title="Users">"Who can sign in, and who administers."</Heading>
        <Card
            id="invite"
            title="Invite someone"
            lead="You get a one-time link to send them. They join the workspace main."
        >
            <Form name="invite" function=InviteUser::FUNCTION>
                <div class="inline">
                    <TextField name="email" label="Email" required=true />
                </div>
                <Checkbox name="is_admin" label="As an admin" />
                <Button style=ButtonStyle::Primary>"Create invitation"</Button>
            </Form>
        </Card>
        <Card id="users" title="All users">
            <Search card="users" label="Search users" />
            <Table columns=["User", "Role", "Joined"] actions=true rows empty let:user>
                <UserRow user />
            </Table>
            <Pager card="users" position />
        </Card>
    };
    Ok(Screen::new("Users", content).with_dialog(changing.map(|(change, user)| view! { <ChangeDialog change user /> })))
}

#[component]
fn UserRow(user: User) -> impl IntoView {
    let User { username, email, is_admin, disabled, created_at, .. } = user;
    let (tone, role, role_change) =
        if is_admin { (Tone::Accent, "Admin", Change::Demote) } else { (Tone::Neutral, "Member", Change::Promote) };
    let changes = if disabled { vec![Change::Enable] } else { vec![Change::Reset, role_change, Change::Disable] };
    let button = |change: Change| {
        let style = if change == Change::Disable { ButtonStyle::Cautious } else { ButtonStyle::Plain };
        view! { <DialogButton confirm=change.name() target=username.clone() text=change.words().0 style /> }
    };
    let buttons = changes.into_iter().map(button).collect_view();
    view! {
        <Cell column="User">
            <strong>{username}</strong>
            <Hint>{email}</Hint>
        </Cell>
        <Cell column="Role">
            <Badge tone>{role}</Badge>
            " "
            {disabled.then(|| view! { <Badge tone=Tone::Bad>"Disabled"</Badge> })}
        </Cell>
        <Cell column="Joined">
            <Time at=created_at style=TimeStyle::Date />
        </Cell>
        <RowActions>{buttons}</RowActions>
    }
}

#[component]
fn ChangeDialog(change: Change, user: String) -> impl IntoView {
    let (verb, effect) = change.words();
    let style = if change == Change::Disable { ButtonStyle::Danger } else { ButtonStyle::Primary };
    let title = format!("{verb}: {user}");
    view! {
        <Confirmation title function=ChangeUser::FUNCTION verb style>
            <Hidden name="user" value=user />
            <Hidden name="change" value=change.name() />
            {effect}
        </Confirmation>
    }
}
