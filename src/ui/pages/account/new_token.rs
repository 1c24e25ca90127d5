use std::time::Duration;

use leptos::prelude::*;

use super::list::LIST_PARAMETERS;
use super::prefill::{Prefill, PrefillSource};
use crate::clock::Timestamp;
use crate::error::Result;
use crate::secret::redact;
use crate::tokens::{self, NewToken};
use crate::ui::components::limits::{ExpiryFields, IpAndRateLimitFields, ReadOnlyField, expiry_choices};
use crate::ui::components::new_secret;
use crate::ui::components::scope_field::ScopeField;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::{DraftExpiry, DraftLinkButton, DraftSentence, SelectorSetup, TokenDraft, describe_draft};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Callout, Card, Checkbox, Choice, Form, SelectField, TextField, Tone, non_empty,
};

const FORM: &str = "token";
/// The name of the buttons that, without JavaScript, show the form again instead of creating a token.
const PREVIEW: &str = "preview";

#[server]
async fn create_token(form_id: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    if context.form_fields().get(PREVIEW).is_some() {
        return Ok(FormResult::Preview);
    }
    let new_token =
        NewToken { form_id: Some(form_id), ..to_new_token(&TokenDraft::from_fields(&context.form_pairs()))? };
    let issued = context.permit()?.create_token(new_token).await?;
    // Drop the parameters of any link that prefilled the form, so that they do not fill it in again.
    context.retain_params(&LIST_PARAMETERS);
    Ok(FormResult::NewSecret(new_secret::for_token("Your new token", &context, &issued)?))
}

fn to_new_token(draft: &TokenDraft) -> Result<NewToken> {
    let limits = draft.parse_limits(true)?;
    Ok(NewToken { label: non_empty(&draft.label), scopes: draft.parse_scopes()?, limits, ..NewToken::default() })
}

pub(super) struct NewTokenForm {
    draft: TokenDraft,
    /// Where the prefilled values came from, if the form was prefilled.
    source: Option<PrefillSource>,
    errors: Vec<FormError>,
    selector: SelectorSetup,
    workspaces: Vec<String>,
    /// The server's maximum token lifetime.
    cap: Option<Duration>,
}

impl NewTokenForm {
    pub(super) async fn load(context: &PageContext) -> Result<Self> {
        let (draft, source, errors) = match Prefill::load(context).await? {
            _ if context.should_refill(FORM) => (TokenDraft::from_fields(&context.form_pairs()), None, Vec::new()),
            Some(_) if matches!(context.form_result(), Some(FormResult::NewSecret(_))) => Default::default(),
            None => Default::default(),
            Some(Prefill { draft, source, scope_error }) => {
                let actor = context.actor()?;
                // `scope_error` covers the scopes. Validate the rest without them, so that both errors are shown.
                let unscoped = TokenDraft { is_limited: false, ..draft.clone() };
                let other_error =
                    to_new_token(&unscoped).and_then(|new_token| tokens::validate_new(&actor, &new_token)).err();
                (draft, Some(source), scope_error.into_iter().chain(other_error).map(FormError::from).collect())
            }
        };
        Ok(Self {
            selector: SelectorSetup::for_token(context, &draft, true).await?,
            workspaces: context.permit()?.workspaces(),
            cap: context.request.app.authenticator.max_token_lifetime(),
            draft,
            source,
            errors,
        })
    }
}

#[component]
pub(super) fn NewTokenCard(form: NewTokenForm) -> impl IntoView {
    let NewTokenForm { draft, source, errors, selector, workspaces, cap } = form;
    let expiries = expiry_choices(cap, &draft.expiry);
    let catalog = selector.catalog.clone();
    let lifetimes = expiries.iter().filter_map(|item| Some((item.choice.value.clone(), item.lifetime?))).collect();
    let choices = expiries.into_iter().map(|item| item.choice).collect();
    let owner = PageContext::current().service_account().unwrap_or("you").to_owned();
    let summary = redact(&describe_draft(&draft, &catalog, &owner, &summary_expiry(&draft, cap))).into_owned();
    let lead = format!("A token acts as {owner}, within the limits that you give it.");
    view! {
        <Card id="new" title="Make a token" lead>
            {source.map(|source| view! { <PrefillBanner source /> })}
            <Form name=FORM function=CreateToken::FUNCTION detect_resubmit=true errors>
                <div class="row">
                    <TextField name="label" label="Label" value=draft.label.clone() placeholder="What is it for?" />
                    <ExpiryFields choices draft=draft.clone() cap />
                    <WorkspaceField workspaces selected=draft.workspace.clone() />
                </div>
                <ReadOnlyField checked=draft.read_only />
                <ScopeField setup=selector />
                <AdvancedFields draft=draft.clone() />
                <div class="draft">
                    <DraftSentence initial_text=summary catalog owner lifetimes />
                    <p class="hint without-script">
                        "That is the form as it was loaded. After a change, use Update summary."
                    </p>
                </div>
                <Buttons draft />
            </Form>
        </Card>
    }
}

fn summary_expiry(draft: &TokenDraft, cap: Option<Duration>) -> DraftExpiry {
    match draft.parse_expiry().map(|at| at.or(cap.map(|cap| Timestamp::now().plus(cap)))) {
        Ok(Some(at)) => DraftExpiry::Time(at.format_date_time()),
        Ok(None) => DraftExpiry::Never,
        Err(_) => DraftExpiry::Unknown,
    }
}

#[component]
fn PrefillBanner(source: PrefillSource) -> impl IntoView {
    let (tone, text) = match source.original {
        _ if !source.unknown.is_empty() => {
            let parts = source.unknown.join(", ");
            (Tone::Warning, format!("The link has parts that mean nothing here, so a limit may be missing: {parts}."))
        }
        Some(name) => (Tone::Accent, format!("This form holds the limits of {name}. That token stays as it is.")),
        None => (Tone::Accent, "A link has filled in this form. Nothing is made until you press New token.".to_owned()),
    };
    view! { <Callout tone>{text}</Callout> }
}

/// Lists a prefilled workspace even if the viewer cannot access it, so that it is rejected and not silently dropped.
#[component]
fn WorkspaceField(mut workspaces: Vec<String>, selected: String) -> impl IntoView {
    let value = redact(&selected).into_owned();
    workspaces.extend(non_empty(&value).filter(|selected| !workspaces.contains(selected)));
    let all_label = if PageContext::current().service_account().is_some() { "All of its own" } else { "All of mine" };
    let choices = [Choice::new("", all_label)].into_iter().chain(workspaces.iter().map(Choice::plain)).collect();
    view! { <SelectField name="workspace" label="Workspace" choices value /> }
}

#[component]
fn AdvancedFields(draft: TokenDraft) -> impl IntoView {
    let self_rotate = draft.self_rotate;
    let has_values = self_rotate || !draft.allowed_ips.is_empty() || !draft.rate_requests.is_empty();
    let hint = "It can replace its own secret, without users:write.";
    view! {
        <details class="advanced" open=has_values>
            <summary>"Advanced"</summary>
            <div class="form">
                <IpAndRateLimitFields draft />
                <Checkbox name="self_rotate" label="May rotate itself" checked=self_rotate hint />
            </div>
        </details>
    }
}

/// The form's buttons. "New token" must come first, because pressing Enter in a field activates the first button.
#[component]
fn Buttons(draft: TokenDraft) -> impl IntoView {
    let context = PageContext::current();
    let form_url = context.request.base_url() + &context.tokens_url();
    let wants_link = context.should_refill(FORM) && context.form_fields().get(PREVIEW).as_deref() == Some("link");
    let shown = if wants_link { redact(&draft.link(&form_url)).into_owned() } else { String::new() };
    view! {
        <div class="button-row">
            <Button style=ButtonStyle::Primary>"New token"</Button>
            <button type="submit" class="button without-script" name=PREVIEW value="summary">
                "Update summary"
            </button>
            <DraftLinkButton form_url shown />
        </div>
    }
}
