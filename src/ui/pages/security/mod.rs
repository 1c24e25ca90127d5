//! The security tab of Account settings: the viewer's sign-in methods and sessions.

mod second_factor;
mod sso;

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;
use second_factor::SecondFactorCard;
use sso::{Linking, LinkingCard};

use crate::error::Result;
use crate::tokens::sign_ins::{self, SignIn};
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Card, Cell, Form, Hidden, Hint, InputKind, RowActions, Swap, Table,
    TextField, TextOr, Time, TimeStyle, Tone,
};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::page::Screen;
use crate::ui::parts::account::AccountHeading;
use crate::ui::parts::passwords::{NewPasswordFields, require_same};
use crate::ui::visit::Visit;

#[server]
async fn change_password(current: String, password: String, repeated: String) -> Result<Outcome, Refusal> {
    require_same(&password, &repeated)?;
    Visit::current().permit()?.change_password(&current, &password).await?;
    Ok(Outcome::done("Password changed. Your other sign-ins have ended."))
}

#[server]
async fn end_sign_in(prefix: String) -> Result<Outcome, Refusal> {
    sign_ins::end(&Visit::current().actor()?, &prefix).await?;
    Ok(Outcome::done("The sign-in has ended."))
}

pub(super) async fn page(context: Arc<Visit>) -> Result<Screen> {
    let permit = context.permit()?;
    let email = permit.user().email.clone();
    let current_prefix = permit.token().prefix().to_owned();
    let rows = sign_ins::list(&permit.actor()).await?;
    let uses_password = permit.user().has_password && context.call.app.gate.takes_passwords();
    let status = crate::accounts::second_factor::status(&permit.actor(), permit.user().id).await?;
    let linking = Linking::load(&context).await?;
    let dialog = second_factor::dialog(&context, &email, status.enabled)?;
    let content = view! {
        <AccountHeading email=email.clone() />
        {linking.map(|linking| view! { <LinkingCard linking /> })}
        {uses_password
            .then(|| {
                view! {
                    <PasswordCard email />
                    <SecondFactorCard status />
                }
            })}
        <Card id="sign-ins" title="Sign-ins" lead="Each lasts three days.">
            <Table columns=["Client", "Address", "Signed in", "Ends"] actions=true rows let:sign_in>
                <SignInRow is_current={sign_in.prefix == current_prefix} sign_in />
            </Table>
        </Card>
    };
    Ok(Screen::new("Password and sign-ins", content).with_dialog(dialog))
}

#[component]
fn PasswordCard(email: String) -> impl IntoView {
    view! {
        <Card id="password" title="Password" lead="Changing it ends your other sign-ins. Your tokens go on working.">
            <Form name="password" function=ChangePassword::FUNCTION swap=Swap::Navigate>
                // Tells password managers whose password this is.
                <input type="text" autocomplete="username" value=email hidden=true />
                <div class="row even">
                    <TextField name="current" label="Current password" kind=InputKind::CurrentPassword required=true />
                    <NewPasswordFields label="New password" />
                </div>
                <Button style=ButtonStyle::Primary>"Change password"</Button>
            </Form>
        </Card>
    }
}

#[component]
fn SignInRow(sign_in: SignIn, is_current: bool) -> impl IntoView {
    let SignIn { prefix, in_browser, user_agent, address, created_at, expires_at } = sign_in;
    let action = if is_current {
        Either::Left(view! { <Badge tone=Tone::Good>"This browser"</Badge> })
    } else {
        Either::Right(view! { <EndButton prefix /> })
    };
    view! {
        <Cell column="Client">
            <strong>{if in_browser { "Browser" } else { "API or command line" }}</strong>
            <Hint>{user_agent}</Hint>
        </Cell>
        <Cell column="Address">
            <TextOr text=address otherwise="Unknown" />
        </Cell>
        <Cell column="Signed in">
            <Time at=created_at style=TimeStyle::Relative />
        </Cell>
        <Cell column="Ends">
            <Time at=expires_at style=TimeStyle::Relative />
        </Cell>
        <RowActions>{action}</RowActions>
    }
}

#[component]
fn EndButton(prefix: String) -> impl IntoView {
    let label = format!("End the sign-in {prefix}");
    view! {
        <Form name="end" function=EndSignIn::FUNCTION swap=Swap::Only("sign-ins")>
            <Hidden name="prefix" value=prefix />
            <Button style=ButtonStyle::Cautious small=true label>
                "End"
            </Button>
        </Form>
    }
}
