use std::time::Duration;

use leptos::prelude::*;

use super::list::LIST_PARAMETERS;
use super::prefill::{Prefill, PrefillSource};
use crate::clock::Timestamp;
use crate::error::{Error, Result};
use crate::scope::{Action, Scope};
use crate::secret::redact;
use crate::tokens::{self, NewToken, TokenRules};
use crate::ui::components::folder_questions::submitted_scopes;
use crate::ui::components::limits::{ExpiryFields, IpAndRateLimitFields, ReadOnlyField, expiry_choices};
use crate::ui::components::new_secret;
use crate::ui::components::scope_field::TokenScopeField;
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::{
    DraftExpiry, DraftSentence, SHOW_FIELD, SelectorSetup, TokenDraft, describe_draft, escape_text,
};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Callout, Card, Checkbox, Choice, CopyLabel, Form, SelectField, ShowButton,
    TextField, Tone, non_empty,
};

const FORM: &str = "token";

#[server]
async fn create_token(form_id: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let draft = TokenDraft::from_fields(&context.form_fields().to_vec());
    let new_token = NewToken { form_id: Some(form_id), ..unscoped_token(&draft)? };
    let new_token =
        NewToken { scopes: draft.limit_to(context.token_rules().await?, || submitted_scopes(&context))?, ..new_token };
    if draft.read_only && new_token.scopes.as_deref().is_some_and(only_runs) {
        let message = "A read-only token cannot run anything, so these scopes would allow nothing. Turn off Read-only.";
        return Err(Error::invalid(message).with_field("scopes").into());
    }
    let issued = context.permit()?.create_token(new_token).await?;
    // Drop the parameters of any link that prefilled the form, so that they do not fill it in again.
    context.retain_params(&LIST_PARAMETERS);
    Ok(FormResult::NewSecret(new_secret::for_token("Your new token", &context, &issued)?))
}

fn unscoped_token(draft: &TokenDraft) -> Result<NewToken> {
    Ok(NewToken { label: non_empty(&draft.label), limits: draft.parse_limits(true)?, ..NewToken::default() })
}

fn only_runs(scopes: &[String]) -> bool {
    let is_run = |scope: Scope| !matches!(scope.action, Action::Read | Action::Write);
    scopes.iter().all(|text| Scope::parse(text, None).is_ok_and(is_run))
}

pub(super) struct NewTokenForm {
    draft: TokenDraft,
    /// Where the prefilled values came from, if the form was prefilled.
    source: Option<PrefillSource>,
    errors: Vec<FormError>,
    selector: SelectorSetup,
    workspaces: Vec<String>,
    rules: TokenRules,
}

impl NewTokenForm {
    pub(super) async fn load(context: &PageContext, rules: TokenRules) -> Result<Self> {
        let is_created = context.is_submitted(FORM) && context.form_result().is_some();
        let prefill = Prefill::load(context, rules).await?.filter(|_| !is_created);
        let (mut draft, source, errors) = match (context.draft(FORM), prefill) {
            (Some(posted), prefill) => {
                (TokenDraft::from_fields(&posted.fields().to_vec()), prefill.map(|prefill| prefill.source), Vec::new())
            }
            (None, Some(Prefill { draft, source, scope_error })) => {
                let actor = context.actor()?;
                // `scope_error` covers the scopes. Validate the rest without them, so that both errors are shown.
                let validate = |token: NewToken| {
                    tokens::validate_new(&actor, &token)?;
                    token.limits.expires_at.flatten().map_or(Ok(()), |expires_at| rules.check_expiry(expires_at, None))
                };
                let other_error = unscoped_token(&draft).and_then(validate).err();
                (draft, Some(source), scope_error.into_iter().chain(other_error).map(FormError::from).collect())
            }
            (None, None) => Default::default(),
        };
        draft.is_limited |= rules.require_scopes;
        Ok(Self {
            selector: SelectorSetup::for_token(context, &draft, rules, true).await?,
            workspaces: context.permit()?.workspaces(),
            rules,
            draft,
            source,
            errors,
        })
    }
}

#[component]
pub(super) fn NewTokenCard(form: NewTokenForm) -> impl IntoView {
    let NewTokenForm { draft, source, errors, selector, workspaces, rules } = form;
    let cap = rules.max_lifetime();
    let expiries = expiry_choices(cap, &draft.expiry);
    let catalog = selector.catalog.clone();
    let lifetimes: Vec<_> =
        expiries.iter().filter_map(|item| Some((item.choice.value.clone(), item.lifetime?))).collect();
    let choices = expiries.into_iter().map(|item| item.choice).collect();
    let owner = PageContext::current().service_account().unwrap_or("you").to_owned();
    let summary = redact(&describe_draft(&draft, &catalog, &owner, &summary_expiry(&draft, cap))).into_owned();
    let lead = format!("A token lets a program act as {owner}, within the limits that you set here.");
    let is_prefilled = source.is_some();
    view! {
        <Card id="new" title="Create a token" lead>
            {source.map(|source| view! { <PrefillBanner source /> })}
            <Form name=FORM function=CreateToken::FUNCTION detect_resubmit=true ignores_enter=true is_prefilled errors>
                <div class="row">
                    <TextField
                        name="label"
                        label="Label"
                        value=draft.label.clone()
                        placeholder="What is this token for?"
                    />
                    <ExpiryFields choices draft=draft.clone() cap />
                    <WorkspaceField workspaces selected=draft.workspace.clone() />
                </div>
                <ReadOnlyField checked=draft.read_only />
                <TokenScopeField setup=selector rules />
                <AdvancedFields draft=draft.clone() />
                <div class="draft">
                    <DraftSentence initial_text=summary catalog owner lifetimes />
                    <p class="hint without-script">
                        "After you change the form, press Update summary to refresh this text."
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
            (
                Tone::Warning,
                format!(
                    "The link has parameters that Scopekey does not recognize, so a limit may be missing: {parts}."
                ),
            )
        }
        Some(name) => (
            Tone::Accent,
            format!("This form is filled in with the settings of {name}. That token will not be changed."),
        ),
        None => (Tone::Accent, "A link has filled in this form. Review it, and then press New token.".to_owned()),
    };
    view! { <Callout tone>{text}</Callout> }
}

#[component]
fn WorkspaceField(workspaces: Vec<String>, selected: String) -> impl IntoView {
    let choices = [Choice::new("", "All workspaces")].into_iter().chain(workspaces.iter().map(Choice::plain)).collect();
    view! { <SelectField name="workspace" label="Workspace" choices value=selected /> }
}

#[component]
fn AdvancedFields(draft: TokenDraft) -> impl IntoView {
    let self_rotate = draft.self_rotate;
    let has_values = self_rotate
        || !draft.allowed_ips.is_empty()
        || !draft.rate_requests.is_empty()
        || !draft.budget.amount.is_empty();
    let hint = "The token can replace its own secret, even if its scopes do not allow managing tokens.";
    view! {
        <details class="advanced" open=has_values>
            <summary>"Advanced"</summary>
            <div class="form">
                <IpAndRateLimitFields draft />
                <Checkbox name="self_rotate" label="Can rotate itself" checked=self_rotate hint />
            </div>
        </details>
    }
}

#[component]
fn Buttons(draft: TokenDraft) -> impl IntoView {
    let context = PageContext::current();
    let form_url = context.request.base_url() + &context.tokens_url();
    let wants_link = context.submission.show.as_deref() == Some("link");
    let shown = if wants_link { redact(&draft.link(&form_url)).into_owned() } else { String::new() };
    view! {
        <div class="button-row">
            <Button style=ButtonStyle::Primary>"New token"</Button>
            <span class="without-script">
                <ShowButton url=context.current_url()>"Update summary"</ShowButton>
            </span>
            // Without JavaScript, this button has the server render the page again with the link.
            <button type="submit" class="button" name=SHOW_FIELD value="link" data-copy="form-link">
                <CopyLabel text="Copy link to this form" />
            </button>
            <code id="form-link" data-form-url=form_url inner_html=escape_text(&shown)></code>
        </div>
    }
}
