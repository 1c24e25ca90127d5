//! The result of evaluating a request: the access that it needs, and the rules that applied.

use std::borrow::Cow;
use std::fmt;

use smallvec::SmallVec;

use super::matcher::Match;
use super::media_types::MediaTypes;
use super::route::RuleOrigin;
use super::template::WideningCause;
use crate::error::{Error, Kind};
use crate::scope::{Action, Need};

/// The workspace that always exists. A request that names no workspace belongs to it.
pub(crate) const MAIN_WORKSPACE: &str = "main";
pub(crate) const NO_RULE: &str = "No rule of the policy matches this request, so it is denied";

pub(crate) enum RequiredAccess {
    Public,
    Scopes(RequiredScopes),
    /// The request is denied to everyone, for the given reason.
    Denied(Cow<'static, str>),
}

/// The scopes that a request needs. Both the token and its owner must have all of them.
#[derive(Clone)]
pub(crate) struct RequiredScopes {
    pub(crate) workspace: String,
    pub(crate) first: Need,
    pub(crate) others: Vec<Need>,
}

/// The place in a request that the rules were applied to.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Subject {
    /// The request's own URL. `reaches_contents` means that the request also affects everything below that path.
    Request { reaches_contents: bool },
    /// The `Destination` of a COPY or MOVE.
    Destination { reaches_contents: bool },
    /// A URL in WebDAV's `If` header.
    IfHeader,
    /// A further package or model that the body names.
    NameInBody,
    /// The request's own URL again, as if the request were a write, because it opens a WebSocket.
    WebSocket,
}

/// One of the ways in which a server might read a path.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum PathVariant {
    AsWritten,
    SlashesDecoded,
    /// Percent-decoded more than once.
    DecodedAgain,
    /// Truncated at a decoded `?` or `#`, or, for a URL in a header, at a `;`.
    Truncated,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct MatchTarget {
    pub(super) subject: Subject,
    pub(super) variant: PathVariant,
}

pub(super) struct AppliedRule<'a> {
    pub(super) matched: Match<'a>,
    pub(super) target: MatchTarget,
    pub(super) widened_by: Option<WideningCause<'a>>,
}

pub(crate) enum Widening {
    /// The request needs access to all paths, for this reason.
    AllPaths(Cow<'static, str>),
    /// The request needs a write scope that is not limited to branches or tags, for this reason.
    AllRefs(Cow<'static, str>),
    /// The request needs the scopes of a rule or of a folder that it might not concern, for this reason.
    InDoubt(Cow<'static, str>),
}

impl Widening {
    /// Adds the reason to an error that is about a missing scope.
    pub(crate) fn explain(widening: Option<&Self>, mut error: Error) -> Error {
        if let (Kind::Forbidden(Some(_)), Some(widening)) = (&error.kind, widening) {
            error.message += &format!(". {widening}");
        }
        error
    }
}

impl fmt::Display for Widening {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AllPaths(reason) => write!(f, "It needs access to all paths, because {reason}"),
            Self::AllRefs(reason) => write!(f, "It needs access to all branches and tags, because {reason}"),
            Self::InDoubt(reason) => write!(f, "It needs more access than usual, because {reason}"),
        }
    }
}

pub(crate) struct PolicyMatch<'a> {
    pub(crate) access: RequiredAccess,
    /// The scopes of a request that its protocol denies. If the token lacks them, that simpler cause is reported first.
    pub(crate) needs_despite_denial: Option<Box<RequiredScopes>>,
    /// The content types that the response may have. `None` accepts any.
    pub(crate) response_types: Option<&'a MediaTypes>,
    /// Whether the request asks for a WebSocket that may be forwarded as one.
    pub(crate) opens_websocket: bool,
    /// Whether a WebDAV request needs more if its path is a folder than if it is a file.
    pub(crate) depends_on_resource: bool,
    /// Whether the request only describes a model, which whoever may run it can therefore see without a read scope.
    pub(crate) accepts_run_for_read: bool,
    /// Why the request needs more than such a request usually does, if it does.
    pub(crate) widening: Option<Box<Widening>>,
    /// Whether the request is denied only because it opens a WebSocket, and would be served over plain HTTP.
    pub(crate) must_use_http: bool,
    pub(super) applied: SmallVec<[AppliedRule<'a>; 1]>,
}

impl PolicyMatch<'_> {
    pub(crate) fn public() -> Self {
        Self {
            access: RequiredAccess::Public,
            needs_despite_denial: None,
            response_types: None,
            opens_websocket: false,
            depends_on_resource: false,
            accepts_run_for_read: false,
            widening: None,
            must_use_http: false,
            applied: SmallVec::new(),
        }
    }

    pub(crate) fn has_non_default_rule(&self) -> bool {
        self.applied.iter().any(|applied| applied.matched.route.origin != RuleOrigin::Default)
    }
}

impl RequiredScopes {
    pub(crate) fn all(&self) -> impl Iterator<Item = &Need> {
        [&self.first].into_iter().chain(&self.others)
    }

    pub(crate) fn with_folders(&self, is_folder: bool) -> Self {
        let changed = |need: &Need| Need { is_folder, ..need.clone() };
        let others = self.others.iter().map(changed).collect();
        Self { workspace: self.workspace.clone(), first: changed(&self.first), others }
    }

    pub(crate) fn with_run_for_read(&self) -> Self {
        let changed = |need: &Need| Need {
            action: if need.action == Action::Read { Action::Run } else { need.action },
            ..need.clone()
        };
        Self {
            workspace: self.workspace.clone(),
            first: changed(&self.first),
            others: self.others.iter().map(changed).collect(),
        }
    }

    /// Adds a need unless an existing one includes it, and removes the existing ones that it includes.
    pub(super) fn add(&mut self, need: Need) {
        if self.all().any(|existing| existing.includes(&need)) {
            return;
        }
        self.others.retain(|other| !need.includes(other));
        if need.includes(&self.first) { self.first = need } else { self.others.push(need) }
    }
}
