//! The rate limit that all of a user's tokens share.

use serde_json::{Value, json};

use crate::grants::{log_in_by_device, signed_in_browser};
use crate::guarding::forward;
use crate::request_log::{lines, wait_for_rows};
use crate::support::{Client, DAY, TestApp};
use crate::teams::{add_group, audit_column, command};
use crate::tokens::rate_limit::monthly_limit;

#[track_caller]
fn set_limit(admin: &Client, holder: &str, body: Value) {
    let (kind, name) = holder.split_once('/').unwrap();
    admin.post(&format!("/api/admin/{kind}/update_limits/{name}"), body).assert_status(200);
}

/// Makes `tries` checks of a scope that every user has, and returns how many were allowed.
fn count_allowed(token: &Client, tries: usize) -> usize {
    let statuses = (0..tries).map(|_| token.check("workspaces:read").status);
    statuses.inspect(|status| assert!(matches!(status, 200 | 429), "{status}")).filter(|&status| status == 200).count()
}

#[test]
fn one_allowance_covers_every_kind_of_token_on_every_server() {
    let app = TestApp::start();
    let other_server = app.second_server();
    let admin = app.admin();
    let old = admin.create_token(json!({}));
    assert_eq!(count_allowed(&other_server.client(&old.token), 1), 1);
    let child = old.create_token(monthly_limit(1000));
    for requests in [20, 320] {
        // Another period has another bucket.
        set_limit(
            &admin,
            "users/admin",
            json!({ "rate_limit": { "requests": requests, "seconds": 31 * DAY - requests } }),
        );
        let tokens = [&old, &child, &admin.create_token(json!({})), &log_in_by_device(&app, ""), &admin];
        let clients =
            tokens.into_iter().flat_map(|token| [&app, &other_server].map(|server| server.client(&token.token)));
        let allowed: usize = std::thread::scope(|threads| {
            let running = Vec::from_iter(clients.map(|client| threads.spawn(move || count_allowed(&client, 40))));
            running.into_iter().map(|thread| thread.join().unwrap()).sum()
        });
        // Up to 1/16 of a large limit can remain unused in the servers' shares.
        assert!((if requests == 20 { 20 } else { 300 }..=requests).contains(&(allowed as i64)), "{allowed}");
    }
}

#[test]
fn user_over_the_limit_is_told_why_and_can_still_sign_in_and_revoke() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let [token, other] = [(); 2].map(|()| member.create_token(json!({})));
    set_limit(&admin, "users/member", monthly_limit(2));
    let first = token.check("workspaces:read").assert_status(200);
    assert!(first.header("ratelimit").starts_with("\"user\";r=1;"), "{first:?}");
    assert_eq!(count_allowed(&other, 3), 1);
    let denied = forward(&token, "GET", "/api/workspaces/list").send().assert_status(429);
    assert!(!denied.assert_contains("The account that owns this token").header("retry-after").is_empty());

    let session = app.sign_in(&member.email);
    session.check("workspaces:read").assert_status(429);
    session.create_token(json!({})).get("/api/users/whoami").assert_status(429);
    let allowance =
        json!([{ "rate_limit": monthly_limit(2)["rate_limit"], "group": null, "set_by": "admin", "remaining": 0 }]);
    assert_eq!(session.get("/api/users/allowances").json(), allowance);
    assert_eq!(admin.get("/api/admin/users/allowances/member").json(), allowance);
    signed_in_browser(&app, &member.email).open("/account").assert_status(200).assert_contains("0 of 2");
    let introspection = admin.request("POST", "/api/auth/introspect").form(&[("token", &token.token)]).send().json();
    assert_eq!(introspection["rate_limit"], monthly_limit(2)["rate_limit"]);
    let denials = wait_for_rows(&admin, &format!("outcome=denied&token={}", token.prefix()), 1);
    assert_eq!(lines(&denials, &["denial_cause"]), ["owner_rate_limit"]);

    let home = tempfile::tempdir().unwrap();
    command(&token, "user", &["login"]).env("HOME", home.path()).run().assert_success();
    token.revoke(&other).assert_status(200);
    set_limit(&admin, "users/member", json!({ "rate_limit": null }));
    assert_eq!(count_allowed(&token, 3), 3);
    let details = audit_column(&member, "user.limits", "detail");
    assert_eq!(details, ["none (was 2 requests per 31 days)", "2 requests per 31 days (was none)"]);
}

#[test]
fn all_group_limits_apply_to_each_member_unless_they_have_their_own() {
    let app = TestApp::start();
    let admin = app.admin();
    let [ann, bob, cy] = ["ann", "bob", "cy"].map(|name| app.add_member(name).create_token(json!({})));
    add_group(&admin, "staff", &[], &["ann", "bob", "cy"]);
    add_group(&admin, "interns", &[], &["bob", "cy"]);
    add_group(&admin, "guests", &[], &["bob"]);
    assert_eq!(count_allowed(&ann, 9), 9);
    set_limit(&admin, "groups/staff", monthly_limit(5));
    set_limit(&admin, "groups/interns", json!({ "rate_limit": { "requests": 3, "seconds": 30 * DAY } }));
    set_limit(&admin, "groups/guests", monthly_limit(4));
    set_limit(&admin, "users/cy", monthly_limit(7));
    assert_eq!([&ann, &bob, &cy].map(|token| count_allowed(token, 9)), [5, 3, 7]);

    // A token could otherwise lift a limit that applies to itself.
    let admins_token = admin.create_token(json!({}));
    admins_token.delete("/api/admin/groups/remove/interns/bob").assert_status(403).assert_contains("needs a session");
    admins_token.delete("/api/admin/groups/delete/interns").assert_status(403);
    admin.delete("/api/admin/groups/remove/interns/bob").assert_status(200);
    assert_eq!(count_allowed(&bob, 9), 1);
    admin.delete("/api/admin/groups/delete/guests").assert_status(200);
    assert_eq!(count_allowed(&bob, 9), 1);
    assert_eq!(audit_column(&admin, "group.limits", "target"), ["guests", "interns", "staff"]);
}

#[test]
fn limit_needs_an_admins_session_and_a_valid_body() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    add_group(&admin, "staff", &[], &[]);
    for holder in ["users/{}/member", "groups/{}/staff"] {
        let route = format!("/api/admin/{}", holder.replace("{}", "update_limits"));
        member.post(&route, monthly_limit(9)).assert_status(403);
        admin.create_token(json!({})).post(&route, monthly_limit(9)).assert_status(403);
        admin.post(&route, json!({})).assert_status(400).assert_contains("rate_limit");
        admin.post(&route, monthly_limit(0)).assert_status(400).assert_contains("at least 1 request");
        admin.post(&format!("{route}x"), monthly_limit(9)).assert_status(404);
        let get = || admin.get(&format!("/api/admin/{}", holder.replace("{}", "limits"))).assert_status(200);
        let version = get().header("etag").to_owned();
        for status in [200, 412] {
            admin
                .request("POST", &route)
                .header("if-match", &version)
                .json(monthly_limit(9))
                .send()
                .assert_status(status);
        }
        assert_eq!(get().json(), monthly_limit(9));
    }
}

#[test]
fn commands_set_and_remove_limits() {
    let app = TestApp::start();
    let admin = app.admin();
    let token = app.add_member("member").create_token(json!({}));
    add_group(&admin, "staff", &[], &["member"]);
    command(&admin, "group", &["set-rate-limit", "staff", "2/30d"]).run().assert_success();
    assert_eq!(count_allowed(&token, 9), 2);
    app.cli(&["admin", "set-rate-limit", "member", "5/30d"]).run().assert_success();
    assert_eq!(count_allowed(&token, 9), 3);
    app.cli(&["admin", "set-rate-limit", "member", "none"]).run().assert_success();
    command(&admin, "group", &["set-rate-limit", "staff", "none"]).run().assert_success();
    assert_eq!(count_allowed(&token, 9), 9);
    app.cli(&["admin", "set-rate-limit", "member", "5"]).run().assert_failure("100/1m");
}
