//! One-time links for setup, invitations, password resets and emergency sign-in. A sign-in that is waiting for a 2FA
//! code is also stored as a link, called a ticket.

use std::time::Duration;

use super::users;
use crate::audit::{Action, Event};
use crate::clock::{self, DAY, Timestamp};
use crate::db::{Query, Target, Tx, insert_into, sql};
use crate::error::{Error, Result};
use crate::notifications::{self, LinkMail};
use crate::secret::{Secret, SecretHash};
use crate::store::Actor;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LinkPurpose {
    Setup,
    Invite,
    Reset,
    /// A link from the command line that signs a user in without a password.
    SignIn,
    /// Proof that the password was correct, while the 2FA step is still pending.
    Ticket,
}

impl LinkPurpose {
    /// The links that create an account.
    pub(crate) const CREATES_ACCOUNT: &[Self] = &[Self::Setup, Self::Invite];
    /// The links that let a user choose a password.
    pub(super) const SETS_PASSWORD: &[Self] = &[Self::Setup, Self::Invite, Self::Reset];
    /// The links that are opened as a URL, which excludes tickets.
    pub(super) const HAS_URL: &[Self] = &[Self::Setup, Self::Invite, Self::Reset, Self::SignIn];

    fn as_str(self) -> &'static str {
        match self {
            Self::Setup => "setup",
            Self::Invite => "invite",
            Self::Reset => "reset",
            Self::SignIn => "sign_in",
            Self::Ticket => "ticket",
        }
    }

    pub(crate) fn lifetime(self) -> Duration {
        match self {
            Self::Setup | Self::Invite => DAY * 7,
            Self::Reset => DAY,
            Self::SignIn | Self::Ticket => Duration::from_secs(15 * 60),
        }
    }

    fn url(self, base_url: &str, code: &LinkCode) -> String {
        format!("{base_url}/{}?code={}", if self == Self::Setup { "setup" } else { "join" }, code.expose())
    }
}

/// The secret in a link. It has a token's format without the `sck_`, so that nobody mistakes it for a token.
pub(crate) struct LinkCode(Secret);

impl LinkCode {
    pub(crate) fn expose(&self) -> &str {
        self.0.expose().split_once('_').unwrap_or_default().1
    }

    fn hash(code: &str) -> Result<SecretHash> {
        SecretHash::from_presented(&format!("sck_{}", code.trim())).ok_or_else(invalid_link)
    }
}

pub(crate) struct OneTimeLink {
    pub(crate) purpose: LinkPurpose,
    /// The account's email. It is `None` for a setup link, where the user enters one.
    pub(crate) email: Option<String>,
    pub(crate) is_admin: bool,
    pub(crate) has_two_factor: bool,
}

fn invalid_link() -> Error {
    Error::not_found("This link has been used, has expired or was copied incompletely")
}

async fn insert(
    tx: &mut Tx,
    actor: &Actor,
    purpose: LinkPurpose,
    email: Option<&str>,
    is_admin: bool,
) -> Result<LinkCode> {
    let secret = Secret::generate();
    let columns = vec![
        ("secret_hash", secret.hash().as_bytes().into()),
        ("purpose", purpose.as_str().into()),
        ("email", email.into()),
        ("is_admin", is_admin.into()),
        ("made_by", actor.user_id.into()),
        ("expires_at", Timestamp::now().plus(purpose.lifetime()).into()),
    ];
    insert_into("links", columns).run(tx).await?;
    Ok(LinkCode(secret))
}

/// Creates a setup link and returns its URL, or `None` if the server is already set up.
pub(crate) async fn create_setup_link(actor: &Actor, base_url: &str) -> Result<Option<String>> {
    if users::is_set_up(actor.db()).await? {
        return Ok(None);
    }
    let mut tx = actor.db().essential().begin().await?;
    let code = insert(&mut tx, actor, LinkPurpose::Setup, None, true).await?;
    tx.commit().await.map(|()| Some(LinkPurpose::Setup.url(base_url, &code)))
}

/// Creates an invitation and returns its URL. It replaces any earlier invitation for that email.
pub(crate) async fn invite(actor: &Actor, email: &str, is_admin: bool, base_url: &str) -> Result<String> {
    let email = users::parse_email(email)?;
    let mut tx = actor.begin_as_admin().await?;
    users::require_unused_email(&mut tx, &email).await?;
    Event::new(Action::UserInvite, None, &email).detail(users::role_name(is_admin)).record(&mut tx, actor).await?;
    replace_and_mail(tx, actor, LinkPurpose::Invite, &email, is_admin, base_url).await
}

pub(crate) async fn create_reset_link(actor: &Actor, name: &str, base_url: &str) -> Result<String> {
    actor.store.require_passwords().map_err(|error| Error::invalid(error.message))?;
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    user.require_able_to_sign_in()?;
    Event::new(Action::PasswordReset, user.id, &user.username).detail("link created").record(&mut tx, actor).await?;
    replace_and_mail(tx, actor, LinkPurpose::Reset, &user.email, false, base_url).await
}

/// Replaces all earlier links for an email with a new one, mails it if mail is configured, and commits.
async fn replace_and_mail(
    mut tx: Tx,
    actor: &Actor,
    purpose: LinkPurpose,
    email: &str,
    is_admin: bool,
    base_url: &str,
) -> Result<String> {
    delete_for_email(&mut tx, email).await?;
    let url = purpose.url(base_url, &insert(&mut tx, actor, purpose, Some(email), is_admin).await?);
    let lifetime = clock::format_exact(purpose.lifetime());
    let mail = LinkMail { is_reset: purpose == LinkPurpose::Reset, email, url: &url, lifetime };
    notifications::mail_link(&mut tx, actor, &mail).await?;
    tx.commit().await.map(|()| url)
}

/// Creates a sign-in link and returns its URL. Only the command line may call this, because an admin with such a link
/// could act as any user without being noticed.
pub(crate) async fn create_sign_in_link(actor: &Actor, name: &str, base_url: &str) -> Result<String> {
    let mut tx = actor.begin_as_admin().await?;
    let user = users::find(&mut tx, name).await?;
    user.require_able_to_sign_in()?;
    let code = insert(&mut tx, actor, LinkPurpose::SignIn, Some(&user.email), false).await?;
    Event::new(Action::SignInLink, user.id, &user.username).record(&mut tx, actor).await?;
    tx.commit().await.map(|()| LinkPurpose::SignIn.url(base_url, &code))
}

pub(super) async fn create_ticket(tx: &mut Tx, actor: &Actor, email: &str) -> Result<LinkCode> {
    insert(tx, actor, LinkPurpose::Ticket, Some(email), false).await
}

/// Selects unexpired links, except those of disabled users, and except setup links once setup is complete.
fn select_live() -> Query {
    sql(format!(
        "SELECT purpose, email, is_admin,
            EXISTS (SELECT 1 FROM users u JOIN second_factors f ON f.user_id = u.id WHERE u.email = links.email)
         FROM links WHERE (purpose <> 'setup' OR NOT EXISTS ({}))
         AND NOT EXISTS (SELECT 1 FROM users WHERE users.email = links.email AND disabled)",
        users::SETUP_IS_COMPLETE
    ))
    .with("AND expires_at > ?", Timestamp::now())
}

async fn fetch(query: Query, target: impl Into<Target<'_>>, purposes: &[LinkPurpose]) -> Result<Option<OneTimeLink>> {
    let link = |(purpose, email, is_admin, has_two_factor): (String, Option<String>, bool, bool)| {
        let purpose = *purposes.iter().find(|candidate| candidate.as_str() == purpose)?;
        Some(OneTimeLink { purpose, email, is_admin, has_two_factor })
    };
    Ok(query.all(target).await?.into_iter().find_map(link))
}

/// Finds a valid link by its code. A link whose purpose is not in `purposes` is reported as not found.
pub(crate) async fn find(target: impl Into<Target<'_>>, code: &str, purposes: &[LinkPurpose]) -> Result<OneTimeLink> {
    let query = select_live().with("AND secret_hash = ?", LinkCode::hash(code)?.as_bytes());
    fetch(query, target, purposes).await?.ok_or_else(invalid_link)
}

/// Finds the invitation for an email. The caller must have verified that the user owns that email.
pub(crate) async fn find_invitation(tx: &mut Tx, email: &str) -> Result<Option<OneTimeLink>> {
    fetch(select_live().with("AND email = ?", email), tx, &[LinkPurpose::Invite]).await
}

pub(crate) async fn peek(visitor: &Actor, code: &str) -> Result<OneTimeLink> {
    find(visitor.db(), code, LinkPurpose::HAS_URL).await
}

pub(super) async fn consume(tx: &mut Tx, code: &str) -> Result {
    sql("DELETE FROM links WHERE secret_hash = $1").bind(LinkCode::hash(code)?.as_bytes()).run(tx).await.map(drop)
}

pub(super) async fn delete_for_email(tx: &mut Tx, email: &str) -> Result {
    sql("DELETE FROM links WHERE email = $1").bind(email).run(tx).await.map(drop)
}

pub(super) async fn delete_tickets(tx: &mut Tx, email: &str) -> Result {
    let delete = sql("DELETE FROM links WHERE email = $1 AND purpose = $2");
    delete.bind(email).bind(LinkPurpose::Ticket.as_str()).run(tx).await.map(drop)
}

/// Deletes the links that a user created, which must stop working when the user is no longer an admin.
pub(super) async fn delete_created_by(tx: &mut Tx, user_id: i64) -> Result {
    sql("DELETE FROM links WHERE made_by = $1").bind(user_id).run(tx).await.map(drop)
}

pub(crate) async fn prune(tx: &mut Tx) -> Result {
    sql("DELETE FROM links WHERE expires_at < $1").bind(Timestamp::now()).run(tx).await.map(drop)
}
