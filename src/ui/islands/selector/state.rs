//! The state that the selector's components share. The form fields are the source of truth and the signals mirror
//! them, so that nothing selected before hydration is lost.

use leptos::html::Div;
use leptos::prelude::*;
use serde::{Deserialize, Serialize};
use web_sys::{Event, EventInit, HtmlElement, HtmlInputElement, HtmlTextAreaElement};

use crate::scope::{Catalog, Domain, Scope, Selection};
use crate::ui::islands::dom::{form_fields, query_all};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct SelectorSetup {
    pub(crate) catalog: Catalog,
    pub(crate) selection: Selection,
    pub(crate) subject: ScopeSubject,
    /// The existing paths to suggest, keyed by domain or by [`Scope::key`].
    pub(crate) suggestions: Vec<(String, Vec<String>)>,
}

/// The token, member or group whose scopes are being selected.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum ScopeSubject {
    Token {
        /// The state of the "Limit token permissions" toggle, or `None` if full access is not offered.
        is_limited: Option<bool>,
        /// Whether this is the form for a new token, which shows its own summary sentence.
        is_new: bool,
        /// The owner's name in messages: "you" or the name of a service account.
        owner: String,
        /// The owner's permissions, as space-separated scopes.
        owner_scopes: String,
    },
    Member {
        /// The scopes that give the member their own folder, separated by spaces.
        own_folder: String,
    },
    Group,
}

#[derive(Clone, Copy)]
pub(super) struct State {
    pub(super) root: NodeRef<Div>,
    pub(super) setup: StoredValue<SelectorSetup>,
    /// The contents of all fields, including paths that are still being typed.
    pub(super) selection: RwSignal<Selection>,
    /// The paths that appear as badges, which the hidden fields hold. It is `None` until the island has hydrated.
    pub(super) added: RwSignal<Option<Selection>>,
    pub(super) search: RwSignal<String>,
}

impl State {
    pub(super) fn new(setup: SelectorSetup) -> Self {
        let root = NodeRef::new();
        let selection = RwSignal::new(setup.selection.clone());
        let setup = StoredValue::new(setup);
        Self { root, selection, setup, added: RwSignal::new(None), search: RwSignal::new(String::new()) }
    }

    pub(super) fn elements<T: wasm_bindgen::JsCast>(self, selector: &str) -> Vec<T> {
        self.root.get_untracked().map_or_else(Vec::new, |root| query_all(&root, selector))
    }

    pub(super) fn read_fields(self) {
        if let Some(fields) = self.root.get_untracked().and_then(|root| form_fields(&root)) {
            self.selection.set(Selection::from_fields(&fields));
        }
    }

    /// Turns the paths that the server rendered as text into badges, and collapses the editors that are then empty.
    pub(super) fn hydrate(self) {
        self.read_fields();
        // Skip the focused field, which may hold a partial path that was typed before hydration.
        self.write_paths(&self.selection.get_untracked(), ".path-entry input:not(:focus)");
        // The editor's suggestions replace the browser's native `<datalist>` suggestions.
        self.elements::<HtmlElement>("[list]").iter().for_each(|field| drop(field.remove_attribute("list")));
        let complete = ".paths:not(:focus-within):has(.path-entry :placeholder-shown):not(:has([value=','])) details";
        for editor in self.elements::<HtmlElement>(complete) {
            let _ = editor.remove_attribute("open");
        }
    }

    /// Moves valid pasted scopes into the checkboxes, applies `change`, and writes the result to the form fields.
    pub(super) fn update(self, change: impl FnOnce(&mut Selection)) {
        let mut selection = self.selection.get_untracked();
        let mut rest = Vec::new();
        for text in selection.pasted_texts() {
            if !self.parse(&text).is_ok_and(|scope| selection.add(&scope, &self.setup.read_value().catalog)) {
                rest.push(text);
            }
        }
        selection.pasted = rest.join("\n");
        change(&mut selection);
        for checkbox in self.elements::<HtmlInputElement>("[type=checkbox][data-key]") {
            checkbox.set_checked(selection.is_ticked(&checkbox.get_attribute("data-key").unwrap_or_default()));
        }
        self.elements::<HtmlTextAreaElement>("textarea").iter().for_each(|pasted| pasted.set_value(&selection.pasted));
        self.write_paths(&selection, ".path-entry input");
        self.dispatch_input();
    }

    /// Moves the valid paths in each text field to its hidden field. Invalid paths stay, so that the user can fix them.
    fn write_paths(self, selection: &Selection, text_fields: &str) {
        let mut added = Selection::default();
        for field in self.elements::<HtmlInputElement>(text_fields) {
            let key = field.get_attribute("data-key").unwrap_or_default();
            let (valid, invalid) = selection.partition_paths(&key, &self.setup.read_value().catalog);
            field.set_value(&invalid.join(", "));
            if let Some(valid) = valid {
                added.set_paths(&key, &valid);
            }
            // The selection's paths now include the branches that were typed.
            for refs in self.elements::<HtmlInputElement>(&format!("[name='{}']", Selection::refs_field(&key))) {
                refs.set_value("");
            }
            for hidden in self.elements::<HtmlInputElement>(&format!("[name='{}']", Selection::added_field(&key))) {
                hidden.set_value(added.rows.get(&key).map_or("", |(_, paths)| paths));
            }
        }
        self.added.set(Some(added));
    }

    /// Fires an `input` event for the selector and its form, because setting a field's value does not fire one.
    fn dispatch_input(self) -> Option<bool> {
        let options = EventInit::new();
        options.set_bubbles(true);
        self.root.get_untracked()?.dispatch_event(&Event::new_with_event_init_dict("input", &options).ok()?).ok()
    }

    pub(super) fn focus(self, selector: &str) {
        let _ = self.elements::<HtmlElement>(selector).first().map(HtmlElement::focus);
    }

    pub(super) fn parse(self, text: &str) -> Result<Scope, String> {
        self.setup.with_value(|setup| Scope::parse(text, Some(&setup.catalog))).map_err(|error| error.to_string())
    }

    pub(super) fn matches_search(self, domain: &Domain) -> bool {
        let Domain { name, title, description, group, .. } = domain;
        let text = format!("{name} {title} {description} {group}").to_ascii_lowercase();
        // Ignore everything from the first colon, so that searching for a scope such as `jobs:run` finds its domain.
        self.search.read().split(':').next().unwrap_or_default().split_whitespace().all(|word| text.contains(word))
    }
}
