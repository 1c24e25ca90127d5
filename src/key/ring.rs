//! Encrypts and decrypts secrets with the keys in the key file.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::file::{self, OneKey};
use super::shelf::{SHELVES, Shelf};
use crate::db::settings::Setting;
use crate::db::{Db, Target, Tx};
use crate::error::{Error, Result};

pub(crate) struct Key {
    pub(super) file: PathBuf,
    /// Every key seen in the file since startup, newest first. The file is read again whenever none of these fits,
    /// which is how a running server picks up a rotation.
    known: Mutex<Vec<OneKey>>,
}

impl Key {
    /// Creates a key ring for `file`, without reading the file yet.
    pub(crate) fn at(file: &Path) -> Self {
        Self { file: file.to_owned(), known: Mutex::default() }
    }

    /// Loads and checks the keys, even before migrations. Creates a missing key file only if no stored data needs one.
    pub(crate) async fn prepare(&self, db: &Db) -> Result {
        let fingerprint = if db.has_table("settings").await? { Setting::KEY_FINGERPRINT.get(db).await? } else { None };
        let mut samples = Vec::new();
        for table in &SHELVES {
            if db.has_table(table.table).await? {
                samples.extend(sample(table, db).await?);
            }
        }
        if !self.file.exists() {
            if fingerprint.is_some() || !samples.is_empty() {
                return Err(Error::not_found(format!(
                    "The encryption key {} is missing, and the database holds values encrypted with it. \
                     Nothing was changed. Put the key back, or name it with --key-file.",
                    self.file.display()
                )));
            }
            file::create(&self.file)?;
        }
        *self.known.lock() = file::read(&self.file)?;
        fingerprint.map(|fingerprint| self.named(&fingerprint)).transpose()?;
        samples.iter().try_for_each(|(aad, ciphertext)| self.open(aad, ciphertext).map(drop))
    }

    /// Encrypts a secret. `tx` must store it and hold its table's write lock, so that a rotation cannot miss it.
    pub(crate) async fn seal(&self, tx: &mut Tx, aad: &str, plaintext: &str) -> Result<Vec<u8>> {
        if let Some(fingerprint) = Setting::KEY_FINGERPRINT.get(&mut *tx).await? {
            return self.named(&fingerprint)?.seal(aad, plaintext);
        }
        // Servers that share a database must share the key. This check stops a server with another key from writing.
        for table in &SHELVES {
            sample(table, &mut *tx).await?.map(|(aad, ciphertext)| self.open(&aad, &ciphertext)).transpose()?;
        }
        // Use the oldest key. Any newer key in the file belongs to a rotation that has not started yet.
        self.find(|keys| keys.last().cloned())?.seal(aad, plaintext)
    }

    pub(crate) fn open(&self, aad: &str, ciphertext: &[u8]) -> Result<String> {
        self.find(|keys| keys.iter().find_map(|key| key.open(aad, ciphertext)))
    }

    fn named(&self, fingerprint: &str) -> Result<OneKey> {
        self.find(|keys| keys.iter().find(|key| key.fingerprint() == fingerprint).cloned())
    }

    fn find<T>(&self, search: impl Fn(&[OneKey]) -> Option<T>) -> Result<T> {
        let keys = self.known.lock().clone();
        if let Some(found) = search(&keys) {
            return Ok(found);
        }
        const WRONG: &str = "The encryption key does not open the stored values";
        let mut reloaded = file::read(&self.file).map_err(|cause| Error::unavailable(WRONG, cause))?;
        reloaded.retain(|key| !keys.contains(key));
        reloaded.extend(keys);
        let wrong_key =
            || Error::unavailable(WRONG, format!("{} is the wrong key. Nothing was changed.", self.file.display()));
        let found = search(&reloaded).ok_or_else(wrong_key)?;
        *self.known.lock() = reloaded;
        Ok(found)
    }
}

/// Returns the associated data and the ciphertext of any one secret in the table.
async fn sample<'a>(table: &Shelf, target: impl Into<Target<'a>>) -> Result<Option<(String, Vec<u8>)>> {
    let row: Option<(String, Vec<u8>)> = table.select(", sealed").with("LIMIT ?", 1).optional(target).await?;
    Ok(row.map(|(row_key, ciphertext)| (table.place(row_key), ciphertext)))
}
