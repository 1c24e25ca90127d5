//! Converts an OpenAPI path to the URL patterns of a policy.

use std::collections::HashSet;

use percent_encoding::percent_decode_str;

use super::document::Operation;
use super::domains::sanitize_name;
use super::rule::{is_placeholder, placeholder};
use crate::policy::conditions::MAX_CONDITIONS;
use crate::policy::invisible::require_visible;
use crate::policy::pattern::{MAX_SEGMENTS, ParamNames, Pattern};
use crate::policy::source::Source;

pub(super) struct RuleUrl {
    pub(super) pattern: Pattern,
    pub(super) names: ParamNames,
    /// The text of each [`Slot`], with a [`placeholder`] for each of the pattern's parameters.
    pub(super) slots: Vec<String>,
}

pub(super) struct MappedPath {
    /// The decoded fixed text before each slot, and after the last. It leaves out the document's base path, but not a
    /// base path that is specific to the operation.
    pub(super) fixed_texts: Vec<String>,
    /// The patterns. There are several if a parameter that spans segments has text next to it.
    pub(super) urls: Vec<RuleUrl>,
    /// The index of the slot that spans segments.
    pub(super) spanning: Option<usize>,
}

/// The parameters of one path segment, with the text between them.
#[derive(Default)]
struct Slot {
    /// The text before each parameter, and the parameter's name.
    parameters: Vec<(String, String)>,
    spans: bool,
}

/// Splits a key of `paths` into its path and query. A fragment only distinguishes operations, so it is dropped.
pub(super) fn split_key(key: &str) -> (String, Option<&str>) {
    let key = key.split('#').next().unwrap_or_default();
    // In RFC 6570, `{?page}` is an optional query, so it does not affect matching.
    match key.split_once("{?") {
        Some((path, _)) if !path.contains('?') => (path.to_owned(), None),
        _ => key.split_once('?').map_or((key.to_owned(), None), |(path, query)| (path.to_owned(), Some(query))),
    }
}

/// Returns whether a parameter spans segments, in the notation of RFC 6570, API Gateway, Google or several routers.
fn spans_segments(parameter: &str) -> bool {
    let (name, shape) = parameter.split_once(['=', ':']).unwrap_or((parameter, ""));
    name.starts_with(['+', '*'])
        || name.ends_with(['+', '*'])
        || shape.contains('/')
        || ["**", ".*", ".+", "path"].contains(&shape)
}

fn split_slots(path: &str, spanning: &[String]) -> Result<(Vec<String>, Vec<Slot>), String> {
    let mut fixed_texts = Vec::new();
    let mut slots = Vec::<Slot>::new();
    let mut rest = path;
    // The name `ws` is reserved, because in a policy `{ws}` means the workspace.
    let mut names = HashSet::from(["ws".to_owned()]);
    while let Some((fixed, after)) = rest.split_once('{') {
        let (parameter, after) = after.split_once('}').ok_or("it lacks a closing brace")?;
        if names.len() > MAX_SEGMENTS {
            return Err(format!("it has more than {MAX_SEGMENTS} parameters"));
        }
        let mut name = sanitize_name(parameter.split(['=', ':']).next().unwrap_or_default());
        while name.is_empty() || !names.insert(name.clone()) {
            name += &format!("_{}", names.len());
        }
        if slots.is_empty() || fixed.contains('/') {
            fixed_texts.push(fixed.to_owned());
            slots.push(Slot { parameters: vec![(String::new(), name)], spans: false });
        } else if !fixed.is_empty() {
            // Adjacent parameters, with no text between them, are merged into the first one.
            slots.last_mut().into_iter().for_each(|slot| slot.parameters.push((fixed.to_owned(), name.clone())));
        }
        let spans = spans_segments(parameter) || spanning.iter().any(|name| name == parameter);
        slots.last_mut().into_iter().for_each(|slot| slot.spans |= spans);
        rest = after;
    }
    fixed_texts.push(rest.to_owned());
    Ok((fixed_texts, slots))
}

/// Returns the ways to write a slot. `{*name}` must be a whole segment, so adjacent text needs extra parameters.
fn slot_forms(slot: &Slot, before: &str, after: &str) -> Vec<String> {
    let single_segment: String = slot.parameters.iter().map(|(fixed, name)| format!("{fixed}{{{name}}}")).collect();
    let name = &slot.parameters[0].1;
    let first = format!("{{{name}-first}}");
    let middle = format!("{{*{name}}}");
    let last = format!("{{{name}-last}}");
    match (before.ends_with('/'), after.is_empty() || after.starts_with('/')) {
        _ if !slot.spans => vec![single_segment],
        (true, true) => vec![middle],
        (true, false) => vec![single_segment, format!("{middle}/{last}")],
        (false, true) => vec![single_segment, format!("{first}/{middle}")],
        (false, false) => vec![single_segment, format!("{first}/{last}"), format!("{first}/{middle}/{last}")],
    }
}

fn decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Maps an operation to URL patterns. `path` is the operation's path without its query.
pub(super) fn map(operation: &Operation, path: &str) -> Result<MappedPath, String> {
    let joined = format!("{}{path}", operation.base);
    let (mut fixed_texts, slots) = split_slots(&joined, &operation.spanning)?;
    let has_encoded_brace = ["%7b", "%7d"].iter().any(|brace| joined.to_lowercase().contains(brace));
    if decode(&joined).contains(is_placeholder) || has_encoded_brace {
        return Err("it has a character that a policy cannot match".to_owned());
    }
    let spanning: Vec<usize> = (0..slots.len()).filter(|&i| slots[i].spans).collect();
    if spanning.len() > 1 {
        return Err("two of its parameters span segments".to_owned());
    }
    let forms: Vec<Vec<String>> =
        slots.iter().enumerate().map(|(i, slot)| slot_forms(slot, &fixed_texts[i], &fixed_texts[i + 1])).collect();
    let url = |variant: usize| -> Result<RuleUrl, String> {
        let texts: Vec<&str> = forms.iter().map(|slot| slot.get(variant).unwrap_or(&slot[0]).as_str()).collect();
        let pieces = fixed_texts.iter().zip(texts.iter().chain([&""]));
        let url: String = pieces.flat_map(|(fixed, text)| [fixed.as_str(), text]).collect();
        let (pattern, names) = Pattern::parse(&url)?;
        let mut chars = (0..names.len()).map(placeholder);
        let mut with_placeholders = |text: &&str| {
            let pieces = text.split(['{', '}']).enumerate();
            pieces.map(|(i, piece)| if i % 2 == 0 { decode(piece) } else { String::from_iter(chars.next()) }).collect()
        };
        Ok(RuleUrl { slots: texts.iter().map(&mut with_placeholders).collect(), pattern, names })
    };
    let urls = (0..spanning.first().map_or(1, |&i| forms[i].len())).map(url).collect::<Result<_, _>>()?;
    if !operation.has_own_base && !operation.base.contains('{') {
        fixed_texts[0].drain(..operation.base.len());
    }
    let fixed_texts = fixed_texts.iter().map(|fixed| decode(fixed)).collect();
    Ok(MappedPath { fixed_texts, urls, spanning: spanning.first().copied() })
}

/// Returns the longer patterns that a path would match if one of its parameters spanned segments.
pub(super) fn spanning_urls(operation: &Operation, path: &str) -> Vec<RuleUrl> {
    let map_as_spanning = |name: &str| map(&Operation { spanning: vec![name.to_owned()], ..operation.clone() }, path);
    let urls = path.split(['{', '}']).skip(1).step_by(2).flat_map(map_as_spanning).flat_map(|mapped| mapped.urls);
    urls.filter(|url| url.pattern.tail.is_some()).collect()
}

/// Returns patterns that match at least everything that a path might mean, for a path that [`map`] rejects.
pub(super) fn covering_patterns(operation: &Operation, path: &str) -> Vec<(Pattern, ParamNames)> {
    let joined = format!("{}{path}", operation.base);
    let is_literal = |segment: &str| {
        let parsed = Pattern::parse(&format!("/{segment}"));
        parsed.is_ok_and(|(_, names)| names.is_empty()) && !decode(segment).contains(is_placeholder)
    };
    let spans = |segment: &str| {
        let is_spanning = |text: &str| spans_segments(text) || operation.spanning.iter().any(|name| name == text);
        let is_unbalanced = segment.matches('{').count() != segment.matches('}').count();
        let mut parameters = segment.split(['{', '}']).skip(1).step_by(2);
        is_unbalanced || decode(segment).contains('/') || segment.contains('*') || parameters.any(is_spanning)
    };
    let segments = joined.split('/').filter(|segment| !matches!(*segment, "" | "." | ".."));
    // `exact` has no `{*rest}`. It is needed too, because it overrides another operation's rule that spans segments.
    let mut exact = String::new();
    let mut from_span = None;
    for (i, segment) in segments.enumerate() {
        // A rule's URL is limited in segments and in bytes, so a long path is cut short and ends in `{*rest}`.
        let is_too_long = i + 1 == MAX_SEGMENTS || exact.len() + segment.len() > 2000;
        if is_too_long || spans(segment) {
            from_span.get_or_insert_with(|| format!("{exact}/{{*rest}}"));
        }
        if is_too_long {
            break;
        }
        exact += &if is_literal(segment) { format!("/{segment}") } else { format!("/{{p{i}}}") };
    }
    let urls = [exact].into_iter().chain(from_span).flat_map(|url| [format!("{url}/"), url]);
    urls.filter_map(|url| Pattern::parse(&url).ok()).collect()
}

/// Returns the `when` conditions that match at least every request with this query.
pub(super) fn conditions(query: &str) -> Vec<(String, String)> {
    let condition = |(name, value): (String, String)| {
        let key = Some(format!("query.{name}")).filter(|key| !key.contains('{') && Source::parse(key).is_ok())?;
        key.split('.').try_for_each(require_visible).ok()?;
        let matches_any = value.is_empty() || value.contains('{') || require_visible(&value).is_err();
        Some((key, if matches_any { "*".to_owned() } else { value }))
    };
    let mut conditions: Vec<_> = form_urlencoded::parse(query.as_bytes()).into_owned().filter_map(condition).collect();
    conditions.sort();
    conditions.dedup_by(|a, b| a.0 == b.0);
    conditions.truncate(MAX_CONDITIONS);
    conditions
}
