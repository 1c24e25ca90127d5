use std::collections::HashSet;

use leptos::prelude::*;

use super::field::Choice;
use super::form_state::FormState;

/// A list of checkboxes that all start ticked. Each ticked one submits its value under `name`.
#[component]
pub(crate) fn CheckboxList(
    name: &'static str,
    label: &'static str,
    choices: Vec<Choice>,
    /// The label of a search field, which also adds buttons that select all or none. These need JavaScript.
    #[prop(optional)]
    search_label: Option<&'static str>,
) -> impl IntoView {
    let form = FormState::current();
    form.report_field(choices.iter().map(|choice| (name.to_owned(), choice.value.clone())), form.draft.is_some());
    let ticked: Option<HashSet<String>> =
        form.draft.map(|draft| draft.fields().get_all(name).map(Into::into).collect());
    let checkbox = |Choice { value, text }: Choice| {
        let is_ticked = ticked.as_ref().is_none_or(|ticked| ticked.contains(&value));
        view! {
            <label class="check">
                <input type="checkbox" name=name value=value checked=is_ticked />
                <span>{text}</span>
            </label>
        }
    };
    let toolbar = search_label.map(|label| {
        view! {
            <div class="search needs-script">
                <input type="search" aria-label=label placeholder=label autocomplete="off" />
                <button type="button" class="button" data-check="all">
                    "Select all"
                </button>
                <button type="button" class="button" data-check="none">
                    "Select none"
                </button>
            </div>
            <p class="notice warning when-hidden">
                "Some selected items are hidden by your search. They are still selected."
            </p>
        }
    });
    view! {
        <fieldset class="choices">
            <legend>{label}</legend>
            {toolbar}
            <div>{choices.into_iter().map(checkbox).collect_view()}</div>
        </fieldset>
    }
}
