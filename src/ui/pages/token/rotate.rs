//! The dialog for rotating a token, which gives it a new secret.

use leptos::prelude::*;

use crate::error::Result;
use crate::tokens::{Token, Unread};
use crate::ui::kit::{ButtonStyle, Callable, Choice, Confirmation, Hidden, SelectField};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::parts::reveal;
use crate::ui::parts::token_facts::name_of;
use crate::ui::visit::Visit;

const GRACE_PERIODS: [(&str, &str); 5] = [
    ("0", "Stops at once"),
    ("600", "Works for 10 minutes"),
    ("3600", "Works for 1 hour"),
    ("86400", "Works for 1 day"),
    ("604800", "Works for 7 days"),
];

#[server]
async fn rotate_token(prefix: String, grace: u64, form_id: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let issued = context.permit()?.rotate(&prefix, grace, Some(&form_id)).await?;
    Ok(Outcome::Reveal(reveal::of_token("The token's new secret", &context, &issued)?))
}

/// Posts to the token list, because the token's own page is addressed by the old secret's prefix and may be gone.
#[component]
pub(super) fn RotateDialog(token: Token<Unread>) -> impl IntoView {
    let choices = GRACE_PERIODS.map(|(seconds, text)| Choice::new(seconds, text)).into();
    let title = format!("Rotate {}?", name_of(&token));
    view! {
        <Confirmation
            title
            function=RotateToken::FUNCTION
            verb="Rotate token"
            style=ButtonStyle::Primary
            action=Visit::current().tokens_url()
            once=true
        >
            <Hidden name="prefix" value=token.prefix />
            <p>"You get a new secret. The label, scopes, limits, expiry and use history carry over."</p>
            <SelectField name="grace" label="The old secret" choices />
        </Confirmation>
    }
}
