//! The official MCP SDKs obtain tokens through OAuth, with Chromium completing the consent page.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use super::{Fixture, command};
use crate::support::PASSWORD;

fn assert_oauth_flow(server: &str, client: &str, name: &str) {
    let fixture = Fixture::start("mcp", |folder, port| command(folder, &format!("{server} {port}")));
    let app = &fixture.app;
    let admin = fixture.app.admin();
    let mut client = fixture.command(&format!("{client} {}/mcp", fixture.url));
    client
        .env("EMAIL", &admin.email)
        .env("PASSWORD", PASSWORD)
        .envs(std::env::var_os("CHROMIUM").map(|path| ("CHROMIUM", path)));
    let mut client = client.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = client.stdin.take().unwrap();
    let mut lines = BufReader::new(client.stdout.take().unwrap()).lines();
    // The client prints the tools that it can see, a colon, and the result of the call.
    let mut call = |tool: &str| {
        writeln!(input, "{tool}").unwrap();
        lines.next().expect("the client exited early").unwrap()
    };
    let grants = || admin.get("/api/users/tokens/list").column("label");

    // On the first visit to the consent page, consent.js narrows the grant to the tool `greet`.
    assert_eq!(call("greet"), "greet: hello");
    assert_eq!(admin.get("/api/users/tokens/list").json()[0]["scopes"], json!(["mcp:run:greet"]));

    // Expire the access token so that the client refreshes it. A row in `changes` that names nothing empties the
    // server's cache. Revoking an unrelated token then waits until the server has read that row.
    app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'access'; INSERT INTO changes (at) VALUES (1)");
    admin.revoke(&admin.create_token(json!({}))).assert_status(200);
    assert_eq!(call("greet"), "greet: hello");
    assert_eq!(grants(), [name]);
    assert_ne!(app.sql("SELECT COUNT(*) FROM refresh_tokens WHERE spent_at IS NOT NULL"), "0");

    // The 403 response names the missing scope, and the client asks the user to grant it.
    assert_eq!(call("wipe"), "greet: wiped");
    assert_eq!(grants(), [name, name]);
    drop(input);
    assert!(client.wait().unwrap().success());
}

#[test]
#[ignore = "needs make interop-tools"]
fn python_sdk_connects_refreshes_its_token_and_requests_more_scopes() {
    assert_oauth_flow("node here/mcp-server.js", "venv/python here/oauth_client.py", "Python SDK");
}

#[test]
#[ignore = "needs make interop-tools"]
fn typescript_sdk_connects_refreshes_its_token_and_requests_more_scopes() {
    let server = "venv/python here/mcp_server.py streamable-http";
    assert_oauth_flow(server, "node here/oauth-client.js", "TypeScript SDK");
}
