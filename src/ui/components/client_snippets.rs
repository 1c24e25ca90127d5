//! Commands and configuration snippets that use a new token with a guarded service's usual clients.

use percent_encoding::percent_decode_str;
use serde_json::json;

use crate::policy::{Protocol, Service};
use crate::scope::{Action, ScopeSet};
use crate::ui::islands::url_encode;

/// Returns `(title, snippet)` pairs. `url` is the service's origin, and `scopes` are the token's effective scopes.
pub(super) fn client_snippets(service: &Service, url: &str, secret: &str, scopes: &ScopeSet) -> Vec<(String, String)> {
    let service_scopes = || scopes.scopes().iter().filter(|scope| service.domains.contains(&scope.domain));
    if service_scopes().next().is_none() {
        return Vec::new();
    }
    let may_write = service_scopes().any(|scope| scope.action == Action::Write);
    // Returns a URL-encoded path that the token allows: `name` inside a folder, or `fallback` if no scope has paths.
    let example = |fallback: &str, name: &str| match service_scopes().find_map(|scope| scope.paths.first()) {
        Some(path) => {
            let stem = url_encode(&percent_decode_str(&path.stem).decode_utf8_lossy());
            if path.is_folder { format!("{stem}/{name}") } else { stem }
        }
        None => fallback.to_owned(),
    };
    let (scheme, host) = url.split_once("://").unwrap_or_default();
    let with_password = format!("{scheme}://token:{secret}@{host}");
    let mut lines = match service.protocol {
        Some(Protocol::Git) => {
            vec![(
                "Clone",
                format!("git clone {}", shell_quote(&format!("{with_password}/{}.git", example("OWNER/REPO", "REPO")))),
            )]
        }
        Some(Protocol::Registry) => {
            vec![(
                "Log in",
                format!("echo {secret} | docker login {} --username token --password-stdin", shell_quote(host)),
            )]
        }
        Some(Protocol::Pypi) => {
            let index = shell_quote(&format!("{with_password}/simple/"));
            let root = shell_quote(&format!("{url}/"));
            let upload =
                format!("twine upload --repository-url {root} --username __token__ --password {secret} dist/*");
            let install = format!("pip install --index-url {index} {}", shell_quote(&example("PROJECT", "PROJECT")));
            [("Install", install)].into_iter().chain(may_write.then_some(("Upload", upload))).collect()
        }
        Some(Protocol::Npm) => vec![("In .npmrc", format!("registry={url}/\n//{host}/:_authToken={secret}"))],
        Some(Protocol::Webdav) => {
            let url = shell_quote(url);
            let path = percent_decode_str(&example("", "")).decode_utf8_lossy().into_owned();
            let remote = shell_quote(&format!(":webdav:{path}"));
            vec![("List", format!("rclone lsf --webdav-url {url} --webdav-bearer-token {secret} {remote}"))]
        }
        Some(Protocol::Prometheus) => {
            let curl = format!("curl -H 'Authorization: Bearer {secret}'");
            let push = shell_quote(&format!("{url}/metrics/job/{}", example("JOB", "").trim_end_matches('/')));
            let query = ("Query", format!("{curl} {}", shell_quote(&format!("{url}/api/v1/query?query=up"))));
            let may_query = service_scopes().any(|scope| scope.paths.is_empty());
            let push = ("Push", format!("echo 'example 1' | {curl} --data-binary @- {push}"));
            may_query.then_some(query).into_iter().chain(may_write.then_some(push)).collect()
        }
        Some(Protocol::Openai) => {
            let v1 = shell_quote(&format!("{url}/v1"));
            let root = shell_quote(url);
            vec![
                ("For OpenAI's clients", format!("export OPENAI_BASE_URL={v1} OPENAI_API_KEY={secret}")),
                ("For Anthropic's clients", format!("export ANTHROPIC_BASE_URL={root} ANTHROPIC_API_KEY={secret}")),
            ]
        }
        Some(Protocol::Mcp) => {
            let has_base_path = service.forwarding.as_ref().is_some_and(|config| !config.upstream.base_path.is_empty());
            let url = format!("{url}/{}", if has_base_path { "" } else { "mcp" });
            let server =
                json!({ "type": "http", "url": url, "headers": { "Authorization": format!("Bearer {secret}") } });
            vec![("In an MCP client's configuration", json!({ "mcpServers": { &service.name: server } }).to_string())]
        }
        None => Vec::new(),
    };
    if lines.is_empty() {
        lines
            .push(("Call it", format!("curl -H 'Authorization: Bearer {secret}' {}", shell_quote(&format!("{url}/")))));
    }
    lines.into_iter().map(|(title, text)| (format!("{title} ({})", service.name), text)).collect()
}

/// Quotes `text`, if necessary, so that a shell reads it as one word.
fn shell_quote(text: &str) -> String {
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "%+-./:@_".contains(character);
    if text.chars().all(is_plain) { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
