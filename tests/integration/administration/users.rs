//! Usernames, invitations, disabled users, and the admin role.

use std::sync::Barrier;

use serde_json::json;

use crate::support::{Client, PASSWORD, Response, TestApp};

fn set_role(client: &Client, user: &str, is_admin: bool) -> Response {
    client.post(&format!("/api/admin/users/update_role/{user}"), json!({ "is_admin": is_admin }))
}

#[test]
fn usernames_are_unique_and_safe_as_a_path_segment() {
    let app = TestApp::start();
    app.admin();
    let cases = [
        ("Dev@Example.Test", "dev"),
        ("dev@other.test", "dev2"),
        ("dev2@example.test", "dev22"),
        ("first.last+ci@example.test", "first.last_ci"),
        ("dev/x%*?y@example.test", "dev_x___y"),
        (r#""..."@example.test"#, "user"),
        ("测试@example.test", "user2"),
    ];
    for (email, username) in cases {
        let user = app.add_user(email, &[]);
        assert_eq!(
            user.check(&format!("scripts:write:u/{username}/x")).assert_status(200).json()["username"],
            username
        );
        assert_eq!(user.get("/api/users/email").text, email.to_lowercase());
    }
    assert_eq!(app.admin().get("/api/admin/users/list?q=DEV2").column("username"), ["dev2", "dev22"]);
    assert_eq!(app.admin().get("/api/admin/users/list?per_page=2&page=2").column("username"), ["dev2", "dev22"]);
}

#[test]
fn invitation_returns_a_new_link_without_creating_a_user() {
    let app = TestApp::with_args(&["--public-url", "https://tokens.example.test/"]);
    let invite = |email: &str| app.admin().post("/api/admin/users/invite", json!({ "email": email }));
    let link = invite("new@example.test").assert_status(201).text;
    let code = link.strip_prefix("https://tokens.example.test/join?code=").unwrap();
    assert_ne!(invite("new@example.test").assert_status(201).text, link);

    assert_eq!(app.admin().get("/api/admin/users/list").column("username"), ["admin"]);
    // The invitation's code is a secret, but it does not work as a token.
    assert!(!(app.dump_database() + &app.logs()).contains(code));
    app.client(&format!("sck_{code}")).get("/api/users/whoami").assert_status(401);
    invite("ADMIN@example.test").assert_status(409);
    for email in ["", "no-at-sign", "@example.test", "two words@example.test"] {
        invite(email).assert_status(400);
    }
}

#[test]
fn disabling_stops_all_of_a_users_tokens_at_once() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = member.create_token(json!({}));
    token.get("/api/users/whoami").assert_status(200);

    admin.post("/api/admin/users/disable/Member@example.test", json!({})).assert_status(200);
    token.get("/api/users/whoami").assert_status(401).assert_contains("invalid_token");
    member.get("/api/users/whoami").assert_status(401);
    app.anonymous().post("/api/auth/login", json!({ "email": member.email, "password": PASSWORD })).assert_status(400);
    assert_eq!(admin.get("/api/admin/users/list").json()[1]["disabled"], true);

    // Enabling the user restores their tokens, but not their sessions.
    admin.post("/api/admin/users/enable/member", json!({})).assert_status(200);
    token.get("/api/users/whoami").assert_status(200);
    member.get("/api/users/whoami").assert_status(401);
    admin.post("/api/admin/users/disable/nobody", json!({})).assert_status(404);
}

#[test]
fn role_change_applies_to_existing_tokens() {
    let app = TestApp::start();
    let token = app.add_member("member").create_token(json!({}));
    for (is_admin, status) in [(false, 403), (true, 200), (false, 403)] {
        set_role(&app.admin(), "member", is_admin).assert_status(200);
        token.check("settings:write").assert_status(status);
        token.get("/api/admin/users/list").assert_status(status);
    }
}

#[test]
fn last_admin_cannot_be_demoted_or_disabled() {
    let app = TestApp::start();
    let admin = app.admin();
    app.add_user("second@example.test", &["--admin"]);
    // A disabled admin does not count, so `admin` becomes the last one.
    admin.post("/api/admin/users/disable/second", json!({})).assert_status(200);

    set_role(&admin, "admin", false).assert_status(409).assert_contains("last admin");
    admin.post("/api/admin/users/disable/admin", json!({})).assert_status(409).assert_contains("last admin");
    app.cli(&["admin", "disable-user", &admin.email]).run().assert_failure("last admin");

    admin.post("/api/admin/users/enable/second", json!({})).assert_status(200);
    set_role(&admin, "admin", false).assert_status(200);
    set_role(&admin, "admin", true).assert_status(403);
}

#[test]
fn two_admins_demoting_themselves_concurrently_leave_one_admin() {
    let app = TestApp::start();
    let admins = [(app.admin(), "admin"), (app.add_user("second@example.test", &["--admin"]), "second")];
    let start = &Barrier::new(2);
    let mut statuses = std::thread::scope(|threads| {
        let demotions = admins.each_ref().map(|(admin, name)| {
            threads.spawn(move || {
                start.wait();
                set_role(admin, name, false).status
            })
        });
        demotions.map(|thread| thread.join().unwrap())
    });
    statuses.sort_unstable();
    assert_eq!(statuses, [200, 409]);
}

#[test]
fn reset_link_needs_an_admins_session() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let route = "/api/admin/users/reset_link/member";
    member.post(route, json!({})).assert_status(403);
    admin.create_token(json!({})).post(route, json!({})).assert_status(403);
    let link = admin.post(route, json!({})).assert_status(201).text;
    app.anonymous()
        .get(link.strip_prefix(&app.base_url).unwrap())
        .assert_status(200)
        .assert_contains("member@example.test");
}
