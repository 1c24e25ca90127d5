//! The card for editing a token's expiry, IP addresses, rate limit, budget and read-only flag.

use leptos::prelude::*;

use crate::clock::{Timestamp, format_approx};
use crate::error::Result;
use crate::tokens::{Omitted, Token, TokenRules};
use crate::ui::components::limits::{ExpiryFields, IpAndRateLimitFields, KEEP_EXPIRY, ReadOnlyField, expiry_choices};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::TokenDraft;
use crate::ui::kit::{Button, ButtonStyle, Callable, Card, Choice, Form, Watched};

#[server]
async fn save_limits(expiry: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    // Requiring `expiry` rejects a post without the form's fields, which would remove every limit.
    let changes =
        TokenDraft { expiry, ..TokenDraft::from_fields(&context.form_fields().to_vec()) }.parse_limits(false)?;
    context.permit()?.set_limits(context.path_param("prefix"), changes, &context.precondition()).await?;
    Ok(FormResult::done("Limits saved."))
}

fn time_left(at: Timestamp) -> String {
    format_approx(at.since(Timestamp::now()))
}

/// Returns the expiry options for an existing token.
fn choices(token: &Token<Omitted>, rules: TokenRules) -> Vec<Choice> {
    let latest = rules.latest_expiry(token);
    let longest = latest.map_or("No expiry".to_owned(), |latest| format!("{} (the maximum)", time_left(latest)));
    let presets =
        expiry_choices(latest.map(|latest| latest.since(Timestamp::now())), "").into_iter().map(|option| option.choice);
    let first = [Choice::new(KEEP_EXPIRY, "Keep the current expiry"), Choice::new("", longest)];
    first.into_iter().chain(presets.filter(|choice| !choice.value.is_empty())).collect()
}

#[component]
pub(super) fn LimitsCard(token: Token<Omitted>, rules: TokenRules) -> impl IntoView {
    let draft = TokenDraft { expiry: KEEP_EXPIRY.to_owned(), ..TokenDraft::from_limits(&token.limits) };
    let version = token.limits_version();
    let expires_at = token.limits.expires_at;
    let stored_expiry = expires_at.map(|at| at.to_string()).unwrap_or_default();
    let expiry_change =
        expires_at.map_or("Expires: now never.".to_owned(), |at| format!("Expires: now in {}.", time_left(at)));
    let cap = rules.max_lifetime();
    let choices = choices(&token, rules);
    let lead = "Changes take effect as soon as you save them. A new expiry is counted from now.";
    view! {
        <Card id="limits" title="Limits" lead>
            <Form name="limits" function=SaveLimits::FUNCTION version>
                <Watched name="stored_expiry" value=stored_expiry change=expiry_change />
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
