//! The form that makes a token.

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
/// The name of the buttons that, without scripting, bring the form back and make nothing.
const PREVIEW: &str = "preview";

#[server]
async fn create_token(form_id: String) -> Result<Outcome, Refusal> {
    let visit = Visit::current();
    if visit.posted().get(PREVIEW).is_some() {
        return Ok(Outcome::Preview);
    }
    let new = NewToken { form_id: Some(form_id), ..request(&TokenDraft::from_fields(&visit.posted_pairs()))? };
    let issued = visit.permit()?.create_token(new).await?;
    // A link that filled the form has done its work, and must not fill it again.
    visit.carry_only(&LIST_PARAMETERS);
    Ok(Outcome::Reveal(reveal::of_token("Your new token", &visit, &issued)?))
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
    /// What filled it in, and what is wrong with that.
    origin: Option<Origin>,
    problems: Vec<Refusal>,
    selector: SelectorSetup,
    workspaces: Vec<String>,
    /// The server's maximum lifetime.
    cap: Option<Duration>,
}

impl NewTokenForm {
    pub(super) async fn load(visit: &Visit) -> Result<Self> {
        let (draft, origin, problems) = match Prefill::load(visit).await? {
            _ if visit.is_back(FORM) => (TokenDraft::from_fields(&visit.posted_pairs()), None, Vec::new()),
            Some(_) if matches!(visit.outcome(), Some(Outcome::Reveal(_))) => Default::default(),
            None => Default::default(),
            Some(Prefill { draft, origin, scope_error }) => {
                let actor = visit.actor()?;
                let unscoped = TokenDraft { is_limited: false, ..draft.clone() };
                let other_error = request(&unscoped).and_then(|new| tokens::check_new(&actor, &new)).err();
                (draft, Some(origin), scope_error.into_iter().chain(other_error).map(Refusal::from).collect())
            }
        };
        Ok(Self {
            selector: SelectorSetup::for_token(visit, &draft, true).await?,
            workspaces: visit.permit()?.workspaces(),
            cap: visit.call.app.gate.max_token_lifetime(),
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
    let lifetimes = expiries.iter().filter_map(|each| Some((each.choice.value.clone(), each.lifetime?))).collect();
    let choices = expiries.into_iter().map(|each| each.choice).collect();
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
                    <WorkspaceField workspaces chosen=draft.workspace.clone() />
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

/// A workspace that a link names is offered even if it is none of the viewer's, so that it is refused and not dropped.
#[component]
fn WorkspaceField(mut workspaces: Vec<String>, chosen: String) -> impl IntoView {
    let value = redact(&chosen).into_owned();
    workspaces.extend(given(&value).filter(|chosen| !workspaces.contains(chosen)));
    let all = if Visit::current().service_account().is_some() { "All of its own" } else { "All of mine" };
    let choices = [Choice::new("", all)].into_iter().chain(workspaces.iter().map(Choice::plain)).collect();
    view! { <SelectField name="workspace" label="Workspace" choices value /> }
}

#[component]
fn Advanced(draft: TokenDraft) -> impl IntoView {
    let self_rotate = draft.self_rotate;
    let is_used = self_rotate || !draft.allowed_ips.is_empty() || !draft.rate_requests.is_empty();
    view! {
        <details class="advanced" open=is_used>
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

/// New token is the first, since Enter in a field presses a form's first button.
#[component]
fn Buttons(draft: TokenDraft) -> impl IntoView {
    let visit = Visit::current();
    let form_url = visit.call.base_url() + &visit.tokens_url();
    let is_link_asked = visit.is_back(FORM) && visit.posted().get(PREVIEW).as_deref() == Some("link");
    let shown = if is_link_asked { redact(&draft.link(&form_url)).into_owned() } else { String::new() };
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
