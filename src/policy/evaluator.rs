//! Applies the rules to every place in a request that names a target, in every way that a server might read it.

use std::borrow::Cow;

use http::HeaderName;
use http::header::CONTENT_TYPE;
use percent_encoding::percent_decode_str;

use super::conditions::ConditionMatch;
use super::hop_headers::may_be_dropped;
use super::matcher::{Match, Matches, RuleSet};
use super::media_types::MediaTypes;
use super::policy_match::{
    AppliedRule, MAIN_WORKSPACE, MatchTarget, NO_RULE, PathVariant, PolicyMatch, RequiredAccess, RequiredScopes,
    Subject, Widening,
};
use super::request::{Request, RequestVisibility};
use super::request_path::{
    ENCODED_SLASHES, RequestPath, Segments, encoded_slash_error, has_dot_segment, has_escape, path_error,
    path_in_header, truncations,
};
use super::route::{Access, Route};
use super::source::{Source, Value};
use super::template::FilledScope;
use crate::error::{Error, Result};
use crate::scope::{Action, Catalog, Need, NeededRefs};

const NO_RULE_FOR_DESTINATION: &str =
    "No rule of the policy matches a PUT of this request's Destination, so it is denied";
const NO_RULE_FOR_TRUNCATED: &str =
    "A server could cut this path at a ?, # or ;, and no rule of the policy matches what is left, so it is denied";
const DENIED_BY_RULE: &str = "A rule of the policy denies this request";
const TWO_WORKSPACES: &str = "This request is in two workspaces, so it is denied";

/// When a protocol allows a WebSocket.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WebSockets {
    /// It needs the scopes of a write to its URL, unless a rule says otherwise.
    AsWrite,
    IfRuleAllows,
    Never,
}

/// Accumulates the [`PolicyMatch`] for one request.
pub(crate) struct Evaluator<'a> {
    rules: RuleSet<'a>,
    catalog: &'a Catalog,
    result: PolicyMatch<'a>,
    allows_escapes_in_names: bool,
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(rules: RuleSet<'a>, catalog: &'a Catalog) -> Self {
        Self { rules, catalog, result: PolicyMatch::public(), allows_escapes_in_names: false }
    }

    pub(super) fn finish(self) -> PolicyMatch<'a> {
        self.result
    }

    pub(super) fn apply_rules(&mut self, request: &Request<'_>) -> Result {
        self.apply_rules_for(request, Subject::Request { reaches_contents: false })?;
        self.apply_rules_to_destination(request, false)
    }

    /// Applies the rules to every reading, or [`PathVariant`], of the URL. `subject` says where that URL came from.
    pub(super) fn apply_rules_for(&mut self, request: &Request<'_>, subject: Subject) -> Result {
        let as_written = MatchTarget { subject, variant: PathVariant::AsWritten };
        if !(self.allows_escapes_in_names && has_escape(&percent_decode_str(request.path).decode_utf8_lossy())) {
            return self.apply_path(request, &RequestPath::parse_allowing_encoded_slashes(request.path)?, as_written);
        }
        let again = MatchTarget { subject, variant: PathVariant::DecodedAgain };
        for (index, path) in RequestPath::parse_every_decoding(request.path)?.iter().enumerate() {
            self.apply_path(request, path, if index == 0 { as_written } else { again })?;
        }
        Ok(())
    }

    /// Accepts a name such as `a%20b`, which is otherwise rejected, and requires the scopes of each further decoding too.
    pub(super) fn allow_escapes_in_names(&mut self) {
        self.allows_escapes_in_names = true;
    }

    fn apply_path(&mut self, request: &Request<'_>, path: &RequestPath<'_>, first: MatchTarget) -> Result {
        let subject = first.subject;
        let target = |variant| MatchTarget { subject, variant };
        let matches = self.apply_reading(request, &path.segments(), first)?;
        if path.has_encoded_slash() {
            if matches.is_empty() || !matches.iter().all(|matched| matched.route.allows_encoded_slashes) {
                return Err(encoded_slash_error());
            }
            for decoded in path.with_slashes_decoded() {
                self.apply_reading(request, &Segments::new(&decoded), target(PathVariant::SlashesDecoded))?;
            }
        }
        if request.visibility != RequestVisibility::Internal {
            for cut in path.truncated_readings(matches!(subject, Subject::Destination { .. } | Subject::IfHeader))? {
                self.apply_reading(request, &Segments::new(&cut), target(PathVariant::Truncated))?;
            }
        }
        Ok(())
    }

    pub(super) fn apply_rules_to_destination(&mut self, request: &Request<'_>, reaches_contents: bool) -> Result {
        if !matches!(request.method, "COPY" | "MOVE") || self.is_denied() {
            return Ok(());
        }
        let source = Source::Header(HeaderName::from_static("destination"));
        let url = match request.value(&source)? {
            Value::Text(url) => url,
            Value::Missing | Value::Unseen => {
                self.widen(0, &[Action::Write], "the request has no Destination header", NO_RULE_FOR_DESTINATION);
                return Ok(());
            }
            // The upstream may still receive the header, and its URL could be in any domain.
            Value::Unclear(_) => return Err(source.error("could be read in several ways. Write a comma in it as %2C")),
        };
        let uri = path_in_header(&url).ok_or_else(|| source.error("is neither an http URL nor a path"))?;
        self.apply_rules_to_header_url(request, uri, Subject::Destination { reaches_contents })
    }

    /// Applies the rules to a GET of a URL in the `If` header, or to a PUT of the `Destination`.
    pub(super) fn apply_rules_to_header_url(&mut self, request: &Request<'_>, uri: &str, subject: Subject) -> Result {
        let method = if subject == Subject::IfHeader { "GET" } else { "PUT" };
        let other = request.with_target(method, uri);
        // Some servers treat the query of such a URL as part of its path.
        let result = match has_dot_segment(&percent_decode_str(other.query).decode_utf8_lossy()) {
            true => Err(path_error("has a dot segment in its query")),
            false => self.apply_rules_for(&other, subject),
        };
        request.merge_lookups(&other);
        let header = if subject == Subject::IfHeader { "If header" } else { "Destination" };
        result.map_err(|error| Error::new(error.kind, format!("In the {header}: {}", error.message)))
    }

    /// Messages on a WebSocket cannot be authorized, so opening one requires the same scopes as a write to its URL.
    pub(super) fn apply_rules_to_websocket(&mut self, request: &Request<'_>, websockets: WebSockets) -> Result {
        // A rule's setting allows the WebSocket if `true`, forbids it if `false`, and treats it as a write if `None`.
        let default = (websockets != WebSockets::AsWrite).then_some(false);
        let setting = |route: &Route| route.websocket_setting().or(default);
        let settings: Vec<_> = self.result.applied.iter().map(|applied| setting(applied.matched.route)).collect();
        if settings.contains(&Some(false)) || websockets == WebSockets::Never {
            // The gateway forwards the request without the upgrade, but a proxy that uses forward-auth would keep it.
            if request.is_relayed() {
                self.deny("The policy allows no WebSocket at this URL");
            }
            return Ok(());
        }
        self.result.opens_websocket = true;
        if !settings.contains(&None) {
            return Ok(());
        }
        let path = RequestPath::parse_allowing_encoded_slashes(request.path)?;
        let mut has_write_rule = false;
        for method in ["POST", "PUT", "PATCH", "DELETE"] {
            let write = request.with_target(method, request.uri);
            has_write_rule = !self.rules.matching(&write, &path.segments())?.is_empty();
            if has_write_rule {
                self.apply_rules_for(&write, Subject::WebSocket)?;
                break;
            }
        }
        match &mut self.result.access {
            // The rules require only reads, but a read-only token must not be able to send messages.
            RequiredAccess::Scopes(needs) if needs.all().all(|need| need.action == Action::Read) => {
                let as_write = |need: &Need| Need { action: Action::Write, is_any_scope: false, ..need.clone() };
                needs.all().map(as_write).collect::<Vec<_>>().into_iter().for_each(|need| needs.add(need));
            }
            RequiredAccess::Public if !has_write_rule => {
                self.deny("A WebSocket needs what a write needs, and no rule of the policy allows a write to this URL");
            }
            _ => {}
        }
        Ok(())
    }

    /// Applies the rules that match one reading of the URL, and returns them. Denies the request if a rule is missing.
    fn apply_reading(&mut self, request: &Request<'_>, url: &Segments<'_>, target: MatchTarget) -> Result<Matches<'a>> {
        let matches = self.rules.matching(request, url)?;
        let first = self.result.applied.len();
        for &matched in &matches {
            let shorter = url.without_trailing_slash().filter(|_| matched.drops_slash);
            self.apply(request, matched, shorter.as_ref().unwrap_or(url), target)?;
        }
        let no_rule = match (target.variant, target.subject) {
            // This reading needs no rule of its own, because the rules for the URL as written allow encoded slashes.
            (PathVariant::SlashesDecoded, _) => return Ok(matches),
            (PathVariant::Truncated, _) => NO_RULE_FOR_TRUNCATED,
            (_, Subject::Destination { .. }) => NO_RULE_FOR_DESTINATION,
            _ => NO_RULE,
        };
        let mut undecided = matches.iter().filter(|matched| !matched.is_certain());
        let doubt = undecided.find_map(|matched| matched.route.conditions.describe_doubt(request));
        match (matches.iter().map(|matched| matched.condition_match).max(), doubt) {
            (Some(ConditionMatch::Yes), None) => {}
            (Some(ConditionMatch::Yes), Some(doubt)) => self.note_widening(Widening::InDoubt(doubt.into())),
            // The unseen value might match no rule, so require the most access that these rules' domains can grant.
            (Some(ConditionMatch::Unseen), Some(doubt)) => self.widen(
                first,
                &[Action::Write, Action::Run],
                format!("{doubt}, and no rule is certain to match"),
                no_rule,
            ),
            // A request that has no rule must stay denied even if the client makes one of its values unclear.
            (_, Some(doubt)) => self.deny(format!("{no_rule}. A rule might have matched, but {doubt}")),
            (_, None) => self.deny(no_rule),
        }
        Ok(matches)
    }

    fn apply(&mut self, request: &Request<'_>, matched: Match<'a>, url: &Segments<'_>, target: MatchTarget) -> Result {
        let route = matched.route;
        let workspace = route.workspace_param.map_or(MAIN_WORKSPACE, |position| route.pattern.value(position, url));
        if route.workspace_param.is_some() && workspace.contains(ENCODED_SLASHES) {
            return Err(encoded_slash_error());
        }
        let reaches_contents = matches!(
            target.subject,
            Subject::Request { reaches_contents: true } | Subject::Destination { reaches_contents: true }
        );
        let mut applied = AppliedRule { matched, target, widened_by: None };
        for template in route.templates() {
            let FilledScope { mut need, widened_by } = template.fill(request, &route.pattern, url)?;
            if let Some((value, problem)) = widened_by {
                applied.widened_by.get_or_insert((value, problem));
                self.note_widening(Widening::AllPaths(format!("{value} {problem}").into()));
            }
            need.is_folder = reaches_contents && template.has_parameters();
            if template.can_hide_url_delimiter() && request.visibility != RequestVisibility::Internal {
                self.require_truncations(workspace, &need);
            }
            self.require(workspace, need);
        }
        if route.access == Access::Denied {
            self.deny(DENIED_BY_RULE);
        }
        if matches!(target.subject, Subject::Request { .. }) {
            self.result.response_types = self.result.response_types.or(route.response_types.as_ref());
            if let Some(types) = &route.request_types {
                self.check_request_type(request, types);
            }
        }
        self.result.applied.push(applied);
        Ok(())
    }

    /// Also requires the path up to a `?` or `#`. The upstream would cut it there if it put it unescaped into a URL.
    fn require_truncations(&mut self, workspace: &str, need: &Need) {
        for cut in need.path.iter().flat_map(|path| truncations(path)) {
            let cut = cut.trim_end_matches('/');
            self.require(workspace, Need { path: (!cut.is_empty()).then(|| cut.to_owned()), ..need.clone() });
        }
    }

    fn check_request_type(&mut self, request: &Request<'_>, types: &MediaTypes) {
        let headers = request.headers;
        if !types.accepts(headers) || (!types.accepts_untyped() && may_be_dropped(headers, &CONTENT_TYPE)) {
            self.deny(format!("This request is denied, because its Content-Type is not {types}"));
        }
    }

    /// Requires these actions on all paths, in the domains that the request needs so far.
    pub(super) fn require_whole_domain(&mut self, actions: &[Action], reason: &'static str) {
        if matches!(self.result.access, RequiredAccess::Scopes(_)) {
            self.widen(0, actions, reason, NO_RULE);
        }
    }

    /// Handles a request that could affect anything, by requiring `actions` on all paths in the domains of the applied
    /// rules from index `first` on. If those rules name no domain, the request is denied with `denial` as the reason.
    fn widen(&mut self, first: usize, actions: &[Action], reason: impl Into<Cow<'static, str>>, denial: &'static str) {
        let templates = self.result.applied[first..].iter().flat_map(|applied| applied.matched.route.templates());
        let mut domain_needs = Vec::new();
        for domain in templates.filter_map(|template| self.catalog.domain(template.domain())) {
            let supported = actions.iter().filter(|action| domain.actions().contains(action));
            domain_needs.extend(supported.map(|&action| Need::new(&domain.name, action, None)));
        }
        match &mut self.result.access {
            RequiredAccess::Scopes(needs) if !domain_needs.is_empty() => {
                domain_needs.into_iter().for_each(|need| needs.add(need));
                self.result.widening = Some(Box::new(Widening::AllPaths(reason.into())));
            }
            _ => self.deny(denial),
        }
    }

    /// Records why the request needs more than usual. A need for all paths is the more important reason.
    pub(super) fn note_widening(&mut self, widening: Widening) {
        if self.result.widening.as_deref().is_none_or(|known| {
            matches!((known, &widening), (Widening::InDoubt(_) | Widening::AllRefs(_), Widening::AllPaths(_)))
        }) {
            self.result.widening = Some(Box::new(widening));
        }
    }

    /// Requires `action` on at least one path, in the first domain that the request needs so far.
    pub(super) fn require_some_path(&mut self, action: Action) {
        if let RequiredAccess::Scopes(needs) = &mut self.result.access {
            needs.add(Need { action, ..Need::any_scope_of(&needs.first.domain) });
        }
    }

    /// Makes each write that is needed so far on a repository or an image a write of only `refs`. Nothing changes if a
    /// server could read the URL in another way, because it might then be another kind of request.
    pub(super) fn limit_writes_to(&mut self, refs: &[NeededRefs]) {
        let RequiredAccess::Scopes(needs) = &mut self.result.access else { return };
        if self.result.applied.iter().any(|applied| applied.target.variant != PathVariant::AsWritten) {
            return;
        }
        let mut limited = Vec::new();
        for need in needs.all() {
            if need.action == Action::Write && need.path.is_some() && self.catalog.has_refs(&need.domain) {
                limited.extend(refs.iter().map(|refs| Need { refs: refs.clone(), ..need.clone() }));
            } else {
                limited.push(need.clone());
            }
        }
        let mut limited = limited.into_iter();
        if let Some(first) = limited.next().filter(|_| !refs.is_empty()) {
            needs.first = first;
            needs.others = limited.collect();
        }
    }

    /// Records why a write needs a scope that has no ref pattern, although such a request usually does not.
    pub(super) fn note_all_refs(&mut self, reason: impl Into<Cow<'static, str>>) {
        self.note_widening(Widening::AllRefs(reason.into()));
    }

    /// Tells the client to use plain HTTP instead of a WebSocket, unless one of the rules so far allows a WebSocket.
    pub(super) fn refuse_websocket(&mut self, reason: &'static str) {
        if !self.result.applied.iter().any(|applied| applied.matched.route.websocket_setting() == Some(true)) {
            self.result.access = RequiredAccess::Denied(reason.into());
            self.result.must_use_http = true;
        }
    }

    fn require(&mut self, workspace: &str, need: Need) {
        match &mut self.result.access {
            RequiredAccess::Public => {
                let needs = RequiredScopes { workspace: workspace.to_owned(), first: need, others: Vec::new() };
                self.result.access = RequiredAccess::Scopes(needs);
            }
            RequiredAccess::Scopes(needs) if needs.workspace == workspace => needs.add(need),
            _ => self.deny(TWO_WORKSPACES),
        }
    }

    /// Denies the request. If it is denied already, the earlier reason is kept.
    pub(super) fn deny(&mut self, reason: impl Into<Cow<'static, str>>) {
        if !self.is_denied() {
            self.result.access = RequiredAccess::Denied(reason.into());
        }
    }

    /// Denies a request because of its content, and records which scopes it would otherwise have needed.
    pub(super) fn deny_content(&mut self, reason: String) {
        if let RequiredAccess::Scopes(needs) = &self.result.access {
            self.result.needs_despite_denial = Some(Box::new(needs.clone()));
        }
        self.deny(reason);
    }

    pub(super) fn is_denied(&self) -> bool {
        matches!(self.result.access, RequiredAccess::Denied(_))
    }

    /// Forgets the scopes that are needed so far, because the caller is about to apply the rules to other names.
    pub(super) fn discard_requirements(&mut self) {
        if !self.is_denied() {
            self.result.access = RequiredAccess::Public;
            self.result.applied.clear();
        }
    }

    /// Limits the response to these content types, unless a rule lists its own.
    pub(super) fn expect_response(&mut self, types: &'static MediaTypes) {
        self.result.response_types.get_or_insert(types);
    }

    pub(super) fn accept_run_for_read(&mut self) {
        self.result.accepts_run_for_read = true;
    }

    pub(super) fn set_depends_on_resource(&mut self, depends: bool) {
        self.result.depends_on_resource = depends;
    }
}
