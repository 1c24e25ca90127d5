//! Children, rotation, users and groups cannot be used to spend more than a budget.

use serde_json::{Value, json};

use super::{Fixture, SETTINGS, total_budget};

#[test]
fn child_spends_its_parents_budget() {
    let fixture = Fixture::start(SETTINGS);
    let admin = fixture.app.admin();
    let parent = admin.create_token(json!({ "budget": { "tokens": 1000, "per": "week" } }));
    for budget in [
        json!({ "tokens": 1001, "per": "week" }),
        json!({ "tokens": 1000, "per": "day" }),
        json!({ "tokens": 1000, "per": "month" }),
        json!({ "cost": 1, "per": "week" }),
    ] {
        parent.try_create_token(json!({ "budget": budget })).assert_status(403).assert_contains("budget");
    }
    let [first, second] = [json!({}), total_budget(900)].map(|limits| parent.create_token(limits));
    assert_eq!(admin.describe(&first)["budget"], admin.describe(&parent)["budget"]);
    fixture.spend(&first, 500);
    fixture.spend(&second, 400);
    assert_eq!(fixture.remaining(&parent), 100);
    assert!(fixture.denial(&second).contains(&format!("this token's parent {}", parent.prefix())));

    // Revoking the parent does not lift its budget, but its owner can still raise it.
    admin.revoke_alone(&parent).assert_status(200);
    fixture.denial(&second);
    admin.act_on(&parent, "update_limits", total_budget(5000)).assert_status(200);
    fixture.spend(&second, 1);
}

#[test]
fn neither_rotation_nor_the_tokens_own_edit_refills_a_budget() {
    let fixture = Fixture::start(SETTINGS);
    let admin = fixture.app.admin();
    let token = admin.create_token(json!({ "budget": { "tokens": 1000, "per": "month" } }));
    fixture.spend(&token, 900);
    for budget in [
        Value::Null,
        json!({ "tokens": 2000, "per": "month" }),
        json!({ "tokens": 1000, "per": "day" }),
        json!({ "cost": 0.01, "per": "total" }),
    ] {
        token.act_on(&token, "update_limits", json!({ "budget": budget })).assert_status(403);
    }
    token.act_on(&token, "update_limits", total_budget(999)).assert_status(200);
    fixture.denial(&token);
    let replacement = token.rotate(&token, 3600);
    fixture.denial(&replacement);

    // Raising the replacement's budget gives the old secret nothing.
    admin.act_on(&replacement, "update_limits", total_budget(5000)).assert_status(200);
    fixture.spend(&replacement, 100);
    fixture.denial(&token);
    assert_eq!(fixture.remaining(&replacement), 4000);
}

#[test]
fn child_cannot_raise_a_parents_budget_that_was_lowered() {
    let fixture = Fixture::start(SETTINGS);
    let admin = fixture.app.admin();
    let parent = admin.create_token(total_budget(5000));
    let child = parent.create_token(json!({}));
    fixture.spend(&child, 500);
    admin.act_on(&parent, "update_limits", total_budget(600)).assert_status(200);
    fixture.denial(&child);
    child.act_on(&parent, "update_limits", total_budget(5000)).assert_status(403).assert_contains("raise a budget");
}

#[test]
fn all_of_a_persons_tokens_and_sessions_share_their_budget() {
    let fixture = Fixture::start(SETTINGS);
    let admin = fixture.app.admin();
    let member = fixture.app.add_member("kim");
    admin.set_permissions("kim", &["api:run"]);
    admin.post("/api/admin/groups/create", json!({ "name": "team" })).assert_status(201);
    admin.post("/api/admin/groups/add/team/kim", json!({})).assert_status(200);
    let set = |holder: &str, limits: Value| {
        admin.post(&format!("/api/admin/{}", holder.replace('/', "/update_limits/")), limits).assert_status(200)
    };
    set("groups/team", total_budget(1000));
    // A person's own rate limit replaces those of their groups, but not the budgets.
    set("users/kim", json!({ "rate_limit": { "requests": 1000, "seconds": 1 } }));

    fixture.spend(&member.create_token(json!({})), 500);
    fixture.spend(&member, 400);
    let token = member.create_token(total_budget(1_000_000));
    assert!(fixture.denial(&token).starts_with("The budget of the user kim (1,000 tokens in total)"));
    let allowance =
        json!({ "budget": total_budget(1000)["budget"], "remaining": 100, "group": "team", "set_by": "admin" });
    assert_eq!(member.get("/api/users/allowances").json()[1], allowance);

    let admins_token = admin.create_token(json!({}));
    admins_token.post("/api/admin/users/update_limits/kim", total_budget(5000)).assert_status(403);
    admins_token.delete("/api/admin/groups/remove/team/kim").assert_status(403);
    fixture.app.cli(&["admin", "set-budget", "kim", "2000"]).run().assert_success();
    fixture.spend(&token, 100);
    assert_eq!(member.get("/api/users/allowances").json()[1]["remaining"], 1000);
    assert_eq!(admin.get("/api/admin/users/limits/kim").json()["rate_limit"]["requests"], 1000);
}
