//! Re-encrypts every secret with a new key. At each step the key file has every key that a secret needs, so servers
//! keep working, and the process can safely be killed at any point:
//!
//! 1. The new key is added to the file, alongside the old one.
//! 2. The new key's fingerprint is stored in the database. From then on, every server encrypts with the new key.
//! 3. The secrets are re-encrypted, a few in each transaction.
//! 4. The old key is removed from the file.

use std::path::{Path, PathBuf};

use super::file::{self, EncryptionKey};
use super::ring::KeyRing;
use super::tables::{ENCRYPTED_TABLES, EncryptedTable};
use crate::db::settings::Setting;
use crate::db::{Db, Tx, sql};
use crate::error::{Error, Result, file_error};

/// The number of secrets per transaction. It is small because each can be a megabyte, and revocations must not wait.
const BATCH_SIZE: usize = 25;

/// Rotates the key, and returns the path of the file that keeps the old one. `on_switch` receives the transaction that
/// activates the new key, and its fingerprint. `progress` receives a table's name, its finished rows and its total.
pub(crate) async fn rotate(
    db: &Db,
    ring: &KeyRing,
    on_switch: impl AsyncFnOnce(&mut Tx, &str) -> Result,
    progress: impl Fn(&str, i64, i64),
) -> Result<PathBuf> {
    let path = ring.file.canonicalize().map_err(file_error("find the encryption key", &ring.file))?;
    let _lock = lock_parent_folder(&path)?;
    ring.load_or_create(db).await?;
    let mut keys = file::read(&path)?;
    let metadata = path.metadata().map_err(file_error("read", &path))?;
    // If there are several keys already, an earlier run was interrupted or the operator has supplied the new key.
    if keys.len() == 1 {
        keys.insert(0, EncryptionKey::generate());
        file::replace(&path, &keys, &metadata)?;
    }
    let new_key = &keys[0];
    let old_keys = &keys[1..];

    let mut tx = db.begin().await?;
    Setting::KEY_FINGERPRINT.set(&mut tx, Some(&new_key.fingerprint())).await?;
    on_switch(&mut tx, &new_key.fingerprint()).await?;
    tx.commit().await?;
    for table in &ENCRYPTED_TABLES {
        reencrypt_table(db, ring, new_key, table, &progress).await?;
    }

    // The old key is kept because earlier backups need it.
    let retired = path.with_added_extension(format!("retired-{}", old_keys[0].fingerprint()));
    let add_advice = |error: Error| Error {
        message: format!(
            "Everything now uses the key on the first line. Remove the other lines yourself. {}",
            error.message
        ),
        ..error
    };
    file::replace(&retired, old_keys, &metadata).map_err(add_advice)?;
    file::replace(&path, &keys[..1], &metadata).map_err(add_advice)?;
    Ok(retired)
}

/// Locks the key file's folder. A lock on the file itself would be lost when the file is replaced.
fn lock_parent_folder(file: &Path) -> Result<std::fs::File> {
    let folder = file.with_file_name("");
    let handle = std::fs::File::open(&folder).map_err(file_error("open", &folder))?;
    handle
        .try_lock()
        .map_err(|cause| Error::conflict("Another key rotation seems to be in progress").with_cause(cause))?;
    Ok(handle)
}

async fn reencrypt_table(
    db: &Db,
    ring: &KeyRing,
    new_key: &EncryptionKey,
    table: &EncryptedTable,
    progress: impl Fn(&str, i64, i64),
) -> Result {
    // Taking the table's write lock waits for any writer that is still encrypting with the old key.
    let mut tx = db.begin_with(table.lock).await?;
    let rows: Vec<(String,)> = table.select("").all(&mut tx).await?;
    tx.commit().await?;
    let total = rows.len() as i64;
    let mut done = 0;
    progress(table.name, done, total);
    for batch in rows.chunks(BATCH_SIZE) {
        let mut tx = db.begin_with(table.lock).await?;
        for (row_key,) in batch {
            let aad = table.aad(row_key);
            let select = sql(format!("SELECT sealed FROM {}", table.name));
            let row: Option<(Option<Vec<u8>>,)> = table.filter_by_key(select, row_key).optional(&mut tx).await?;
            let stored = row.and_then(|(sealed,)| sealed);
            if let Some(ciphertext) = stored.filter(|ciphertext| new_key.decrypt(&aad, ciphertext).is_none()) {
                let undecryptable =
                    |_| Error::invalid(format!("No key can decrypt {aad}. Delete it, and run this again."));
                let ciphertext = new_key.encrypt(&aad, &ring.decrypt(&aad, &ciphertext).map_err(undecryptable)?)?;
                let update = sql(format!("UPDATE {}", table.name)).with("SET sealed = ?", ciphertext);
                table.filter_by_key(update, row_key).run(&mut tx).await?;
            }
        }
        tx.commit().await?;
        done += batch.len() as i64;
        progress(table.name, done, total);
    }
    Ok(())
}
