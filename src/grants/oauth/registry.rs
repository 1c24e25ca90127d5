//! Dynamic client registration (RFC 7591). Anyone can register, so unused clients are limited in number and expire.

use std::net::IpAddr;
use std::time::Duration;

use super::client::{Client, ClientMetadata};
use crate::clock::{DAY, Timestamp};
use crate::db::{Db, Tx, WriteLock, sql};
use crate::error::Result;
use crate::grants::error::{ErrorCode, OAuthResult};
use crate::grants::{Issuer, IssuerContext};
use crate::secret::random_text;

/// The limit on clients that no user has allowed. A new one evicts the oldest, so a flood cannot block registration.
const MAX_UNUSED: i64 = 10_000;
const UNUSED_RETENTION: Duration = DAY;
/// How long a client is kept after a user last allowed it. A client with a live grant is kept beyond this.
const USED_RETENTION: Duration = DAY.saturating_mul(120);

impl Issuer {
    pub(crate) async fn register(
        &self,
        context: &IssuerContext,
        address: IpAddr,
        metadata: ClientMetadata,
    ) -> OAuthResult<Client> {
        if context.resources.is_empty() {
            return Err(ErrorCode::AccessDenied.because("This server has no MCP service, so clients cannot register"));
        }
        let client = metadata.validate(random_text(24))?;
        self.registration_limiter.check(address)?;
        let mut tx = self.anonymous(address).db().begin_with(WriteLock::Anonymous).await?;
        let evict = sql("DELETE FROM oauth_clients WHERE used_at IS NULL AND created_at <= (
             SELECT created_at FROM oauth_clients WHERE used_at IS NULL ORDER BY created_at DESC LIMIT 1 OFFSET $1)");
        evict.bind(MAX_UNUSED - 1).run(&mut tx).await?;
        let insert = sql("INSERT INTO oauth_clients (id, name, redirect_uris, created_at) VALUES ($1, $2, $3, $4)");
        let insert = insert.bind(&client.id).bind(&client.name).bind(client.redirect_uris.join(" "));
        insert.bind(Timestamp::now()).run(&mut tx).await?;
        tx.commit().await?;
        Ok(client)
    }
}

pub(super) async fn find(db: &Db, id: &str) -> OAuthResult<Client> {
    let query = sql("SELECT name, redirect_uris FROM oauth_clients WHERE id = $1").bind(id);
    let message = "This client is not registered. Remove this server from the client, and add it again.";
    let row: Option<(String, String)> = query.optional(db).await?;
    let (name, uris) = row.ok_or_else(|| ErrorCode::InvalidClient.because(message))?;
    Ok(Client { id: id.to_owned(), name, redirect_uris: uris.split(' ').map(str::to_owned).collect() })
}

/// Fails with `invalid_client` if a client's registration is gone, because that error makes a client register again.
pub(super) async fn require_known(db: &Db, id: &str) -> OAuthResult<()> {
    if Client::is_url(id) { Ok(()) } else { find(db, id).await.map(drop) }
}

pub(super) async fn mark_used(tx: &mut Tx, id: &str) -> Result {
    sql("UPDATE oauth_clients SET used_at = $2 WHERE id = $1").bind(id).bind(Timestamp::now()).run(tx).await.map(drop)
}

pub(in crate::grants) async fn prune(tx: &mut Tx) -> Result {
    let now = Timestamp::now();
    let delete = sql("DELETE FROM oauth_clients WHERE (used_at IS NULL AND created_at < $1) OR (used_at < $2 AND NOT EXISTS (
         SELECT 1 FROM grants g JOIN tokens t ON t.id = g.token_id
         WHERE g.client_id = oauth_clients.id AND t.revoked_at IS NULL AND (t.expires_at IS NULL OR t.expires_at > $3)))");
    delete.bind(now.minus(UNUSED_RETENTION)).bind(now.minus(USED_RETENTION)).bind(now).run(tx).await.map(drop)
}
