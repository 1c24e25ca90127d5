//! The key that the gateway signs the ids of MCP sessions with. All servers on a database share it.

use hmac::{Hmac, KeyInit};
use sha2::Sha256;

use super::Gate;
use crate::db::settings::Setting;
use crate::error::{Error, Result};
use crate::secret::random_text;

/// Gives more than 256 random bits.
const KEY_CHARS: usize = 44;

impl Gate {
    /// The first server that needs the key creates it.
    pub(crate) async fn session_key(&self) -> Result<&Hmac<Sha256>> {
        let load = || async {
            let key = match Setting::SESSION_KEY.get(&self.store.db).await? {
                Some(key) => key,
                None => self.create_session_key().await?,
            };
            Hmac::new_from_slice(key.as_bytes()).map_err(Error::internal)
        };
        self.session_key.get_or_try_init(load).await
    }

    async fn create_session_key(&self) -> Result<String> {
        let mut tx = self.store.db.essential().begin().await?;
        // Another server may have created it while this one waited for its turn.
        let key = Setting::SESSION_KEY.get(&mut tx).await?.unwrap_or_else(|| random_text(KEY_CHARS));
        Setting::SESSION_KEY.set(&mut tx, Some(&key)).await?;
        tx.commit().await.map(|()| key)
    }
}
