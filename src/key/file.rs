//! The key file: a key on each line, the newest first. It has more than one only during a rotation.

use std::fs::Metadata;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use chacha20poly1305::aead::{Aead, KeyInit, Payload};
use chacha20poly1305::{XChaCha20Poly1305, XNonce};
use sha2::{Digest, Sha256};
use tempfile::NamedTempFile;

use crate::error::{Error, Result, file_error};
use crate::text::TextFile;

const NONCE_BYTES: usize = 24;
const MAX_FILE_BYTES: u64 = 4096;

#[derive(Clone, PartialEq, Eq)]
pub(super) struct OneKey([u8; 32]);

impl OneKey {
    pub(super) fn generate() -> Self {
        Self(rand::random())
    }

    /// Names it, and tells nothing of it.
    pub(super) fn fingerprint(&self) -> String {
        hex::encode(&Sha256::new().chain_update("scopekey key").chain_update(self.0).finalize()[..8])
    }

    /// `place` is sealed in, so that a secret copied to another row does not open.
    pub(super) fn seal(&self, place: &str, plain: &str) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let sealed =
            self.cipher().encrypt(&XNonce::from(nonce), Payload { msg: plain.as_bytes(), aad: place.as_bytes() });
        Ok([&nonce[..], &sealed.map_err(Error::internal)?].concat())
    }

    pub(super) fn open(&self, place: &str, sealed: &[u8]) -> Option<String> {
        let (nonce, msg) = sealed.split_first_chunk::<NONCE_BYTES>()?;
        String::from_utf8(self.cipher().decrypt(&XNonce::from(*nonce), Payload { msg, aad: place.as_bytes() }).ok()?)
            .ok()
    }

    fn cipher(&self) -> XChaCha20Poly1305 {
        XChaCha20Poly1305::new(&self.0.into())
    }
}

/// At least one.
pub(super) fn read(file: &Path) -> Result<Vec<OneKey>> {
    let parse = |line: &str| Some(OneKey(STANDARD.decode(line).ok()?.try_into().ok()?));
    let keys: Option<Vec<OneKey>> =
        TextFile::read(file, file, MAX_FILE_BYTES)?.text.split_whitespace().map(parse).collect();
    let malformed = || Error::invalid(format!("{} is not an encryption key: 32 bytes in base64", file.display()));
    keys.filter(|keys| !keys.is_empty()).ok_or_else(malformed)
}

/// Whole or not at all, and only once if two servers start together.
pub(super) fn create(file: &Path) -> Result {
    write(file, &[OneKey::generate()], |draft| match draft.persist_noclobber(file) {
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    })
}

/// Whole or not at all. It gets the owner and the mode of `like`, so that the server can read what root has written.
pub(super) fn replace(file: &Path, keys: &[OneKey], like: &Metadata) -> Result {
    write(file, keys, |draft| {
        fchown(&draft, Some(like.uid()), Some(like.gid()))?;
        draft.as_file().set_permissions(like.permissions())?;
        Ok(draft.persist(file).map(drop)?)
    })
}

fn write(file: &Path, keys: &[OneKey], persist: impl FnOnce(NamedTempFile) -> std::io::Result<()>) -> Result {
    let write = || {
        let folder = std::path::absolute(file)?.with_file_name("");
        let mut draft = NamedTempFile::new_in(&folder)?;
        keys.iter().try_for_each(|key| writeln!(draft, "{}", STANDARD.encode(key.0)))?;
        draft.as_file().sync_all()?;
        persist(draft)?;
        std::fs::File::open(folder)?.sync_all()
    };
    write().map_err(file_error("write the encryption key", file))
}
