//! The page that a one-time link opens: first-time setup, an invitation, a password reset or a recovery sign-in.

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

fn link_code(context: &Visit) -> String {
    context.query("code").unwrap_or_default()
}

#[server]
async fn redeem_link(
    #[server(default)] email: String,
    password: String,
    repeated: String,
    #[server(default)] code: String,
) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    require_same(&password, &repeated)?;
    let request = &context.call;
    let credentials = Typed { email: &email, password: &password, code: Some(&code) };
    let authenticator = &request.app.gate;
    Ok(authenticator
        .redeem_link(request.address, &link_code(&context), credentials, request.client(true))
        .await?
        .into())
}

#[server]
async fn redeem_sign_in_link() -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let request = &context.call;
    Ok(Outcome::signed_in(
        &request.app.gate.redeem_sign_in_link(request.address, &link_code(&context), request.client(true)).await?,
    ))
}

pub(in crate::ui::pages) async fn page(context: Arc<Visit>) -> Result<Screen> {
    let authenticator = &context.call.app.gate;
    let Link { purpose, email, has_second_factor: has_two_factor, .. } =
        authenticator.peek_link(context.call.address, &link_code(&context)).await?;
    let needs_email = email.is_none();
    let email = email.unwrap_or_default();
    let takes_passwords = authenticator.takes_passwords();
    let has_sso = context.call.app.sso.is_some() && Purpose::JOINING.contains(&purpose);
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
                {needs_email.then(|| view! { <EmailField /> })}
                <NewPasswordFields label="Password" />
                {has_two_factor.then(|| view! { <CodeField /> })}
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

/// Requires a click, so that an app that previews the link does not use it up.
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
