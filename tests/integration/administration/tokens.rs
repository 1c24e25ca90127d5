//! Searching and revoking the tokens of all users.

use serde_json::json;

use crate::support::TestApp;

#[test]
fn admin_finds_any_users_token_by_prefix_label_or_email() {
    let app = TestApp::start();
    let admin = app.admin();
    let admin_token = admin.create_token(json!({ "label": "backup" }));
    let member_token = app.add_member("member").create_token(json!({ "label": "deploy" }));
    let search = |text: &str| admin.get(&format!("/api/admin/tokens/list?q={text}"));
    assert_eq!(search("").column("token_prefix"), [member_token.prefix(), admin_token.prefix()]);
    for text in [member_token.prefix(), &member_token.token, "DEPLOY", "member@"] {
        assert_eq!(search(text).column("email"), ["member@example.test"]);
    }
    admin
        .scoped_token(&["scripts:read"])
        .get("/api/admin/tokens/list")
        .assert_status(403)
        .assert_contains("users:read");
}

#[test]
fn search_matches_any_substring_of_the_current_label() {
    let app = TestApp::start();
    let admin = app.admin();
    // The label has characters that are special in SQL's LIKE and in SQLite's full-text queries.
    let unusual =
        admin.create_token(json!({ "label": "Ünï \"x\" 100%_a AND b* 日本語 and then a long way to its end" }));
    let plain = admin.create_token(json!({ "label": "abc-bcd" }));
    let search = |text: &str| {
        let text: String = form_urlencoded::byte_serialize(text.as_bytes()).collect();
        admin.get(&format!("/api/admin/tokens/list?q={text}")).column("token_prefix")
    };
    // The search index needs three characters and uses the first 26, so shorter and longer texts are both tried.
    for text in ["üNÏ", "\"x\"", "\"", "0%_", "%", "a AND b*", "日本語", "本", "and then a long way to its end"] {
        assert_eq!(search(text), [unusual.prefix()], "{text}");
    }
    // These nearly match a label. The last one differs only after the part that the index uses.
    for text in ["abc-d", "c-b-c", "a_c-", "and then a long way to its start"] {
        assert_eq!(search(text), [""; 0], "{text}");
    }
    admin.act_on(&plain, "update_label", json!({ "label": "after-all" })).assert_status(200);
    assert_eq!((search("abc-").len(), search("AFTER-")), (0, vec![plain.prefix().to_owned()]));
    admin.revoke(&plain).assert_status(200);
    assert_eq!(search("after-"), [""; 0]);
}

#[test]
fn admin_revokes_any_users_token_and_the_owner_sees_who_did() {
    let app = TestApp::start();
    let admin = app.admin();
    let member = app.add_member("member");
    let token = member.create_token(json!({}));
    let child = token.create_token(json!({}));
    let route = |user: &str| format!("/api/admin/tokens/delete/{user}/{}?cascade=true", token.prefix());
    admin.delete(&route("admin")).assert_status(404);
    admin.scoped_token(&["users:read"]).delete(&route("member")).assert_status(403);
    child.get("/api/users/whoami").assert_status(200);

    admin.scoped_token(&["users:write"]).delete(&route("member")).assert_status(200);
    token.get("/api/users/whoami").assert_status(401);
    child.get("/api/users/whoami").assert_status(401);
    // There is one event for the token, and one for its child.
    assert_eq!(member.get("/api/audit/list?action=token.revoke").column("actor"), ["admin", "admin"]);
}
