//! One segment of a URL pattern: literal text with a placeholder for each parameter.

use std::borrow::Cow;

/// The character that stands for a parameter. It is unambiguous, because a URL with a NUL is rejected.
pub(super) const PLACEHOLDER: char = '\0';
/// The segment that consists of a single parameter.
pub(super) static ANY: Segment = Segment(Cow::Borrowed("\0"));

/// A segment's text, in which each [`PLACEHOLDER`] matches one or more characters.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Segment(Cow<'static, str>);

impl Segment {
    /// Parses a segment, and also returns the names of its parameters.
    pub(super) fn parse(text: &str) -> Result<(Self, Vec<&str>), String> {
        if !text.contains('{') && (text.contains(['}', '*', '<']) || text.starts_with(':')) {
            let advice = "write {name} for one segment, or {*name} for several";
            return Err(format!("\"{text}\" is not a parameter: {advice}"));
        }
        let mut shape = String::new();
        let mut names = Vec::new();
        let mut rest = text;
        while let Some((fixed, after)) = rest.split_once('{') {
            let (name, after) = after.split_once('}').ok_or_else(|| format!("\"{text}\" lacks its closing brace"))?;
            if fixed.is_empty() && !names.is_empty() {
                return Err(format!("\"{text}\": fixed text must separate two parameters, as in {{id}}.{{format}}"));
            }
            if name.starts_with('*') {
                return Err(format!("\"{text}\": {{{name}}} must be a whole segment"));
            }
            shape += fixed;
            shape.push(PLACEHOLDER);
            names.push(name);
            rest = after;
        }
        shape += rest;
        if shape.contains('}') {
            return Err(format!("\"{text}\" lacks an opening brace"));
        }
        Ok((Self(shape.into()), names))
    }

    pub(super) fn as_str(&self) -> &str {
        &self.0
    }

    /// Returns the literal text before the first parameter and after the last, or `None` if there is no parameter.
    pub(super) fn affixes(&self) -> Option<(&str, &str)> {
        Some((self.0.split_once(PLACEHOLDER)?.0, self.0.rsplit_once(PLACEHOLDER)?.1))
    }

    /// Yields the literal texts between the parameters.
    pub(super) fn separators(&self) -> impl DoubleEndedIterator<Item = &str> {
        let between = self.0.split_once(PLACEHOLDER).and_then(|(_, rest)| rest.rsplit_once(PLACEHOLDER));
        between.into_iter().flat_map(|(between, _)| between.split(PLACEHOLDER))
    }

    /// Returns the value of a parameter, counted from the last, if `text` matches. As in most routers, the first
    /// parameter is greedy: `{id}.{format}` splits `a.b.c` at the last dot.
    pub(super) fn value<'a>(&self, text: &'a str, from_last: usize) -> Option<&'a str> {
        if *self == ANY {
            return Some(text).filter(|text| !text.is_empty());
        }
        let (prefix, suffix) = self.affixes()?;
        let mut rest = text.strip_prefix(prefix)?.strip_suffix(suffix)?;
        let mut value = None;
        for (index, separator) in self.separators().rev().enumerate() {
            // The search skips the last character, because the parameter after the separator cannot be empty.
            let start = rest[..rest.char_indices().next_back()?.0].rfind(separator)?;
            if index == from_last {
                value = Some(&rest[start + separator.len()..]);
            }
            rest = &rest[..start];
        }
        (!rest.is_empty()).then(|| value.unwrap_or(rest))
    }

    pub(super) fn matches(&self, text: &str) -> bool {
        self.0 == text || self.value(text, 0).is_some()
    }

    /// Returns whether this matches everything that `other` matches. Only a placeholder can match a placeholder, so it
    /// is enough to match the text of `other`.
    pub(super) fn covers(&self, other: &Self) -> bool {
        self.matches(&other.0)
    }

    /// Returns the simplest segment that both cover. With text between parameters, they may also share other segments.
    pub(super) fn intersect(&self, other: &Self) -> Option<Self> {
        let first = self.min(other);
        let second = self.max(other);
        if let Some((_, inner)) = [(first, second), (second, first)].into_iter().find(|(a, b)| a.covers(b)) {
            return Some(inner.clone());
        }
        let (prefix, suffix) = first.affixes()?;
        let (other_prefix, other_suffix) = second.affixes()?;
        let prefix = if prefix.len() > other_prefix.len() { prefix } else { other_prefix };
        let suffix = if suffix.len() > other_suffix.len() { suffix } else { other_suffix };
        let with_separators_of = |segments: &[&Self]| {
            let separators = segments.iter().flat_map(|segment| segment.separators());
            let pieces: Vec<&str> = [prefix].into_iter().chain(separators).chain([suffix]).collect();
            Self(pieces.join(ANY.as_str()).into())
        };
        let candidates = [&[][..], &[first], &[second], &[first, second]].map(with_separators_of);
        candidates.into_iter().find(|shared| first.covers(shared) && second.covers(shared))
    }
}
