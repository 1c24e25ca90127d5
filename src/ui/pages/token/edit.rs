//! The card for editing a token's label and scopes.

use leptos::prelude::*;

use crate::error::Result;
use crate::tokens::Token;
use crate::ui::islands::{SelectorSetup, TokenDraft};
use crate::ui::kit::{Button, ButtonStyle, Callable, Card, Form, Swap, TextField, given};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::parts::scope_field::{ScopeField, selection_of};
use crate::ui::visit::Visit;

const SCOPES_FORM: &str = "scopes";

#[server]
async fn save_label(label: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    context.permit()?.set_label(context.param("prefix"), given(&label).as_deref()).await?;
    Ok(Outcome::done("Label saved."))
}

#[server]
async fn save_scopes() -> Result<Outcome, Refusal> {
    let context = Visit::current();
    let scopes = TokenDraft::from_fields(&context.posted_pairs()).asked_scopes()?;
    context.permit()?.set_scopes(context.param("prefix"), scopes.as_deref()).await?;
    Ok(Outcome::done("Scopes saved."))
}

pub(super) struct EditForm {
    label: String,
    selector: SelectorSetup,
}

impl EditForm {
    pub(super) async fn load(context: &Visit, token: &Token) -> Result<Self> {
        let draft = match &token.limits.scopes {
            _ if context.is_back(SCOPES_FORM) => TokenDraft::from_fields(&context.posted_pairs()),
            Some(scopes) => {
                TokenDraft { is_limited: true, scopes: selection_of(context, scopes), ..TokenDraft::default() }
            }
            None => TokenDraft::default(),
        };
        let selector = SelectorSetup::for_token(context, &draft, false).await?;
        Ok(Self { label: token.label.clone().unwrap_or_default(), selector })
    }
}

#[component]
pub(super) fn EditCard(form: EditForm) -> impl IntoView {
    let EditForm { label, selector } = form;
    view! {
        <Card id="edit" title="Edit" lead="The secret stays the same.">
            <div id="label-form">
                <Form name="label" function=SaveLabel::FUNCTION swap=Swap::Only("title label-form")>
                    <div class="inline">
                        <TextField name="label" label="Label" value=label />
                        <Button>"Save label"</Button>
                    </div>
                </Form>
            </div>
            <Form name=SCOPES_FORM function=SaveScopes::FUNCTION>
                <ScopeField setup=selector />
                <Button style=ButtonStyle::Primary>"Save scopes"</Button>
            </Form>
        </Card>
    }
}
