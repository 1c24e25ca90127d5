//! What keeps the log small, and what happens when it cannot be written.

use serde_json::json;

use super::{lines, list, total, wait_for_rows};
use crate::support::{Client, TestApp, wait_until};

fn check_paths(token: &Client, domain: &str, count: u32) {
    (0..count).for_each(|number| drop(token.check(&format!("{domain}:read:u/member/{number}"))));
}

#[test]
fn identical_requests_share_a_row_across_writes_and_servers() {
    let app = TestApp::start();
    let other_server = app.second_server();
    let admin = app.admin();
    let token = admin.create_token(json!({}));
    for (round, server) in (1..).zip([&app, &other_server, &app]) {
        for number in 0..20 {
            server.client(&token.token).get(&format!("/api/auth/check?scope=flows:read&n={number}")).assert_status(200);
        }
        wait_for_rows(&admin, "", 20 * round);
    }
    // Each minute has one row.
    let minutes = lines(&list(&admin, ""), &["at"]).into_iter().map(|at| at[..16].to_owned()).collect::<Vec<_>>();
    assert!(minutes.is_sorted_by(|first, second| first < second), "{minutes:?}");
}

#[test]
fn failing_writes_change_no_decision_and_lose_no_count() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = member.scoped_token(&["scripts:read"]);
    let admins = admin.create_token(json!({}));
    app.sql("ALTER TABLE requests RENAME TO hidden");
    token.check("scripts:read:u/member/first").assert_status(200);
    wait_until("a write to fail", || app.logs().contains("cannot write the request log"));

    // The buffer is not emptied now, so all of these requests count against one write's allowance.
    check_paths(&token, "scripts", 150);
    token.check("flows:read").assert_status(403);
    admins.check("flows:read").assert_status(200);
    member.revoke(&token).assert_status(200);
    token.check("scripts:read").assert_status(401);
    app.sql("ALTER TABLE hidden RENAME TO requests");

    let allowed = wait_for_rows(&admin, &format!("token={}&outcome=allowed", token.prefix()), 151);
    assert_eq!(allowed.len(), 102);
    assert_eq!(lines(&allowed[..1], &["is_summary", "method", "path", "count"]), ["true * * 50"]);
    assert!(allowed[0]["reason"].as_str().unwrap().contains("only counted"));
    assert_eq!(lines(&wait_for_rows(&admin, "outcome=denied", 2), &["denial_cause"]), ["missing_scope", "revoked"]);
    assert_eq!(lines(&wait_for_rows(&admin, "user=admin", 1), &["scope"]), ["flows:read"]);
}

#[test]
fn cap_deletes_only_the_busy_users_oldest_rows_of_that_outcome() {
    let app = TestApp::with_args(&["--max-request-rows", "10"]);
    let admin = app.admin();
    let token = app.add_member("member").scoped_token(&["scripts:read"]);
    check_paths(&admin.create_token(json!({})), "scripts", 3);
    check_paths(&token, "flows", 2);
    check_paths(&token, "scripts", 40);
    let newest = Vec::from_iter((30..40).map(|number| format!("scripts:read:u/member/{number}")));
    wait_until("the oldest rows to go", || lines(&list(&admin, "user=member&outcome=allowed"), &["scope"]) == newest);
    assert_eq!((total(&list(&admin, "user=admin")), total(&list(&admin, "outcome=denied"))), (3, 2));
}

#[test]
fn rows_are_deleted_after_the_retention_period() {
    let app = TestApp::start();
    let admin = app.admin();
    admin.create_token(json!({})).check("flows:read").assert_status(200);
    wait_for_rows(&admin, "", 1);
    // This row is dated in the year 2096.
    app.sql(
        "INSERT INTO requests (minute, fingerprint, user_id, method, path, status, at, duration_ms, request_count)
         VALUES (66666666, 1, 1, 'GET', '/kept', 200, 3999999960000, 0, 1)",
    );
    let _pruning = TestApp::builder().sharing_store(&app).args(&["--keep-requests", "1s"]).start();
    wait_until("the old row to go", || lines(&list(&admin, ""), &["path"]) == ["/kept"]);
}
