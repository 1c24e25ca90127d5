//! The card and dialogs for managing the viewer's own two-factor authentication.

use leptos::either::Either;
use leptos::prelude::*;

use crate::accounts::two_factor::{self, RECOVERY_CODE_COUNT, Status, TotpSeed};
use crate::error::Result;
use crate::ui::components::two_factor::{CodeField, TotpSetup, TotpSetupFields};
use crate::ui::context::PageContext;
use crate::ui::cookies;
use crate::ui::form_result::{FormError, FormResult, NewSecret};
use crate::ui::kit::{
    Badge, ButtonStyle, Callable, Card, Confirmation, DialogButton, InputKind, Muted, TextField, Tone,
};

const DIALOG: &str = "second-factor";

#[server]
async fn turn_on_two_factor(
    current: String,
    secret: String,
    code: String,
    #[server(default)] current_code: String,
) -> Result<FormResult, FormError> {
    let codes = PageContext::current()
        .permit()?
        .enroll_two_factor(&current, &TotpSeed::from_base32(&secret)?, &code, &current_code)
        .await?;
    TotpSetup::finish();
    Ok(FormResult::NewSecret(NewSecret::RecoveryCodes(codes)))
}

#[server]
async fn renew_codes(code: String) -> Result<FormResult, FormError> {
    let codes = two_factor::renew_recovery_codes(&PageContext::current().actor()?, &code).await?;
    Ok(FormResult::NewSecret(NewSecret::RecoveryCodes(codes)))
}

#[server]
async fn turn_off_two_factor(code: String) -> Result<FormResult, FormError> {
    two_factor::disable(&PageContext::current().actor()?, &code).await?;
    Ok(FormResult::done_at("/account/security".to_owned(), "Two-factor authentication is off."))
}

#[component]
pub(super) fn TwoFactorCard(status: Status) -> impl IntoView {
    let Status { enabled, required, recovery_codes_left } = status;
    let button = |target: &'static str, text: &'static str, style: ButtonStyle| {
        view! { <DialogButton confirm=DIALOG target text about="(two-factor authentication)" style /> }
    };
    let (state, buttons) = if enabled {
        let codes_left = format!(" {recovery_codes_left} of {RECOVERY_CODE_COUNT} recovery codes are left.");
        let off = (!required).then(|| button("off", "Turn off", ButtonStyle::Cautious));
        let others = [
            button("codes", "New recovery codes", ButtonStyle::Plain),
            button("new", "Change app", ButtonStyle::Plain),
        ];
        (
            Either::Left(view! {
                <Badge tone=Tone::Good>"On"</Badge>
                <Muted>{codes_left}</Muted>
            }),
            others.into_iter().chain(off).collect(),
        )
    } else {
        let (tone, text) = if required {
            (Tone::Warning, "Off: you must set it up when you next sign in")
        } else {
            (Tone::Neutral, "Off")
        };
        (Either::Right(view! { <Badge tone>{text}</Badge> }), vec![button("new", "Set up", ButtonStyle::Primary)])
    };
    let lead = "When you sign in with your password, you also enter a code from an authenticator app.";
    view! {
        <Card id="second-factor" title="Two-factor authentication" lead>
            <div class="spread">
                <p>{state}</p>
                <div class="buttons">{buttons}</div>
            </div>
        </Card>
    }
}

/// Returns the dialog that the URL opens, if any. Each dialog posts to that URL, so that it stays open after an error.
pub(super) fn dialog(context: &PageContext, email: &str, is_enabled: bool) -> Result<Option<AnyView>> {
    // After a successful post the dialog is not shown, and building it would restore the key that is now in use.
    let Some(target) = context.dialog_target(DIALOG).filter(|_| context.form_result().is_none()) else {
        return Ok(None);
    };
    let action = context.current_url_with_dialog();
    Ok(match target.as_str() {
        "new" => Some(
            view! { <SetupDialog setup=TotpSetup::new(context, email, &cookies::SESSION)? is_enabled action /> }
                .into_any(),
        ),
        "codes" => Some(view! { <RenewCodesDialog action /> }.into_any()),
        "off" => Some(view! { <TurnOffDialog action /> }.into_any()),
        _ => None,
    })
}

#[component]
fn SetupDialog(setup: TotpSetup, is_enabled: bool, action: String) -> impl IntoView {
    let title = "Set up two-factor authentication";
    view! {
        <Confirmation title function=TurnOnTwoFactor::FUNCTION button_text="Turn on" style=ButtonStyle::Primary action>
            <p>"Scan this QR code with an authenticator app. You will be signed out of your other sessions."</p>
            <TotpSetupFields setup />
            {is_enabled.then(|| view! { <CodeField name="current_code" label="Code from your old app" /> })}
            <TextField name="current" label="Your password" kind=InputKind::CurrentPassword required=true />
        </Confirmation>
    }
}

#[component]
fn RenewCodesDialog(action: String) -> impl IntoView {
    let title = "Generate new recovery codes?";
    view! {
        <Confirmation
            title
            function=RenewCodes::FUNCTION
            button_text="Generate new codes"
            style=ButtonStyle::Primary
            action
        >
            <p>"Your current recovery codes will stop working."</p>
            <CodeField />
        </Confirmation>
    }
}

#[component]
fn TurnOffDialog(action: String) -> impl IntoView {
    view! {
        <Confirmation
            title="Turn off two-factor authentication?"
            function=TurnOffTwoFactor::FUNCTION
            button_text="Turn off"
            action
        >
            <p>"Your password alone will then sign you in."</p>
            <CodeField />
        </Confirmation>
    }
}
