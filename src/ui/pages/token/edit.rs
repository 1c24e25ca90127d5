//! Changing a token's label and scopes.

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
    let visit = Visit::current();
    visit.permit()?.set_label(visit.param("prefix"), given(&label).as_deref()).await?;
    Ok(Outcome::done("Label saved."))
}

#[server]
async fn save_scopes() -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    let scopes = TokenDraft::from_fields(&visit.posted_pairs()).asked_scopes()?;
    visit.permit()?.set_scopes(visit.param("prefix"), scopes.as_deref()).await?;
    Ok(Outcome::done("Scopes saved."))
}

pub(super) struct EditForm {
    label: String,
    selector: SelectorSetup,
}

impl EditForm {
    pub(super) async fn load(visit: &Visit, token: &Token) -> Result<Self> {
        let draft = match &token.limits.scopes {
            _ if visit.is_back(SCOPES_FORM) => TokenDraft::from_fields(&visit.posted_pairs()),
            Some(scopes) => {
                TokenDraft { is_limited: true, scopes: selection_of(visit, scopes), ..TokenDraft::default() }
            }
            None => TokenDraft::default(),
        };
        let selector = SelectorSetup::for_token(visit, &draft, false).await?;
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
