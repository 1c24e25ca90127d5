//! User records, lookups and validation.

use crate::clock::Timestamp;
use crate::db::{Query, Target, Tx, like_pattern, sql};
use crate::error::{Error, Result, quoted, reject_if_contains_token};
use crate::paging::{Page, Paging};
use crate::store::Actor;

const MAX_EMAIL_BYTES: usize = 254;
const MAX_NAME_CHARS: usize = 50;
/// Finds a row if setup is complete, which it is once any user has a password or any person is an admin. A non-admin
/// who joined by single sign-on does not count, or the setup link would stop working before the server had an admin.
pub(super) const SETUP_IS_COMPLETE: &str =
    "SELECT 1 FROM users WHERE password_hash <> '' OR (is_admin AND NOT is_service_account) LIMIT 1";

#[derive(Clone, Debug, sqlx::FromRow)]
pub(crate) struct User {
    pub(crate) id: i64,
    pub(crate) email: String,
    pub(crate) username: String,
    pub(crate) is_admin: bool,
    pub(crate) disabled: bool,
    pub(crate) is_service_account: bool,
    pub(crate) has_password: bool,
    pub(crate) created_at: Timestamp,
}

impl User {
    pub(super) fn require_person(&self) -> Result {
        if self.is_service_account {
            return Err(Error::invalid(format!("{} is a service account, which cannot sign in", self.username)));
        }
        Ok(())
    }

    pub(super) fn require_able_to_sign_in(&self) -> Result {
        self.require_person()?;
        let disabled = || Error::invalid(format!("{} is disabled. Enable them first.", self.username));
        if self.disabled { Err(disabled()) } else { Ok(()) }
    }
}

pub(super) fn select() -> Query {
    sql("SELECT id, email, username, is_admin, disabled, is_service_account, password_hash <> '' AS has_password, created_at
         FROM users")
}

pub(crate) async fn get_by_id<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<User> {
    select().with("WHERE id = ?", id).one(target).await
}

/// Finds a user by email or username. The two cannot clash, because only an email contains `@`.
pub(super) async fn find<'a>(target: impl Into<Target<'a>>, name: &str) -> Result<User> {
    let found = select().with("WHERE email = ? OR username = ?", normalize(name)).optional(target).await?;
    found.ok_or_else(|| Error::not_found(format!("There is no user {}", quoted(name))).with_field("user"))
}

pub(crate) async fn get(actor: &Actor, name: &str) -> Result<User> {
    actor.require_admin()?;
    find(actor.db(), name).await
}

pub(crate) async fn get_service_account(actor: &Actor, name: &str) -> Result<User> {
    let missing = || Error::not_found(format!("There is no service account {}", quoted(name)));
    Some(get(actor, name).await?).filter(|user| user.is_service_account).ok_or_else(missing)
}

pub(crate) async fn is_set_up<'a>(target: impl Into<Target<'a>>) -> Result<bool> {
    sql(SETUP_IS_COMPLETE).exists(target).await
}

/// Lists users. `service_accounts` selects only service accounts if true, and only people if false.
pub(crate) async fn list(
    actor: &Actor,
    search: Option<&str>,
    service_accounts: Option<bool>,
    paging: Paging,
) -> Result<Page<User>> {
    actor.require_admin()?;
    let pattern = like_pattern(&normalize(search.unwrap_or_default()));
    let query = select()
        .with("WHERE (email LIKE ? ESCAPE '!' OR username LIKE ? ESCAPE '!')", pattern)
        .with_some("AND is_service_account = ?", service_accounts);
    Ok(paging.to_page(query.page("id", paging).all(actor.db()).await?))
}

/// Validates and normalizes the name of a service account or group, so that it is safe in a URL, a scope and a header.
pub(super) fn parse_name(name: &str) -> Result<String> {
    reject_if_contains_token("A name", name).map_err(|error| error.with_field("name"))?;
    let name = normalize(name);
    let is_safe = |character: char| character.is_ascii_alphanumeric() || "-_.".contains(character);
    let has_safe_ends = name.trim_matches(['-', '_', '.']) == name;
    if !(1..=MAX_NAME_CHARS).contains(&name.len()) || !name.chars().all(is_safe) || !has_safe_ends {
        let rule = format!(
            "A name must have 1 to {MAX_NAME_CHARS} letters (a to z) and digits, with -, _ or . only between them"
        );
        return Err(Error::invalid(rule).with_field("name"));
    }
    Ok(name)
}

pub(crate) fn normalize(email: &str) -> String {
    email.trim().to_lowercase()
}

pub(super) fn parse_email(email: &str) -> Result<String> {
    reject_if_contains_token("An email", email).map_err(|error| error.with_field("email"))?;
    let email = normalize(email);
    if email.len() > MAX_EMAIL_BYTES {
        return Err(Error::invalid(format!("An email can be at most {MAX_EMAIL_BYTES} bytes")).with_field("email"));
    }
    let is_printable = !email.contains(|character: char| character.is_whitespace() || character.is_control());
    if !is_printable || email.parse::<lettre::Address>().is_err() {
        let advice = if email.matches('@').count() > 1 { ". Enter one address at a time." } else { "" };
        return Err(Error::invalid(format!("{} is not an email address{advice}", quoted(&email))).with_field("email"));
    }
    Ok(email)
}

pub(super) async fn require_unused_email(tx: &mut Tx, email: &str) -> Result {
    if select().with("WHERE email = ?", email).exists(tx).await? {
        return Err(Error::conflict(format!("There is already a user with the email {email}")).with_field("email"));
    }
    Ok(())
}

pub(super) fn role_name(is_admin: bool) -> &'static str {
    if is_admin { "admin" } else { "member" }
}

pub(super) async fn password_hash<'a>(target: impl Into<Target<'a>>, id: i64) -> Result<String> {
    Ok(sql("SELECT password_hash FROM users WHERE id = $1").bind(id).one::<(String,)>(target).await?.0)
}
