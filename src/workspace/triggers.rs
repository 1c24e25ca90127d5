//! HTTP triggers: routes under `/api/r/` that run a script or a flow.

use std::net::IpAddr;
use std::sync::Arc;

use super::runner::Running;
use super::{Runner, Target, check_new_path};
use crate::access::{Ask, Gate, Permit, Verdict, Want};
use crate::audit::{Action as Audited, Event};
use crate::clock::Timestamp;
use crate::db::{Db, Lane, Query, Tx, sql};
use crate::error::{Error, Kind, Result, quoted};
use crate::policy::Presented;
use crate::scope::{Action, Need};
use crate::tokens::{Limits, Token};

pub(crate) const METHODS: [&str; 5] = ["POST", "GET", "PUT", "PATCH", "DELETE"];

#[derive(Clone, sqlx::FromRow)]
pub(crate) struct Settings {
    pub(crate) path: String,
    pub(crate) http_method: String,
    pub(crate) script_path: String,
    pub(crate) is_flow: bool,
    pub(crate) is_public: bool,
    pub(crate) is_async: bool,
}

impl Settings {
    pub(crate) fn target(&self) -> Target {
        Target { is_flow: self.is_flow, path: self.script_path.clone() }
    }
}

#[derive(sqlx::FromRow)]
pub(crate) struct Trigger {
    #[sqlx(flatten)]
    pub(crate) settings: Settings,
    pub(crate) workspace_id: String,
    pub(crate) edited_by: String,
    pub(crate) edited_at: Timestamp,
    editor_id: i64,
}

pub(crate) fn need(action: Action, path: &str) -> Need {
    Need::new("http_triggers", action, Some(path))
}

fn select() -> Query {
    sql("SELECT t.*, u.username AS edited_by FROM triggers t JOIN users u ON u.id = t.editor_id")
}

fn missing(path: &str) -> Error {
    Error::not_found(format!("There is no HTTP trigger {}", quoted(path)))
}

async fn find(db: &Db, path: &str) -> Result<Option<Trigger>> {
    select().with("WHERE path = ?", path).optional(db).await
}

/// Those that may be read, sorted by path.
pub(crate) async fn list(permit: &Permit) -> Result<Vec<Trigger>> {
    let mut all: Vec<Trigger> =
        select().with("WHERE workspace_id = ?", permit.workspace()?).all(permit.actor().db()).await?;
    all.retain(|trigger| permit.allows(need(Action::Read, &trigger.settings.path)));
    all.sort_by(|a, b| a.settings.path.cmp(&b.settings.path));
    Ok(all)
}

pub(crate) async fn get(permit: &Permit, path: &str) -> Result<Trigger> {
    permit.require(Want::Scope(need(Action::Read, path)))?;
    let workspace = permit.workspace()?;
    find(permit.actor().db(), path)
        .await?
        .filter(|trigger| trigger.workspace_id == workspace)
        .ok_or_else(|| missing(path))
}

async fn remove(tx: &mut Tx, permit: &Permit, path: &str) -> Result {
    permit.require(Want::Scope(need(Action::Write, path)))?;
    let delete = sql("DELETE FROM triggers WHERE path = $1 AND workspace_id = $2").bind(path).bind(permit.workspace()?);
    if delete.run(tx).await? == 0 { Err(missing(path)) } else { Ok(()) }
}

pub(crate) async fn delete(permit: &Permit, path: &str) -> Result {
    let mut tx = permit.actor().db().begin_in(Lane::Workspace).await?;
    remove(&mut tx, permit, path).await?;
    tx.commit().await
}

/// Makes a trigger, or puts it in the place of the one at `replaces`.
pub(crate) async fn save(runner: &Runner, permit: &Permit, replaces: Option<&str>, settings: &Settings) -> Result {
    check_new_path(&settings.path)?;
    check_new_path(&settings.script_path).map_err(|error| error.at("target"))?;
    let method = METHODS.into_iter().find(|method| method.eq_ignore_ascii_case(&settings.http_method));
    let method = method.ok_or_else(|| Error::invalid(format!("The method must be one of {}", METHODS.join(", "))))?;
    permit.require(Want::Scope(need(Action::Write, &settings.path))).map_err(|error| error.at("path"))?;
    permit.require(Want::Scope(settings.target().to_run())).map_err(|error| error.at("target"))?;
    if settings.is_public {
        // It would outlive the token, and be free of the token's limits.
        permit.require(Want::SignIn { admin: false })?;
    }
    runner.library.steps(permit, &settings.target()).await.map_err(|error| error.at("target"))?;

    let mut tx = permit.actor().db().begin_in(Lane::Workspace).await?;
    if let Some(old_path) = replaces {
        remove(&mut tx, permit, old_path).await?;
    }
    let insert = sql("INSERT INTO triggers
            (path, workspace_id, http_method, script_path, is_flow, is_public, is_async, editor_id, edited_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9) ON CONFLICT DO NOTHING")
    .bind(&settings.path)
    .bind(permit.workspace()?)
    .bind(method)
    .bind(&settings.script_path)
    .bind(settings.is_flow)
    .bind(settings.is_public)
    .bind(settings.is_async)
    .bind(permit.user().id)
    .bind(Timestamp::now());
    if insert.run(&mut tx).await? == 0 {
        return Err(Error::conflict(format!("The route {} is taken", quoted(&settings.path))).at("path"));
    }
    if settings.is_public {
        let detail = format!("anyone may run {} in {}", settings.script_path, permit.workspace()?);
        let event = Event::new(Audited::TriggerPublish, permit.user().id, &settings.path);
        event.detail(&detail).record(&mut tx, &permit.actor()).await?;
    }
    tx.commit().await
}

/// A request that may fire a trigger.
pub(crate) struct Admitted {
    pub(crate) settings: Settings,
    permit: Permit,
}

/// A public trigger runs as whoever saved it last, and only while they may still run its target.
pub(crate) async fn admit(
    runner: &Runner,
    gate: &Arc<Gate>,
    path: &str,
    presented: &Presented<'_>,
    address: IpAddr,
) -> Result<Admitted> {
    let want = Want::Scope(need(Action::Read, path));
    let Some(Trigger { settings, workspace_id, editor_id, .. }) = find(&runner.store.db, path).await? else {
        if presented.token.is_some() {
            gate.identify(presented, address).await?.decide_at_home(want)?;
        }
        return Err(missing(path));
    };
    let permit = if settings.is_public {
        let ask = Ask::within(&workspace_id, Want::Scope(settings.target().to_run()));
        gate.on_behalf_of(&runner.store, editor_id, address).await?.decide(ask).map_err(|error| match error.kind {
            Kind::InvalidToken | Kind::Forbidden(_) => {
                Error::forbidden("The trigger's owner may no longer run its target")
            }
            _ => error,
        })?
    } else {
        let permit = gate.identify(presented, address).await?.decide(Ask::within(&workspace_id, want))?;
        permit.require_of_owner(settings.target().to_run())?;
        permit
    };
    Ok(Admitted { settings, permit })
}

impl Admitted {
    pub(crate) async fn fire(&self, runner: &Arc<Runner>, arguments: &str) -> Result<Running> {
        runner.start(&self.permit, &self.settings.target(), arguments).await
    }
}

/// What [`admit`] would say to one of the caller's own tokens.
pub(super) async fn test(permit: &Permit, token: &Token, path: &str, address: Option<IpAddr>) -> Result<Verdict> {
    let Trigger { settings, workspace_id, .. } = find(permit.actor().db(), path).await?.ok_or_else(|| missing(path))?;
    if settings.is_public {
        return Ok(Verdict::without_needs(true, "The trigger is public: it needs no token"));
    }
    let verdict = permit.test(token, &Ask::within(&workspace_id, Want::Scope(need(Action::Read, path))), address);
    // With its scopes lifted, only the owner's permissions and read-only are left to object.
    let unscoped = Token { limits: Limits { scopes: None, ..token.limits.clone() }, ..token.clone() };
    let to_run = permit.test(&unscoped, &Ask::within(&workspace_id, Want::Scope(settings.target().to_run())), address);
    Ok(if verdict.allowed && !to_run.allowed { to_run } else { verdict })
}
