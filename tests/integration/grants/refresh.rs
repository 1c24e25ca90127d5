//! Refresh tokens, and the revocation endpoint.

use serde_json::json;

use super::rig::{Rig, Tokens};
use super::{listed, post_form, refused, signed_in};

const PASS_THE_ALLOWANCE: &str = "UPDATE refresh_tokens SET spent_at = spent_at - 31000";

#[test]
fn refresh_token_rotates_and_cannot_be_used_as_an_access_token() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let first = client.connect("mcp:run");
    let second = client.refresh(&first);
    assert!(second.access != first.access && second.refresh != first.refresh);
    // A refresh leaves the old access token valid, so that requests in flight are not cut off.
    client.call(&first.access, "greet").is(200);
    client.call(&second.access, "greet").is(200);
    client.call(&second.refresh, "greet").is(401);
    fixture.app.client(&second.refresh).get("/api/users/whoami").is(401);
    refused(client.try_refresh(&second, &[("refresh_token", &second.access)]), "invalid_grant");
    refused(client.try_refresh(&second, &[("refresh_token", &fixture.app.admin().token)]), "invalid_grant");
    refused(client.try_refresh(&second, &[("client_id", &fixture.editor().id)]), "invalid_grant");
    refused(client.try_refresh(&second, &[("resource", &fixture.app.service_url("other"))]), "invalid_target");
    fixture.app.sql(PASS_THE_ALLOWANCE);
    client.refresh(&second);
}

#[test]
fn refresh_can_narrow_one_access_token_but_cannot_widen_it() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let tokens = client.connect("mcp:run:greet,wave");
    for scope in ["mcp:run", "mcp:run:wipe", "mcp:run:greet mcp:read", "users:write", "wrong"] {
        refused(client.try_refresh(&tokens, &[("scope", scope)]), "invalid_scope");
    }
    let narrow = Tokens::of(client.try_refresh(&tokens, &[("scope", "mcp:run:wave")]));
    client.call(&narrow.access, "greet").is(403);
    client.call(&client.refresh(&narrow).access, "greet").is(200);
}

#[test]
fn reusing_a_refresh_token_revokes_the_grant_however_old_it_is() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let stolen = client.connect("mcp:run");
    let bystander = client.connect("mcp:run");
    let mut latest = stolen.clone();
    for _ in 0..3 {
        latest = client.refresh(&latest);
        fixture.app.sql(PASS_THE_ALLOWANCE);
    }
    client.call(&latest.access, "greet").is(200);
    assert!(refused(client.try_refresh(&stolen, &[]), "invalid_grant").contains("used before"));
    client.call(&latest.access, "greet").is(401);
    refused(client.try_refresh(&latest, &[]), "invalid_grant");
    assert_eq!(fixture.app.admin().get("/api/audit/list?action=grant.reuse").column("target"), [&stolen.access[..10]]);
    client.call(&client.refresh(&bystander).access, "greet").is(200);
}

#[test]
fn refresh_can_be_retried_but_only_one_of_the_two_results_can_be_refreshed_later() {
    let fixture = Rig::start();
    let client = fixture.editor();
    for survivor in [0, 1] {
        let first = client.connect("mcp:run");
        let both = [client.refresh(&first), client.refresh(&first)];
        fixture.app.sql(PASS_THE_ALLOWANCE);
        let next = client.refresh(&both[survivor]);
        client.call(&next.access, "greet").is(200);
        fixture.app.sql(PASS_THE_ALLOWANCE);
        refused(client.try_refresh(&both[1 - survivor], &[]), "invalid_grant");
        client.call(&next.access, "greet").is(401);
    }
}

#[test]
fn oldest_access_token_stops_working_when_a_grant_has_more_than_20() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let mut all = vec![client.connect("mcp:run")];
    client.call(&all[0].access, "greet").is(200);
    for index in 0..20 {
        all.push(client.refresh(&all[index]));
    }
    client.call(&all[0].access, "greet").is(401);
    client.call(&all[1].access, "greet").is(200);
}

#[test]
fn refresh_fails_while_the_owner_is_disabled() {
    let fixture = Rig::start();
    let mut client = fixture.editor();
    let member = fixture.app.member("member");
    client.browser = signed_in(&fixture.app, &member.email);
    let tokens = client.connect("mcp:run");
    fixture.app.cli(&["admin", "disable-user", &member.email]).run().succeeds();
    refused(client.try_refresh(&tokens, &[]), "invalid_grant");
    fixture.app.cli(&["admin", "enable-user", &member.email]).run().succeeds();
    client.refresh(&tokens);
}

#[test]
fn revoking_an_access_or_refresh_token_revokes_the_grant() {
    let fixture = Rig::start();
    let client = fixture.editor();
    let other = fixture.editor();
    for by_refresh_token in [false, true] {
        let earlier = client.connect("mcp:run");
        let tokens = client.refresh(&earlier);
        let token = if by_refresh_token { &tokens.refresh } else { &tokens.access };
        let revoke = |id: &str| post_form(&fixture.app, "revoke", &[("token", token), ("client_id", id)]);
        refused(revoke(&other.id), "invalid_grant");
        client.call(&earlier.access, "greet").is(200);
        revoke(&client.id).is(200);
        client.call(&earlier.access, "greet").is(401);
        refused(client.try_refresh(&tokens, &[]), "invalid_grant");
        revoke(&client.id).is(200);
    }
    assert!(listed(&fixture.app.admin()).is_empty());

    post_form(&fixture.app, "revoke", &[("token", "unknown")]).is(200);
    refused(post_form(&fixture.app, "revoke", &[]), "invalid_request");
    let ordinary = fixture.app.admin().create(json!({}));
    refused(post_form(&fixture.app, "revoke", &[("token", &ordinary.token)]), "unsupported_token_type");
    ordinary.check("mcp:run").is(200);
}
