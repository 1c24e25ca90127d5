//! Forms. Until a form is saved, it is always shown again with what the user typed, and with each error by its field.
//!
//! These are logical forms inside the page's single `<form>`. `ui/submission.rs` explains why.

use std::sync::Arc;

use leptos::context::Provider;
use leptos::prelude::*;
use leptos::server_fn::ServerFn;
use parking_lot::Mutex;

use super::badge::{Callout, Tone};
use super::form_state::{FormState, Report};
use crate::error::Kind;
use crate::secret::random_text;
use crate::ui::context::{PageContext, RenderedForm};
use crate::ui::form_result::FormError;
use crate::ui::islands::FORM_FIELD;
use crate::ui::submission::{BASELINE_FIELD, FUNCTION_FIELD, PAGE_FIELD, SUBMIT_FIELD, VERSION_FIELD};
use crate::version::Version;

pub(super) const DIALOG_FORM: &str = "dialog";

/// A reference to the server function that a form calls, such as `CreateToken::FUNCTION`.
#[derive(Clone, Copy)]
pub(crate) struct Function(&'static str);

pub(crate) trait Callable: ServerFn {
    const FUNCTION: Function = Function(Self::PATH);
}

impl<F: ServerFn> Callable for F {}

/// How the response to a form replaces the current page when JavaScript is enabled.
#[derive(Clone, Copy, Default)]
pub(crate) enum Swap {
    #[default]
    Content,
    /// Replaces only the elements with these space-separated ids, so that the rest of the page does not move.
    Only(&'static str),
    /// Loads the whole page. Password managers need that to detect a submission, and so does a redirect to another site.
    Navigate,
}

/// The `<form>` element around the whole page. Render it after the page's logical forms have been built.
#[component]
pub(crate) fn PageForm(has_dialog: bool, children: Children) -> impl IntoView {
    let context = PageContext::current();
    let forms = std::mem::take(&mut *context.rendered_forms.lock());
    // On Back, a browser restores visible fields but not hidden ones. It would pair old values with the new version.
    let autocomplete = forms.iter().any(|form| form.edits_stored_item).then_some("off");
    // Without JavaScript, Enter in any field presses the first button. Outside a `<dialog>`, the method `dialog` makes
    // that do nothing. Disabling the button is not enough, because Enter on a checkbox would then press the next one.
    let target = enter_target(forms, has_dialog);
    let method = target.is_none().then_some("dialog");
    let (key, action) = target.map(|target| (target.key, target.action)).unwrap_or_default();
    // The browser must not validate, because a required field in one logical form would block all the others.
    view! {
        <form id="page" method="post" action=context.current_url() novalidate=true autocomplete=autocomplete>
            <button
                type="submit"
                class="visually-hidden"
                tabindex="-1"
                aria-hidden="true"
                name=SUBMIT_FIELD
                value=key
                formaction=action
                formmethod=method
            ></button>
            <input type="hidden" name=PAGE_FIELD value=context.path().to_owned() />
            {children()}
        </form>
    }
}

/// Returns the form that Enter submits without JavaScript. The browser does not say which field had the focus, so on a
/// page with several forms Enter can only apply the filter, which is harmless.
fn enter_target(mut forms: Vec<RenderedForm>, has_dialog: bool) -> Option<RenderedForm> {
    forms.retain(|form| (form.key == DIALOG_FORM) == has_dialog);
    let is_only_form = forms.len() == 1;
    forms.into_iter().find(|form| form.is_filter || (is_only_form && !form.ignores_enter))
}

/// A form that calls a server function.
#[component]
pub(crate) fn Form(
    /// The name that identifies the form on its page. It is also the prefix of its fields' ids.
    name: &'static str,
    function: Function,
    /// The row that the form belongs to, if each row of a list has such a form.
    #[prop(optional, into)]
    row: Option<String>,
    /// The version of the stored item that the form edits. Its function must check [`PageContext::precondition`].
    #[prop(optional)]
    version: Option<Version>,
    #[prop(optional)] swap: Swap,
    /// The URL of the page that shows the result. The default is the current page.
    #[prop(optional, into)]
    action: Option<String>,
    /// Whether to add a random `form_id`, with which the server function can detect a repeated submission.
    #[prop(optional)]
    detect_resubmit: bool,
    /// Whether Enter in a field does nothing. Set this if a half-filled form would grant more access than a full one.
    #[prop(optional)]
    ignores_enter: bool,
    /// Whether the initial values come from the URL, so that they must be kept like a draft when the URL changes.
    #[prop(optional)]
    is_prefilled: bool,
    /// The errors to show for the form's initial values.
    #[prop(optional)]
    errors: Vec<FormError>,
    children: Children,
) -> impl IntoView {
    let page = PageContext::current();
    let key = row.map_or_else(|| name.to_owned(), |row| format!("{name} {row}"));
    let errors = if page.is_submitted(&key) { Vec::from_iter(page.take_form_error()) } else { errors };
    let live = match swap {
        Swap::Content => Some("content"),
        Swap::Only(ids) => Some(ids),
        Swap::Navigate => None,
    };
    let state = FormState {
        name,
        draft: page.draft(&key),
        key,
        action,
        live,
        ignores_enter,
        edits_stored_item: version.is_some(),
        report: Arc::new(Mutex::new(Report { errors, ..Report::default() })),
    };
    view! {
        <Section state class="form" function nostrip:version=version is_prefilled>
            {detect_resubmit.then(|| view! { <Hidden name="form_id" value=random_text(24) /> })}
            {children()}
        </Section>
    }
}

/// The markup of a logical form. One without a `function` is a filter.
#[component]
pub(super) fn Section(
    state: FormState,
    class: &'static str,
    #[prop(optional)] function: Option<Function>,
    #[prop(optional)] version: Option<Version>,
    #[prop(optional)] is_prefilled: bool,
    children: Children,
) -> impl IntoView {
    let page = PageContext::current();
    // Build the fields first. They take their own errors, and report their values.
    let provided = state.clone();
    let fields = view! { <Provider value=provided>{children()}</Provider> };
    let FormState { key, action, ignores_enter, edits_stored_item, draft, report, .. } = state;
    let Report { mut errors, baseline, changes, has_fields, has_credential, is_edited } =
        std::mem::take(&mut *report.lock());
    if has_fields {
        let is_filter = function.is_none();
        let form = RenderedForm { key: key.clone(), action, is_filter, ignores_enter, edits_stored_item };
        page.rendered_forms.lock().push(form);
    }

    // The form now carries the current version, so the user must be told what they had not seen.
    let version = version.map(|version| version.as_str().to_owned());
    let is_outdated = edits_stored_item && draft.as_ref().is_some_and(|draft| draft.version != version);
    let was_rejected = page.is_submitted(&key);
    let conflict = (is_outdated && (is_edited || was_rejected)).then(|| {
        errors.retain(|error| error.kind != Kind::Outdated);
        view! { <Conflict changes was_rejected /> }
    });

    // With an empty baseline, the form counts as edited until it is saved.
    let is_unsaved = is_prefilled || (draft.is_some() && !edits_stored_item);
    let baseline = baseline.into_iter().filter(|(_, value)| !is_unsaved && !value.is_empty());
    let baseline = form_urlencoded::Serializer::new(String::new()).extend_pairs(baseline).finish();
    let hidden_fields = [
        (FORM_FIELD, Some(key.clone())),
        (FUNCTION_FIELD, function.map(|function| function.0.to_owned())),
        (VERSION_FIELD, version),
        (BASELINE_FIELD, (has_fields && !has_credential && key != DIALOG_FORM).then_some(baseline)),
    ];
    let hidden = |(name, value): (&'static str, Option<String>)| {
        value.map(|value| view! { <input type="hidden" name=name value=value /> })
    };
    let role = function.is_none().then_some("search");
    view! {
        <div class=class role=role data-form=key data-edited=(is_unsaved || is_edited).then_some("")>
            {hidden_fields.into_iter().map(hidden).collect_view()}
            {conflict}
            {errors.into_iter().map(|error| view! { <ErrorBanner message=error.message /> }).collect_view()}
            {fields}
        </div>
    }
}

#[component]
fn Conflict(changes: Vec<String>, was_rejected: bool) -> impl IntoView {
    let outcome = if was_rejected { "Nothing was saved, because this" } else { "This" };
    view! {
        <div role="alert" tabindex="-1" data-error=was_rejected.then_some("")>
            <Callout tone=Tone::Warning>
                <p>
                    <strong>{format!("{outcome} was changed after you opened the page.")}</strong>
                </p>
                <ul aria-label="Changes">
                    {changes.into_iter().map(|change| view! { <li>{change}</li> }).collect_view()}
                </ul>
                <p>"The form now shows those changes together with your edits. Review it, and then save."</p>
            </Callout>
        </div>
    }
}

#[component]
pub(super) fn ErrorBanner(message: String) -> impl IntoView {
    view! {
        <p class="notice error" role="alert" tabindex="-1" data-error="">
            {message}
        </p>
    }
}

#[component]
pub(crate) fn Hidden(name: &'static str, #[prop(into)] value: String) -> impl IntoView {
    FormState::current().report.lock().baseline.push((name.to_owned(), value.clone()));
    view! { <input type="hidden" name=name value=value /> }
}

/// Watches a stored value that no field shows. If someone else changes it, the form reports the sentence `change`.
#[component]
pub(crate) fn Watched(name: &'static str, value: String, change: String) -> impl IntoView {
    let form = FormState::current();
    if form.draft.as_ref().is_some_and(|draft| draft.value(name) != value) {
        form.report_change(change);
    }
    view! { <Hidden name value /> }
}
