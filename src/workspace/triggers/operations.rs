//! Operations that create, update and delete triggers.

use std::sync::Arc;

use super::deliveries::{self, Deliveries};
use super::queries;
use super::settings::{Settings, need};
use crate::access::{Authenticator, Permit, Requirement};
use crate::audit::{Action as AuditAction, Event};
use crate::db::WriteLock;
use crate::error::{Error, Kind, Result};
use crate::scope::Action;
use crate::signature::{Signature, SigningKey};
use crate::storage;
use crate::tokens::trigger_tokens::TriggerTokens;
use crate::version::Precondition;
use crate::workspace::Runner;
use crate::workspace::values::{ValueKind, Values};

#[derive(Clone, Copy)]
pub(crate) struct Triggers<'a> {
    pub(crate) runner: &'a Arc<Runner>,
    pub(crate) authenticator: &'a Arc<Authenticator>,
    pub(crate) deliveries: &'a Deliveries,
}

impl Triggers<'_> {
    /// Creates a trigger, or replaces the one at the path `replaces`. If its path changes, its tokens move with it.
    pub(crate) async fn save(
        self,
        permit: &Permit,
        replaces: Option<&str>,
        settings: Settings,
        precondition: &Precondition,
    ) -> Result {
        let settings = settings.validate(&self.authenticator.policy())?;
        let requirement = Requirement::Scope(need(Action::Write, &settings.path));
        permit.require(requirement).map_err(|error| error.with_field("path"))?;
        permit.require(Requirement::Scope(settings.target().run_need())).map_err(|error| error.with_field("target"))?;
        if !settings.requires_token() {
            // A public or signed trigger would outlive a token and escape its limits, so saving one requires a session.
            permit.require(Requirement::Session { admin: false })?;
        }
        if let Some(signature) = &settings.signature {
            self.signing_key(permit, signature).await.map_err(|error| error.with_field("secret"))?;
        }
        self.runner.library.steps(permit, &settings.target()).await.map_err(|error| error.with_field("target"))?;

        // Write the buffered deliveries first, so that they move with the trigger if its path changes.
        self.deliveries.flush().await;
        let mut tx = permit.actor().db().begin_with(WriteLock::Workspace).await?;
        let renamed_from = replaces.filter(|old_path| *old_path != settings.path);
        if renamed_from.is_some() {
            tx.lock(WriteLock::Rights).await?;
        }
        let mut removed = None;
        if let Some(old_path) = replaces {
            let old = queries::get_for_edit(&mut tx, permit, old_path).await?;
            precondition.check(|| [old.settings.version()])?;
            removed = Some(queries::remove(&mut tx, &old).await?);
            deliveries::rename(&mut tx, old_path, &settings.path).await?;
        }
        let inserted = queries::insert(&mut tx, permit, &settings).await?;
        storage::replace(&mut tx, storage::Kind::Triggers, removed, inserted).await?;
        if !settings.requires_token() {
            let callers = settings.signature.as_ref().map_or("anyone".to_owned(), |Signature { scheme, secret }| {
                format!("anyone with a valid {} signature (secret {secret})", scheme.as_str())
            });
            let detail = format!("{callers} may run {} in {}", settings.script_path, permit.workspace()?);
            let event = Event::new(AuditAction::TriggerPublish, permit.user().id, &settings.path);
            event.detail(&detail).record(&mut tx, &permit.actor()).await?;
        }
        if let Some(old_path) = renamed_from {
            tokens_of(permit, old_path)?.move_to(&mut tx, &permit.actor(), &need(Action::Read, &settings.path)).await?;
        }
        tx.commit().await
    }

    /// Deletes a trigger and revokes its tokens.
    pub(crate) async fn delete(self, permit: &Permit, path: &str) -> Result {
        self.deliveries.flush().await;
        let actor = permit.actor().essential();
        // Many tokens are revoked in several short transactions, and the last one deletes the trigger.
        let mut has_revoked_batch = false;
        loop {
            let mut tx = actor.db().begin_with(WriteLock::Workspace).await?;
            tx.lock(WriteLock::Rights).await?;
            let trigger = queries::get_for_edit(&mut tx, permit, path).await?;
            if !tokens_of(permit, path)?.revoke_batch(&mut tx, &actor).await? {
                tx.commit_step().await?;
                has_revoked_batch = true;
                continue;
            }
            if has_revoked_batch {
                tx.require_lease_wait();
            }
            let removed = queries::remove(&mut tx, &trigger).await?;
            storage::remove(&mut tx, storage::Kind::Triggers, vec![removed]).await?;
            deliveries::delete_all(&mut tx, path).await?;
            return tx.commit().await;
        }
    }

    /// Loads the signing key from the variable that `signature` names. The permit must be able to read that variable.
    pub(super) async fn signing_key(self, permit: &Permit, signature: &Signature) -> Result<SigningKey> {
        let variables = Values { permit, kind: ValueKind::Variables };
        let (_, json) = variables.get(&signature.secret).await.map_err(|error| match error.kind {
            // The message omits the path, because the user may have entered the secret itself.
            Kind::NotFound => Error::not_found("There is no variable at the path that is given for the secret"),
            _ => error,
        })?;
        let unusable = |cause: &str| Error::invalid(format!("The variable {} {cause}", signature.secret));
        let secret: String = serde_json::from_str(&json).map_err(|_| unusable("is not a string"))?;
        signature.scheme.parse_key(&secret).map_err(unusable)
    }
}

fn tokens_of<'a>(permit: &'a Permit, path: &str) -> Result<TriggerTokens<'a>> {
    Ok(TriggerTokens { scope: need(Action::Read, path), workspace: permit.workspace()? })
}

/// Counts the tokens, of all users, that renaming the trigger would move and deleting it would revoke.
pub(crate) async fn count_tokens(permit: &Permit, path: &str) -> Result<i64> {
    permit.require(Requirement::Scope(need(Action::Write, path)))?;
    tokens_of(permit, path)?.count(&permit.actor()).await
}
