//! Operations that create, update and delete triggers.

use std::sync::Arc;

use super::deliveries::{self, Deliveries};
use super::settings::{Settings, need};
use super::stored;
use crate::access::{Gate, Permit, Want};
use crate::audit::{Action as Audited, Event};
use crate::db::Lane;
use crate::error::{Error, Kind, Result};
use crate::scope::Action;
use crate::signature::{Signature, SigningKey};
use crate::storage;
use crate::workspace::Runner;
use crate::workspace::values::{ValueKind, Values};

/// The services that operations on triggers need.
#[derive(Clone, Copy)]
pub(crate) struct Triggers<'a> {
    pub(crate) runner: &'a Arc<Runner>,
    pub(crate) gate: &'a Arc<Gate>,
    pub(crate) deliveries: &'a Deliveries,
}

impl Triggers<'_> {
    /// Creates a trigger, or replaces the one at the path `replaces`.
    pub(crate) async fn save(self, permit: &Permit, replaces: Option<&str>, settings: Settings) -> Result {
        let settings = settings.checked(&self.gate.policy())?;
        permit.require(Want::Scope(need(Action::Write, &settings.path))).map_err(|error| error.at("path"))?;
        permit.require(Want::Scope(settings.target().to_run())).map_err(|error| error.at("target"))?;
        if !settings.takes_token() {
            // A public or signed trigger would outlive a token and escape its limits, so saving one requires a session.
            permit.require(Want::SignIn { admin: false })?;
        }
        if let Some(signature) = &settings.signature {
            self.signing_key(permit, signature).await.map_err(|error| error.at("secret"))?;
        }
        self.runner.library.steps(permit, &settings.target()).await.map_err(|error| error.at("target"))?;

        self.deliveries.settle().await;
        let mut tx = permit.actor().db().begin_in(Lane::Workspace).await?;
        let mut removed = None;
        if let Some(old_path) = replaces {
            removed = Some(stored::remove(&mut tx, permit, old_path).await?);
            deliveries::follow(&mut tx, old_path, &settings.path).await?;
        }
        let inserted = stored::insert(&mut tx, permit, &settings).await?;
        storage::replace(&mut tx, storage::Kind::Triggers, removed, inserted).await?;
        if !settings.takes_token() {
            let callers = settings.signature.as_ref().map_or("anyone".to_owned(), |Signature { scheme, secret }| {
                format!("whoever signs for {} with {secret}", scheme.as_str())
            });
            let detail = format!("{callers} may run {} in {}", settings.script_path, permit.workspace()?);
            let event = Event::new(Audited::TriggerPublish, permit.user().id, &settings.path);
            event.detail(&detail).record(&mut tx, &permit.actor()).await?;
        }
        tx.commit().await
    }

    pub(crate) async fn delete(self, permit: &Permit, path: &str) -> Result {
        self.deliveries.settle().await;
        let mut tx = permit.actor().db().essential().begin_in(Lane::Workspace).await?;
        let removed = stored::remove(&mut tx, permit, path).await?;
        storage::remove(&mut tx, storage::Kind::Triggers, vec![removed]).await?;
        deliveries::forget(&mut tx, path).await?;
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
        signature.scheme.key(&secret).map_err(unusable)
    }
}
