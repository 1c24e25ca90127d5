//! Encrypts and decrypts secrets with the keys in the key file.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::file::{self, EncryptionKey};
use super::tables::{ENCRYPTED_TABLES, EncryptedTable};
use crate::db::settings::Setting;
use crate::db::{Db, Target, Tx};
use crate::error::{Error, Result};

pub(crate) struct KeyRing {
    pub(super) file: PathBuf,
    /// Every key seen in the file since startup, newest first. The file is read again whenever none of these fits,
    /// which is how a running server picks up a rotation.
    keys: Mutex<Vec<EncryptionKey>>,
}

impl KeyRing {
    /// Creates a key ring for `file`, without reading the file yet.
    pub(crate) fn new(file: &Path) -> Self {
        Self { file: file.to_owned(), keys: Mutex::default() }
    }

    /// Loads and checks the keys, even before migrations. Creates a missing key file only if no stored data needs one.
    pub(crate) async fn load_or_create(&self, db: &Db) -> Result {
        let fingerprint = if db.has_table("settings").await? { Setting::KEY_FINGERPRINT.get(db).await? } else { None };
        let mut samples = Vec::new();
        for table in &ENCRYPTED_TABLES {
            if db.has_table(table.name).await? {
                samples.extend(sample_secret(table, db).await?);
            }
        }
        if !self.file.exists() {
            if fingerprint.is_some() || !samples.is_empty() {
                return Err(Error::not_found(format!(
                    "The encryption key {} is missing, and the database holds values encrypted with it. \
                     Nothing was changed. Restore the key, or pass its path with --key-file.",
                    self.file.display()
                )));
            }
            file::create(&self.file)?;
        }
        *self.keys.lock() = file::read(&self.file)?;
        fingerprint.map(|fingerprint| self.find_by_fingerprint(&fingerprint)).transpose()?;
        samples.iter().try_for_each(|(aad, ciphertext)| self.decrypt(aad, ciphertext).map(drop))
    }

    /// Encrypts a secret. `tx` must store it and hold its table's write lock, so that a rotation cannot miss it.
    pub(crate) async fn encrypt(&self, tx: &mut Tx, aad: &str, plaintext: &str) -> Result<Vec<u8>> {
        if let Some(fingerprint) = Setting::KEY_FINGERPRINT.get(&mut *tx).await? {
            return self.find_by_fingerprint(&fingerprint)?.encrypt(aad, plaintext);
        }
        // No rotation has stored a fingerprint, so check the key by decrypting a sample. Servers that share a database
        // must share the key, and a server with another key must not write.
        for table in &ENCRYPTED_TABLES {
            let sample = sample_secret(table, &mut *tx).await?;
            sample.map(|(aad, ciphertext)| self.decrypt(&aad, &ciphertext)).transpose()?;
        }
        // Use the oldest key. Any newer key in the file belongs to a rotation that has not started yet.
        self.find_or_reload(|keys| keys.last().cloned())?.encrypt(aad, plaintext)
    }

    pub(crate) fn decrypt(&self, aad: &str, ciphertext: &[u8]) -> Result<String> {
        self.find_or_reload(|keys| keys.iter().find_map(|key| key.decrypt(aad, ciphertext)))
    }

    fn find_by_fingerprint(&self, fingerprint: &str) -> Result<EncryptionKey> {
        self.find_or_reload(|keys| keys.iter().find(|key| key.fingerprint() == fingerprint).cloned())
    }

    fn find_or_reload<T>(&self, search: impl Fn(&[EncryptionKey]) -> Option<T>) -> Result<T> {
        let keys = self.keys.lock().clone();
        if let Some(found) = search(&keys) {
            return Ok(found);
        }
        const WRONG_KEY_MESSAGE: &str = "The encryption key cannot decrypt the stored values";
        let mut reloaded = file::read(&self.file).map_err(|cause| Error::unavailable(WRONG_KEY_MESSAGE, cause))?;
        reloaded.retain(|key| !keys.contains(key));
        reloaded.extend(keys);
        let cause = || format!("{} is the wrong key. Nothing was changed.", self.file.display());
        let found = search(&reloaded).ok_or_else(|| Error::unavailable(WRONG_KEY_MESSAGE, cause()))?;
        *self.keys.lock() = reloaded;
        Ok(found)
    }
}

/// Returns the associated data and the ciphertext of any one secret in the table.
async fn sample_secret<'a>(table: &EncryptedTable, target: impl Into<Target<'a>>) -> Result<Option<(String, Vec<u8>)>> {
    let row: Option<(String, Vec<u8>)> = table.select(", sealed").with("LIMIT ?", 1).optional(target).await?;
    Ok(row.map(|(row_key, ciphertext)| (table.aad(row_key), ciphertext)))
}
