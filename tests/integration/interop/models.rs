//! The OpenAI, Anthropic and MCP SDKs.

use super::{Fixture, command};
use crate::support::{assert_fails, run};

#[test]
#[ignore = "needs make interop-tools"]
fn openai_and_anthropic_sdks_stream_using_the_shared_key() {
    let settings = "upstream_headers = { Authorization = 'Bearer ${UPSTREAM_KEY}' }";
    let fixture = Fixture::with_settings("openai", settings, |folder, port| {
        command(folder, &format!("venv/python here/model_server.py {port}"))
    });
    let call = |scopes: &str, task: &str| {
        fixture.command(&format!("venv/python here/model_client.py {} {} {task}", fixture.url, fixture.token(scopes)))
    };
    for sdk in ["openai", "anthropic"] {
        assert_eq!(run(&mut call("openai:run:llama3%3A8b", &format!("{sdk} llama3:8b"))), "Hello,\nadmin");
        for scopes in ["openai:run:llama3%3A8b", "openai:read"] {
            let denial = "PermissionDeniedError: This needs the scope openai:run:large";
            assert_fails(&mut call(scopes, &format!("{sdk} large")), denial);
        }
    }
    assert_eq!(run(&mut call("openai:read", "list")), "llama3:8b");
    assert_fails(&mut call("openai:read openai:run", "upload"), "This needs the scope openai:write");
    assert_eq!(run(&mut call("openai:write", "upload")), "file-1");
}

/// Asserts that scopes limit the tools that each client can list and run. A client prints its tools, then its result.
fn assert_tool_scopes_enforced(server: &str, path: &str, clients: &[&str]) {
    let fixture = Fixture::start("mcp", |folder, port| command(folder, &format!("{server} {port}")));
    for client in clients {
        let call = |scopes: &str, task: &str| {
            fixture.command(&format!("{client} {}{path} {} {task}", fixture.url, fixture.token(scopes)))
        };
        assert_eq!(run(&mut call("mcp:run:greet", "greet")), "tools: greet\nhello", "{client}");
        assert_eq!(run(&mut call("mcp:run", "wipe")), "tools: greet wipe\nwiped", "{client}");
        assert_eq!(run(&mut call("mcp:read", "notes://today")), "tools: \nthe notes", "{client}");
        assert_fails(&mut call("mcp:run:greet", "wipe"), "This needs the scope mcp:run:wipe");
        assert_fails(&mut call("mcp:read", "greet"), "This needs the scope mcp:run:greet");
        assert_fails(&mut call("mcp:run", "notes://today"), "This needs the scope mcp:read");
        let denied_then_allowed = run(&mut call("mcp:run:greet", "wipe greet"));
        assert!(denied_then_allowed.contains("mcp:run:wipe") && denied_then_allowed.ends_with("\nhello"), "{client}");
    }
}

const PYTHON_CLIENT: &str = "venv/python here/mcp_client.py";
const TYPESCRIPT_CLIENT: &str = "node here/mcp-client.js";

#[test]
#[ignore = "needs make interop-tools"]
fn both_mcp_clients_work_with_the_python_server() {
    assert_tool_scopes_enforced(
        "venv/python here/mcp_server.py streamable-http",
        "/mcp",
        &[PYTHON_CLIENT, TYPESCRIPT_CLIENT],
    );
}

#[test]
#[ignore = "needs make interop-tools"]
fn both_mcp_clients_work_with_the_typescript_server() {
    assert_tool_scopes_enforced("node here/mcp-server.js", "/mcp", &[PYTHON_CLIENT, TYPESCRIPT_CLIENT]);
}

#[test]
#[ignore = "needs make interop-tools"]
fn both_mcp_clients_work_with_the_legacy_sse_transport() {
    assert_tool_scopes_enforced("venv/python here/mcp_server.py sse", "/sse", &[PYTHON_CLIENT, TYPESCRIPT_CLIENT]);
}
