//! Tests that a name which someone types or pastes becomes the name that the preset's requests need.

use proptest::prelude::*;

use super::*;
use crate::scope::{Scope, ScopeSet, Selection, describe};

fn preset(name: &str) -> Policy {
    parse(&format!("[services.s]\npreset = '{name}'\npublic_url = 'https://hub.example.test'")).unwrap()
}

/// Returns the scope that results from typing `path` into the selector's row `key`.
fn type_path(policy: &Policy, key: &str, path: &str) -> Result<String, String> {
    let mut selection = Selection::default();
    selection.tick(key, true);
    selection.set_paths(key, &[path.to_owned()]);
    let scope = Scope::parse(&selection.texts()[0], Some(policy.catalog()));
    scope.map(|scope| scope.to_string()).map_err(|error| error.to_string())
}

/// Asserts that typing each of `inputs` gives exactly the scope that `request` needs.
#[track_caller]
fn assert_opens(name: &str, key: &str, request: &str, inputs: &[&str]) {
    let policy = preset(name);
    for input in inputs {
        assert_eq!(type_path(&policy, key, input), Ok(outcome(&policy, request)), "{input}");
    }
}

#[test]
fn repository_can_be_typed_as_any_clone_url() {
    let inputs = [
        "acme/app",
        "acme/app.git",
        "acme/app/.git",
        "https://git.example.test/acme/app.git",
        "http://token:secret@127.0.0.1:8000/acme/app/",
        "ssh://git@git.example.test:2222/acme/app.git",
        "git@git.example.test:acme/app.git",
        "hub.example.test/acme/app",
    ];
    assert_opens("git", "s:read", "GET /acme/app.git/info/refs?service=git-upload-pack", &inputs);
}

#[test]
fn image_can_be_typed_with_its_registry_tag_or_digest() {
    let inputs =
        ["Acme/App", "acme/app:1.2", "acme/app@sha256:12ab", "localhost:5000/acme/app:1", "hub.example.test/acme/app"];
    assert_opens("registry", "s:read", "GET /v2/acme/app/manifests/1.2", &inputs);
    assert_opens("registry", "s:read", "GET /v2/docker.io/alpine/manifests/3", &["docker.io/alpine"]);
}

#[test]
fn package_can_be_typed_as_a_requirement() {
    assert_opens("pypi", "s:read", "GET /simple/my-lib/", &["My_Lib", "my.lib", "my-lib==1.0", "my-lib[extra] >= 2"]);
    assert_opens("npm", "s:read", "GET /@acme%2fui", &["@acme/ui", "@acme/ui@^2.0"]);
    assert_opens("npm", "s:read", "GET /left-pad", &["left-pad@1.3.0"]);
}

#[test]
fn every_spelling_of_an_ollama_model_opens_it() {
    let request = r#"POST /api/chat|Content-Type: application/json < {"model": "tiny:latest"}"#;
    assert_opens(
        "ollama",
        "s:run",
        request,
        &["tiny", "Tiny:latest", "library/tiny", "registry.ollama.ai/library/tiny"],
    );
}

#[test]
fn model_can_have_a_colon_in_a_field_and_in_a_whole_scope() {
    let request = r#"POST /v1/chat/completions|Content-Type: application/json < {"model": "llama3.1:8b"}"#;
    assert_opens("openai", "s:run", request, &["llama3.1:8b"]);
    let policy = preset("openai");
    let scopes = ScopeSet::parse(["s:run:llama3.1:8b"], Some(policy.catalog())).unwrap();
    assert_eq!(scopes.to_string(), outcome(&policy, request));
    assert_eq!(describe(&scopes, policy.catalog()), "use the model llama3.1:8b");
}

#[test]
fn name_that_no_request_could_match_is_rejected() {
    for (name, input) in [
        ("git", "https://git.example.test/"),
        ("git", "acme/app.git.git"),
        ("git", "https://git.example.test/acme/*.git"),
        ("git", "https://git.example.test/*"),
        ("npm", "@acme"),
        ("npm", "acme/ui"),
        ("pypi", "my/lib"),
    ] {
        let result = type_path(&preset(name), "s:read", input);
        assert!(result.is_err(), "{input} gave {result:?}");
    }
}

#[test]
fn scopes_are_described_in_the_terms_of_their_service() {
    for (name, scope, words) in [
        ("git", "s:write:acme/app", "clone and push to acme/app"),
        ("git", "s:read:acme/*", "clone all repositories in acme"),
        ("registry", "s:read:acme/app", "pull the image acme/app"),
        ("mcp", "s:read", "read all MCP resources and prompts"),
        ("mcp", "s:run:greet", "call the tool greet"),
    ] {
        let policy = preset(name);
        let scopes = ScopeSet::parse([scope], Some(policy.catalog())).unwrap();
        assert_eq!(describe(&scopes, policy.catalog()), words);
    }
}

#[test]
fn normalizing_is_idempotent_and_never_adds_a_wildcard() {
    let policies = ["git", "registry", "pypi", "npm", "openai"].map(preset);
    assert_stable(&policies, r"(https://|git@)?(a|B|\.git|/|:|@|%3A|%2f|\*|_|:80|hub\.example\.test){1,7}");
    assert_stable(&[preset("ollama")], r"(a|B|/|:|%3A|\*|:latest|library/|registry\.ollama\.ai/){1,6}");
}

fn assert_stable(policies: &[Policy], inputs: &'static str) {
    proptest!(crate::seeded_config(4096), |(input in inputs)| {
        for policy in policies {
            let Ok(scope) = Scope::parse(&format!("s:read:{input}"), Some(policy.catalog())) else { continue };
            prop_assert_eq!(scope.paths.is_empty(), input == "*");
            prop_assert_eq!(scope.paths.iter().any(|path| path.is_folder), input.ends_with("/*"));
            prop_assert_eq!(Scope::parse(&scope.to_string(), Some(policy.catalog())), Ok(scope));
        }
    });
}
