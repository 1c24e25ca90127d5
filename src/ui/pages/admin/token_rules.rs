//! The page where an admin sets the rules for all tokens.

use std::sync::Arc;

use leptos::prelude::*;

use crate::clock::{format_compact, format_exact, parse_duration};
use crate::error::{Error, Result};
use crate::paging::Paging;
use crate::tokens::{self, Filter, RuleChanges, TokenRules, TokenSearch};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Callout, Card, Checkbox, Form, Heading, TextField, Tone, non_empty,
};
use crate::ui::page::PageContent;

#[server]
async fn save_token_rules(
    #[server(default)] require_scopes: String,
    max_lifetime: String,
) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let invalid = |_| {
        Error::invalid("Enter a duration from 1 second to 100 years, such as 90d or 12h.").with_field("max_lifetime")
    };
    let max_lifetime = non_empty(&max_lifetime).as_deref().map(parse_duration).transpose().map_err(invalid)?;
    let changes = RuleChanges { require_scopes: Some(!require_scopes.is_empty()), max_lifetime: Some(max_lifetime) };
    TokenRules::update(&context.actor()?, changes, &context.precondition()).await?;
    Ok(FormResult::done("Token rules saved."))
}

pub(in crate::ui::pages) async fn page(context: Arc<PageContext>) -> Result<PageContent> {
    let actor = context.actor()?;
    let stored = TokenRules::load_stored(actor.db()).await?;
    let effective = context.token_rules().await?;
    let search = TokenSearch { filter: Filter::BreaksRules, across_users: true, ..TokenSearch::default() };
    let are_broken = !effective.is_empty() && !tokens::list(&actor, &search, Paging::new(1, 1)?).await?.rows.is_empty();
    let lifetime = stored.max_lifetime().map(format_compact).unwrap_or_default();
    let lifetime_hint = match effective.max_lifetime().filter(|_| effective != stored) {
        Some(cap) => {
            format!("The server's --max-token-lifetime of {} applies unless you enter less.", format_exact(cap))
        }
        None => "Such as 90d or 12h. Leave empty to allow tokens that never expire.".to_owned(),
    };
    let lead = "These apply whenever a token is created, edited or rotated. Existing tokens keep working.";
    let content = view! {
        <Heading title="Token rules">"Decide which tokens people can create."</Heading>
        {are_broken
            .then(|| {
                view! {
                    <Callout tone=Tone::Warning>
                        "Some existing tokens break these rules. "
                        <a href="/admin/tokens?filter=breaks_rules">"Review them"</a>
                    </Callout>
                }
            })}
        <Card id="rules" title="Rules" lead>
            <Form name="rules" function=SaveTokenRules::FUNCTION version=stored.version()>
                <Checkbox
                    name="require_scopes"
                    label="Require scopes"
                    checked=stored.require_scopes
                    hint="Nobody can create or rotate a token with full access."
                />
                <TextField name="max_lifetime" label="Maximum lifetime" value=lifetime hint=lifetime_hint />
                <div>
                    <Button style=ButtonStyle::Primary>"Save rules"</Button>
                </div>
            </Form>
        </Card>
    };
    Ok(PageContent::new("Token rules", content))
}
