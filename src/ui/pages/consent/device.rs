//! The device authorization page, where a user allows or denies `scopekey user login`.

use std::sync::Arc;
use std::time::Duration;

use leptos::either::Either;
use leptos::prelude::*;

use super::{AllowOrDeny, is_denied};
use crate::accounts::users::User;
use crate::clock;
use crate::error::{Kind, Result};
use crate::grants::device::{DeviceAuthRequest, RequestedAccess, TOKEN_LIFETIME};
use crate::http::DEVICE_PAGE;
use crate::scope::{ScopeSet, describe};
use crate::tokens::{TokenRules, sessions};
use crate::ui::components::scopes::ScopeList;
use crate::ui::components::standalone_page::StandalonePage;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Callout, Fact, Facts, Form, Hidden, LinkButton, Swap, TextField, Time, TimeStyle,
    Tone,
};
use crate::ui::page::PageContent;

const CODE_FORM: &str = "code";

#[server]
async fn enter_code(user_code: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let request = context.request.app.issuer.find_device_request(context.permit()?, &user_code).await?;
    Ok(FormResult::Redirect(format!("{DEVICE_PAGE}?user_code={}", request.user_code())))
}

#[server]
async fn submit_device_consent(user_code: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let issuer = &context.request.app.issuer;
    let is_allowed = issuer.decide_device_request(context.permit()?, &user_code, !is_denied(&context)).await?;
    Ok(FormResult::Redirect(format!("{DEVICE_PAGE}?answer={}", if is_allowed { "allowed" } else { "denied" })))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    // Both forms post the code as a field, so drop it from the URL that they post to. This handler runs again after a
    // failed post, and would count a wrong code in the URL as one more guess.
    context.retain_params(&[]);
    let permit = context.permit()?;
    let lookup = match context.query("user_code") {
        Some(code) => Some(context.request.app.issuer.find_device_request(permit, &code).await),
        None => None,
    };
    let content = match (lookup, context.query("answer").as_deref()) {
        (Some(Ok(request)), _) => {
            let user = permit.user().clone();
            let grant = GrantSummary::new(&context, context.token_rules().await?, request.access()?, permit.user());
            PageContent::new("Authorize the command line?", view! { <ConsentPage request user grant /> })
        }
        (Some(Err(error)), _) if error.kind != Kind::NotFound => return Err(error),
        (None, Some("allowed")) => result_page("Allowed", "You can go back to your terminal, which is now signing in."),
        (None, Some("denied")) => result_page("Denied", "The request was denied, and no access was given."),
        (lookup, _) => {
            let errors = Vec::from_iter(lookup.and_then(Result::err).map(FormError::from));
            PageContent::new("Enter your code", view! { <CodeForm errors /> })
        }
    };
    Ok(content.without_menu())
}

struct GrantSummary {
    sentence: String,
    scopes: Option<ScopeSet>,
    lifetime: Duration,
}

impl GrantSummary {
    fn new(context: &PageContext, rules: TokenRules, requested: RequestedAccess, user: &User) -> Self {
        let authenticator = &context.request.app.authenticator;
        let lifetime = rules.cap_lifetime(TOKEN_LIFETIME);
        match requested {
            RequestedAccess::Token(Some(scopes)) => {
                let access = describe(&scopes, authenticator.policy().catalog());
                let sentence = format!("The terminal will get a token that can {access}.");
                Self { sentence, scopes: Some(scopes), lifetime }
            }
            RequestedAccess::Token(None) => {
                let sentence =
                    "The terminal will get a token with full access. It can do everything that you can, including creating more tokens.".to_owned();
                Self { sentence, scopes: None, lifetime }
            }
            RequestedAccess::Session => {
                let tokens = if rules.max_lifetime().is_some() { "tokens" } else { "tokens that never expire" };
                let admin_note = if user.is_admin { ", and granting any permission to anyone" } else { "" };
                let sentence = format!(
                    "The terminal will get a full session. It can do everything that you can, including creating {tokens}{admin_note}."
                );
                Self { sentence, scopes: None, lifetime: sessions::LIFETIME }
            }
        }
    }
}

#[component]
fn CodeForm(errors: Vec<FormError>) -> impl IntoView {
    view! {
        <StandalonePage title="Enter your code" lead="Enter the code that scopekey user login shows in your terminal.">
            <Form name=CODE_FORM function=EnterCode::FUNCTION swap=Swap::Navigate errors>
                <TextField name="user_code" label="Code" placeholder="BCDF-GHJK" required=true />
                <Button style=ButtonStyle::Primary>"Continue"</Button>
            </Form>
        </StandalonePage>
    }
}

#[component]
fn ConsentPage(request: DeviceAuthRequest, user: User, grant: GrantSummary) -> impl IntoView {
    let code = request.user_code();
    let requested_at = request.created_at;
    let GrantSummary { sentence, scopes, lifetime } = grant;
    let is_other_address = request.address != PageContext::current().request.address.to_string();
    let warning = match is_other_address {
        true => Either::Left(view! {
            <strong>"This request came from a different IP address than this browser's. "</strong>
            "If someone sent you this link or code, press Deny. Otherwise they will get access to your account."
        }),
        false => Either::Right("Press Allow only if you have just run scopekey user login, and it shows this code."),
    };
    let lead = format!("A terminal wants to act on behalf of {}.", user.email);
    view! {
        <StandalonePage title="Authorize the command line?" lead wide=true>
            <p>{sentence}</p>
            {scopes.map(|scopes| view! { <ScopeList scopes=scopes.texts() /> })}
            <Facts clone:code>
                <Fact name="Code">
                    <code>{code}</code>
                </Fact>
                <Fact name="Expires after">{clock::format_exact(lifetime)}</Fact>
                <Fact name="Requested from">{request.address}</Fact>
                <Fact name="Requested">
                    <Time at=requested_at style=TimeStyle::Relative />
                </Fact>
            </Facts>
            <Callout tone=Tone::Warning>{warning}</Callout>
            <Form name="answer" function=SubmitDeviceConsent::FUNCTION swap=Swap::Navigate>
                <Hidden name="user_code" value=code />
                <AllowOrDeny />
            </Form>
        </StandalonePage>
    }
}

fn result_page(title: &'static str, lead: &'static str) -> PageContent {
    let content = view! {
        <StandalonePage title lead>
            <LinkButton href="/account">"Account settings"</LinkButton>
        </StandalonePage>
    };
    PageContent::new(title, content)
}
