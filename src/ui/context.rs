//! The state of one page request, shared by the page's handler, components and server function.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use serde::Deserialize;

use super::form_result::{FormError, FormResult};
use super::submission::{PostedForm, Submission};
use crate::access::Permit;
use crate::error::{Error, Kind, Result};
use crate::fields::{Fields, whole_number};
use crate::http::{CsvFile, RequestContext};
use crate::paging::Paging;
use crate::policy::{MAIN_WORKSPACE, RequestPath};
use crate::secret::redact;
use crate::store::Actor;
use crate::tokens::TokenRules;
use crate::version::Precondition;

const PAGE_SIZE: i64 = 25;
/// The query parameters that open a dialog. They are not copied into the page's links.
pub(super) const DIALOG_PARAMETERS: [&str; 2] = ["confirm", "target"];

pub(super) struct PageContext {
    pub(super) request: RequestContext,
    /// The viewer's permit. It is `None` on public pages, and if authorization failed.
    pub(super) permit: Option<Permit>,
    pub(super) submission: Submission,
    /// The forms with visible fields that have been rendered so far.
    pub(super) rendered_forms: Mutex<Vec<RenderedForm>>,
    /// The result of the posted form, if it succeeded.
    form_result: OnceLock<FormResult>,
    /// The error from the posted form. The component that displays the error takes it, so that it is shown only once.
    form_error: Mutex<Option<FormError>>,
    /// If set, the only query parameters that the page's links and forms keep.
    retained_params: OnceLock<&'static [&'static str]>,
    /// The error that sets the response's status and is logged. The router takes it after rendering.
    pub(super) page_error: Mutex<Option<Error>>,
    /// The file that the router sends instead of a page, if any.
    pub(super) download: Mutex<Option<CsvFile>>,
}

#[derive(Clone)]
pub(super) struct RenderedForm {
    pub(super) key: String,
    /// The URL that the form posts to, if it is not the page's.
    pub(super) action: Option<String>,
    pub(super) is_filter: bool,
    pub(super) ignores_enter: bool,
    pub(super) edits_stored_item: bool,
}

impl PageContext {
    pub(super) fn new(request: RequestContext, permit: Option<Permit>, submission: Submission) -> Self {
        Self {
            request,
            permit,
            submission,
            rendered_forms: Mutex::default(),
            form_result: OnceLock::new(),
            form_error: Mutex::default(),
            retained_params: OnceLock::new(),
            page_error: Mutex::default(),
            download: Mutex::default(),
        }
    }

    /// Returns the context that the router provides to every component and server function. Panics anywhere else.
    pub(super) fn current() -> Arc<Self> {
        leptos::prelude::expect_context()
    }

    pub(super) fn permit(&self) -> Result<&Permit> {
        self.permit.as_ref().ok_or_else(|| Error::new(Kind::NoToken, "Sign in first"))
    }

    pub(super) fn actor(&self) -> Result<Actor> {
        self.permit().map(Permit::actor)
    }

    pub(super) fn has_model_service(&self) -> bool {
        self.request.app.authenticator.policy().has_model_service()
    }

    pub(super) async fn token_rules(&self) -> Result<TokenRules> {
        let actor = self.actor()?;
        TokenRules::load(actor.db(), &actor).await
    }

    /// Returns the workspace in the URL, or else `main`. If the viewer cannot access it, returns another of theirs.
    pub(super) fn current_workspace(&self) -> Option<String> {
        let permit = self.permit.as_ref()?;
        let workspaces = permit.viewer_workspaces();
        let preferred = permit.workspace().unwrap_or(MAIN_WORKSPACE);
        workspaces.iter().find(|id| *id == preferred).or(workspaces.first()).cloned()
    }

    /// Returns a path parameter, such as `ws` in `/w/{ws}/scripts`.
    pub(super) fn path_param(&self, name: &str) -> &str {
        self.request.params.get(name)
    }

    /// Returns a query parameter's trimmed value, or `None` if it is missing or blank.
    pub(super) fn query(&self, name: &str) -> Option<String> {
        self.request.query().get(name).map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
    }

    /// Returns the fields of the submitted form.
    pub(super) fn form_fields(&self) -> Fields<'_> {
        self.submission.submitted.as_deref().map_or(Fields(&[]), PostedForm::fields)
    }

    /// Returns whether the user edited a field of the submitted form.
    pub(super) fn is_field_edited(&self, name: &str) -> bool {
        self.submission.submitted.as_ref().is_some_and(|form| form.is_field_edited(name))
    }

    /// Returns the version that the submitted form was based on. A form that does not state one overwrites nothing.
    pub(super) fn precondition(&self) -> Precondition {
        Precondition::OneOf(self.submission.submitted.iter().filter_map(|form| form.version.clone()).collect())
    }

    pub(super) fn paging(&self) -> Result<Paging> {
        #[derive(Deserialize)]
        struct PageQuery {
            #[serde(default, deserialize_with = "whole_number")]
            page: Option<i64>,
        }
        Paging::new(self.request.query().deserialize::<PageQuery>()?.page.unwrap_or(1), PAGE_SIZE)
    }

    /// Returns the page's path, or `/` for one that browsers would read as the URL of another site.
    pub(super) fn path(&self) -> &str {
        let path = self.request.parts.uri.path();
        if path.starts_with("//") || path.starts_with("/\\") { "/" } else { path }
    }

    /// Returns the name of the service account that an admin is acting for on this page, if any.
    pub(super) fn service_account(&self) -> Option<&str> {
        self.permit.as_ref().map(Permit::user).filter(|user| user.is_service_account).map(|user| user.username.as_str())
    }

    /// Returns the URL of the token list that this page belongs to: the viewer's, or a service account's.
    pub(super) fn tokens_url(&self) -> String {
        self.service_account().map_or("/account".to_owned(), |name| format!("/admin/service_accounts/{name}"))
    }

    /// Returns the local URL to redirect to after signing in.
    pub(super) fn next_url(&self) -> String {
        self.query("next").filter(|next| is_local_url(next)).unwrap_or("/".to_owned())
    }

    /// Returns `path` with the query parameters `names` copied from the current URL.
    pub(super) fn url_with_params(&self, path: &str, names: &[&str]) -> String {
        let pairs = names.iter().filter_map(|name| Some((name, redact(&self.query(name)?).into_owned())));
        with_query(path, &form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish())
    }

    /// Returns the current URL without the parameters that open a dialog.
    pub(super) fn current_url(&self) -> String {
        self.current_url_with(&[])
    }

    pub(super) fn current_url_with_dialog(&self) -> String {
        let values = DIALOG_PARAMETERS.map(|name| Some((name, self.request.query().get(name)?)));
        self.current_url_with(&Vec::from_iter(values.iter().flatten().map(|(name, value)| (*name, &**value))))
    }

    /// Works like [`Self::current_url`], but also sets the query parameters in `changes`.
    pub(super) fn current_url_with(&self, changes: &[(&str, &str)]) -> String {
        let is_kept = |name: &str| {
            !DIALOG_PARAMETERS.contains(&name)
                && self.retained_params.get().is_none_or(|retained| retained.contains(&name))
                && changes.iter().all(|(changed, _)| *changed != name)
        };
        let kept = self.request.query().pairs().filter(|(name, _)| is_kept(name));
        let mut query = form_urlencoded::Serializer::new(String::new());
        // Redact the values, so that a token pasted into a search box is not repeated in links.
        query.extend_pairs(kept.map(|(name, value)| (redact(&name).into_owned(), redact(&value).into_owned())));
        with_query(self.path(), &query.extend_pairs(changes).finish())
    }

    /// Drops all query parameters except `parameters` from the links and forms that the page renders.
    pub(super) fn retain_params(&self, parameters: &'static [&'static str]) {
        self.retained_params.get_or_init(|| parameters);
    }

    /// Returns the `target` query parameter if the URL opens the confirmation dialog called `dialog`.
    pub(super) fn dialog_target(&self, dialog: &str) -> Option<String> {
        let is_open = self.query("confirm").as_deref() == Some(dialog);
        self.request.query().get("target").filter(|_| is_open).map(Cow::into_owned)
    }

    /// Stores the outcome of the posted form, for the components that display it.
    pub(super) fn set_form_result(&self, result: Result<FormResult, FormError>) {
        match result {
            Ok(result) => drop(self.form_result.set(result)),
            Err(error) => *self.form_error.lock() = Some(error),
        }
    }

    pub(super) fn form_result(&self) -> Option<&FormResult> {
        self.form_result.get()
    }

    pub(super) fn take_form_error(&self) -> Option<FormError> {
        self.form_error.lock().take()
    }

    pub(super) fn form_error(&self) -> Option<FormError> {
        self.form_error.lock().clone()
    }

    pub(super) fn is_submitted(&self, key: &str) -> bool {
        self.submission.submitted.as_ref().is_some_and(|form| form.key == key)
    }

    /// Returns what the user typed in the form `key`, unless it has just been saved.
    pub(super) fn draft(&self, key: &str) -> Option<Arc<PostedForm>> {
        match self.form_result() {
            _ if !self.is_submitted(key) => self.submission.drafts.forms.get(key).cloned(),
            Some(FormResult::NewSecret(_) | FormResult::Done { .. }) => None,
            _ => self.submission.submitted.clone(),
        }
    }
}

pub(super) fn with_query(path: &str, query: &str) -> String {
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// Returns whether `url` is a path on this site. `//host` and `/\host` are not: browsers treat them as other sites.
pub(super) fn is_local_url(url: &str) -> bool {
    url.bytes().all(|byte| byte.is_ascii_graphic()) && RequestPath::parse(url.split('?').next().unwrap_or(url)).is_ok()
}
