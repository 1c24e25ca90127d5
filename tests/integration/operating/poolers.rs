//! Postgres behind PgBouncer.

use std::fs;
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command, Stdio};

use serde_json::json;
use tempfile::TempDir;

use super::load::{Load, check_request};
use crate::raw_http::free_port;
use crate::support::{Cli, PASSWORD, Postgres, TestApp, wait_until};

struct PgBouncer {
    url: String,
    process: Child,
    _folder: TempDir,
}

impl PgBouncer {
    /// Starts PgBouncer in front of `postgres`, with defaults except for the address, authentication and `settings`.
    fn start(postgres: &Postgres, settings: &str) -> Self {
        let folder = TempDir::with_prefix_in("scopekey-pooler-", "/tmp").unwrap();
        let port = free_port();
        // PgBouncer refuses to run as root, so the user `nobody` must be able to read its configuration.
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o755)).unwrap();
        let user = if rustix::process::geteuid().is_root() { "user = nobody" } else { "" };
        let config = [
            format!("[databases]\n* = host=127.0.0.1 port={} user=postgres", postgres.port),
            format!("[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any"),
            format!("{user}\n{settings}\n"),
        ];
        fs::write(folder.path().join("pgbouncer.ini"), config.join("\n")).unwrap();
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/target/servers/bin/pgbouncer"));
        let process = command.arg("pgbouncer.ini").current_dir(&folder).stderr(Stdio::null()).spawn();
        let process = process.expect("`make test-tools` has unpacked PgBouncer");
        let mut pooler =
            Self { url: format!("postgres://postgres@127.0.0.1:{port}/postgres"), process, _folder: folder };
        wait_until("PgBouncer to listen", || {
            assert!(pooler.process.try_wait().unwrap().is_none(), "PgBouncer ended");
            TcpStream::connect(("127.0.0.1", port)).is_ok()
        });
        pooler
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

#[test]
#[ignore = "needs Postgres's programs and PgBouncer"]
fn pgbouncer_works_with_its_defaults() {
    let mut postgres = Postgres::start();
    let pooler = PgBouncer::start(&postgres, "");
    let first = TestApp::builder().database(Some(&pooler.url)).start();
    let second = first.second_server();
    let admin = first.admin();
    let token = admin.create_token(json!({}));
    let load = Load::start([check_request(&token), check_request(&second.client(&token.token))]);
    assert_eq!(load.statuses_from_now(), [200]);
    admin.revoke(&token).assert_status(200);
    assert_eq!(load.statuses_from_now(), [401]);

    postgres.restart_with(&[]);
    wait_until("writes to recover", || admin.try_create_token(json!({})).status == 201);
}

#[test]
#[ignore = "needs Postgres's programs and PgBouncer"]
fn transaction_pool_mode_is_rejected_with_an_explanation() {
    let postgres = Postgres::start();
    // With the first settings, two clients tend to share a backend. With the second, one client moves between backends.
    for settings in ["pool_mode = transaction", "pool_mode = transaction\nmin_pool_size = 5\nserver_round_robin = 1"] {
        let pooler = PgBouncer::start(&postgres, settings);
        for _ in 0..3 {
            let add_user = ["admin", "add-user", "a@example.test", "--password-stdin", "--database-url", &pooler.url];
            Cli::new(&add_user).stdin(PASSWORD).run().assert_failure("Use pool_mode = session");
        }
    }
    assert_eq!(postgres.sql("SELECT COUNT(*) FROM pg_tables WHERE schemaname = 'public'"), "0");
}
