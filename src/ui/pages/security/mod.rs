//! The security tab of Account settings: the viewer's sign-in methods and sessions.

mod sso;
mod two_factor;

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;
use sso::{LinkStatus, SsoCard};
use two_factor::TwoFactorCard;

use crate::accounts::offboarding;
use crate::error::Result;
use crate::tokens::sessions::{self, Session};
use crate::ui::components::account::AccountHeading;
use crate::ui::components::passwords::{NewPasswordFields, RevokeTokensField, require_match};
use crate::ui::components::sessions::{SESSION_COLUMNS, SessionCells};
use crate::ui::context::PageContext;
use crate::ui::cookies;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Card, Confirmation, DialogButton, Form, Hidden, InputKind, RowActions, Swap,
    Table, TextField, Tone,
};
use crate::ui::page::PageContent;

const PASSWORD_DIALOG: &str = "password";
const REVOKE_ALL_DIALOG: &str = "revoke_all";

#[server]
async fn change_password(
    current: String,
    password: String,
    repeated: String,
    #[server(default)] revoke_all: String,
) -> Result<FormResult, FormError> {
    require_match(&password, &repeated)?;
    let context = PageContext::current();
    let permit = context.permit()?;
    permit.change_password(&current, &password).await?;
    if revoke_all.is_empty() {
        return Ok(FormResult::done("Password changed. You have been signed out of your other sessions."));
    }
    offboarding::revoke_after_new_password(&permit.actor(), permit.user()).await?;
    Ok(FormResult::done("Password changed. Your tokens and your other sessions have been revoked."))
}

#[server]
async fn revoke_everything() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let revoked = offboarding::revoke_all(&context.actor()?, context.permit()?.user()).await?;
    cookies::SESSION.remove();
    Ok(FormResult::done_at("/login".to_owned(), format!("Revoked {revoked}.")))
}

#[server]
async fn revoke_session(prefix: String) -> Result<FormResult, FormError> {
    sessions::end(&PageContext::current().actor()?, &prefix).await?;
    Ok(FormResult::done("Session revoked."))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let email = permit.user().email.clone();
    let current_prefix = permit.token().prefix().to_owned();
    let rows = sessions::list(&permit.actor(), permit.user().id).await?;
    let uses_password = permit.user().has_password && context.request.app.authenticator.allows_passwords();
    let status = crate::accounts::two_factor::status(&permit.actor(), permit.user().id).await?;
    let link_status = LinkStatus::load(&context).await?;
    let dialog = two_factor::dialog(&context, &email, status.enabled)?;
    let password_dialog =
        context.dialog_target(PASSWORD_DIALOG).map(|_| view! { <PasswordDialog email=email.clone() /> });
    let content = view! {
        <AccountHeading email />
        {link_status.map(|status| view! { <SsoCard status /> })}
        {uses_password
            .then(|| {
                view! {
                    <PasswordCard />
                    <TwoFactorCard status />
                }
            })}
        <Card
            id="sessions"
            title="Sessions"
            lead="These are the places where you are signed in. A session lasts three days."
        >
            <Table columns=SESSION_COLUMNS actions=true rows let:session>
                <SessionRow is_current={session.prefix == current_prefix} session />
            </Table>
        </Card>
        <RevokeAllCard />
    };
    Ok(PageContent::new("Password and sessions", content)
        .with_dialog(dialog)
        .with_dialog(password_dialog)
        .with_dialog(context.dialog_target(REVOKE_ALL_DIALOG).map(|_| view! { <RevokeAllDialog /> })))
}

#[component]
fn PasswordCard() -> impl IntoView {
    view! {
        <Card id="password" title="Password" lead="You use your password to sign in to this site and its API.">
            <div>
                <DialogButton confirm=PASSWORD_DIALOG target="change" text="Change" about="your password" />
            </div>
        </Card>
    }
}

/// This is a dialog because a password is never written back into a page, so it could not outlast another form's post.
#[component]
fn PasswordDialog(email: String) -> impl IntoView {
    let action = PageContext::current().current_url_with_dialog();
    view! {
        <Confirmation
            title="Change your password"
            function=ChangePassword::FUNCTION
            button_text="Change password"
            style=ButtonStyle::Primary
            swap=Swap::Navigate
            action
        >
            <p>"This signs you out of your other sessions."</p>
            // Tells password managers whose password this is.
            <input type="text" autocomplete="username" value=email hidden=true />
            <TextField name="current" label="Current password" kind=InputKind::CurrentPassword required=true />
            <NewPasswordFields label="New password" />
            <RevokeTokensField />
        </Confirmation>
    }
}

#[component]
fn SessionRow(session: Session, is_current: bool) -> impl IntoView {
    let action = if is_current {
        Either::Left(view! { <Badge tone=Tone::Good>"This browser"</Badge> })
    } else {
        Either::Right(view! { <RevokeSessionButton prefix=session.prefix.clone() /> })
    };
    view! {
        <SessionCells session />
        <RowActions>{action}</RowActions>
    }
}

#[component]
fn RevokeSessionButton(prefix: String) -> impl IntoView {
    let label = format!("Revoke the session {prefix}");
    view! {
        <Form name="revoke" row=prefix.clone() function=RevokeSession::FUNCTION swap=Swap::Only("sessions")>
            <Hidden name="prefix" value=prefix />
            <Button style=ButtonStyle::Cautious small=true label>
                "Revoke"
            </Button>
        </Form>
    }
}

#[component]
fn RevokeAllCard() -> impl IntoView {
    let lead = "If you have lost a device, or do not know which token was stolen, end all of your access at once.";
    view! {
        <Card id="revoke-all" title="Revoke all access" lead>
            <div>
                <DialogButton
                    confirm=REVOKE_ALL_DIALOG
                    target="all"
                    text="Revoke all"
                    about="tokens and sessions"
                    style=ButtonStyle::Cautious
                />
            </div>
        </Card>
    }
}

#[component]
fn RevokeAllDialog() -> impl IntoView {
    view! {
        <Confirmation
            title="Revoke all of your tokens and sessions?"
            function=RevokeEverything::FUNCTION
            button_text="Revoke all"
            swap=Swap::Navigate
        >
            "All of your tokens, grants and sessions stop working immediately, and you are signed out here too. This cannot be undone."
        </Confirmation>
    }
}
