//! Form fields. Each shows `value` initially, and the submitted value when its form is displayed again.

use leptos::prelude::*;

use super::form::{ErrorBanner, FormState};
use crate::secret::redact;
use crate::ui::islands::escape_text;

/// The attributes that link a control to its label and to the hint or error below it.
struct ControlAttrs {
    id: String,
    note_id: Option<String>,
    invalid: Option<&'static str>,
}

/// A label and a control, followed by the field's error if it has one, or else by its hint.
#[component]
fn Field<C, V>(name: &'static str, label: &'static str, hint: Option<String>, control: C) -> impl IntoView
where
    C: FnOnce(ControlAttrs) -> V,
    V: IntoView + 'static,
{
    let form = FormState::current();
    let id = format!("{}-{name}", form.name);
    let error = form.take_error(name);
    let (class, invalid) = if error.is_some() { ("field-error", Some("true")) } else { ("hint", None) };
    let note = error.or(hint);
    let note_id = note.as_ref().map(|_| format!("{id}-note"));
    let control = control(ControlAttrs { id: id.clone(), note_id: note_id.clone(), invalid });
    view! {
        <div class="field">
            <label for=id>{label}</label>
            {control}
            {note
                .map(|note| {
                    view! {
                        <p class=class id=note_id>
                            {note}
                        </p>
                    }
                })}
        </div>
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) enum InputKind {
    #[default]
    Text,
    Date,
    /// The username that password managers fill in together with a password.
    Username,
    CurrentPassword,
    NewPassword,
    OneTimeCode,
}

#[component]
pub(crate) fn TextField(
    name: &'static str,
    label: &'static str,
    #[prop(optional)] kind: InputKind,
    #[prop(optional, into)] value: String,
    #[prop(optional, into)] hint: Option<String>,
    #[prop(optional, into)] placeholder: Option<String>,
    #[prop(optional)] required: bool,
) -> impl IntoView {
    let (kind, autocomplete) = match kind {
        InputKind::Text => ("text", "off"),
        InputKind::Date => ("date", "off"),
        InputKind::Username => ("text", "username"),
        InputKind::CurrentPassword => ("password", "current-password"),
        InputKind::NewPassword => ("password", "new-password"),
        InputKind::OneTimeCode => ("text", "one-time-code"),
    };
    // Never write a password or a one-time code back into a page, and redact any token that was pasted by mistake.
    let value = (kind != "password" && autocomplete != "one-time-code")
        .then(|| redact(&FormState::current().submitted(name).unwrap_or(value)).into_owned());
    let control = move |ControlAttrs { id, note_id, invalid }: ControlAttrs| {
        view! {
            <input
                type=kind
                id=id
                name=name
                value=value
                required=required
                placeholder=placeholder
                autocomplete=autocomplete
                autocapitalize="off"
                spellcheck="false"
                aria-describedby=note_id
                aria-invalid=invalid
            />
        }
    };
    view! { <Field name label hint control /> }
}

#[component]
pub(crate) fn TextArea(name: &'static str, label: &'static str) -> impl IntoView {
    let value = escape_text(&FormState::current().submitted(name).unwrap_or_default());
    let control = move |ControlAttrs { id, note_id, invalid }: ControlAttrs| {
        view! {
            <textarea
                id=id
                name=name
                rows="3"
                class="mono"
                spellcheck="false"
                aria-describedby=note_id
                aria-invalid=invalid
                inner_html=value
            ></textarea>
        }
    };
    view! { <Field name label hint=None control /> }
}

pub(crate) struct Choice {
    pub(crate) value: String,
    text: String,
}

impl Choice {
    pub(crate) fn new(value: impl Into<String>, text: impl Into<String>) -> Self {
        Self { value: value.into(), text: text.into() }
    }

    pub(crate) fn plain(value: impl ToString) -> Self {
        Self::new(value.to_string(), value.to_string())
    }
}

#[component]
fn Options(name: &'static str, choices: Vec<Choice>, value: String) -> impl IntoView {
    let chosen = FormState::current().submitted(name).unwrap_or(value);
    let option = |Choice { value, text }: Choice| {
        let selected = value == chosen;
        view! {
            <option value=value selected=selected>
                {text}
            </option>
        }
    };
    choices.into_iter().map(option).collect_view()
}

#[component]
pub(crate) fn SelectField(
    name: &'static str,
    label: &'static str,
    choices: Vec<Choice>,
    #[prop(optional, into)] value: String,
    #[prop(optional, into)] hint: Option<String>,
) -> impl IntoView {
    let control = move |ControlAttrs { id, note_id, invalid }: ControlAttrs| {
        view! {
            <select id=id name=name aria-describedby=note_id aria-invalid=invalid>
                <Options name choices value />
            </select>
        }
    };
    view! { <Field name label hint control /> }
}

/// A drop-down filter that submits its form when it changes. Its label is only for screen readers.
#[component]
pub(crate) fn Select(name: &'static str, label: &'static str, choices: Vec<Choice>) -> impl IntoView {
    view! {
        <select id=format!("{}-{name}", FormState::current().name) name=name aria-label=label data-applies="">
            <Options name choices value=String::new() />
        </select>
    }
}

#[component]
pub(crate) fn Checkbox(
    name: &'static str,
    label: &'static str,
    #[prop(optional)] checked: bool,
    #[prop(optional)] hint: Option<&'static str>,
) -> impl IntoView {
    let form = FormState::current();
    let checked = form.submitted(name).map_or(checked, |value| !value.is_empty());
    let note_id = hint.map(|_| format!("{}-{name}-note", form.name));
    let note = hint.map(|hint| {
        view! {
            <p class="hint" id=note_id.clone()>
                {hint}
            </p>
        }
    });
    view! {
        <div class="field ticked">
            <label class="check">
                <input type="checkbox" name=name checked=checked aria-describedby=note_id />
                <span>{label}</span>
            </label>
            {note}
        </div>
    }
}

/// The error message for a field that is not a single control, such as the scope selector.
#[component]
pub(crate) fn FieldError(name: &'static str) -> impl IntoView {
    FormState::current().take_error(name).map(|message| view! { <ErrorBanner message /> })
}

/// Returns the trimmed text of a field, or `None` if the field was left blank.
pub(crate) fn non_empty(text: &str) -> Option<String> {
    Some(text.trim().to_owned()).filter(|text| !text.is_empty())
}
