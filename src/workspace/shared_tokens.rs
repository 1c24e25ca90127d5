//! Tokens that grant access to a single webhook or trigger, and can therefore be shared with others.

use super::triggers::{self, Settings};
use super::{Library, Target};
use crate::access::{Permit, Want};
use crate::error::{Kind, Result};
use crate::scope::{Action, Need};
use crate::secret::random_text;
use crate::tokens::{Issued, NewToken, TokenKind};

pub(crate) async fn for_webhook(
    library: &Library,
    permit: &Permit,
    target: &Target,
    form_id: String,
) -> Result<Issued> {
    permit.require(Want::Scope(target.to_run()))?;
    // The target must exist, which also prevents a pattern from being used as a path. It need not be runnable yet.
    match library.steps(permit, target).await {
        Err(error) if error.kind != Kind::Invalid => Err(error),
        _ => create(permit, TokenKind::Webhook, &target.to_run(), form_id).await,
    }
}

pub(crate) async fn for_trigger(permit: &Permit, path: &str, form_id: String) -> Result<(Issued, Settings)> {
    let settings = triggers::get(permit, path).await?.settings;
    permit.require(Want::Scope(settings.target().to_run()))?;
    Ok((create(permit, TokenKind::Trigger, &triggers::need(Action::Read, path), form_id).await?, settings))
}

async fn create(permit: &Permit, kind: TokenKind, need: &Need, form_id: String) -> Result<Issued> {
    let new_token = NewToken {
        kind,
        label: Some(format!("{}-{}-{}", kind.as_str(), permit.user().username, random_text(4).to_lowercase())),
        scopes: Some(vec![need.to_string()]),
        workspace_id: Some(permit.workspace()?.to_owned()),
        form_id: Some(form_id),
        ..NewToken::default()
    };
    permit.create_token(new_token).await
}
