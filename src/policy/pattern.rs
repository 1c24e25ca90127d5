//! URL patterns, such as `/v2/{*name}/manifests/{ref}`, and how two of them relate.

use std::fmt;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::invisible::is_invisible;
use super::request_path::{RequestPath, Segments};
use super::segment::{ANY, PLACEHOLDER, Segment};

pub(super) const MAX_SEGMENTS: usize = 64;
const MAX_PARAMETERS: usize = 64;

/// The set of URLs that a rule matches. Parameter names are stored separately, so they do not affect equality.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Pattern {
    /// The segments before `{*name}`, or all segments if there is no such parameter.
    pub(super) head: Vec<Segment>,
    /// The segments after `{*name}`, which matches one or more segments. `None` if there is no such parameter.
    pub(super) tail: Option<Vec<Segment>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ParamPosition {
    /// `segment` is an index into the pattern as written, and `from_last` counts that segment's parameters backwards.
    InSegment { segment: usize, from_last: usize },
    /// The `{*name}` parameter.
    CatchAll,
}

pub(super) type ParamNames = Vec<(String, ParamPosition)>;

impl Pattern {
    pub(super) fn parse(url: &str) -> Result<(Self, ParamNames), String> {
        if url.contains('?') {
            return Err("a url is a path, with no query. Match on the query with when".to_owned());
        }
        let encoded = url.replace(' ', "%20");
        let path = RequestPath::parse(&encoded).map_err(|error| error.message)?;
        let texts = path.segments();
        if texts.len() > MAX_SEGMENTS {
            return Err(format!("a url can have at most {MAX_SEGMENTS} segments"));
        }
        let mut pattern = Self { head: Vec::new(), tail: None };
        let mut names = ParamNames::new();
        for (index, text) in texts.iter().enumerate() {
            let spanning = text.strip_prefix("{*").and_then(|rest| rest.strip_suffix('}'));
            if let Some(name) = spanning.filter(|name| !name.contains('}')) {
                if pattern.tail.replace(Vec::new()).is_some() {
                    return Err(format!("{text}: only one parameter of a url can span segments"));
                }
                add_name(&mut names, name, ParamPosition::CatchAll)?;
                continue;
            }
            let (segment, segment_names) = Segment::parse(text)?;
            for (name, from_last) in segment_names.iter().zip((0..segment_names.len()).rev()) {
                add_name(&mut names, name, ParamPosition::InSegment { segment: index, from_last })?;
            }
            pattern.tail.as_mut().unwrap_or(&mut pattern.head).push(segment);
        }
        Ok((pattern, names))
    }

    pub(super) fn tail(&self) -> &[Segment] {
        self.tail.as_deref().unwrap_or_default()
    }

    /// Returns `None` if the pattern has no trailing slash, or is just `/`.
    pub(super) fn without_trailing_slash(&self) -> Option<Self> {
        let mut shorter = self.clone();
        let last = shorter.tail.as_mut().unwrap_or(&mut shorter.head).pop()?;
        (last.as_str().is_empty() && shorter.min_length() > 0).then_some(shorter)
    }

    /// Returns the number of segments in the shortest matching URL.
    pub(super) fn min_length(&self) -> usize {
        self.head.len() + self.tail.as_ref().map_or(0, |tail| tail.len() + 1)
    }

    /// Returns whether any segment has several parameters.
    pub(super) fn has_separators(&self) -> bool {
        self.head.iter().chain(self.tail()).any(|segment| segment.separators().next().is_some())
    }

    fn accepts_length(&self, length: usize) -> bool {
        length == self.min_length() || (self.tail.is_some() && length > self.min_length())
    }

    /// Yields the pattern for each segment of a URL with `length` segments, which must be a length that is accepted.
    pub(super) fn expand(&self, length: usize) -> impl Iterator<Item = &Segment> {
        let spanned = length - self.head.len() - self.tail().len();
        self.head.iter().chain(std::iter::repeat_n(&ANY, spanned)).chain(self.tail())
    }

    pub(super) fn matches(&self, url: &Segments<'_>) -> bool {
        self.accepts_length(url.len()) && self.expand(url.len()).zip(url.iter()).all(|(own, text)| own.matches(text))
    }

    /// Returns a parameter's value in `url`, which must match this pattern.
    pub(super) fn value<'a>(&self, position: ParamPosition, url: &Segments<'a>) -> &'a str {
        let ParamPosition::InSegment { segment, from_last } = position else {
            return url.span(self.head.len(), self.tail().len());
        };
        let (own, text) = match segment.checked_sub(self.head.len() + 1) {
            None => (&self.head[segment], url[segment]),
            Some(at) => (&self.tail()[at], url[url.len() - self.tail().len() + at]),
        };
        own.value(text, from_last).unwrap_or_default()
    }

    /// Returns patterns for the URLs that both match. There can be several if both patterns have a `{*name}`.
    pub(super) fn intersect(&self, other: &Self) -> Vec<Self> {
        let at_length = |length: usize| -> Option<Vec<Segment>> {
            let pairs = (self.accepts_length(length) && other.accepts_length(length)).then(|| self.expand(length))?;
            pairs.zip(other.expand(length)).map(|(own, others)| own.intersect(others)).collect()
        };
        let fixed = |length: usize| at_length(length).map(|head| Self { head, tail: None });
        let shortest = self.min_length().max(other.min_length());
        if self.tail.is_none() || other.tail.is_none() {
            return Vec::from_iter(fixed(shortest));
        }
        // From this length on, at least one segment separates the longer head from the longer tail.
        let longer_head = self.head.len().max(other.head.len());
        let spanning_length = longer_head + 1 + self.tail().len().max(other.tail().len());
        let spanning = at_length(spanning_length).map(|mut head| {
            let tail = Some(head.split_off(longer_head + 1));
            head.pop();
            Self { head, tail }
        });
        (shortest..spanning_length).filter_map(fixed).chain(spanning).collect()
    }

    /// Returns whether this pattern matches every URL that `other` matches.
    pub(super) fn covers(&self, other: &Self) -> bool {
        if !self.accepts_length(other.min_length()) || (self.tail.is_none() && other.tail.is_some()) {
            return false;
        }
        // Beyond the head or tail of `other`, its `{*name}` can match any segment.
        let other_end = other.tail.as_ref().unwrap_or(&other.head);
        let covers = |own: &Segment, others: Option<&Segment>| own.covers(others.unwrap_or(&ANY));
        // A final `{*name}` does not match a trailing slash.
        (self.tail.as_ref().is_none_or(|tail| !tail.is_empty()) || covers(&ANY, other_end.last()))
            && self.head.iter().enumerate().all(|(at, own)| covers(own, other.head.get(at)))
            && self.tail().iter().rev().enumerate().all(|(at, own)| covers(own, other_end.iter().nth_back(at)))
    }

    pub(super) fn is_narrower_than(&self, other: &Self) -> bool {
        other.covers(self) && !self.covers(other)
    }

    /// Formats the URL. `fixed` renders literal text. `parameter` gets each parameter's index and whether it spans.
    pub(super) fn render(&self, fixed: impl Fn(&str) -> String, parameter: impl Fn(usize, bool) -> String) -> String {
        let span = self.tail.as_ref().map(|_| None);
        let mut url = String::new();
        let mut positions = 0..;
        for segment in self.head.iter().map(Some).chain(span).chain(self.tail().iter().map(Some)) {
            url.push('/');
            for (at, text) in segment.unwrap_or(&ANY).as_str().split(PLACEHOLDER).enumerate() {
                let position = (at > 0).then(|| positions.next()).flatten();
                url.extend(position.map(|position| parameter(position, segment.is_none())));
                url += &fixed(text);
            }
        }
        url
    }

    /// Formats the pattern as a rule's `url`. Parameters that have no entry in `names` are called `p1`, `p2` and so on.
    pub(super) fn to_url(&self, names: &[(String, ParamPosition)]) -> String {
        let parameter = |position: usize, spans: bool| {
            let name = names.get(position).map_or_else(|| format!("p{}", position + 1), |(name, _)| name.clone());
            format!("{{{}{name}}}", if spans { "*" } else { "" })
        };
        let encoded = |character: char| match is_invisible(character) || matches!(character, ' ' | '?' | '#') {
            true => utf8_percent_encode(&character.to_string(), NON_ALPHANUMERIC).collect(),
            false => character.to_string(),
        };
        self.render(|text| text.chars().map(encoded).collect(), parameter)
    }
}

fn add_name(names: &mut ParamNames, name: &str, position: ParamPosition) -> Result<(), String> {
    if name.is_empty() || !name.chars().all(|character| character.is_ascii_alphanumeric() || "_-".contains(character)) {
        return Err(format!("{{{name}}}: a parameter's name can have only letters, digits, _ and -"));
    }
    if names.iter().any(|(earlier, _)| earlier == name) {
        return Err(format!("the parameter {{{name}}} appears twice"));
    }
    if names.len() == MAX_PARAMETERS {
        return Err(format!("a url can have at most {MAX_PARAMETERS} parameters"));
    }
    names.push((name.to_owned(), position));
    Ok(())
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.to_url(&[]))
    }
}
