//! LiteLLM's proxy, which lets a request select additional models and other providers.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::{Value, json};

use super::{Fixture, UPSTREAM_KEY, command};
use crate::support::{Client, REPO_ROOT, mock_server};

/// Stands in for the providers behind LiteLLM, and records which models were run. The model `broken` always fails.
fn mock_provider() -> (String, Arc<Mutex<Vec<String>>>) {
    let runs = Arc::<Mutex<Vec<String>>>::default();
    let log = runs.clone();
    let address = mock_server(move |request| {
        let model = serde_json::from_str::<Value>(&request.body).ok()?["model"].as_str()?.to_owned();
        log.lock().push(model.clone());
        let choice =
            json!({ "index": 0, "finish_reason": "stop", "message": { "role": "assistant", "content": "Hello" } });
        let completion =
            json!({ "id": "1", "object": "chat.completion", "created": 1, "model": model, "choices": [choice] });
        Some(if model == "broken" {
            (500, json!({ "error": { "message": "Down" } }).to_string())
        } else {
            (200, completion.to_string())
        })
    });
    (format!("http://{address}/v1"), runs)
}

/// Returns the command that starts LiteLLM's proxy with this configuration.
pub(super) fn proxy(folder: &Path, port: u16, config: &Value) -> Command {
    fs::write(folder.join("config.yaml"), config.to_string()).unwrap();
    let line =
        format!("{REPO_ROOT}/target/litellm-venv/bin/litellm --config config.yaml --host 127.0.0.1 --port {port}");
    let mut litellm = command(folder, &line);
    // Without these variables, LiteLLM would download newer copies of its lists.
    for list in ["MODEL_COST_MAP", "ANTHROPIC_BETA_HEADERS", "POLICY_TEMPLATES", "BLOG_POSTS", "AUTOROUTER_PRESETS"] {
        litellm.env(format!("LITELLM_LOCAL_{list}"), "True");
    }
    litellm
}

#[test]
#[ignore = "needs make interop-tools"]
fn litellm_runs_only_the_models_in_the_scope() {
    let (provider_url, runs) = mock_provider();
    // This is the server to which a client tries to divert its request. It must receive nothing.
    let (rogue_url, rogue_runs) = mock_provider();
    let settings = "upstream_headers.Authorization = 'Bearer sk-${UPSTREAM_KEY}'";
    let fixture = Fixture::with_settings("openai", settings, |folder, port| {
        let model = |name: &str| {
            let parameters = json!({
                "model": format!("openai/{}", name.rsplit('/').next().unwrap()),
                "api_base": provider_url, "api_key": "the-providers-own-key", "max_retries": 0,
            });
            json!({ "model_name": name, "litellm_params": parameters })
        };
        let config = json!({
            "model_list": (["local/small", "local/tiny", "local/broken", "paid/big"].map(model)),
            "general_settings": { "master_key": format!("sk-{UPSTREAM_KEY}"), "allow_client_side_credentials": true },
            "router_settings": { "num_retries": 0, "disable_cooldowns": true },
        });
        proxy(folder, port, &config)
    });
    let local = Client::new(&fixture.url, &fixture.token("openai:run:local/*"));
    let chat = |client: &Client, path: &str, mut fields: Value| {
        fields["messages"] = json!([{ "role": "user", "content": "Hi" }]);
        client.post(path, fields)
    };
    let run = |fields: Value| chat(&local, "/v1/chat/completions", fields);

    for fields in [
        json!({ "model": "local/small,paid/big" }),
        json!({ "model": "local/small, paid/big", "fastest_response": true }),
        json!({ "model": "local/broken", "fallbacks": ["paid/big"] }),
        json!({ "model": "local/broken", "fallbacks": [{ "model": "paid/big" }] }),
        json!({ "model": "local/broken", "fallbacks": [{ "local/broken": ["paid/big"] }] }),
    ] {
        run(fields).assert_status(403).assert_contains("openai:run:paid/big");
    }
    for fields in [
        json!({ "model": "local/small", "api_base": rogue_url }),
        json!({ "model": "local/small", "base_url": rogue_url }),
        json!({ "model": "local/small", "extra_body": { "model": "big" } }),
        json!({ "model": "local/broken", "fallbacks": [{ "model": "local/small", "api_base": rogue_url }] }),
        json!({ "model": "local/broken", "router_settings_override": { "fallbacks": ["paid/big"] } }),
    ] {
        run(fields).assert_status(403).assert_contains("allow_fields");
    }
    // These routes of LiteLLM would run a model or create a key, which a write scope must not allow.
    let writer = Client::new(&fixture.url, &fixture.token("openai:write"));
    for path in [
        "/engines/paid/big/chat/completions",
        "/openai/deployments/paid/big/chat/completions",
        "/files/v1/batches",
        "/key/generate",
    ] {
        chat(&writer, path, json!({ "model": "paid/big" })).assert_status(403);
    }
    assert_eq!((runs.lock().len(), rogue_runs.lock().len()), (0, 0));

    run(json!({ "model": "local/small", "temperature": 0.5, "metadata": { "team": "a" } }))
        .assert_status(200)
        .assert_contains("Hello");
    run(json!({ "model": "local/broken", "fallbacks": ["local/tiny"] })).assert_status(200);
    run(json!({ "model": "local/small,local/tiny" })).assert_status(200);
    runs.lock().sort();
    assert_eq!(*runs.lock(), ["broken", "small", "small", "tiny", "tiny"]);
}
