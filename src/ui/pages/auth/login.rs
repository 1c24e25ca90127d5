use std::sync::Arc;

use leptos::prelude::*;

use super::shared::{EmailField, SingleSignOnButton};
use crate::accounts::passwords::Credentials;
use crate::error::Result;
use crate::ui::components::standalone_page::StandalonePage;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Button, ButtonStyle, Callable, Form, InputKind, Swap, TextField};
use crate::ui::page::PageContent;

#[server]
async fn sign_in(email: String, password: String) -> Result<FormResult, FormError> {
    let request = &PageContext::current().request;
    let credentials = Credentials { email: &email, password: &password, code: None };
    Ok(request.app.authenticator.sign_in(request.address, credentials, request.session_client(true)).await?.into())
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let authenticator = &context.request.app.authenticator;
    let has_sso = context.request.app.sso.is_some();
    let is_set_up = authenticator.is_set_up().await?;
    let title = if is_set_up { "Sign in" } else { "Welcome" };
    let lead = match (is_set_up, has_sso) {
        (false, false) => "There is no account yet. Open the setup link that the server printed when it started.",
        (false, true) => "There is no admin yet. Open the setup link that the server printed when it started.",
        (true, _) if authenticator.allows_passwords() => {
            "If you have forgotten your password, ask an admin for a reset link."
        }
        (true, _) => "Sign in with your organisation's account.",
    };
    let shows_form = (is_set_up || has_sso) && authenticator.allows_passwords();
    let style = if has_sso { ButtonStyle::Plain } else { ButtonStyle::Primary };
    let content = view! {
        <StandalonePage title lead>
            <SingleSignOnButton text="Continue with single sign-on" />
            {shows_form.then(|| view! { <PasswordForm style /> })}
        </StandalonePage>
    };
    Ok(PageContent::new(title, content))
}

#[component]
fn PasswordForm(style: ButtonStyle) -> impl IntoView {
    view! {
        <Form name="login" function=SignIn::FUNCTION swap=Swap::Navigate>
            <EmailField />
            <TextField name="password" label="Password" kind=InputKind::CurrentPassword required=true />
            <Button style>"Sign in"</Button>
        </Form>
    }
}
