//! Asks whether a path such as `f/production` was meant with everything inside it. Guessing either way could give a
//! token that opens nothing, or one that opens too much.

use std::collections::HashSet;

use leptos::prelude::*;

use crate::error::{Error, Result};
use crate::scope::{Catalog, PathPattern, Scope, ScopeSet, Selection, display_path};
use crate::secret::contains_token;
use crate::ui::context::PageContext;
use crate::ui::kit::FormState;
use crate::ui::submission::PostedForm;

/// Further paths are taken as they were typed.
const MAX_QUESTIONS: usize = 20;
/// The start of the name of each question's radio buttons. An answer's value is a scope with one path.
const ANSWER_FIELD: &str = "meant-";

struct Question {
    /// The scope, with only the path in question.
    exact: Scope,
    is_folder: Option<bool>,
}

fn as_folder(scope: &Scope) -> Scope {
    let paths = scope.paths.iter().map(|path| PathPattern { is_folder: true, ..path.clone() }).collect();
    Scope { paths, ..scope.clone() }
}

fn parse(selection: &Selection, catalog: &Catalog) -> Option<ScopeSet> {
    let texts = Some(selection.texts()).filter(|texts| !texts.iter().any(|text| contains_token(text)))?;
    ScopeSet::parse(texts.iter().map(String::as_str), Some(catalog)).ok()
}

/// Returns the questions about the paths in `typed` that were not already saved.
fn questions(form: &PostedForm, typed: &ScopeSet, catalog: &Catalog) -> Vec<Question> {
    let saved = parse(&Selection::from_fields(&form.baseline().to_vec()), catalog).unwrap_or_default();
    let answers = form.fields().pairs().filter(|(name, _)| name.starts_with(ANSWER_FIELD));
    let answers: HashSet<String> = answers.map(|(_, value)| value.into()).collect();
    let added = typed.without(&saved);
    let ambiguous = added.scopes().iter().flat_map(|scope| {
        let kind = catalog.domain(&scope.domain).map(|domain| domain.path_kind).unwrap_or_default();
        let paths = scope.paths.iter().filter(move |path| !path.is_folder && kind.may_be_folder(&path.stem));
        paths.map(|path| Scope { paths: vec![path.clone()], ..Scope::whole(&scope.domain, scope.action) })
    });
    let question = |exact: Scope| {
        let is_chosen = |scope: &Scope| answers.contains(&scope.to_string());
        let is_folder = if is_chosen(&exact) { Some(false) } else { is_chosen(&as_folder(&exact)).then_some(true) };
        Question { exact, is_folder }
    };
    ambiguous.filter(|exact| !typed.covers(&as_folder(exact))).take(MAX_QUESTIONS).map(question).collect()
}

/// Returns the scopes in the submitted form's selector, or an error if a question about them is still open.
pub(crate) fn submitted_scopes(context: &PageContext) -> Result<Vec<String>> {
    let form = context.submission.submitted.clone().unwrap_or_default();
    let policy = context.request.app.authenticator.policy();
    let selection = Selection::from_fields(&form.fields().to_vec());
    // Invalid scopes are returned as they are, and the operation that saves them reports the error.
    let Some(typed) = parse(&selection, policy.catalog()) else { return Ok(selection.texts()) };
    let mut scopes = typed.scopes().to_vec();
    for Question { exact, is_folder } in questions(&form, &typed, policy.catalog()) {
        let unanswered = || Error::invalid("Nothing was saved yet. Choose below what you meant.").with_field("scopes");
        let is_folder = is_folder.ok_or_else(unanswered)?;
        let paths = scopes.iter_mut().filter(|scope| scope.key() == exact.key()).flat_map(|scope| &mut scope.paths);
        paths.filter(|path| exact.paths.contains(path)).for_each(|path| path.is_folder = is_folder);
    }
    Ok(ScopeSet::new(scopes).texts())
}

/// The questions about the enclosing form's draft, if it has any.
#[component]
pub(super) fn FolderQuestions() -> impl IntoView {
    let policy = PageContext::current().request.app.authenticator.policy();
    let open = FormState::current().draft.and_then(|draft| {
        let typed = parse(&Selection::from_fields(&draft.fields().to_vec()), policy.catalog())?;
        Some(questions(&draft, &typed, policy.catalog()))
    });
    let view = |(index, question): (usize, Question)| view! { <FolderQuestion index question /> };
    open.into_iter().flatten().enumerate().map(view).collect_view()
}

#[component]
fn FolderQuestion(index: usize, question: Question) -> impl IntoView {
    let Question { exact, is_folder } = question;
    let path: String = exact.paths.iter().map(|path| display_path(&path.stem)).collect();
    let radio = |scope: &Scope, is_checked: bool, text: String| {
        view! {
            <label class="check">
                <input type="radio" name=format!("{ANSWER_FIELD}{index}") value=scope.to_string() checked=is_checked />
                <span>{text}</span>
            </label>
        }
    };
    view! {
        <fieldset class="choices">
            <legend>{format!("What did you mean by {path} in {}?", exact.key())}</legend>
            <div>
                {radio(&as_folder(&exact), is_folder == Some(true), format!("Everything inside it: {path}/*"))}
                {radio(&exact, is_folder == Some(false), format!("Only {path} itself, and nothing inside it"))}
            </div>
        </fieldset>
    }
}
