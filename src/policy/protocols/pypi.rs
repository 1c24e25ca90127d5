//! Python package indexes.

use http::{HeaderMap, StatusCode};
use mime::Mime;

use crate::error::Error;
use crate::policy::client_setup::{ClientSetup, Snippet, shell_quote};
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
        [("Install", install)].into_iter().chain(setup.may_write.then_some(("Upload", upload))).collect()
    }
}
