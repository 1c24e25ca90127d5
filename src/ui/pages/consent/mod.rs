//! The pages where a user grants a token to a program: an MCP client or the command line.

mod access_choices;
pub(super) mod client;
pub(super) mod device;

use leptos::prelude::*;

use crate::ui::context::PageContext;
use crate::ui::kit::{Button, ButtonStyle};

const DENY: &str = "deny";

fn is_denied(context: &PageContext) -> bool {
    context.form_fields().get(DENY).is_some()
}

#[component]
fn AllowOrDeny() -> impl IntoView {
    view! {
        <div class="button-row">
            <Button style=ButtonStyle::Primary>"Allow"</Button>
            <Button adds_field=DENY>"Deny"</Button>
        </div>
    }
}
