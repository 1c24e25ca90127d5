//! The page that a one-time link opens: first-time setup, an invitation, a password reset or a recovery sign-in.

use std::sync::Arc;

use leptos::prelude::*;

use super::shared::{EmailField, SingleSignOnButton};
use crate::accounts::links::{LinkPurpose, OneTimeLink};
use crate::accounts::passwords::Credentials;
use crate::error::{Error, Result};
use crate::ui::components::passwords::{NewPasswordFields, RevokeTokensField, require_match};
use crate::ui::components::standalone_page::StandalonePage;
use crate::ui::components::two_factor::CodeField;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Button, ButtonStyle, Callable, Form, Swap};
use crate::ui::page::PageContent;

fn link_code(context: &PageContext) -> String {
    context.query("code").unwrap_or_default()
}

#[server]
async fn redeem_link(
    #[server(default)] email: String,
    password: String,
    repeated: String,
    #[server(default)] code: String,
    #[server(default)] revoke_all: String,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    require_match(&password, &repeated)?;
    let request = &context.request;
    let credentials = Credentials { email: &email, password: &password, code: Some(&code) };
    let link_code = link_code(&context);
    let authenticator = &request.app.authenticator;
    let client = request.session_client(true);
    Ok(authenticator
        .redeem_link(request.address, &link_code, credentials, !revoke_all.is_empty(), client)
        .await?
        .into())
}

#[server]
async fn redeem_sign_in_link() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let request = &context.request;
    let code = link_code(&context);
    let session =
        request.app.authenticator.redeem_sign_in_link(request.address, &code, request.session_client(true)).await?;
    Ok(FormResult::signed_in(&session))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let authenticator = &context.request.app.authenticator;
    let OneTimeLink { purpose, email, has_two_factor, .. } =
        authenticator.peek_link(context.request.address, &link_code(&context)).await?;
    let needs_email = email.is_none();
    let email = email.unwrap_or_default();
    let allows_passwords = authenticator.allows_passwords();
    let has_sso = context.request.app.sso.is_some() && LinkPurpose::CREATES_ACCOUNT.contains(&purpose);
    let (title, lead, button_text) = match purpose {
        LinkPurpose::Setup => {
            ("Set up Scopekey", "Create the first account, which will be an admin.".to_owned(), "Create account")
        }
        LinkPurpose::Invite if has_sso => {
            ("Join Scopekey", format!("Create the account for {email}."), "Create account")
        }
        LinkPurpose::Invite => ("Join Scopekey", format!("Choose a password for {email}."), "Create account"),
        LinkPurpose::Reset if allows_passwords => {
            ("Reset your password", format!("Choose a new password for {email}."), "Set password")
        }
        LinkPurpose::SignIn => return Ok(PageContent::new("Sign in", view! { <SignInByLink email /> })),
        LinkPurpose::Reset | LinkPurpose::Ticket => {
            return Err(Error::forbidden("Passwords are turned off on this server. Use single sign-on."));
        }
    };
    let style = if has_sso { ButtonStyle::Plain } else { ButtonStyle::Primary };
    let form = move || {
        view! {
            <Form name="link" function=RedeemLink::FUNCTION swap=Swap::Navigate>
                {needs_email.then(|| view! { <EmailField /> })}
                <NewPasswordFields label="Password" />
                {has_two_factor.then(|| view! { <CodeField /> })}
                {(purpose == LinkPurpose::Reset).then(|| view! { <RevokeTokensField /> })}
                <Button style>{button_text}</Button>
            </Form>
        }
    };
    let content = view! {
        <StandalonePage title lead>
            {has_sso.then(|| view! { <SingleSignOnButton text="Continue with single sign-on" /> })}
            {allows_passwords.then(form)}
        </StandalonePage>
    };
    Ok(PageContent::new(title, content))
}

/// The page for a sign-in link. It requires a click, so that an app that previews the link does not use the link up.
#[component]
fn SignInByLink(email: String) -> impl IntoView {
    view! {
        <StandalonePage title="Sign in" lead=format!("This link signs you in as {email}. It works only once.")>
            <Form name="link" function=RedeemSignInLink::FUNCTION swap=Swap::Navigate>
                <Button style=ButtonStyle::Primary>"Sign in"</Button>
            </Form>
        </StandalonePage>
    }
}
