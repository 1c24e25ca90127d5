//! Git's smart HTTP protocol.
//!
//! A forge serves its API and its pages under URLs that can also end in `/info/refs` or `/git-upload-pack`. So the URL
//! alone does not show that a request is git's: its query, content type and body must be too, and so must the response.

mod lfs;
mod packets;
mod push;
mod push_access;

use http::StatusCode;
use http::header::{CONTENT_TYPE, USER_AGENT};
use packets::{PacketError, packet_length};
use push::{Push, split_sections};
use serde_json::json;

use crate::error::{Error, Result};
use crate::policy::body_check::BodyPrefix;
use crate::policy::client_setup::{ClientEnvironment, ClientSetup, Snippet};
use crate::policy::evaluator::Evaluator;
use crate::policy::exceptions::Exceptions;
use crate::policy::hop_headers::may_be_dropped;
use crate::policy::media_types::MediaTypes;
use crate::policy::protocol::{ErrorFormat, Exchange, Protocol, ProtocolInfo, ResponseFilter};
use crate::policy::request::Request;
use crate::policy::request_path::RequestPath;
use crate::policy::source::{Source, Value};
use crate::scope::NeededRefs;

const UPLOAD_PACK: &str = "git-upload-pack";
const UPLOAD_ARCHIVE: &str = "git-upload-archive";
const RECEIVE_PACK: &str = "git-receive-pack";
const SERVICES: [&str; 3] = [UPLOAD_PACK, UPLOAD_ARCHIVE, RECEIVE_PACK];

const PUSH_RESULT: &str = "application/x-git-receive-pack-result";

static ADVERTISEMENT: MediaTypes = MediaTypes::from_static("application/x-git-*-advertisement");
static RESULT: MediaTypes = MediaTypes::from_static("application/x-git-*-result");

enum Endpoint {
    Advertisement,
    Service(&'static str),
    /// The path of the repository, and what follows `/info/lfs/`.
    Lfs(String, String),
}

impl Endpoint {
    /// Returns `None` for any other URL, which the operator may have written a rule for.
    fn from_request(request: &Request<'_>) -> Option<Self> {
        let path = RequestPath::parse_allowing_encoded_slashes(request.path).ok()?;
        let path = path.as_str().trim_end_matches('/');
        if path.ends_with("/info/refs") {
            return Some(Self::Advertisement);
        }
        let last_segment = path.rsplit('/').next()?;
        let service = SERVICES.into_iter().find(|service| *service == last_segment).map(Self::Service);
        service.or_else(|| lfs::split_path(path).map(|(repository, rest)| Self::Lfs(repository.into(), rest.into())))
    }
}

static INFO: ProtocolInfo = ProtocolInfo {
    exceptions_key: Some("allow_push_options"),
    requires_readable_body: true,
    filters_exchange: lfs::is_batch,
    ..ProtocolInfo::new("git", include_str!("../../presets/git.toml"))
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
                check_advertisement_request(request)?;
                if request.is_relayed() {
                    note_unseen_push(evaluator, request);
                } else {
                    evaluator.limit_writes_to(&[NeededRefs::Any]);
                }
                Ok(())
            }
            Some(Endpoint::Service(service)) => {
                evaluator.expect_response(&RESULT);
                check_service_request(evaluator, request, service, exceptions)
            }
            Some(Endpoint::Lfs(repository, endpoint)) => lfs::authorize(evaluator, request, (&repository, &endpoint)),
            None => Ok(()),
        }
    }

    /// Only a push's commands and options are buffered, so its pack can be any size.
    fn body_prefix(&self, request: &Request<'_>) -> Option<BodyPrefix> {
        let Endpoint::Service(service) = Endpoint::from_request(request)? else { return None };
        let length_before_pack = |_: &_, prefix: &[u8]| match split_sections(prefix) {
            Ok((commands, options)) if commands.len() + options.len() < prefix.len() => {
                Some(commands.len() + options.len())
            }
            // Until a byte follows the parsed part, push options could still arrive.
            Ok(_) | Err(PacketError::Incomplete) => None,
            Err(PacketError::Malformed) => Some(prefix.len()),
        };
        let length =
            if service == RECEIVE_PACK { length_before_pack } else { |_: &_, prefix: &[u8]| Some(prefix.len()) };
        // The first four bytes give the length of a pkt-line, and are the only part of a fetch that is checked.
        Some(BodyPrefix { first_read_bytes: 4, visible_length: length })
    }

    fn filter_exchange(&self, exchange: &mut Exchange<'_>) -> Result<Option<ResponseFilter>> {
        Ok(Some(lfs::batch_filter(exchange)))
    }

    fn format_error(&self, status: StatusCode, error: &Error, request: &Request<'_>) -> ErrorFormat {
        let is_git = request.headers.get(USER_AGENT).is_some_and(|agent| agent.as_bytes().starts_with(b"git/"));
        match Endpoint::from_request(request) {
            Some(Endpoint::Lfs(..)) => ErrorFormat::Json(json!({ "message": error.message })),
            Some(Endpoint::Service(RECEIVE_PACK)) if is_git && status == StatusCode::FORBIDDEN => {
                let push = request.body().and_then(|body| Push::parse(body).ok());
                let result = push.and_then(|push| push_access::rejection(&push, error));
                result.map_or(ErrorFormat::Text, |body| ErrorFormat::Success(PUSH_RESULT, body))
            }
            _ => ErrorFormat::Text,
        }
    }

    fn client_snippets(&self, setup: &ClientSetup<'_>) -> Vec<Snippet> {
        let url = setup.quoted_url_with_token(&format!("/{}.git", setup.example_path("OWNER/REPO", "REPO")));
        vec![("Clone", format!("git clone {url}"))]
    }

    fn client_environment(&self, setup: &ClientSetup<'_>, environment: &mut ClientEnvironment) {
        const HELPER: &str =
            r#"!f() { test "$1" != get || printf 'username=token\npassword=%s\n' "$SCOPEKEY_TOKEN"; }; f"#;
        // An empty value turns the user's own helpers off for this address, so that none of them saves the token.
        for helper in ["", HELPER] {
            environment.git_config.push((format!("credential.{}.helper", setup.url), helper.to_owned()));
        }
    }
}

/// Says why a push through forward-auth needs all refs. Even its first request does, since git prints only that one.
fn note_unseen_push(evaluator: &mut Evaluator<'_>, request: &Request<'_>) {
    if request.uri.contains(RECEIVE_PACK) {
        evaluator.note_all_refs("forward-auth cannot see which of them a push changes");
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

fn check_service_request(
    evaluator: &mut Evaluator<'_>,
    request: &Request<'_>,
    service: &str,
    exceptions: &Exceptions,
) -> Result {
    // Parameters are not tolerated, because some frameworks look for "json" anywhere in the header.
    let expected = format!("application/x-{service}-request");
    if !request.headers.get_all(CONTENT_TYPE).iter().eq([&expected]) || may_be_dropped(request.headers, &CONTENT_TYPE) {
        return Err(not_git(&format!("its Content-Type must be {expected}")));
    }
    if request.query_names().next().is_some() {
        return Err(not_git("it has a query"));
    }
    if request.is_relayed() {
        note_unseen_push(evaluator, request);
    }
    match request.ask_for_body() {
        Some(body) if service == RECEIVE_PACK => {
            push_access::authorize_push(evaluator, &Push::parse(body).map_err(not_git)?, exceptions)
        }
        Some(body) if !body.is_empty() && packet_length(body).is_none() => {
            Err(not_git("its body is not in git's pkt-line format"))
        }
        _ => Ok(()),
    }
}

fn not_git(cause: &str) -> Error {
    Error::forbidden(format!("This is not a request of git's smart HTTP protocol, so it is denied: {cause}"))
}
