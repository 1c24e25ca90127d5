use serde::Serialize;
use utoipa::ToSchema;

use crate::audit::{Action, Event};
use crate::db::{Target, sql};
use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::store::Actor;

const MAX_ID_CHARS: usize = 50;
const MAX_NAME_CHARS: usize = 100;

#[derive(Serialize, ToSchema, sqlx::FromRow)]
pub(crate) struct Workspace {
    pub(crate) id: String,
    pub(crate) name: String,
    /// The username of the user who created the workspace. It is empty for `main`.
    pub(crate) owner: String,
}

/// Lists the workspaces that the actor has access to.
pub(crate) async fn list(actor: &Actor) -> Result<Vec<Workspace>> {
    let mut workspaces: Vec<Workspace> = sql("SELECT id, name, owner FROM workspaces").all(actor.db()).await?;
    workspaces.retain(|workspace| actor.workspaces.contains(&workspace.id));
    workspaces.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(workspaces)
}

async fn exists<'a>(target: impl Into<Target<'a>>, id: &str) -> Result<bool> {
    sql("SELECT 1 FROM workspaces WHERE id = $1").bind(id).exists(target).await
}

pub(super) async fn require<'a>(target: impl Into<Target<'a>>, id: &str) -> Result {
    let missing = || Error::not_found(format!("There is no workspace {}", quoted(id)));
    if exists(target, id).await? { Ok(()) } else { Err(missing()) }
}

pub(crate) async fn create(actor: &Actor, id: &str, name: &str) -> Result {
    let id = id.trim();
    let name = name.trim();
    // The id is used as a folder name, and in URLs and headers.
    let is_safe = |character: char| matches!(character, 'a'..='z' | '0'..='9' | '-' | '_');
    if !(1..=MAX_ID_CHARS).contains(&id.len()) || !id.chars().all(is_safe) || id.starts_with(['-', '_']) {
        let rule = format!(
            "An ID must have 1 to {MAX_ID_CHARS} lower-case letters, digits, - or _, and start with a letter or a digit"
        );
        return Err(Error::invalid(rule).with_field("id"));
    }
    if name.chars().count() > MAX_NAME_CHARS || name.contains(char::is_control) {
        let rule = format!("A name can have at most {MAX_NAME_CHARS} characters, and no control characters");
        return Err(Error::invalid(rule).with_field("name"));
    }
    reject_if_contains_token("A name", name).map_err(|error| error.with_field("name"))?;

    let mut tx = actor.begin_as_admin().await?;
    if exists(&mut tx, id).await? {
        return Err(Error::conflict(format!("There is already a workspace {}", quoted(id))).with_field("id"));
    }
    let insert = sql("INSERT INTO workspaces (id, name, owner) VALUES ($1, $2, $3)");
    insert.bind(id).bind(if name.is_empty() { id } else { name }).bind(&actor.name).run(&mut tx).await?;
    // An admin's cached permissions list every workspace, so they must be reloaded.
    for (admin,) in sql("SELECT id FROM users WHERE is_admin").all::<(i64,)>(&mut tx).await? {
        tx.user_changed(admin).await?;
    }
    Event::new(Action::WorkspaceCreate, None, id).record(&mut tx, actor).await?;
    tx.commit().await
}
