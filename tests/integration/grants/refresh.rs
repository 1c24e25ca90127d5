//! Refresh tokens, and the revocation endpoint.

use serde_json::json;

use super::fixture::{Fixture, Tokens};
use super::{assert_oauth_error, list_tokens, post_form, signed_in_browser};

/// A used refresh token can be retried for 30 seconds. This moves every use 31 seconds into the past.
const END_GRACE_PERIOD: &str = "UPDATE refresh_tokens SET spent_at = spent_at - 31000";

#[test]
fn refresh_token_rotates_and_cannot_be_used_as_an_access_token() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let first = client.connect("mcp:run");
    let second = client.refresh(&first);
    assert!(second.access != first.access && second.refresh != first.refresh);
    // A refresh leaves the old access token valid, so that requests in flight are not cut off.
    client.call_tool(&first.access, "greet").assert_status(200);
    client.call_tool(&second.access, "greet").assert_status(200);
    client.call_tool(&second.refresh, "greet").assert_status(401);
    fixture.app.client(&second.refresh).get("/api/users/whoami").assert_status(401);
    assert_oauth_error(client.try_refresh(&second, &[("refresh_token", &second.access)]), "invalid_grant");
    assert_oauth_error(client.try_refresh(&second, &[("refresh_token", &fixture.app.admin().token)]), "invalid_grant");
    assert_oauth_error(client.try_refresh(&second, &[("client_id", &fixture.new_client().id)]), "invalid_grant");
    assert_oauth_error(
        client.try_refresh(&second, &[("resource", &fixture.app.service_url("other"))]),
        "invalid_target",
    );
    // None of the failed attempts spent the refresh token, so it still works after the time for retries.
    fixture.app.sql(END_GRACE_PERIOD);
    client.refresh(&second);
}

#[test]
fn refresh_can_narrow_one_access_token_but_cannot_widen_it() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let tokens = client.connect("mcp:run:greet,wave");
    for scope in ["mcp:run:wipe", "mcp:read", "users:write", "wrong"] {
        assert_oauth_error(client.try_refresh(&tokens, &[("scope", scope)]), "invalid_scope");
    }
    // Codex repeats the scope that it first asked for.
    let wide = client.try_refresh(&tokens, &[("scope", "mcp:run mcp:read")]);
    assert_eq!(wide.json()["scope"], "mcp:run:greet,wave");
    let tokens = Tokens::from_response(wide);
    client.call_tool(&tokens.access, "wipe").assert_status(403);
    let narrow = Tokens::from_response(client.try_refresh(&tokens, &[("scope", "mcp:run:wave")]));
    client.call_tool(&narrow.access, "greet").assert_status(403);
    client.call_tool(&client.refresh(&narrow).access, "greet").assert_status(200);
}

#[test]
fn reusing_a_refresh_token_revokes_the_grant_however_old_it_is() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let stolen = client.connect("mcp:run");
    let bystander = client.connect("mcp:run");
    let mut latest = stolen.clone();
    for _ in 0..3 {
        latest = client.refresh(&latest);
        fixture.app.sql(END_GRACE_PERIOD);
    }
    client.call_tool(&latest.access, "greet").assert_status(200);
    assert!(assert_oauth_error(client.try_refresh(&stolen, &[]), "invalid_grant").contains("used before"));
    client.call_tool(&latest.access, "greet").assert_status(401);
    assert_oauth_error(client.try_refresh(&latest, &[]), "invalid_grant");
    assert_eq!(fixture.app.admin().get("/api/audit/list?action=grant.reuse").column("target"), [&stolen.access[..10]]);
    client.call_tool(&client.refresh(&bystander).access, "greet").assert_status(200);
}

#[test]
fn refresh_can_be_retried_but_only_one_of_the_two_results_can_be_refreshed_later() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    for survivor in [0, 1] {
        let first = client.connect("mcp:run");
        let both = [client.refresh(&first), client.refresh(&first)];
        fixture.app.sql(END_GRACE_PERIOD);
        let next = client.refresh(&both[survivor]);
        client.call_tool(&next.access, "greet").assert_status(200);
        fixture.app.sql(END_GRACE_PERIOD);
        // Using one result spent the other, so this counts as reuse and revokes the grant.
        assert_oauth_error(client.try_refresh(&both[1 - survivor], &[]), "invalid_grant");
        client.call_tool(&next.access, "greet").assert_status(401);
    }
}

#[test]
fn oldest_access_token_stops_working_when_a_grant_has_more_than_20() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let mut all = vec![client.connect("mcp:run")];
    client.call_tool(&all[0].access, "greet").assert_status(200);
    for index in 0..20 {
        all.push(client.refresh(&all[index]));
    }
    client.call_tool(&all[0].access, "greet").assert_status(401);
    client.call_tool(&all[1].access, "greet").assert_status(200);
}

#[test]
fn refresh_fails_while_the_owner_is_disabled() {
    let fixture = Fixture::start();
    let mut client = fixture.new_client();
    let member = fixture.app.add_member("member");
    fixture.app.admin().set_permissions("member", &["mcp:run"]);
    client.browser = signed_in_browser(&fixture.app, &member.email);
    let tokens = client.connect("mcp:run");
    fixture.app.cli(&["admin", "disable-user", &member.email]).run().assert_success();
    assert_oauth_error(client.try_refresh(&tokens, &[]), "invalid_grant");
    fixture.app.cli(&["admin", "enable-user", &member.email]).run().assert_success();
    client.refresh(&tokens);
}

#[test]
fn revoking_an_access_or_refresh_token_revokes_the_grant() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let other = fixture.new_client();
    for by_refresh_token in [false, true] {
        let earlier = client.connect("mcp:run");
        let tokens = client.refresh(&earlier);
        let token = if by_refresh_token { &tokens.refresh } else { &tokens.access };
        let revoke = |id: &str| post_form(&fixture.app, "revoke", &[("token", token), ("client_id", id)]);
        assert_oauth_error(revoke(&other.id), "invalid_grant");
        client.call_tool(&earlier.access, "greet").assert_status(200);
        revoke(&client.id).assert_status(200);
        client.call_tool(&earlier.access, "greet").assert_status(401);
        assert_oauth_error(client.try_refresh(&tokens, &[]), "invalid_grant");
        revoke(&client.id).assert_status(200);
    }
    assert!(list_tokens(&fixture.app.admin()).is_empty());

    post_form(&fixture.app, "revoke", &[("token", "unknown")]).assert_status(200);
    assert_oauth_error(post_form(&fixture.app, "revoke", &[]), "invalid_request");
    let ordinary = fixture.app.admin().create_token(json!({}));
    assert_oauth_error(post_form(&fixture.app, "revoke", &[("token", &ordinary.token)]), "unsupported_token_type");
    ordinary.check("mcp:run").assert_status(200);
}
