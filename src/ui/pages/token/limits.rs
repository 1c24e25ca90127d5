//! The card for editing a token's expiry, IP addresses, rate limit and read-only flag.

use std::time::Duration;

use leptos::prelude::*;

use crate::clock::Timestamp;
use crate::error::Result;
use crate::tokens::{Omitted, Token, latest_expiry};
use crate::ui::components::limits::{ExpiryFields, IpAndRateLimitFields, KEEP_EXPIRY, ReadOnlyField, expiry_choices};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::TokenDraft;
use crate::ui::kit::{Button, ButtonStyle, Callable, Card, Choice, Form};

const FORM: &str = "limits";

#[server]
async fn save_limits(expiry: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    // Requiring `expiry` rejects a post without the form's fields, which would remove every limit.
    let changes = TokenDraft { expiry, ..TokenDraft::from_fields(&context.form_pairs()) }.parse_limits(false)?;
    context.permit()?.set_limits(context.path_param("prefix"), changes).await?;
    Ok(FormResult::done("Limits saved."))
}

/// Returns the expiry options for an existing token. `cap` is the server's maximum token lifetime.
fn choices(token: &Token<Omitted>, cap: Option<Duration>) -> Vec<Choice> {
    let current = token.limits.expires_at.map_or("never".to_owned(), Timestamp::format_date_time);
    let latest = cap.map(|cap| latest_expiry(token, cap));
    let longest =
        latest.map_or("No expiry".to_owned(), |latest| format!("The latest possible: {}", latest.format_date_time()));
    let presets =
        expiry_choices(latest.map(|latest| latest.since(Timestamp::now())), "").into_iter().map(|option| option.choice);
    let first = [Choice::new(KEEP_EXPIRY, format!("Unchanged: {current}")), Choice::new("", longest)];
    first.into_iter().chain(presets.filter(|choice| !choice.value.is_empty())).collect()
}

#[component]
pub(super) fn LimitsCard(token: Token<Omitted>) -> impl IntoView {
    let context = PageContext::current();
    let draft = if context.should_refill(FORM) {
        TokenDraft::from_fields(&context.form_pairs())
    } else {
        TokenDraft { expiry: KEEP_EXPIRY.to_owned(), ..TokenDraft::from_limits(&token.limits) }
    };
    let cap = context.request.app.authenticator.max_token_lifetime();
    let choices = choices(&token, cap);
    let lead = "They hold on every server as soon as they are saved. A new lifetime counts from now.";
    view! {
        <Card id="limits" title="Limits" lead>
            <Form name=FORM function=SaveLimits::FUNCTION>
                <div class="inline">
                    <ExpiryFields choices draft=draft.clone() cap />
                </div>
                <ReadOnlyField checked=draft.read_only />
                <IpAndRateLimitFields draft />
                <Button style=ButtonStyle::Primary>"Save limits"</Button>
            </Form>
        </Card>
    }
}
