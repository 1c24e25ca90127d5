//! A token's requests count against the rate limits of its ancestors.

use serde_json::json;

use super::rate::{monthly, passing};
use crate::support::{Browser, TestApp};

#[test]
fn descendants_share_the_rate_limit_of_their_parent() {
    let app = TestApp::start();
    let parent = app.admin().create(monthly(20));
    let children = [(); 2].map(|()| parent.create(json!({})));
    let grandchild = children[0].create(monthly(5));
    assert_eq!(passing(&grandchild, 10), 5);
    assert_eq!(passing(&children[0], 4), 4);
    // Three of the requests were spent on creating tokens.
    assert_eq!(passing(&children[1], 20), 20 - 3 - 5 - 4);
    children[0].check("scripts:read").is(429).says("A token that made this one is over its rate limit of 20");
    parent.check("scripts:read").is(429).says("The token is over");
}

#[test]
fn child_keeps_its_parents_rate_limit_after_rotation_and_revocation() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = app.admin().create(monthly(10));
    let child = parent.create(json!({}));
    assert_eq!(passing(&parent, 3), 3);
    let parent = admin.rotate(&parent, 0);
    let child = admin.rotate(&child, 0);
    assert_eq!(passing(&parent, 2), 2);
    parent.revoke(&parent).is(200);
    assert_eq!(passing(&child, 10), 4);
}

#[test]
fn parents_new_rate_limit_applies_to_its_descendants_on_every_server() {
    let app = TestApp::start();
    let admin = app.admin();
    let other = app.second_server();
    let first = app.admin().create(json!({}));
    let grandchild = other.client(&first.create(json!({})).create(json!({})).token);
    let parent = admin.rotate(&first, 0);
    assert_eq!(passing(&grandchild, 5), 5);
    admin.act_on(&parent, "update_limits", monthly(2)).is(200);
    assert_eq!(passing(&grandchild, 5), 2);
    admin.act_on(&parent, "update_limits", monthly(5)).is(200);
    assert_eq!(passing(&grandchild, 5), 3);
    admin.act_on(&parent, "update_limits", json!({ "rate_limit": null })).is(200);
    assert_eq!(passing(&grandchild, 5), 5);
}

#[test]
fn rotated_or_widened_token_counts_against_the_token_that_changed_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let rotator = admin.create(monthly(4));
    let rotated = rotator.rotate(&admin.create(monthly(4)), 0);
    assert_eq!((passing(&rotated, 5), passing(&rotator, 1)), (3, 0));

    let widener = admin.create(monthly(8));
    let widened = admin.create(monthly(7));
    let child = widened.create(json!({}));
    assert_eq!((passing(&child, 1), passing(&widener, 5)), (1, 5));
    widener.act_on(&widened, "update_limits", monthly(8)).is(200);
    assert_eq!((passing(&child, 5), passing(&widened, 1)), (2, 0));
}

#[test]
fn old_secret_cannot_use_a_raised_rate_limit_by_creating_tokens() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = app.admin().create(monthly(5));
    admin.act_on(&admin.rotate(&old, 3600), "update_limits", monthly(1000)).is(200);
    let children = [(); 2].map(|()| old.create(json!({})));
    assert_eq!(children.map(|child| passing(&child, 5)), [3, 0]);
}

#[test]
fn old_secrets_rate_limit_applies_to_its_child_until_the_secret_is_revoked() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = app.admin().create(monthly(4));
    let child = old.create(json!({}));
    assert_eq!(passing(&old, 5), 3);
    admin.act_on(&admin.rotate(&old, 3600), "update_limits", json!({ "rate_limit": null })).is(200);
    assert_eq!((passing(&old, 1), passing(&child, 1)), (0, 0));
    admin.revoke_alone(&old).is(200);
    assert_eq!(passing(&child, 5), 4);
}

#[test]
fn child_cached_before_a_rotation_counts_against_the_old_secret() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = app.admin().create(monthly(10));
    let child = old.create(json!({}));
    assert_eq!(passing(&child, 1), 1);
    let replacement = admin.rotate(&old, 3600);
    assert_eq!(passing(&child, 10), 8);
    admin.act_on(&replacement, "update_limits", json!({ "rate_limit": null })).is(200);
    assert_eq!((passing(&old, 10), passing(&replacement, 10)), (0, 10));
}

#[test]
fn child_cannot_raise_its_parents_lowered_rate_limit() {
    let app = TestApp::start();
    let parent = app.admin().create(monthly(1000));
    let child = parent.create(json!({}));
    app.admin().act_on(&parent, "update_limits", monthly(20)).is(200);
    child.act_on(&parent, "update_limits", monthly(21)).is(403).says("counts against");
    child.act_on(&parent, "update_limits", monthly(19)).is(200);
}

#[test]
fn only_a_session_can_remove_the_rate_limit_of_a_revoked_parent() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = app.admin().create(monthly(3));
    let no_limit = json!({ "rate_limit": null });
    let child = parent.create(json!({}));
    let childless = admin.create(monthly(3));
    [&parent, &childless].iter().for_each(|token| drop(admin.revoke_alone(token).is(200)));
    admin.act_on(&child, "update_limits", no_limit.clone()).is(200);
    assert_eq!(passing(&child, 5), 2);
    admin.act_on(&childless, "update_limits", no_limit.clone()).is(404);
    admin.create(json!({})).act_on(&parent, "update_limits", no_limit.clone()).is(404);
    admin.act_on(&parent, "update_limits", json!({ "rate_limit": null, "read_only": true })).is(404);
    admin.act_on(&parent, "update_limits", no_limit).is(200);
    assert_eq!(passing(&child, 5), 5);
    parent.check("scripts:read").is(401);
}

#[test]
fn parents_rate_limit_still_applies_after_many_rotations_by_children() {
    let app = TestApp::start();
    let first = app.admin().create(monthly(100));
    let mut token = first.create(json!({}));
    for _ in 0..34 {
        token = token.create(json!({})).rotate(&token, 3600);
    }
    assert_eq!(passing(&first, 40), 100 - 1 - 2 * 34);
    assert_eq!(passing(&token, 5), 0);
}

#[test]
fn rate_limit_applies_across_forty_generations() {
    let app = TestApp::start();
    let last = (0..40).fold(app.admin().create(monthly(45)), |parent, _| parent.create(json!({})));
    assert_eq!(passing(&last, 10), 5);
}

#[test]
fn parent_can_revoke_a_child_that_exhausted_its_rate_limit() {
    let app = TestApp::start();
    let parent = app.admin().create(monthly(3));
    let child = parent.create(json!({}));
    assert_eq!((passing(&child, 3), passing(&parent, 1)), (2, 0));
    parent.revoke(&child).is(200);
    child.check("scripts:read").is(401);
}

#[test]
fn token_page_shows_the_remaining_requests_and_whose_limit_it_is() {
    let app = TestApp::start();
    let parent = app.admin().create(monthly(640));
    let browser = Browser::new(&app);
    let child = parent.create(json!({}));
    assert_eq!(passing(&child, 9), 9);
    browser.give_password(&app.admin().email).is(303);
    let page = |prefix: &str| browser.open(&format!("/account/tokens/{prefix}")).is(200);
    page(parent.prefix()).says("630 of 640<");
    page(child.prefix()).says(&format!("630 of 640, shared with {}…, which made it", parent.prefix()));
}
