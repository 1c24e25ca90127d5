//! Signing in, and the one-time links for set-up, invitations and resets.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::links::Purpose;
use crate::error::Result;
use crate::ui::kit::{Button, ButtonStyle, Callable, Form, InputKind, Swap, TextField};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::passwords::{NewPasswordFields, require_same};
use crate::ui::shell::Brand;
use crate::ui::visit::Visit;

#[server]
async fn sign_in(email: String, password: String) -> Result<Outcome, Refusal> {
    let call = &Visit::current().call;
    let secret = call.app.gate.sign_in(call.address, &email, &password, call.client(true)).await?;
    Ok(Outcome::SignedIn { secret: secret.expose().to_owned() })
}

#[server]
async fn redeem_link(#[server(default)] email: String, password: String, repeated: String) -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    require_same(&password, &repeated)?;
    let (call, code) = (&visit.call, visit.query("code").unwrap_or_default());
    let secret = call.app.gate.redeem_link(call.address, &code, &email, &password, call.client(true)).await?;
    Ok(Outcome::SignedIn { secret: secret.expose().to_owned() })
}

pub(super) async fn login_page(visit: Arc<Visit>) -> Result<Screen> {
    if !visit.call.app.gate.is_set_up().await? {
        let lead = "There is no account yet. Open the set-up link that the server printed when it started.";
        return Ok(Screen::new("Welcome", view! { <Entrance title="Welcome" lead /> }));
    }
    let content = view! {
        <Entrance title="Sign in" lead="Forgot your password? An admin can send you a link.">
            <Form name="login" function=SignIn::FUNCTION swap=Swap::Navigate>
                <EmailField />
                <TextField name="password" label="Password" kind=InputKind::CurrentPassword required=true />
                <Button style=ButtonStyle::Primary>"Sign in"</Button>
            </Form>
        </Entrance>
    };
    Ok(Screen::new("Sign in", content))
}

pub(super) async fn link_page(visit: Arc<Visit>) -> Result<Screen> {
    let link = visit.call.app.gate.peek_link(visit.call.address, &visit.query("code").unwrap_or_default()).await?;
    let (asks_email, email) = (link.email.is_none(), link.email.unwrap_or_default());
    let (title, lead, verb) = match link.purpose {
        Purpose::Setup => {
            ("Set up Scopekey", "Make the first account. It will be an admin.".to_owned(), "Create account")
        }
        Purpose::Invite => ("Join Scopekey", format!("Choose a password for {email}."), "Create account"),
        Purpose::Reset => ("Reset your password", format!("Choose a new password for {email}."), "Set password"),
    };
    let content = view! {
        <Entrance title lead>
            <Form name="link" function=RedeemLink::FUNCTION swap=Swap::Navigate>
                {asks_email.then(|| view! { <EmailField /> })}
                <NewPasswordFields label="Password" />
                <Button style=ButtonStyle::Primary>{verb}</Button>
            </Form>
        </Entrance>
    };
    Ok(Screen::new(title, content))
}

#[component]
fn Entrance(
    title: &'static str,
    #[prop(into)] lead: String,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    view! {
        <div class="entrance">
            <Brand />
            <div class="card">
                <div class="card-head">
                    <h1>{title}</h1>
                    <p class="lead">{lead}</p>
                </div>
                {children.map(|children| children())}
            </div>
        </div>
    }
}

#[component]
fn EmailField() -> impl IntoView {
    view! { <TextField name="email" label="Email" kind=InputKind::Username required=true /> }
}
