//! The flags that locate the data directory, the database and the encryption key.

use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;

use crate::db::DbLocation;
use crate::error::{Result, file_error};
use crate::key::KeyRing;

#[derive(clap::Args)]
pub(super) struct DataOptions {
    /// The directory for the SQLite database, the encryption key and the scripts
    #[arg(long, global = true, env = "SCOPEKEY_DATA_DIR", default_value = "data", value_name = "DIR")]
    pub(super) data_dir: PathBuf,
    /// postgres://USER:PASSWORD@HOST/DATABASE. If omitted, SQLite is used in the data directory
    #[arg(long, global = true, env = "SCOPEKEY_DATABASE_URL", hide_env_values = true, value_name = "URL")]
    database_url: Option<String>,
    /// The key that encrypts stored secrets [default: secret.key in the data directory]
    #[arg(long, global = true, env = "SCOPEKEY_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
}

impl DataOptions {
    pub(super) fn location(&self) -> Result<DbLocation> {
        DbLocation::new(self.database_url.as_deref().filter(|url| !url.is_empty()), &self.data_dir)
    }

    pub(super) fn key(&self) -> KeyRing {
        KeyRing::new(self.key_file.as_ref().unwrap_or(&self.data_dir.join("secret.key")))
    }

    /// Creates the data directory, accessible only to its owner.
    pub(super) fn create_dir(&self) -> Result {
        let result = std::fs::DirBuilder::new().recursive(true).mode(0o700).create(&self.data_dir);
        result.map_err(file_error("create the data directory", &self.data_dir))
    }
}
