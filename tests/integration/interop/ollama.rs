//! The Ollama server, with its Python package and OpenAI's.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};

use super::{Fixture, command};
use crate::raw_http::free_port;
use crate::support::{Client, ExternalServer, TestApp, assert_fails, run};

/// Starts Ollama with a tiny model under each of `names`, and returns it with its address.
pub(super) fn start_server(names: &[&str]) -> (ExternalServer, String) {
    let port = free_port();
    let host = format!("127.0.0.1:{port}");
    let ollama = |folder: &Path, args: &str| {
        let mut ollama = command(folder, &format!("ollama {args}"));
        ollama.env("OLLAMA_HOST", &host).env("OLLAMA_NO_CLOUD", "1");
        ollama
    };
    let server = ExternalServer::start(port, |folder| ollama(folder.path(), "serve"));
    run(&mut command(server.folder.path(), "venv/python here/tiny_model.py"));
    for name in names {
        run(&mut ollama(server.folder.path(), &format!("create {name}")));
    }
    (server, host)
}

fn client(fixture: &Fixture, token: &Client, task: &str) -> Command {
    let mut client = fixture.command(&format!("venv/python here/ollama_client.py {task}"));
    client.env("OLLAMA_HOST", &fixture.url).env("OPENAI_BASE_URL", format!("{}/v1", fixture.url));
    client.env("OLLAMA_API_KEY", &token.token).env("OPENAI_API_KEY", &token.token);
    client
}

#[test]
#[ignore = "needs make interop-tools"]
fn token_for_one_model_works_and_its_totals_equal_ollamas() {
    let (server, host) = start_server(&["tiny", "other"]);
    let policy = format!("services.llm = {{ preset = 'ollama', upstream = 'http://{host}', listen = '127.0.0.1:0' }}");
    let fixture = Fixture::new(TestApp::builder().policy(&policy).start(), server, "llm");
    let admin = fixture.app.admin();
    let token = |budget: i64| {
        admin.create_token(json!({ "scopes": ["llm:run:tiny"], "budget": { "tokens": budget, "per": "total" } }))
    };
    let usage = |token: &Client| {
        let row = admin.get(&format!("/api/usage/list?token={}", token.prefix())).json()[0].clone();
        assert_eq!(row["estimated_requests"], 0);
        ["requests", "input_tokens", "output_tokens"].map(|field| row[field].as_i64().unwrap())
    };

    let user = token(100_000);
    let reported: Value = serde_json::from_str(&run(&mut client(&fixture, &user, "use"))).unwrap();
    assert_eq!(reported, json!({ "models": ["tiny:latest", "tiny:latest", "tiny:latest"], "usage": usage(&user) }));
    let gateway = Client::new(&fixture.url, &user.token);
    gateway.post("/api/show", json!({ "model": "", "name": "tiny" })).assert_status(200);
    gateway.post("/api/show", json!({ "model": "", "name": "other" })).assert_status(403);
    gateway.post("/api/generate", json!({ "model": "other" })).assert_status(403);

    assert_fails(&mut client(&fixture, &user, "manage"), "This needs the scope llm:write");
    let models = run(&mut client(&fixture, &admin.scoped_token(&["llm:write"]), "manage"));
    assert_eq!(models, "derived:latest other:latest tiny:latest");

    let spender = token(1500);
    let output = run(&mut client(&fixture, &spender, "exhaust"));
    let [_, input, generated] = usage(&spender);
    assert!(output.starts_with(&format!("{} 429 This token's budget", input + generated)), "{output}");
    assert!((1200..=1500).contains(&(input + generated)), "{output}");
}
