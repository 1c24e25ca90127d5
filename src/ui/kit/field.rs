//! Form fields. Each shows its `value`, unless the user has edited it and the form has not been saved yet.

use leptos::prelude::*;

use super::form::ErrorBanner;
use super::form_state::FormState;
use crate::secret::redact;
use crate::ui::islands::{SECRET_FIELD, escape_text};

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
    DateTime,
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
        // `autocomplete="off"` would stop the Back button from restoring these fields.
        InputKind::Text => ("text", None),
        InputKind::Date => ("date", None),
        InputKind::DateTime => ("datetime-local", None),
        InputKind::Username => ("text", Some("username")),
        InputKind::CurrentPassword => ("password", Some("current-password")),
        InputKind::NewPassword => ("password", Some("new-password")),
        InputKind::OneTimeCode => ("text", Some("one-time-code")),
    };
    let describe = |stored: &str| match stored {
        "" => format!("{label}: now empty."),
        stored => format!("{label}: now {stored}."),
    };
    // Browsers remove line breaks from the value, which must not count as an edit.
    let value = FormState::current().merge(name, redact(&value).replace(['\r', '\n'], ""), describe);
    // Never write a password or a one-time code back into a page, and redact any token that was pasted by mistake.
    let is_credential = kind == "password" || autocomplete == Some("one-time-code");
    FormState::current().report.lock().has_credential |= is_credential;
    let value = (!is_credential).then(|| redact(&value).into_owned());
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

/// A text area, which starts empty. If its name is [`SECRET_FIELD`], its text may be a token and is not redacted.
#[component]
pub(crate) fn TextArea(
    name: &'static str,
    label: &'static str,
    #[prop(optional, into)] hint: Option<String>,
) -> impl IntoView {
    let typed = FormState::current().merge(name, String::new(), str::to_owned);
    let is_secret = name == SECRET_FIELD;
    let value = escape_text(&if is_secret { typed } else { redact(&typed).into_owned() });
    let control = move |ControlAttrs { id, note_id, invalid }: ControlAttrs| {
        view! {
            <textarea
                id=id
                name=name
                rows="3"
                class="mono"
                autocomplete=is_secret.then_some("off")
                spellcheck="false"
                aria-describedby=note_id
                aria-invalid=invalid
                inner_html=value
            ></textarea>
        }
    };
    view! { <Field name label hint control /> }
}

pub(crate) struct Choice {
    pub(crate) value: String,
    pub(crate) text: String,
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
pub(super) fn Options(
    name: &'static str,
    label: &'static str,
    mut choices: Vec<Choice>,
    value: String,
) -> impl IntoView {
    let find = |value: &str| choices.iter().find(|choice| choice.value == value);
    let default = choices.first().filter(|_| value.is_empty() && find("").is_none());
    let stored = default.map_or(value, |choice| choice.value.clone());
    let describe = |stored: &str| format!("{label}: now {}.", find(stored).map_or(stored, |choice| &choice.text));
    let chosen = redact(&FormState::current().merge(name, stored, describe)).into_owned();
    // List a value that is not on offer too, or the browser would silently select another.
    if !chosen.is_empty() && find(&chosen).is_none() {
        choices.push(Choice::plain(&chosen));
    }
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
                <Options name label choices value />
            </select>
        }
    };
    view! { <Field name label hint control /> }
}

#[component]
pub(crate) fn Checkbox(
    name: &'static str,
    label: &'static str,
    #[prop(optional)] checked: bool,
    #[prop(optional)] hint: Option<&'static str>,
) -> impl IntoView {
    let form = FormState::current();
    let describe = |stored: &str| format!("{label}: now {}.", if stored.is_empty() { "off" } else { "on" });
    let checked = !form.merge(name, if checked { "on" } else { "" }.to_owned(), describe).is_empty();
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
