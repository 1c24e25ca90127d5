use leptos::prelude::*;

use crate::clock::format_exact;
use crate::error::Result;
use crate::tokens::{Omitted, Token, TokenRules};
use crate::ui::components::new_secret;
use crate::ui::components::token_details::display_name;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{ButtonStyle, Callable, Callout, Choice, Confirmation, Hidden, SelectField, Tone};

const GRACE_PERIODS: [(&str, &str); 5] = [
    ("0", "Stops working immediately"),
    ("600", "Keeps working for 10 minutes"),
    ("3600", "Keeps working for 1 hour"),
    ("86400", "Keeps working for 1 day"),
    ("604800", "Keeps working for 7 days"),
];

#[server]
async fn rotate_token(prefix: String, grace: u64, form_id: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let issued = context.permit()?.rotate(&prefix, grace, Some(&form_id)).await?;
    Ok(FormResult::NewSecret(new_secret::for_token("The token's new secret", &context, &issued)?))
}

/// The rotation dialog. It posts to the token list, because the token's own URL has the old prefix.
#[component]
pub(super) fn RotateDialog(token: Token<Omitted>, rules: TokenRules) -> impl IntoView {
    let choices = GRACE_PERIODS.map(|(seconds, text)| Choice::new(seconds, text)).into();
    let title = format!("Rotate {}?", display_name(&token));
    let button_text = "Rotate token";
    let context = PageContext::current();
    let action = context.tokens_url();
    let shorter_life = rules.max_lifetime().filter(|_| rules.outlives_maximum(token.limits.expires_at)).map(|cap| {
        let text = format!("Because of this server's token rules, the new secret expires in {}.", format_exact(cap));
        view! { <Callout tone=Tone::Warning>{text}</Callout> }
    });
    let expiry = if shorter_life.is_some() { "" } else { ", expiry" };
    let effect =
        format!("The token gets a new secret. Its label, scopes, limits{expiry} and usage history stay the same.");
    let warning = context.submission.drafts.edits_stored_item().then(|| {
        view! {
            <Callout tone=Tone::Warning>
                "This page has unsaved edits, which rotating discards. To keep them, press Cancel and save them first."
            </Callout>
        }
    });
    view! {
        <Confirmation
            title
            function=RotateToken::FUNCTION
            button_text
            style=ButtonStyle::Primary
            action
            detect_resubmit=true
        >
            <Hidden name="prefix" value=token.prefix />
            {warning}
            <p>{effect}</p>
            {shorter_life}
            <SelectField name="grace" label="The old secret" choices />
        </Confirmation>
    }
}
