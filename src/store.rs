//! The [`Store`] that operations work on, and the [`Actor`] on whose behalf they run.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::capacity::Party;
use crate::db::{Db, Tx, sql};
use crate::error::{Error, Result, reject_if_contains_token};
use crate::key::KeyRing;
use crate::policy::Policy;
use crate::scope::ScopeSet;

pub(crate) struct Store {
    pub(crate) db: Db,
    pub(crate) key: KeyRing,
    pub(crate) policy: ArcSwap<Policy>,
    pub(crate) max_token_lifetime: Option<Duration>,
    pub(crate) allows_passwords: bool,
    pub(crate) notifications: NotificationChannels,
}

#[derive(Default)]
pub(crate) struct NotificationChannels {
    pub(crate) has_webhook: bool,
    pub(crate) has_mail: bool,
    /// The base URL for links in notifications.
    pub(crate) public_url: Option<String>,
}

impl NotificationChannels {
    pub(crate) fn any_enabled(&self) -> bool {
        self.has_webhook || self.has_mail
    }
}

impl Store {
    /// Creates a store with the default settings of the `serve` command.
    pub(crate) fn new(db: Db, key: KeyRing, policy: Policy) -> Self {
        let policy = ArcSwap::from_pointee(policy);
        let notifications = NotificationChannels::default();
        Self { db, key, policy, max_token_lifetime: None, allows_passwords: true, notifications }
    }

    pub(crate) fn require_passwords(&self) -> Result {
        if !self.allows_passwords {
            return Err(Error::forbidden("Passwords are turned off on this server. Use single sign-on."));
        }
        Ok(())
    }

    /// Parses scopes that are about to be stored, and validates them against the current policy.
    pub(crate) fn parse_scopes(&self, texts: &[String]) -> Result<ScopeSet> {
        for text in texts {
            reject_if_contains_token("A scope", text).map_err(|error| error.with_field("scopes"))?;
        }
        Ok(ScopeSet::parse(texts.iter().map(String::as_str), Some(self.policy.load().catalog()))?)
    }
}

/// The user or system that performs an operation. Every operation on a user's data takes one. Creating one requires the
/// [`Store`], which the server's entry points never have, so they can only get an actor from a permit.
#[derive(Clone)]
pub(crate) struct Actor {
    pub(crate) store: Arc<Store>,
    /// A handle to the store's database that counts against this actor's share.
    pub(crate) db: Db,
    /// The user's id, or `None` for the command line, the server, the identity provider and anonymous clients.
    pub(crate) user_id: Option<i64>,
    pub(crate) name: String,
    pub(crate) is_admin: bool,
    /// The service account whose tokens an admin is managing.
    pub(crate) service_account: Option<i64>,
    /// The workspaces that this actor can bind a new token to.
    pub(crate) workspaces: Vec<String>,
    pub(crate) address: Option<IpAddr>,
    pub(crate) credential: Option<Credential>,
}

/// The token or session that an actor presented.
#[derive(Clone)]
pub(crate) struct Credential {
    pub(crate) id: i64,
    pub(crate) prefix: String,
    pub(crate) is_session: bool,
}

impl Actor {
    pub(crate) fn anonymous(store: &Arc<Store>, address: Option<IpAddr>) -> Self {
        Self {
            store: store.clone(),
            db: address.map_or_else(|| store.db.clone(), |address| store.db.for_party(Party::address(address))),
            user_id: None,
            name: "(anonymous)".to_owned(),
            is_admin: false,
            service_account: None,
            workspaces: Vec::new(),
            address,
            credential: None,
        }
    }

    /// Returns the actor for the command line. It is an admin, because whoever runs it can open the database anyway.
    pub(crate) fn command_line(store: &Arc<Store>) -> Self {
        Self { name: "(command line)".to_owned(), is_admin: true, ..Self::anonymous(store, None) }
    }

    /// Returns the actor for changes that the server makes on its own, such as in background tasks.
    pub(crate) fn server(store: &Arc<Store>) -> Self {
        Self { name: "(server)".to_owned(), ..Self::anonymous(store, None) }
    }

    /// Returns the actor that the audit log names when the identity provider causes a change.
    pub(crate) fn identity_provider(store: &Arc<Store>, address: Option<IpAddr>) -> Self {
        Self { name: "(identity provider)".to_owned(), ..Self::anonymous(store, address) }
    }

    pub(crate) fn as_user(&self, user_id: i64, username: &str) -> Self {
        Self { user_id: Some(user_id), name: username.to_owned(), ..self.clone() }
    }

    pub(crate) fn db(&self) -> &Db {
        &self.db
    }

    /// Returns the same actor, for an operation that must always work. See [`Db::essential`].
    pub(crate) fn essential(&self) -> Self {
        Self { db: self.db.essential(), ..self.clone() }
    }

    pub(crate) fn id(&self) -> Result<i64> {
        self.user_id.ok_or_else(|| Error::forbidden("Sign in first"))
    }

    /// Returns the id of the user whose tokens this actor manages: a service account's, or else the actor's own.
    pub(crate) fn owner_id(&self) -> Result<i64> {
        self.service_account.map_or_else(|| self.id(), Ok)
    }

    /// Begins a transaction that changes the tokens of [`Self::owner_id`].
    pub(crate) async fn begin_as_owner(&self) -> Result<Tx> {
        if self.service_account.is_some() { self.begin_if_admin(self.db()).await } else { self.db().begin().await }
    }

    /// Returns the token that the actor presented, or `None` for a session. It is the parent of any token they create.
    pub(crate) fn calling_token(&self) -> Option<&Credential> {
        self.credential.as_ref().filter(|credential| !credential.is_session)
    }

    /// Begins an essential transaction, since an admin must be able to act whatever else is going on.
    pub(crate) async fn begin_as_admin(&self) -> Result<Tx> {
        self.begin_if_admin(&self.db.essential()).await
    }

    async fn begin_if_admin(&self, db: &Db) -> Result<Tx> {
        self.require_admin()?;
        let mut tx = db.begin().await?;
        self.require_still_admin(&mut tx).await.map(|()| tx)
    }

    /// Checks again, under the write lock, that the actor is an admin. Otherwise a request that was authorized just
    /// before its sender was demoted could undo the demotion.
    pub(crate) async fn require_still_admin(&self, tx: &mut Tx) -> Result {
        let Some(credential) = &self.credential else { return self.require_admin() };
        let still_admin = sql("SELECT 1 FROM tokens t JOIN users u ON u.id = t.user_id
             WHERE t.id = $1 AND t.revoked_at IS NULL AND u.is_admin AND NOT u.disabled");
        if still_admin.bind(credential.id).exists(tx).await? { Ok(()) } else { Err(not_an_admin()) }
    }

    pub(crate) fn require_self_or_admin(&self, user_id: i64) -> Result {
        if self.user_id == Some(user_id) { Ok(()) } else { self.require_admin() }
    }

    pub(crate) fn require_admin(&self) -> Result {
        if self.is_admin { Ok(()) } else { Err(not_an_admin()) }
    }
}

fn not_an_admin() -> Error {
    Error::forbidden("Only an admin can do this")
}

impl ScopeSet {
    /// Parses scopes read from the database. A failure is an internal error, because the caller is not at fault.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        Self::parse(text.split_whitespace(), None).map_err(Error::internal)
    }
}
