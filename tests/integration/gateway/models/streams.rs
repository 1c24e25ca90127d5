//! Streams are read without being delayed, and are charged however they end.

use serde_json::{Value, json};

use super::{CHAT, EVENTS, Fixture, SETTINGS, chat, chunk, events, relay, total_budget};
use crate::support::wait_until;

fn text_event() -> String {
    events(&[json!({ "choices": [{ "delta": { "content": "Hi" } }] })])
}

fn usage_event(choices: Value) -> String {
    events(&[json!({ "choices": choices, "usage": { "prompt_tokens": 7, "completion_tokens": 3 } })])
}

#[test]
fn usage_that_the_client_did_not_ask_for_is_requested_and_removed() {
    let fixture = Fixture::start(SETTINGS);
    // OpenAI sends no choice with the usage, and LiteLLM an empty one.
    for (options, choices) in
        [(Value::Null, json!([])), (json!({ "include_usage": false, "a": 1 }), json!([{ "index": 0, "delta": {} }]))]
    {
        let client = fixture.client(&["api:run"]);
        let request = chat(json!({ "stream": true, "stream_options": options }));
        let (mut client_conn, mut upstream_conn, forwarded) = fixture.open_stream(&client, CHAT, &request, EVENTS);
        let forwarded: Value = serde_json::from_str(&forwarded).unwrap();
        assert_eq!(
            (&forwarded["stream_options"]["include_usage"], &forwarded["stream_options"]["a"]),
            (&json!(true), &options["a"])
        );
        for text in
            [": keep-alive\n\n", &events(&[json!({ "choices": [], "prompt_filter_results": [] })]), &text_event()]
        {
            relay(&mut client_conn, &mut upstream_conn, text);
        }
        let usage = usage_event(choices);
        let (start, end) = usage.split_at(20);
        upstream_conn.write(chunk(start) + &chunk(&format!("{end}data: [DONE]\n\n")));
        assert_eq!(client_conn.read_chunk(), "data: [DONE]\n\n");
        // The request is settled before the client sees its last event.
        assert_eq!(fixture.usage(&client), [1, 7, 0, 3, 0]);
    }
}

#[test]
fn usage_is_kept_if_the_client_asked_for_it_or_if_it_comes_with_text() {
    let fixture = Fixture::start(SETTINGS);
    for (options, choices) in [(json!({ "include_usage": true }), json!([])), (Value::Null, json!([{ "text": "Hi" }]))]
    {
        let client = fixture.client(&["api:run"]);
        let stream = text_event() + &usage_event(choices) + "data: [DONE]\n\n";
        let request = chat(json!({ "stream": true, "stream_options": options }));
        assert_eq!(fixture.call(&client, CHAT, &request, EVENTS, &stream).1.body, stream);
        assert_eq!(fixture.usage(&client), [1, 7, 0, 3, 0]);
    }
}

#[test]
fn stream_without_its_final_usage_is_charged_its_reservation() {
    let fixture = Fixture::start(SETTINGS);
    let start = events(&[
        json!({ "type": "message_start", "message": { "usage": { "input_tokens": 7, "output_tokens": 1 } } }),
    ]);
    let zeros = events(&[json!({ "choices": [], "usage": { "prompt_tokens": 0, "completion_tokens": 0 } })]);
    let running_count = usage_event(json!([{ "text": "Hi" }]));
    for (path, first, client_leaves) in [
        (CHAT, text_event(), true),
        (CHAT, running_count, true),
        (CHAT, zeros, false),
        ("/v1/messages", start.clone(), true),
        ("/v1/messages", start, false),
    ] {
        let client = fixture.client_with(total_budget(5000));
        let request = chat(json!({ "stream": true, "stream_options": { "include_usage": true }, "max_tokens": 500 }));
        let (mut client_conn, mut upstream_conn, _) = fixture.open_stream(&client, path, &request, EVENTS);
        relay(&mut client_conn, &mut upstream_conn, &first);
        if client_leaves {
            drop(client_conn)
        } else {
            upstream_conn.write(chunk(""))
        }
        wait_until("the request to be charged", || fixture.usage(&client)[0] == 1);
        let input = request.to_string().len() as i64 + 64;
        assert_eq!(fixture.usage(&client), [1, input, 0, 500, 1], "{first}");
        assert_eq!(fixture.remaining(&client), 5000 - input - 500);
    }
}

#[test]
fn abandoned_stream_without_a_budget_is_estimated_from_what_was_seen() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client(&["api:run"]);
    let request = chat(json!({ "stream": true, "max_tokens": 1_000_000 }));
    let (mut client_conn, mut upstream_conn, _) = fixture.open_stream(&client, CHAT, &request, EVENTS);
    relay(&mut client_conn, &mut upstream_conn, &text_event().repeat(21));
    drop(client_conn);
    wait_until("the request to be counted", || fixture.usage(&client)[0] == 1);
    assert_eq!(fixture.usage(&client), [1, request.to_string().len() as i64 / 4, 0, 20, 1]);
}

#[test]
fn stream_that_ignores_its_limit_is_ended() {
    let fixture = Fixture::start(SETTINGS);
    let running_count = events(&[json!({ "choices": [{ "text": "Hi" }], "usage": { "completion_tokens": 900 } })]);
    // The limit is 10, so the stream is ended at more than 2 * 10 + 32 events.
    for (stream, charged) in [(text_event().repeat(100), 53), (running_count, 900)] {
        let client = fixture.client_with(total_budget(5000));
        let request = chat(json!({ "stream": true, "max_tokens": 10 }));
        let (mut client_conn, mut upstream_conn, _) = fixture.open_stream(&client, CHAT, &request, EVENTS);
        upstream_conn.write(chunk(&stream));
        let received: String =
            std::iter::repeat_with(|| client_conn.read_chunk()).take_while(|text| !text.is_empty()).collect();
        assert!(received.contains("\n\nevent: error\n") && received.contains("ignored its output limit"), "{received}");
        upstream_conn.read_to_end();
        assert_eq!(fixture.usage(&client)[3..], [charged, 1]);
    }
}

#[test]
fn first_chunk_is_kept_although_it_has_usage_and_no_content() {
    let fixture = Fixture::start(SETTINGS);
    let choices = json!([{ "index": 0, "delta": { "role": "assistant", "content": "" } }]);
    let first = events(&[json!({ "choices": choices, "usage": { "prompt_tokens": 7, "completion_tokens": 0 } })]);
    let stream = first.clone() + &usage_event(json!([]));
    assert_eq!(
        fixture.call(&fixture.client(&["api:run"]), CHAT, &chat(json!({ "stream": true })), EVENTS, &stream).1.body,
        first
    );
}

#[test]
fn events_of_any_size_are_forwarded_and_read() {
    let fixture = Fixture::start(SETTINGS);
    let text = "\"{ ".repeat(100_000);
    let response =
        json!({ "instructions": text, "status": "completed", "usage": { "input_tokens": 7, "output_tokens": 3 } });
    let completed = format!(
        "event: response.completed\n{}",
        events(&[json!({ "type": "response.completed", "response": response })])
    );
    let large_chunk = events(&[json!({ "choices": [{ "text": text }] })]);
    let done = "data: [DONE]\n\n";
    for (path, stream, expected) in [
        ("/v1/responses", large_chunk.clone() + &completed, large_chunk.clone() + &completed),
        (CHAT, large_chunk.clone() + &usage_event(json!([])) + done, large_chunk.clone() + done),
    ] {
        let client = fixture.client(&["api:run"]);
        assert!(
            fixture.call(&client, path, &chat(json!({ "stream": true })), EVENTS, &stream).1.body == expected,
            "{path}"
        );
        assert_eq!(fixture.usage(&client), [1, 7, 0, 3, 0]);
    }
}
