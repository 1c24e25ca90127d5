//! Who sees which rows, and the filters, the CSV export and the command.

use serde_json::json;

use super::{lines, list, wait_for_rows};
use crate::commands::as_user;
use crate::guarding::forward;
use crate::support::{DAY, TestApp, from_now, unix_seconds, with_numbers};

#[test]
fn member_sees_only_their_own_rows_and_filters_combine() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let admins = admin.create_token(json!({}));
    let members = member.scoped_token(&["scripts:read"]);
    admins.check("scripts:read").assert_status(200);
    members.check("scripts:read:u/member/x").assert_status(200);
    members.check("flows:read").assert_status(403);
    wait_for_rows(&admin, "", 3);

    let today = &from_now(0)[..10];
    let cases = [
        (String::new(), 3, 2),
        ("user=admin".to_owned(), 1, 0),
        ("user=Member@example.test".to_owned(), 2, 2),
        ("user=nobody".to_owned(), 0, 0),
        (format!("token={}", admins.prefix()), 1, 0),
        (format!("token={}%E2%80%A6&outcome=allowed", members.prefix()), 1, 1),
        ("outcome=denied&service=".to_owned(), 1, 1),
        ("service=git".to_owned(), 0, 0),
        (format!("from={}&to={today}", from_now(-DAY)), 3, 2),
        (format!("from={}", from_now(60)), 0, 0),
        (format!("to={}", from_now(-600)), 0, 0),
        ("per_page=2&page=2".to_owned(), 1, 0),
    ];
    for (query, for_admin, for_member) in cases {
        assert_eq!((list(&admin, &query).len(), list(&member, &query).len()), (for_admin, for_member), "{query}");
    }
    assert!(!member.get("/api/requests/export").assert_status(200).text.contains(admins.prefix()));
    admin.get("/api/requests/list?outcome=maybe").assert_status(400).assert_contains("allowed or denied");
    admin.get("/api/requests/list?from=yesterday").assert_status(400).assert_contains("is not a time");
    members.get("/api/requests/list").assert_status(403).assert_contains("audit:read");
}

#[test]
fn export_has_every_row_once_and_no_formula() {
    let app = TestApp::start();
    let admin = app.admin();
    let now = unix_seconds(from_now(-600)) * 1000;
    // Many rows share a time, so that the export's chunks end between them.
    app.sql(&format!(
        "{} INSERT INTO requests (minute, fingerprint, user_id, method, path, status, at, duration_ms, request_count)
         SELECT ({now} + n % 3 * 60000) / 60000, n, 1, 'GET', '/' || n, 200, {now} + n % 3 * 60000, 0, 1 FROM numbers",
        with_numbers(700)
    ));
    forward(&admin.create_token(json!({})), "=CMD", "/a,b").send().assert_status(403);
    let rows = wait_for_rows(&admin, "", 701);

    let export = admin.get("/api/requests/export").assert_status(200);
    assert_eq!(export.header("content-disposition"), "attachment; filename=\"requests.csv\"");
    let mut reader = csv::Reader::from_reader(export.text.as_bytes());
    assert_eq!(reader.headers().unwrap().iter().position(|name| name == "path"), Some(5));
    let records: Vec<csv::StringRecord> = reader.records().map(Result::unwrap).collect();
    assert_eq!(Vec::from_iter(records.iter().rev().map(|record| &record[5])), lines(&rows, &["path"]));
    assert_eq!(&records[0][4], "'=CMD");
}

#[test]
fn command_prints_a_table_or_json() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = admin.scoped_token(&["scripts:read"]);
    token.check("scripts:read").assert_status(200);
    token.check("flows:read").assert_status(403);
    wait_for_rows(&admin, "", 2);
    let table = as_user(&admin, &["requests", &token.token, "--outcome", "denied"]).run().assert_success().stdout;
    let [header, row] = Vec::from_iter(table.lines())[..] else { panic!("{table}") };
    assert!(header.starts_with("TIME"), "{header}");
    for part in [token.prefix(), "GET /api/auth/check", "403", "denied  flows:read  The token was missing a scope."] {
        assert!(row.contains(part), "{row}");
    }
    let newest = as_user(&admin, &["requests", "--limit", "1", "--json"]).run().assert_success().json();
    assert_eq!(lines(newest.as_array().unwrap(), &["outcome"]), ["denied"]);
}
