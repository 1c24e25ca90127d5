//! The actions that an admin can apply to a user, each with a button and a confirmation dialog.

use leptos::prelude::*;
use serde::{Deserialize, Serialize};

use crate::accounts::links::{self, LinkPurpose};
use crate::accounts::users::User;
use crate::accounts::{identities, offboarding, two_factor, user_status};
use crate::clock;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult, NewSecret};
use crate::ui::kit::{Badge, ButtonStyle, Callable, Checkbox, Confirmation, DialogButton, Hidden, Tone};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum UserAction {
    Reset,
    Promote,
    Demote,
    Disable,
    Enable,
    ResetSecondFactor,
    Unlink,
    RevokeAll,
    Offboard,
}

impl UserAction {
    const ALL: [Self; 9] = [
        Self::Reset,
        Self::Promote,
        Self::Demote,
        Self::Disable,
        Self::Enable,
        Self::ResetSecondFactor,
        Self::Unlink,
        Self::RevokeAll,
        Self::Offboard,
    ];

    /// Returns the button's label and the dialog's explanation.
    fn texts(self) -> (&'static str, &'static str) {
        match self {
            Self::Reset => (
                "Reset password",
                "You will get a one-time link to send to this user. Their current password works until they use the link.",
            ),
            Self::Promote => (
                "Make admin",
                "This user and their full-access tokens will be able to do everything in every workspace.",
            ),
            Self::Demote => (
                "Make member",
                "This user and their tokens will be limited to the user's permissions in each workspace.",
            ),
            Self::Disable => (
                "Disable",
                "This user will be signed out, and all of their tokens and password reset links stop working immediately.",
            ),
            Self::Enable => ("Enable", "This user will be able to sign in, and their tokens will work again."),
            Self::ResetSecondFactor => (
                "Reset 2FA",
                "This turns off the user's two-factor authentication and signs them out. Their password alone will then sign them in, so first confirm that the request really came from them.",
            ),
            Self::Unlink => (
                "Unlink",
                "This user will no longer be able to use single sign-on, and will not be disabled when they leave your identity provider. Their tokens keep working.",
            ),
            Self::RevokeAll => (
                "Revoke all",
                "All of this user's tokens, grants and sessions stop working immediately. This cannot be undone. They can still get new ones, by signing in or through a CI trust.",
            ),
            Self::Offboard => (
                "Offboard",
                "This user is disabled, and all of their tokens, grants and sessions are revoked. Enabling them later does not bring those back. Their page will list what they had.",
            ),
        }
    }

    fn is_destructive(self) -> bool {
        matches!(self, Self::Disable | Self::ResetSecondFactor | Self::Unlink | Self::RevokeAll | Self::Offboard)
    }

    /// Returns the variant's name, which must match what serde deserializes from the form.
    fn name(self) -> String {
        format!("{self:?}")
    }
}

pub(super) fn one_time_link_result(
    context: &PageContext,
    purpose: LinkPurpose,
    title: String,
    url: String,
) -> FormResult {
    let advice = match context.request.app.authenticator.notification_channels().has_mail {
        true => "It is also being emailed to them.",
        false => "Send it to them over a channel that you trust.",
    };
    let lifetime = clock::format_exact(purpose.lifetime());
    let note = format!(
        "The link works once and expires in {lifetime}. It replaces any earlier link for this person. {advice}"
    );
    FormResult::NewSecret(NewSecret::Link { title, url, note })
}

#[server]
async fn change_user(
    user: String,
    change: UserAction,
    #[server(default)] revoke_all: String,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let actor = context.actor()?;
    let (updated_user, state) = match change {
        UserAction::Reset => {
            // Revoking comes first, because it cancels the user's links.
            if !revoke_all.is_empty() {
                offboarding::revoke_all_of(&actor, &user).await?;
            }
            let url = links::create_reset_link(&actor, &user, &context.request.base_url()).await?;
            return Ok(one_time_link_result(&context, LinkPurpose::Reset, format!("Password reset for {user}"), url));
        }
        UserAction::RevokeAll => {
            return Ok(FormResult::done(format!("Revoked {}.", offboarding::revoke_all_of(&actor, &user).await?)));
        }
        UserAction::Offboard => (offboarding::offboard(&actor, &user).await?, "is disabled, and has no tokens left"),
        UserAction::Promote => (user_status::set_admin(&actor, &user, true).await?, "is now an admin"),
        UserAction::Demote => (user_status::set_admin(&actor, &user, false).await?, "is now a member"),
        UserAction::Disable => (user_status::set_disabled(&actor, &user, true).await?, "is now disabled"),
        UserAction::Enable => (user_status::set_disabled(&actor, &user, false).await?, "is now enabled"),
        UserAction::ResetSecondFactor => {
            (two_factor::reset(&actor, &user).await?, "no longer has two-factor authentication")
        }
        UserAction::Unlink => (identities::unlink(&actor, &user).await?, "is no longer linked to single sign-on"),
    };
    // An admin who has demoted themselves can no longer see this page, so redirect them to the home page.
    let has_lost_access = actor.user_id == Some(updated_user.id) && !updated_user.is_admin;
    let url = if has_lost_access { "/".to_owned() } else { context.current_url() };
    Ok(FormResult::done_at(url, format!("{} {state}.", updated_user.username)))
}

#[component]
pub(super) fn RoleBadges(user: User) -> impl IntoView {
    let (tone, role) = if user.is_admin { (Tone::Accent, "Admin") } else { (Tone::Neutral, "Member") };
    view! {
        <Badge tone>{role}</Badge>
        " "
        {user.disabled.then(|| view! { <Badge tone=Tone::Bad>"Disabled"</Badge> })}
    }
}

#[component]
pub(super) fn ActionButtons(user: User) -> impl IntoView {
    let role = if user.is_admin { UserAction::Demote } else { UserAction::Promote };
    let allows_passwords = PageContext::current().request.app.authenticator.allows_passwords();
    let actions = match user {
        User { disabled: true, .. } => vec![UserAction::Enable],
        User { is_service_account: false, .. } if allows_passwords => {
            vec![UserAction::Reset, role, UserAction::Disable]
        }
        _ => vec![role, UserAction::Disable],
    };
    actions.into_iter().map(|action| view! { <ActionButton action username=user.username.clone() /> }).collect_view()
}

/// The buttons that only the user's own page has.
#[component]
pub(super) fn RevokeButtons(username: String, is_disabled: bool) -> impl IntoView {
    view! {
        <ActionButton action=UserAction::RevokeAll username=username.clone() />
        {(!is_disabled).then(|| view! { <ActionButton action=UserAction::Offboard username /> })}
    }
}

#[component]
pub(super) fn ActionButton(action: UserAction, username: String) -> impl IntoView {
    let style = if action.is_destructive() { ButtonStyle::Cautious } else { ButtonStyle::Plain };
    view! { <DialogButton confirm=action.name() target=username text=action.texts().0 style /> }
}

/// Returns the confirmation dialog that the URL opens, if any.
pub(super) fn action_dialog(context: &PageContext) -> Option<impl IntoView + use<>> {
    let (action, user) =
        UserAction::ALL.into_iter().find_map(|action| Some((action, context.dialog_target(&action.name())?)))?;
    Some(view! { <ActionDialog action user /> })
}

#[component]
fn ActionDialog(action: UserAction, user: String) -> impl IntoView {
    let (button_text, effect) = action.texts();
    let style = if action.is_destructive() { ButtonStyle::Danger } else { ButtonStyle::Primary };
    let title = format!("{button_text}: {user}");
    view! {
        <Confirmation title function=ChangeUser::FUNCTION button_text style>
            <Hidden name="user" value=user />
            <Hidden name="change" value=action.name() />
            <p>{effect}</p>
            {(action == UserAction::Reset)
                .then(|| {
                    view! {
                        <Checkbox
                            name="revoke_all"
                            label="Also revoke all of their tokens and sessions now"
                            hint="Whoever knows the current password can still sign in until the link is used. The link offers to revoke everything again."
                        />
                    }
                })}
        </Confirmation>
    }
}
