//! The summary at the top of the selector: a badge for each selected scope, and a sentence that describes them.

use leptos::prelude::*;

use super::badge::RemovableBadge;
use super::state::{ScopeSubject, State};
use crate::scope::{MAX_SCOPES, Scope, ScopeSet, Selection, describe};
use crate::ui::islands::icon::{Icon, Symbol};

/// A scope's text as it was entered, and the result of parsing it.
type SelectedScope = (String, Result<Scope, String>);

#[component]
pub(super) fn Summary(state: State) -> impl IntoView {
    let scopes = Memo::new(move |_| {
        // One scope over the limit is enough to show that there are too many.
        let texts = state.selection.with(Selection::texts).into_iter().take(MAX_SCOPES + 1);
        texts.map(|text| (text.clone(), state.parse(&text))).collect::<Vec<SelectedScope>>()
    });
    let count = move || match scopes.with(Vec::len) {
        0 => "No scopes selected".to_owned(),
        1 => "1 scope selected".to_owned(),
        count => format!("{count} scopes selected"),
    };
    let clear = move |_| {
        state.update(|selection| *selection = Selection::default());
        state.focus(".selected");
    };
    view! {
        <div class="selected needs-script" tabindex="-1">
            <div class="selected-head">
                <strong>{count}</strong>
                <button type="button" class="link" hidden=move || scopes.with(Vec::is_empty) on:click=clear>
                    "Clear all"
                </button>
            </div>
            <ul class="badges" aria-label="Selected scopes">
                {move || scopes.get().into_iter().map(|scope| view! { <ScopeBadge state scope /> }).collect_view()}
            </ul>
            <div aria-live="polite">{move || view! { <Description state scopes=scopes.get() /> }}</div>
        </div>
    }
}

#[component]
fn ScopeBadge(state: State, scope: SelectedScope) -> impl IntoView {
    let (input, parsed) = scope;
    let scope = parsed.ok();
    let text = scope.as_ref().map_or_else(|| input.clone(), Scope::to_string);
    let is_valid = scope.is_some();
    let remove = Box::new(move || {
        let checked_key = state.selection.with_untracked(|selection| selection.find_key(&input));
        state.update(|selection| match scope.as_ref().map(Scope::key).or(checked_key) {
            Some(key) => selection.tick(&key, false),
            None => {
                selection.pasted = selection.pasted.lines().filter(|line| *line != input).collect::<Vec<_>>().join("\n")
            }
        });
        // Move the focus, because the focused button has just been removed.
        state.focus(".selected");
    });
    view! { <RemovableBadge text is_valid remove /> }
}

#[component]
fn Description(state: State, scopes: Vec<SelectedScope>) -> impl IntoView {
    let error = scopes.iter().find_map(|(_, scope)| scope.clone().err());
    let set = ScopeSet::new(scopes.into_iter().flat_map(|(_, scope)| scope).collect());
    let setup = state.setup.read_value();
    let abilities = || describe(&set, &setup.catalog);
    let sentence = match (&setup.subject, set.is_empty()) {
        (ScopeSubject::Token { .. }, true) => Some("Pick what this token needs from the list below.".to_owned()),
        (ScopeSubject::Token { is_new: true, .. }, false) => None,
        (ScopeSubject::Token { .. }, false) => Some(format!("These scopes let it {}, and nothing else.", abilities())),
        (ScopeSubject::Member, true) => Some("This member has no permissions of their own here.".to_owned()),
        (ScopeSubject::Member, false) => Some(format!("This member can {}.", abilities())),
        (ScopeSubject::Group, true) => Some("This group has no permissions here.".to_owned()),
        (ScopeSubject::Group, false) => Some(format!("Its members can {}.", abilities())),
    };
    let warning = scopes_owner_lacks(&set, &setup.subject).map(|excess| {
        let (whose, who) = match &setup.subject {
            ScopeSubject::Token { owner, .. } if owner != "you" => ("its", owner.as_str()),
            _ => ("your", "you"),
        };
        let text = format!("Beyond {whose} own permissions: {excess}. The token gets only the part that {who} may do.");
        view! {
            <p class="callout warning">
                <Icon symbol=Symbol::ALERT />
                <span>{text}</span>
            </p>
        }
    });
    view! {
        {sentence.map(|sentence| view! { <p class="sentence">{sentence}</p> })}
        {warning}
        {error.map(|error| view! { <p class="field-error">{error}</p> })}
    }
}

fn scopes_owner_lacks(set: &ScopeSet, subject: &ScopeSubject) -> Option<String> {
    let ScopeSubject::Token { owner_scopes, .. } = subject else { return None };
    let owner = ScopeSet::parse(owner_scopes.split_whitespace(), None).ok()?;
    let excess: Vec<String> = set.scopes().iter().filter(|scope| !owner.covers(scope)).map(Scope::to_string).collect();
    (!excess.is_empty()).then(|| excess.join(", "))
}
