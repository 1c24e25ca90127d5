//! Shared tokens, which grant access to a single webhook or trigger and can therefore be given to its callers.

use super::triggers::{self, Settings};
use super::{Library, Target};
use crate::access::{Permit, Requirement};
use crate::error::{Kind, Result};
use crate::scope::{Action, Need};
use crate::secret::random_text;
use crate::tokens::{IssuedToken, LimitChanges, NewToken, TokenKind};

pub(crate) async fn for_webhook(
    library: &Library,
    permit: &Permit,
    target: &Target,
    form_id: String,
) -> Result<IssuedToken> {
    permit.require(Requirement::Scope(target.run_need()))?;
    // The target must exist, so a pattern such as `f/*` cannot widen the scope. An `Invalid` (unrunnable) one is fine.
    match library.steps(permit, target).await {
        Err(error) if error.kind != Kind::Invalid => Err(error),
        _ => create(permit, TokenKind::Webhook, &target.run_need(), form_id).await,
    }
}

pub(crate) async fn for_trigger(permit: &Permit, path: &str, form_id: String) -> Result<(IssuedToken, Settings)> {
    let settings = triggers::get(permit, path).await?.settings;
    permit.require(Requirement::Scope(settings.target().run_need()))?;
    let issued = create(permit, TokenKind::Trigger, &triggers::need(Action::Read, path), form_id).await?;
    // If the trigger was renamed or deleted in the meantime, the new token missed that, so its secret is discarded.
    triggers::get(permit, path).await?;
    Ok((issued, settings))
}

async fn create(permit: &Permit, kind: TokenKind, need: &Need, form_id: String) -> Result<IssuedToken> {
    let new_token = NewToken {
        kind,
        label: Some(format!("{}-{}-{}", kind.as_str(), permit.user().username, random_text(4).to_lowercase())),
        scopes: Some(vec![need.to_string()]),
        limits: LimitChanges { workspace_id: Some(permit.workspace()?.to_owned()), ..LimitChanges::default() },
        form_id: Some(form_id),
    };
    permit.create_token(new_token).await
}
