//! The actions that an admin can apply to a user, each with a button and a confirmation dialog.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::accounts::links::{self, Purpose};
use crate::accounts::users::User;
use crate::accounts::{identities, second_factor, standing};
use crate::clock;
use crate::ui::kit::{Badge, ButtonStyle, Callable, Confirmation, DialogButton, Hidden, Tone};
use crate::ui::outcome::{Outcome, Refusal, Reveal};
use crate::ui::visit::Visit;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Change {
    Reset,
    Promote,
    Demote,
    Disable,
    Enable,
    ResetSecondFactor,
    Unlink,
}

impl Change {
    const ALL: [Self; 7] =
        [Self::Reset, Self::Promote, Self::Demote, Self::Disable, Self::Enable, Self::ResetSecondFactor, Self::Unlink];

    /// Returns the button's label and the dialog's explanation.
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
            Self::ResetSecondFactor => (
                "Reset second factor",
                "Their codes stop working and their sign-ins end. Their password alone then lets them in, so be sure who is asking.",
            ),
            Self::Unlink => (
                "Unlink",
                "Single sign-on no longer opens this account, and no longer ends it. Its tokens go on working.",
            ),
        }
    }

    fn takes_away(self) -> bool {
        matches!(self, Self::Disable | Self::ResetSecondFactor | Self::Unlink)
    }

    /// Returns the variant's name, which must match what serde deserializes from the form.
    fn name(self) -> String {
        format!("{self:?}")
    }
}

pub(super) fn link_outcome(context: &Visit, purpose: Purpose, title: String, url: String) -> Outcome {
    let advice = match context.call.app.gate.notice_channels().by_mail {
        true => "It is on its way to them by mail too.",
        false => "Send it by a channel that you trust.",
    };
    let lifetime = clock::exact(purpose.lifetime());
    let note = format!("It works once, within {lifetime}, and any earlier link for them has stopped working. {advice}");
    Outcome::Reveal(Reveal::Link { title, url, note })
}

#[server]
async fn change_user(user: String, change: Change) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let actor = context.actor()?;
    let (updated_user, state) = match change {
        Change::Reset => {
            let url = links::for_reset(&actor, &user, &context.call.base_url()).await?;
            return Ok(link_outcome(&context, Purpose::Reset, format!("Password reset for {user}"), url));
        }
        Change::Promote => (standing::set_admin(&actor, &user, true).await?, "an admin"),
        Change::Demote => (standing::set_admin(&actor, &user, false).await?, "a member"),
        Change::Disable => (standing::set_disabled(&actor, &user, true).await?, "disabled"),
        Change::Enable => (standing::set_disabled(&actor, &user, false).await?, "enabled"),
        Change::ResetSecondFactor => (second_factor::reset(&actor, &user).await?, "without a second factor"),
        Change::Unlink => (identities::unlink(&actor, &user).await?, "unlinked"),
    };
    // An admin who has demoted themselves can no longer see this page, so redirect them to the home page.
    let to = (actor.user_id == Some(updated_user.id) && !updated_user.is_admin).then(|| "/".to_owned());
    Ok(Outcome::Done { notice: format!("{} is now {state}.", updated_user.username), to })
}

#[component]
pub(super) fn Standing(user: User) -> impl IntoView {
    let (tone, role) = if user.is_admin { (Tone::Accent, "Admin") } else { (Tone::Neutral, "Member") };
    view! {
        <Badge tone>{role}</Badge>
        " "
        {user.disabled.then(|| view! { <Badge tone=Tone::Bad>"Disabled"</Badge> })}
    }
}

#[component]
pub(super) fn ChangeButtons(user: User) -> impl IntoView {
    let role = if user.is_admin { Change::Demote } else { Change::Promote };
    let changes = match user {
        User { disabled: true, .. } => vec![Change::Enable],
        User { is_service_account: false, .. } if Visit::current().call.app.gate.takes_passwords() => {
            vec![Change::Reset, role, Change::Disable]
        }
        _ => vec![role, Change::Disable],
    };
    changes.into_iter().map(|change| view! { <ChangeButton change username=user.username.clone() /> }).collect_view()
}

#[component]
pub(super) fn ChangeButton(change: Change, username: String) -> impl IntoView {
    let style = if change.takes_away() { ButtonStyle::Cautious } else { ButtonStyle::Plain };
    view! { <DialogButton confirm=change.name() target=username text=change.words().0 style /> }
}

/// Returns the confirmation dialog that the URL opens, if any.
pub(super) fn change_dialog(context: &Visit) -> Option<impl IntoView + use<>> {
    let (change, user) =
        Change::ALL.into_iter().find_map(|change| Some((change, context.confirming(&change.name())?)))?;
    Some(view! { <ChangeDialog change user /> })
}

#[component]
fn ChangeDialog(change: Change, user: String) -> impl IntoView {
    let (verb, effect) = change.words();
    let style = if change.takes_away() { ButtonStyle::Danger } else { ButtonStyle::Primary };
    let title = format!("{verb}: {user}");
    view! {
        <Confirmation title function=ChangeUser::FUNCTION verb style>
            <Hidden name="user" value=user />
            <Hidden name="change" value=change.name() />
            {effect}
        </Confirmation>
    }
}
