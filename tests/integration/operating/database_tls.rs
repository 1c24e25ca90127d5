//! TLS connections to Postgres, compared with what psql does for the same URL.

use std::process::Command;
use std::time::Duration;

use serde_json::json;

use crate::support::{Certificates, Cli, Postgres, TestApp};

/// The `pg_hba.conf`. The superuser needs no credentials, `app` a password and TLS, and `holder` a client certificate.
const PG_HBA: &str = "host all postgres 127.0.0.1/32 trust
    hostssl all app 127.0.0.1/32 scram-sha-256
    hostssl all holder 127.0.0.1/32 cert";

#[derive(Clone, Copy)]
enum Expect {
    BothConnect,
    BothFail(&'static str),
    /// Scopekey is stricter than psql, and its error contains this text.
    OnlyPsqlConnects(&'static str),
}
use Expect::{BothConnect, BothFail, OnlyPsqlConnects};

struct Fixture {
    postgres: Postgres,
    certificates: Certificates,
}

impl Fixture {
    fn new() -> Self {
        let fixture = Self { postgres: Postgres::start(), certificates: Certificates::new() };
        fixture.postgres.sql("CREATE ROLE app LOGIN SUPERUSER PASSWORD 'p#ss'; CREATE ROLE holder LOGIN SUPERUSER");
        TestApp::builder().database(Some(&fixture.postgres.url)).start().admin();
        fixture.certificates.issue("server", "localhost");
        fixture
    }

    fn use_certificate(&mut self, name: &str) {
        self.postgres.restart_with(&[
            ("postgresql.auto.conf", "ssl = on\nssl_ca_file = 'root.crt'".to_owned()),
            ("pg_hba.conf", PG_HBA.to_owned()),
            ("root.crt", self.certificates.read("root.crt")),
            ("server.crt", self.certificates.read(&format!("{name}.crt"))),
            ("server.key", self.certificates.read(&format!("{name}.key"))),
        ]);
    }

    /// Returns a database URL with `query`, in which `~/` stands for the certificate directory.
    /// `hostaddr` fixes the address, so a `host` in `query` changes only the name that the certificate must match.
    fn url(&self, query: &str) -> String {
        let query = query.replace("~/", &self.certificates.path(""));
        format!("postgres://app:p%23ss@localhost:{}/postgres?hostaddr=127.0.0.1&{query}", self.postgres.port)
    }

    fn scopekey(&self, query: &str) -> Cli {
        Cli::new(&["admin", "enable-user", "admin@example.test", "--database-url", &self.url(query)])
    }

    #[track_caller]
    fn compare_with_psql(&self, cases: &[(&str, Expect)]) {
        for &(query, expect) in cases {
            let mut psql = Command::new("psql");
            psql.env("HOME", "/nonexistent").args(["--no-psqlrc", "--no-password", "--command", "SELECT 1"]);
            let psql = psql.arg(self.url(query)).output().unwrap();
            assert_eq!(psql.status.success(), !matches!(expect, BothFail(_)), "psql, with {query}: {psql:?}");
            let ours = self.scopekey(query).run();
            match expect {
                BothConnect => assert_eq!(ours.code, Some(0), "{query}: {ours:?}"),
                BothFail(cause) | OnlyPsqlConnects(cause) => {
                    assert!(ours.code == Some(1) && ours.stderr.contains(cause), "{query}: {ours:?}");
                }
            }
        }
    }
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn sslmode_and_sslrootcert_behave_as_in_psql() {
    // `stranger.crt` is a root certificate that has signed nothing.
    const STRANGER: Expect = BothFail("not signed by the given root certificate");
    let mut fixture = Fixture::new();
    fixture
        .compare_with_psql(&[("sslmode=prefer", BothConnect), ("sslmode=require", BothFail("the server offers none"))]);

    fixture.use_certificate("server");
    fixture.compare_with_psql(&[
        ("sslmode=disable", BothFail("no encryption")),
        ("sslmode=", BothFail("sslmode must be one of")),
        ("channel_binding=", BothFail("channel_binding must be one of")),
        ("sslmode=allow", BothConnect),
        ("sslmode=prefer", BothConnect),
        ("sslmode=require", BothConnect),
        ("sslmode=require&password=wrong", BothFail("password authentication failed")),
        ("sslmode=require&sslrootcert=~/root.crt", BothConnect),
        ("sslmode=require&sslrootcert=~/stranger.crt", STRANGER),
        ("sslmode=require&sslrootcert=~/absent.crt", OnlyPsqlConnects("absent.crt")),
        ("sslmode=verify-ca", BothFail("unknown issuer")),
        ("sslmode=verify-ca&sslrootcert=~/root.crt&host=other.test", BothConnect),
        ("sslmode=verify-ca&sslrootcert=~/stranger.crt", STRANGER),
        ("sslmode=verify-full&sslrootcert=~/root.crt", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/root.crt&host=other.test", BothFail("not valid for name")),
        ("sslmode=verify-full&sslrootcert=~/stranger.crt", STRANGER),
        ("sslmode=verify-full&sslrootcert=~/root.crt&ssl_max_protocol_version=TLSv1.2", BothConnect),
        ("sslmode=require&channel_binding=require&sslrootcert=~/root.crt", BothConnect),
        ("sslmode=require&channel_binding=require", OnlyPsqlConnects("name its issuer in sslrootcert")),
        ("channel_binding=require&sslrootcert=~/root.crt&host=other.test", OnlyPsqlConnects("not valid for name")),
    ]);
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn system_roots_are_trusted_only_when_sslrootcert_names_no_file() {
    let mut fixture = Fixture::new();
    fixture.use_certificate("server");
    let with_system_root =
        |query: &str| fixture.scopekey(query).env("SSL_CERT_FILE", fixture.certificates.path("root.crt")).run();
    for query in ["sslrootcert=system", "sslmode=verify-full", "sslmode=require&channel_binding=require"] {
        with_system_root(query).assert_success();
        with_system_root(&format!("{query}&host=other.test")).assert_failure("not valid for name");
        fixture.scopekey(query).run().assert_failure("unknown issuer");
    }
    with_system_root("sslmode=verify-full&sslrootcert=~/stranger.crt")
        .assert_failure("not signed by the given root certificate");
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn certificates_from_the_postgres_manual_work_or_fail_with_advice() {
    const REISSUE: Expect = OnlyPsqlConnects("Issue it again with a subjectAltName");
    let mut fixture = Fixture::new();
    fixture.certificates.self_signed("own", "-subj /CN=localhost");
    fixture.use_certificate("own");
    fixture.compare_with_psql(&[
        ("sslmode=require", BothConnect),
        ("sslmode=verify-ca&sslrootcert=~/own.crt", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/own.crt", REISSUE),
        ("sslmode=verify-ca&sslrootcert=~/root.crt", BothFail("not signed by the given root certificate")),
    ]);

    fixture.certificates.self_signed("named", "-subj /CN=localhost -addext subjectAltName=DNS:localhost");
    fixture.use_certificate("named");
    fixture.compare_with_psql(&[
        ("sslmode=verify-full&sslrootcert=~/named.crt", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/own.crt", BothFail("not signed by the given root certificate")),
    ]);

    // The manual's commands can produce X.509 version 1 certificates, which cannot have a subjectAltName.
    fixture.certificates.issue_version_1("old", "localhost");
    fixture.certificates.issue_version_1("holder", "holder");
    fixture.certificates.openssl("pkey -in holder.key -out locked.key -aes128 -passout pass:zqzq");
    fixture.use_certificate("old");
    fixture.compare_with_psql(&[
        ("sslmode=require", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/root.crt", REISSUE),
        ("user=holder&sslcert=~/holder.crt&sslkey=~/holder.key", BothConnect),
        ("user=holder&sslmode=require", BothFail("requires a valid client certificate")),
        ("user=holder&sslcert=~/holder.crt&sslkey=~/locked.key&sslpassword=zqzq", OnlyPsqlConnects("openssl pkey")),
    ]);
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn expired_or_non_ca_root_cannot_verify_another_certificate() {
    const NO_ROOT: Expect = BothFail("has expired or is not a certificate authority");
    const PLAIN: &str = "-config /dev/null -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost";
    let mut fixture = Fixture::new();
    fixture.certificates.openssl("x509 -in root.crt -signkey root.key -days 0 -out expired.crt");
    // The certificate is still valid during the second in which it was created.
    std::thread::sleep(Duration::from_secs(2));
    fixture.use_certificate("server");
    fixture.compare_with_psql(&[("sslmode=verify-full&sslrootcert=~/expired.crt", NO_ROOT)]);

    fixture.certificates.self_signed("plain", &format!("-subj /CN=plain {PLAIN}"));
    fixture.use_certificate("plain");
    fixture.compare_with_psql(&[("sslmode=verify-full&sslrootcert=~/plain.crt", BothConnect)]);
    fixture.certificates.self_signed("other", &format!("-subj /CN=other {PLAIN} -CA plain.crt -CAkey plain.key"));
    fixture.use_certificate("other");
    fixture.compare_with_psql(&[("sslmode=verify-full&sslrootcert=~/plain.crt", NO_ROOT)]);
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn server_works_over_tls_and_recovers_after_postgres_restarts() {
    let mut fixture = Fixture::new();
    fixture.use_certificate("server");
    let app = TestApp::builder().database(Some(&fixture.url("sslmode=verify-full&sslrootcert=~/root.crt"))).start();
    let admin = app.sign_in("admin@example.test");
    // The value is larger than any buffer between the server and Postgres.
    let value = "0123456789".repeat(50_000);
    super::store_variable(&admin, &value);
    // Installing the same certificate again restarts Postgres.
    fixture.use_certificate("server");
    crate::support::wait_until("the server to recover", || admin.try_create_token(json!({})).status == 201);
    assert!(admin.get(super::VARIABLE_URL).assert_status(200).json() == value);
}
