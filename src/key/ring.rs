//! Encrypting and decrypting, with whichever keys the file has.

use std::path::{Path, PathBuf};

use parking_lot::Mutex;

use super::file::{self, OneKey};
use super::shelf::{SHELVES, Shelf};
use crate::db::settings::Setting;
use crate::db::{Db, Target, Tx};
use crate::error::{Error, Result};

pub(crate) struct Key {
    pub(super) file: PathBuf,
    /// All that the file has had since the start, the newest first. It is read when none of them fits, so a
    /// running server follows a rotation.
    known: Mutex<Vec<OneKey>>,
}

impl Key {
    /// Reads nothing yet.
    pub(crate) fn at(file: &Path) -> Self {
        Self { file: file.to_owned(), known: Mutex::default() }
    }

    /// Makes a key only where none is needed yet. Works on a database that is not migrated.
    pub(crate) async fn prepare(&self, db: &Db) -> Result {
        let fingerprint = if db.has_table("settings").await? { Setting::KEY_FINGERPRINT.get(db).await? } else { None };
        let mut samples = Vec::new();
        for shelf in &SHELVES {
            if db.has_table(shelf.table).await? {
                samples.extend(sample(shelf, db).await?);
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
        samples.iter().try_for_each(|(place, sealed)| self.open(place, sealed).map(drop))
    }

    /// In the transaction that stores it, which must be in its shelf's lane: a rotation cannot then overtake it.
    pub(crate) async fn seal(&self, tx: &mut Tx, place: &str, plain: &str) -> Result<Vec<u8>> {
        if let Some(fingerprint) = Setting::KEY_FINGERPRINT.get(&mut *tx).await? {
            return self.named(&fingerprint)?.seal(place, plain);
        }
        // Servers that share a database must share the key. This keeps one that does not from writing.
        for shelf in &SHELVES {
            sample(shelf, &mut *tx).await?.map(|(place, sealed)| self.open(&place, &sealed)).transpose()?;
        }
        // A newer key in the file is that of a rotation which has not begun.
        self.find(|known| known.last().cloned())?.seal(place, plain)
    }

    pub(crate) fn open(&self, place: &str, sealed: &[u8]) -> Result<String> {
        self.find(|known| known.iter().find_map(|key| key.open(place, sealed)))
    }

    fn named(&self, fingerprint: &str) -> Result<OneKey> {
        self.find(|known| known.iter().find(|key| key.fingerprint() == fingerprint).cloned())
    }

    fn find<T>(&self, search: impl Fn(&[OneKey]) -> Option<T>) -> Result<T> {
        let known = self.known.lock().clone();
        if let Some(found) = search(&known) {
            return Ok(found);
        }
        const WRONG: &str = "The encryption key does not open the stored values";
        let mut all = file::read(&self.file).map_err(|cause| Error::unavailable(WRONG, cause))?;
        all.retain(|key| !known.contains(key));
        all.extend(known);
        let wrong =
            || Error::unavailable(WRONG, format!("{} is the wrong key. Nothing was changed.", self.file.display()));
        let found = search(&all).ok_or_else(wrong)?;
        *self.known.lock() = all;
        Ok(found)
    }
}

/// One secret, with its place.
async fn sample<'a>(shelf: &Shelf, target: impl Into<Target<'a>>) -> Result<Option<(String, Vec<u8>)>> {
    let found: Option<(String, Vec<u8>)> = shelf.select(", sealed").with("LIMIT ?", 1).optional(target).await?;
    Ok(found.map(|(key, sealed)| (shelf.place(key), sealed)))
}
