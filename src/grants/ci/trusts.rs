//! Operations that create, list and delete a service account's trusts.

use super::trust::{NewTrust, Trust, needs_reuse};
use crate::accounts::users;
use crate::audit::{Action, Event};
use crate::clock::Timestamp;
use crate::db::{Db, Query, Target, sql};
use crate::error::{Error, Result, quoted};
use crate::store::Actor;
use crate::tokens::grants;

const MAX_TRUSTS: usize = 100;

pub(super) struct AccountTrust {
    pub(super) trust: Trust,
    pub(super) user_id: i64,
    pub(super) username: String,
    pub(super) is_disabled: bool,
}

#[derive(sqlx::FromRow)]
struct Row {
    id: i64,
    user_id: i64,
    username: String,
    disabled: bool,
    issuer: String,
    audience: String,
    claims: String,
    scopes: String,
    allow_reuse: Option<bool>,
    created_at: Timestamp,
}

fn select() -> Query {
    sql("SELECT t.id, user_id, username, disabled, issuer, audience, claims, scopes, allow_reuse, t.created_at
         FROM trusts t JOIN users u ON u.id = t.user_id")
}

async fn fetch<'a>(query: Query, target: impl Into<Target<'a>>) -> Result<Vec<AccountTrust>> {
    let from_row = |row: Row| {
        let Row { id, user_id, username, disabled, issuer, audience, claims, scopes, allow_reuse, created_at } = row;
        let claims = serde_json::from_str(&claims).map_err(Error::internal)?;
        let scopes = scopes.split_whitespace().map(str::to_owned).collect();
        let allow_reuse = allow_reuse.unwrap_or_else(|| needs_reuse(&issuer, &claims));
        let trust = Trust { id, issuer, audience, claims, scopes, allow_reuse, created_at };
        Ok(AccountTrust { trust, user_id, username, is_disabled: disabled })
    };
    query.all(target).await?.into_iter().map(from_row).collect()
}

pub(super) async fn find_by_issuer(db: &Db, issuer: &str) -> Result<Vec<AccountTrust>> {
    fetch(select().with("WHERE issuer = ? ORDER BY t.id", issuer), db).await
}

pub(super) async fn find_by_id<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<Option<AccountTrust>> {
    Ok(fetch(select().with("WHERE t.id = ?", id), target).await?.pop())
}

async fn find_by_account<'a>(target: impl Into<Target<'a>>, user_id: i64) -> Result<Vec<Trust>> {
    let trusts = fetch(select().with("WHERE user_id = ? ORDER BY t.id", user_id), target).await?;
    Ok(trusts.into_iter().map(|stored| stored.trust).collect())
}

pub(crate) async fn list(actor: &Actor, name: &str) -> Result<Vec<Trust>> {
    find_by_account(actor.db(), users::get_service_account(actor, name).await?.id).await
}

/// Adds a trust to the service account `name`, and returns the trust's ID.
pub(crate) async fn create(actor: &Actor, name: &str, new: &NewTrust) -> Result<i64> {
    let account = users::get_service_account(actor, name).await?;
    let issuer = new.issuer()?;
    let audience = new.audience()?;
    let claims = new.claims()?;
    let scopes = actor.store.parse_scopes(&new.scopes)?;
    if scopes.is_empty() {
        return Err(Error::invalid("A trust needs at least one scope").with_field("scopes"));
    }
    let mut tx = actor.begin_as_admin().await?;
    let existing = find_by_account(&mut tx, account.id).await?;
    if existing.len() >= MAX_TRUSTS {
        return Err(Error::invalid(format!("A service account can have at most {MAX_TRUSTS} trusts")));
    }
    let allow_reuse = new.allow_reuse.unwrap_or_else(|| needs_reuse(&issuer, &claims));
    let trust =
        Trust { id: 0, issuer, audience, claims, scopes: scopes.texts(), allow_reuse, created_at: Timestamp::now() };
    // Reject duplicates. Otherwise, deleting one copy would appear to block a job that the other still allows.
    let is_duplicate = |other: &&Trust| {
        (&other.issuer, &other.audience, &other.claims) == (&trust.issuer, &trust.audience, &trust.claims)
    };
    if let Some(Trust { id, .. }) = existing.iter().find(is_duplicate) {
        return Err(Error::conflict(format!(
            "These jobs are already trusted, by trust {id}. Delete that trust first."
        )));
    }
    let insert = sql("INSERT INTO trusts (user_id, issuer, audience, claims, scopes, allow_reuse, created_at)
         VALUES ($1, $2, $3, $4, $5, $6, $7) RETURNING id")
    .bind(account.id)
    .bind(&trust.issuer)
    .bind(&trust.audience)
    .bind(serde_json::to_string(&trust.claims).map_err(Error::internal)?)
    .bind(scopes.to_string())
    .bind(new.allow_reuse)
    .bind(trust.created_at);
    let (id,): (i64,) = insert.one(&mut tx).await?;
    let detail = Trust { id, ..trust }.describe();
    Event::new(Action::TrustCreate, account.id, &account.username).detail(&detail).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| id)
}

/// Deletes a trust and revokes the tokens that were issued through it.
pub(crate) async fn delete(actor: &Actor, name: &str, id: &str) -> Result {
    let account = users::get_service_account(actor, name).await?;
    let mut tx = actor.begin_as_admin().await?;
    let Some(trust) = find_by_account(&mut tx, account.id).await?.into_iter().find(|trust| trust.id.to_string() == id)
    else {
        let not_found = Error::not_found(format!("{} has no trust {}", account.username, quoted(id)));
        return tx.fail_after_leases(not_found).await;
    };
    sql("DELETE FROM trusts WHERE id = $1").bind(trust.id).run(&mut tx).await?;
    let detail = trust.describe();
    Event::new(Action::TrustDelete, account.id, &account.username).detail(&detail).record(&mut tx, actor).await?;
    grants::revoke_all_for_trust(tx, actor, trust.id).await
}
