//! Users, and finding them.

use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, like_pattern, sql};
use crate::error::{Error, Result, quoted, refuse_token};
use crate::paging::{Page, Paging};
use crate::store::Actor;

const MAX_EMAIL_BYTES: usize = 254;

#[derive(Clone, Debug, sqlx::FromRow)]
pub(crate) struct User {
    pub(crate) id: i64,
    pub(crate) email: String,
    pub(crate) username: String,
    pub(crate) is_admin: bool,
    pub(crate) disabled: bool,
    pub(crate) created_at: Timestamp,
}

pub(super) fn select() -> Query {
    sql("SELECT id, email, username, is_admin, disabled, created_at FROM users")
}

pub(super) async fn by_id<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<User> {
    select().with("WHERE id = ?", id).one(target).await
}

/// By email or by username: only an email has an `@`.
pub(super) async fn find<'a>(target: impl Into<Target<'a>>, name: &str) -> Result<User> {
    let found = select().with("WHERE email = ? OR username = ?", folded(name)).optional(target).await?;
    found.ok_or_else(|| Error::not_found(format!("There is no user {}", quoted(name))).at("user"))
}

pub(crate) async fn get(actor: &Actor, name: &str) -> Result<User> {
    actor.require_admin()?;
    find(actor.db(), name).await
}

pub(crate) async fn any<'a>(target: impl Into<Target<'a>>) -> Result<bool> {
    sql("SELECT 1 FROM users LIMIT 1").exists(target).await
}

pub(crate) async fn list(actor: &Actor, search: Option<&str>, paging: Paging) -> Result<Page<User>> {
    actor.require_admin()?;
    let query = select().with_some(
        "WHERE email LIKE ? ESCAPE '!' OR username LIKE ? ESCAPE '!'",
        search.map(|text| like_pattern(&folded(text))),
    );
    Ok(paging.wrap(query.page("id", paging).all(actor.db()).await?))
}

pub(crate) fn folded(email: &str) -> String {
    email.trim().to_lowercase()
}

pub(super) fn checked_email(email: &str) -> Result<String> {
    refuse_token("An email", email).map_err(|error| error.at("email"))?;
    let email = folded(email);
    let has_parts = email.rsplit_once('@').is_some_and(|(local, domain)| !local.is_empty() && !domain.is_empty());
    let is_printable = !email.contains(|character: char| character.is_whitespace() || character.is_control());
    if email.len() > MAX_EMAIL_BYTES {
        return Err(Error::invalid(format!("An email can be at most {MAX_EMAIL_BYTES} bytes")).at("email"));
    }
    if !has_parts || !is_printable {
        return Err(Error::invalid(format!("{} is not an email address", quoted(&email))).at("email"));
    }
    Ok(email)
}

pub(super) async fn refuse_taken(tx: &mut Tx, email: &str) -> Result {
    if select().with("WHERE email = ?", email).exists(tx).await? {
        return Err(Error::conflict(format!("There is already a user with the email {email}")).at("email"));
    }
    Ok(())
}

pub(super) fn role(is_admin: bool) -> &'static str {
    if is_admin { "admin" } else { "member" }
}

pub(super) async fn password_hash<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<String> {
    Ok(sql("SELECT password_hash FROM users WHERE id = $1").bind(id).one::<(String,)>(target).await?.0)
}
