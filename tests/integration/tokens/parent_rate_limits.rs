//! A token's requests count against the rate limits of its ancestors.

use serde_json::json;

use super::rate_limit::{count_allowed, monthly_limit};
use crate::support::{Browser, TestApp};

#[test]
fn descendants_share_the_rate_limit_of_their_parent() {
    let app = TestApp::start();
    let parent = app.admin().create_token(monthly_limit(20));
    let children = [(); 2].map(|()| parent.create_token(json!({})));
    let grandchild = children[0].create_token(monthly_limit(5));
    assert_eq!(count_allowed(&grandchild, 10), 5);
    assert_eq!(count_allowed(&children[0], 4), 4);
    // Three of the requests were spent on creating tokens.
    assert_eq!(count_allowed(&children[1], 20), 20 - 3 - 5 - 4);
    children[0]
        .check("scripts:read")
        .assert_status(429)
        .assert_contains("A parent of this token is over its rate limit of 20");
    parent.check("scripts:read").assert_status(429).assert_contains("The token is over");
}

#[test]
fn child_keeps_its_parents_rate_limit_after_rotation_and_revocation() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = app.admin().create_token(monthly_limit(10));
    let child = parent.create_token(json!({}));
    assert_eq!(count_allowed(&parent, 3), 3);
    let parent = admin.rotate(&parent, 0);
    let child = admin.rotate(&child, 0);
    assert_eq!(count_allowed(&parent, 2), 2);
    parent.revoke(&parent).assert_status(200);
    // Of the 10 requests, one created the child and five were checks. A revocation is not counted.
    assert_eq!(count_allowed(&child, 10), 4);
}

#[test]
fn parents_new_rate_limit_applies_to_its_descendants_on_every_server() {
    let app = TestApp::start();
    let admin = app.admin();
    let other = app.second_server();
    let first = app.admin().create_token(json!({}));
    let grandchild = other.client(&first.create_token(json!({})).create_token(json!({})).token);
    let parent = admin.rotate(&first, 0);
    assert_eq!(count_allowed(&grandchild, 5), 5);
    admin.act_on(&parent, "update_limits", monthly_limit(2)).assert_status(200);
    assert_eq!(count_allowed(&grandchild, 5), 2);
    admin.act_on(&parent, "update_limits", monthly_limit(5)).assert_status(200);
    assert_eq!(count_allowed(&grandchild, 5), 3);
    admin.act_on(&parent, "update_limits", json!({ "rate_limit": null })).assert_status(200);
    assert_eq!(count_allowed(&grandchild, 5), 5);
}

#[test]
fn rotated_or_widened_token_counts_against_the_token_that_changed_it() {
    let app = TestApp::start();
    let admin = app.admin();
    let rotator = admin.create_token(monthly_limit(4));
    let rotated = rotator.rotate(&admin.create_token(monthly_limit(4)), 0);
    // The rotation used one of the rotator's four requests.
    assert_eq!((count_allowed(&rotated, 5), count_allowed(&rotator, 1)), (3, 0));

    let widener = admin.create_token(monthly_limit(8));
    let widened = admin.create_token(monthly_limit(7));
    let child = widened.create_token(json!({}));
    assert_eq!((count_allowed(&child, 1), count_allowed(&widener, 5)), (1, 5));
    widener.act_on(&widened, "update_limits", monthly_limit(8)).assert_status(200);
    // The widener's five checks and its edit leave two of its eight requests.
    assert_eq!((count_allowed(&child, 5), count_allowed(&widened, 1)), (2, 0));
}

#[test]
fn old_secret_cannot_use_a_raised_rate_limit_by_creating_tokens() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = app.admin().create_token(monthly_limit(5));
    admin.act_on(&admin.rotate(&old, 3600), "update_limits", monthly_limit(1000)).assert_status(200);
    let children = [(); 2].map(|()| old.create_token(json!({})));
    // Creating the children used two of the old secret's five requests.
    assert_eq!(children.map(|child| count_allowed(&child, 5)), [3, 0]);
}

#[test]
fn old_secrets_rate_limit_applies_to_its_child_until_the_secret_is_revoked() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = app.admin().create_token(monthly_limit(4));
    let child = old.create_token(json!({}));
    assert_eq!(count_allowed(&old, 5), 3);
    admin.act_on(&admin.rotate(&old, 3600), "update_limits", json!({ "rate_limit": null })).assert_status(200);
    assert_eq!((count_allowed(&old, 1), count_allowed(&child, 1)), (0, 0));
    admin.revoke_alone(&old).assert_status(200);
    // Only the child's own limit of four remains, which it inherited when it was created.
    assert_eq!(count_allowed(&child, 5), 4);
}

#[test]
fn child_cached_before_a_rotation_counts_against_the_old_secret() {
    let app = TestApp::start();
    let admin = app.admin();
    let old = app.admin().create_token(monthly_limit(10));
    let child = old.create_token(json!({}));
    assert_eq!(count_allowed(&child, 1), 1);
    let replacement = admin.rotate(&old, 3600);
    // Creating the child and its first check used two of the ten requests.
    assert_eq!(count_allowed(&child, 10), 8);
    admin.act_on(&replacement, "update_limits", json!({ "rate_limit": null })).assert_status(200);
    assert_eq!((count_allowed(&old, 10), count_allowed(&replacement, 10)), (0, 10));
}

#[test]
fn child_cannot_raise_its_parents_lowered_rate_limit() {
    let app = TestApp::start();
    let parent = app.admin().create_token(monthly_limit(1000));
    let child = parent.create_token(json!({}));
    app.admin().act_on(&parent, "update_limits", monthly_limit(20)).assert_status(200);
    child.act_on(&parent, "update_limits", monthly_limit(21)).assert_status(403).assert_contains("applies to itself");
    child.act_on(&parent, "update_limits", monthly_limit(19)).assert_status(200);
}

#[test]
fn only_a_session_can_remove_the_rate_limit_of_a_revoked_parent() {
    let app = TestApp::start();
    let admin = app.admin();
    let parent = app.admin().create_token(monthly_limit(3));
    let no_limit = json!({ "rate_limit": null });
    let child = parent.create_token(json!({}));
    let childless = admin.create_token(monthly_limit(3));
    [&parent, &childless].iter().for_each(|token| drop(admin.revoke_alone(token).assert_status(200)));
    admin.act_on(&child, "update_limits", no_limit.clone()).assert_status(200);
    assert_eq!(count_allowed(&child, 5), 2);
    admin.act_on(&childless, "update_limits", no_limit.clone()).assert_status(404);
    admin.create_token(json!({})).act_on(&parent, "update_limits", no_limit.clone()).assert_status(404);
    admin.act_on(&parent, "update_limits", json!({ "rate_limit": null, "read_only": true })).assert_status(404);
    admin.act_on(&parent, "update_limits", no_limit).assert_status(200);
    assert_eq!(count_allowed(&child, 5), 5);
    parent.check("scripts:read").assert_status(401);
}

#[test]
fn parents_rate_limit_still_applies_after_many_rotations_by_children() {
    let app = TestApp::start();
    let first = app.admin().create_token(monthly_limit(100));
    let mut token = first.create_token(json!({}));
    // A request counts against at most 32 rate limits. These rotations must not push the first token's out of that set.
    for _ in 0..34 {
        token = token.create_token(json!({})).rotate(&token, 3600);
    }
    assert_eq!(count_allowed(&first, 40), 100 - 1 - 2 * 34);
    assert_eq!(count_allowed(&token, 5), 0);
}

#[test]
fn rate_limit_applies_across_forty_generations() {
    let app = TestApp::start();
    // A request counts against at most 32 rate limits, and the oldest ancestor's must be among them.
    let last = (0..40).fold(app.admin().create_token(monthly_limit(45)), |parent, _| parent.create_token(json!({})));
    assert_eq!(count_allowed(&last, 10), 5);
}

#[test]
fn parent_can_revoke_a_child_that_exhausted_its_rate_limit() {
    let app = TestApp::start();
    let parent = app.admin().create_token(monthly_limit(3));
    let child = parent.create_token(json!({}));
    assert_eq!((count_allowed(&child, 3), count_allowed(&parent, 1)), (2, 0));
    parent.revoke(&child).assert_status(200);
    child.check("scripts:read").assert_status(401);
}

#[test]
fn token_page_shows_the_remaining_requests_and_whose_limit_it_is() {
    let app = TestApp::start();
    let parent = app.admin().create_token(monthly_limit(640));
    let browser = Browser::new(&app);
    let child = parent.create_token(json!({}));
    assert_eq!(count_allowed(&child, 9), 9);
    browser.submit_password(&app.admin().email).assert_status(303);
    let page = |prefix: &str| browser.open(&format!("/account/tokens/{prefix}")).assert_status(200);
    // Creating the child and its nine checks used ten requests.
    page(parent.prefix()).assert_contains("630 of 640<");
    page(child.prefix()).assert_contains(&format!("630 of 640, shared with its parent {}…", parent.prefix()));
}
