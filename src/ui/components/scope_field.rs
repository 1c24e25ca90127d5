//! The scope selector as a form field, and the loading of its data.

use leptos::prelude::*;

use super::folder_questions::FolderQuestions;
use crate::accounts::members::own_folder_permissions;
use crate::error::Result;
use crate::scope::{ScopeSet, Selection, readable};
use crate::secret::redact;
use crate::tokens::TokenRules;
use crate::ui::context::PageContext;
use crate::ui::islands::{ScopeSelector, ScopeSubject, SelectorSetup, TokenDraft};
use crate::ui::kit::{Callout, FieldError, FormState, Hidden, Tone};
use crate::ui::submission::PostedForm;
use crate::workspace::suggest_paths;

/// The selector's values. A selector without the "Limit token permissions" toggle is always limited.
#[derive(Clone)]
struct Values {
    is_limited: bool,
    selection: Selection,
}

impl Values {
    fn from_fields(fields: &[(String, String)], has_toggle: bool) -> Self {
        let redacted: Vec<_> = fields.iter().map(|(name, value)| (name.clone(), redact(value).into_owned())).collect();
        let TokenDraft { is_limited, scopes, .. } = TokenDraft::from_fields(&redacted);
        Self { is_limited: is_limited || !has_toggle, selection: scopes }
    }

    fn is_same_as(&self, other: &Self) -> bool {
        self.is_limited == other.is_limited && self.selection.selects_same_as(&other.selection)
    }

    fn to_set(&self) -> ScopeSet {
        ScopeSet::parse(self.selection.texts().iter().map(String::as_str), None).unwrap_or_default()
    }

    /// Describes the edit that turned `before` into these values.
    fn describe_changes_from(&self, before: &Self) -> Vec<String> {
        let list = |set: ScopeSet| Some(readable(&set.texts().join(", "))).filter(|text| !text.is_empty());
        match (before.is_limited, self.is_limited) {
            (false, false) => Vec::new(),
            (true, false) => vec!["The token now has full access.".to_owned()],
            (false, true) => {
                Vec::from_iter(list(self.to_set()).map(|list| format!("The token is now limited to {list}.")))
            }
            (true, true) => {
                let added = list(self.to_set().without(&before.to_set())).map(|list| format!("Added: {list}."));
                let removed = list(before.to_set().without(&self.to_set())).map(|list| format!("Removed: {list}."));
                added.into_iter().chain(removed).collect()
            }
        }
    }
}

/// The selector. `setup` has the stored scopes, to which the user's unsaved edits are applied.
#[component]
pub(crate) fn ScopeField(mut setup: SelectorSetup) -> impl IntoView {
    let form = FormState::current();
    let toggle = match &mut setup.subject {
        ScopeSubject::Token { is_limited, .. } => is_limited.as_mut(),
        _ => None,
    };
    let stored = Values { is_limited: toggle.as_deref() != Some(&false), selection: setup.selection };
    let mut baseline = stored.selection.to_fields();
    baseline.extend((toggle.as_deref() == Some(&true)).then(|| ("limited".to_owned(), "on".to_owned())));

    let merged = form.draft.as_deref().map(|draft| merge(&form, draft, &stored, toggle.is_some()));
    form.report_field(baseline, merged.as_ref().is_some_and(|merged| !merged.is_same_as(&stored)));
    let Values { is_limited, selection } = merged.unwrap_or(stored);
    if let Some(toggle) = toggle {
        *toggle = is_limited;
    }
    setup.selection = selection;
    view! {
        <ScopeSelector setup />
        <FieldError name="scopes" />
        {is_limited.then(|| view! { <FolderQuestions /> })}
    }
}

/// The selector for a token. If the rules require scopes, it says so in place of the toggle for full access.
#[component]
pub(crate) fn TokenScopeField(setup: SelectorSetup, rules: TokenRules) -> impl IntoView {
    let rule = rules.require_scopes.then(|| {
        // The field counts as unedited only if it is part of the form's initial values.
        FormState::current().report_field(vec![("limited".to_owned(), "on".to_owned())], false);
        view! {
            <Hidden name="limited" value="on" />
            <Callout tone=Tone::Neutral>
                "This server's token rules do not allow full access, so select the scopes that the token needs."
            </Callout>
        }
    });
    view! {
        {rule}
        <ScopeField setup />
    }
}

fn merge(form: &FormState, draft: &PostedForm, stored: &Values, has_toggle: bool) -> Values {
    let typed = Values::from_fields(&draft.fields().to_vec(), has_toggle);
    let before = Values::from_fields(&draft.baseline().to_vec(), has_toggle);
    if !form.edits_stored_item || before.is_same_as(stored) {
        return typed;
    }
    stored.describe_changes_from(&before).into_iter().for_each(|change| form.report_change(change));
    match typed.is_same_as(&before) {
        true => stored.clone(),
        // There are no stored scopes to combine the edit with.
        false if !stored.is_limited => typed,
        false => Values {
            is_limited: typed.is_limited || !before.is_limited,
            selection: typed.selection.rebase(&before.selection, &stored.selection),
        },
    }
}

impl SelectorSetup {
    pub(crate) async fn for_token(
        context: &PageContext,
        draft: &TokenDraft,
        rules: TokenRules,
        is_new: bool,
    ) -> Result<Self> {
        let toggle = (!rules.require_scopes).then_some(draft.is_limited);
        Self::for_owner(context, draft.scopes.clone(), toggle, is_new).await
    }

    pub(crate) async fn for_trust(context: &PageContext) -> Result<Self> {
        Self::for_owner(context, Selection::default(), None, false).await
    }

    async fn for_owner(
        context: &PageContext,
        selection: Selection,
        is_limited: Option<bool>,
        is_new: bool,
    ) -> Result<Self> {
        let permit = context.permit()?;
        let owner = context.service_account().unwrap_or("you").to_owned();
        let owner_scopes = permit.owner_scopes().to_string();
        let subject = ScopeSubject::Token { is_limited, is_new, owner, owner_scopes };
        Self::load(context, subject, selection, &permit.workspaces()).await
    }

    /// Sets up the selector for the permissions of the member `username`, or of a group if that is `None`.
    pub(crate) async fn for_permissions(
        context: &PageContext,
        stored: &ScopeSet,
        workspace: &str,
        username: Option<&str>,
    ) -> Result<Self> {
        let member = |username| ScopeSubject::Member { own_folder: own_folder_permissions(username).to_string() };
        let subject = username.map_or(ScopeSubject::Group, member);
        Self::load(context, subject, to_selection(context, stored), &[workspace.to_owned()]).await
    }

    async fn load(
        context: &PageContext,
        subject: ScopeSubject,
        selection: Selection,
        workspaces: &[String],
    ) -> Result<Self> {
        let app = &context.request.app;
        let suggestions = Vec::from_iter(suggest_paths(&app.runner.library, context.permit()?, workspaces).await?);
        Ok(Self { catalog: app.authenticator.policy().catalog().clone(), selection, subject, suggestions })
    }
}

/// Converts stored scopes to the state of the selector's fields.
pub(crate) fn to_selection(context: &PageContext, scopes: &ScopeSet) -> Selection {
    Selection::from_scopes(scopes, context.request.app.authenticator.policy().catalog())
}
