//! The step after a correct password: entering a 2FA code, or setting up 2FA if it is required.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::second_factor::{Seed, Waiting};
use crate::error::Result;
use crate::ui::cookies;
use crate::ui::kit::{Button, ButtonStyle, Callable, Form, LinkButton, Swap};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::entrance::Entrance;
use crate::ui::parts::second_factor::{CodeField, EnrolmentFields, Offer, RecoveryCodes};
use crate::ui::visit::Visit;

fn ticket(context: &Visit) -> String {
    cookies::TICKET.get(&context.call).unwrap_or_default()
}

#[server]
async fn give_code(code: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let request = &context.call;
    Ok(Outcome::signed_in(
        &request.app.gate.give_code(request.address, &ticket(&context), &code, request.client(true)).await?,
    ))
}

#[server]
async fn enrol_to_sign_in(secret: String, code: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let request = &context.call;
    let seed = Seed::from_base32(&secret)?;
    let (secret, codes) =
        request.app.gate.enrol(request.address, &ticket(&context), &seed, &code, request.client(true)).await?;
    Ok(Outcome::Enrolled { secret: secret.expose().to_owned(), codes })
}

pub(in crate::ui::pages) async fn page(context: Arc<Visit>) -> Result<Screen> {
    if let Some(Outcome::Enrolled { codes, .. }) = context.outcome() {
        return Ok(Screen::new("Recovery codes", view! { <Enrolled codes=codes.clone() next=context.next() /> }));
    }
    let Waiting { email, has_second_factor: has_two_factor } =
        context.call.app.gate.peek_ticket(context.call.address, &ticket(&context)).await?;
    Ok(match has_two_factor {
        true => Screen::new("Second factor", view! { <Asking email /> }),
        false => Screen::new("Set up a second factor", view! { <Enrolling offer=Offer::new(&context, &email)? /> }),
    })
}

#[component]
fn Asking(email: String) -> impl IntoView {
    view! {
        <Entrance title="Second factor" lead=format!("One more step to sign in as {email}.")>
            <Form name="code" function=GiveCode::FUNCTION swap=Swap::Navigate>
                <CodeField />
                <Button style=ButtonStyle::Primary>"Verify"</Button>
            </Form>
        </Entrance>
    }
}

#[component]
fn Enrolling(offer: Offer) -> impl IntoView {
    view! {
        <Entrance title="Set up a second factor" lead="It is required here. Scan this with an authenticator app.">
            <Form name="enrol" function=EnrolToSignIn::FUNCTION swap=Swap::Navigate>
                <EnrolmentFields offer />
                <Button style=ButtonStyle::Primary>"Turn on"</Button>
            </Form>
        </Entrance>
    }
}

#[component]
fn Enrolled(codes: Vec<String>, next: String) -> impl IntoView {
    view! {
        <Entrance title="Your recovery codes" lead="Your second factor is on, and you are signed in.">
            <RecoveryCodes codes />
            <LinkButton href=next style=ButtonStyle::Primary>
                "Continue"
            </LinkButton>
        </Entrance>
    }
}
