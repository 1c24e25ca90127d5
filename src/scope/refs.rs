//! The branches and tags that a write scope can be limited to. An image's tags are treated as branches.

use std::fmt;
use std::ops::Range;

const BRANCHES: &str = "refs/heads/";
/// Forges open or update a review when a ref with this prefix is pushed.
pub(crate) const REVIEW_REFS: &str = "refs/for/";
const MAX_PATTERN_BYTES: usize = 255;

/// The full name of one ref, or the start of the names of many.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct RefPattern {
    /// The name, which begins with `refs/`, without its trailing `*`.
    pub(crate) name: String,
    pub(crate) is_prefix: bool,
}

impl RefPattern {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let prefix = text.strip_suffix('*');
        let pattern = Self { name: full_ref_name(prefix.unwrap_or(text)), is_prefix: prefix.is_some() };
        if text.is_empty() {
            return Err("add a branch or a tag after \":\"".to_owned());
        }
        if pattern.name.len() > MAX_PATTERN_BYTES {
            return Err(format!("the full name of a branch or a tag can be at most {MAX_PATTERN_BYTES} bytes"));
        }
        if pattern.name.contains('*') {
            return Err("\"*\" can only end a branch or a tag, as in agent/*".to_owned());
        }
        // A prefix is valid if a name can begin with it.
        let example = format!("{}{}", pattern.name, if pattern.is_prefix { "x" } else { "" });
        if !is_valid_ref(&example) || example.contains(char::is_whitespace) {
            return Err("the name after \":\" is not valid for a branch or a tag".to_owned());
        }
        Ok(pattern)
    }

    pub(super) fn parts(&self) -> (&str, bool) {
        (&self.name, self.is_prefix)
    }
}

impl fmt::Display for RefPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", short_ref_name(&self.name), if self.is_prefix { "*" } else { "" })
    }
}

/// Returns whether `outer` matches every ref that `inner` does. Each is [`RefPattern::parts`], or `None` for all refs.
#[cfg(feature = "ssr")]
pub(super) fn includes_refs(outer: Option<(&str, bool)>, inner: Option<(&str, bool)>) -> bool {
    match (outer, inner) {
        (None, _) => true,
        (Some((prefix, true)), Some((name, _))) => {
            name.starts_with(prefix) && prefix_lengths(name).contains(&prefix.len())
        }
        _ => outer == inner,
    }
}

/// Returns the lengths of the prefixes that match `name`. A review needs a pattern that names it, unlike `refs/*`.
pub(super) fn prefix_lengths(name: &str) -> Range<usize> {
    let shortest = if name.starts_with(REVIEW_REFS) { REVIEW_REFS.len() } else { 1 };
    shortest..name.len().min(MAX_PATTERN_BYTES) + 1
}

/// A name that does not begin with `refs/` is that of a branch.
pub(crate) fn full_ref_name(name: &str) -> String {
    if name.starts_with("refs/") { name.to_owned() } else { format!("{BRANCHES}{name}") }
}

/// Drops `refs/heads/`, unless the rest would be read as another ref, or as the port in `host:3000/acme/app`.
fn short_ref_name(name: &str) -> &str {
    let is_clear = |branch: &&str| !branch.starts_with("refs/") && !starts_with_port(branch);
    name.strip_prefix(BRANCHES).filter(is_clear).unwrap_or(name)
}

/// Returns a ref's name as it is written after `path`. After an `@`, a short name could be read as a part of an SSH
/// address or as a digest.
pub(super) fn ref_name_after<'a>(path: &str, name: &'a str) -> &'a str {
    if path.contains('@') { name } else { short_ref_name(name) }
}

pub(super) fn starts_with_port(text: &str) -> bool {
    text.split_once('/').is_some_and(|(port, _)| port.parse::<u16>().is_ok())
}

/// Returns whether `name` is under `refs/` and follows the rules of `git check-ref-format`.
pub(crate) fn is_valid_ref(name: &str) -> bool {
    let is_forbidden = |character: char| character.is_control() || " ~^:?*[\\".contains(character);
    let is_valid_part = |part: &str| !part.is_empty() && !part.starts_with('.') && !part.ends_with(".lock");
    name.starts_with("refs/")
        && !name.ends_with('.')
        && !name.contains(is_forbidden)
        && !name.contains("..")
        && !name.contains("@{")
        && name.split('/').all(is_valid_part)
}
