//! The key that the gateway uses to sign MCP session ids. All servers on the same database share it.

use hmac::{Hmac, KeyInit};
use sha2::Sha256;

use super::Authenticator;
use crate::db::settings::Setting;
use crate::error::{Error, Result};
use crate::secret::random_text;

/// This many base62 characters contain more than 256 random bits.
const KEY_CHARS: usize = 44;

impl Authenticator {
    /// Returns the key, and creates it if no server has done so yet.
    pub(crate) async fn mcp_session_signing_key(&self) -> Result<&Hmac<Sha256>> {
        let load = || async {
            let key = match Setting::MCP_SESSION_KEY.get(&self.store.db).await? {
                Some(key) => key,
                None => self.create_mcp_session_key().await?,
            };
            Hmac::new_from_slice(key.as_bytes()).map_err(Error::internal)
        };
        self.mcp_session_key.get_or_try_init(load).await
    }

    async fn create_mcp_session_key(&self) -> Result<String> {
        let mut tx = self.store.db.essential().begin().await?;
        // Another server may have created the key while this one waited for the write lock.
        let key = Setting::MCP_SESSION_KEY.get(&mut tx).await?.unwrap_or_else(|| random_text(KEY_CHARS));
        Setting::MCP_SESSION_KEY.set(&mut tx, Some(&key)).await?;
        tx.commit().await.map(|()| key)
    }
}
