//! The policy that is being made: its rules, and settling those that cross.

use std::collections::{HashMap, HashSet};
use std::fmt::Write as _;
use std::ops::ControlFlow;

use toml::Value;

use super::document::MAX_OPERATIONS;
use super::domains::{Domain, Domains};
use super::rule::{Access, Key, Rule, UNMAPPED_COMMENT};
use crate::error::Result;
use crate::policy::Policy;
use crate::policy::ambiguity::Ambiguity;
use crate::policy::file::{MAX_FILE_BYTES, parse_unsettled};
use crate::policy::overlaps::visit_overlapping;
use crate::policy::pattern::Pattern;
use crate::policy::route::{METHODS, Route};
use crate::policy::route_entries::MAX_RULES_PER_URL;
use crate::text::TextFile;

/// Each round settles the crossings of the rules that the last one added.
const SETTLING_ROUNDS: usize = 8;
/// Leaves room for a rule without conditions for each method, and one for any.
const MAX_CONDITIONAL_RULES: usize = MAX_RULES_PER_URL - METHODS.len() - 1;

#[derive(Default)]
pub(super) struct Draft {
    pub(super) domains: Domains,
    pub(super) rules: Vec<Rule>,
    /// What was mapped in a way that deserves a look.
    pub(super) notes: Vec<String>,
    positions: HashMap<Key, usize>,
    conditional_counts: HashMap<Pattern, usize>,
}

impl Draft {
    /// Gives its position, which is an earlier rule's if that has the same key.
    pub(super) fn add(&mut self, mut rule: Rule) -> usize {
        if !rule.key.when.is_empty() && !self.positions.contains_key(&rule.key) {
            let count = self.conditional_counts.entry(rule.key.pattern.clone()).or_default();
            *count += 1;
            if *count > MAX_CONDITIONAL_RULES {
                // Only a rule that denies has conditions, so without them it is stricter.
                rule.key.when.clear();
            }
        }
        let at = *self.positions.entry(rule.key.clone()).or_insert(self.rules.len());
        match self.rules.get_mut(at) {
            Some(earlier) => {
                earlier.comment =
                    if rule.access == Access::Denied { rule.comment } else { earlier.comment.or(rule.comment) };
                earlier.access.join(rule.access);
            }
            None => self.rules.push(rule),
        }
        at
    }

    /// `unmapped` match more than their operations do, so a narrower public rule would beat them. One without
    /// parameters may, as it does in any router.
    pub(super) fn deny_public_within(&mut self, unmapped: &HashSet<Key>) {
        let has_parameters = |rule: &Rule| !rule.names.is_empty();
        let public = Vec::from_iter(
            (0..self.rules.len())
                .filter(|&at| self.rules[at].access == Access::Public && has_parameters(&self.rules[at])),
        );
        let keys: Vec<&Key> = unmapped.iter().chain(public.iter().map(|&at| &self.rules[at].key)).collect();
        let mut within = Vec::new();
        let _: ControlFlow<()> =
            visit_overlapping(&Vec::from_iter(keys.iter().map(|key| &key.pattern)), &mut |a, b| {
                let shares_method = keys[a].method.is_none_or(|method| Some(method) == keys[b].method);
                if a < unmapped.len()
                    && b >= unmapped.len()
                    && shares_method
                    && keys[a].pattern.covers(&keys[b].pattern)
                {
                    within.push(public[b - unmapped.len()]);
                }
                ControlFlow::Continue(())
            });
        for at in within {
            (self.rules[at].access, self.rules[at].comment) = (Access::Denied, Some(UNMAPPED_COMMENT));
        }
    }

    /// The policy's text, with a rule added wherever two cross. The error is the reason that there is none.
    pub(super) fn settled(&mut self, service: Option<&str>) -> Result<String, String> {
        let too_many = || "its paths cross each other in too many ways for a policy".to_owned();
        for _ in 0..=SETTLING_ROUNDS {
            let file = TextFile { name: "the generated policy".to_owned(), text: self.text(None) };
            if file.text.len() as u64 > MAX_FILE_BYTES {
                return Err(format!("its policy would be over the limit of {MAX_FILE_BYTES} bytes"));
            }
            let winners = self.crossings(&file).map_err(|error| error.message)?.ok_or_else(too_many)?;
            if winners.is_empty() {
                return Ok(if service.is_some() { self.text(service) } else { file.text });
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

    /// The rules to add, each with the position of the one that it follows. `None` where they are too many.
    fn crossings(&self, file: &TextFile) -> Result<Option<Vec<(Key, usize)>>> {
        let table = parse_unsettled(file, Some(Policy::built_in().catalog()), &[])?.routes;
        let mut lines: Vec<usize> = table.routes().map(|route| route.line).collect();
        lines.sort_unstable();
        let position = |route: &Route| lines.partition_point(|&line| line < route.line);
        let mut winners = Vec::<(Key, usize)>::new();
        let mut places = HashMap::new();
        let mut visited = 0;
        let ended = table.visit_ambiguities(|Ambiguity { earlier, later, method, shared }| {
            let precedence = |at: &usize| (self.rules[*at].precedence(&shared), *at);
            let winner = std::cmp::min_by_key(position(earlier), position(later), precedence);
            // The rule for GET will take HEAD too.
            if method != "HEAD" || earlier.methods.contains(&method) || later.methods.contains(&method) {
                let key =
                    Key { method: Some(method), pattern: shared.clone(), when: self.rules[winner].key.when.clone() };
                let place = *places.entry(key.clone()).or_insert(winners.len());
                match winners.get_mut(place) {
                    Some((_, rival)) => *rival = std::cmp::min_by_key(*rival, winner, precedence),
                    None => winners.push((key, winner)),
                }
            }
            visited += 1;
            if visited > 10 * MAX_OPERATIONS || winners.len() > MAX_OPERATIONS {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        Ok(ended.is_continue().then_some(winners))
    }

    fn text(&self, service: Option<&str>) -> String {
        let scopes = self.rules.iter().filter_map(|rule| match &rule.access {
            Access::Scopes(scopes) => Some(scopes),
            Access::Denied | Access::Public => None,
        });
        let with_paths: HashSet<&String> =
            scopes.flatten().filter(|scope| !scope.path.is_empty()).map(|scope| &scope.domain).collect();
        let mut text = "# Admins may do everything. Give members scopes here, or one by one under Workspaces.\n\
            member_scopes = []\ninherit = false\n"
            .to_owned();
        text.extend(service.map(|name| format!("\n[services.{name}]\n# upstream = \"http://127.0.0.1:8000\"\n")));
        for (name, Domain { title, description }) in &self.domains.by_name {
            let title = Value::from(&**title);
            let description = Value::from(&**description);
            let paths = with_paths.contains(name);
            let _ = write!(text, "\n[domains.{name}]\ntitle = {title}\ndescription = {description}\npaths = {paths}\n");
        }
        let of_service = service.map(|name| format!("service = \"{name}\"\n")).unwrap_or_default();
        text.extend(self.rules.iter().map(|rule| format!("\n{rule}{of_service}")));
        text
    }
}
