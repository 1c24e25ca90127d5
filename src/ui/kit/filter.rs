//! Forms that filter a list. Their values are kept in the page's query string.

use leptos::prelude::*;

use super::button::Button;
use super::field::{Choice, Options};
use super::form::Section;
use super::form_state::FormState;
use crate::secret::redact;
use crate::ui::context::PageContext;

/// A filter. Give each of its fields the value from [`filter_value`].
#[component]
pub(crate) fn FilterForm(
    name: &'static str,
    /// The id of the card that contains the list.
    card: &'static str,
    #[prop(default = "form")] class: &'static str,
    children: Children,
) -> impl IntoView {
    let draft = PageContext::current().submission.drafts.forms.get(name).cloned();
    let state = FormState { name, key: name.to_owned(), live: Some(card), draft, ..FormState::default() };
    view! {
        <Section state class>
            {children()}
        </Section>
    }
}

/// Returns the value with which the list is currently filtered.
pub(crate) fn filter_value(name: &str) -> String {
    redact(&PageContext::current().query(name).unwrap_or_default()).into_owned()
}

/// A one-line [`FilterForm`] with the search field `q`. Its children are additional controls.
#[component]
pub(crate) fn Search(
    card: &'static str,
    label: &'static str,
    #[prop(optional)] children: Option<Children>,
) -> impl IntoView {
    view! {
        <FilterForm name="search" card class="search">
            <SearchField label />
            {children.map(|children| children())}
            <Button>"Search"</Button>
        </FilterForm>
    }
}

#[component]
fn SearchField(label: &'static str) -> impl IntoView {
    let value = redact(&FormState::current().merge("q", filter_value("q"), str::to_owned)).into_owned();
    view! { <input type="search" id="search" name="q" value=value aria-label=label placeholder=label autocomplete="off" /> }
}

/// A drop-down filter that is applied as soon as it changes. Its label is only for screen readers.
#[component]
pub(crate) fn Select(name: &'static str, label: &'static str, choices: Vec<Choice>) -> impl IntoView {
    view! {
        <select id=format!("{}-{name}", FormState::current().name) name=name aria-label=label data-applies="">
            <Options name label choices value=filter_value(name) />
        </select>
    }
}
