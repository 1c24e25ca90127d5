//! The state that a form shares with its fields and buttons while it is rendered.

use std::sync::Arc;

use leptos::prelude::use_context;
use parking_lot::Mutex;

use crate::ui::form_result::FormError;
use crate::ui::submission::PostedForm;

#[derive(Clone, Default)]
pub(crate) struct FormState {
    pub(super) name: &'static str,
    /// The name, made unique on the page if each row of a list has such a form.
    pub(super) key: String,
    pub(super) action: Option<String>,
    /// The ids of the elements that a submission replaces, or `None` if it loads a new page.
    pub(super) live: Option<&'static str>,
    pub(super) ignores_enter: bool,
    /// Whether the form edits something that is stored, and that someone else can therefore change.
    pub(crate) edits_stored_item: bool,
    /// What the user has typed, if the form is being shown again.
    pub(crate) draft: Option<Arc<PostedForm>>,
    pub(super) report: Arc<Mutex<Report>>,
}

/// What the fields report to their form.
#[derive(Default)]
pub(super) struct Report {
    /// The errors that no field has displayed yet.
    pub(super) errors: Vec<FormError>,
    /// The values that a browser would submit if the form showed no draft and nothing were edited.
    pub(super) baseline: Vec<(String, String)>,
    /// A sentence for each change that someone else has saved since the draft was started.
    pub(super) changes: Vec<String>,
    pub(super) has_fields: bool,
    /// Whether a field is for a password or a one-time code. Such a form is never kept as a draft.
    pub(super) has_credential: bool,
    pub(super) is_edited: bool,
}

impl FormState {
    pub(crate) fn current() -> Self {
        use_context().unwrap_or_default()
    }

    /// Returns the value that a field shows: what the user typed if they edited it, and otherwise what is stored now.
    /// `describe` says what is stored, in case someone else has changed it.
    pub(super) fn merge(&self, name: &str, stored: String, describe: impl FnOnce(&str) -> String) -> String {
        let is_edited = self.draft.as_ref().is_some_and(|draft| !self.edits_stored_item || draft.is_field_edited(name));
        self.report_field([(name.to_owned(), stored.clone())], is_edited);
        let Some(draft) = &self.draft else { return stored };
        if draft.baseline().get(name).unwrap_or_default() != stored {
            self.report_change(describe(&stored));
        }
        if is_edited { draft.value(name) } else { stored }
    }

    pub(crate) fn report_field(&self, baseline: impl IntoIterator<Item = (String, String)>, is_edited: bool) {
        let mut report = self.report.lock();
        report.baseline.extend(baseline);
        report.has_fields = true;
        report.is_edited |= is_edited;
    }

    pub(crate) fn report_change(&self, sentence: String) {
        self.report.lock().changes.push(sentence);
    }

    pub(crate) fn take_error(&self, field: &str) -> Option<String> {
        let errors = &mut self.report.lock().errors;
        let index = errors.iter().position(|error| error.field.as_deref() == Some(field))?;
        Some(errors.remove(index).message)
    }
}
