//! Guarding another API: policy files, forward-auth and introspection.

pub(crate) mod cases;
pub(crate) mod default_routes;
mod forward;
mod from_openapi;
mod introspection;
mod policy_commands;
mod policy_rules;

use crate::support::{Cli, CliOutput, Client, Request};

pub(crate) const EXAMPLE_POLICY: &str = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/policy.toml"));

/// Builds the forward-auth request that a proxy would send for `method` and `uri`.
pub(crate) fn forward(client: &Client, method: &str, uri: &str) -> Request {
    client.request("GET", "/api/auth/forward").header("x-forwarded-method", method).header("x-forwarded-uri", uri)
}

/// Runs `scopekey policy COMMAND FILE ARGS...` on a temporary file called `name`.
fn policy_command(command: &str, name: &str, content: impl AsRef<[u8]>, args: &[&str]) -> CliOutput {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join(name);
    std::fs::write(&file, content).unwrap();
    Cli::new(&["policy", command, file.to_str().unwrap()]).args(args).run()
}

/// Returns the scope that `policy explain` reports for a request, or else `public` or `denied`.
#[track_caller]
fn required_scope(policy: impl AsRef<[u8]>, method: &str, url: &str) -> String {
    let output = policy_command("explain", "policy.toml", policy, &[method, url]);
    match output.stdout.lines().find_map(|line| line.strip_prefix("needs:")).map(str::trim) {
        Some("nothing: the route is public") => "public".to_owned(),
        Some(scope) => scope.to_owned(),
        None => {
            let has_deny_rule = output.stdout.contains("rule:");
            output.assert_failure(if has_deny_rule { "denies" } else { "No rule matches" });
            "denied".to_owned()
        }
    }
}
