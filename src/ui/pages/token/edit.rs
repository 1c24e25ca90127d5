//! The card for editing a token's label and scopes.

use leptos::prelude::*;

use crate::error::Result;
use crate::tokens::{Token, TokenRules};
use crate::ui::components::folder_questions::submitted_scopes;
use crate::ui::components::scope_field::{TokenScopeField, to_selection};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::{SelectorSetup, TokenDraft};
use crate::ui::kit::{Button, ButtonStyle, Callable, Card, Form, Swap, TextField, non_empty};
use crate::version::Version;

#[server]
async fn save_label(label: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    context
        .permit()?
        .set_label(context.path_param("prefix"), non_empty(&label).as_deref(), &context.precondition())
        .await?;
    Ok(FormResult::done("Label saved."))
}

#[server]
async fn save_scopes() -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let rules = context.token_rules().await?;
    let scopes =
        TokenDraft::from_fields(&context.form_fields().to_vec()).limit_to(rules, || submitted_scopes(&context))?;
    context.permit()?.set_scopes(context.path_param("prefix"), scopes.as_deref(), &context.precondition()).await?;
    Ok(FormResult::done("Scopes saved."))
}

pub(super) struct EditForm {
    label: String,
    label_version: Version,
    selector: SelectorSetup,
    scopes_version: Version,
}

impl EditForm {
    pub(super) async fn load(context: &PageContext, token: &Token, rules: TokenRules) -> Result<Self> {
        let draft = match &token.limits.scopes {
            Some(scopes) => {
                TokenDraft { is_limited: true, scopes: to_selection(context, scopes), ..TokenDraft::default() }
            }
            None => TokenDraft::default(),
        };
        let selector = SelectorSetup::for_token(context, &draft, rules, false).await?;
        Ok(Self {
            label: token.label.clone().unwrap_or_default(),
            label_version: token.label_version(),
            selector,
            scopes_version: token.scopes_version(),
        })
    }
}

#[component]
pub(super) fn EditCard(form: EditForm, rules: TokenRules) -> impl IntoView {
    let EditForm { label, label_version, selector, scopes_version } = form;
    view! {
        <Card id="edit" title="Label and scopes" lead="Editing a token does not change its secret.">
            <div id="label-form">
                <Form
                    name="label"
                    function=SaveLabel::FUNCTION
                    version=label_version
                    swap=Swap::Only("title label-form")
                >
                    <div class="inline">
                        <TextField name="label" label="Label" value=label />
                        <Button>"Save label"</Button>
                    </div>
                </Form>
            </div>
            <Form name="scopes" function=SaveScopes::FUNCTION version=scopes_version ignores_enter=true>
                <TokenScopeField setup=selector rules />
                <Button style=ButtonStyle::Primary>"Save scopes"</Button>
            </Form>
        </Card>
    }
}
