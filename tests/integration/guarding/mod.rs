//! Guarding another API: policy files, forward-auth and introspection.

pub(crate) mod cases;
pub(crate) mod default_routes;
mod forward;
mod from_openapi;
mod guide;
mod introspection;
mod policy_commands;
mod policy_rules;

use crate::support::{Cli, Client, Output, Request};

pub(crate) const EXAMPLE_POLICY: &str = include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/deploy/policy.toml"));

/// What a proxy would ask.
pub(crate) fn forward(client: &Client, method: &str, uri: &str) -> Request {
    client.request("GET", "/api/auth/forward").header("x-forwarded-method", method).header("x-forwarded-uri", uri)
}

/// Runs `scopekey policy COMMAND FILE REST...` on a file called `name`.
fn policy_command(command: &str, name: &str, content: impl AsRef<[u8]>, rest: &[&str]) -> Output {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join(name);
    std::fs::write(&file, content).unwrap();
    Cli::new(&["policy", command, file.to_str().unwrap()]).args(rest).run()
}

/// The scope that `policy explain` gives for a request, or `public` or `denied`.
#[track_caller]
fn needed(policy: impl AsRef<[u8]>, method: &str, url: &str) -> String {
    let output = policy_command("explain", "policy.toml", policy, &[method, url]);
    match output.stdout.lines().find_map(|line| line.strip_prefix("needs:")).map(str::trim) {
        Some("nothing: the route is public") => "public".to_owned(),
        Some(scope) => scope.to_owned(),
        None => {
            let output_denies = output.stdout.contains("rule:");
            output.fails(if output_denies { "denies" } else { "No rule matches" });
            "denied".to_owned()
        }
    }
}
