//! The paths of one selected scope: their badges, the **Restrict paths** button, and the editor that it opens.
//!
//! Without JavaScript, the editor's text field holds the whole comma-separated list. With JavaScript, an added path
//! moves to a hidden field and appears as a badge. Both fields are submitted, so a path that was typed but not yet
//! added still restricts the scope. The hidden field also records that the scope is restricted at all, so removing
//! its last path never widens it to all paths.

use leptos::prelude::*;
use web_sys::{HtmlElement, KeyboardEvent, MouseEvent};

use super::badge::RemovableBadge;
use super::state::State;
use crate::scope::{Domain, MAX_PATHS, PathKind, Selection, display_path};
use crate::ui::islands::icon::{Icon, Symbol};

const MAX_SUGGESTIONS: usize = 8;

#[derive(Clone, Copy)]
struct Editor {
    state: State,
    /// The scope without its paths, such as `scripts:read`.
    key: StoredValue<String>,
}

impl Editor {
    fn key(self) -> String {
        self.key.get_value()
    }

    fn id(self, part: &str) -> String {
        format!("paths-{}-{part}", self.key().replace(':', "-"))
    }

    fn focus(self, part: &str) {
        self.state.focus(&format!("#{}", self.id(part)));
    }

    /// Turns the valid paths in the text field into badges. Any update does that, so an empty one is enough.
    fn add_from_input(self) {
        self.state.update(|_| {});
        self.focus("text");
    }

    /// Returns the paths that appear as badges, or `None` before hydration.
    fn added(self) -> Option<Vec<String>> {
        self.state.added.with(|added| Some(added.as_ref()?.paths(&self.key()).unwrap_or_default()))
    }

    fn error(self) -> Option<String> {
        let mut error = self.state.selection.read().paths_error(&self.key(), &self.state.setup.read_value().catalog)?;
        error.get_mut(..1)?.make_ascii_uppercase();
        Some(error)
    }

    /// Returns the existing paths in the workspace that can be suggested for this scope.
    fn known_paths(self) -> Vec<String> {
        let key = self.key();
        let setup = self.state.setup.read_value();
        let domain = key.split(':').next().unwrap_or_default();
        let find = |name: &str| setup.suggestions.iter().find(|(other, _)| other == name);
        find(&key).or(find(domain)).map(|(_, paths)| paths.clone()).unwrap_or_default()
    }

    /// Returns the existing paths that contain the typed text and have not been added yet.
    fn suggestions(self) -> Vec<String> {
        let key = self.key();
        let selection = self.state.selection.read();
        let Some(added) = self.added().filter(|_| selection.is_ticked(&key)) else { return Vec::new() };
        // The selection includes the badges' paths. The last one that is not a badge is the one being typed.
        let search = selection.paths(&key).unwrap_or_default().into_iter().rfind(|path| !added.contains(path));
        let search = search.unwrap_or_default();
        let mut matches = self.known_paths();
        matches.retain(|path| path.contains(search.as_str()) && !added.contains(path));
        matches.truncate(MAX_SUGGESTIONS);
        matches
    }
}

#[component]
pub(super) fn Paths(state: State, scope_key: String) -> impl IntoView {
    let has_paths = state.selection.with_untracked(|selection| selection.paths(&scope_key).is_some());
    let label_suffix = format!(" for {scope_key}");
    let hidden_name = Selection::added_field(&scope_key);
    let editor = Editor { state, key: StoredValue::new(scope_key) };
    let button_id = editor.id("button");
    let editor_id = editor.id("editor");
    let badge = move |path: String| view! { <PathBadge editor path /> };
    let toggle = move |event: MouseEvent| {
        event.prevent_default();
        let details = state.elements::<HtmlElement>(&format!("details:has(#{})", editor.id("button"))).pop();
        match details.and_then(|details| details.toggle_attribute("open").ok()) {
            Some(true) => editor.focus("text"),
            // The editor is closing. An empty update turns the valid paths that were typed in it into badges.
            _ => state.update(|_| {}),
        }
    };
    let widen_label = format!("Allow all paths{label_suffix}");
    let allow_all = move |_| {
        state.update(|selection| selection.allow_all_paths(&editor.key()));
        editor.focus("button");
    };
    view! {
        <div class="paths">
            <ul class="badges needs-script">
                {move || editor.added().unwrap_or_default().into_iter().take(MAX_PATHS + 1).map(badge).collect_view()}
            </ul>
            <span class="badge all-paths">"All paths"</span>
            // The editor is a sibling of `<details>`, not its child, so the button can share a line with the badges.
            <details open=has_paths>
                <summary class="button small" role="button" id=button_id aria-controls=editor_id on:click=toggle>
                    "Restrict paths"
                    <span class="visually-hidden">{label_suffix.clone()}</span>
                </summary>
            </details>
            <button type="button" class="button small widen needs-script" aria-label=widen_label on:click=allow_all>
                "Allow all paths"
            </button>
            <input type="hidden" name=hidden_name value=if has_paths { Selection::NO_PATHS } else { "" } />
            <PathEditor editor label_suffix />
            <p class="field-error" id=editor.id("problem") hidden=move || editor.error().is_none()>
                {move || editor.error().unwrap_or_default()}
            </p>
        </div>
    }
}

#[component]
fn PathBadge(editor: Editor, path: String) -> impl IntoView {
    let text = display_path(&path);
    let remove = Box::new(move || {
        editor.state.update(|selection| selection.remove_path(&editor.key(), &path));
        editor.focus("button");
    });
    view! { <RemovableBadge text is_valid=true remove /> }
}

fn path_hint(domain: &Domain) -> String {
    let example = domain.path_hint.as_ref().map(|hint| format!("For example, {hint}. ")).unwrap_or_default();
    let folders = match domain.path_kind {
        PathKind::WorkspaceItem => "Shared folders start with f/, and a user's own folder with u/. ",
        _ => "",
    };
    format!("{example}{folders}End a path with /* to include everything inside it. Separate paths with commas.")
}

#[component]
fn PathEditor(editor: Editor, label_suffix: String) -> impl IntoView {
    let key = editor.key();
    let value = editor.state.selection.with_untracked(|selection| selection.paths(&key).unwrap_or_default().join(", "));
    let hint = editor.state.setup.read_value().catalog.domain_of(&key).map(path_hint).unwrap_or_default();
    let add_label = format!("Add path{label_suffix}");
    let add_on_click = move |_| editor.add_from_input();
    let add_on_enter = move |event: KeyboardEvent| {
        if event.key() == "Enter" {
            editor.add_from_input();
        }
    };
    let suggestion = move |path: String| view! { <Suggestion editor path /> };
    let name = Selection::paths_field(&key);
    let list_id = editor.id("list");
    let refs_noun =
        editor.state.setup.read_value().catalog.domain_of(&key).and_then(|domain| domain.path_kind.refs_noun());
    let refs_field = refs_noun.filter(|_| key.ends_with(":write")).map(|noun| {
        let example = if noun == "tags" { "pr-*" } else { "agent/* or refs/tags/nightly" };
        view! {
            <label class="path-refs">
                {format!("Only these {noun} (optional)")}
                <input
                    type="text"
                    class="mono"
                    name=Selection::refs_field(&key)
                    placeholder=example
                    autocapitalize="off"
                    spellcheck="false"
                    on:keydown=add_on_enter
                />
            </label>
        }
    });
    view! {
        <div class="path-editor" id=editor.id("editor")>
            <div class="path-entry">
                <input
                    type="text"
                    class="mono"
                    id=editor.id("text")
                    name=name
                    data-key=key
                    value=value
                    list=list_id.clone()
                    placeholder="A path or a folder"
                    autocapitalize="off"
                    spellcheck="false"
                    aria-label=format!("Path{label_suffix}")
                    aria-describedby=format!("{} {}", editor.id("problem"), editor.id("hint"))
                    aria-invalid=move || editor.error().map(|_| "true")
                    on:keydown=add_on_enter
                />
                <button type="button" class="button needs-script" aria-label=add_label on:click=add_on_click>
                    "Add path"
                </button>
            </div>
            {refs_field}
            <p class="hint" id=editor.id("hint")>
                {hint}
            </p>
            <datalist id=list_id>
                {editor.known_paths().into_iter().map(|path| view! { <option value=path></option> }).collect_view()}
            </datalist>
            <div class="suggestions" role="group" aria-label=format!("Suggestions{label_suffix}")>
                {move || editor.suggestions().into_iter().map(suggestion).collect_view()}
            </div>
        </div>
    }
}

/// A button that adds a suggested path, replacing the text that was typed to find it.
#[component]
fn Suggestion(editor: Editor, path: String) -> impl IntoView {
    let text = path.clone();
    let label = format!("Add {path}");
    let add = move |_| {
        let key = editor.key();
        let added = editor.added().unwrap_or_default();
        editor.state.update(|selection| {
            let mut paths =
                selection.partition_paths(&key, &editor.state.setup.read_value().catalog).0.unwrap_or_default();
            paths.retain(|entry| added.contains(entry) || !path.contains(entry.as_str()));
            paths.push(path.clone());
            selection.set_paths(&key, &paths);
        });
        editor.focus("text");
    };
    view! {
        <button type="button" class="suggestion" aria-label=label on:click=add>
            <Icon symbol=Symbol::PLUS />
            {text}
        </button>
    }
}
