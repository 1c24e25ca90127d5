//! The history of a trigger's recent deliveries.

use serde_json::{Value, json};

use super::{ECHO, TRIGGERS, create_trigger, fire_trigger, trigger_settings, with_echo_trigger};
use crate::support::{Client, TestApp, wait_for};

fn deliveries(client: &Client, route: &str) -> Vec<Value> {
    client.get(&format!("{TRIGGERS}/deliveries/{route}")).assert_status(200).json().as_array().unwrap().clone()
}

fn statuses(client: &Client, route: &str) -> Vec<u64> {
    deliveries(client, route).iter().map(|delivery| delivery["status"].as_u64().unwrap()).collect()
}

#[test]
fn delivery_records_its_status_and_its_job_or_denial_reason() {
    let app = with_echo_trigger(TestApp::start(), json!({ "cors_origins": ["https://app.example.test"] }));
    let admin = app.admin();
    let preflight = |origin: &str| {
        let request = app.anonymous().request("OPTIONS", "/api/r/echo").header("origin", origin);
        request.header("access-control-request-method", "POST").send()
    };
    // The script prints nothing, so only the delivery record could bring "private" into the database.
    app.write_script(ECHO, "true");
    app.anonymous().post(&format!("/api/r/echo?private=q&token={}", admin.token), json!("private")).assert_status(200);
    admin.request("HEAD", "/api/r/echo").send().assert_status(200);
    preflight("https://app.example.test").assert_status(204);
    preflight("https://other.example.test").assert_status(403);
    fire_trigger(&app.anonymous(), "echo").assert_status(401);
    // A token in place of the method must not be stored.
    admin.request(&admin.token, "/api/r/echo").send().assert_status(405);
    admin.request("POST", "/api/r/echo").body("text/plain", vec![b' '; (1 << 20) + 1]).send().assert_status(413);
    app.write_script(ECHO, "exit 1");
    fire_trigger(&admin, "echo").assert_status(500);

    let recorded = deliveries(&admin, "echo");
    let jobs = admin.get("/api/w/main/jobs/list").column("id");
    // The newest is first. The HEAD request and the successful preflight are not recorded.
    assert_eq!(statuses(&admin, "echo"), [500, 413, 405, 401, 403, 200]);
    for (delivery, reason) in
        recorded.iter().zip(["job failed", "1 MiB", "accepts only POST", "has no token", "other.example"])
    {
        assert!(delivery["reason"].as_str().unwrap().contains(reason), "{delivery}");
    }
    assert_eq!([0, 1, 5].map(|index| recorded[index]["job_id"].as_str()), [Some(&*jobs[0]), None, Some(&jobs[1])]);
    let first = [&recorded[5]["method"], &recorded[5]["address"], &recorded[5]["reason"]];
    assert_eq!(first, [&json!("POST"), &json!("127.0.0.1"), &Value::Null]);
    let stored = app.dump_database();
    assert!(!stored.contains("private") && !stored.contains(&admin.token[..16]));
}

#[test]
fn denied_deliveries_are_capped_and_do_not_evict_those_that_ran() {
    let app = with_echo_trigger(TestApp::start(), json!({}));
    let admin = app.admin();
    fire_trigger(&admin, "echo").assert_status(200);
    for _ in 0..2 {
        (0..25).for_each(|_| drop(fire_trigger(&app.anonymous(), "echo").assert_status(401)));
        assert_eq!(statuses(&admin, "echo"), [vec![401; 20], vec![200]].concat());
    }
}

#[test]
fn listing_deliveries_needs_write_access_to_the_trigger() {
    let app = with_echo_trigger(TestApp::start(), json!({}));
    let admin = app.admin();
    let url = format!("{TRIGGERS}/deliveries/echo");
    for (scope, status) in [("read:echo", 403), ("write:other", 403), ("write:echo", 200)] {
        admin.scoped_token(&[&format!("http_triggers:{scope}")]).get(&url).assert_status(status);
    }
    admin.add_workspace("other");
    admin.get(&url.replace("main", "other")).assert_status(404);
}

#[test]
fn deliveries_move_with_a_renamed_trigger_and_are_deleted_with_it() {
    let app = with_echo_trigger(TestApp::start(), json!({}));
    let admin = app.admin();
    fire_trigger(&admin, "echo").assert_status(200);
    admin.post(&format!("{TRIGGERS}/update/echo"), trigger_settings("moved", ECHO, json!({}))).assert_status(200);
    create_trigger(&admin, "echo", ECHO, json!({})).assert_status(201);
    assert_eq!((statuses(&admin, "moved"), statuses(&admin, "echo")), (vec![200], vec![]));

    fire_trigger(&admin, "moved").assert_status(200);
    admin.delete(&format!("{TRIGGERS}/delete/moved")).assert_status(200);
    create_trigger(&admin, "moved", ECHO, json!({})).assert_status(201);
    assert!(deliveries(&admin, "moved").is_empty());
}

#[test]
fn deliveries_are_visible_on_other_servers_and_survive_a_restart() {
    let mut app = with_echo_trigger(TestApp::start(), json!({}));
    let second = app.second_server();
    fire_trigger(&second.anonymous(), "echo").assert_status(401);
    wait_for("the other server's delivery", || (statuses(&app.admin(), "echo") == [401]).then_some(()));
    fire_trigger(&app.admin(), "echo").assert_status(200);
    app.restart();
    assert_eq!(statuses(&app.admin(), "echo"), [200, 401]);
}

#[test]
fn deliveries_expire_after_the_job_retention_period() {
    let app = with_echo_trigger(TestApp::with_args(&["--keep-jobs", "2s"]), json!({}));
    wait_for("a delivery to be listed", || {
        fire_trigger(&app.anonymous(), "echo").assert_status(401);
        deliveries(&app.admin(), "echo").pop()
    });
    wait_for("the delivery to expire", || deliveries(&app.admin(), "echo").is_empty().then_some(()));
}
