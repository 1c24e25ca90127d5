//! Decides which refs a push needs access to, and reports a denial in the way that git prints.

use super::packets::{FLUSH, MAX_DATA_BYTES, write_packet};
use super::push::Push;
use crate::error::{Error, Kind, Result, quoted};
use crate::policy::evaluator::Evaluator;
use crate::policy::exceptions::Exceptions;
use crate::scope::{NeededRefs, REVIEW_REFS, escape, full_ref_name};

/// A push of more refs needs access to all of them, so that they do not have to be checked and kept one by one.
const MAX_CHECKED_REFS: usize = 20_000;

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
    "wip",
];
/// On Gitea and Forgejo, this option chooses the pull request that a push updates.
const TOPIC_OPTION: &str = "topic";

pub(super) fn authorize_push(evaluator: &mut Evaluator<'_>, push: &Push, exceptions: &Exceptions) -> Result {
    let names = push.options.iter().map(|option| option.split('=').next().unwrap_or_default());
    let mut other_options = names.filter(|name| !HARMLESS_OPTIONS.contains(name));
    if let Some(name) = other_options.clone().find(|name| *name != TOPIC_OPTION && !exceptions.allows(name)) {
        let name = quoted(name);
        let advice = "An admin can list it in the service's allow_push_options.";
        let message = format!("The push option {name} is denied, because it could do more than push. {advice}");
        return Err(Error::forbidden(message));
    }
    if let Some(name) = other_options.next() {
        evaluator.note_all_refs(format!("the push option {} could affect another ref", quoted(name)));
    } else if push.refs.iter().any(|name| name.starts_with(REVIEW_REFS) && name.contains('%')) {
        evaluator.note_all_refs("Gerrit reads what follows % in a ref as options");
    } else if push.refs.len() > MAX_CHECKED_REFS {
        evaluator.note_all_refs(format!("the push has more than {MAX_CHECKED_REFS} refs"));
    } else if push.refs.is_empty() {
        evaluator.limit_writes_to(&[NeededRefs::Any]);
    } else {
        evaluator.limit_writes_to(&Vec::from_iter(push.refs.iter().map(|name| NeededRefs::One(escape(name).into()))));
    }
    Ok(())
}

/// Git prints the body of an HTTP error only for its first request. So for a push that is denied later, this returns a
/// result that makes git fail and print the error. It returns `None` if the client has asked for no result.
pub(super) fn rejection(push: &Push, error: &Error) -> Option<Vec<u8>> {
    let wants_report = push.has_capability("report-status") || push.has_capability("report-status-v2");
    let report = (wants_report && push.refs.len() <= MAX_CHECKED_REFS).then(|| status_report(push, error));
    if !push.has_capability("side-band-64k") {
        return report;
    }
    // Band 1 carries the report, and band 3 a fatal error.
    let (band, data) = report.map_or_else(|| (3, format!("{}\n", error.message).into_bytes()), |report| (1, report));
    let mut result = Vec::new();
    for chunk in data.chunks(MAX_DATA_BYTES) {
        write_packet(&mut result, &[&[band], chunk].concat());
    }
    result.extend_from_slice(FLUSH);
    Some(result)
}

/// Rejects every ref. The reason is given once, for the ref that was denied or else for the first.
fn status_report(push: &Push, error: &Error) -> Vec<u8> {
    let missing_scope = if let Kind::Forbidden(Some(scope)) = &error.kind { scope.as_str() } else { "" };
    let missing_ref = missing_scope.splitn(4, ':').nth(3).map(full_ref_name).unwrap_or_default();
    let denied = push.refs.iter().position(|name| escape(name) == missing_ref).unwrap_or(0);
    let mut report = Vec::new();
    write_packet(&mut report, b"unpack ok\n");
    for (index, name) in push.refs.iter().enumerate() {
        let reason = if index == denied { &error.message } else { "the whole push is denied" };
        write_packet(&mut report, format!("ng {name} {reason}\n").as_bytes());
    }
    report.extend_from_slice(FLUSH);
    report
}
