//! Model servers behind the gateway: their lists, their usage and budgets.

mod bounds;
mod budgets;
mod concurrency;
mod inheritance;
mod lists;
mod streams;
mod usage;

use serde_json::{Value, json};

use super::fixture::{Connection, Fixture, Message, chunk, header_block};
use crate::support::Client;

/// A million input tokens of `priced` cost 2, or 0.5 from the cache and 4 into it. A million output tokens cost 10.
const SETTINGS: &str = "preset = 'openai'
    models.priced = { input_price = 2, cached_price = 0.5, cache_write_price = 4, output_price = 10 }
    models.sized = { context_tokens = 3000, max_output_tokens = 100 }
    models.short = { context_tokens = 2000, system_prompt_tokens = 500 }";
const JSON: &str = "200 OK|Content-Type: application/json";
const EVENTS: &str = "200 OK|Content-Type: text/event-stream";
const CHAT: &str = "/v1/chat/completions";

/// Returns a chat request for the model `m`, with `fields` added or replaced.
fn chat(fields: Value) -> Value {
    let mut request = json!({ "model": "m", "messages": [{ "role": "user", "content": "Hello" }] });
    request.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    request
}

fn completion(input: i64, output: i64) -> String {
    let usage = json!({ "prompt_tokens": input, "completion_tokens": output, "total_tokens": input + output });
    json!({ "choices": [{ "message": { "content": "Hi" } }], "usage": usage }).to_string()
}

fn events(events: &[Value]) -> String {
    events
        .iter()
        .map(|event| format!("data: {}\n\n", event.as_str().map_or(event.to_string(), str::to_owned)))
        .collect()
}

fn total_budget(tokens: i64) -> Value {
    json!({ "budget": { "tokens": tokens, "per": "total" } })
}

fn post(path: &str) -> String {
    format!("POST {path}|Content-Type: application/json")
}

impl Fixture {
    /// Returns a client of the gateway that uses this token.
    fn through_gateway(&self, token: &Client) -> Client {
        Client::new(&self.url, &token.token)
    }

    fn client_with(&self, limits: Value) -> Client {
        self.through_gateway(&self.app.admin().create_token(limits))
    }

    /// Sends a request and responds to it. Returns the body that the upstream received, and the client's response.
    #[track_caller]
    fn call(&self, client: &Client, path: &str, request: &Value, headers: &str, response: &str) -> (Value, Message) {
        let (forwarded, received) = self.exchange(client, &post(path), &request.to_string(), headers, response);
        (serde_json::from_str(&forwarded.body).unwrap(), received)
    }

    /// Runs a small chat request whose output has this many tokens, even if that is more than it has reserved.
    #[track_caller]
    fn spend(&self, token: &Client, tokens: i64) {
        let request = chat(json!({ "max_tokens": 10 }));
        self.call(&self.through_gateway(token), CHAT, &request, JSON, &completion(0, tokens)).1.assert_status(200);
    }

    /// Sends a small chat request that must not be forwarded, and returns the message of its 429.
    #[track_caller]
    fn denial(&self, token: &Client) -> String {
        let response = self.through_gateway(token).post(CHAT, chat(json!({ "max_tokens": 10 }))).assert_status(429);
        self.upstream.assert_no_connection();
        response.json()["error"]["message"].as_str().unwrap().to_owned()
    }

    /// Starts a streamed response, and returns the client's connection, the upstream's and the forwarded body.
    #[track_caller]
    fn open_stream(
        &self,
        client: &Client,
        path: &str,
        request: &Value,
        headers: &str,
    ) -> (Connection, Connection, String) {
        let (mut client_conn, mut upstream_conn, forwarded) =
            self.begin_request(client, &post(path), &request.to_string());
        let forwarded = upstream_conn.read_body(forwarded).body;
        upstream_conn.write(header_block(&format!("HTTP/1.1 {headers}|Connection: close|Transfer-Encoding: chunked")));
        client_conn.read_headers().assert_status(200);
        (client_conn, upstream_conn, forwarded)
    }

    /// Returns the token's row of usage, or null if it has none.
    fn usage_row(&self, token: &Client) -> Value {
        self.app.admin().get(&format!("/api/usage/list?token={}", token.prefix())).assert_status(200).json()[0].clone()
    }

    /// Returns the token's requests, its input, cached and output tokens, and its estimated requests.
    fn usage(&self, token: &Client) -> [i64; 5] {
        let row = self.usage_row(token);
        ["requests", "input_tokens", "cached_tokens", "output_tokens", "estimated_requests"]
            .map(|field| row[field].as_i64().unwrap_or(0))
    }

    /// Returns what the token's tightest budget has left.
    fn remaining(&self, token: &Client) -> Value {
        let path = format!("/api/users/tokens/allowances/{}", token.prefix());
        self.app.admin().get(&path).assert_status(200).json()[0]["remaining"].clone()
    }
}

/// Sends `text` as one chunk, and asserts that the client receives it before anything further is sent.
#[track_caller]
fn relay(client_conn: &mut Connection, upstream_conn: &mut Connection, text: &str) {
    upstream_conn.write(chunk(text));
    assert_eq!(client_conn.read_chunk(), text);
}
