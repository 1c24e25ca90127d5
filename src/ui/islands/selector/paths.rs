//! The paths of one selected scope: their badges, the **Restrict paths** button, and the editor that it opens.
//!
//! Without JavaScript, the editor's text field holds the whole comma-separated list. With JavaScript, an added path
//! moves to a hidden field and appears as a badge. Both fields are submitted, so a path that was typed but not yet
//! added still restricts the scope.

use leptos::prelude::*;
use web_sys::{HtmlElement, KeyboardEvent, MouseEvent};

use super::badge::RemovableBadge;
use super::state::State;
use crate::scope::{MAX_PATHS, Selection, display_path};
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
        self.state.added.with(|added| Some(added.as_ref()?.get(&self.key()).cloned().unwrap_or_default()))
    }

    fn error(self) -> Option<String> {
        self.state.selection.with(|selection| selection.paths_error(&self.key()))
    }

    /// Returns the existing paths in the workspace that can be suggested for this scope.
    fn known_paths(self) -> Vec<String> {
        let key = self.key();
        let setup = self.state.setup.read_value();
        let domain = key.split(':').next().unwrap_or_default();
        setup.suggestions.get(&key).or(setup.suggestions.get(domain)).cloned().unwrap_or_default()
    }

    /// Returns the existing paths that contain the typed text and have not been added yet.
    fn suggestions(self) -> Vec<String> {
        let key = self.key();
        let selection = self.state.selection.read();
        let Some(added) = self.added().filter(|_| selection.is_ticked(&key)) else { return Vec::new() };
        // `typed_paths` includes the badges' paths. The last entry that is not a badge is the one being typed.
        let mut pieces = selection.typed_paths(&key).split(',').map(str::trim);
        let search = pieces.rfind(|piece| !added.iter().any(|path| path == piece)).unwrap_or_default();
        let mut matches = self.known_paths();
        matches.retain(|path| path.contains(search) && !added.contains(path));
        matches.truncate(MAX_SUGGESTIONS);
        matches
    }
}

#[component]
pub(super) fn Paths(state: State, scope_key: String, hint: Option<String>) -> impl IntoView {
    let has_paths = state.selection.with_untracked(|selection| selection.path_list(&scope_key).is_some());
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
            <input type="hidden" name=hidden_name />
            <PathEditor editor hint label_suffix />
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

#[component]
fn PathEditor(editor: Editor, hint: Option<String>, label_suffix: String) -> impl IntoView {
    let key = editor.key();
    let value = editor.state.selection.with_untracked(|selection| selection.typed_paths(&key).to_owned());
    let example = hint.map(|hint| format!("Such as {hint}. ")).unwrap_or_default();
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
                    autocomplete="off"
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
            <p class="hint" id=editor.id("hint")>
                {format!("{example}A path that ends in /* includes everything below it. Separate several with commas.")}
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
            let (mut paths, _) = selection.partition_paths(&key);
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
