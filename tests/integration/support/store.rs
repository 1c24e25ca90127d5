//! A temporary data directory and database, which are removed once no server uses them.

use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;

use super::run;

/// Returns the superuser's URL if the suite runs on Postgres.
pub(crate) fn postgres_cluster() -> Option<String> {
    std::env::var("SCOPEKEY_TEST_POSTGRES").ok().filter(|url| !url.is_empty())
}

fn psql_command(url: &str, sql: &str) -> Command {
    let mut command = Command::new("psql");
    command.args(["--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--command", sql, url]);
    command
}

/// Runs SQL with `psql`, and returns one row per line.
#[track_caller]
pub(crate) fn psql(url: &str, sql: &str) -> String {
    run(&mut psql_command(url, sql))
}

/// Returns a `WITH` clause that defines a table `numbers`, whose column `n` goes from 1 to `count`.
pub(crate) fn with_numbers(count: u32) -> String {
    format!("WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < {count})")
}

pub(super) struct Store {
    pub(super) root: TempDir,
    pub(super) database_url: Option<String>,
    /// The cluster URL and the name of the database that this store created, and must drop.
    created_database: Option<(String, String)>,
}

impl Store {
    pub(super) fn with_url(database_url: Option<String>) -> Self {
        Self { root: TempDir::with_prefix("scopekey-test-").unwrap(), database_url, created_database: None }
    }

    /// Creates an empty store on the kind of database that the suite runs on.
    pub(super) fn fresh() -> Self {
        let Some(cluster) = postgres_cluster() else { return Self::with_url(None) };
        let name = format!("test_{:016x}", rand::random::<u64>());
        psql(&cluster, &format!("CREATE DATABASE {name}"));
        let mut url = url::Url::parse(&cluster).unwrap();
        url.set_path(&name);
        let mut store = Self::with_url(Some(url.into()));
        store.created_database = Some((cluster, name));
        store
    }

    pub(super) fn data_dir(&self) -> PathBuf {
        self.root.path().join("data")
    }

    #[track_caller]
    pub(super) fn sql(&self, statements: &str) -> String {
        let Some(url) = &self.database_url else {
            let mut command = Command::new("sqlite3");
            // Triggers write to the search index, a virtual table, which the shell allows only in a trusted schema.
            command.args(["-init", "/dev/null", "-cmd", ".timeout 60000", "-cmd", "PRAGMA trusted_schema = ON"]);
            command.arg(self.data_dir().join("scopekey.db"));
            return run(command.arg(statements));
        };
        psql(url, statements)
    }

    pub(super) fn dump(&self) -> String {
        let Some(url) = &self.database_url else {
            let read = |name| std::fs::read(self.data_dir().join(name)).unwrap_or_default();
            return String::from_utf8_lossy(&["scopekey.db", "scopekey.db-wal"].map(read).concat()).into_owned();
        };
        run(Command::new("pg_dump").arg(url))
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        if let Some((cluster, name)) = &self.created_database {
            let _ = psql_command(cluster, &format!("DROP DATABASE {name} WITH (FORCE)")).output();
        }
    }
}
