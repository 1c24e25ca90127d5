//! A policy from an OpenAPI 3 or Swagger 2 document.

mod document;

use std::collections::{BTreeMap, HashSet};
use std::fmt::Write as _;

use document::Operation;
use toml::Value;

use super::Policy;
use super::file::{Contents, MAX_DOMAIN_CHARS, parse_unsettled};
use super::pattern::{Pattern, Segment};
use super::table::Ambiguity;
use crate::error::{Error, Result};
use crate::scope::check_path;
use crate::text::TextFile;

/// Each round settles the crossings of the rules that the last one added.
const SETTLING_ROUNDS: usize = 8;

pub(crate) struct Generated {
    pub(crate) text: String,
    pub(crate) operations: usize,
    /// What could not be mapped, and so is denied.
    pub(crate) unmapped: Vec<String>,
    /// What was mapped in a way that deserves a look.
    pub(crate) notes: Vec<String>,
}

struct Rule {
    method: &'static str,
    url: String,
    pattern: Pattern,
    /// `None` for a public rule.
    domain: Option<String>,
    /// The segments of the resource path: `{parameter}`, or the text that a crossing rule fixes it to.
    path: Vec<String>,
}

struct DomainDraft {
    title: String,
    description: String,
}

#[derive(Default)]
struct Draft {
    domains: BTreeMap<String, DomainDraft>,
    /// From tag to domain.
    names: BTreeMap<String, String>,
    rules: Vec<Rule>,
    taken: HashSet<(&'static str, Pattern)>,
    notes: Vec<String>,
}

pub(crate) fn from_openapi(file: &TextFile) -> Result<Generated> {
    let document::Document { operations, mut unmapped } = document::read(file)?;
    let mut draft = Draft::default();
    let mut mapped = 0;
    for operation in &operations {
        match draft.add(operation) {
            Ok(()) => mapped += 1,
            Err(cause) => unmapped.push(format!("{} {}: {cause}", operation.method, operation.url)),
        }
    }
    if mapped == 0 {
        let causes: String = unmapped.iter().take(20).flat_map(|cause| ["\n  ", cause]).collect();
        return Err(Error::invalid(format!("{}: no operation could be mapped{causes}", file.name)));
    }
    for _ in 0..SETTLING_ROUNDS {
        let policy = parse_unsettled(&draft.file(), Some(Policy::built_in().catalog()))?;
        if !draft.settle(&policy) {
            break;
        }
    }
    let generated = draft.file();
    Policy::parse(&generated)?;
    Ok(Generated { text: generated.text, operations: mapped, unmapped, notes: draft.notes })
}

/// Only the characters that a name may have.
fn plain(text: &str) -> String {
    let words = text.split(|character: char| !character.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").chars().take(MAX_DOMAIN_CHARS - 12).collect()
}

/// The URL with parameters that a policy can hold: one to a segment, each with a plain name of its own.
fn tidy_url(url: &str) -> String {
    // `{ws}` would mean the workspace.
    let mut names = HashSet::from(["ws".to_owned()]);
    let tidy = |(at, segment): (usize, &str)| {
        let parts = segment.split_once('{').and_then(|(prefix, rest)| Some((prefix, rest.rsplit_once('}')?)));
        let Some((prefix, (inner, suffix))) = parts else { return segment.to_owned() };
        let mut name = plain(inner);
        while name.is_empty() || !names.insert(name.clone()) {
            name += &format!("_{at}");
        }
        // API Gateway's `{proxy+}`, and Google's `{name=**}`.
        let takes_rest = (inner.ends_with('+') || inner.ends_with("**")) && prefix.is_empty() && suffix.is_empty();
        format!("{prefix}{{{}{name}}}{suffix}", if takes_rest { "*" } else { "" })
    };
    url.split('/').enumerate().map(tidy).collect::<Vec<_>>().join("/")
}

impl Draft {
    fn add(&mut self, operation: &Operation) -> Result<(), String> {
        let url = tidy_url(&operation.url);
        let (pattern, names) = Pattern::parse(&url)?;
        if !self.taken.insert((operation.method, pattern.clone())) {
            return Err("an earlier operation has the same method and URL".to_owned());
        }
        if operation.is_public {
            self.notes.push(format!("{} {url} is public, because its security is empty", operation.method));
        }
        let domain = (!operation.is_public).then(|| self.domain_for(operation));
        let path = names.iter().map(|(name, _)| format!("{{{name}}}")).collect();
        self.rules.push(Rule { method: operation.method, url, pattern, domain, path });
        Ok(())
    }

    fn domain_for(&mut self, Operation { tag, description, url, .. }: &Operation) -> String {
        if let Some(name) = self.names.get(tag) {
            return name.clone();
        }
        // A name by number would shift, under existing tokens, when the document grows.
        let wanted = [tag, document::first_word(url), "api"].map(plain).into_iter().find(|name| !name.is_empty());
        let wanted = wanted.unwrap_or_default().to_ascii_lowercase();
        let is_default = Policy::built_in().catalog().domain(&wanted).is_some();
        let base = if is_default { format!("api_{wanted}") } else { wanted.clone() };
        let mut name = base.clone();
        for number in 2.. {
            if !self.domains.contains_key(&name) {
                break;
            }
            name = format!("{base}_{number}");
        }
        if name != wanted {
            self.notes.push(format!("the tag {tag:?} became the domain {name}, because {wanted} is taken"));
        }
        let description = description.lines().next().unwrap_or_default().chars().take(200).collect();
        self.domains.insert(name.clone(), DomainDraft { title: tag.chars().take(80).collect(), description });
        self.names.insert(tag.clone(), name.clone());
        name
    }

    /// Adds a rule wherever two cross. Gives whether there was any.
    fn settle(&mut self, policy: &Contents) -> bool {
        let by_url: BTreeMap<(&str, &str), &Rule> =
            self.rules.iter().map(|rule| ((rule.method, &*rule.url), rule)).collect();
        let mut added = Vec::new();
        for Ambiguity { earlier, later, shared, .. } in policy.routes.ambiguities() {
            let rule_of = |route: &super::Route| by_url.get(&(*route.methods.first()?, &*route.url)).copied();
            // As routers do, the first fixed segment wins.
            let looseness = |rule: &&Rule| -> Vec<bool> {
                rule.pattern.0.iter().map(|segment| !matches!(segment, Segment::Literal(_))).collect()
            };
            let Some(winner) = [earlier, later].into_iter().filter_map(rule_of).min_by_key(looseness) else { continue };
            if self.taken.insert((winner.method, shared.clone())) {
                self.notes
                    .push(format!("{} {shared} matches two operations, and follows {}", winner.method, winner.url));
                added.push(winner.narrowed_to(shared));
            }
        }
        let any = !added.is_empty();
        self.rules.extend(added);
        any
    }

    fn file(&self) -> TextFile {
        let with_paths: HashSet<_> =
            self.rules.iter().filter(|rule| !rule.path.is_empty()).flat_map(|rule| &rule.domain).collect();
        let mut text = "# Admins may do everything. Give members scopes here, or one by one under Workspaces.\n\
            member_scopes = []\ninherit = false\n"
            .to_owned();
        for (name, DomainDraft { title, description }) in &self.domains {
            let (title, description, paths) =
                (Value::from(&**title), Value::from(&**description), with_paths.contains(name));
            let _ = write!(text, "\n[domains.{name}]\ntitle = {title}\ndescription = {description}\npaths = {paths}\n");
        }
        for Rule { method, url, domain, path, .. } in &self.rules {
            let action = if matches!(*method, "GET" | "HEAD") { "read" } else { "write" };
            let access = domain.as_ref().map_or("public = true".to_owned(), |domain| {
                let scope = format!("{domain}:{action}:{}", path.join("/"));
                format!("scope = {}", Value::from(scope.trim_end_matches(':')))
            });
            let _ = write!(text, "\n[[routes]]\nmethods = [\"{method}\"]\nurl = {}\n{access}\n", Value::from(&**url));
        }
        TextFile { name: "the generated policy".to_owned(), text }
    }
}

impl Rule {
    /// The same rule, for only the URLs of `shared`.
    fn narrowed_to(&self, shared: Pattern) -> Self {
        let url = shared.to_string();
        let texts: Vec<&str> = url.split('/').skip(1).collect();
        let mut values = self.pattern.0.iter().zip(&shared.0).enumerate().filter_map(|(at, pair)| match pair {
            (Segment::Literal(_), _) => None,
            (Segment::Parameter(affixes), _) => Some(affixes.capture(texts[at]).unwrap_or(texts[at]).to_owned()),
            (Segment::Rest, _) => Some(texts[at..].join("/").replace("{*", "{")),
        });
        let fill = |piece: &String| if piece.contains('{') { values.next() } else { Some(piece.clone()) };
        let mut path: Vec<String> = self.path.iter().filter_map(fill).collect();
        // A path that no scope can spell needs the whole domain.
        if path.iter().any(|piece| check_path(piece).is_err()) {
            path.clear();
        }
        Self { method: self.method, url, pattern: shared, domain: self.domain.clone(), path }
    }
}
