//! A rule's scope, with gaps for what each request brings.

use std::fmt::Display;

use super::filter::Filter;
use super::pattern::{Names, Pattern, Place};
use super::request::Request;
use super::request_path::{ENCODED_SLASHES, Segments, has_dot_segment, has_escape, is_dot_segment, refusal};
use super::source::{Source, Value, refusal_of};
use crate::error::{Error, Result};
use crate::scope::{Action, Catalog, MAX_PATH_BYTES, Need, escape};

/// In a scope, stands for read or write by the request's method.
const ACTION_BY_METHOD: &str = ":{action}";

#[derive(Clone, Debug, PartialEq, Eq)]
enum Piece {
    Text(String),
    Parameter(Place),
    /// With the gap as it is written.
    FilteredParameter(Place, Filter, String),
    Value(Source, Option<Filter>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Template {
    /// Without a path.
    whole: Need,
    is_by_method: bool,
    /// Empty for the whole domain.
    path: Vec<Piece>,
}

/// The value for want of which a template asks for the whole domain, and what is the matter with it.
pub(super) type Lack<'a> = (&'a (dyn Display + Sync), &'static str);

/// What a template asks of one request.
pub(super) struct Filled<'a> {
    pub(super) need: Need,
    pub(super) widened_by: Option<Lack<'a>>,
}

/// COPY only reads its source. Its `Destination` is judged apart.
pub(super) fn only_reads(method: &str) -> bool {
    matches!(method, "GET" | "HEAD" | "PROPFIND" | "QUERY" | "COPY")
}

impl Template {
    pub(super) fn parse(text: &str, names: &Names, catalog: &Catalog) -> Result<Self, String> {
        let (domain, after_domain) = text.trim().split_at(text.trim().find(':').unwrap_or(0));
        let by_method = after_domain.strip_prefix(ACTION_BY_METHOD);
        let text = by_method
            .map_or_else(|| text.replace("{*", "{"), |rest| format!("{domain}:read{}", rest.replace("{*", "{")));
        // Braces are ordinary characters to a scope, so it can be checked with its gaps in place.
        let mut whole = Need::parse(&text, catalog).map_err(|error| error.to_string())?;

        let written = whole.path.take().unwrap_or_default();
        let mut path = Vec::new();
        let mut rest = written.as_str();
        while let Some((before, after)) = rest.split_once('{') {
            let (inside, after) = after.split_once('}').ok_or("the scope lacks a closing brace")?;
            let (name, filter) = match inside.split_once('|') {
                Some((name, filter)) => (name, Some(Filter::parse(filter)?)),
                None => (inside, None),
            };
            let gap = match names.iter().find(|(known, _)| known == name) {
                Some(&(_, place)) => filter.map_or(Piece::Parameter(place), |filter| {
                    Piece::FilteredParameter(place, filter, format!("{{{inside}}}"))
                }),
                None if name.contains('.') => Piece::Value(Source::parse(name)?, filter),
                None => return Err(format!("the scope uses {{{name}}}, which is not in the url")),
            };
            path.extend((!before.is_empty()).then(|| Piece::Text(before.to_owned())));
            path.push(gap);
            rest = after;
        }
        path.extend((!rest.is_empty()).then(|| Piece::Text(rest.to_owned())));
        Ok(Self { whole, is_by_method: by_method.is_some(), path })
    }

    pub(super) fn any_scope_of(domain: &str) -> Self {
        Self { whole: Need::any_scope_of(domain), is_by_method: false, path: Vec::new() }
    }

    pub(super) fn domain(&self) -> &str {
        &self.whole.domain
    }

    pub(super) fn has_parameters(&self) -> bool {
        self.path.iter().any(|piece| matches!(piece, Piece::Parameter(_) | Piece::FilteredParameter(..)))
    }

    /// Whether its path can contain a `?` or `#` that the request's own path does not show.
    pub(super) fn can_hide_cut(&self) -> bool {
        self.path
            .iter()
            .any(|piece| matches!(piece, Piece::Value(..) | Piece::FilteredParameter(_, Filter::Base64Url, _)))
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &Source> {
        self.path.iter().filter_map(|piece| if let Piece::Value(source, _) = piece { Some(source) } else { None })
    }

    /// `url` is one that `pattern` matches.
    pub(super) fn fill(&self, request: &Request<'_>, pattern: &Pattern, url: &Segments<'_>) -> Result<Filled<'_>> {
        let mut need = self.whole.clone();
        if self.is_by_method && !only_reads(request.method) {
            need.action = Action::Write;
        }
        let mut path = String::with_capacity(if self.path.is_empty() { 0 } else { 64 });
        // The limit is on the plain text, so that escapes cannot push a name over it.
        let mut plain_bytes = 0;
        let mut widened_by = None;
        for piece in &self.path {
            let (what, value, filter): (&(dyn Display + Sync), _, _) = match piece {
                Piece::Text(text) => {
                    path += text;
                    plain_bytes += text.len();
                    continue;
                }
                Piece::Parameter(place) => {
                    plain_bytes += push_parameter(&mut path, pattern.value(*place, url))?;
                    continue;
                }
                Piece::FilteredParameter(place, filter, gap) => {
                    (gap, Value::Text(pattern.value(*place, url).replace(ENCODED_SLASHES, "/")), Some(*filter))
                }
                Piece::Value(source, filter) => (source, request.value(source)?, *filter),
            };
            match name_in(what, value, filter)? {
                Ok(name) => {
                    path += &escape(&name);
                    plain_bytes += name.len();
                }
                Err(cause) => widened_by = Some((what, cause)),
            }
        }
        if plain_bytes > MAX_PATH_BYTES {
            return Err(Error::invalid(format!("A path can be at most {MAX_PATH_BYTES} bytes")));
        }
        need.path = (!self.path.is_empty() && widened_by.is_none()).then_some(path);
        Ok(Filled { need, widened_by })
    }
}

/// Gives the value's length.
fn push_parameter(path: &mut String, value: &str) -> Result<usize> {
    // A whole path has been checked, but a part of a segment can be a dot segment of its own.
    if value.bytes().any(|byte| byte == b'.' || byte.is_ascii_control()) {
        let value = value.replace(ENCODED_SLASHES, "/");
        if value.split('/').any(|segment| segment.is_empty() || is_dot_segment(segment.as_bytes())) {
            return Err(refusal("has a parameter with an empty or dot segment"));
        }
        *path += &escape(&value);
    } else {
        *path += &escape(value);
    }
    Ok(value.len())
}

/// The name that a value gives, or else why it gives none.
fn name_in(what: &dyn Display, value: Value, filter: Option<Filter>) -> Result<Result<String, &'static str>> {
    let name = match value {
        Value::Text(name) => name,
        Value::Missing => return Ok(Err("is missing")),
        Value::Unseen => return Ok(Err("cannot be seen")),
        Value::Unclear => return Ok(Err("could be read in several ways")),
    };
    let name = match filter.filter(|_| !has_dot_segment(&name)).map(|filter| filter.apply(&name)) {
        Some(Some(filtered)) => filtered,
        Some(None) => return Ok(Err("names nothing for certain")),
        None => name,
    };
    if name.len() > MAX_PATH_BYTES {
        return Err(refusal_of(what, &format!("is over the limit of {MAX_PATH_BYTES} bytes")));
    }
    if has_dot_segment(&name) {
        return Err(refusal_of(what, "has a dot segment"));
    }
    if name.contains(char::is_control) {
        return Err(refusal_of(what, "has a control character"));
    }
    // The API may tidy such a name, or decode it again, into one outside the folder that it seems to be in.
    let is_odd = name.split('/').any(str::is_empty) || name.contains('\\') || has_escape(&name);
    Ok(if is_odd { Err("is no name that a scope can spell") } else { Ok(name) })
}
