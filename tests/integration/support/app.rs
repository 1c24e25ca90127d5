//! Runs the real server on a free port, with its own data directory and database.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::{Arc, OnceLock};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;

use super::cli::binary;
use super::store::Store;
use super::{Cli, Client, PASSWORD, User, run, wait_for, with_numbers};

#[derive(Clone, Default)]
#[must_use]
pub(crate) struct TestAppBuilder {
    args: Vec<String>,
    env: Vec<(String, String)>,
    policy: Option<String>,
    store: Option<Arc<Store>>,
}

impl TestAppBuilder {
    /// Adds flags for `scopekey serve`.
    pub(crate) fn args(mut self, args: &[&str]) -> Self {
        self.args.extend(args.iter().map(|&arg| arg.to_owned()));
        self
    }

    pub(crate) fn env(mut self, name: &str, value: &str) -> Self {
        self.env.push((name.to_owned(), value.to_owned()));
        self
    }

    /// Sets the contents of the policy file.
    pub(crate) fn policy(mut self, text: &str) -> Self {
        self.policy = Some(text.to_owned());
        self
    }

    /// Uses the database at `url`, or SQLite if it is `None`, regardless of which database the suite runs on.
    pub(crate) fn database(mut self, url: Option<&str>) -> Self {
        self.store = Some(Arc::new(Store::with_url(url.map(str::to_owned))));
        self
    }

    /// Uses the data directory and the database of another server.
    pub(crate) fn sharing_store(mut self, other: &TestApp) -> Self {
        self.store = Some(other.store.clone());
        self
    }

    #[track_caller]
    pub(crate) fn start(mut self) -> TestApp {
        let store = self.store.get_or_insert_with(|| Arc::new(Store::fresh())).clone();
        let server_dir = tempfile::tempdir_in(&store.root).unwrap().keep();
        if let Some(text) = &self.policy {
            fs::write(server_dir.join("policy.toml"), text).unwrap();
        }
        let child = self.spawn(&store, &server_dir);
        let mut app =
            TestApp { base_url: String::new(), child, store, server_dir, admin: OnceLock::new(), builder: self };
        app.wait_until_listening();
        app
    }

    fn spawn(&self, store: &Store, server_dir: &Path) -> Child {
        let mut command = binary();
        command.arg("serve").args(&self.args).current_dir(server_dir);
        // These are environment variables so that a test's own flags override them.
        command.env("SCOPEKEY_LISTEN", "127.0.0.1:0").env("SCOPEKEY_DATA_DIR", store.data_dir());
        command.envs(store.database_url.iter().map(|url| ("SCOPEKEY_DATABASE_URL", url)));
        command.envs(self.policy.iter().map(|_| ("SCOPEKEY_POLICY", server_dir.join("policy.toml"))));
        command.envs(self.env.iter().cloned());
        let log = File::options().create(true).append(true).open(server_dir.join("stderr")).unwrap();
        command
            .stdin(Stdio::null())
            .stdout(File::create(server_dir.join("stdout")).unwrap())
            .stderr(log)
            .spawn()
            .unwrap()
    }
}

/// A running server, which is killed on drop. It has no users until a test adds one.
pub(crate) struct TestApp {
    pub(crate) base_url: String,
    child: Child,
    store: Arc<Store>,
    /// The directory that holds this server's output and policy file.
    server_dir: PathBuf,
    /// The session token of the user that `admin()` adds.
    admin: OnceLock<String>,
    builder: TestAppBuilder,
}

impl TestApp {
    pub(crate) fn builder() -> TestAppBuilder {
        TestAppBuilder::default()
    }

    #[track_caller]
    pub(crate) fn start() -> Self {
        Self::builder().start()
    }

    #[track_caller]
    pub(crate) fn with_args(args: &[&str]) -> Self {
        Self::builder().args(args).start()
    }

    /// Starts another server with the same flags, data directory and database.
    #[track_caller]
    pub(crate) fn second_server(&self) -> Self {
        self.builder.clone().start()
    }

    #[track_caller]
    fn wait_until_listening(&mut self) {
        self.base_url = wait_for("the server to listen", || {
            assert!(self.is_running(), "the server ended: {}", self.logs());
            let output = self.stdout();
            // The startup message ends with a line that says where to sign in, or to set up the first user.
            let is_complete = output.ends_with('\n') && (output.contains("Sign in") || output.contains("Set up"));
            let address = output.lines().find_map(|line| line.strip_prefix("Scopekey is listening on "));
            address.filter(|_| is_complete).map(str::to_owned)
        });
    }

    /// Returns the URL at which the gateway serves the service `name`, as printed at startup.
    #[track_caller]
    pub(crate) fn service_url(&self, name: &str) -> String {
        let output = self.stdout();
        let rest = output.split(&format!("The service {name} is guarded on ")).nth(1).expect("it is served");
        rest.split([',', '\n']).next().unwrap().to_owned()
    }

    /// Sends SIGHUP, and waits until the log says whether the policy was reloaded.
    #[track_caller]
    pub(crate) fn reload(&self) {
        let outcomes = || ["policy reloaded", "policy not reloaded"].map(|line| self.logs().matches(line).count());
        let before = outcomes();
        self.signal(Signal::HUP);
        wait_for("the reload", || (outcomes() != before).then_some(()));
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sets a resource limit on the running server. `setting` is a `prlimit` flag, such as `--nofile=256`.
    pub(crate) fn set_resource_limit(&self, setting: &str) {
        run(Command::new("prlimit").args(["--pid", &self.pid().to_string(), setting]));
    }

    /// Inserts `count` tokens for the user, faster than the API could create them. Their secrets are unknown.
    /// It also raises `token_ceiling`, which must never be below the user's number of live tokens.
    pub(crate) fn add_tokens(&self, username: &str, count: u32) {
        let hash = if self.database_url().is_some() { "sha256(n::text::bytea)" } else { "randomblob(32)" };
        self.sql(&format!(
            "{} INSERT INTO tokens (user_id, kind, secret_hash, prefix, created_at)
             SELECT id, 'personal', {hash}, 'sck_' || (100000 + n), n FROM numbers, users WHERE username = '{username}';
             UPDATE users SET token_ceiling = token_ceiling + {count} WHERE username = '{username}'",
            with_numbers(count)
        ));
    }

    pub(crate) fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.pid().try_into().unwrap()).unwrap(), signal).unwrap();
    }

    #[track_caller]
    pub(crate) fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        wait_for("the server to end", || self.child.try_wait().unwrap())
    }

    /// Restarts the server, using SIGTERM if it is still running. The port changes, so existing clients stop working.
    #[track_caller]
    pub(crate) fn restart(&mut self) {
        if self.is_running() {
            self.stop(Signal::TERM);
        }
        self.child = self.builder.spawn(&self.store, &self.server_dir);
        self.wait_until_listening();
    }

    pub(crate) fn data_dir(&self) -> PathBuf {
        self.store.data_dir()
    }

    /// Returns the Postgres URL, or `None` on SQLite.
    pub(crate) fn database_url(&self) -> Option<&str> {
        self.store.database_url.as_deref()
    }

    /// Runs SQL directly, for state that would take too long to reach through the API. On SQLite, this needs `sqlite3`.
    #[track_caller]
    pub(crate) fn sql(&self, statements: &str) -> String {
        self.store.sql(statements)
    }

    /// Returns the whole database as text. Binary columns are raw on SQLite, and hex on Postgres.
    pub(crate) fn dump_database(&self) -> String {
        self.store.dump()
    }

    pub(crate) fn policy_file(&self) -> PathBuf {
        self.server_dir.join("policy.toml")
    }

    /// Returns what the server has printed on stdout since it last started.
    pub(crate) fn stdout(&self) -> String {
        fs::read_to_string(self.server_dir.join("stdout")).unwrap()
    }

    /// Returns the server's log, including what it wrote before any restart.
    pub(crate) fn logs(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.server_dir.join("stderr")).unwrap()).into_owned()
    }

    /// Prepares a `scopekey` command that uses this server's data directory and database.
    pub(crate) fn cli(&self, args: &[&str]) -> Cli {
        let cli = Cli::new(args).env("SCOPEKEY_DATA_DIR", self.data_dir());
        self.database_url().into_iter().fold(cli, |cli, url| cli.env("SCOPEKEY_DATABASE_URL", url))
    }

    pub(crate) fn client(&self, token: &str) -> Client {
        Client::new(&self.base_url, token)
    }

    pub(crate) fn anonymous(&self) -> Client {
        self.client("")
    }

    /// Returns admin@example.test, who is added on the first call. A server that shares another's database would add
    /// that user a second time, so use `client` or `sign_in` there.
    #[track_caller]
    pub(crate) fn admin(&self) -> User {
        let email = "admin@example.test";
        let token = self.admin.get_or_init(|| self.add_user(email, &["--admin"]).client.token);
        User { email: email.to_owned(), client: self.client(token) }
    }

    /// Adds the user NAME@example.test, and signs them in.
    #[track_caller]
    pub(crate) fn add_member(&self, name: &str) -> User {
        self.add_user(&format!("{name}@example.test"), &[])
    }

    #[track_caller]
    pub(crate) fn add_user(&self, email: &str, flags: &[&str]) -> User {
        self.cli(&["admin", "add-user", email, "--password-stdin"]).args(flags).stdin(PASSWORD).run().assert_success();
        self.sign_in(email)
    }

    #[track_caller]
    pub(crate) fn sign_in(&self, email: &str) -> User {
        let response = self.anonymous().post("/api/auth/login", json!({ "email": email, "password": PASSWORD }));
        User { email: email.to_owned(), client: self.client(&response.assert_status(200).text) }
    }

    /// Writes an executable file, such as `f/ops/deploy.sh`, into the workspace `main`.
    pub(crate) fn write_file(&self, name: &str, text: &str) -> PathBuf {
        let file = self.data_dir().join("workspaces/main").join(name);
        fs::create_dir_all(file.parent().unwrap()).unwrap();
        // `cp` writes the file. If this process had it open for writing while another test forked, running the script
        // would fail with "Text file busy".
        let draft = self.server_dir.join("draft");
        fs::write(&draft, text).unwrap();
        assert!(Command::new("cp").arg(draft).arg(&file).status().unwrap().success());
        fs::set_permissions(&file, fs::Permissions::from_mode(0o755)).unwrap();
        file
    }

    /// Writes a shell script into the workspace `main`. `path` has no extension, as in `f/ops/deploy`.
    pub(crate) fn write_script(&self, path: &str, commands: &str) -> PathBuf {
        self.write_file(&format!("{path}.sh"), &format!("#!/bin/sh\n{commands}\n"))
    }
}

impl Drop for TestApp {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            let logs = fs::read_to_string(self.server_dir.join("stderr")).unwrap_or_default();
            let lines: Vec<&str> = logs.lines().collect();
            eprintln!("The server's log ends with:\n{}", lines[lines.len().saturating_sub(15)..].join("\n"));
        }
    }
}
