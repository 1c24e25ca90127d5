//! TLS to Postgres, beside what psql does with the same URL.

use std::process::Command;
use std::time::Duration;

use serde_json::json;

use crate::support::{Certificates, Cli, Postgres, TestApp};

/// The superuser needs nothing, `app` a password and TLS, and `holder` a certificate.
const RULES: &str = "host all postgres 127.0.0.1/32 trust
    hostssl all app 127.0.0.1/32 scram-sha-256
    hostssl all holder 127.0.0.1/32 cert";

#[derive(Clone, Copy)]
enum Expect {
    BothConnect,
    BothRefuse(&'static str),
    /// Scopekey is stricter, and says why.
    OnlyPsqlConnects(&'static str),
}
use Expect::{BothConnect, BothRefuse, OnlyPsqlConnects};

struct Site {
    postgres: Postgres,
    certificates: Certificates,
}

impl Site {
    fn new() -> Self {
        let site = Self { postgres: Postgres::start(), certificates: Certificates::new() };
        site.postgres.sql("CREATE ROLE app LOGIN SUPERUSER PASSWORD 'p#ss'; CREATE ROLE holder LOGIN SUPERUSER");
        TestApp::builder().database(Some(&site.postgres.url)).start().admin();
        site.certificates.issue("server", "localhost");
        site
    }

    fn serve_with(&mut self, name: &str) {
        self.postgres.restart_with(&[
            ("postgresql.auto.conf", "ssl = on\nssl_ca_file = 'root.crt'".to_owned()),
            ("pg_hba.conf", RULES.to_owned()),
            ("root.crt", self.certificates.text("root.crt")),
            ("server.crt", self.certificates.text(&format!("{name}.crt"))),
            ("server.key", self.certificates.text(&format!("{name}.key"))),
        ]);
    }

    /// In `query`, `~/` is the folder of the certificates.
    fn url(&self, query: &str) -> String {
        let query = query.replace("~/", &self.certificates.path(""));
        format!("postgres://app:p%23ss@localhost:{}/postgres?hostaddr=127.0.0.1&{query}", self.postgres.port)
    }

    fn scopekey(&self, query: &str) -> Cli {
        Cli::new(&["admin", "enable-user", "admin@example.test", "--database-url", &self.url(query)])
    }

    #[track_caller]
    fn compare(&self, cases: &[(&str, Expect)]) {
        for &(query, expect) in cases {
            let mut psql = Command::new("psql");
            psql.env("HOME", "/nonexistent").args(["--no-psqlrc", "--no-password", "--command", "SELECT 1"]);
            let psql = psql.arg(self.url(query)).output().unwrap();
            assert_eq!(psql.status.success(), !matches!(expect, BothRefuse(_)), "psql, with {query}: {psql:?}");
            let ours = self.scopekey(query).run();
            match expect {
                BothConnect => assert_eq!(ours.code, Some(0), "{query}: {ours:?}"),
                BothRefuse(cause) | OnlyPsqlConnects(cause) => {
                    assert!(ours.code == Some(1) && ours.stderr.contains(cause), "{query}: {ours:?}");
                }
            }
        }
    }
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn sslmode_and_sslrootcert_mean_what_they_mean_to_psql() {
    const STRANGER: Expect = BothRefuse("not signed by the root certificate given");
    let mut site = Site::new();
    site.compare(&[("sslmode=prefer", BothConnect), ("sslmode=require", BothRefuse("the server offers none"))]);

    site.serve_with("server");
    site.compare(&[
        ("sslmode=disable", BothRefuse("no encryption")),
        ("sslmode=", BothRefuse("sslmode must be one of")),
        ("channel_binding=", BothRefuse("channel_binding must be one of")),
        ("sslmode=allow", BothConnect),
        ("sslmode=prefer", BothConnect),
        ("sslmode=require", BothConnect),
        ("sslmode=require&password=wrong", BothRefuse("password authentication failed")),
        ("sslmode=require&sslrootcert=~/root.crt", BothConnect),
        ("sslmode=require&sslrootcert=~/stranger.crt", STRANGER),
        ("sslmode=require&sslrootcert=~/absent.crt", OnlyPsqlConnects("absent.crt")),
        ("sslmode=verify-ca", BothRefuse("unknown issuer")),
        ("sslmode=verify-ca&sslrootcert=~/root.crt&host=other.test", BothConnect),
        ("sslmode=verify-ca&sslrootcert=~/stranger.crt", STRANGER),
        ("sslmode=verify-full&sslrootcert=~/root.crt", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/root.crt&host=other.test", BothRefuse("not valid for name")),
        ("sslmode=verify-full&sslrootcert=~/stranger.crt", STRANGER),
        ("sslmode=verify-full&sslrootcert=~/root.crt&ssl_max_protocol_version=TLSv1.2", BothConnect),
        ("sslmode=require&channel_binding=require&sslrootcert=~/root.crt", BothConnect),
        ("sslmode=require&channel_binding=require", OnlyPsqlConnects("name its issuer in sslrootcert")),
        ("channel_binding=require&sslrootcert=~/root.crt&host=other.test", OnlyPsqlConnects("not valid for name")),
    ]);
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn the_systems_roots_count_only_where_sslrootcert_names_no_file() {
    let mut site = Site::new();
    site.serve_with("server");
    let trusting = |query: &str| site.scopekey(query).env("SSL_CERT_FILE", site.certificates.path("root.crt")).run();
    for query in ["sslrootcert=system", "sslmode=verify-full", "sslmode=require&channel_binding=require"] {
        trusting(query).succeeds();
        trusting(&format!("{query}&host=other.test")).fails("not valid for name");
        site.scopekey(query).run().fails("unknown issuer");
    }
    trusting("sslmode=verify-full&sslrootcert=~/stranger.crt").fails("not signed by the root certificate given");
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn the_certificates_of_postgress_manual_work_or_get_advice() {
    const REISSUE: Expect = OnlyPsqlConnects("Issue it again with a subjectAltName");
    let mut site = Site::new();
    site.certificates.self_signed("own", "-subj /CN=localhost");
    site.serve_with("own");
    site.compare(&[
        ("sslmode=require", BothConnect),
        ("sslmode=verify-ca&sslrootcert=~/own.crt", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/own.crt", REISSUE),
        ("sslmode=verify-ca&sslrootcert=~/root.crt", BothRefuse("not signed by the root certificate given")),
    ]);

    site.certificates.self_signed("named", "-subj /CN=localhost -addext subjectAltName=DNS:localhost");
    site.serve_with("named");
    site.compare(&[
        ("sslmode=verify-full&sslrootcert=~/named.crt", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/own.crt", BothRefuse("not signed by the root certificate given")),
    ]);

    site.certificates.issue_version_1("old", "localhost");
    site.certificates.issue_version_1("holder", "holder");
    site.certificates.openssl("pkey -in holder.key -out locked.key -aes128 -passout pass:zqzq");
    site.serve_with("old");
    site.compare(&[
        ("sslmode=require", BothConnect),
        ("sslmode=verify-full&sslrootcert=~/root.crt", REISSUE),
        ("user=holder&sslcert=~/holder.crt&sslkey=~/holder.key", BothConnect),
        ("user=holder&sslmode=require", BothRefuse("requires a valid client certificate")),
        ("user=holder&sslcert=~/holder.crt&sslkey=~/locked.key&sslpassword=zqzq", OnlyPsqlConnects("openssl pkey")),
    ]);
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn a_root_that_has_expired_or_is_no_authoritys_vouches_for_no_other_certificate() {
    const NO_ROOT: Expect = BothRefuse("has expired or is no authority's");
    const PLAIN: &str = "-config /dev/null -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:localhost";
    let mut site = Site::new();
    site.certificates.openssl("x509 -in root.crt -signkey root.key -days 0 -out expired.crt");
    // It is good for the second in which it was made.
    std::thread::sleep(Duration::from_secs(2));
    site.serve_with("server");
    site.compare(&[("sslmode=verify-full&sslrootcert=~/expired.crt", NO_ROOT)]);

    site.certificates.self_signed("plain", &format!("-subj /CN=plain {PLAIN}"));
    site.serve_with("plain");
    site.compare(&[("sslmode=verify-full&sslrootcert=~/plain.crt", BothConnect)]);
    site.certificates.self_signed("other", &format!("-subj /CN=other {PLAIN} -CA plain.crt -CAkey plain.key"));
    site.serve_with("other");
    site.compare(&[("sslmode=verify-full&sslrootcert=~/plain.crt", NO_ROOT)]);
}

#[test]
#[ignore = "needs Postgres's programs and openssl"]
fn a_server_works_over_tls_and_comes_back_after_a_restart_of_postgres() {
    let mut site = Site::new();
    site.serve_with("server");
    let app = TestApp::builder().database(Some(&site.url("sslmode=verify-full&sslrootcert=~/root.crt"))).start();
    let admin = app.sign_in("admin@example.test");
    // Larger than any buffer on the way.
    let value = "0123456789".repeat(50_000);
    super::store_variable(&admin, &value);
    site.serve_with("server");
    crate::support::wait_until("the server to recover", || admin.try_create(json!({})).status == 201);
    assert!(admin.get(super::VARIABLE).is(200).json() == value);
}
