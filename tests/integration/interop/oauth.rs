//! MCP's official SDKs get their tokens by OAuth, with Chromium on the consent page.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use serde_json::json;

use super::{Guarded, command};
use crate::support::PASSWORD;

fn assert_connects_by_url_alone(server: &str, client: &str, name: &str) {
    let guarded = Guarded::start("mcp", |folder, port| command(folder, &format!("{server} {port}")));
    let app = &guarded.app;
    let admin = guarded.app.admin();
    let mut client = guarded.run(&format!("{client} {}/mcp", guarded.url));
    client
        .env("EMAIL", &admin.email)
        .env("PASSWORD", PASSWORD)
        .envs(std::env::var_os("CHROMIUM").map(|path| ("CHROMIUM", path)));
    let mut client = client.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    let mut input = client.stdin.take().unwrap();
    let mut lines = BufReader::new(client.stdout.take().unwrap()).lines();
    let mut call = |tool: &str| {
        writeln!(input, "{tool}").unwrap();
        lines.next().expect("the client has ended").unwrap()
    };
    let grants = || admin.get("/api/users/tokens/list").column("label");

    assert_eq!(call("greet"), "greet: hello");
    assert_eq!(admin.get("/api/users/tokens/list").json()[0]["scopes"], json!(["mcp:run:greet"]));

    // Its hour passes, and the client refreshes. The revoke returns once the server has read of that change.
    app.sql("UPDATE tokens SET expires_at = 1 WHERE kind = 'access'; INSERT INTO changes (at) VALUES (1)");
    admin.revoke(&admin.create(json!({}))).is(200);
    assert_eq!(call("greet"), "greet: hello");
    assert_eq!(grants(), [name]);
    assert_ne!(app.sql("SELECT COUNT(*) FROM refresh_tokens WHERE spent_at IS NOT NULL"), "0");

    // The 403 names the scope, and the client asks the person for more.
    assert_eq!(call("wipe"), "greet: wiped");
    assert_eq!(grants(), [name, name]);
    drop(input);
    assert!(client.wait().unwrap().success());
}

#[test]
#[ignore = "needs make interop-tools"]
fn the_python_sdk_connects_refreshes_and_asks_for_more() {
    assert_connects_by_url_alone("node here/mcp-server.js", "venv/python here/oauth_client.py", "Python SDK");
}

#[test]
#[ignore = "needs make interop-tools"]
fn the_typescript_sdk_connects_refreshes_and_asks_for_more() {
    let server = "venv/python here/mcp_server.py streamable-http";
    assert_connects_by_url_alone(server, "node here/oauth-client.js", "TypeScript SDK");
}
