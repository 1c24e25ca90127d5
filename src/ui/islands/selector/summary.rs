//! The summary at the top of the selector: a badge for each selected scope, and a sentence that describes them.

use leptos::prelude::*;

use super::badge::RemovableBadge;
use super::state::{ScopeSubject, State};
use crate::scope::{MAX_SCOPES, Scope, ScopeSet, Selection, describe, readable};
use crate::ui::islands::icon::{Icon, Symbol};

/// A scope's text as it was entered, and the result of parsing it.
type SelectedScope = (String, Result<Scope, String>);

#[component]
pub(super) fn Summary(state: State) -> impl IntoView {
    // A `Memo` would save parsing these a few times for each keystroke, but adds 2 KB to the bundle.
    let scopes = move || {
        // One scope over the limit is enough to show that there are too many.
        let texts = state.selection.with(Selection::texts).into_iter().take(MAX_SCOPES + 1);
        texts.map(|text| (text.clone(), state.parse(&text))).collect::<Vec<SelectedScope>>()
    };
    let count = move || match scopes().len() {
        0 => "No scopes selected".to_owned(),
        1 => "1 scope selected".to_owned(),
        count => format!("{count} scopes selected"),
    };
    let clear = move |_| {
        state.update(|selection| *selection = Selection::default());
        state.focus(".selected");
    };
    let badges = move || {
        let (own_folder, others) = split_own_folder(state, scopes());
        let own_folder = (!own_folder.is_empty()).then(|| view! { <OwnFolderBadge state scopes=own_folder /> });
        (own_folder, others.into_iter().map(|scope| view! { <ScopeBadge state scope /> }).collect_view())
    };
    view! {
        <div class="selected needs-script" tabindex="-1">
            <div class="selected-head">
                <strong>{count}</strong>
                <button type="button" class="link" hidden=move || scopes().is_empty() on:click=clear>
                    "Clear all"
                </button>
            </div>
            <ul class="badges" aria-label="Selected scopes">
                {badges}
            </ul>
            <div aria-live="polite">{move || view! { <Description state scopes=scopes() /> }}</div>
        </div>
    }
}

/// Splits off the scopes that do no more than give a member their own folder, provided that they have all of it.
fn split_own_folder(state: State, scopes: Vec<SelectedScope>) -> (Vec<SelectedScope>, Vec<SelectedScope>) {
    let own_folder = match &state.setup.read_value().subject {
        ScopeSubject::Member { own_folder } => ScopeSet::parse(own_folder.split_whitespace(), None).unwrap_or_default(),
        _ => ScopeSet::default(),
    };
    let selected = to_set(&scopes);
    let has_all = own_folder.scopes().iter().all(|scope| selected.covers(scope));
    scopes.into_iter().partition(|(_, scope)| has_all && scope.as_ref().is_ok_and(|scope| own_folder.covers(scope)))
}

fn to_set(scopes: &[SelectedScope]) -> ScopeSet {
    ScopeSet::new(scopes.iter().flat_map(|(_, scope)| scope.clone()).collect())
}

#[component]
fn OwnFolderBadge(state: State, scopes: Vec<SelectedScope>) -> impl IntoView {
    let remove = Box::new(move || {
        state.update(|selection| to_set(&scopes).scopes().iter().for_each(|scope| selection.tick(&scope.key(), false)));
        state.focus(".selected");
    });
    view! { <RemovableBadge text="Their own folder".to_owned() is_valid=true remove /> }
}

#[component]
fn ScopeBadge(state: State, scope: SelectedScope) -> impl IntoView {
    let (input, parsed) = scope;
    let scope = parsed.ok();
    let text = readable(&scope.as_ref().map_or_else(|| input.clone(), Scope::to_string));
    let is_valid = scope.is_some();
    let remove = Box::new(move || {
        let checked_key = state.selection.with_untracked(|selection| selection.find_key(&input));
        state.update(|selection| {
            // The update has left only the scopes that no row can show in the pasted text, one on each line.
            let others = selection.pasted.lines().filter(|line| *line != input).collect::<Vec<_>>().join("\n");
            match scope.as_ref().map(Scope::key).or(checked_key) {
                Some(key) if others == selection.pasted => selection.tick(&key, false),
                _ => selection.pasted = others,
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
    let (own_folder, others) = split_own_folder(state, scopes);
    let set = to_set(&others);
    let setup = state.setup.read_value();
    let abilities = describe(&set, &setup.catalog);
    let (start, if_empty) = match &setup.subject {
        ScopeSubject::Token { .. } => {
            ("A token with these scopes can", "Select what the token needs from the list below.")
        }
        ScopeSubject::Member { .. } if !own_folder.is_empty() => {
            ("This member can use their own folder, and can also", "This member can use their own folder.")
        }
        ScopeSubject::Member { .. } => ("This member can", "This member has no direct permissions in this workspace."),
        ScopeSubject::Group => ("Members of this group can", "This group has no permissions in this workspace."),
    };
    let sentence = match setup.subject {
        _ if set.is_empty() => error.is_none().then(|| if_empty.to_owned()),
        ScopeSubject::Token { is_new: true, .. } => None,
        _ => Some(format!("{start} {abilities}.")),
    };
    let warning = scopes_owner_lacks(&set, &setup.subject).map(|excess| {
        let whose = match &setup.subject {
            ScopeSubject::Token { owner, .. } if owner != "you" => "The service account's",
            _ => "Your",
        };
        let text =
            format!("{whose} permissions do not fully cover {excess}. A token can never do more than its owner.");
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
    (!excess.is_empty()).then(|| readable(&excess.join(", ")))
}
