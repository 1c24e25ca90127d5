//! Servers that are killed, stopped or kept busy while they write.

use std::io::Read;
use std::net::TcpStream;
use std::sync::Mutex;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::support::{Client, Request, TestApp, wait_until};
use crate::wire::{Wire, address_of, free_port};

/// Tokens, each with the status that the server's answers have promised for it.
type Promises = Mutex<Vec<(String, u16)>>;

/// `None` once the server is gone.
fn acknowledged(request: Request) -> Option<String> {
    let answer = request.try_send().ok()?;
    assert!(matches!(answer.status, 200 | 201), "{answer:?}");
    Some(answer.text)
}

/// While a change is unanswered, nothing is promised about its token.
fn churn(admin: &Client, rotates: bool, promises: &Promises) -> Option<()> {
    let create = || acknowledged(admin.request("POST", "/api/users/tokens/create").json(json!({})));
    let promise = |token: String, status: u16| promises.lock().unwrap().push((token, status));
    loop {
        promise(create()?, 200);
        let token = Client::new(&admin.base_url, &create()?);
        if rotates {
            let rotate = admin.request("POST", &format!("/api/users/tokens/rotate/{}", token.prefix()));
            promise(acknowledged(rotate)?, 200);
        } else {
            acknowledged(admin.request("DELETE", &format!("/api/users/tokens/delete/{}", token.prefix())))?;
        }
        promise(token.token, 401);
    }
}

#[test]
fn every_acknowledged_change_outlives_fifty_sigkills() {
    // On a port that the kernel picks, another test's server could answer in place of the dead one.
    let mut app = TestApp::with_args(&["--listen", &format!("127.0.0.1:{}", free_port())]);
    let admin = app.admin();
    let mut all = Vec::new();
    let assert_kept = |app: &TestApp, promises: &[(String, u16)]| {
        promises.iter().for_each(|(token, status)| drop(app.client(token).check("scripts:read").is(*status)));
    };
    for round in 0..50 {
        let promises = Promises::default();
        std::thread::scope(|scope| {
            for writer in 0..4 {
                let admin = &admin;
                let promises = &promises;
                scope.spawn(move || {
                    // Out of step, so that some are writing whenever another is answered.
                    std::thread::sleep(Duration::from_millis(writer * 85));
                    churn(admin, (writer + round) % 2 == 0, promises)
                });
            }
            wait_until("a revoke", || promises.lock().unwrap().iter().any(|(_, status)| *status == 401));
            std::thread::sleep(Duration::from_millis(round % 10 * 2));
            app.stop(Signal::KILL);
        });
        app.restart();
        let promises = promises.into_inner().unwrap();
        assert_kept(&app, &promises);
        all.extend(promises);
    }
    assert_kept(&app, &all);
}

#[test]
fn thirty_two_writers_on_two_servers_all_succeed() {
    let first = TestApp::start();
    let second = first.second_server();
    let admin = first.admin();
    std::thread::scope(|scope| {
        for writer in 0..32 {
            let client = [&first, &second][writer % 2].client(&admin.token);
            scope.spawn(move || {
                for turn in 0..3 {
                    client.create(json!({})).check("scripts:read").is(200);
                    client.revoke(&client.create(json!({}))).is(200);
                    let variable = json!({ "path": format!("f/writer{writer}/turn{turn}"), "value": "v" });
                    client.post("/api/w/main/variables/create", variable).is(201);
                }
            });
        }
        first.member("member");
    });
    for list in ["/api/users/tokens/list", "/api/w/main/variables/list"] {
        assert_eq!(admin.get(list).is(200).json().as_array().unwrap().len(), 32 * 3, "{list}");
    }
    assert!(!(first.logs() + &second.logs()).contains("locked"));
}

#[test]
fn sigterm_answers_the_requests_under_way_and_writes_the_use_counts() {
    let mut app = TestApp::with_args(&["--listen", &format!("127.0.0.1:{}", free_port())]);
    let admin = app.admin();
    let token = admin.scoped(&["users:write"]);
    (0..7).for_each(|_| drop(token.check("users:read").is(200)));
    token.check("scripts:read").is(403);

    let _idle = Wire::to(&app.base_url);
    let mut under_way = Wire::to(&app.base_url).write(format!(
        "POST /api/users/tokens/create?token={} HTTP/1.1\r\nHost: localhost\r\n\
         Expect: 100-continue\r\nContent-Length: 25\r\n\r\n",
        token.token
    ));
    under_way.0.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    app.signal(Signal::TERM);
    wait_until("the listener to close", || TcpStream::connect(address_of(&app.base_url)).is_err());
    let answer = under_way.write(r#"{"scopes":["users:read"]}"#).answer().is(201);
    assert!(app.stop(Signal::TERM).success());

    app.restart();
    app.client(answer.text.lines().last().unwrap()).check("users:read").is(200);
    let usage = admin.get(&format!("/api/users/tokens/usage/{}", token.prefix())).is(200).json();
    assert_eq!((&usage["allowed"], &usage["denied"]), (&json!(8), &json!(1)));
}
