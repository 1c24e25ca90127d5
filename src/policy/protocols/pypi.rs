//! Python package indexes.

use std::collections::BTreeSet;

use http::{HeaderMap, StatusCode};
use mime::Mime;

use crate::error::Error;
use crate::policy::client_setup::{ClientEnvironment, ClientSetup, Snippet, shell_quote};
use crate::policy::media_types::content_type;
use crate::policy::protocol::{ErrorFormat, Protocol, ProtocolInfo};
use crate::policy::request::Request;

static INFO: ProtocolInfo = ProtocolInfo {
    rewrites_response: |_| true,
    serves_files: true,
    ..ProtocolInfo::new("pypi", include_str!("../presets/pypi.toml"))
};

pub(super) struct Pypi;

impl Protocol for Pypi {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn contains_upstream_urls(&self, status: StatusCode, headers: &HeaderMap) -> bool {
        let is_index = |mime: &Mime| [mime::JSON, mime::HTML].contains(&mime.suffix().unwrap_or(mime.subtype()));
        status == StatusCode::OK
            && content_type(headers).is_some_and(|mime| is_index(&mime) || mime.subtype() == "xhtml")
    }

    /// twine and pip print the status line but not the body.
    fn format_error(&self, _: StatusCode, _: &Error, _: &Request<'_>) -> ErrorFormat {
        ErrorFormat::TextAndReasonPhrase
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let project = shell_quote(&setup.example_path("PROJECT", "PROJECT"));
        let install = format!("pip install --index-url {} {project}", setup.quoted_url_with_token("/simple/"));
        let root = setup.quoted_url("/");
        let upload =
            format!("twine upload --repository-url {root} --username __token__ --password {} dist/*", setup.secret);
        let snippets = [("Install", install)].into_iter().chain(uv_snippets(setup));
        snippets.chain(setup.may_write.then_some(("Upload", upload))).collect()
    }

    fn client_environment(&self, setup: &ClientSetup<'_>, environment: &mut ClientEnvironment) {
        let index = setup.url_with_token("/simple/");
        environment.set("PIP_INDEX_URL", &index);
        environment.set("UV_DEFAULT_INDEX", &index);
        let variable = uv_index_variable(setup.service);
        environment.set(&format!("{variable}_USERNAME"), "token");
        environment.set(&format!("{variable}_PASSWORD"), setup.secret);
        if setup.may_write {
            for (url, token) in [("UV_PUBLISH_URL", "UV_PUBLISH_TOKEN"), ("TWINE_REPOSITORY_URL", "TWINE_PASSWORD")] {
                environment.set(url, &format!("{}/", setup.url));
                environment.set(token, setup.secret);
            }
            environment.set("TWINE_USERNAME", "__token__");
        }
    }
}

/// Sets uv up to take the token's projects from this index and nothing else. As an ordinary extra index it would be asked
/// for every dependency, and ignoring its 403s would let a public project stand in for a private one.
fn uv_snippets(setup: &ClientSetup<'_>) -> [Snippet; 2] {
    let ClientSetup { service, url, secret, .. } = setup;
    let mut projects: BTreeSet<&str> = setup.paths.iter().map(|(project, _)| project.as_str()).collect();
    if projects.is_empty() {
        projects.insert("PROJECT");
    }
    let sources: String =
        projects.iter().map(|project| format!("\n\"{project}\" = {{ index = \"{service}\" }}")).collect();
    let index = format!("[[tool.uv.index]]\nname = \"{service}\"\nurl = \"{url}/simple/\"\nexplicit = true");
    let variable = uv_index_variable(service);
    [
        ("For uv, in pyproject.toml", format!("{index}\n\n[tool.uv.sources]{sources}")),
        ("For uv, in the shell", format!("export {variable}_USERNAME=token {variable}_PASSWORD={secret}")),
    ]
}

/// Returns the start of the names of the variables in which uv looks for the credentials of an index.
fn uv_index_variable(index: &str) -> String {
    format!("UV_INDEX_{}", index.to_uppercase().replace(|ch: char| !ch.is_ascii_alphanumeric(), "_"))
}
