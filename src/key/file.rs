//! The key file, which has one key per line, newest first. It has more than one key only during a rotation.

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
pub(super) struct EncryptionKey([u8; 32]);

impl EncryptionKey {
    pub(super) fn generate() -> Self {
        Self(rand::random())
    }

    /// Returns an identifier for the key that reveals nothing about the key itself.
    pub(super) fn fingerprint(&self) -> String {
        hex::encode(&Sha256::new().chain_update("scopekey key").chain_update(self.0).finalize()[..8])
    }

    /// Encrypts `plaintext`. The associated data `aad` names its row, so a copy in another row cannot be decrypted.
    pub(super) fn encrypt(&self, aad: &str, plaintext: &str) -> Result<Vec<u8>> {
        let nonce: [u8; NONCE_BYTES] = rand::random();
        let payload = Payload { msg: plaintext.as_bytes(), aad: aad.as_bytes() };
        let ciphertext = self.cipher().encrypt(&XNonce::from(nonce), payload).map_err(Error::internal)?;
        Ok([&nonce[..], &ciphertext].concat())
    }

    pub(super) fn decrypt(&self, aad: &str, ciphertext: &[u8]) -> Option<String> {
        let (nonce, msg) = ciphertext.split_first_chunk::<NONCE_BYTES>()?;
        String::from_utf8(self.cipher().decrypt(&XNonce::from(*nonce), Payload { msg, aad: aad.as_bytes() }).ok()?).ok()
    }

    fn cipher(&self) -> XChaCha20Poly1305 {
        XChaCha20Poly1305::new(&self.0.into())
    }
}

/// Reads the keys in the file, and fails unless there is at least one.
pub(super) fn read(file: &Path) -> Result<Vec<EncryptionKey>> {
    let parse = |line: &str| Some(EncryptionKey(STANDARD.decode(line).ok()?.try_into().ok()?));
    let keys: Option<Vec<_>> = TextFile::read(file, file, MAX_FILE_BYTES)?.text.split_whitespace().map(parse).collect();
    let malformed = || Error::invalid(format!("{} is not an encryption key: 32 bytes in base64", file.display()));
    keys.filter(|keys| !keys.is_empty()).ok_or_else(malformed)
}

/// Atomically creates the file with a new key. If two servers start together, only the first key is kept.
pub(super) fn create(file: &Path) -> Result {
    write(file, &[EncryptionKey::generate()], |temp_file| match temp_file.persist_noclobber(file) {
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => Err(failure.error),
        _ => Ok(()),
    })
}

/// Atomically replaces the file. It keeps the owner and mode in `metadata`, so that the server can still read it after
/// root has rotated the key.
pub(super) fn replace(file: &Path, keys: &[EncryptionKey], metadata: &Metadata) -> Result {
    write(file, keys, |temp_file| {
        fchown(&temp_file, Some(metadata.uid()), Some(metadata.gid()))?;
        temp_file.as_file().set_permissions(metadata.permissions())?;
        Ok(temp_file.persist(file).map(drop)?)
    })
}

fn write(file: &Path, keys: &[EncryptionKey], persist: impl FnOnce(NamedTempFile) -> std::io::Result<()>) -> Result {
    let write_and_sync = || {
        let parent_folder = std::path::absolute(file)?.with_file_name("");
        let mut temp_file = NamedTempFile::new_in(&parent_folder)?;
        keys.iter().try_for_each(|key| writeln!(temp_file, "{}", STANDARD.encode(key.0)))?;
        temp_file.as_file().sync_all()?;
        persist(temp_file)?;
        std::fs::File::open(parent_folder)?.sync_all()
    };
    write_and_sync().map_err(file_error("write the encryption key", file))
}
