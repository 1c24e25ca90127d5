//! The security tab of Account settings: the viewer's sign-in methods and sessions.

mod sso;
mod two_factor;

use std::sync::Arc;

use leptos::either::Either;
use leptos::prelude::*;
use sso::{LinkStatus, SsoCard};
use two_factor::TwoFactorCard;

use crate::error::Result;
use crate::tokens::sessions::{self, Session};
use crate::ui::components::account::AccountHeading;
use crate::ui::components::passwords::{NewPasswordFields, require_match};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Badge, Button, ButtonStyle, Callable, Card, Cell, Form, Hidden, Hint, InputKind, RowActions, Swap, Table,
    TextField, TextOr, Time, TimeStyle, Tone,
};
use crate::ui::page::PageContent;

#[server]
async fn change_password(current: String, password: String, repeated: String) -> Result<FormResult, FormError> {
    require_match(&password, &repeated)?;
    PageContext::current().permit()?.change_password(&current, &password).await?;
    Ok(FormResult::done("Password changed. Your other sign-ins have ended."))
}

#[server]
async fn revoke_session(prefix: String) -> Result<FormResult, FormError> {
    sessions::end(&PageContext::current().actor()?, &prefix).await?;
    Ok(FormResult::done("The sign-in has ended."))
}

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let email = permit.user().email.clone();
    let current_prefix = permit.token().prefix().to_owned();
    let rows = sessions::list(&permit.actor()).await?;
    let uses_password = permit.user().has_password && context.request.app.authenticator.allows_passwords();
    let status = crate::accounts::two_factor::status(&permit.actor(), permit.user().id).await?;
    let link_status = LinkStatus::load(&context).await?;
    let dialog = two_factor::dialog(&context, &email, status.enabled)?;
    let content = view! {
        <AccountHeading email=email.clone() />
        {link_status.map(|status| view! { <SsoCard status /> })}
        {uses_password
            .then(|| {
                view! {
                    <PasswordCard email />
                    <TwoFactorCard status />
                }
            })}
        <Card id="sign-ins" title="Sign-ins" lead="Each lasts three days.">
            <Table columns=["Client", "Address", "Signed in", "Ends"] actions=true rows let:session>
                <SessionRow is_current={session.prefix == current_prefix} session />
            </Table>
        </Card>
    };
    Ok(PageContent::new("Password and sign-ins", content).with_dialog(dialog))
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
fn SessionRow(session: Session, is_current: bool) -> impl IntoView {
    let Session { prefix, in_browser, user_agent, address, created_at, expires_at } = session;
    let action = if is_current {
        Either::Left(view! { <Badge tone=Tone::Good>"This browser"</Badge> })
    } else {
        Either::Right(view! { <EndSessionButton prefix /> })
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
fn EndSessionButton(prefix: String) -> impl IntoView {
    let label = format!("End the sign-in {prefix}");
    view! {
        <Form name="end" function=RevokeSession::FUNCTION swap=Swap::Only("sign-ins")>
            <Hidden name="prefix" value=prefix />
            <Button style=ButtonStyle::Cautious small=true label>
                "End"
            </Button>
        </Form>
    }
}
