//! A rule's scope, with placeholders that are filled in from each request.

use std::fmt::Display;

use super::filter::Filter;
use super::pattern::{ParamNames, ParamPosition, Pattern};
use super::request::Request;
use super::request_path::{ENCODED_SLASHES, Segments, has_dot_segment, has_escape, is_dot_segment, path_error};
use super::source::{Source, Value, value_error};
use crate::error::{Error, Result};
use crate::scope::{Action, Catalog, MAX_PATH_BYTES, Need, NeededRefs, escape};

/// The placeholder in a scope that stands for read or write, depending on the request's method.
const ACTION_BY_METHOD: &str = ":{action}";

#[derive(Clone, Debug, PartialEq, Eq)]
enum Piece {
    Text(String),
    Parameter(ParamPosition),
    /// The string is the placeholder as written, for use in messages.
    FilteredParameter(ParamPosition, Filter, String),
    Value(Source, Option<Filter>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct ScopeTemplate {
    /// The scope without its path.
    base: Need,
    is_by_method: bool,
    /// The pieces of the scope's path. It is empty if the scope covers the whole domain.
    path: Vec<Piece>,
}

/// Why a template needs the whole domain: the name of a value that could not be used, and what is wrong with it.
pub(super) type WideningCause<'a> = (&'a (dyn Display + Sync), &'static str);

pub(super) struct FilledScope<'a> {
    pub(super) need: Need,
    pub(super) widened_by: Option<WideningCause<'a>>,
}

/// COPY counts as a read because it only reads its source. Its `Destination` is authorized separately.
pub(super) fn is_read_method(method: &str) -> bool {
    matches!(method, "GET" | "HEAD" | "PROPFIND" | "QUERY" | "COPY")
}

impl ScopeTemplate {
    pub(super) fn parse(text: &str, names: &ParamNames, catalog: &Catalog) -> Result<Self, String> {
        let (domain, after_domain) = text.trim().split_at(text.trim().find(':').unwrap_or(0));
        let by_method = after_domain.strip_prefix(ACTION_BY_METHOD);
        // Parse `{action}` as `read`, which `fill` changes for a write. `{*name}` means the same as `{name}`.
        let text = by_method
            .map_or_else(|| text.replace("{*", "{"), |rest| format!("{domain}:read{}", rest.replace("{*", "{")));
        // Braces are ordinary characters in a scope, so it can be validated with its placeholders still in it.
        let mut base = Need::parse(&text, catalog).map_err(|error| error.to_string())?;
        if base.refs != NeededRefs::All {
            return Err("a rule's scope cannot name a branch or a tag".to_owned());
        }

        let path_text = base.path.take().unwrap_or_default();
        let mut path = Vec::new();
        let mut rest = path_text.as_str();
        while let Some((before, after)) = rest.split_once('{') {
            let (inside, after) = after.split_once('}').ok_or("the scope lacks a closing brace")?;
            let (name, filter) = match inside.split_once('|') {
                Some((name, filter)) => (name, Some(Filter::parse(filter)?)),
                None => (inside, None),
            };
            let placeholder = match names.iter().find(|(known, _)| known == name) {
                Some(&(_, position)) => filter.map_or(Piece::Parameter(position), |filter| {
                    Piece::FilteredParameter(position, filter, format!("{{{inside}}}"))
                }),
                None if name.contains('.') => Piece::Value(Source::parse(name)?, filter),
                None => return Err(format!("the scope uses {{{name}}}, which is not in the url")),
            };
            path.extend((!before.is_empty()).then(|| Piece::Text(before.to_owned())));
            path.push(placeholder);
            rest = after;
        }
        path.extend((!rest.is_empty()).then(|| Piece::Text(rest.to_owned())));
        Ok(Self { base, is_by_method: by_method.is_some(), path })
    }

    pub(super) fn any_scope_of(domain: &str) -> Self {
        Self { base: Need::any_scope_of(domain), is_by_method: false, path: Vec::new() }
    }

    pub(super) fn domain(&self) -> &str {
        &self.base.domain
    }

    pub(super) fn has_parameters(&self) -> bool {
        self.path.iter().any(|piece| matches!(piece, Piece::Parameter(_) | Piece::FilteredParameter(..)))
    }

    /// Returns whether the scope's path can contain a `?` or `#` that is not visible in the request's own path.
    /// An upstream that puts such a path into a URL would cut it there.
    pub(super) fn can_hide_url_delimiter(&self) -> bool {
        let mut pieces = self.path.iter();
        pieces.any(|piece| matches!(piece, Piece::Value(..) | Piece::FilteredParameter(_, Filter::Base64Url, _)))
    }

    pub(super) fn sources(&self) -> impl Iterator<Item = &Source> {
        self.path.iter().filter_map(|piece| if let Piece::Value(source, _) = piece { Some(source) } else { None })
    }

    /// Fills in the placeholders from the request. `url` must match `pattern`.
    pub(super) fn fill(&self, request: &Request<'_>, pattern: &Pattern, url: &Segments<'_>) -> Result<FilledScope<'_>> {
        let mut need = self.base.clone();
        if self.is_by_method && !is_read_method(request.method) {
            need.action = Action::Write;
        }
        let mut path = String::with_capacity(if self.path.is_empty() { 0 } else { 64 });
        // The limit applies to the unescaped text, so that escaping cannot push a name over it.
        let mut plain_bytes = 0;
        let mut widened_by = None;
        for piece in &self.path {
            let (label, value, filter): (&(dyn Display + Sync), _, _) = match piece {
                Piece::Text(text) => {
                    path += text;
                    plain_bytes += text.len();
                    continue;
                }
                Piece::Parameter(position) => {
                    plain_bytes += push_parameter(&mut path, pattern.value(*position, url))?;
                    continue;
                }
                Piece::FilteredParameter(position, filter, placeholder) => {
                    let text = pattern.value(*position, url).replace(ENCODED_SLASHES, "/");
                    (placeholder, Value::Text(text), Some(*filter))
                }
                Piece::Value(source, filter) => (source, request.value(source)?, *filter),
            };
            match resolve_name(label, value, filter)? {
                Ok(name) => {
                    path += &escape(&name);
                    plain_bytes += name.len();
                }
                Err(cause) => widened_by = Some((label, cause)),
            }
        }
        if plain_bytes > MAX_PATH_BYTES {
            return Err(Error::invalid(format!("A path can be at most {MAX_PATH_BYTES} bytes")));
        }
        need.path = (!self.path.is_empty() && widened_by.is_none()).then_some(path);
        Ok(FilledScope { need, widened_by })
    }
}

/// Appends the escaped value of a URL parameter to `path`, and returns the value's unescaped length.
fn push_parameter(path: &mut String, value: &str) -> Result<usize> {
    // The path has been checked as a whole, but a parameter that is part of a segment can still be a dot segment.
    // A control character here is one of `ENCODED_SLASHES`, because real ones have been rejected.
    if value.bytes().any(|byte| byte == b'.' || byte.is_ascii_control()) {
        let value = value.replace(ENCODED_SLASHES, "/");
        if value.split('/').any(|segment| segment.is_empty() || is_dot_segment(segment.as_bytes())) {
            return Err(path_error("has a parameter with an empty or dot segment"));
        }
        *path += &escape(&value);
    } else {
        *path += &escape(value);
    }
    Ok(value.len())
}

/// Converts a value to a name for a scope's path. The inner error says why the whole domain is needed instead.
fn resolve_name(label: &dyn Display, value: Value, filter: Option<Filter>) -> Result<Result<String, &'static str>> {
    let Value::Text(name) = value else { return Ok(Err(value.problem().unwrap_or_default())) };
    // A filter could hide a dot segment, so a name that has one stays unfiltered and is rejected below.
    let name = match filter.filter(|_| !has_dot_segment(&name)).map(|filter| filter.apply(&name)) {
        Some(Some(filtered)) => filtered,
        Some(None) => return Ok(Err("does not identify one name")),
        None => name,
    };
    if name.len() > MAX_PATH_BYTES {
        return Err(value_error(label, &format!("is over the limit of {MAX_PATH_BYTES} bytes")));
    }
    if has_dot_segment(&name) {
        return Err(value_error(label, "has a dot segment"));
    }
    if name.contains(char::is_control) {
        return Err(value_error(label, "has a control character"));
    }
    // The upstream may normalize such a name, or decode it again, into one outside the folder that it appears to be in.
    let is_unsafe = name.split('/').any(str::is_empty) || name.contains('\\') || has_escape(&name);
    Ok(if is_unsafe { Err("cannot be written as a scope's path") } else { Ok(name) })
}
