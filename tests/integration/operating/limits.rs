//! Each limit accepts its maximum and is named in the error for anything larger, on a server with little memory.

use serde_json::{Value, json};

use crate::raw_http::RawConnection;
use crate::support::{PASSWORD, TestApp};

const MIB: usize = 1 << 20;

/// Starts a server whose memory may grow by 192 MiB, which is enough for one password hash and little else.
fn start_with_memory_limit() -> TestApp {
    let app = TestApp::builder().env("TOKIO_WORKER_THREADS", "2").start();
    app.admin();
    let status = std::fs::read_to_string(format!("/proc/{}/status", app.pid())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmData:")).unwrap();
    let kib: usize = line.trim_end_matches("kB").trim().parse().unwrap();
    app.set_resource_limit(&format!("--data={}", kib * 1024 + 192 * MIB));
    app
}

#[test]
#[ignore = "needs prlimit"]
fn token_limits_are_exact() {
    let app = start_with_memory_limit();
    let admin = app.admin();
    let assert_limit = |max: usize, huge: usize, body: &dyn Fn(usize) -> Value| {
        admin.try_create_token(body(max)).assert_status(201);
        for too_large in [max + 1, huge] {
            let error = admin.try_create_token(body(too_large)).assert_status(400).assert_contains(&max.to_string());
            assert!(error.text.len() < 1000, "the error is {} bytes long", error.text.len());
        }
    };
    let paths = |count: usize| (0..count).map(|number| format!("f/{number}"));
    let scope = |paths: String| format!("scripts:read:{paths}");
    assert_limit(256, 40_000, &|count| json!({ "scopes": Vec::from_iter(paths(count).map(scope)) }));
    assert_limit(256, 100_000, &|count| json!({ "scopes": [scope(Vec::from_iter(paths(count)).join(","))] }));
    assert_limit(512, 1_000_000, &|bytes| json!({ "scopes": [scope("p".repeat(bytes))] }));
    assert_limit(255, 400_000, &|characters| json!({ "label": "é".repeat(characters) }));
    let address = |number: usize| format!("10.0.{}.{}", number / 128 % 256, number % 128 * 2);
    assert_limit(256, 60_000, &|count| json!({ "allowed_ips": Vec::from_iter((0..count).map(address)) }));

    admin.check(&scope("p".repeat(512))).assert_status(200);
    admin.check(&scope("p".repeat(513))).assert_status(400).assert_contains("512");
    admin.try_create_token(json!({ "scopes": ["s".repeat(1_000_000) + ":read"] })).assert_status(400);
    admin.get("/api/users/tokens/list").assert_status(200);
}

#[test]
#[ignore = "needs prlimit"]
fn request_limits_are_exact() {
    let app = start_with_memory_limit();
    let admin = app.admin();
    let create = |body: String| admin.request("POST", "/api/users/tokens/create").body("application/json", body).send();
    create(format!("{{}}{}", " ".repeat(MIB - 2))).assert_status(201);
    create(format!("{{}}{}", " ".repeat(MIB - 1))).assert_status(413).assert_contains("1 MiB");
    // Deep nesting must not overflow the stack.
    create(format!("{{\"scopes\":{}", "[".repeat(MIB - 20))).assert_status(400);

    // Oversized requests: a body that is only announced, a chunked body with one byte too many, and a long header.
    let headers = "POST /api/auth/login HTTP/1.1\r\nHost: localhost\r\nConnection: close";
    let announced =
        RawConnection::open(&app.base_url).write(format!("{headers}\r\nContent-Length: {}\r\n\r\n", 1_u64 << 40));
    assert!(announced.response().assert_status(413).text.contains("1 MiB"));
    let chunks = format!("{MIB:x}\r\n{}\r\n1\r\n \r\n", " ".repeat(MIB));
    RawConnection::open(&app.base_url)
        .write(format!("{headers}\r\nTransfer-Encoding: chunked\r\n\r\n{chunks}"))
        .response()
        .assert_status(413);
    RawConnection::open(&app.base_url)
        .write(format!("{headers}\r\nX-Long: {}", "x".repeat(200_000)))
        .response()
        .assert_status(431);

    let sign_in = |email: &str, password: &str| {
        app.anonymous().post("/api/auth/login", json!({ "email": email, "password": password }))
    };
    let add = |bytes: usize| {
        app.cli(&["admin", "add-user", "long@example.test", "--password-stdin"]).stdin(&"p".repeat(bytes)).run()
    };
    add(1025).assert_failure("1 KiB");
    add(1024).assert_success();
    sign_in("long@example.test", &"p".repeat(1024)).assert_status(200);
    sign_in("long@example.test", &"p".repeat(1025)).assert_status(400).assert_contains("1 KiB");
    sign_in("long@example.test", &"p".repeat(1_000_000)).assert_status(400).assert_contains("1 KiB");
    sign_in(&"e".repeat(1_000_000), PASSWORD).assert_status(400);
}

#[test]
#[ignore = "needs prlimit"]
fn many_unfinished_bodies_do_not_exhaust_memory() {
    let mut app = start_with_memory_limit();
    let token = app.admin().create_token(json!({}));
    let headers = format!("POST /api/users/tokens/create HTTP/1.1\r\nHost: localhost\r\nContent-Length: {MIB}\r\n\r\n");
    let all_but_the_end = headers + &" ".repeat(MIB - 1);
    let send = |_| {
        let wire = RawConnection::open(&app.base_url);
        // The server may leave the bytes unread in the socket, which would block the write.
        wire.0.set_write_timeout(Some(std::time::Duration::from_millis(10))).unwrap();
        wire.write(&all_but_the_end)
    };
    let _connections: Vec<RawConnection> = (0..300).map(send).collect();
    token.check("scripts:read").assert_status(200);
    app.sign_in("admin@example.test");
    assert!(app.is_running());
}

#[test]
#[ignore = "needs prlimit and sqlite3"]
fn user_is_limited_to_100_000_active_tokens_and_a_page_to_1_000_rows() {
    let app = start_with_memory_limit();
    let admin = app.admin();
    app.add_tokens("admin", 99_999);
    let last = admin.create_token(json!({}));
    admin.try_create_token(json!({})).assert_status(400).assert_contains("100000");
    // A leaked token must be replaceable even at the limit.
    let replacement =
        admin.post(&format!("/api/users/tokens/rotate/{}", last.prefix()), json!({})).assert_status(201).text;
    admin.try_create_token(json!({})).assert_status(400).assert_contains("100000");
    admin.revoke(&app.client(&replacement)).assert_status(200);
    admin.create_token(json!({}));

    for query in ["", "?per_page=1000&page=100"] {
        assert_eq!(
            admin.get(&format!("/api/users/tokens/list{query}")).assert_status(200).json().as_array().unwrap().len(),
            1000
        );
    }
    for list in ["users/tokens/list", "admin/tokens/list", "audit/list", "w/main/jobs/list", "w/main/scripts/list"] {
        admin.get(&format!("/api/{list}?per_page=1001")).assert_status(400).assert_contains("1000");
    }
}
