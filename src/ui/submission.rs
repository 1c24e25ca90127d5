//! What a browser posts from a page.
//!
//! A browser submits only one `<form>`, so each page is a single `<form>` that contains all of its logical forms.
//! Whichever button is pressed, the server receives what was typed in all of them, and can show it again. In the
//! request's body, each logical form starts with the field `_form`, and has the fields up to the next one.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::islands::{FORM_FIELD, SHOW_FIELD, UNSTORED_FIELDS};
use crate::fields::Fields;

/// The path of the page that was posted. A post without it is a single form, which counts as submitted.
pub(super) const PAGE_FIELD: &str = "_page";
/// The path of a form's server function. A filter has none.
pub(super) const FUNCTION_FIELD: &str = "_fn";
/// The version of the item that a form edits.
pub(super) const VERSION_FIELD: &str = "_version";
/// The URL-encoded values that a form's fields had before the user edited them.
pub(super) const BASELINE_FIELD: &str = "_was";
/// The name of a button that submits the form whose key is its value. `_submit:deny` also adds the field `deny`.
pub(super) const SUBMIT_FIELD: &str = "_submit";
/// The name of the checkboxes that select rows of the page's list.
pub(super) const SELECTED_FIELD: &str = "_selected";
pub(super) const MAX_SELECTED: usize = 100;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct PostedForm {
    pub(super) key: String,
    #[serde(skip)]
    pub(super) function: Option<String>,
    pub(super) version: Option<String>,
    /// This is `None` if the form's values must not outlive it, as in a dialog.
    baseline: Option<String>,
    /// The form's own fields, URL-encoded.
    pub(super) encoded: String,
}

impl PostedForm {
    pub(super) fn fields(&self) -> Fields<'_> {
        Fields(self.encoded.as_bytes())
    }

    pub(super) fn baseline(&self) -> Fields<'_> {
        Fields(self.baseline.as_deref().unwrap_or_default().as_bytes())
    }

    /// Returns a field's value, which is empty for an unchecked box.
    pub(super) fn value(&self, name: &str) -> String {
        self.fields().get(name).unwrap_or_default().into_owned()
    }

    pub(super) fn is_field_edited(&self, name: &str) -> bool {
        self.value(name) != self.baseline().get(name).unwrap_or_default()
    }

    fn is_edited(&self) -> bool {
        let filled = |fields: Fields<'_>| -> HashSet<(String, String)> {
            fields.to_vec().into_iter().filter(|(_, value)| !value.is_empty()).collect()
        };
        self.baseline.is_some() && filled(self.fields()) != filled(self.baseline())
    }

    fn push(&mut self, name: &str, value: &str) {
        form_urlencoded::Serializer::for_suffix(&mut self.encoded, 0).append_pair(name, value);
    }
}

/// What the user has typed or ticked on a page, but not saved.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Drafts {
    /// The edited forms, by key.
    pub(super) forms: HashMap<String, Arc<PostedForm>>,
    /// The selected rows. There is one more than [`MAX_SELECTED`] if too many were selected.
    pub(super) selected: Vec<String>,
}

impl Drafts {
    pub(super) fn is_empty(&self) -> bool {
        self.forms.is_empty() && self.selected.is_empty()
    }

    pub(super) fn edits_stored_item(&self) -> bool {
        self.forms.values().any(|form| form.version.is_some())
    }

    pub(super) fn has_secret(&self) -> bool {
        self.forms.values().any(|form| UNSTORED_FIELDS.iter().any(|name| !form.value(name).is_empty()))
    }
}

#[derive(Default)]
pub(super) struct Submission {
    /// The form whose button was pressed.
    pub(super) submitted: Option<Arc<PostedForm>>,
    /// The value of the pressed button, if it only shows the page again.
    pub(super) show: Option<String>,
    /// The drafts of the other forms.
    pub(super) drafts: Drafts,
    /// Whether the drafts were kept while the user signed in again.
    pub(super) is_restored: bool,
}

impl Submission {
    /// Parses the body of a post to `path`. Drafts are dropped if they belong to another page.
    pub(super) fn parse(body: Fields<'_>, path: &str) -> Self {
        let mut forms = Vec::new();
        let mut form = PostedForm::default();
        let mut selected = Vec::new();
        let mut button = None;
        for (name, value) in body.pairs() {
            match &*name {
                FORM_FIELD => {
                    let next = PostedForm { key: value.into(), ..PostedForm::default() };
                    forms.push(std::mem::replace(&mut form, next));
                }
                FUNCTION_FIELD => form.function = Some(value.into()),
                VERSION_FIELD => form.version = Some(value.into()),
                BASELINE_FIELD => form.baseline = Some(value.into()),
                SELECTED_FIELD if selected.len() <= MAX_SELECTED => selected.push(value.into()),
                PAGE_FIELD | SHOW_FIELD | SELECTED_FIELD => {}
                name => match name.strip_prefix(SUBMIT_FIELD) {
                    Some(suffix) => button = Some((value, suffix.strip_prefix(':').map(str::to_owned))),
                    None => form.push(name, &value),
                },
            }
        }
        forms.push(form);

        let page = body.get(PAGE_FIELD);
        let is_submitted = |form: &PostedForm| match &button {
            Some((key, _)) => form.key == *key,
            None => page.is_none() && form.function.is_some(),
        };
        let mut submitted = forms.iter().position(is_submitted).map(|index| forms.remove(index));
        if let (Some(form), Some((_, Some(field)))) = (&mut submitted, &button) {
            form.push(field, "yes");
        }
        let edited = forms.into_iter().filter(PostedForm::is_edited).map(|form| (form.key.clone(), Arc::new(form)));
        let is_same_page = page.as_deref() == Some(path);
        let drafts = if is_same_page { Drafts { forms: edited.collect(), selected } } else { Drafts::default() };
        Self {
            submitted: submitted.map(Arc::new),
            show: body.get(SHOW_FIELD).map(Into::into),
            drafts,
            is_restored: false,
        }
    }

    pub(super) fn calls_function(&self) -> bool {
        self.submitted.as_ref().is_some_and(|form| form.function.is_some())
    }

    /// Returns everything that would be lost if the submitted form were not saved.
    pub(super) fn unsaved(&self) -> Drafts {
        let mut drafts = self.drafts.clone();
        let submitted = self.submitted.iter().filter(|form| form.is_edited());
        drafts.forms.extend(submitted.map(|form| (form.key.clone(), form.clone())));
        drafts
    }
}
