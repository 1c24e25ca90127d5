//! One request for a page.

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;

use super::outcome::{Outcome, Refusal};
use crate::access::Permit;
use crate::error::{Error, Kind, Result};
use crate::fields::Fields;
use crate::http::Call;
use crate::paging::Paging;
use crate::policy::{MAIN_WORKSPACE, RequestPath};
use crate::secret::redact;
use crate::store::Actor;

/// The hidden field in which a form names its server function.
pub(super) const FUNCTION_FIELD: &str = "_fn";
/// The hidden field in which a form names itself.
pub(super) const FORM_FIELD: &str = "_form";
const ROWS_A_PAGE: i64 = 25;
/// They open a dialog, and are not carried on to other URLs.
pub(super) const DIALOG_PARAMETERS: [&str; 2] = ["confirm", "target"];

pub(super) struct Visit {
    pub(super) call: Call,
    /// `None` on the pages for those who are not signed in.
    pub(super) permit: Option<Permit>,
    /// Of the form that was posted.
    outcome: OnceLock<Outcome>,
    /// Of the form that was posted, until some part of the page shows it.
    refusal: Mutex<Option<Refusal>>,
    /// See [`Self::carry_only`].
    carried: OnceLock<&'static [&'static str]>,
}

impl Visit {
    pub(super) fn new(call: Call, permit: Option<Permit>) -> Self {
        Self { call, permit, outcome: OnceLock::new(), refusal: Mutex::default(), carried: OnceLock::new() }
    }

    /// For a component or a server function. Neither is ever called but through the router, which provides it.
    pub(super) fn current() -> Arc<Self> {
        leptos::prelude::expect_context()
    }

    pub(super) fn permit(&self) -> Result<&Permit> {
        self.permit.as_ref().ok_or_else(|| Error::new(Kind::NoToken, "Sign in first"))
    }

    pub(super) fn actor(&self) -> Result<Actor> {
        self.permit().map(Permit::actor)
    }

    /// The one that is being looked at, else `main`, else any of the viewer's.
    pub(super) fn home_workspace(&self) -> Option<String> {
        let permit = self.permit.as_ref()?;
        let all = permit.viewers_workspaces();
        let wanted = permit.workspace().unwrap_or(MAIN_WORKSPACE);
        all.iter().find(|id| *id == wanted).or(all.first()).cloned()
    }

    pub(super) fn param(&self, name: &str) -> &str {
        self.call.params.get(name)
    }

    /// Trimmed, and not empty.
    pub(super) fn query(&self, name: &str) -> Option<String> {
        self.call.query().get(name).map(|value| value.trim().to_owned()).filter(|value| !value.is_empty())
    }

    pub(super) fn posted(&self) -> Fields<'_> {
        Fields(&self.call.body)
    }

    /// For the forms with a scope selector, which the server and the browser read with the same code.
    pub(super) fn posted_pairs(&self) -> Vec<(String, String)> {
        form_urlencoded::parse(&self.call.body).into_owned().collect()
    }

    pub(super) fn paging(&self) -> Result<Paging> {
        Paging::new(self.call.query().parsed("page", "a whole number")?.unwrap_or(1), ROWS_A_PAGE)
    }

    pub(super) fn path(&self) -> &str {
        self.call.parts.uri.path()
    }

    /// The service account that an admin is acting for on this page.
    pub(super) fn service_account(&self) -> Option<&str> {
        self.permit.as_ref().map(Permit::user).filter(|user| user.is_service_account).map(|user| user.username.as_str())
    }

    /// The list of the tokens that this page is about: the viewer's, or a service account's.
    pub(super) fn tokens_url(&self) -> String {
        self.service_account().map_or("/account".to_owned(), |name| format!("/admin/service_accounts/{name}"))
    }

    /// Where to go once signed in.
    pub(super) fn next(&self) -> String {
        self.query("next").filter(|next| is_our_page(next)).unwrap_or("/".to_owned())
    }

    /// `path`, with those of this page's parameters.
    pub(super) fn carrying(&self, path: &str, names: &[&str]) -> String {
        let pairs = names.iter().filter_map(|name| Some((name, redact(&self.query(name)?).into_owned())));
        with_query(path, &form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish())
    }

    /// This page's URL, with no dialog open.
    pub(super) fn here(&self) -> String {
        self.here_with(&[])
    }

    pub(super) fn here_with(&self, changes: &[(&str, &str)]) -> String {
        let is_kept = |name: &str| {
            !DIALOG_PARAMETERS.contains(&name)
                && self.carried.get().is_none_or(|carried| carried.contains(&name))
                && changes.iter().all(|(changed, _)| *changed != name)
        };
        let kept = form_urlencoded::parse(self.call.query().0).filter(|(name, _)| is_kept(name));
        let mut query = form_urlencoded::Serializer::new(String::new());
        // A token pasted into a search is not repeated in links.
        query.extend_pairs(kept.map(|(name, value)| (redact(&name).into_owned(), redact(&value).into_owned())));
        with_query(self.path(), &query.extend_pairs(changes).finish())
    }

    /// The URL's other parameters have done their work, so the page's links and forms leave them out.
    pub(super) fn carry_only(&self, parameters: &'static [&'static str]) {
        self.carried.get_or_init(|| parameters);
    }

    /// What the dialog `confirm` is being asked about, if that is the one that is open.
    pub(super) fn confirming(&self, confirm: &str) -> Option<String> {
        let is_open = self.query("confirm").as_deref() == Some(confirm);
        self.call.query().get("target").filter(|_| is_open).map(Cow::into_owned)
    }

    /// Takes note of what the posted form did.
    pub(super) fn keep(&self, result: Result<Outcome, Refusal>) {
        match result {
            Ok(outcome) => drop(self.outcome.set(outcome)),
            Err(refusal) => *self.refusal.lock() = Some(refusal),
        }
    }

    pub(super) fn outcome(&self) -> Option<&Outcome> {
        self.outcome.get()
    }

    pub(super) fn take_refusal(&self) -> Option<Refusal> {
        self.refusal.lock().take()
    }

    /// Whether this form was posted, and comes back with what was typed. One that made a secret starts afresh.
    pub(super) fn is_back(&self, form: &str) -> bool {
        self.posted().get(FORM_FIELD).as_deref() == Some(form) && !matches!(self.outcome(), Some(Outcome::Reveal(_)))
    }
}

fn with_query(path: &str, query: &str) -> String {
    if query.is_empty() { path.to_owned() } else { format!("{path}?{query}") }
}

/// Browsers read `//host` and `/\host` as other sites.
pub(super) fn is_our_page(url: &str) -> bool {
    url.bytes().all(|byte| byte.is_ascii_graphic()) && RequestPath::parse(url.split('?').next().unwrap_or(url)).is_ok()
}
