//! Two servers on one store: once a call that takes rights away returns, neither honours them.

use std::time::Instant;

use rustix::process::Signal;
use serde_json::json;

use super::load::{Load, checking};
use super::{VARIABLE, store_variable};
use crate::support::{Client, TestApp, User, postgres_cluster, psql, wait_for, wait_until};
use crate::wire::Wire;

/// `take_away` gets the first server, the token's owner and the token.
#[track_caller]
fn assert_never_late(refusal: u16, take_away: impl Fn(&TestApp, &User, &Client)) {
    let first = TestApp::start();
    let second = first.second_server();
    let member = first.member("member");
    first.admin();
    let token = member.scoped(&["scripts:read"]);
    let load = Load::of([checking(&token), checking(&second.client(&token.token))]);
    assert_eq!(load.statuses_from_now(), [200]);
    take_away(&first, &member, &token);
    assert_eq!(load.statuses_since(Instant::now(), 20), [refusal]);
}

#[test]
fn a_revoke_is_never_late() {
    assert_never_late(401, |_, member, token| drop(member.revoke(token).is(200)));
}

#[test]
fn a_rotation_is_never_late() {
    assert_never_late(401, |_, member, token| {
        member.post(&format!("/api/users/tokens/rotate/{}", token.prefix()), json!({})).is(201);
    });
}

#[test]
fn narrower_scopes_are_never_late() {
    assert_never_late(403, |_, member, token| {
        let scopes = json!({ "scopes": ["scripts:read:u/member/b"] });
        member.post(&format!("/api/users/tokens/update_scopes/{}", token.prefix()), scopes).is(200);
    });
}

#[test]
fn disabling_a_user_is_never_late() {
    assert_never_late(401, |app, _, _| drop(app.admin().post("/api/admin/users/disable/member", json!({})).is(200)));
}

#[test]
fn disabling_a_user_from_the_command_line_is_never_late() {
    assert_never_late(401, |app, member, _| drop(app.cli(&["admin", "disable-user", &member.email]).run().succeeds()));
}

#[test]
fn a_removed_permission_is_never_late() {
    assert_never_late(403, |app, _, _| {
        app.admin().post("/api/admin/members/update_permissions/main/member", json!({ "permissions": [] })).is(200);
    });
}

#[test]
fn a_first_check_that_races_the_revoke_leaves_nothing_in_the_cache() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    let race = || {
        for _ in 0..4 {
            let token = admin.create(json!({}));
            let load = Load::of([checking(&second.client(&token.token))]);
            admin.revoke(&token).is(200);
            assert_eq!(load.statuses_from_now(), [401]);
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(race))));
}

#[test]
fn a_server_that_was_paused_across_a_revoke_does_not_trust_its_cache() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    for _ in 0..3 {
        let (load, returned) = wait_for("a revoke beside the paused server", || {
            let token = admin.create(json!({}));
            let load = Load::of([checking(&second.client(&token.token))]);
            assert_eq!(load.statuses_from_now(), [200]);
            second.signal(Signal::STOP);
            let status = admin.revoke(&token).status;
            let returned = Instant::now();
            // It waits in the socket's queue, to be among the first things that the server does.
            let queued = Wire::to(&second.base_url).send(
                &format!("GET /api/auth/check?scope=scripts:read&token={}", token.token),
                &[],
                "",
            );
            second.signal(Signal::CONT);
            // Paused in the middle of a write, it holds SQLite's one lock, and the revoke says that it failed.
            assert!(matches!(status, 200 | 503), "{status}");
            (status == 200).then(|| {
                queued.answer().is(401);
                (load, returned)
            })
        });
        assert_eq!(load.statuses_since(returned, 5), [401]);
    }
}

#[test]
fn servers_that_start_at_once_on_an_empty_store_all_come_up() {
    for round in 0..3 {
        let name = format!("together_{round}_{}", std::process::id());
        let database = postgres_cluster().map(|cluster| {
            psql(&cluster, &format!("CREATE DATABASE {name}"));
            url::Url::parse(&cluster).unwrap().join(&name).unwrap().to_string()
        });
        let builder = TestApp::builder().database(database.as_deref());
        let servers = std::thread::scope(|scope| {
            [(); 3].map(|()| scope.spawn(|| builder.clone().start())).map(|starting| starting.join().unwrap())
        });
        // They have one key, too.
        let admin = servers[0].admin();
        store_variable(&admin, "shared");
        for server in &servers {
            server.client(&admin.token).get(VARIABLE).is(200).says("shared");
            assert!(!server.logs().contains("ERROR"), "{}", server.logs());
        }
    }
}

#[test]
fn a_sign_in_and_a_job_need_no_sticky_server() {
    let first = TestApp::start();
    let second = first.second_server();
    let here = first.admin();
    let there = second.client(&here.token);
    let gate = first.data_dir().join("go");
    first.script("f/ops/wait", &format!("until [ -e '{}' ]; do sleep 0.05; done; echo 42", gate.display()));

    let id = here.post("/api/w/main/jobs/run/p/f/ops/wait", json!({})).is(201).text;
    let maybe = format!("/api/w/main/jobs_u/completed/get_result_maybe/{id}");
    // A server that starts must not take another's running job for one that was cut off.
    let third = first.second_server();
    assert_eq!(third.client(&here.token).get(&maybe).is(200).json()["completed"], false);
    std::fs::write(gate, "").unwrap();
    let ended =
        wait_for("the result", || Some(there.get(&maybe).is(200).json()).filter(|job| job["completed"] == true));
    assert_eq!((&ended["success"], &ended["result"]), (&json!(true), &json!(42)));

    there.post("/api/auth/logout", json!({})).is(200);
    here.get("/api/users/whoami").is(401);
}

#[test]
fn narrowing_keeps_a_scope_that_was_just_used_on_another_server() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    for _ in 0..3 {
        let token = admin.create(json!({}));
        token.check("scripts:read:f/a/x").is(200);
        second.client(&token.token).check("flows:read:f/a/y").is(200);
        let scopes = admin.act_on(&token, "narrow", json!({})).is(200).json();
        assert_eq!(scopes, json!(["flows:read:f/a/y", "scripts:read:f/a/x"]));
    }
}

#[test]
fn narrowing_keeps_the_scope_of_a_request_that_still_waits_for_its_job() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    let token = admin.create(json!({}));
    let gate = first.data_dir().join("running");
    first.script("f/ops/wait", &format!("touch '{0}'; while [ -e '{0}' ]; do sleep 0.05; done", gate.display()));
    token.check("scripts:read:f/a/x").is(200);
    let bearer = format!("Authorization: Bearer {}", token.token);
    let waiting = Wire::to(&second.base_url).send("POST /api/w/main/jobs/run_wait_result/p/f/ops/wait", &[&bearer], "");
    wait_until("the job to start", || gate.exists());
    admin.act_on(&token, "narrow", json!({})).is(200).says("jobs:run:scripts:f/ops/wait");
    std::fs::remove_file(gate).unwrap();
    waiting.answer().is(200);
}

#[test]
fn narrowing_changes_nothing_while_a_server_does_not_answer_and_needs_none_that_has_stopped() {
    let first = TestApp::start();
    let mut second = first.second_server();
    let admin = first.admin();
    let token = admin.create(json!({}));
    token.check("scripts:read:f/a/x").is(200);
    // Paused in the middle of a write, it holds SQLite's one lock, and the cause is another.
    wait_until("a narrowing beside the paused server", || {
        second.signal(Signal::STOP);
        let refusal = admin.act_on(&token, "narrow", json!({}));
        second.signal(Signal::CONT);
        refusal.is(503).text.contains("Another server has not reported")
    });
    assert_eq!(admin.describe(&token)["scopes"], json!(null));

    second.client(&token.token).check("flows:read:f/a/y").is(200);
    second.stop(Signal::TERM);
    admin.act_on(&token, "narrow", json!({})).is(200).says("flows:read:f/a/y");
}
