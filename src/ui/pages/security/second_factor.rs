//! The card and dialogs for managing the viewer's own two-factor authentication.

use leptos::either::Either;
use leptos::prelude::*;

use crate::accounts::second_factor::{self, RECOVERY_CODES, Seed, Status};
use crate::error::Result;
use crate::ui::kit::{
    Badge, ButtonStyle, Callable, Card, Confirmation, DialogButton, InputKind, Muted, TextField, Tone,
};
use crate::ui::outcome::{Outcome, Refusal, Reveal};
use crate::ui::parts::second_factor::{CodeField, EnrolmentFields, Offer};
use crate::ui::visit::Visit;

const DIALOG: &str = "second-factor";

#[server]
async fn enrol(
    current: String,
    secret: String,
    code: String,
    #[server(default)] current_code: String,
) -> Result<Outcome, Refusal> {
    let codes = Visit::current().permit()?.enrol(&current, &Seed::from_base32(&secret)?, &code, &current_code).await?;
    Ok(Outcome::Reveal(Reveal::RecoveryCodes(codes)))
}

#[server]
async fn renew_codes(code: String) -> Result<Outcome, Refusal> {
    Ok(Outcome::Reveal(Reveal::RecoveryCodes(
        second_factor::renew_recovery_codes(&Visit::current().actor()?, &code).await?,
    )))
}

#[server]
async fn turn_off(code: String) -> Result<Outcome, Refusal> {
    second_factor::turn_off(&Visit::current().actor()?, &code).await?;
    Ok(Outcome::done_at("/account/security".to_owned(), "Your second factor is off."))
}

#[component]
pub(super) fn SecondFactorCard(status: Status) -> impl IntoView {
    let Status { enabled, required, recovery_codes_left } = status;
    let button = |target: &'static str, text: &'static str, style: ButtonStyle| {
        view! { <DialogButton confirm=DIALOG target text about="(second factor)" style /> }
    };
    let (state, buttons) = if enabled {
        let codes_left = format!(" {recovery_codes_left} of {RECOVERY_CODES} recovery codes are left.");
        let off = (!required).then(|| button("off", "Turn off", ButtonStyle::Cautious));
        let others =
            [button("codes", "New recovery codes", ButtonStyle::Plain), button("new", "Replace", ButtonStyle::Plain)];
        (
            Either::Left(view! {
                <Badge tone=Tone::Good>"On"</Badge>
                <Muted>{codes_left}</Muted>
            }),
            others.into_iter().chain(off).collect(),
        )
    } else {
        let (tone, text) =
            if required { (Tone::Warning, "Off, and required at your next sign-in") } else { (Tone::Neutral, "Off") };
        (Either::Right(view! { <Badge tone>{text}</Badge> }), vec![button("new", "Set up", ButtonStyle::Primary)])
    };
    view! {
        <Card
            id="second-factor"
            title="Second factor"
            lead="A code from an authenticator app, asked for with your password."
        >
            <div class="spread">
                <p>{state}</p>
                <div class="buttons">{buttons}</div>
            </div>
        </Card>
    }
}

/// Returns the dialog that the URL opens, if any. Each dialog posts to that URL, so that it stays open after an error.
pub(super) fn dialog(context: &Visit, email: &str, is_enabled: bool) -> Result<Option<AnyView>> {
    let Some(target) = context.confirming(DIALOG) else { return Ok(None) };
    let action = context.here_with(&[("confirm", DIALOG), ("target", &target)]);
    Ok(match target.as_str() {
        "new" => {
            Some(view! { <EnrolDialog offer=Offer::new(context, email)? replaces=is_enabled action /> }.into_any())
        }
        "codes" => Some(
            view! {
                <Confirmation
                    title="Make new recovery codes?"
                    function=RenewCodes::FUNCTION
                    verb="Make new codes"
                    style=ButtonStyle::Primary
                    action
                >
                    <p>"The ones that you have stop working."</p>
                    <CodeField />
                </Confirmation>
            }
            .into_any(),
        ),
        "off" => Some(
            view! {
                <Confirmation title="Turn your second factor off?" function=TurnOff::FUNCTION verb="Turn off" action>
                    <p>"Your password alone will then sign you in."</p>
                    <CodeField />
                </Confirmation>
            }
            .into_any(),
        ),
        _ => None,
    })
}

#[component]
fn EnrolDialog(offer: Offer, replaces: bool, action: String) -> impl IntoView {
    view! {
        <Confirmation
            title="Set up a second factor"
            function=Enrol::FUNCTION
            verb="Turn on"
            style=ButtonStyle::Primary
            action
        >
            <p>"Scan this with an authenticator app. Your other sign-ins will end."</p>
            <EnrolmentFields offer />
            {replaces.then(|| view! { <CodeField name="current_code" label="Code of the one that it replaces" /> })}
            <TextField name="current" label="Your password" kind=InputKind::CurrentPassword required=true />
        </Confirmation>
    }
}
