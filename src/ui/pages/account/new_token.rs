//! The form that creates a token.

use std::time::Duration;

use leptos::prelude::*;

use super::link::{Origin, Prefill};
use super::list::LIST_PARAMETERS;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::secret::redact;
use crate::tokens::{self, NewToken};
use crate::ui::islands::{DraftLinkButton, DraftSentence, SelectorSetup, TokenDraft, Until, sentence};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Callout, Card, Checkbox, Choice, Form, SelectField, TextField, Tone, given,
};
use crate::ui::outcome::{Outcome, Refusal};
use crate::ui::parts::limits::{AddressAndRateFields, ExpiryFields, ReadOnlyField, expiry_choices};
use crate::ui::parts::reveal;
use crate::ui::parts::scope_field::ScopeField;
use crate::ui::visit::Visit;

const FORM: &str = "token";
/// The name of the buttons that, without JavaScript, show the form again instead of creating a token.
const PREVIEW: &str = "preview";

#[server]
async fn create_token(form_id: String) -> Result<Outcome, Refusal> {
    let context = Visit::current();
    if context.posted().get(PREVIEW).is_some() {
        return Ok(Outcome::Preview);
    }
    let new_token = NewToken { form_id: Some(form_id), ..request(&TokenDraft::from_fields(&context.posted_pairs()))? };
    let issued = context.permit()?.create_token(new_token).await?;
    // Drop the parameters of any link that prefilled the form, so that they do not fill it in again.
    context.carry_only(&LIST_PARAMETERS);
    Ok(Outcome::Reveal(reveal::of_token("Your new token", &context, &issued)?))
}

fn request(draft: &TokenDraft) -> Result<NewToken> {
    Ok(NewToken {
        label: given(&draft.label),
        expires_at: draft.asked_expiry()?,
        scopes: draft.asked_scopes()?,
        workspace_id: given(&draft.workspace),
        read_only: Some(draft.read_only),
        allowed_ips: draft.asked_networks(),
        rate_limit: draft.asked_rate()?,
        self_rotate: draft.self_rotate,
        ..NewToken::default()
    })
}

pub(super) struct NewTokenForm {
    draft: TokenDraft,
    /// Where the prefilled values came from, if the form was prefilled.
    origin: Option<Origin>,
    problems: Vec<Refusal>,
    selector: SelectorSetup,
    workspaces: Vec<String>,
    /// The server's maximum token lifetime.
    cap: Option<Duration>,
}

impl NewTokenForm {
    pub(super) async fn load(context: &Visit) -> Result<Self> {
        let (draft, origin, problems) = match Prefill::load(context).await? {
            _ if context.is_back(FORM) => (TokenDraft::from_fields(&context.posted_pairs()), None, Vec::new()),
            Some(_) if matches!(context.outcome(), Some(Outcome::Reveal(_))) => Default::default(),
            None => Default::default(),
            Some(Prefill { draft, origin, scope_error }) => {
                let actor = context.actor()?;
                let unscoped = TokenDraft { is_limited: false, ..draft.clone() };
                let other_error = request(&unscoped).and_then(|new_token| tokens::check_new(&actor, &new_token)).err();
                (draft, Some(origin), scope_error.into_iter().chain(other_error).map(Refusal::from).collect())
            }
        };
        Ok(Self {
            selector: SelectorSetup::for_token(context, &draft, true).await?,
            workspaces: context.permit()?.workspaces(),
            cap: context.call.app.gate.max_token_lifetime(),
            draft,
            origin,
            problems,
        })
    }
}

#[component]
pub(super) fn NewTokenCard(form: NewTokenForm) -> impl IntoView {
    let NewTokenForm { draft, origin, problems, selector, workspaces, cap } = form;
    let expiries = expiry_choices(cap, &draft.expiry);
    let catalog = selector.catalog.clone();
    let lifetimes = expiries.iter().filter_map(|item| Some((item.choice.value.clone(), item.lifetime?))).collect();
    let choices = expiries.into_iter().map(|item| item.choice).collect();
    let owner = Visit::current().service_account().unwrap_or("you").to_owned();
    let at_first = redact(&sentence(&draft, &catalog, &owner, &until(&draft, cap))).into_owned();
    let lead = format!("A token acts as {owner}, within the limits that you give it.");
    view! {
        <Card id="new" title="Make a token" lead>
            {origin.map(|origin| view! { <OriginNotice origin /> })}
            <Form name=FORM function=CreateToken::FUNCTION once=true problems>
                <div class="row">
                    <TextField name="label" label="Label" value=draft.label.clone() placeholder="What is it for?" />
                    <ExpiryFields choices draft=draft.clone() cap />
                    <WorkspaceField workspaces selected=draft.workspace.clone() />
                </div>
                <ReadOnlyField checked=draft.read_only />
                <ScopeField setup=selector />
                <Advanced draft=draft.clone() />
                <div class="draft">
                    <DraftSentence at_first catalog owner lifetimes />
                    <p class="hint without-script">
                        "That is the form as it was loaded. After a change, use Update summary."
                    </p>
                </div>
                <Buttons draft />
            </Form>
        </Card>
    }
}

fn until(draft: &TokenDraft, cap: Option<Duration>) -> Until {
    match draft.asked_expiry().map(|at| at.or(cap.map(|cap| Timestamp::now().plus(cap)))) {
        Ok(Some(at)) => Until::Time(at.minute_text()),
        Ok(None) => Until::Never,
        Err(_) => Until::Unknown,
    }
}

#[component]
fn OriginNotice(origin: Origin) -> impl IntoView {
    let (tone, text) = match origin.original {
        _ if !origin.unknown.is_empty() => {
            let parts = origin.unknown.join(", ");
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
    workspaces.extend(given(&value).filter(|selected| !workspaces.contains(selected)));
    let all_label = if Visit::current().service_account().is_some() { "All of its own" } else { "All of mine" };
    let choices = [Choice::new("", all_label)].into_iter().chain(workspaces.iter().map(Choice::plain)).collect();
    view! { <SelectField name="workspace" label="Workspace" choices value /> }
}

#[component]
fn Advanced(draft: TokenDraft) -> impl IntoView {
    let self_rotate = draft.self_rotate;
    let has_values = self_rotate || !draft.allowed_ips.is_empty() || !draft.rate_requests.is_empty();
    view! {
        <details class="advanced" open=has_values>
            <summary>"Advanced"</summary>
            <div class="form">
                <AddressAndRateFields draft />
                <Checkbox
                    name="self_rotate"
                    label="May rotate itself"
                    checked=self_rotate
                    hint="It can replace its own secret, without users:write."
                />
            </div>
        </details>
    }
}

/// "New token" must come first, because pressing Enter in a field activates the form's first button.
#[component]
fn Buttons(draft: TokenDraft) -> impl IntoView {
    let context = Visit::current();
    let form_url = context.call.base_url() + &context.tokens_url();
    let wants_link = context.is_back(FORM) && context.posted().get(PREVIEW).as_deref() == Some("link");
    let shown = if wants_link { redact(&draft.link(&form_url)).into_owned() } else { String::new() };
    view! {
        <div class="draft-buttons">
            <Button style=ButtonStyle::Primary>"New token"</Button>
            <button type="submit" class="button without-script" name=PREVIEW value="summary">
                "Update summary"
            </button>
            <DraftLinkButton form_url shown />
        </div>
    }
}
