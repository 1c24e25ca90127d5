//! A private Postgres cluster for one test. It is available even when the suite runs on SQLite.

use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use super::{psql, wait_until};

pub(crate) struct Postgres {
    /// The URL that connects as the superuser.
    pub(crate) url: String,
    pub(crate) port: u16,
    data_dir: PathBuf,
    /// A shell that has the Postgres programs on its PATH. The cluster is removed when it exits.
    shell: Child,
}

impl Postgres {
    pub(crate) fn start() -> Self {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/with-postgres"));
        let shell = command.arg("sh").stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let mut postgres = Self { url: String::new(), port: 0, data_dir: PathBuf::new(), shell };
        postgres.url = postgres.run_in_shell("echo \"$SCOPEKEY_TEST_POSTGRES\"");
        postgres.port = postgres.sql("SHOW port").parse().unwrap();
        postgres.data_dir = postgres.sql("SHOW data_directory").into();
        postgres
    }

    /// Starts a standby that streams from `primary`.
    pub(crate) fn standby_of(primary: &Self) -> Self {
        let mut standby = Self::start();
        standby.stop("immediate");
        standby.run_as_owner("rm -r data");
        standby.run_as_owner(&format!("pg_basebackup -D data -R --checkpoint fast --no-sync -d {}", primary.url));
        standby.start_again();
        standby
    }

    /// Waits until this standby has replayed all that the primary has now, and then stops replication.
    pub(crate) fn stop_replication(&self, primary: &Self) {
        let has_replayed =
            format!("SELECT pg_last_wal_replay_lsn() >= '{}'", primary.sql("SELECT pg_current_wal_lsn()"));
        wait_until("the standby to catch up", || self.sql(&has_replayed) == "t");
        self.sql("ALTER SYSTEM SET primary_conninfo = ''");
        self.sql("SELECT pg_reload_conf()");
        wait_until("replication to stop", || self.sql("SELECT COUNT(*) FROM pg_stat_wal_receiver") == "0");
    }

    #[track_caller]
    pub(crate) fn sql(&self, statements: &str) -> String {
        psql(&self.url, statements)
    }

    pub(crate) fn stop(&mut self, mode: &str) {
        self.run_as_owner(&format!("pg_ctl stop -D data -w -m {mode}"));
    }

    pub(crate) fn start_again(&mut self) {
        self.run_as_owner(&format!("pg_ctl start -D data -l server.log -w -o '-p {}'", self.port));
    }

    pub(crate) fn promote(&mut self) {
        self.run_as_owner("pg_ctl promote -D data -w");
    }

    /// Restarts the cluster with these files in its data directory.
    pub(crate) fn restart_with(&mut self, files: &[(&str, String)]) {
        self.stop("fast");
        for (name, text) in files {
            // The cluster's owner creates the file, because Postgres rejects a key that belongs to anyone else.
            self.run_as_owner(&format!("install -m 600 /dev/null data/{name}"));
            std::fs::write(self.data_dir.join(name), text).unwrap();
        }
        self.start_again();
    }

    /// Runs a command that prints one line, and returns that line.
    fn run_in_shell(&mut self, command: &str) -> String {
        writeln!(self.shell.stdin.as_mut().unwrap(), "{command}").unwrap();
        BufReader::new(self.shell.stdout.as_mut().unwrap()).lines().next().expect("Postgres has started").unwrap()
    }

    /// Runs a command as the cluster's owner, in the parent of the data directory.
    fn run_as_owner(&mut self, command: &str) {
        const BECOME_OWNER: &str = "setpriv --reuid $(stat -c %u .) --regid $(stat -c %g .) --clear-groups";
        let prefix = if rustix::process::geteuid().is_root() { BECOME_OWNER } else { "" };
        let folder = self.data_dir.parent().map(Path::display).unwrap();
        let status = self.run_in_shell(&format!("cd '{folder}' && {prefix} {command} >/dev/null </dev/null; echo $?"));
        assert_eq!(status, "0", "{command}");
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        drop(self.shell.stdin.take());
        let _ = self.shell.wait();
    }
}
