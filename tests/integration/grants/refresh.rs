//! Refresh tokens, and giving tokens back.

use serde_json::json;

use super::rig::{Rig, Tokens};
use super::{listed, post_form, refused, signed_in};

const PASS_THE_ALLOWANCE: &str = "UPDATE refresh_tokens SET spent_at = spent_at - 31000";

#[test]
fn a_refresh_token_rotates_and_is_no_access_token() {
    let rig = Rig::start();
    let editor = rig.editor();
    let first = editor.connect("mcp:run");
    let second = editor.refresh(&first);
    assert!(second.access != first.access && second.refresh != first.refresh);
    // Requests that are under way are not cut by a refresh.
    editor.call(&first.access, "greet").is(200);
    editor.call(&second.access, "greet").is(200);
    editor.call(&second.refresh, "greet").is(401);
    rig.app.client(&second.refresh).get("/api/users/whoami").is(401);
    refused(editor.try_refresh(&second, &[("refresh_token", &second.access)]), "invalid_grant");
    refused(editor.try_refresh(&second, &[("refresh_token", &rig.app.admin().token)]), "invalid_grant");
    refused(editor.try_refresh(&second, &[("client_id", &rig.editor().id)]), "invalid_grant");
    refused(editor.try_refresh(&second, &[("resource", &rig.app.service_url("other"))]), "invalid_target");
    rig.app.sql(PASS_THE_ALLOWANCE);
    editor.refresh(&second);
}

#[test]
fn a_refresh_can_narrow_one_token_and_cannot_widen() {
    let rig = Rig::start();
    let editor = rig.editor();
    let tokens = editor.connect("mcp:run:greet,wave");
    for scope in ["mcp:run", "mcp:run:wipe", "mcp:run:greet mcp:read", "users:write", "wrong"] {
        refused(editor.try_refresh(&tokens, &[("scope", scope)]), "invalid_scope");
    }
    let narrow = Tokens::of(editor.try_refresh(&tokens, &[("scope", "mcp:run:wave")]));
    editor.call(&narrow.access, "greet").is(403);
    editor.call(&editor.refresh(&narrow).access, "greet").is(200);
}

#[test]
fn a_reused_refresh_token_ends_the_grant_however_old_it_is() {
    let rig = Rig::start();
    let editor = rig.editor();
    let stolen = editor.connect("mcp:run");
    let bystander = editor.connect("mcp:run");
    let mut latest = stolen.clone();
    for _ in 0..3 {
        latest = editor.refresh(&latest);
        rig.app.sql(PASS_THE_ALLOWANCE);
    }
    editor.call(&latest.access, "greet").is(200);
    assert!(refused(editor.try_refresh(&stolen, &[]), "invalid_grant").contains("used before"));
    editor.call(&latest.access, "greet").is(401);
    refused(editor.try_refresh(&latest, &[]), "invalid_grant");
    assert_eq!(rig.app.admin().get("/api/audit/list?action=grant.reuse").column("target"), [&stolen.access[..10]]);
    editor.call(&editor.refresh(&bystander).access, "greet").is(200);
}

#[test]
fn a_retry_is_forgiven_but_two_holders_cannot_both_go_on() {
    let rig = Rig::start();
    let editor = rig.editor();
    for survivor in [0, 1] {
        let first = editor.connect("mcp:run");
        let both = [editor.refresh(&first), editor.refresh(&first)];
        rig.app.sql(PASS_THE_ALLOWANCE);
        let next = editor.refresh(&both[survivor]);
        editor.call(&next.access, "greet").is(200);
        rig.app.sql(PASS_THE_ALLOWANCE);
        refused(editor.try_refresh(&both[1 - survivor], &[]), "invalid_grant");
        editor.call(&next.access, "greet").is(401);
    }
}

#[test]
fn a_grant_has_only_so_many_live_access_tokens() {
    let rig = Rig::start();
    let editor = rig.editor();
    let mut all = vec![editor.connect("mcp:run")];
    editor.call(&all[0].access, "greet").is(200);
    for at in 0..20 {
        all.push(editor.refresh(&all[at]));
    }
    editor.call(&all[0].access, "greet").is(401);
    editor.call(&all[1].access, "greet").is(200);
}

#[test]
fn a_disabled_owners_grant_rests() {
    let rig = Rig::start();
    let mut editor = rig.editor();
    let member = rig.app.member("member");
    editor.browser = signed_in(&rig.app, &member.email);
    let tokens = editor.connect("mcp:run");
    rig.app.cli(&["admin", "disable-user", &member.email]).run().succeeds();
    refused(editor.try_refresh(&tokens, &[]), "invalid_grant");
    rig.app.cli(&["admin", "enable-user", &member.email]).run().succeeds();
    editor.refresh(&tokens);
}

#[test]
fn giving_back_either_token_ends_the_grant() {
    let rig = Rig::start();
    let editor = rig.editor();
    let other = rig.editor();
    for by_refresh_token in [false, true] {
        let earlier = editor.connect("mcp:run");
        let tokens = editor.refresh(&earlier);
        let token = if by_refresh_token { &tokens.refresh } else { &tokens.access };
        let revoke = |id: &str| post_form(&rig.app, "revoke", &[("token", token), ("client_id", id)]);
        refused(revoke(&other.id), "invalid_grant");
        editor.call(&earlier.access, "greet").is(200);
        revoke(&editor.id).is(200);
        editor.call(&earlier.access, "greet").is(401);
        refused(editor.try_refresh(&tokens, &[]), "invalid_grant");
        revoke(&editor.id).is(200);
    }
    assert!(listed(&rig.app.admin()).is_empty());

    post_form(&rig.app, "revoke", &[("token", "unknown")]).is(200);
    refused(post_form(&rig.app, "revoke", &[]), "invalid_request");
    let by_hand = rig.app.admin().create(json!({}));
    refused(post_form(&rig.app, "revoke", &[("token", &by_hand.token)]), "unsupported_token_type");
    by_hand.check("mcp:run").is(200);
}
