//! A budget's settings, its errors and its notifications.

use std::sync::Arc;

use parking_lot::Mutex;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{CHAT, Connection, EVENTS, Fixture, JSON, SETTINGS, chat, chunk, completion, events, post, total_budget};
use crate::raw_http::free_port;
use crate::support::{TestApp, mock_server, wait_until};

#[test]
fn budget_is_validated_listed_and_edited() {
    let app = TestApp::start();
    let admin = app.admin();
    for (budget, cause) in [
        (json!({ "per": "day" }), "either tokens or cost"),
        (json!({ "tokens": 1, "cost": 1, "per": "day" }), "either tokens or cost"),
        (json!({ "tokens": 1 }), "per"),
        (json!({ "tokens": 1, "per": "year" }), "week"),
        (json!({ "tokens": 0, "per": "day" }), "at least 1 token"),
        (json!({ "tokens": i64::MAX, "per": "day" }), "at most 1 quadrillion"),
        (json!({ "cost": -1, "per": "day" }), "from 0.000001"),
        (json!({ "cost": 1e-9, "per": "day" }), "at least 0.000001"),
    ] {
        admin.try_create_token(json!({ "budget": budget })).assert_status(400).assert_contains(cause);
    }
    let token = admin.create_token(total_budget(5000));
    assert_eq!(admin.describe(&token)["budget"], total_budget(5000)["budget"]);
    for budget in [json!({ "cost": 0.25, "per": "week" }), Value::Null] {
        admin.act_on(&token, "update_limits", json!({ "budget": budget })).assert_status(200);
        assert_eq!(admin.describe(&token)["budget"], budget);
    }
}

#[test]
fn spent_budget_is_an_error_in_each_protocols_own_shape() {
    let fixture = Fixture::start("preset = 'ollama'");
    let client = fixture.client_with(json!({ "budget": { "tokens": 1000, "per": "day" } }));
    fixture.spend(&client, 900);
    let request = chat(json!({ "max_tokens": 10 }));
    let [openai, anthropic, ollama] = [CHAT, "/v1/messages", "/api/chat"].map(|path| {
        let response = client.post(path, request.clone()).assert_status(429);
        assert_eq!(response.header("x-should-retry"), "false");
        response.json()
    });
    fixture.upstream.assert_no_connection();
    assert_eq!(
        [&openai["error"]["type"], &openai["error"]["code"], &anthropic["error"]["code"], &ollama["code"]],
        ["insufficient_quota"; 4]
    );
    assert_eq!([&anthropic["type"], &anthropic["error"]["type"]], ["error", "rate_limit_error"]);
    let message = ollama["error"].as_str().unwrap();
    assert!(message.starts_with("This token's budget (1,000 tokens per day) has 100 tokens left"), "{message}");
    assert!(message.contains("It resets on ") && message.ends_with(", 00:00 UTC."), "{message}");
    let admin = fixture.app.admin();
    wait_until("the denial to be logged", || {
        admin.get("/api/requests/list?outcome=denied").json()[0]["denial_cause"] == "budget"
    });
}

#[test]
fn request_that_the_upstream_rejects_or_never_receives_costs_nothing() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client_with(total_budget(5000));
    let error = json!({ "error": { "message": "Overloaded" } });
    for status in ["400 Bad Request", "429 Too Many", "500 Error"] {
        fixture.call(
            &client,
            CHAT,
            &chat(json!({})),
            &format!("{status}|Content-Type: application/json"),
            &error.to_string(),
        );
    }
    assert_eq!(fixture.usage(&client), [0; 5]);
    fixture.call(&client, CHAT, &chat(json!({})), EVENTS, &events(&[error]));
    let event = |kind: &str, status: &str| json!({ "type": kind, "response": { "status": status, "usage": null } });
    let stream = [event("response.created", "in_progress"), event("response.failed", "failed")];
    fixture.call(&client, "/v1/responses", &chat(json!({})), EVENTS, &events(&stream));
    assert_eq!(fixture.remaining(&client), 5000);
    // A proxy's timeout does not say that the model has not run.
    fixture.call(&client, CHAT, &chat(json!({ "max_tokens": 10 })), "504 Timeout", "");
    assert_eq!(fixture.usage(&client)[3..], [10, 1]);

    let unreachable =
        Fixture::start(&format!("{SETTINGS}\nupstream = 'http://127.0.0.1:{}' # not {{upstream}}", free_port()));
    let client = unreachable.client_with(total_budget(5000));
    client.post(CHAT, chat(json!({}))).assert_status(502);
    assert_eq!((unreachable.usage(&client), unreachable.remaining(&client)), ([0; 5], json!(5000)));
}

#[test]
fn request_waits_for_what_others_have_reserved() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client_with(total_budget(5000));
    let large = chat(json!({ "max_tokens": 3000 }));
    let (mut first, mut upstream_conn, _) = fixture.open_stream(&client, CHAT, &large, JSON);
    let response =
        client.post(CHAT, large.clone()).assert_status(429).assert_contains("reserved by requests in progress");
    assert_eq!((response.header("x-should-retry"), response.header("retry-after")), ("true", "1"));

    let _second = Connection::request(&client, &post(CHAT), &large.to_string());
    upstream_conn.write(chunk(&completion(10, 10)) + &chunk(""));
    first.read_chunk();
    assert_eq!(fixture.upstream.accept().read_message().body, large.to_string());
}

#[test]
fn restart_refills_nothing_and_a_kill_charges_the_open_reservation() {
    let mut fixture = Fixture::start(SETTINGS);
    let token = fixture.app.admin().create_token(total_budget(5000));
    let restart = |fixture: &mut Fixture, signal: Signal| {
        fixture.app.stop(signal);
        fixture.app.restart();
        fixture.url = fixture.app.service_url("api");
    };
    fixture.spend(&token, 1000);
    restart(&mut fixture, Signal::TERM);
    assert_eq!((fixture.remaining(&token), fixture.usage(&token)), (json!(4000), [1, 0, 0, 1000, 0]));

    let request = chat(json!({ "max_tokens": 3800 }));
    let _open = fixture.open_stream(&fixture.through_gateway(&token), CHAT, &request, EVENTS);
    wait_until("the reservation to be written", || fixture.app.sql("SELECT COUNT(*) FROM model_usage").trim() == "2");
    assert_eq!(fixture.usage(&token)[0], 1);
    restart(&mut fixture, Signal::KILL);
    wait_until("the reservation to be listed", || fixture.usage(&token)[3..] == [1000 + 3800, 1]);
    fixture.denial(&token);
}

#[test]
fn owner_is_notified_once_at_80_and_at_100_percent() {
    let received = Arc::<Mutex<Vec<Value>>>::default();
    let log = received.clone();
    let receiver = mock_server(move |request| {
        let body: Value = serde_json::from_str(&request.body).unwrap();
        log.lock().extend(Some(body).filter(|body| body["type"] != "token.created"));
        Some((200, String::new()))
    });
    let builder = TestApp::builder().args(&["--notice-webhook", &format!("http://{receiver}/")]);
    let fixture =
        Fixture::with_builder(builder.env("SCOPEKEY_NOTICE_SECRET", &format!("whsec_{}", "a2V5".repeat(11))), SETTINGS);
    let token = fixture.app.admin().create_token(total_budget(1000));
    fixture.spend(&token, 790);
    fixture.spend(&token, 20);
    wait_until("the warning", || received.lock().len() == 1);
    fixture.spend(&token, 150);
    fixture.denial(&token);
    fixture.denial(&token);
    wait_until("the outbox to empty", || {
        received.lock().len() > 1 && fixture.app.sql("SELECT COUNT(*) FROM outbox").trim() == "0"
    });
    let summary = |body: &Value| {
        json!([body["type"], body["data"]["percent"], body["data"]["spent"], body["data"]["token_prefix"]])
    };
    assert_eq!(
        received.lock().iter().map(summary).collect::<Value>(),
        json!([["budget.warning", 80, 810, token.prefix()], ["budget.exhausted", 100, 960, token.prefix()]])
    );
}

#[test]
fn entry_points_that_cannot_meter_let_no_budgeted_token_run_a_model() {
    let fixture = Fixture::start(SETTINGS);
    let admin = fixture.app.admin();
    let scopes = json!(["api:read", "api:run"]);
    for (budget, status, introspected) in
        [(Value::Null, 200, "api:read api:run"), (total_budget(5000)["budget"].clone(), 403, "api:read")]
    {
        let token = admin.create_token(json!({ "scopes": scopes, "budget": budget }));
        let forward = |method: &str, uri: &str| {
            let request = token.request("GET", "/api/auth/forward/api");
            request.header("X-Forwarded-Method", method).header("X-Forwarded-Uri", uri).send()
        };
        forward("POST", CHAT).assert_status(status);
        forward("GET", "/v1/models").assert_status(200);
        token.check("api:run:m").assert_status(status);
        token.check("api:read").assert_status(200);
        let introspection = admin.request("POST", "/api/auth/introspect").form(&[("token", &token.token)]).send();
        assert_eq!(introspection.assert_status(200).json()["scope"], introspected);
    }
}
