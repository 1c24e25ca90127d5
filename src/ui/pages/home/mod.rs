//! The home page, which shows the tokens that need attention, or the first steps for a new user.

mod attention;
mod first_steps;

use std::sync::Arc;

use attention::AttentionCards;
use first_steps::FirstSteps;
use leptos::prelude::*;

use crate::error::Result;
use crate::ui::components::revoke::{Revocation, RevokeDialog};
use crate::ui::components::sso_warnings::{SsoBanners, SsoWarnings};
use crate::ui::context::PageContext;
use crate::ui::kit::{Card, Copyable, Heading, Hint, Icon, Symbol};
use crate::ui::page::PageContent;

pub(super) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let permit = context.permit()?;
    let is_admin = permit.user().is_admin;
    let alerts = permit.tokens_needing_attention().await?;
    let warnings = SsoWarnings::load(&context).await?;
    let is_new = !alerts.has_used_token;
    let has_token = alerts.has_token;
    let scripts = context.current_workspace().map(|id| format!("/w/{id}/scripts"));
    let base_url = context.request.base_url();
    let command = format!("curl -H \"Authorization: Bearer $TOKEN\" '{base_url}/api/auth/check?scope=scripts:read'");
    let dialog = Revocation::load(&context).await?.map(|revocation| view! { <RevokeDialog revocation /> });
    let title = format!("Welcome, {}", permit.user().username);
    let content = view! {
        <Heading title>"Create tokens that can do only what they need, and revoke them at any time."</Heading>
        <SsoBanners warnings />
        <AttentionCards alerts />
        {is_new.then(|| view! { <FirstSteps has_token command=command.clone() scripts=scripts.clone() is_admin /> })}
        {(!is_new).then(|| view! { <Shortcuts scripts command /> })}
    };
    Ok(PageContent::new("Home", content).with_dialog(dialog))
}

/// `scripts` is the URL of the scripts page, and `command` is a `curl` command that checks a token for a scope.
#[component]
fn Shortcuts(scripts: Option<String>, command: String) -> impl IntoView {
    let webhook_tile = scripts.map(|href| {
        let text = "Create a token that runs one script and nothing else.";
        view! { <Tile href symbol=Symbol::CODE title="Run a script from a webhook" text /> }
    });
    let audit_text = "Review sign-ins and changes to tokens.";
    let lead = "Put Scopekey in front of your API with --guard or a policy file, or have your API check each request. The check responds with 200 if the token has the scope, and 403 if it does not.";
    view! {
        <div class="tiles">
            <Tile
                href="/account"
                symbol=Symbol::KEY
                title="Create a token"
                text="Choose what it can do, and for how long."
            />
            {webhook_tile}
            <Tile href="/audit" symbol=Symbol::SHIELD title="View the audit log" text=audit_text />
        </div>
        <Card id="guard" title="Protect your own API" lead>
            <Copyable id="check" title="Check a token" text=command />
            <Hint>"The "<a href="/api/openapi.json">"OpenAPI document"</a>" lists every route."</Hint>
        </Card>
    }
}

#[component]
fn Tile(#[prop(into)] href: String, symbol: Symbol, title: &'static str, text: &'static str) -> impl IntoView {
    view! {
        <a class="tile" href=href>
            <Icon symbol />
            <strong>{title}</strong>
            " "
            <span>{text}</span>
        </a>
    }
}
