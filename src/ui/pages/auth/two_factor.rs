//! The step after a correct password: entering a 2FA code, or setting up 2FA if it is required.

use std::sync::Arc;

use leptos::prelude::*;

use crate::accounts::two_factor::{PendingSignIn, TotpSeed};
use crate::error::Result;
use crate::ui::components::standalone_page::StandalonePage;
use crate::ui::components::two_factor::{CodeField, RecoveryCodes, TotpSetup, TotpSetupFields};
use crate::ui::context::PageContext;
use crate::ui::cookies;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Button, ButtonStyle, Callable, Form, LinkButton, Swap};
use crate::ui::page::PageContent;

fn ticket(context: &PageContext) -> String {
    cookies::TICKET.get(&context.request).unwrap_or_default()
}

#[server]
async fn submit_two_factor_code(code: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let request = &context.request;
    let ticket = ticket(&context);
    let authenticator = &request.app.authenticator;
    let session =
        authenticator.sign_in_with_code(request.address, &ticket, &code, request.session_client(true)).await?;
    Ok(FormResult::signed_in(&session))
}

#[server]
async fn enroll_and_sign_in(secret: String, code: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let request = &context.request;
    let seed = TotpSeed::from_base32(&secret)?;
    let ticket = ticket(&context);
    let authenticator = &request.app.authenticator;
    let (session, codes) =
        authenticator.enroll_two_factor(request.address, &ticket, &seed, &code, request.session_client(true)).await?;
    cookies::SESSION.set(session.expose());
    TotpSetup::finish();
    Ok(FormResult::Enrolled(codes))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    if let Some(FormResult::Enrolled(codes)) = context.form_result() {
        let content = view! { <RecoveryCodesPage codes=codes.clone() next=context.next_url() /> };
        return Ok(PageContent::new("Recovery codes", content));
    }
    let PendingSignIn { email, has_two_factor } =
        context.request.app.authenticator.peek_ticket(context.request.address, &ticket(&context)).await?;
    if has_two_factor {
        return Ok(PageContent::new("Two-factor authentication", view! { <CodePage email /> }));
    }
    Ok(PageContent::new(
        "Set up two-factor authentication",
        view! { <SetupPage setup=TotpSetup::new(&context, &email, &cookies::TICKET)? /> },
    ))
}

#[component]
fn CodePage(email: String) -> impl IntoView {
    view! {
        <StandalonePage title="Two-factor authentication" lead=format!("Enter a code to finish signing in as {email}.")>
            <Form name="code" function=SubmitTwoFactorCode::FUNCTION swap=Swap::Navigate>
                <CodeField />
                <Button style=ButtonStyle::Primary>"Verify"</Button>
            </Form>
        </StandalonePage>
    }
}

#[component]
fn SetupPage(setup: TotpSetup) -> impl IntoView {
    view! {
        <StandalonePage
            title="Set up two-factor authentication"
            lead="This server requires it. Scan this QR code with an authenticator app."
        >
            <Form name="enroll" function=EnrollAndSignIn::FUNCTION swap=Swap::Navigate>
                <TotpSetupFields setup />
                <Button style=ButtonStyle::Primary>"Turn on"</Button>
            </Form>
        </StandalonePage>
    }
}

#[component]
fn RecoveryCodesPage(codes: Vec<String>, next: String) -> impl IntoView {
    view! {
        <StandalonePage title="Your recovery codes" lead="Two-factor authentication is on, and you are signed in.">
            <RecoveryCodes codes />
            <LinkButton href=next style=ButtonStyle::Primary>
                "Continue"
            </LinkButton>
        </StandalonePage>
    }
}
