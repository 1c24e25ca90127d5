//! Lists a folder that a token may not read, but that leads to folders that it may. File managers start at `/` and
//! browse down. The listing is built from the token's scopes alone, so it reveals nothing about the server's files.

use std::collections::BTreeSet;

use http::StatusCode;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::policy::protocol::{Substitute, SubstitutionInput};
use crate::policy::request_path::RequestPath;
use crate::scope::{Action, escape};

/// Everything but the unreserved characters of a URL is encoded, so an `href` needs no XML escaping either.
const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~').remove(b'/');

pub(super) fn list_way_down(input: &SubstitutionInput<'_>) -> Option<Substitute> {
    let SubstitutionInput { request, needs, .. } = input;
    let lists_children = match request.headers.get("depth")?.as_bytes() {
        b"0" => false,
        b"1" => true,
        _ => return None,
    };
    let path = RequestPath::parse(request.path).ok()?;
    let folder = escape(path.as_str().trim_end_matches('/'));
    // An operator's own rules may map URLs to paths differently, and then scopes say nothing about the folders.
    let is_plain_read = needs.others.is_empty() && needs.first.action == Action::Read;
    if !is_plain_read || needs.first.path.as_deref().unwrap_or_default() != folder {
        return None;
    }
    let prefix = if folder.is_empty() { String::new() } else { format!("{folder}/") };
    let scopes = (input.scopes)();
    let readable = scopes
        .scopes()
        .iter()
        .filter(|scope| scope.domain == needs.first.domain && matches!(scope.action, Action::Read | Action::Write));
    let allowed_folders = readable.flat_map(|scope| &scope.paths).filter(|path| path.is_folder);
    let children: BTreeSet<&str> =
        allowed_folders.filter_map(|path| path.stem.strip_prefix(&prefix)?.split('/').next()).collect();
    if children.is_empty() {
        return None;
    }
    let children = children.into_iter().filter(|_| lists_children).map(|child| format!("{prefix}{child}/"));
    let entries: String = std::iter::once(prefix.clone()).chain(children).map(|path| folder_entry(&path)).collect();
    let body =
        format!(r#"<?xml version="1.0" encoding="utf-8"?><D:multistatus xmlns:D="DAV:">{entries}</D:multistatus>"#);
    Some(Substitute::Response {
        status: StatusCode::MULTI_STATUS,
        content_type: "application/xml; charset=utf-8",
        body,
    })
}

/// Describes the folder at `path`, which is escaped as in a scope.
fn folder_entry(path: &str) -> String {
    let plain = percent_decode_str(path).decode_utf8_lossy();
    format!(
        "<D:response><D:href>/{}</D:href><D:propstat><D:prop><D:resourcetype><D:collection/></D:resourcetype></D:prop>\
         <D:status>HTTP/1.1 200 OK</D:status></D:propstat></D:response>",
        utf8_percent_encode(&plain, ENCODED)
    )
}
