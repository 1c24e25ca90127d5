//! What operations work on, and on whose behalf.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::db::{Db, Tx, sql};
use crate::error::{Error, Result, refuse_token};
use crate::policy::Policy;
use crate::scope::ScopeSet;

pub(crate) struct Store {
    pub(crate) db: Db,
    pub(crate) policy: ArcSwap<Policy>,
    pub(crate) max_token_lifetime: Option<Duration>,
}

impl Store {
    pub(crate) fn new(db: Db, policy: Policy, max_token_lifetime: Option<Duration>) -> Arc<Self> {
        Arc::new(Self { db, policy: ArcSwap::from_pointee(policy), max_token_lifetime })
    }

    /// Scopes that are to be stored, checked against the present policy.
    pub(crate) fn typed_scopes(&self, texts: &[String]) -> Result<ScopeSet> {
        texts.iter().try_for_each(|text| refuse_token("A scope", text)).map_err(|error| error.at("scopes"))?;
        Ok(ScopeSet::parse(texts.iter().map(String::as_str), Some(self.policy.load().catalog()))?)
    }
}

/// Who performs an operation. Every operation on someone's data takes one, and making one takes the
/// [`Store`], which a server's doors never hold: they get theirs from the decision.
#[derive(Clone)]
pub(crate) struct Actor {
    pub(crate) store: Arc<Store>,
    /// `None` for the command line, and for someone who is not signed in.
    pub(crate) user_id: Option<i64>,
    pub(crate) name: String,
    pub(crate) is_admin: bool,
    pub(crate) workspaces: Vec<String>,
    pub(crate) address: Option<IpAddr>,
    pub(crate) credential: Option<Credential>,
}

/// The token or sign-in that an actor presented.
#[derive(Clone)]
pub(crate) struct Credential {
    pub(crate) id: i64,
    pub(crate) prefix: String,
    pub(crate) is_sign_in: bool,
}

impl Actor {
    pub(crate) fn anonymous(store: &Arc<Store>, address: Option<IpAddr>) -> Self {
        Self {
            store: store.clone(),
            user_id: None,
            name: "(anonymous)".to_owned(),
            is_admin: false,
            workspaces: Vec::new(),
            address,
            credential: None,
        }
    }

    /// Whoever can open the database.
    pub(crate) fn command_line(store: &Arc<Store>) -> Self {
        Self { name: "(command line)".to_owned(), is_admin: true, ..Self::anonymous(store, None) }
    }

    /// This visitor, now known to be a user.
    pub(crate) fn known_as(&self, user_id: i64, username: &str) -> Self {
        Self { user_id: Some(user_id), name: username.to_owned(), ..self.clone() }
    }

    pub(crate) fn db(&self) -> &Db {
        &self.store.db
    }

    pub(crate) fn id(&self) -> Result<i64> {
        self.user_id.ok_or_else(|| Error::forbidden("Sign in first"))
    }

    /// The token whose limits bound what this actor makes. A sign-in is not a parent.
    pub(crate) fn parent_token(&self) -> Option<&Credential> {
        self.credential.as_ref().filter(|credential| !credential.is_sign_in)
    }

    /// Checks again once it is this transaction's turn: a request that was let in before its sender was
    /// demoted must not undo the demotion.
    pub(crate) async fn begin_as_admin(&self) -> Result<Tx> {
        self.require_admin()?;
        let mut tx = self.db().begin().await?;
        let Some(credential) = &self.credential else { return Ok(tx) };
        let still = sql("SELECT 1 FROM tokens t JOIN users u ON u.id = t.user_id
             WHERE t.id = $1 AND t.revoked_at IS NULL AND u.is_admin AND NOT u.disabled");
        if still.bind(credential.id).exists(&mut tx).await? { Ok(tx) } else { Err(not_an_admin()) }
    }

    pub(crate) fn require_admin(&self) -> Result {
        if self.is_admin { Ok(()) } else { Err(not_an_admin()) }
    }
}

fn not_an_admin() -> Error {
    Error::forbidden("Only an admin may do this")
}

impl ScopeSet {
    /// What cannot be read is the server's fault, not the caller's.
    pub(crate) fn from_stored(text: &str) -> Result<Self> {
        Self::parse(text.split_whitespace(), None).map_err(Error::internal)
    }
}
