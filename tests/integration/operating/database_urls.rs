//! Which Postgres URLs are accepted. Their secrets must not appear in errors or logs.

use serde_json::json;

use crate::support::{Cli, CliOutput, PASSWORD, Postgres, TestApp};

/// Runs a command that opens the database at `url`. An invalid URL is rejected before any connection is made.
fn open_database(url: &str) -> CliOutput {
    Cli::new(&["admin", "enable-user", "admin@example.test", "--database-url", url]).run()
}

#[test]
fn unsupported_url_is_rejected_with_a_cause_that_omits_its_values() {
    // "zq" marks the values that must not appear in an error.
    for (rest, cause) in [
        ("app:zq#zq@127.0.0.1:1/db", "password must be percent-encoded"),
        ("app:zq/zq@127.0.0.1:1/db", "password must be percent-encoded"),
        ("app:zq?zq@127.0.0.1:1/db", "password must be percent-encoded"),
        ("127.0.0.1:1/db?pasword=zq", "no parameter \"pasword\""),
        ("127.0.0.1:1/db?sslmode=zq", "sslmode must be one of"),
        ("127.0.0.1:1/db?connect_timeout=zq", "connect_timeout must be"),
        ("127.0.0.1:1/db?target_session_attrs=standby", "target_session_attrs must be one of"),
        ("127.0.0.1:1/db?sslcrl=zq", "does not support the database setting sslcrl"),
        ("127.0.0.1:1/db?service=zq", "does not support the database setting service"),
        ("127.0.0.1:1/db?gssencmode=require", "does not support gssencmode=require"),
        ("127.0.0.1:1/db?sslmode=disable&channel_binding=require", "cannot be combined with sslmode=disable"),
        ("127.0.0.1:1/db?sslmode=require&sslrootcert=/nonexistent", "the sslrootcert /nonexistent"),
        ("127.0.0.1:1/db?sslmode=require&sslrootcert=/dev/null", "sslrootcert"),
        (&format!("{}/db", ["127.0.0.1:1"; 17].join(",")), "more than 16 hosts"),
        (&format!("127.0.0.1:1/{}", "zq".repeat(33_000)), "limit of 64 KiB"),
    ] {
        let output = open_database(&format!("postgres://{rest}")).assert_failure(cause);
        assert!(!output.stderr.contains("zq"), "{output:?}");
    }
}

#[test]
#[ignore = "needs Postgres's programs"]
fn url_parameters_take_effect_and_passwords_are_not_logged() {
    let postgres = Postgres::start();
    postgres.sql("CREATE SCHEMA elsewhere");
    let parameters =
        "sslpassword=zqzq&password=zqzq&application_name=mine&keepalives=1&options=-c%20search_path%3Delsewhere";
    let url = format!("{}?{parameters}", postgres.url);
    let app = TestApp::builder().database(Some(&url)).args(&["--log-level", "trace"]).start();
    app.admin().create_token(json!({})).check("scripts:read").assert_status(200);
    assert_eq!(postgres.sql("SELECT username FROM elsewhere.users"), "admin");
    assert_ne!(postgres.sql("SELECT COUNT(*) FROM pg_stat_activity WHERE application_name = 'mine'"), "0");
    assert!(!format!("{}{}", app.logs(), app.stdout()).contains("zqzq"));
}

#[test]
#[ignore = "needs Postgres's programs"]
fn non_utf_8_database_is_rejected_if_new_and_opens_with_a_warning_if_existing() {
    let postgres = Postgres::start();
    postgres.sql("CREATE DATABASE latin ENCODING 'LATIN1' TEMPLATE template0");
    let latin = url::Url::parse(&postgres.url).unwrap().join("latin").unwrap().to_string();
    let add_user = ["admin", "add-user", "a@example.test", "--password-stdin", "--database-url", &latin];
    Cli::new(&add_user).stdin(PASSWORD).run().assert_failure("in LATIN1, and Scopekey needs UTF-8");
    assert_eq!(crate::support::psql(&latin, "SELECT COUNT(*) FROM pg_tables WHERE schemaname = 'public'"), "0");

    // Fill the LATIN1 database, as release 0.1.0 would have.
    let first = TestApp::builder().database(Some(&postgres.url)).start();
    let admin = first.admin();
    let copy = format!("pg_dump {} | psql --no-psqlrc --set ON_ERROR_STOP=1 {latin}", postgres.url);
    super::run(std::process::Command::new("sh").args(["-c", &copy]));
    let app = TestApp::builder().sharing_store(&first).args(&["--database-url", &latin]).start();
    assert!(app.logs().contains("the database is in LATIN1"), "{}", app.logs());
    let admin = app.client(&admin.token);
    admin.create_token(json!({ "label": "naïve" })).check("scripts:read").assert_status(200);
    admin.try_create_token(json!({ "label": "✓" })).assert_status(400).assert_contains("not in UTF-8");
}
