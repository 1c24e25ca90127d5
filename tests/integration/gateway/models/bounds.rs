//! What a request under a budget reserves, and how it is changed to keep to that.

use serde_json::{Value, json};

use super::{CHAT, Fixture, JSON, SETTINGS, chat, completion, post, total_budget};
use crate::support::Client;

/// Sends a request to which the upstream reports no usage. Returns the forwarded body, and the input and the output
/// that were reserved. The input is given without the body's size and the 64 tokens for the template.
#[track_caller]
fn reserved(fixture: &Fixture, path: &str, body: &str) -> (Value, [i64; 2]) {
    let client = fixture.client_with(total_budget(1_000_000));
    let (forwarded, _) = fixture.exchange(&client, &post(path), body, JSON, "{}");
    let [_, input, _, output, _] = fixture.usage(&client);
    (serde_json::from_str(&forwarded.body).unwrap(), [input - body.len() as i64 - 64, output])
}

#[test]
fn largest_reading_of_the_output_is_reserved_and_enforced() {
    let fixture = Fixture::start(SETTINGS);
    for (path, fields, forwarded, output) in [
        (CHAT, r#""max_tokens":10"#, json!({ "max_tokens": 10 }), 10),
        (CHAT, r#""max_completion_tokens":10"#, json!({ "max_completion_tokens": 10, "max_tokens": 10 }), 10),
        (
            CHAT,
            r#""max_tokens":10,"max_completion_tokens":90"#,
            json!({ "max_completion_tokens": 90, "max_tokens": 10 }),
            90,
        ),
        (CHAT, r#""max_tokens":10,"n_predict":-1"#, json!({ "max_tokens": 10 }), 10),
        (CHAT, r#""max_tokens":10,"n_predict":70"#, json!({ "max_tokens": 10, "n_predict": 70 }), 70),
        (CHAT, r#""max_tokens":10,"max_tokens":null"#, json!({ "max_tokens": 10 }), 10),
        (CHAT, r#""max_tokens":10,"MAX_TOKEN\u017f":5e1"#, json!({ "max_tokens": 50 }), 50),
        (
            CHAT,
            r#""max_tokens":10,"options":{"num_predict":-2}"#,
            json!({ "max_tokens": 10, "options": { "num_predict": 10 } }),
            10,
        ),
        (CHAT, r#""max_tokens":-1"#, json!({ "max_tokens": 4096 }), 4096),
        (CHAT, r#""max_tokens":10,"n":3"#, json!({ "max_tokens": 10, "n": 3 }), 30),
        (
            "/v1/completions",
            r#""max_tokens":10,"n":2,"best_of":4,"prompt":["a",[1,2],"b"]"#,
            json!({ "max_tokens": 10, "n": 2, "best_of": 4, "prompt": ["a", [1, 2], "b"] }),
            120,
        ),
        ("/v1/completions", r#""max_tokens":10,"prompt":[1,2]"#, json!({ "max_tokens": 10, "prompt": [1, 2] }), 10),
        ("/v1/responses", r#""input":"a""#, json!({ "input": "a", "max_output_tokens": 32_768 }), 32_768),
        ("/v1/embeddings", r#""input":["a","b"]"#, json!({ "input": ["a", "b"] }), 0),
    ] {
        let (mut body, amounts) = reserved(&fixture, path, &format!(r#"{{"model":"m",{fields}}}"#));
        body.as_object_mut().unwrap().remove("model");
        assert_eq!((body, amounts), (forwarded, [0, output]), "{fields}");
    }
    assert_eq!(reserved(&fixture, CHAT, r#"{"model":"sized"}"#).0["max_tokens"], 100);
}

#[test]
fn ollamas_limit_is_set_in_its_options() {
    let fixture = Fixture::start("preset = 'ollama'");
    for (options, limit) in [
        (json!({ "num_predict": -1, "seed": 1 }), 32_768),
        (json!({ "num_predict": 0 }), 32_768),
        (json!({ "num_predict": 5 }), 5),
    ] {
        let request = json!({ "model": "m", "prompt": "a b c", "options": options });
        let (forwarded, amounts) = reserved(&fixture, "/api/generate", &request.to_string());
        assert_eq!(
            (&forwarded["options"]["num_predict"], &forwarded["options"]["seed"]),
            (&json!(limit), &options["seed"])
        );
        // Each of the two spaces can be three tokens.
        assert_eq!(amounts, [4, limit]);
    }
}

fn with_part(part: Value) -> Value {
    json!({ "messages": [{ "role": "user", "content": [part] }] })
}

#[test]
fn input_of_unknown_size_needs_a_stated_context() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client_with(total_budget(1_000_000));
    let image = json!({ "type": "image", "source": { "type": "url", "url": "https://example.test/a.png" } });
    for mut fields in [
        with_part(json!({ "type": "image_url", "image_url": { "url": "https://example.test/a.png" } })),
        with_part(json!({ "type": "tool_result", "content": [image] })),
        with_part(json!({ "type": "document", "source": { "media_type": "application/pdf", "data": "JVBERi0=" } })),
        with_part(json!({ "type": "file", "file": { "file_id": "file-1" } })),
        json!({ "input": [{ "role": "user", "content": [{ "file_url": "https://example.test" }] }] }),
        json!({ "input": [{ "type": "reasoning", "id": "rs_1", "summary": [] }] }),
        json!({ "previous_response_id": "resp_1" }),
        json!({ "prompt": { "id": "pmpt_1" } }),
        json!({ "tools": [{ "type": "web_search" }] }),
        json!({ "tools": [{ "type": "code_execution_20250825", "name": "code_execution" }] }),
        json!({ "web_search_options": {} }),
        json!({ "template": "{{range 1000}}a{{end}}" }),
    ] {
        client.post(CHAT, chat(fields.clone())).assert_status(403).assert_contains("stating context_tokens");
        fixture.upstream.assert_no_connection();
        fields["model"] = json!("sized");
        let body = chat(fields).to_string();
        assert_eq!(reserved(&fixture, CHAT, &body).1, [3000 - body.len() as i64 - 64, 100], "{body}");
    }
}

#[test]
fn coding_agents_requests_are_bounded_without_a_stated_context() {
    let fixture = Fixture::start(SETTINGS);
    let schema =
        json!({ "type": "object", "properties": { "url": { "type": "string" }, "image_url": { "type": "string" } } });
    let screenshot =
        json!({ "type": "image", "source": { "type": "base64", "media_type": "image/png", "data": "A".repeat(9000) } });
    let claude = json!({
        "model": "m", "max_tokens": 32_000,
        "system": [{ "type": "text", "text": "Help.", "cache_control": { "type": "ephemeral" } }],
        "tools": [{ "name": "fetch", "input_schema": schema }, { "type": "bash_20250124", "name": "bash" }],
        "context_management": { "edits": [{ "type": "clear_thinking_20251015" }] },
        "messages": [
            { "role": "assistant", "content": [{ "type": "tool_use", "input": { "file": "a", "image_url": "b" } }] },
            { "role": "user", "content": [{ "type": "tool_result", "content": [screenshot] }] },
        ],
    });
    assert_eq!(reserved(&fixture, "/v1/messages", &claude.to_string()), (claude, [2 * 1024 + 5000 - 9000, 32_000]));
    let codex = json!({
        "model": "m", "instructions": "Help.", "store": false, "include": ["reasoning.encrypted_content"],
        "tools": [{ "type": "function", "name": "fetch", "parameters": schema }, { "type": "custom", "name": "patch" }],
        "input": [
            { "type": "reasoning", "id": "rs_1", "summary": [], "encrypted_content": "gAAA" },
            { "type": "function_call", "id": "fc_1", "arguments": "{}" },
            { "role": "user", "content": [{ "type": "input_image", "image_url": "data:image/png;base64,AAAA" }] },
        ],
    });
    assert_eq!(reserved(&fixture, "/v1/responses", &codex.to_string()).1, [1024 + 50_000 - 4, 32_768]);
}

#[test]
fn request_that_cannot_be_bounded_or_measured_is_refused_only_under_a_budget() {
    let fixture = Fixture::start(SETTINGS);
    let by_cost = fixture.client_with(json!({ "budget": { "cost": 5, "per": "day" } }));
    let unlimited = fixture.client_with(json!({}));
    for (path, request, reason) in [
        (CHAT, chat(json!({})), "has no price"),
        (CHAT, chat(json!({ "model": "priced", "fallbacks": ["m"] })), "more than one model"),
        (CHAT, chat(json!({ "model": "priced,priced" })), "more than one model"),
        (CHAT, chat(json!({ "model": "priced", "n": true })), "is not a number"),
        ("/v1/responses/compact", json!({ "model": "priced" }), "no output limit"),
        ("/v1/images/generations", json!({ "model": "priced" }), "not metered"),
        ("/v1/batches", json!({}), "not metered"),
    ] {
        by_cost.post(path, request.clone()).assert_status(403).assert_contains(reason);
        fixture.upstream.assert_no_connection();
        assert_eq!(fixture.call(&unlimited, path, &request, JSON, "{}").0, request);
    }
    by_cost.get("/v1/realtime?model=priced").assert_status(403).assert_contains("not metered");
    by_cost.post(CHAT, chat(json!({ "model": "priced", "max_tokens": 1e300, "n": 1e300 }))).assert_status(429);
    fixture.exchange(&by_cost, "GET /v1/models", "", JSON, r#"{"data":[]}"#).1.assert_status(200);
    fixture.call(&by_cost, "/v1/messages/count_tokens", &chat(json!({})), JSON, "{}").1.assert_status(200);
    assert_eq!(fixture.remaining(&by_cost), 5.0);
}

#[test]
fn request_without_a_limit_gets_one_that_fits_and_leaves_room_for_others() {
    let fixture = Fixture::start(SETTINGS);
    let client: Client = fixture.client_with(total_budget(5000));
    let request = chat(json!({})).to_string();
    let input = request.len() as i64 + 64;
    let open: Vec<_> = (0..5).map(|_| fixture.open_stream(&client, CHAT, &chat(json!({})), JSON)).collect();
    let limit = |body: &str| serde_json::from_str::<Value>(body).unwrap()["max_tokens"].as_i64().unwrap();
    let limits: Vec<i64> = open.iter().map(|(_, _, body)| limit(body)).collect();
    assert!(limits.iter().all(|&limit| limit >= 256) && limits.iter().sum::<i64>() + 5 * input <= 5000, "{limits:?}");

    let nearly_spent = fixture.client_with(total_budget(input + 7));
    assert_eq!(fixture.call(&nearly_spent, CHAT, &chat(json!({})), JSON, &completion(1, 1)).0["max_tokens"], 7);
}

#[test]
fn prompt_that_the_server_adds_is_reserved_once_it_is_stated_or_has_been_seen() {
    let fixture = Fixture::start(SETTINGS);
    let stated = r#"{"model":"short"}"#;
    // The added limit also leaves room for the input in the context.
    assert_eq!(reserved(&fixture, CHAT, stated).1, [500, 2000 - 500 - 64 - stated.len() as i64]);

    let request = chat(json!({ "max_tokens": 10 }));
    let expected = request.to_string().len() as i64 + 64;
    fixture.call(&fixture.client_with(total_budget(5000)), CHAT, &request, JSON, &completion(expected + 700, 1));
    assert_eq!(reserved(&fixture, CHAT, &request.to_string()).1, [700, 10]);
}

#[test]
fn compaction_reserves_its_extra_pass() {
    let fixture = Fixture::start(SETTINGS);
    let body = chat(json!({ "max_tokens": 10, "context_management": { "edits": [{ "type": "compact_20260112" }] } }))
        .to_string();
    assert_eq!(reserved(&fixture, "/v1/messages", &body).1, [body.len() as i64 + 64, 30]);
}

#[test]
fn very_high_limit_is_lowered_only_if_it_does_not_fit() {
    let fixture = Fixture::start(SETTINGS);
    let request = |thinking: i64| {
        chat(json!({ "max_tokens": 128_000, "n_predict": 100_000, "thinking": { "budget_tokens": thinking } }))
    };
    for (budget, thinking, limits) in
        [(129_000, 0, [128_000, 100_000]), (40_000, 0, [16_384; 2]), (40_000, 31_999, [32_000; 2])]
    {
        let client = fixture.client_with(total_budget(budget));
        let (forwarded, _) = fixture.call(&client, "/v1/messages", &request(thinking), JSON, "{}");
        assert_eq!(
            [&forwarded["max_tokens"], &forwarded["n_predict"], &json!(fixture.usage(&client)[3])],
            [limits[0], limits[1], limits[0]]
        );
    }
    fixture.client_with(total_budget(16_000)).post("/v1/messages", request(0)).assert_status(429);
}
