//! Model providers' SDKs, and MCP's.

use super::{Guarded, command};
use crate::support::{assert_fails, run};

#[test]
#[ignore = "needs make interop-tools"]
fn the_openai_and_anthropic_sdks_stream_with_a_key_that_they_never_see() {
    let keys = "upstream_headers = { Authorization = 'Bearer ${UPSTREAM_KEY}' }";
    let guarded = Guarded::with_keys("openai", keys, |folder, port| {
        command(folder, &format!("venv/python here/model_server.py {port}"))
    });
    let call = |scopes: &str, task: &str| {
        guarded.run(&format!("venv/python here/model_client.py {} {} {task}", guarded.url, guarded.token(scopes)))
    };
    for sdk in ["openai", "anthropic"] {
        assert_eq!(run(&mut call("openai:run:llama3%3A8b", &format!("{sdk} llama3:8b"))), "Hello,\nadmin");
        for scopes in ["openai:run:llama3%3A8b", "openai:read"] {
            let refused = "PermissionDeniedError: This needs the scope openai:run:large";
            assert_fails(&mut call(scopes, &format!("{sdk} large")), refused);
        }
    }
    assert_eq!(run(&mut call("openai:read", "list")), "llama3:8b");
    assert_fails(&mut call("openai:read openai:run", "upload"), "This needs the scope openai:write");
    assert_eq!(run(&mut call("openai:write", "upload")), "file-1");
}

/// Each client prints the tools that it is shown, and then the result of its task.
fn assert_guards_tools(server: &str, path: &str, clients: &[&str]) {
    let guarded = Guarded::start("mcp", |folder, port| command(folder, &format!("{server} {port}")));
    for client in clients {
        let ask = |scopes: &str, task: &str| {
            guarded.run(&format!("{client} {}{path} {} {task}", guarded.url, guarded.token(scopes)))
        };
        assert_eq!(run(&mut ask("mcp:run:greet", "greet")), "tools: greet\nhello", "{client}");
        assert_eq!(run(&mut ask("mcp:run", "wipe")), "tools: greet wipe\nwiped", "{client}");
        assert_eq!(run(&mut ask("mcp:read", "notes://today")), "tools: \nthe notes", "{client}");
        if path == "/mcp" {
            assert_fails(&mut ask("mcp:run:greet", "wipe"), "This needs the scope mcp:run:wipe");
            assert_fails(&mut ask("mcp:read", "greet"), "This needs the scope mcp:run:greet");
            assert_fails(&mut ask("mcp:run", "notes://today"), "This needs the scope mcp:read");
        }
    }
}

const PYTHON: &str = "venv/python here/mcp_client.py";
const TYPESCRIPT: &str = "node here/mcp-client.js";

#[test]
#[ignore = "needs make interop-tools"]
fn both_mcp_clients_reach_the_python_server() {
    assert_guards_tools("venv/python here/mcp_server.py streamable-http", "/mcp", &[PYTHON, TYPESCRIPT]);
}

#[test]
#[ignore = "needs make interop-tools"]
fn both_mcp_clients_reach_the_typescript_server() {
    assert_guards_tools("node here/mcp-server.js", "/mcp", &[PYTHON, TYPESCRIPT]);
}

#[test]
#[ignore = "needs make interop-tools"]
fn the_older_transport_of_mcp_has_its_list_filtered_too() {
    assert_guards_tools("venv/python here/mcp_server.py sse", "/sse", &[TYPESCRIPT]);
}
