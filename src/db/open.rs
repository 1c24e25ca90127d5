//! Locates, opens and migrates a database.

use std::fs::{File, OpenOptions};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::sqlite::{SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteSynchronous};

use super::handles::Disk;
use super::{Db, Pool, Pools, postgres, sql};
use crate::error::{Error, Result, file_error};

static SQLITE_MIGRATIONS: Migrator = sqlx::migrate!("migrations/sqlite");
static POSTGRES_MIGRATIONS: Migrator = sqlx::migrate!("migrations/postgres");

/// The size of the ordinary read pool. One user can occupy four connections: two with tokens and two with sessions.
const READERS: u16 = 6;
const ESSENTIAL_READERS: u16 = 4;
const SQLITE_WAIT: Duration = Duration::from_secs(20);
/// How long to wait for a Postgres connection while all of them are in use.
const POSTGRES_WAIT: Duration = Duration::from_secs(2);

pub(crate) enum DbLocation {
    Sqlite(PathBuf),
    Postgres(postgres::Settings),
}

impl DbLocation {
    /// Parses a database URL, or defaults to SQLite in `data_dir`. Errors omit the URL, which may contain a password.
    pub(crate) fn new(url: Option<&str>, data_dir: &Path) -> Result<Self> {
        let invalid = |cause: sqlx::Error| Error::invalid("The database URL is not valid").with_cause(cause);
        match url.map(|url| (url, url.split_once(':').unwrap_or_default().0)) {
            None => Ok(Self::Sqlite(data_dir.join("scopekey.db"))),
            Some((url, "postgres" | "postgresql")) => postgres::Settings::new(url).map(Self::Postgres),
            Some((url, "sqlite")) if !url.contains(":memory:") && !url.contains("mode=memory") => {
                Ok(Self::Sqlite(SqliteConnectOptions::from_str(url).map_err(invalid)?.get_filename().to_owned()))
            }
            Some(_) => Err(Error::invalid("The database URL must begin with postgres://, or be sqlite://FILE")),
        }
    }

    /// Fails if the SQLite file is missing, so that a mistyped directory does not create an empty database.
    pub(crate) fn require_existing(&self) -> Result {
        match self {
            Self::Sqlite(path) if !path.exists() => Err(Error::not_found(format!(
                "There is no database at {}. Check --data-dir or --database-url.",
                path.display()
            ))),
            _ => Ok(()),
        }
    }

    /// Takes a file lock, so that two processes cannot set up one SQLite file at once. Postgres has its own lock.
    async fn lock(&self) -> Result<Option<File>> {
        let Self::Sqlite(path) = self else { return Ok(None) };
        let path = path.with_added_extension("lock");
        let lock = move || {
            let file = touch_private(&path)?;
            file.lock().map_err(file_error("lock", &path))?;
            Ok(Some(file))
        };
        tokio::task::spawn_blocking(lock).await.map_err(Error::internal)?
    }
}

fn touch_private(path: &Path) -> Result<File> {
    OpenOptions::new().create(true).append(true).mode(0o600).open(path).map_err(file_error("write to", path))
}

impl Db {
    pub(crate) async fn open(location: &DbLocation) -> Result<Self> {
        Ok(Self::open_checked(location, async |_| Ok(())).await?.0)
    }

    /// Opens the database, running `check` before the migrations so that a database that fails it is left untouched.
    pub(crate) async fn open_checked<T>(
        location: &DbLocation,
        check: impl AsyncFnOnce(&Self) -> Result<T>,
    ) -> Result<(Self, T)> {
        let _lock = location.lock().await?;
        let db = Self::connect(location).await?;
        let prepared = async {
            db.check_schema_version().await?;
            db.check_encoding().await?;
            let output = check(&db).await?;
            db.migrate().await.map(|()| output)
        };
        match prepared.await {
            Ok(output) => Ok((db, output)),
            Err(error) => {
                db.close().await;
                Err(error)
            }
        }
    }

    /// Connects without checking or migrating the schema.
    pub(crate) async fn connect(location: &DbLocation) -> Result<Self> {
        match location {
            DbLocation::Sqlite(path) => Self::connect_sqlite(path).await,
            DbLocation::Postgres(settings) => Self::connect_postgres(settings).await,
        }
    }

    pub(crate) async fn has_table(&self, name: &str) -> Result<bool> {
        let query = match self.readers() {
            Pool::Sqlite(_) => sql("SELECT 1 FROM sqlite_schema WHERE name = $1"),
            Pool::Postgres(_) => sql("SELECT 1 WHERE to_regclass($1) IS NOT NULL"),
        };
        query.bind(name).exists(self).await
    }

    async fn connect_sqlite(path: &Path) -> Result<Self> {
        // Create the file as private first, because SQLite copies its mode to the WAL and shared-memory files. Closing
        // it drops all of the process's POSIX locks on it, which is safe here because no connection is open yet.
        drop(touch_private(path)?);
        let options = SqliteConnectOptions::new()
            .filename(path)
            .journal_mode(SqliteJournalMode::Wal)
            // With NORMAL, a power cut could undo an acknowledged revoke.
            .synchronous(SqliteSynchronous::Full)
            .pragma("fullfsync", "ON")
            .pragma("journal_size_limit", "67108864")
            .busy_timeout(Duration::from_secs(10))
            .disable_statement_logging();
        let pool_options = SqlitePoolOptions::new().acquire_timeout(SQLITE_WAIT).test_before_acquire(false);
        let pool = |size: u32| pool_options.clone().max_connections(size);
        let failed = |cause: sqlx::Error| Error::unavailable(format!("Cannot open {}", path.display()), cause);
        let writers = pool(1).connect_with(options.clone()).await.map_err(failed)?;
        let read_only = options.pragma("query_only", "ON");
        Ok(Self::new(Pools {
            writers: Pool::Sqlite(writers),
            readers: Pool::Sqlite(pool(READERS.into()).connect_lazy_with(read_only.clone())),
            essential_readers: Pool::Sqlite(pool(ESSENTIAL_READERS.into()).connect_lazy_with(read_only.clone())),
            poller: Pool::Sqlite(pool(1).connect_lazy_with(read_only)),
            disk: Some(Disk::new(path.to_owned())),
        }))
    }

    async fn connect_postgres(settings: &postgres::Settings) -> Result<Self> {
        let server = postgres::Server::discover(settings).await?;
        Ok(Self::new(Pools {
            readers: Pool::Postgres(postgres::Pool::new(&server, READERS.into(), POSTGRES_WAIT)?),
            essential_readers: Pool::Postgres(postgres::Pool::new(&server, ESSENTIAL_READERS.into(), POSTGRES_WAIT)?),
            writers: Pool::Postgres(postgres::Pool::new(&server, 4, POSTGRES_WAIT * 3)?),
            poller: Pool::Postgres(postgres::Pool::with_short_timeout(&server, 2, POSTGRES_WAIT)?),
            disk: None,
        }))
    }

    /// Rejects a new Postgres database that is not in UTF-8. An existing one must still open, and only logs a warning.
    async fn check_encoding(&self) -> Result {
        let Pool::Postgres(_) = self.readers() else { return Ok(()) };
        let (encoding,): (String,) = sql("SELECT current_setting('server_encoding')").one(self).await?;
        if encoding == "UTF8" {
            return Ok(());
        }
        let advice = "Create one with: CREATE DATABASE name ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0";
        if !self.has_table("_sqlx_migrations").await? {
            return Err(Error::invalid(format!("The database is in {encoding}, and Scopekey needs UTF-8. {advice}")));
        }
        tracing::warn!(
            "the database is in {encoding}, and may reject some text. Move the data to a UTF-8 database. {advice}"
        );
        Ok(())
    }

    async fn check_schema_version(&self) -> Result {
        if !self.has_table("_sqlx_migrations").await? {
            return Ok(());
        }
        let (version,): (i64,) = sql("SELECT COALESCE(MAX(version), 0) FROM _sqlx_migrations").one(self).await?;
        // SQLite's and Postgres's migrations have the same version numbers, so either list will do.
        let supported = SQLITE_MIGRATIONS.iter().map(|migration| migration.version).max().unwrap_or(0);
        if version > supported {
            return Err(Error::conflict(format!(
                "The database is from a newer release of Scopekey: its format is {version}, and this release \
                 knows up to {supported}. Nothing was changed. Upgrade Scopekey, or restore a backup."
            )));
        }
        Ok(())
    }

    async fn migrate(&self) -> Result {
        let failed = |cause: MigrateError| Error::unavailable("Cannot migrate the database", cause);
        match &self.pools.writers {
            Pool::Sqlite(pool) => SQLITE_MIGRATIONS.run(pool).await.map_err(failed),
            Pool::Postgres(pool) => pool.migrate(&POSTGRES_MIGRATIONS).await?.map_err(failed),
        }
    }
}

#[cfg(test)]
#[tokio::test]
async fn sqlite_syncs_every_commit_to_disk() {
    const FULL: i64 = 2;
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open(&DbLocation::Sqlite(folder.path().join("test.db"))).await.unwrap();
    let mut tx = db.begin().await.unwrap();
    assert_eq!(sql("PRAGMA synchronous").one::<(i64,)>(&mut tx).await.unwrap(), (FULL,));
    assert_eq!(sql("PRAGMA journal_mode").one::<(String,)>(&mut tx).await.unwrap().0, "wal");
}
