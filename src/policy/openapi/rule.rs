use std::collections::BTreeSet;
use std::fmt;

use toml::Value;

use crate::policy::pattern::{ParamNames, Pattern};
use crate::policy::request_path::Segments;
use crate::policy::route_entries::MAX_SCOPES_PER_RULE;
use crate::policy::segment::ANY;
use crate::scope::{Action, check_path, escape};

pub(super) const UNMAPPED_COMMENT: &str =
    "This could not be mapped. It is denied, so that it cannot match a weaker rule.";
/// The start of Unicode's last private use plane.
const FIRST_PLACEHOLDER: u32 = 0x10_0000;

/// Returns the character that represents the URL parameter at `position`. With these, a scope's path fits any rule with
/// the same pattern, and one pattern can be matched against another as if it were a URL.
pub(super) fn placeholder(position: usize) -> char {
    char::from_u32(FIRST_PLACEHOLDER + position as u32).unwrap_or(char::MAX)
}

pub(super) fn is_placeholder(character: char) -> bool {
    character as u32 >= FIRST_PLACEHOLDER
}

fn replace_placeholders(text: &str, mut replacement: impl FnMut(usize) -> String) -> String {
    let piece = |character: char| match is_placeholder(character) {
        true => replacement((character as u32 - FIRST_PLACEHOLDER) as usize),
        false => character.to_string(),
    };
    text.chars().map(piece).collect()
}

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Scope {
    pub(super) domain: String,
    pub(super) action: Action,
    /// The unescaped path, with placeholders for parameters. It is empty for the whole domain.
    pub(super) path: String,
}

#[derive(Clone, PartialEq, Eq)]
pub(super) enum Access {
    Denied,
    Scopes(BTreeSet<Scope>),
    Public,
}

impl Access {
    /// Combines two requirements into one that satisfies both, for a request that could be for either operation.
    pub(super) fn join(&mut self, other: Self) {
        match (&mut *self, other) {
            (Self::Denied, _) | (_, Self::Public) => {}
            (Self::Scopes(own), Self::Scopes(others)) if own.union(&others).count() <= MAX_SCOPES_PER_RULE => {
                own.extend(others)
            }
            (Self::Scopes(_), _) => *self = Self::Denied,
            (Self::Public, other) => *self = other,
        }
    }
}

/// What a rule matches. No two rules in a draft have the same key.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct RuleKey {
    /// The HTTP method, or `None` for any.
    pub(super) method: Option<&'static str>,
    pub(super) pattern: Pattern,
    pub(super) when: Vec<(String, String)>,
}

pub(super) struct Rule {
    pub(super) key: RuleKey,
    pub(super) names: ParamNames,
    pub(super) access: Access,
    pub(super) allows_encoded_slashes: bool,
    pub(super) comment: Option<&'static str>,
}

impl Rule {
    pub(super) fn deny(key: RuleKey, names: ParamNames) -> Self {
        Self { key, names, access: Access::Denied, allows_encoded_slashes: false, comment: Some(UNMAPPED_COMMENT) }
    }

    pub(super) fn url(&self) -> String {
        self.key.pattern.to_url(&self.names)
    }

    /// Returns a sort key for the rules that overlap on `shared`, of which the lowest wins. The strictest rule comes
    /// first and then, as in a router, the rule whose fixed text comes earliest.
    pub(super) fn precedence(&self, shared: &Pattern) -> (u8, Vec<u8>) {
        let strictness = match self.access {
            Access::Denied => 0,
            Access::Scopes(_) => 1,
            Access::Public => 2,
        };
        let segments = self.key.pattern.expand(shared.min_length());
        let ranks = segments.map(|segment| u8::from(segment.affixes().is_some()) + u8::from(*segment == ANY));
        (strictness, ranks.collect())
    }

    /// Returns a copy of the rule for only the URLs of `key`, or `None` if a policy cannot express that pattern.
    pub(super) fn narrowed_to(&self, key: RuleKey) -> Option<Self> {
        let (_, names) = Pattern::parse(&key.pattern.to_string()).ok().filter(|(parsed, _)| *parsed == key.pattern)?;
        let example = key.pattern.render(str::to_owned, |position, _| placeholder(position).to_string());
        let url = Segments::new(&example[1..]);
        let value = |position: usize| self.key.pattern.value(self.names[position].1, &url).to_owned();
        let narrowed = |scope: &Scope| Scope { path: replace_placeholders(&scope.path, value), ..scope.clone() };
        let access = match &self.access {
            Access::Scopes(scopes) => Access::Scopes(scopes.iter().map(narrowed).collect()),
            other => other.clone(),
        };
        Some(Self { key, names, access, allows_encoded_slashes: self.allows_encoded_slashes, comment: self.comment })
    }

    fn scope_text(&self, Scope { domain, action, path }: &Scope) -> Value {
        let path = replace_placeholders(&escape(path), |position| format!("{{{}}}", self.names[position].0));
        // If no scope can express the path, the whole domain is required.
        let path = check_path(&path).map(|()| format!(":{path}")).unwrap_or_default();
        format!("{domain}:{}{path}", action.as_str()).into()
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.comment.iter().try_for_each(|comment| writeln!(f, "# {comment}"))?;
        writeln!(f, "[[routes]]")?;
        self.key.method.iter().try_for_each(|method| writeln!(f, "methods = [\"{method}\"]"))?;
        writeln!(f, "url = {}", Value::from(self.url()))?;
        if !self.key.when.is_empty() {
            let when = self.key.when.iter().map(|(key, value)| (key.clone(), Value::from(&**value)));
            writeln!(f, "when = {}", Value::Table(when.collect()))?;
        }
        if self.allows_encoded_slashes {
            writeln!(f, "encoded_slashes = true")?;
        }
        match &self.access {
            Access::Denied => writeln!(f, "deny = true"),
            Access::Public => writeln!(f, "public = true"),
            Access::Scopes(scopes) => match &Vec::from_iter(scopes.iter().map(|scope| self.scope_text(scope)))[..] {
                [only] => writeln!(f, "scope = {only}"),
                several => writeln!(f, "scope = {}", Value::from(several.to_vec())),
            },
        }
    }
}
