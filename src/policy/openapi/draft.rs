//! The policy under construction. It collects the rules, and resolves ambiguous overlaps between them.

use std::collections::{HashMap, HashSet};
use std::fmt::Write as _;
use std::ops::ControlFlow;

use toml::Value;

use super::document::MAX_OPERATIONS;
use super::domains::{Domain, Domains};
use super::rule::{Access, Rule, RuleKey, UNMAPPED_COMMENT};
use crate::error::Result;
use crate::policy::Policy;
use crate::policy::ambiguity::Ambiguity;
use crate::policy::file::{MAX_FILE_BYTES, parse_allowing_ambiguity};
use crate::policy::overlaps::visit_overlapping;
use crate::policy::pattern::Pattern;
use crate::policy::route::{METHODS, Route};
use crate::policy::route_entries::MAX_RULES_PER_URL;
use crate::text::TextFile;

/// The maximum number of rounds, each of which resolves the ambiguities that the previous round's rules introduced.
const MAX_RESOLVE_ROUNDS: usize = 8;
/// The limit for one URL, which leaves room for an unconditional rule for each method and one for any method.
const MAX_CONDITIONAL_RULES: usize = MAX_RULES_PER_URL - METHODS.len() - 1;

#[derive(Default)]
pub(super) struct Draft {
    pub(super) domains: Domains,
    pub(super) rules: Vec<Rule>,
    pub(super) notes: Vec<String>,
    positions: HashMap<RuleKey, usize>,
    conditional_counts: HashMap<Pattern, usize>,
}

impl Draft {
    /// Adds a rule and returns its index. If an earlier rule has the same key, the new one is merged into it.
    pub(super) fn add(&mut self, mut rule: Rule) -> usize {
        if !rule.key.when.is_empty() && !self.positions.contains_key(&rule.key) {
            let count = self.conditional_counts.entry(rule.key.pattern.clone()).or_default();
            *count += 1;
            if *count > MAX_CONDITIONAL_RULES {
                // Only deny rules have conditions, so dropping them makes the policy stricter.
                rule.key.when.clear();
            }
        }
        let index = *self.positions.entry(rule.key.clone()).or_insert(self.rules.len());
        match self.rules.get_mut(index) {
            Some(earlier) => {
                earlier.comment =
                    if rule.access == Access::Denied { rule.comment } else { earlier.comment.or(rule.comment) };
                earlier.access.join(rule.access);
            }
            None => self.rules.push(rule),
        }
        index
    }

    /// Denies the public rules that an `unmapped` rule covers. Those deny rules are wider than their operations, so a
    /// narrower public rule would beat them. A rule without parameters is allowed to win, as it does in any router.
    pub(super) fn deny_public_within(&mut self, unmapped: &HashSet<RuleKey>) {
        let is_candidate = |rule: &Rule| rule.access == Access::Public && !rule.names.is_empty();
        let public = Vec::from_iter((0..self.rules.len()).filter(|&index| is_candidate(&self.rules[index])));
        let keys: Vec<&RuleKey> = unmapped.iter().chain(public.iter().map(|&index| &self.rules[index].key)).collect();
        let patterns = Vec::from_iter(keys.iter().map(|key| &key.pattern));
        let mut covered = Vec::new();
        let _: ControlFlow<()> = visit_overlapping(&patterns, &mut |a, b| {
            let shares_method = keys[a].method.is_none_or(|method| Some(method) == keys[b].method);
            if a < unmapped.len() && b >= unmapped.len() && shares_method && patterns[a].covers(patterns[b]) {
                covered.push(public[b - unmapped.len()]);
            }
            ControlFlow::Continue(())
        });
        for index in covered {
            (self.rules[index].access, self.rules[index].comment) = (Access::Denied, Some(UNMAPPED_COMMENT));
        }
    }

    /// Adds a rule for each ambiguous overlap, and returns the policy's text or the reason that it cannot be generated.
    pub(super) fn finish(&mut self, service: Option<&str>) -> Result<String, String> {
        let too_many = || "its paths overlap in too many ways for a policy".to_owned();
        for _ in 0..=MAX_RESOLVE_ROUNDS {
            let file = TextFile { name: "the generated policy".to_owned(), text: self.to_toml(None) };
            if file.text.len() as u64 > MAX_FILE_BYTES {
                return Err(format!("its policy would be over the limit of {MAX_FILE_BYTES} bytes"));
            }
            let winners = self.find_ambiguities(&file).map_err(|error| error.message)?.ok_or_else(too_many)?;
            if winners.is_empty() {
                return Ok(if service.is_some() { self.to_toml(service) } else { file.text });
            }
            for (key, winner) in winners {
                let winner = &self.rules[winner];
                let method = key.method.unwrap_or_default();
                let url = winner.url();
                self.notes.push(format!("{method} {} matches two operations, and follows {url}", key.pattern));
                self.add(winner.narrowed_to(key).ok_or_else(too_many)?);
            }
        }
        Err(too_many())
    }

    /// Returns the key of each rule to add, with the index of the rule that it copies, or `None` if there are too many.
    fn find_ambiguities(&self, file: &TextFile) -> Result<Option<Vec<(RuleKey, usize)>>> {
        let table = parse_allowing_ambiguity(file, Some(Policy::built_in().catalog()), &[])?.routes;
        let mut lines: Vec<usize> = table.routes().map(|route| route.line).collect();
        lines.sort_unstable();
        let position = |route: &Route| lines.partition_point(|&line| line < route.line);
        let mut winners = Vec::<(RuleKey, usize)>::new();
        let mut winner_indexes = HashMap::new();
        let mut visited = 0;
        let flow = table.visit_ambiguities(|Ambiguity { earlier, later, method, shared }| {
            let precedence = |index: &usize| (self.rules[*index].precedence(&shared), *index);
            let winner = std::cmp::min_by_key(position(earlier), position(later), precedence);
            // Skip HEAD unless a rule names it, because the rule for GET also matches HEAD.
            if method != "HEAD" || earlier.methods.contains(&method) || later.methods.contains(&method) {
                let when = self.rules[winner].key.when.clone();
                let key = RuleKey { method: Some(method), pattern: shared.clone(), when };
                let slot = *winner_indexes.entry(key.clone()).or_insert(winners.len());
                match winners.get_mut(slot) {
                    Some((_, previous)) => *previous = std::cmp::min_by_key(*previous, winner, precedence),
                    None => winners.push((key, winner)),
                }
            }
            visited += 1;
            let is_over_limit = visited > 10 * MAX_OPERATIONS || winners.len() > MAX_OPERATIONS;
            if is_over_limit { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        Ok(flow.is_continue().then_some(winners))
    }

    fn to_toml(&self, service: Option<&str>) -> String {
        let scopes = self.rules.iter().filter_map(|rule| match &rule.access {
            Access::Scopes(scopes) => Some(scopes),
            Access::Denied | Access::Public => None,
        });
        let with_paths: HashSet<&String> =
            scopes.flatten().filter(|scope| !scope.path.is_empty()).map(|scope| &scope.domain).collect();
        let mut text = "# Admins can do everything. Grant scopes to members here, or on the Workspaces page.\n\
            member_scopes = []\ninherit = false\n"
            .to_owned();
        text.extend(service.map(|name| format!("\n[services.{name}]\n# upstream = \"http://127.0.0.1:8000\"\n")));
        for (name, Domain { title, description }) in &self.domains.by_name {
            let title = Value::from(&**title);
            let description = Value::from(&**description);
            let paths = with_paths.contains(name);
            let _ = write!(text, "\n[domains.{name}]\ntitle = {title}\ndescription = {description}\npaths = {paths}\n");
        }
        let service_line = service.map(|name| format!("service = \"{name}\"\n")).unwrap_or_default();
        text.extend(self.rules.iter().map(|rule| format!("\n{rule}{service_line}")));
        text
    }
}
