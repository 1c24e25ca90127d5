//! Several servers on one store. Once a call that removes access returns, no server may still allow that access.

use std::time::Instant;

use rustix::process::Signal;
use serde_json::json;

use super::load::{Load, check_request};
use super::{VARIABLE_URL, store_variable};
use crate::raw_http::RawConnection;
use crate::support::{Client, TestApp, User, postgres_cluster, psql, wait_for, wait_until};

/// Asserts that both servers respond with `status` as soon as `remove_access` returns. Its arguments are the first
/// server, the token's owner and the token.
#[track_caller]
fn assert_immediate(status: u16, remove_access: impl Fn(&TestApp, &User, &Client)) {
    let first = TestApp::start();
    let second = first.second_server();
    let member = first.add_member("member");
    first.admin();
    let token = member.scoped_token(&["scripts:read"]);
    let load = Load::start([check_request(&token), check_request(&second.client(&token.token))]);
    assert_eq!(load.statuses_from_now(), [200]);
    remove_access(&first, &member, &token);
    assert_eq!(load.statuses_since(Instant::now(), 20), [status]);
}

#[test]
fn revocation_takes_effect_immediately() {
    assert_immediate(401, |_, member, token| drop(member.revoke(token).assert_status(200)));
}

#[test]
fn rotation_takes_effect_immediately() {
    assert_immediate(401, |_, member, token| {
        member.post(&format!("/api/users/tokens/rotate/{}", token.prefix()), json!({})).assert_status(201);
    });
}

#[test]
fn narrowed_scopes_take_effect_immediately() {
    assert_immediate(403, |_, member, token| {
        let scopes = json!({ "scopes": ["scripts:read:u/member/b"] });
        member.post(&format!("/api/users/tokens/update_scopes/{}", token.prefix()), scopes).assert_status(200);
    });
}

#[test]
fn disabling_a_user_takes_effect_immediately() {
    assert_immediate(401, |app, _, _| {
        drop(app.admin().post("/api/admin/users/disable/member", json!({})).assert_status(200))
    });
}

#[test]
fn disabling_a_user_from_the_cli_takes_effect_immediately() {
    assert_immediate(401, |app, member, _| {
        drop(app.cli(&["admin", "disable-user", &member.email]).run().assert_success())
    });
}

#[test]
fn removing_a_permission_takes_effect_immediately() {
    assert_immediate(403, |app, _, _| {
        app.admin()
            .post("/api/admin/members/update_permissions/main/member", json!({ "permissions": [] }))
            .assert_status(200);
    });
}

#[test]
fn first_check_that_races_a_revocation_does_not_leave_the_token_cached() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    let race = || {
        for _ in 0..4 {
            let token = admin.create_token(json!({}));
            let load = Load::start([check_request(&second.client(&token.token))]);
            admin.revoke(&token).assert_status(200);
            assert_eq!(load.statuses_from_now(), [401]);
        }
    };
    std::thread::scope(|scope| (0..3).for_each(|_| drop(scope.spawn(race))));
}

#[test]
fn server_paused_during_a_revocation_does_not_trust_its_cache() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    for _ in 0..3 {
        let (load, revoked_at) = wait_for("a revocation while a server is paused", || {
            let token = admin.create_token(json!({}));
            let load = Load::start([check_request(&second.client(&token.token))]);
            assert_eq!(load.statuses_from_now(), [200]);
            second.signal(Signal::STOP);
            let status = admin.revoke(&token).status;
            let revoked_at = Instant::now();
            // This request waits in the socket's queue, so it is among the first things that the resumed server does.
            let queued = RawConnection::open(&second.base_url).send(
                &format!("GET /api/auth/check?scope=scripts:read&token={}", token.token),
                &[],
                "",
            );
            second.signal(Signal::CONT);
            // A server paused during a write holds SQLite's write lock. The revocation then fails, and is retried.
            assert!(matches!(status, 200 | 503), "{status}");
            (status == 200).then(|| {
                queued.response().assert_status(401);
                (load, revoked_at)
            })
        });
        assert_eq!(load.statuses_since(revoked_at, 5), [401]);
    }
}

#[test]
fn servers_that_start_concurrently_on_an_empty_store_all_come_up() {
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
        // The servers must also have agreed on one encryption key.
        let admin = servers[0].admin();
        store_variable(&admin, "shared");
        for server in &servers {
            server.client(&admin.token).get(VARIABLE_URL).assert_status(200).assert_contains("shared");
            assert!(!server.logs().contains("ERROR"), "{}", server.logs());
        }
    }
}

#[test]
fn sessions_and_jobs_work_from_any_server() {
    let first = TestApp::start();
    let second = first.second_server();
    let here = first.admin();
    let there = second.client(&here.token);
    let marker = first.data_dir().join("go");
    first.write_script("f/ops/wait", &format!("until [ -e '{}' ]; do sleep 0.05; done; echo 42", marker.display()));

    let id = here.post("/api/w/main/jobs/run/p/f/ops/wait", json!({})).assert_status(201).text;
    let result_url = format!("/api/w/main/jobs_u/completed/get_result_maybe/{id}");
    // A starting server must not mistake another server's running job for an interrupted one.
    let third = first.second_server();
    assert_eq!(third.client(&here.token).get(&result_url).assert_status(200).json()["completed"], false);
    std::fs::write(marker, "").unwrap();
    let completed = wait_for("the result", || {
        Some(there.get(&result_url).assert_status(200).json()).filter(|job| job["completed"] == true)
    });
    assert_eq!((&completed["success"], &completed["result"]), (&json!(true), &json!(42)));

    there.post("/api/auth/logout", json!({})).assert_status(200);
    here.get("/api/users/whoami").assert_status(401);
}

#[test]
fn narrowing_keeps_a_scope_that_was_just_used_on_another_server() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    for _ in 0..3 {
        let token = admin.create_token(json!({}));
        token.check("scripts:read:f/a/x").assert_status(200);
        second.client(&token.token).check("flows:read:f/a/y").assert_status(200);
        let scopes = admin.act_on(&token, "narrow", json!({})).assert_status(200).json();
        assert_eq!(scopes, json!(["flows:read:f/a/y", "scripts:read:f/a/x"]));
    }
}

#[test]
fn narrowing_keeps_the_scope_of_a_request_that_is_still_waiting_for_its_job() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    let token = admin.create_token(json!({}));
    let marker = first.data_dir().join("running");
    first
        .write_script("f/ops/wait", &format!("touch '{0}'; while [ -e '{0}' ]; do sleep 0.05; done", marker.display()));
    token.check("scripts:read:f/a/x").assert_status(200);
    let bearer = format!("Authorization: Bearer {}", token.token);
    let waiting = RawConnection::open(&second.base_url).send(
        "POST /api/w/main/jobs/run_wait_result/p/f/ops/wait",
        &[&bearer],
        "",
    );
    wait_until("the job to start", || marker.exists());
    admin.act_on(&token, "narrow", json!({})).assert_status(200).assert_contains("jobs:run:scripts:f/ops/wait");
    std::fs::remove_file(marker).unwrap();
    waiting.response().assert_status(200);
}

#[test]
fn narrowing_fails_while_a_server_is_unresponsive_but_ignores_a_stopped_one() {
    let first = TestApp::start();
    let mut second = first.second_server();
    let admin = first.admin();
    let token = admin.create_token(json!({}));
    token.check("scripts:read:f/a/x").assert_status(200);
    // A server paused in the middle of a write holds SQLite's write lock. The 503 then has another cause, so retry.
    wait_until("narrowing to time out on the paused server", || {
        second.signal(Signal::STOP);
        let response = admin.act_on(&token, "narrow", json!({}));
        second.signal(Signal::CONT);
        response.assert_status(503).text.contains("Another server has not reported")
    });
    assert_eq!(admin.describe(&token)["scopes"], json!(null));

    second.client(&token.token).check("flows:read:f/a/y").assert_status(200);
    second.stop(Signal::TERM);
    admin.act_on(&token, "narrow", json!({})).assert_status(200).assert_contains("flows:read:f/a/y");
}
