//! `create-token`, `list-tokens`, `edit-token`, `revoke-token` and `rotate-token`.

use serde_json::json;

use super::as_user;
use crate::support::{DAY, TestApp, from_now, prefix, unix_seconds};

#[test]
fn create_token_prints_only_the_token() {
    let app = TestApp::start();
    let flags = [
        ["--label", "nightly é"],
        ["--expires", "2999-01-31"],
        ["--scope", "scripts:read:f/a/*,f/b/*"],
        ["--scope", "flows:read"],
        ["--workspace", "main"],
        ["--allowed-ip", "127.0.0.0/8"],
        ["--rate-limit", "100/1m"],
        ["--read-only", "--self-rotate"],
    ];
    let output = as_user(&app.admin(), &["create-token"]).args(flags.as_flattened()).run().assert_success();
    let token = app.client(output.stdout.strip_suffix('\n').unwrap());
    assert_eq!((token.token.len(), output.stderr.as_str()), (46, ""));
    for scope in ["scripts:read:f/b/x", "flows:read"] {
        token.check(scope).assert_status(200);
    }
    token.check("scripts:read:f/c/x").assert_status(403);

    let row = app.admin().describe(&token);
    let expected = json!({
        "label": "nightly é", "expiration": "2999-01-31T23:59:59Z", "workspace_id": "main", "read_only": true,
        "allowed_ips": ["127.0.0.0/8"], "rate_limit": { "requests": 100, "seconds": 60 }, "self_rotate": true,
    });
    for (field, value) in expected.as_object().unwrap() {
        assert_eq!(&row[field], value, "{field}");
    }
}

#[test]
fn create_token_accepts_a_duration_and_can_print_json() {
    let app = TestApp::start();
    let earliest = unix_seconds(from_now(30 * DAY));
    let printed = as_user(&app.admin(), &["create-token", "--expires", "30d", "--json"]).run().assert_success().json();
    let token = printed["token"].as_str().unwrap();
    assert_eq!(printed["token_prefix"], prefix(token));
    let expiry = unix_seconds(app.admin().describe(&app.client(token))["expiration"].take());
    assert!((earliest..=unix_seconds(from_now(30 * DAY))).contains(&expiry));
}

#[test]
fn failed_command_exits_non_zero_with_the_reason_and_an_empty_stdout() {
    let app = TestApp::start();
    let admin = app.admin();
    let reader = app.admin().scoped_token(&["users:read"]);
    for (client, args, reason) in [
        (&*admin, &["create-token", "--scope", "script:read"][..], "Did you mean \"scripts:read\""),
        (&admin, &["create-token", "--scope", "", "--json"], "Invalid scope"),
        (&admin, &["create-token", "--expires", "2001-01-01"], "in the past"),
        (&admin, &["create-token", "--expires", "soon"], "\"soon\""),
        (&admin, &["create-token", "--expires", ""], "not a time"),
        (&admin, &["create-token", "--expires", "7000y"], "too far away"),
        (&admin, &["create-token", "--expires", "99999999999999999999y"], "too far away"),
        (&admin, &["create-token", "--expires", "0s"], "too soon"),
        (&admin, &["create-token", "--rate-limit", "fast"], "100/1m"),
        (&admin, &["revoke-token", "sck_000000"], "sck_000000"),
        (&reader, &["create-token"], "users:write"),
        (&app.client("sck_wrong"), &["list-tokens"], "invalid_token"),
    ] {
        assert_eq!(as_user(client, args).run().assert_failure(reason).stdout, "");
    }
    assert_eq!(as_user(&admin, &["create-token", "--expires", "7000y"]).run().code, Some(1));
    assert_eq!(admin.get("/api/users/tokens/list").column("token_prefix"), [reader.prefix()]);

    // A token that is passed as a stray argument must not be repeated in the usage error.
    let misplaced = as_user(&admin, &["whoami", &reader.token]).run().assert_failure("unexpected argument");
    assert!(!misplaced.stderr.contains(&reader.token));
}

#[test]
fn list_tokens_gives_a_table_for_people_and_json_for_programs() {
    let app = TestApp::start();
    let admin = app.admin();
    assert_eq!(as_user(&admin, &["list-tokens", "--json"]).run().assert_success().json(), json!([]));
    let plain = admin.create_token(json!({}));
    let scoped = admin.create_token(json!({ "label": "deploy", "scopes": ["flows:read"], "expiration": "2999-01-31" }));

    let table = as_user(&admin, &["list-tokens"]).run().assert_success().stdout;
    let cells =
        |line: &str| line.split("  ").map(str::trim).filter(|cell| !cell.is_empty()).collect::<Vec<_>>().join("|");
    let expected = [
        "PREFIX|LABEL|LAST USED|EXPIRES|SCOPES".to_owned(),
        format!("{}|deploy|never|Jan 31, 2999, 23:59 UTC|flows:read", scoped.prefix()),
        format!("{}|-|never|never|full access", plain.prefix()),
    ];
    assert_eq!(table.lines().map(cells).collect::<Vec<_>>(), expected);
    assert_eq!(
        as_user(&admin, &["list-tokens", "--json"]).run().assert_success().json(),
        admin.get("/api/users/tokens/list").json()
    );
}

#[test]
fn list_tokens_marks_a_read_only_token() {
    let app = TestApp::start();
    app.admin().create_token(json!({ "read_only": true }));
    let table = as_user(&app.admin(), &["list-tokens"]).run().assert_success().stdout;
    assert!(table.contains("read-only"), "{table}");
}

#[test]
fn revoke_token_takes_a_prefix_or_a_whole_token() {
    let app = TestApp::start();
    let first = app.admin().create_token(json!({}));
    let second = first.create_token(json!({}));
    let third = second.create_token(json!({}));
    let statuses = || [&first, &second, &third].map(|token| token.check("scripts:read").status);

    as_user(&app.admin(), &["revoke-token", first.prefix(), "--cascade=false"]).run().assert_success();
    assert_eq!(statuses(), [401, 200, 200]);
    let pasted = format!("{}\n", second.token);
    let output = as_user(&app.admin(), &["revoke-token", &pasted, "--json"]).run().assert_success();
    assert_eq!(output.json(), json!({ "revoked": second.prefix(), "also_revoked": [third.prefix()] }));
    assert_eq!(statuses(), [401; 3]);
}

#[test]
fn revoke_token_warns_about_a_replacement_and_revokes_it_with_the_flag() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = app.admin().create_token(json!({}));
    let replacement = admin.rotate(&token, 0);
    let revoke = |flags: &[&str]| as_user(&admin, &["revoke-token", token.prefix()]).args(flags).run().assert_success();
    let output = revoke(&[]);
    assert_eq!(output.stdout, format!("Revoked {}\n", token.prefix()));
    assert!([replacement.prefix(), "--successors"].iter().all(|word| output.stderr.contains(word)), "{output:?}");
    assert_eq!(
        revoke(&["--json"]).json(),
        json!({ "revoked": token.prefix(), "live_successor": replacement.prefix() })
    );
    replacement.check("scripts:read").assert_status(200);

    let output = revoke(&["--successors", "--cascade"]);
    assert_eq!(
        (output.stdout, output.stderr),
        (format!("Revoked {} {}\n", token.prefix(), replacement.prefix()), String::new())
    );
    replacement.check("scripts:read").assert_status(401);
}

#[test]
fn rotate_token_rotates_a_named_token_or_the_one_in_use() {
    let app = TestApp::start();
    let first =
        app.admin().create_token(json!({ "scopes": ["scripts:read"], "self_rotate": true, "workspace_id": "main" }));
    let output = as_user(&app.admin(), &["rotate-token", first.prefix(), "--grace", "1h"]).run().assert_success();
    let second = app.client(output.stdout.trim_end());
    second.check("scripts:read").assert_status(200);

    let third = app.client(as_user(&second, &["rotate-token"]).run().assert_success().stdout.trim_end());
    // The first token is still in its grace period. The second was rotated without one.
    assert_eq!([&first, &second, &third].map(|token| token.check("scripts:read").status), [200, 401, 200]);
    as_user(&app.admin(), &["rotate-token", second.prefix()]).run().assert_failure("and replaced by sck_");
}

#[test]
#[ignore = "needs sqlite3"]
fn list_tokens_fetches_more_than_one_page() {
    let app = TestApp::start();
    let oldest = app.admin().create_token(json!({}));
    // A page has 1,000 rows, so the 2,000 tokens fill exactly two pages, and the third is empty.
    let hash = if app.database_url().is_some() { "sha256(n::text::bytea)" } else { "randomblob(32)" };
    app.sql(&format!(
        "WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 1999)
         INSERT INTO tokens (user_id, kind, secret_hash, prefix, created_at)
         SELECT id, 'personal', {hash}, 'sck_' || (100000 + n), n FROM numbers, users"
    ));
    let rows = as_user(&app.admin(), &["list-tokens", "--json"]).run().assert_success().json();
    assert_eq!(rows.as_array().unwrap().len(), 2000);
    assert_eq!(rows[1999]["token_prefix"], oldest.prefix());
}

#[test]
fn edit_token_sets_and_removes_each_limit() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = app.admin().create_token(json!({}));
    let edit =
        |flags: &str| as_user(&admin, &["edit-token", &token.token]).args(&Vec::from_iter(flags.split(' '))).run();
    let original = admin.describe(&token);

    let flags = "--label ci --scope flows:read --expires 30d --read-only --allowed-ip 10.0.0.0/8 --rate-limit 9/1h";
    assert_eq!(edit(flags).assert_success().stdout, format!("Edited {}\n", token.prefix()));
    edit("--allowed-ip 192.0.2.7 --allowed-ip ::1").assert_success();
    let row = admin.describe(&token);
    assert!((29 * DAY..=30 * DAY).contains(&(unix_seconds(row["expiration"].clone()) - unix_seconds(from_now(0)))));
    assert_eq!(
        json!([row["label"], row["scopes"], row["read_only"], row["allowed_ips"], row["rate_limit"]]),
        json!(["ci", ["flows:read"], true, ["192.0.2.7", "::1"], { "requests": 9, "seconds": 3600 }])
    );

    // A rejected edit changes nothing, even if some of its flags are valid.
    edit("--json").assert_failure("required");
    edit("--any-ip --allowed-ip ::1").assert_failure("cannot be used with");
    edit("--label other --expires 0s").assert_failure("too soon");
    edit("--no-read-only --scope flow:read").assert_failure("Did you mean");
    edit("--full-access --allowed-ip office").assert_failure("is not an IP address");
    assert_eq!(admin.describe(&token), row);

    let cleared = edit("--label= --full-access --expires never --no-read-only --any-ip --no-rate-limit --json");
    assert_eq!(cleared.assert_success().json(), json!({ "edited": token.prefix() }));
    assert_eq!(admin.describe(&token), original);
}
