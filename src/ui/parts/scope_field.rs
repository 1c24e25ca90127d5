//! The scope selector as a field of a form, and the data that it needs.

use leptos::prelude::*;

use crate::error::Result;
use crate::scope::{ScopeSet, Selection};
use crate::ui::islands::{Holder, ScopeSelector, SelectorSetup, TokenDraft};
use crate::ui::kit::FieldError;
use crate::ui::visit::Visit;
use crate::workspace::suggest_paths;

#[component]
pub(crate) fn ScopeField(setup: SelectorSetup) -> impl IntoView {
    view! {
        <ScopeSelector setup />
        <FieldError name="scopes" />
    }
}

impl SelectorSetup {
    pub(crate) async fn for_token(visit: &Visit, draft: &TokenDraft, is_new: bool) -> Result<Self> {
        Self::of_owner(visit, draft.scopes.clone(), Some(draft.is_limited), is_new).await
    }

    pub(crate) async fn for_trust(visit: &Visit, selection: Selection) -> Result<Self> {
        Self::of_owner(visit, selection, None, false).await
    }

    async fn of_owner(visit: &Visit, selection: Selection, is_limited: Option<bool>, is_new: bool) -> Result<Self> {
        let permit = visit.permit()?;
        let owner = visit.service_account().unwrap_or("you").to_owned();
        let owner_scopes = permit.owner_scopes().to_string();
        Self::load(visit, Holder::Token { is_limited, is_new, owner, owner_scopes }, selection, &permit.workspaces())
            .await
    }

    /// Or for the group that the page's URL names.
    pub(crate) async fn for_member(visit: &Visit, selection: Selection, workspace: &str) -> Result<Self> {
        let holder = if visit.param("group").is_empty() { Holder::Member } else { Holder::Group };
        Self::load(visit, holder, selection, &[workspace.to_owned()]).await
    }

    async fn load(visit: &Visit, holder: Holder, selection: Selection, workspaces: &[String]) -> Result<Self> {
        let app = &visit.call.app;
        let suggestions = suggest_paths(&app.runner.library, visit.permit()?, workspaces).await?;
        Ok(Self { catalog: app.gate.policy().catalog().clone(), selection, holder, suggestions })
    }
}

/// The selector's fields for scopes that are stored.
pub(crate) fn selection_of(visit: &Visit, scopes: &ScopeSet) -> Selection {
    Selection::of(scopes, visit.call.app.gate.policy().catalog())
}
