//! Servers that are killed, stopped or kept busy while they write.

use std::io::Read;
use std::net::TcpStream;
use std::sync::Mutex;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::json;

use crate::raw_http::{RawConnection, free_port, socket_address};
use crate::support::{Client, Request, TestApp, wait_until};

/// Tokens, each with the status that a check must return given the changes that the server acknowledged.
type ExpectedStatuses = Mutex<Vec<(String, u16)>>;

/// Sends `request` and returns the body of its successful response, or `None` if the server is gone.
fn send_change(request: Request) -> Option<String> {
    let response = request.try_send().ok()?;
    assert!(matches!(response.status, 200 | 201), "{response:?}");
    Some(response.text)
}

/// Creates and revokes or rotates tokens until the server is gone. A token whose change got no response is left out of
/// `expected`, because either status would be correct.
fn churn(admin: &Client, rotates: bool, expected: &ExpectedStatuses) -> Option<()> {
    let create = || send_change(admin.request("POST", "/api/users/tokens/create").json(json!({})));
    let record = |token: String, status: u16| expected.lock().unwrap().push((token, status));
    loop {
        record(create()?, 200);
        let token = Client::new(&admin.base_url, &create()?);
        if rotates {
            let rotate = admin.request("POST", &format!("/api/users/tokens/rotate/{}", token.prefix()));
            record(send_change(rotate)?, 200);
        } else {
            send_change(admin.request("DELETE", &format!("/api/users/tokens/delete/{}", token.prefix())))?;
        }
        record(token.token, 401);
    }
}

#[test]
fn acknowledged_changes_survive_fifty_sigkills() {
    // With a port that the kernel picks, another test's server could respond in place of the killed one.
    let mut app = TestApp::with_args(&["--listen", &format!("127.0.0.1:{}", free_port())]);
    let admin = app.admin();
    let mut all = Vec::new();
    let assert_kept = |app: &TestApp, expected: &[(String, u16)]| {
        expected
            .iter()
            .for_each(|(token, status)| drop(app.client(token).check("scripts:read").assert_status(*status)));
    };
    for round in 0..50 {
        let expected = ExpectedStatuses::default();
        std::thread::scope(|scope| {
            for writer in 0..4 {
                let admin = &admin;
                let expected = &expected;
                scope.spawn(move || {
                    // Stagger the writers, so that some are writing whenever another gets its response.
                    std::thread::sleep(Duration::from_millis(writer * 85));
                    churn(admin, (writer + round) % 2 == 0, expected)
                });
            }
            wait_until("a revocation", || expected.lock().unwrap().iter().any(|(_, status)| *status == 401));
            // Vary the moment of the kill from round to round.
            std::thread::sleep(Duration::from_millis(round % 10 * 2));
            app.stop(Signal::KILL);
        });
        app.restart();
        let expected = expected.into_inner().unwrap();
        assert_kept(&app, &expected);
        all.extend(expected);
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
                    client.create_token(json!({})).check("scripts:read").assert_status(200);
                    client.revoke(&client.create_token(json!({}))).assert_status(200);
                    let variable = json!({ "path": format!("f/writer{writer}/turn{turn}"), "value": "v" });
                    client.post("/api/w/main/variables/create", variable).assert_status(201);
                }
            });
        }
        first.add_member("member");
    });
    for list in ["/api/users/tokens/list", "/api/w/main/variables/list"] {
        assert_eq!(admin.get(list).assert_status(200).json().as_array().unwrap().len(), 32 * 3, "{list}");
    }
    assert!(!(first.logs() + &second.logs()).contains("locked"));
}

#[test]
fn sigterm_finishes_in_flight_requests_and_saves_usage_counts() {
    let mut app = TestApp::with_args(&["--listen", &format!("127.0.0.1:{}", free_port())]);
    let admin = app.admin();
    let token = admin.scoped_token(&["users:write"]);
    (0..7).for_each(|_| drop(token.check("users:read").assert_status(200)));
    token.check("scripts:read").assert_status(403);

    // An idle connection must not keep the server from stopping.
    let _idle = RawConnection::open(&app.base_url);
    let mut in_flight = RawConnection::open(&app.base_url).write(format!(
        "POST /api/users/tokens/create?token={} HTTP/1.1\r\nHost: localhost\r\n\
         Expect: 100-continue\r\nContent-Length: 25\r\n\r\n",
        token.token
    ));
    // `100 Continue` shows that the server has begun to handle the request.
    in_flight.0.read_exact(&mut [0; "HTTP/1.1 100 Continue\r\n\r\n".len()]).unwrap();
    app.signal(Signal::TERM);
    wait_until("the listener to close", || TcpStream::connect(socket_address(&app.base_url)).is_err());
    let response = in_flight.write(r#"{"scopes":["users:read"]}"#).response().assert_status(201);
    assert!(app.stop(Signal::TERM).success());

    app.restart();
    app.client(response.text.lines().last().unwrap()).check("users:read").assert_status(200);
    let usage = admin.get(&format!("/api/users/tokens/usage/{}", token.prefix())).assert_status(200).json();
    // The allowed requests are the seven checks and the one that was in flight.
    assert_eq!((&usage["allowed"], &usage["denied"]), (&json!(8), &json!(1)));
}
