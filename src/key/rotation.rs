//! Moving every secret to a new key. At each step the file has every key that some secret needs, so the process can
//! be killed anywhere, and servers go on working:
//!
//! 1. The new key joins the old one in the file.
//! 2. The database names it, and from then on every server encrypts with it.
//! 3. The secrets are encrypted again, a few in each transaction.
//! 4. The old key leaves the file.

use std::path::{Path, PathBuf};

use super::file::{self, OneKey};
use super::ring::Key;
use super::shelf::{SHELVES, Shelf};
use crate::db::settings::Setting;
use crate::db::{Db, Tx, sql};
use crate::error::{Error, Result, file_error};

/// A value can be a megabyte, and no transaction may keep a revoke waiting.
const BATCH: usize = 25;

/// `note` gets the transaction that names the new key, and its fingerprint. `progress` gets a table, its secrets that
/// are done and its total. Gives the file that the old key is kept in.
pub(crate) async fn rotate(
    db: &Db,
    key: &Key,
    note: impl AsyncFnOnce(&mut Tx, &str) -> Result,
    progress: impl Fn(&str, i64, i64),
) -> Result<PathBuf> {
    let path = key.file.canonicalize().map_err(file_error("find the encryption key", &key.file))?;
    let _lock = lock_folder_of(&path)?;
    key.prepare(db).await?;
    let mut keys = file::read(&path)?;
    let like = path.metadata().map_err(file_error("read", &path))?;
    // With more than one, an earlier run was cut off, or the operator has put the new key there.
    if keys.len() == 1 {
        keys.insert(0, OneKey::generate());
        file::replace(&path, &keys, &like)?;
    }
    let new = &keys[0];
    let old = &keys[1..];

    let mut tx = db.begin().await?;
    Setting::KEY_FINGERPRINT.set(&mut tx, Some(&new.fingerprint())).await?;
    note(&mut tx, &new.fingerprint()).await?;
    tx.commit().await?;
    for shelf in &SHELVES {
        seal_again(db, key, new, shelf, &progress).await?;
    }

    // Backups from before need it.
    let retired = path.with_added_extension(format!("retired-{}", old[0].fingerprint()));
    let finished = file::replace(&retired, old, &like).and_then(|()| file::replace(&path, &keys[..1], &like));
    let advice = |error: Error| Error {
        message: format!("All is moved to the key on the first line; remove the others yourself. {}", error.message),
        ..error
    };
    finished.map(|()| retired).map_err(advice)
}

/// The file itself is replaced, and a lock on it would go with it.
fn lock_folder_of(file: &Path) -> Result<std::fs::File> {
    let folder = file.with_file_name("");
    let handle = std::fs::File::open(&folder).map_err(file_error("open", &folder))?;
    handle.try_lock().map_err(|cause| Error::conflict("Another rotation seems to be under way").because(cause))?;
    Ok(handle)
}

async fn seal_again(db: &Db, key: &Key, new: &OneKey, shelf: &Shelf, progress: impl Fn(&str, i64, i64)) -> Result {
    // In the shelf's lane, and so after every writer who had not yet heard of the new key.
    let mut tx = db.begin_in(shelf.lane).await?;
    let rows: Vec<(String,)> = shelf.select("").all(&mut tx).await?;
    tx.commit().await?;
    let total = rows.len() as i64;
    let mut done = 0;
    progress(shelf.table, done, total);
    for batch in rows.chunks(BATCH) {
        let mut tx = db.begin_in(shelf.lane).await?;
        for (row,) in batch {
            let place = shelf.place(row);
            let select = sql(format!("SELECT sealed FROM {}", shelf.table));
            let sealed =
                shelf.at(select, row).optional::<(Option<Vec<u8>>,)>(&mut tx).await?.and_then(|(sealed,)| sealed);
            if let Some(sealed) = sealed.filter(|sealed| new.open(&place, sealed).is_none()) {
                let stuck = |_| Error::invalid(format!("No key opens {place}. Delete it, and run this again."));
                let sealed = new.seal(&place, &key.open(&place, &sealed).map_err(stuck)?)?;
                shelf
                    .at(sql(format!("UPDATE {}", shelf.table)).with("SET sealed = ?", sealed), row)
                    .run(&mut tx)
                    .await?;
            }
        }
        tx.commit().await?;
        done += batch.len() as i64;
        progress(shelf.table, done, total);
    }
    Ok(())
}
