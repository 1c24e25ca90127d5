//! Git's smart HTTP protocol.
//!
//! A forge serves its API and its pages under URLs that can also end in `/info/refs` or `/git-upload-pack`. So the URL
//! alone does not show that a request is git's: its query, content type and body must be too, and so must the response.

use http::StatusCode;
use http::header::{CONTENT_TYPE, USER_AGENT};

use crate::error::{Error, Result, quoted};
use crate::policy::body_check::BodyPrefix;
use crate::policy::client_setup::{ClientSetup, Snippet};
use crate::policy::evaluator::Evaluator;
use crate::policy::exceptions::Exceptions;
use crate::policy::hop_headers::may_be_dropped;
use crate::policy::media_types::MediaTypes;
use crate::policy::protocol::{ErrorFormat, Protocol, ProtocolInfo};
use crate::policy::request::Request;
use crate::policy::request_path::RequestPath;
use crate::policy::source::{Source, Value};

const UPLOAD_PACK: &str = "git-upload-pack";
const UPLOAD_ARCHIVE: &str = "git-upload-archive";
const RECEIVE_PACK: &str = "git-receive-pack";
const SERVICES: [&str; 3] = [UPLOAD_PACK, UPLOAD_ARCHIVE, RECEIVE_PACK];

static ADVERTISEMENT: MediaTypes = MediaTypes::from_static("application/x-git-*-advertisement");
static RESULT: MediaTypes = MediaTypes::from_static("application/x-git-*-result");

/// The push options of GitLab, Gitea, Forgejo and Gerrit that affect only the push, or the review that it opens.
const HARMLESS_OPTIONS: &[&str] = &[
    "ci.skip",
    "integrations.skip_ci",
    "merge_request.assign",
    "merge_request.create",
    "merge_request.description",
    "merge_request.draft",
    "merge_request.label",
    "merge_request.milestone",
    "merge_request.remove_source_branch",
    "merge_request.squash",
    "merge_request.target",
    "merge_request.title",
    "merge_request.unassign",
    "merge_request.unlabel",
    "description",
    "force-push",
    "hashtag",
    "notify",
    "ready",
    "title",
    "topic",
    "wip",
];

enum Endpoint {
    Advertisement,
    Service(&'static str),
}

impl Endpoint {
    /// Returns `None` for any other URL, such as one of Git LFS that the operator has written a rule for.
    fn from_request(request: &Request<'_>) -> Option<Self> {
        let path = RequestPath::parse_allowing_encoded_slashes(request.path).ok()?;
        let path = path.as_str().trim_end_matches('/');
        if path.ends_with("/info/refs") {
            return Some(Self::Advertisement);
        }
        let last_segment = path.rsplit('/').next()?;
        SERVICES.into_iter().find(|service| *service == last_segment).map(Self::Service)
    }
}

static INFO: ProtocolInfo = ProtocolInfo {
    exceptions_key: Some("allow_push_options"),
    requires_readable_body: true,
    ..ProtocolInfo::new("git", include_str!("../presets/git.toml"))
};

pub(super) struct Git;

impl Protocol for Git {
    fn info(&self) -> &'static ProtocolInfo {
        &INFO
    }

    fn authorize(&self, evaluator: &mut Evaluator<'_>, request: &Request<'_>, exceptions: &Exceptions) -> Result {
        evaluator.apply_rules(request)?;
        match Endpoint::from_request(request).filter(|_| !evaluator.is_denied()) {
            Some(Endpoint::Advertisement) => {
                evaluator.expect_response(&ADVERTISEMENT);
                check_advertisement_request(request)
            }
            Some(Endpoint::Service(service)) => {
                evaluator.expect_response(&RESULT);
                check_service_request(request, service, exceptions)
            }
            None => Ok(()),
        }
    }

    /// Only a push's commands and options are buffered, so its pack can be any size.
    fn body_prefix(&self, request: &Request<'_>) -> Option<BodyPrefix> {
        let Endpoint::Service(service) = Endpoint::from_request(request)? else { return None };
        let length_before_pack = |_: &_, prefix: &[u8]| match Push::parse(prefix) {
            Ok(push) if push.length < prefix.len() => Some(push.length),
            // Until a byte follows the parsed part, push options could still arrive.
            Ok(_) | Err(PacketError::Incomplete) => None,
            Err(PacketError::Malformed) => Some(prefix.len()),
        };
        let length =
            if service == RECEIVE_PACK { length_before_pack } else { |_: &_, prefix: &[u8]| Some(prefix.len()) };
        // The first four bytes give the length of a pkt-line, and are the only part of a fetch that is checked.
        Some(BodyPrefix { first_read_bytes: 4, visible_length: length })
    }

    fn format_error(&self, status: StatusCode, error: &Error, request: &Request<'_>) -> ErrorFormat {
        let result = (status == StatusCode::FORBIDDEN).then(|| failed_push_result(request, &error.message)).flatten();
        result.map_or(ErrorFormat::Text, |body| ErrorFormat::Success("application/x-git-receive-pack-result", body))
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let url = setup.quoted_url_with_token(&format!("/{}.git", setup.example_path("OWNER/REPO", "REPO")));
        vec![("Clone", format!("git clone {url}"))]
    }
}

fn check_advertisement_request(request: &Request<'_>) -> Result {
    // Without a service, this is the dumb protocol. Its response is blocked, because it has another content type.
    let is_known = match request.value(&Source::Query("service".to_owned()))? {
        Value::Text(service) => SERVICES.contains(&service.as_str()),
        other => other == Value::Missing,
    };
    if is_known && request.query_names().all(|name| name == "service") {
        return Ok(());
    }
    Err(not_git("its query must be service=git-upload-pack or service=git-receive-pack, and nothing else"))
}

fn check_service_request(request: &Request<'_>, service: &str, exceptions: &Exceptions) -> Result {
    // Parameters are not tolerated, because some frameworks look for "json" anywhere in the header.
    let expected = format!("application/x-{service}-request");
    if !request.headers.get_all(CONTENT_TYPE).iter().eq([&expected]) || may_be_dropped(request.headers, &CONTENT_TYPE) {
        return Err(not_git(&format!("its Content-Type must be {expected}")));
    }
    if request.query_names().next().is_some() {
        return Err(not_git("it has a query"));
    }
    let Some(body) = request.ask_for_body() else { return Ok(()) };
    let malformed = || not_git("its body is not in git's pkt-line format");
    if service != RECEIVE_PACK {
        return if body.is_empty() || packet_length(body).is_some() { Ok(()) } else { Err(malformed()) };
    }
    let push = Push::parse(body).map_err(|_| malformed())?;
    Packets(push.options).map_while(Result::ok).try_for_each(|option| check_push_option(option, exceptions))
}

fn not_git(cause: &str) -> Error {
    Error::forbidden(format!("This is not a request of git's smart HTTP protocol, so it is denied: {cause}"))
}

fn check_push_option(option: &[u8], exceptions: &Exceptions) -> Result {
    let option = String::from_utf8_lossy(option.strip_suffix(b"\n").unwrap_or(option));
    let name = option.split('=').next().unwrap_or_default();
    if option.contains(char::is_control) {
        return Err(not_git("a push option contains a control character"));
    }
    if HARMLESS_OPTIONS.contains(&name) || exceptions.allows(name) {
        return Ok(());
    }
    let name = quoted(name);
    let advice = "An admin can list it in the service's allow_push_options.";
    Err(Error::forbidden(format!("The push option {name} is denied, because it could do more than push. {advice}")))
}

/// Git prints the body of an HTTP error only for its first request. So for a push that is denied later, this returns a
/// result that makes git fail and print `message`. It returns `None` for any other request or client.
fn failed_push_result(request: &Request<'_>, message: &str) -> Option<Vec<u8>> {
    let is_push = matches!(Endpoint::from_request(request)?, Endpoint::Service(RECEIVE_PACK));
    let is_git = request.headers.get(USER_AGENT)?.as_bytes().starts_with(b"git/");
    let mut commands = Packets(request.body()?).map_while(Result::ok);
    let has_side_band = commands.any(|command| memchr::memmem::find(command, b" side-band-64k").is_some());
    // Band 3 carries a fatal error.
    let packet = format!("\u{3}{message}\n");
    (is_push && is_git && has_side_band).then(|| format!("{:04x}{packet}0000", packet.len() + 4).into_bytes())
}

enum PacketError {
    Incomplete,
    Malformed,
}

/// The part of a push that comes before its pack.
struct Push<'a> {
    /// The options, still as pkt-lines.
    options: &'a [u8],
    length: usize,
}

impl<'a> Push<'a> {
    /// Whatever follows the commands and is not a pack counts as options, whichever capabilities the client has named.
    fn parse(body: &'a [u8]) -> Result<Self, PacketError> {
        let after_commands = Packets(body).skip_section()?;
        let is_at_pack = after_commands.is_empty() || after_commands.starts_with(b"PACK");
        let pack = if is_at_pack { after_commands } else { Packets(after_commands).skip_section()? };
        Ok(Self { options: &after_commands[..after_commands.len() - pack.len()], length: body.len() - pack.len() })
    }
}

/// Yields the contents of pkt-lines, up to the next flush packet.
struct Packets<'a>(&'a [u8]);

impl<'a> Packets<'a> {
    /// Returns what follows the flush packet.
    fn skip_section(mut self) -> Result<&'a [u8], PacketError> {
        self.try_for_each(|packet| packet.map(drop))?;
        Ok(self.0)
    }
}

impl<'a> Iterator for Packets<'a> {
    type Item = Result<&'a [u8], PacketError>;

    fn next(&mut self) -> Option<Self::Item> {
        let length = match packet_length(self.0) {
            Some(0) => {
                self.0 = &self.0[4..];
                return None;
            }
            Some(length @ 4..) => length,
            None if self.0.len() < 4 => return Some(Err(PacketError::Incomplete)),
            // Git also ends a section at the special packets 0001 and 0002, which no push has.
            _ => return Some(Err(PacketError::Malformed)),
        };
        let Some((packet, rest)) = self.0.split_at_checked(length) else { return Some(Err(PacketError::Incomplete)) };
        self.0 = rest;
        Some(Ok(&packet[4..]))
    }
}

/// A pkt-line begins with its length, as four hexadecimal digits.
fn packet_length(bytes: &[u8]) -> Option<usize> {
    let digits = bytes.first_chunk::<4>()?;
    digits.iter().try_fold(0, |length, &digit| Some(length * 16 + char::from(digit).to_digit(16)? as usize))
}
