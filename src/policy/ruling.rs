//! From a request to all that it needs, and the rules that say so.

use http::HeaderName;
use smallvec::SmallVec;

use super::conditions::Holds;
use super::matching::{Match, Matches, Rules};
use super::request::Request;
use super::request_path::{ENCODED_SLASHES, RequestPath, Segments, encoded_slash, without_origin};
use super::route::{Access, Origin};
use super::source::{Source, Value};
use super::template::{Filled, Lack};
use crate::error::{Error, Result};
use crate::scope::{Action, Catalog, Need};

/// It exists from the start, and a request that names no workspace is in it.
pub(crate) const MAIN_WORKSPACE: &str = "main";
pub(crate) const NO_RULE: &str = "No rule of the policy matches this request, so it is denied";
const NO_RULE_FOR_DESTINATION: &str =
    "No rule of the policy matches a PUT of this request's Destination, so it is denied";
const DENIED_BY_RULE: &str = "A rule of the policy denies this request";
const TWO_WORKSPACES: &str = "This request is in two workspaces, so it is denied";

pub(crate) enum Outcome {
    Public,
    Needs(Needs),
    /// To everyone, for this reason.
    Denied(&'static str),
}

/// Token and owner must allow all of these.
pub(crate) struct Needs {
    pub(crate) workspace: String,
    pub(crate) first: Need,
    pub(crate) others: Vec<Need>,
}

/// What a rule was matched against.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Reading {
    pub(super) is_destination: bool,
    pub(super) decodes_slashes: bool,
}

pub(super) struct Applied<'a> {
    pub(super) found: Match<'a>,
    pub(super) reading: Reading,
    pub(super) widened_by: Option<Lack<'a>>,
}

pub(crate) struct Ruling<'a> {
    pub(crate) outcome: Outcome,
    pub(super) applied: SmallVec<[Applied<'a>; 1]>,
    /// Why it needs more than its rules ask for.
    pub(super) widened_because: Option<&'static str>,
}

impl Ruling<'_> {
    /// Whether the operator's own rules have a say in it.
    pub(crate) fn has_own_rule(&self) -> bool {
        self.applied.iter().any(|applied| applied.found.route.origin != Origin::Default)
    }
}

/// Gathers one request's ruling.
pub(super) struct Judge<'a> {
    rules: Rules<'a>,
    catalog: &'a Catalog,
    ruling: Ruling<'a>,
}

impl<'a> Judge<'a> {
    pub(super) fn rule(rules: Rules<'a>, catalog: &'a Catalog, request: &Request<'_>) -> Result<Ruling<'a>> {
        let ruling = Ruling { outcome: Outcome::Public, applied: SmallVec::new(), widened_because: None };
        let mut judge = Self { rules, catalog, ruling };
        judge.url(request, false)?;
        if matches!(request.method, "COPY" | "MOVE") && !matches!(judge.ruling.outcome, Outcome::Denied(_)) {
            judge.destination(request)?;
        }
        Ok(judge.ruling)
    }

    fn url(&mut self, request: &Request<'_>, is_destination: bool) -> Result {
        let path = RequestPath::with_encoded_slashes(request.path)?;
        let (url, first) = (path.segments(), self.ruling.applied.len());
        let found = self.rules.matching(request, &url)?;
        let reading = Reading { is_destination, decodes_slashes: false };
        self.apply_all(request, &found, &url, reading)?;
        if path.has_encoded_slash() {
            if found.is_empty() || !found.iter().all(|found| found.route.allows_encoded_slashes) {
                return Err(encoded_slash());
            }
            for decoded in path.with_slashes_decoded() {
                let url = Segments::of(&decoded);
                let others = self.rules.matching(request, &url)?;
                self.apply_all(request, &others, &url, Reading { decodes_slashes: true, ..reading })?;
            }
        }
        let without_rule = if is_destination { NO_RULE_FOR_DESTINATION } else { NO_RULE };
        match found.iter().map(|found| found.holds).max() {
            Some(Holds::Yes) => {}
            Some(Holds::Unseen) => {
                self.widen(first, &[Action::Write, Action::Run], "no rule is sure to match", without_rule)
            }
            // Making a value unclear must not open a request that has no rule.
            _ => self.deny(without_rule),
        }
        Ok(())
    }

    fn destination(&mut self, request: &Request<'_>) -> Result {
        let source = Source::Header(HeaderName::from_static("destination"));
        let url = match request.value(&source)? {
            Value::Text(url) => url,
            Value::Missing | Value::Unseen => {
                self.widen(0, &[Action::Write], "there is no Destination to judge", NO_RULE_FOR_DESTINATION);
                return Ok(());
            }
            // The API may well get it, and it could name any domain.
            Value::Unclear => return Err(source.refusal("could be read in several ways. Write a comma in it as %2C")),
        };
        let uri = if url.starts_with('/') { Some(url.as_str()) } else { without_origin(&url) };
        let uri = uri.ok_or_else(|| source.refusal("is neither an http URL nor a path"))?;
        let of_destination = |error: Error| Error::new(error.kind, format!("In the Destination: {}", error.message));
        let put = request.redirected("PUT", uri);
        self.url(&put, true).map_err(of_destination).map(|()| request.learn_from(&put))
    }

    fn apply_all(&mut self, request: &Request<'_>, all: &Matches<'a>, url: &Segments<'_>, reading: Reading) -> Result {
        all.iter().try_for_each(|&found| match url.without_closing_slash().filter(|_| found.drops_slash) {
            Some(shorter) => self.apply(request, found, &shorter, reading),
            None => self.apply(request, found, url, reading),
        })
    }

    fn apply(&mut self, request: &Request<'_>, found: Match<'a>, url: &Segments<'_>, reading: Reading) -> Result {
        let route = found.route;
        let workspace = route.workspace_at.map_or(MAIN_WORKSPACE, |place| route.pattern.value(place, url));
        if route.workspace_at.is_some() && workspace.contains(ENCODED_SLASHES) {
            return Err(encoded_slash());
        }
        let mut applied = Applied { found, reading, widened_by: None };
        for template in route.templates() {
            let Filled { need, widened_by } = template.fill(request, &route.pattern, url)?;
            applied.widened_by = applied.widened_by.or(widened_by);
            self.require(workspace, need);
        }
        if route.access == Access::Denied {
            self.deny(DENIED_BY_RULE);
        }
        self.ruling.applied.push(applied);
        Ok(())
    }

    /// For a request that could be about anything: it needs these actions on all paths, in the domains of the rules
    /// from `first` on. Where those name no domain, it is denied.
    fn widen(&mut self, first: usize, actions: &[Action], because: &'static str, otherwise: &'static str) {
        let templates = self.ruling.applied[first..].iter().flat_map(|applied| applied.found.route.templates());
        let mut wholes = Vec::new();
        for domain in templates.filter_map(|template| self.catalog.domain(template.domain())) {
            let held = actions.iter().filter(|action| domain.actions().contains(action));
            wholes.extend(held.map(|&action| Need::new(&domain.name, action, None)));
        }
        match &mut self.ruling.outcome {
            Outcome::Needs(needs) if !wholes.is_empty() => {
                wholes.into_iter().for_each(|need| needs.add(need));
                self.ruling.widened_because = Some(because);
            }
            _ => self.deny(otherwise),
        }
    }

    fn require(&mut self, workspace: &str, need: Need) {
        match &mut self.ruling.outcome {
            Outcome::Public => {
                let needs = Needs { workspace: workspace.to_owned(), first: need, others: Vec::new() };
                self.ruling.outcome = Outcome::Needs(needs);
            }
            Outcome::Needs(needs) if needs.workspace == workspace => needs.add(need),
            _ => self.deny(TWO_WORKSPACES),
        }
    }

    /// The first reason stays.
    fn deny(&mut self, reason: &'static str) {
        if !matches!(self.ruling.outcome, Outcome::Denied(_)) {
            self.ruling.outcome = Outcome::Denied(reason);
        }
    }
}

impl Needs {
    pub(crate) fn all(&self) -> impl Iterator<Item = &Need> {
        [&self.first].into_iter().chain(&self.others)
    }

    /// Keeps none that another includes.
    fn add(&mut self, need: Need) {
        if self.all().any(|present| present.includes(&need)) {
            return;
        }
        self.others.retain(|other| !need.includes(other));
        if need.includes(&self.first) { self.first = need } else { self.others.push(need) }
    }
}
