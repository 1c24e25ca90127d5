//! The scope selector as a form field, and the loading of its data.

use leptos::prelude::*;

use crate::error::Result;
use crate::scope::{ScopeSet, Selection};
use crate::ui::context::PageContext;
use crate::ui::islands::{ScopeSelector, ScopeSubject, SelectorSetup, TokenDraft};
use crate::ui::kit::FieldError;
use crate::workspace::suggest_paths;

#[component]
pub(crate) fn ScopeField(setup: SelectorSetup) -> impl IntoView {
    view! {
        <ScopeSelector setup />
        <FieldError name="scopes" />
    }
}

impl SelectorSetup {
    pub(crate) async fn for_token(context: &PageContext, draft: &TokenDraft, is_new: bool) -> Result<Self> {
        Self::for_owner(context, draft.scopes.clone(), Some(draft.is_limited), is_new).await
    }

    pub(crate) async fn for_trust(context: &PageContext, selection: Selection) -> Result<Self> {
        Self::for_owner(context, selection, None, false).await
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

    /// Sets up the selector for a workspace member's permissions, or for a group's if the page's URL names a group.
    pub(crate) async fn for_member(context: &PageContext, selection: Selection, workspace: &str) -> Result<Self> {
        let subject = if context.path_param("group").is_empty() { ScopeSubject::Member } else { ScopeSubject::Group };
        Self::load(context, subject, selection, &[workspace.to_owned()]).await
    }

    async fn load(
        context: &PageContext,
        subject: ScopeSubject,
        selection: Selection,
        workspaces: &[String],
    ) -> Result<Self> {
        let app = &context.request.app;
        let suggestions = suggest_paths(&app.runner.library, context.permit()?, workspaces).await?;
        Ok(Self { catalog: app.authenticator.policy().catalog().clone(), selection, subject, suggestions })
    }
}

/// Converts stored scopes to the state of the selector's fields.
pub(crate) fn to_selection(context: &PageContext, scopes: &ScopeSet) -> Selection {
    Selection::from_scopes(scopes, context.request.app.authenticator.policy().catalog())
}
