//! Usage is counted as each kind of server reports it, and is listed to those who may see it.

use serde_json::{Value, json};

use super::{CHAT, EVENTS, Fixture, JSON, SETTINGS, chat, completion, events, post, total_budget};
use crate::support::{Client, from_now, wait_until};

#[test]
fn usage_is_read_from_every_api() {
    let fixture = Fixture::start(SETTINGS);
    let text = json!([{ "delta": { "content": "Hi" } }]);
    let openai = json!({
        "prompt_tokens": 100, "completion_tokens": 50, "total_tokens": 150,
        "prompt_tokens_details": { "cached_tokens": 60 }, "completion_tokens_details": { "reasoning_tokens": 30 },
    });
    let responses = json!({
        "input_tokens": 100, "output_tokens": 50, "total_tokens": 150, "input_tokens_details": { "cached_tokens": 60 },
    });
    let anthropic = |output: i64| {
        json!({
            "input_tokens": 10, "cache_creation_input_tokens": 30, "cache_read_input_tokens": 60,
            "output_tokens": output,
        })
    };
    let ending_in = |status: &str| {
        events(&[
            json!({ "type": "response.created", "response": { "id": "r", "status": "in_progress", "usage": null } }),
            json!({ "type": "response.output_text.delta", "delta": "Hi" }),
            json!({ "type": format!("response.{status}"), "response": { "status": status, "usage": responses } }),
        ])
    };
    let zeros = json!({ "prompt_tokens": 0, "completion_tokens": 0, "total_tokens": 0 });
    let reasoning_only_in_total = json!({ "prompt_tokens": 100, "completion_tokens": 20, "total_tokens": 150 });
    // LiteLLM sends Anthropic's fields beside OpenAI's, whose input already includes them.
    let litellm = json!({ "prompt_tokens": 100, "completion_tokens": 50, "cache_read_input_tokens": 60,
        "prompt_tokens_details": { "cache_write_tokens": 30, "cache_creation_tokens": 30 },
    });
    let mut compacted = anthropic(50);
    compacted["iterations"] = json!([
        { "type": "compaction", "input_tokens": 900, "output_tokens": 7, "cache_creation": { "a": 0 } },
        { "type": "message", "input_tokens": 10, "output_tokens": 50 },
    ]);
    let decoy = json!([{ "message": { "content": "\"usage\": {\"prompt_tokens\": 1}" }, "usage": zeros }]);
    let cases = [
        (CHAT, JSON, json!({ "choices": decoy, "usage": openai }).to_string(), [100, 60, 50]),
        (CHAT, JSON, json!({ "usage": reasoning_only_in_total }).to_string(), [100, 0, 50]),
        ("/v1/chat/%63ompletions", JSON, json!({ "usage": litellm }).to_string(), [100, 60, 50]),
        (CHAT, EVENTS, events(&[json!({ "choices": text }), json!({ "choices": [], "usage": openai })]), [100, 60, 50]),
        (CHAT, EVENTS, events(&[json!({ "choices": text, "usage": openai }), json!("[DONE]")]), [100, 60, 50]),
        (
            "/v1/completions",
            EVENTS,
            events(&[json!({ "choices": text, "usage": zeros }), json!({ "choices": [], "usage": openai })]),
            [100, 60, 50],
        ),
        ("/v1/embeddings", JSON, json!({ "usage": { "prompt_tokens": 8, "total_tokens": 8 } }).to_string(), [8, 0, 0]),
        ("/v1/embeddings", JSON, json!({ "usage": { "total_tokens": 8 } }).to_string(), [8, 0, 0]),
        (
            "/v1/responses",
            JSON,
            json!({ "status": "completed", "error": null, "usage": responses }).to_string(),
            [100, 60, 50],
        ),
        ("/v1/responses", EVENTS, ending_in("completed"), [100, 60, 50]),
        ("/v1/responses", EVENTS, ending_in("incomplete"), [100, 60, 50]),
        ("/v1/responses", EVENTS, ending_in("failed"), [100, 60, 50]),
        ("/v1/messages", JSON, json!({ "type": "message", "usage": compacted }).to_string(), [1000, 60, 57]),
        ("/v1/messages", JSON, json!({ "type": "message", "usage": anthropic(50) }).to_string(), [100, 60, 50]),
        (
            "/v1/messages",
            EVENTS,
            events(&[
                json!({ "type": "message_start", "message": { "usage": anthropic(1) } }),
                json!({ "type": "message_delta", "usage": anthropic(20) }),
                json!({ "type": "message_delta", "usage": { "input_tokens": null, "output_tokens": 50 } }),
                json!({ "type": "message_stop" }),
            ])
            .replace('\n', "\r\n"),
            [100, 60, 50],
        ),
    ];
    for (path, headers, response, [input, cached, output]) in cases {
        let client = fixture.client(&["api:run:m"]);
        let (forwarded, received) = fixture.call(&client, path, &chat(json!({})), headers, &response);
        assert_eq!((forwarded, &received.body), (chat(json!({})), &response));
        assert_eq!(fixture.usage(&client), [1, input, cached, output, 0], "{response}");
    }
}

#[test]
fn usage_is_read_from_ollamas_own_api() {
    let fixture = Fixture::start("preset = 'ollama'");
    let last = json!({ "response": "", "done": true, "context": [1, 2], "prompt_eval_count": 9, "eval_count": 2 });
    let lines = format!("{}\n{last}\n", json!({ "response": "}", "done": false }));
    let cases = [
        ("/api/chat", "200 OK|Content-Type: application/x-ndjson", lines, [9, 2]),
        ("/api/generate", JSON, last.to_string(), [9, 2]),
        ("/api/generate", JSON, json!({ "done": true, "done_reason": "load" }).to_string(), [0, 0]),
        ("/api/embed", JSON, json!({ "embeddings": [[0.5]], "prompt_eval_count": 9 }).to_string(), [9, 0]),
    ];
    for (path, headers, response, [input, output]) in cases {
        let client = fixture.client_with(total_budget(100_000));
        assert_eq!(
            fixture.call(&client, path, &json!({ "model": "Tiny:latest" }), headers, &response).1.body,
            response
        );
        assert_eq!(fixture.usage(&client), [1, input, 0, output, 0], "{response}");
    }
    for name in [" tiny:latest:local", "https://registry.ollama.ai/library/tiny"] {
        fixture.call(&fixture.client(&["api:run"]), "/api/chat", &json!({ "model": name }), JSON, &last.to_string());
    }
    assert_eq!(fixture.app.admin().get("/api/usage/list?by=model").column("key"), ["tiny"]);
}

#[test]
fn cost_follows_the_stated_prices() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client_with(json!({ "budget": { "cost": 5, "per": "month" } }));
    let usage = json!({
        "input_tokens": 1000, "cache_creation_input_tokens": 2000, "cache_read_input_tokens": 4000,
        "output_tokens": 500,
    });
    fixture.call(
        &client,
        "/v1/messages",
        &chat(json!({ "model": "priced" })),
        JSON,
        &json!({ "usage": usage }).to_string(),
    );
    // That is 0.002 for the input, 0.008 and 0.002 for the cache, and 0.005 for the output.
    assert_eq!((&fixture.usage_row(&client)["cost"], fixture.remaining(&client)), (&json!(0.017), json!(4.983)));
}

#[test]
fn rows_are_grouped_filtered_and_limited_to_their_owner() {
    let fixture = Fixture::start(SETTINGS);
    let admin = fixture.app.admin();
    let member = fixture.app.add_member("kim");
    admin.set_permissions("kim", &["api:run"]);
    let tokens = [admin.create_token(json!({})), member.create_token(json!({ "label": "=laptop" }))];
    for (token, model, input) in [(&tokens[0], "a", 10), (&tokens[1], "a", 20), (&tokens[1], "b", 40)] {
        fixture.call(
            &fixture.through_gateway(token),
            CHAT,
            &chat(json!({ "model": model })),
            JSON,
            &completion(input, 1),
        );
    }
    let rows = |viewer: &Client, query: &str| -> Value {
        let rows = viewer.get(&format!("/api/usage/list?{query}")).assert_status(200).json();
        rows.as_array().unwrap().iter().map(|row| json!([row["key"], row["requests"], row["input_tokens"]])).collect()
    };
    assert_eq!(rows(&admin, "by=token"), json!([[tokens[1].prefix(), 2, 60], [tokens[0].prefix(), 1, 10]]));
    assert_eq!(rows(&admin, "by=user"), json!([["kim", 2, 60], ["admin", 1, 10]]));
    assert_eq!(rows(&admin, "by=model"), json!([["b", 1, 40], ["a", 2, 30]]));
    assert_eq!(rows(&member, "by=model"), json!([["b", 1, 40], ["a", 1, 20]]));
    assert_eq!(rows(&admin, "by=user&user=Kim"), rows(&member, "by=user"));
    assert_eq!(rows(&member, "user=admin"), json!([]));
    let day = rows(&admin, "by=day")[0][0].as_str().unwrap().to_owned();
    assert_eq!(rows(&admin, &format!("by=day&from={day}&to={day}"))[0][0], day);
    assert_eq!(rows(&admin, &format!("from={}", &from_now(86_400)[..10])), json!([]));
    assert_eq!(rows(&admin, "to=2020-01-01"), json!([]));
    admin.get("/api/usage/list?by=hour").assert_status(400).assert_contains("token, user, model or day");
    admin.scoped_token(&["api:run"]).get("/api/usage/list").assert_status(403);

    let header = "key,requests,input_tokens,cached_tokens,output_tokens,cost,estimated_requests,username,token_label";
    let csv = member.get("/api/usage/export").assert_status(200).text;
    assert_eq!(csv, format!("{header}\n{},2,60,0,2,0,0,kim,'=laptop\n", tokens[1].prefix()));
}

#[test]
fn model_name_is_stored_without_a_token_in_it() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client(&["api:run"]);
    let model = format!("é{} {}", client.token, "x".repeat(300));
    fixture.call(&client, CHAT, &chat(json!({ "model": model })), JSON, &completion(1, 1));
    let name = fixture.app.admin().get("/api/usage/list?by=model").column("key").remove(0);
    assert!(name.starts_with("%C3%A9sck_") && name.len() == 200 && !name.contains(&client.token), "{name}");
}

#[test]
fn background_response_is_charged_once_however_often_it_is_polled() {
    let fixture = Fixture::start(SETTINGS);
    let second = fixture.app.second_server();
    for (id, limits) in [("resp_1", total_budget(5000)), ("resp_2", json!({}))] {
        let client = fixture.client_with(limits.clone());
        let request = json!({ "model": "m", "input": "Hello", "background": true, "max_output_tokens": 1000 });
        let response = |status: &str, usage: Value| json!({ "id": id, "status": status, "usage": usage }).to_string();
        fixture.call(&client, "/v1/responses", &request, JSON, &response("queued", Value::Null));
        let [_, input, _, output, estimated] = fixture.usage(&client);
        assert_eq!((estimated, output), (1, if limits == json!({}) { 0 } else { 1000 }), "{input}");

        let elsewhere = Client::new(&second.service_url("api"), &client.token);
        let usage = json!({ "input_tokens": 7, "output_tokens": 30 });
        let partial = json!({ "input_tokens": 7, "output_tokens": 1 });
        let poll = |client: &Client, body: String| {
            fixture.exchange(client, &format!("GET /v1/responses/{id}"), "", JSON, &body)
        };
        poll(&client, response("in_progress", partial));
        for client in [&elsewhere, &client, &elsewhere] {
            poll(client, response("completed", usage.clone())).1.assert_status(200);
        }
        wait_until("the estimate to be replaced", || fixture.usage(&client) == [1, 7, 0, 30, 0]);
        if limits != json!({}) {
            assert_eq!(fixture.remaining(&client), 5000 - 37);
        }
    }
    // Stopping the servers makes them finish whatever they still had to write.
    let (mut first, mut second) = (fixture.app, second);
    second.stop(rustix::process::Signal::TERM);
    first.stop(rustix::process::Signal::TERM);
    first.restart();
    let row = first.admin().get("/api/usage/list?by=model").json()[0].clone();
    assert_eq!((&row["requests"], &row["output_tokens"]), (&json!(2), &json!(60)));
}

#[test]
fn field_that_the_upstream_rejects_is_no_longer_added() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client_with(total_budget(100_000));
    let request = chat(json!({ "stream": true, "max_completion_tokens": 50 })).to_string();
    let rejections = [
        "Unsupported parameter: 'max_tokens'. Use 'max_completion_tokens' instead.",
        "Unrecognized request argument: stream_options",
    ];
    let stream = events(&[json!({ "choices": [], "usage": { "prompt_tokens": 5, "completion_tokens": 1 } })]);
    let mut client_conn = super::Connection::request(&client, &post(CHAT), &request);
    let respond = |headers: &str, body: &str| {
        let mut upstream_conn = fixture.upstream.accept();
        let forwarded: Value = serde_json::from_str(&upstream_conn.read_message().body).unwrap();
        let head = format!("HTTP/1.1 {headers}|Connection: close|Content-Length: {}", body.len());
        upstream_conn.write(super::header_block(&head) + body);
        ["max_tokens", "max_completion_tokens", "stream_options"].map(|field| !forwarded[field].is_null())
    };
    assert_eq!(respond("400 Bad Request", rejections[0]), [true, true, true]);
    assert_eq!(respond("422 Invalid", rejections[1]), [false, true, true]);
    assert_eq!(respond(EVENTS, &stream), [false, true, false]);
    client_conn.read_message().assert_status(200);
    assert_eq!(fixture.exchange(&client, &post(CHAT), &request, EVENTS, &stream).0.body, request);
    assert_eq!(fixture.usage(&client), [2, 10, 0, 2, 0]);

    // A rejection that the client has caused itself teaches the gateway nothing.
    let ambiguous = r#"{"model":"other","max_tokens":1,"stream":true,"stream":false}"#;
    fixture.exchange(&client, &post(CHAT), ambiguous, "400 Bad Request", rejections[1]).1.assert_status(400);

    // Any other error reaches the client whole, and the request is not sent again.
    let error = format!("No such model {}", "x".repeat(100_000));
    let (_, received) = fixture.call(&client, CHAT, &chat(json!({ "model": "other" })), "400 Bad Request", &error);
    assert!(received.assert_status(400).body == error);
    fixture.upstream.assert_no_connection();
    assert_eq!(fixture.remaining(&client), 100_000 - 12);
}
