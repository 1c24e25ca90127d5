//! Container registries, which follow the OCI distribution specification.

use http::StatusCode;
use serde_json::json;

use crate::error::Error;
use crate::policy::client_setup::{ClientSetup, Snippet, shell_quote};
use crate::policy::protocol::{ErrorFormat, Protocol, ProtocolInfo, error_name};
use crate::policy::request::Request;

static INFO: ProtocolInfo = ProtocolInfo {
    serves_files: true,
    error_header: Some(("docker-distribution-api-version", "registry/2.0")),
    ..ProtocolInfo::new("registry", include_str!("../presets/registry.toml"))
};

pub(super) struct Registry;

impl Protocol for Registry {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn format_error(&self, status: StatusCode, error: &Error, _: &Request<'_>) -> ErrorFormat {
        let code = error_name(status, ["UNAUTHORIZED", "DENIED", "TOOMANYREQUESTS", "UNSUPPORTED", "UNAVAILABLE"]);
        ErrorFormat::Json(json!({ "errors": [{ "code": code, "message": error.message }] }))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let host = shell_quote(setup.host());
        vec![("Log in", format!("echo {} | docker login {host} --username token --password-stdin", setup.secret))]
    }
}
