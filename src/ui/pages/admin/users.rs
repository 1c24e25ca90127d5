//! Inviting users, and changing them.

use std::sync::Arc;

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::accounts::links::{self, Code, Purpose};
use crate::accounts::standing;
use crate::accounts::users::{self, User};
use crate::clock;
use crate::error::Result;
use crate::ui::actions::{Outcome, Refusal, visit};
use crate::ui::islands::Icon;
use crate::ui::parts::dialog::{confirmation, opener};
use crate::ui::parts::form::{Field, Form};
use crate::ui::parts::layout::{badge, card, date, empty, heading, pager, search, table};
use crate::ui::parts::reveal;
use crate::ui::shell::Screen;
use crate::ui::visit::Visit;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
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

    fn name(self) -> String {
        format!("{self:?}")
    }
}

fn link_outcome(visit: &Visit, purpose: Purpose, title: String, code: &Code) -> Outcome {
    let note = format!(
        "It works once, within {}, and any earlier link for them has stopped working. Send it by a channel that you trust.",
        clock::exact(purpose.lifetime())
    );
    Outcome::Reveal(reveal::of_link(title, purpose.url(&visit.call.base_url(), code), note))
}

#[server]
async fn invite_user(email: String, #[server(default)] is_admin: String) -> Result<Outcome, Refusal> {
    let visit = visit()?;
    let code = links::invite(&visit.actor()?, &email, !is_admin.is_empty()).await?;
    Ok(link_outcome(&visit, Purpose::Invite, format!("Invitation for {}", users::folded(&email)), &code))
}

#[server]
async fn change_user(user: String, change: Change) -> Result<Outcome, Refusal> {
    let visit = visit()?;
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

fn row(visit: &Visit, user: &User) -> Vec<AnyView> {
    let changes = match user {
        User { disabled: true, .. } => vec![Change::Enable],
        User { is_admin, .. } => {
            vec![Change::Reset, if *is_admin { Change::Demote } else { Change::Promote }, Change::Disable]
        }
    };
    let button = |change: Change| opener(visit, &change.name(), &user.username, change.words().0, &user.username);
    let role = if user.is_admin { badge("accent", "Admin") } else { badge("", "Member") };
    vec![
        view! { <strong>{user.username.clone()}</strong><p class="hint">{user.email.clone()}</p> }.into_any(),
        view! { {role}" "{user.disabled.then(|| badge("bad", "Disabled"))} }.into_any(),
        date(user.created_at),
        view! { <div class="buttons">{changes.into_iter().map(button).collect_view()}</div> }.into_any(),
    ]
}

pub(in crate::ui::pages) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let page = users::list(&visit.actor()?, visit.query("q").as_deref(), visit.paging()?).await?;
    let rows = page.rows.iter().map(|user| row(&visit, user)).collect();
    let list = table(
        &["User", "Role", "Joined", "(Actions)"],
        rows,
        empty(Icon::PERSON, "No user matches", "Search by email or username."),
    );
    let form = Form::new::<InviteUser>(&visit, "invite");
    let fields = view! {
        <div class="inline">{form.input(Field::new("email", "Email").required())}</div>
        {form.checkbox(Field::new("is_admin", "As an admin"), false)}
        {form.button("primary", "Create invitation")}
    };
    let content = (
        heading("Users", "Who can sign in, and who administers."),
        card(
            "invite",
            "Invite someone",
            "You get a one-time link to send them. They join the workspace main.",
            form.around(fields),
        ),
        card("users", "All users", "", (search(&visit, "users", "Search users"), list, pager(&visit, "users", &page))),
    );
    let dialog = Change::ALL.into_iter().find_map(|change| {
        let (user, (verb, effect)) = (visit.confirming(&change.name())?, change.words());
        let form = Form::new::<ChangeUser>(&visit, "user").with("user", &user).with("change", &change.name());
        let style = if matches!(change, Change::Disable) { "danger" } else { "primary" };
        Some(confirmation(&visit, form, format!("{verb}: {user}"), effect, style, verb))
    });
    Ok(Screen::new("Users", content).with_dialog(dialog))
}
