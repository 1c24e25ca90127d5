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
use crate::workspace::Runner;
use crate::workspace::values::{ValueKind, Values};

#[derive(Clone, Copy)]
pub(crate) struct Triggers<'a> {
    pub(crate) runner: &'a Arc<Runner>,
    pub(crate) authenticator: &'a Arc<Authenticator>,
    pub(crate) deliveries: &'a Deliveries,
}

impl Triggers<'_> {
    /// Creates a trigger, or replaces the one at the path `replaces`.
    pub(crate) async fn save(self, permit: &Permit, replaces: Option<&str>, settings: Settings) -> Result {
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
        let mut removed = None;
        if let Some(old_path) = replaces {
            removed = Some(queries::remove(&mut tx, permit, old_path).await?);
            deliveries::rename(&mut tx, old_path, &settings.path).await?;
        }
        let inserted = queries::insert(&mut tx, permit, &settings).await?;
        storage::replace(&mut tx, storage::Kind::Triggers, removed, inserted).await?;
        if !settings.requires_token() {
            let callers = settings.signature.as_ref().map_or("anyone".to_owned(), |Signature { scheme, secret }| {
                format!("whoever signs for {} with {secret}", scheme.as_str())
            });
            let detail = format!("{callers} may run {} in {}", settings.script_path, permit.workspace()?);
            let event = Event::new(AuditAction::TriggerPublish, permit.user().id, &settings.path);
            event.detail(&detail).record(&mut tx, &permit.actor()).await?;
        }
        tx.commit().await
    }

    pub(crate) async fn delete(self, permit: &Permit, path: &str) -> Result {
        self.deliveries.flush().await;
        let mut tx = permit.actor().db().essential().begin_with(WriteLock::Workspace).await?;
        let removed = queries::remove(&mut tx, permit, path).await?;
        storage::remove(&mut tx, storage::Kind::Triggers, vec![removed]).await?;
        deliveries::delete_all(&mut tx, path).await?;
        tx.commit().await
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
