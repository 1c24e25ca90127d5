//! Forms. A rejected form is displayed again with the submitted values, and with each error next to its field.

use std::sync::Arc;

use axum::body::Bytes;
use leptos::context::Provider;
use leptos::prelude::*;
use leptos::server_fn::ServerFn;
use parking_lot::Mutex;

use crate::fields::Fields;
use crate::secret::{random_text, redact};
use crate::ui::context::{FORM_FIELD, FUNCTION_FIELD, PageContext};
use crate::ui::form_result::FormError;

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
    /// Replaces only the elements with these space-separated ids, which preserves the input in other forms.
    Only(&'static str),
    /// Loads the whole page, which password managers need in order to detect a submission.
    Navigate,
    /// Loads the whole page with autocomplete off. This is for a form that redirects to another site.
    External,
}

/// The state that a form provides to its fields through context.
#[derive(Clone, Default)]
pub(super) struct FormState {
    pub(super) name: &'static str,
    /// The submitted fields, if the form is being displayed again with them.
    submitted: Option<Bytes>,
    /// The errors that no field has displayed yet.
    errors: Arc<Mutex<Vec<FormError>>>,
}

impl FormState {
    pub(super) fn current() -> Self {
        use_context().unwrap_or_default()
    }

    /// Returns a field's submitted value, which is empty for an unchecked box, or `None` if the form was not submitted.
    pub(super) fn submitted(&self, field: &str) -> Option<String> {
        self.submitted.as_ref().map(|body| Fields(body).get(field).unwrap_or_default().into_owned())
    }

    pub(super) fn take_error(&self, field: &str) -> Option<String> {
        let mut errors = self.errors.lock();
        let index = errors.iter().position(|error| error.field.as_deref() == Some(field))?;
        Some(errors.remove(index).message)
    }
}

/// A form that calls a server function.
#[component]
pub(crate) fn Form(
    /// The name that identifies the form on its page. It is also the prefix of its fields' ids.
    name: &'static str,
    function: Function,
    #[prop(optional)] swap: Swap,
    /// The URL of the page that shows the result. The default is the current page.
    #[prop(optional, into)]
    action: Option<String>,
    /// Whether to add a random `form_id`, with which the server function can detect a repeated submission.
    #[prop(optional)]
    detect_resubmit: bool,
    /// The errors to show for the form's initial values.
    #[prop(optional)]
    errors: Vec<FormError>,
    children: Children,
) -> impl IntoView {
    let page = PageContext::current();
    let was_submitted = page.should_refill(name);
    let errors = Arc::new(Mutex::new(if was_submitted { Vec::from_iter(page.take_form_error()) } else { errors }));
    let state = FormState { name, submitted: was_submitted.then(|| page.request.body.clone()), errors: errors.clone() };
    // Build the fields first. They take their own errors, and the remaining errors appear at the top of the form.
    let fields = view! { <Provider value=state>{children()}</Provider> };
    let other_errors = std::mem::take(&mut *errors.lock());
    // With autocomplete, Back would restore only some fields, such as a scope's checkbox without its paths.
    let autocomplete = (!matches!(swap, Swap::Navigate)).then_some("off");
    let live = match swap {
        Swap::Content => Some("content"),
        Swap::Only(ids) => Some(ids),
        Swap::Navigate | Swap::External => None,
    };
    let action = action.unwrap_or_else(|| page.current_url());
    view! {
        <form class="form" method="post" action=action data-form=name data-live=live autocomplete=autocomplete>
            <Hidden name=FUNCTION_FIELD value=function.0 />
            <Hidden name=FORM_FIELD value=name />
            {detect_resubmit.then(|| view! { <Hidden name="form_id" value=random_text(24) /> })}
            {other_errors.into_iter().map(|error| view! { <ErrorBanner message=error.message /> }).collect_view()}
            {fields}
        </form>
    }
}

#[component]
pub(super) fn ErrorBanner(message: String) -> impl IntoView {
    view! {
        <p class="notice error" role="alert" tabindex="-1" data-refusal="">
            {message}
        </p>
    }
}

#[component]
pub(crate) fn Hidden(name: &'static str, #[prop(into)] value: String) -> impl IntoView {
    view! { <input type="hidden" name=name value=value /> }
}

/// A form that filters a list. Its fields are stored in the page's query string.
#[component]
pub(crate) fn FilterForm(
    name: &'static str,
    /// The id of the card that contains the list.
    card: &'static str,
    #[prop(default = "form")] class: &'static str,
    children: Children,
) -> impl IntoView {
    let page = PageContext::current();
    let state =
        FormState { name, submitted: Some(Bytes::copy_from_slice(page.request.query().0)), ..FormState::default() };
    view! {
        <form class=class role="search" method="get" action=page.path().to_owned() data-live=card>
            <Provider value=state>{children()}</Provider>
        </form>
    }
}

/// A one-line [`FilterForm`] with the search field `q`. Its children are additional controls.
#[component]
pub(crate) fn Search(
    card: &'static str,
    label: &'static str,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    let query = PageContext::current().query("q").map(|query| redact(&query).into_owned());
    view! {
        <FilterForm name="search" card class="search">
            <input
                type="search"
                id="search"
                name="q"
                value=query
                aria-label=label
                placeholder=label
                autocomplete="off"
            />
            {children.map(|children| children())}
            <button type="submit" id="search-submit" class="button">
                "Search"
            </button>
        </FilterForm>
    }
}
