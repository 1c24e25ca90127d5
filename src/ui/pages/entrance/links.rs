//! The page of a one-time link: set-up, an invitation, a reset, or the way back in.

use std::sync::Arc;

use leptos::prelude::*;

use super::frame::{EmailField, SingleSignOnButton};
use crate::accounts::links::{Link, Purpose};
use crate::accounts::passwords::Typed;
use crate::error::{Error, Result};
use crate::ui::kit::{Button, ButtonStyle, Callable, Form, Swap};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::entrance::Entrance;
use crate::ui::parts::passwords::{NewPasswordFields, require_same};
use crate::ui::parts::second_factor::CodeField;
use crate::ui::visit::Visit;

fn link_code(visit: &Visit) -> String {
    visit.query("code").unwrap_or_default()
}

#[server]
async fn redeem_link(
    #[server(default)] email: String,
    password: String,
    repeated: String,
    #[server(default)] code: String,
) -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    require_same(&password, &repeated)?;
    let call = &visit.call;
    let typed = Typed { email: &email, password: &password, code: Some(&code) };
    Ok(call.app.gate.redeem_link(call.address, &link_code(&visit), typed, call.client(true)).await?.into())
}

#[server]
async fn redeem_sign_in_link() -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let call = &visit.call;
    Ok(Outcome::signed_in(
        &call.app.gate.redeem_sign_in_link(call.address, &link_code(&visit), call.client(true)).await?,
    ))
}

pub(in crate::ui::pages) async fn page(visit: Arc<Visit>) -> Result<Screen> {
    let gate = &visit.call.app.gate;
    let Link { purpose, email, has_second_factor, .. } = gate.peek_link(visit.call.address, &link_code(&visit)).await?;
    let asks_email = email.is_none();
    let email = email.unwrap_or_default();
    let takes_passwords = gate.takes_passwords();
    let has_sso = visit.call.app.sso.is_some() && Purpose::JOINING.contains(&purpose);
    let (title, lead, verb) = match purpose {
        Purpose::Setup => {
            ("Set up Scopekey", "Make the first account. It will be an admin.".to_owned(), "Create account")
        }
        Purpose::Invite if has_sso => ("Join Scopekey", format!("Make the account of {email}."), "Create account"),
        Purpose::Invite => ("Join Scopekey", format!("Choose a password for {email}."), "Create account"),
        Purpose::Reset if takes_passwords => {
            ("Reset your password", format!("Choose a new password for {email}."), "Set password")
        }
        Purpose::SignIn => return Ok(Screen::new("Sign in", view! { <SignInByLink email /> })),
        Purpose::Reset | Purpose::Ticket => {
            return Err(Error::forbidden("Passwords are turned off here. Use single sign-on."));
        }
    };
    let style = if has_sso { ButtonStyle::Plain } else { ButtonStyle::Primary };
    let form = move || {
        view! {
            <Form name="link" function=RedeemLink::FUNCTION swap=Swap::Navigate>
                {asks_email.then(|| view! { <EmailField /> })}
                <NewPasswordFields label="Password" />
                {has_second_factor.then(|| view! { <CodeField /> })}
                <Button style>{verb}</Button>
            </Form>
        }
    };
    let content = view! {
        <Entrance title lead>
            {has_sso.then(|| view! { <SingleSignOnButton text="Continue with single sign-on" /> })}
            {takes_passwords.then(form)}
        </Entrance>
    };
    Ok(Screen::new(title, content))
}

/// It takes a click, so that a preview of the link does not use it up.
#[component]
fn SignInByLink(email: String) -> impl IntoView {
    view! {
        <Entrance title="Sign in" lead=format!("This link signs you in as {email}, once.")>
            <Form name="link" function=RedeemSignInLink::FUNCTION swap=Swap::Navigate>
                <Button style=ButtonStyle::Primary>"Sign in"</Button>
            </Form>
        </Entrance>
    }
}
