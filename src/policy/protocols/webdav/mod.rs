//! WebDAV, where a request on a folder can reach everything inside it.

mod listing;

use http::{HeaderMap, HeaderName, Method, StatusCode};
use percent_encoding::percent_decode_str;

use crate::error::{Error, Result};
use crate::policy::client_setup::{ClientSetup, Snippet, shell_quote};
use crate::policy::evaluator::Evaluator;
use crate::policy::exceptions::Exceptions;
use crate::policy::policy_match::{Subject, Widening};
use crate::policy::protocol::{Protocol, ProtocolInfo, Substitute, SubstitutionInput};
use crate::policy::request::{Request, ResourceKind};
use crate::policy::request_path::path_in_header;
use crate::policy::source::{Source, Value};

const MAX_URLS_IN_CONDITIONS: usize = 32;

static INFO: ProtocolInfo = ProtocolInfo {
    rewrites_response: |method| method != Method::GET,
    serves_files: true,
    may_substitute: |parts| parts.method == "PROPFIND",
    ..ProtocolInfo::new("webdav", include_str!("../../presets/webdav.toml"))
};

pub(super) struct Webdav;

impl Protocol for Webdav {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, _: &Exceptions) -> Result {
        let depth = request.value(&Source::Header(HeaderName::from_static("depth")))?;
        // A request depends on the kind of resource if, sent to a folder, it would also reach the folder's contents.
        let depends_on_resource = match request.method {
            "PUT" | "MKCOL" | "PROPPATCH" | "UNLOCK" | "OPTIONS" => false,
            // These are the only two methods for which servers reliably honor the Depth header.
            "PROPFIND" | "LOCK" => !matches!(depth, Value::Text(depth) if depth == "0"),
            _ => true,
        };
        let reaches_contents = depends_on_resource
            && match request.resource {
                ResourceKind::File => false,
                ResourceKind::Folder => true,
                // A download is nearly always of a file, but many servers answer the GET of a folder with a listing.
                ResourceKind::Unknown => !matches!(request.method, "GET" | "HEAD") || request.path.ends_with('/'),
            };
        evaluator.set_depends_on_resource(depends_on_resource);
        evaluator.allow_escapes_in_names();
        if reaches_contents && request.is_relayed() && !request.path.ends_with('/') {
            evaluator.note_widening(Widening::InDoubt("forward-auth cannot tell a file from a folder".into()));
        }
        evaluator.apply_rules_for(request, Subject::Request { reaches_contents })?;
        if request.headers.get_all("destination").iter().any(|url| url.as_bytes().contains(&b'?')) {
            let message = "Invalid request: its Destination has a query. Write a ? in a name as %3F";
            return Err(Error::invalid(message));
        }
        // Copying a folder fills the destination, and overwriting a folder empties it.
        let reaches_contents = request.resource != ResourceKind::File || request.destination != ResourceKind::File;
        evaluator.apply_rules_to_destination(request, reaches_contents)?;
        authorize_if_header(evaluator, request)
    }

    fn substitute(&self, input: &SubstitutionInput<'_>) -> Option<Substitute> {
        if input.is_allowed { None } else { listing::list_way_down(input) }
    }

    fn contains_upstream_urls(&self, status: StatusCode, _: &HeaderMap) -> bool {
        status == StatusCode::MULTI_STATUS
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let url = setup.quoted_url("");
        let remote =
            shell_quote(&format!(":webdav:{}", percent_decode_str(&setup.example_path("", "")).decode_utf8_lossy()));
        vec![("List", format!("rclone lsf --webdav-url {url} --webdav-bearer-token {} {remote}", setup.secret))]
    }
}

/// The `If` header can test the locks and entity tags of any URL, which needs permission to read it.
fn authorize_if_header(evaluator: &mut Evaluator<'_>, request: &Request<'_>) -> Result {
    let source = Source::Header(HeaderName::from_static("if"));
    let mut count = 0;
    for conditions in request.headers.get_all("if") {
        let conditions = str::from_utf8(conditions.as_bytes()).map_err(|_| source.error("is not UTF-8"))?;
        let bracketed = conditions.split('<').skip(1).filter_map(|rest| rest.split('>').next());
        // Lock tokens are in angle brackets too, but they are not http URLs.
        for uri in bracketed.filter_map(|url| path_in_header(url.trim())) {
            count += 1;
            if count > MAX_URLS_IN_CONDITIONS {
                return Err(Error::invalid(format!("An If header can name at most {MAX_URLS_IN_CONDITIONS} URLs")));
            }
            evaluator.apply_rules_to_header_url(request, uri, Subject::IfHeader)?;
        }
    }
    Ok(())
}
