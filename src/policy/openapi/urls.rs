//! From a document's path to the URLs of a policy.

use std::collections::HashSet;

use percent_encoding::percent_decode_str;

use super::document::Operation;
use super::domains::plain;
use super::rule::{is_mark, mark};
use crate::policy::conditions::MAX_CONDITIONS;
use crate::policy::invisible::require_visible;
use crate::policy::pattern::{MAX_SEGMENTS, Names, Pattern};
use crate::policy::source::Source;

/// One of the policy's URLs for an operation.
pub(super) struct Url {
    pub(super) pattern: Pattern,
    pub(super) names: Names,
    /// What stands for each of the document's parameters, with a [`mark`] for each of the policy's.
    pub(super) slots: Vec<String>,
}

pub(super) struct Mapped {
    /// The fixed text before each slot, and after the last, decoded. The base path is no part of it, unless it is the
    /// operation's own.
    pub(super) fixed_texts: Vec<String>,
    /// Several, where a parameter that spans segments has text around it.
    pub(super) urls: Vec<Url>,
    /// The slot that spans segments.
    pub(super) spanning: Option<usize>,
}

/// The parameters of one segment, with the text between them.
#[derive(Default)]
struct Slot {
    /// Each with the text before it.
    parameters: Vec<(String, String)>,
    spans: bool,
}

/// The path of a document's key, and its query. A fragment only tells apart operations that have one URL.
pub(super) fn split_key(key: &str) -> (String, Option<&str>) {
    let key = key.split('#').next().unwrap_or_default();
    // RFC 6570's `{?page}` is a query that may be left out.
    match key.split_once("{?") {
        Some((path, _)) if !path.contains('?') => (path.to_owned(), None),
        _ => key.split_once('?').map_or((key.to_owned(), None), |(path, query)| (path.to_owned(), Some(query))),
    }
}

/// In the notations of RFC 6570, API Gateway, Google's APIs and several routers.
fn says_it_spans(inner: &str) -> bool {
    let (name, shape) = inner.split_once(['=', ':']).unwrap_or((inner, ""));
    name.starts_with(['+', '*'])
        || name.ends_with(['+', '*'])
        || shape.contains('/')
        || ["**", ".*", ".+", "path"].contains(&shape)
}

fn cut(path: &str, spanning: &[String]) -> Result<(Vec<String>, Vec<Slot>), String> {
    let mut fixed_texts = Vec::new();
    let mut slots = Vec::<Slot>::new();
    let mut rest = path;
    // `{ws}` would mean the workspace.
    let mut names = HashSet::from(["ws".to_owned()]);
    while let Some((fixed, after)) = rest.split_once('{') {
        let (inner, after) = after.split_once('}').ok_or("it lacks a closing brace")?;
        if names.len() > MAX_SEGMENTS {
            return Err(format!("it has more than {MAX_SEGMENTS} parameters"));
        }
        let mut name = plain(inner.split(['=', ':']).next().unwrap_or_default());
        while name.is_empty() || !names.insert(name.clone()) {
            name += &format!("_{}", names.len());
        }
        if slots.is_empty() || fixed.contains('/') {
            fixed_texts.push(fixed.to_owned());
            slots.push(Slot { parameters: vec![(String::new(), name)], spans: false });
        } else if !fixed.is_empty() {
            // With nothing between two parameters, one stands for both.
            slots.last_mut().into_iter().for_each(|slot| slot.parameters.push((fixed.to_owned(), name.clone())));
        }
        let spans = says_it_spans(inner) || spanning.iter().any(|name| name == inner);
        slots.last_mut().into_iter().for_each(|slot| slot.spans |= spans);
        rest = after;
    }
    fixed_texts.push(rest.to_owned());
    Ok((fixed_texts, slots))
}

/// The ways to write a slot. `{*name}` must be a whole segment, so text around it needs parameters of its own.
fn spellings(slot: &Slot, before: &str, after: &str) -> Vec<String> {
    let plainly: String = slot.parameters.iter().map(|(fixed, name)| format!("{fixed}{{{name}}}")).collect();
    let name = &slot.parameters[0].1;
    let first = format!("{{{name}-first}}");
    let middle = format!("{{*{name}}}");
    let last = format!("{{{name}-last}}");
    match (before.ends_with('/'), after.is_empty() || after.starts_with('/')) {
        _ if !slot.spans => vec![plainly],
        (true, true) => vec![middle],
        (true, false) => vec![plainly, format!("{middle}/{last}")],
        (false, true) => vec![plainly, format!("{first}/{middle}")],
        (false, false) => vec![plainly, format!("{first}/{last}"), format!("{first}/{middle}/{last}")],
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// `path` is the operation's, without its query.
pub(super) fn map(operation: &Operation, path: &str) -> Result<Mapped, String> {
    let whole = format!("{}{path}", operation.base);
    let (mut fixed_texts, slots) = cut(&whole, &operation.spanning)?;
    if decoded(&whole).contains(is_mark) || ["%7b", "%7d"].iter().any(|brace| whole.to_lowercase().contains(brace)) {
        return Err("it has a character that a policy cannot match".to_owned());
    }
    let spanning: Vec<usize> = (0..slots.len()).filter(|&at| slots[at].spans).collect();
    if spanning.len() > 1 {
        return Err("two of its parameters span segments".to_owned());
    }
    let all: Vec<Vec<String>> =
        slots.iter().enumerate().map(|(at, slot)| spellings(slot, &fixed_texts[at], &fixed_texts[at + 1])).collect();
    let url = |way: usize| -> Result<Url, String> {
        let texts: Vec<&str> = all.iter().map(|ways| ways.get(way).unwrap_or(&ways[0]).as_str()).collect();
        let url: String = fixed_texts
            .iter()
            .zip(texts.iter().chain([&""]))
            .flat_map(|(fixed, text)| [fixed.as_str(), text])
            .collect();
        let (pattern, names) = Pattern::parse(&url)?;
        let mut marks = (0..names.len()).map(mark);
        let mut marked = |text: &&str| {
            let pieces = text.split(['{', '}']).enumerate();
            pieces
                .map(|(at, piece)| if at % 2 == 0 { decoded(piece) } else { String::from_iter(marks.next()) })
                .collect()
        };
        Ok(Url { slots: texts.iter().map(&mut marked).collect(), pattern, names })
    };
    let urls = (0..spanning.first().map_or(1, |&at| all[at].len())).map(url).collect::<Result<_, _>>()?;
    if !operation.has_own_base && !operation.base.contains('{') {
        fixed_texts[0].drain(..operation.base.len());
    }
    Ok(Mapped {
        fixed_texts: fixed_texts.iter().map(|fixed| decoded(fixed)).collect(),
        urls,
        spanning: spanning.first().copied(),
    })
}

/// The longer URLs that a path would take if one of its parameters spanned segments.
pub(super) fn if_spanning(operation: &Operation, path: &str) -> Vec<Url> {
    let with = |name: &str| map(&Operation { spanning: vec![name.to_owned()], ..operation.clone() }, path);
    let all = path.split(['{', '}']).skip(1).step_by(2).flat_map(with).flat_map(|mapped| mapped.urls);
    all.filter(|url| url.pattern.tail.is_some()).collect()
}

/// Patterns that match all that a path might mean, and more, for one that [`map`] refuses.
pub(super) fn covering(operation: &Operation, path: &str) -> Vec<(Pattern, Names)> {
    let whole = format!("{}{path}", operation.base);
    let is_fixed = |segment: &str| {
        let parsed = Pattern::parse(&format!("/{segment}"));
        parsed.is_ok_and(|(_, names)| names.is_empty()) && !decoded(segment).contains(is_mark)
    };
    let spans = |segment: &str| {
        let is_spanning = |inner: &str| says_it_spans(inner) || operation.spanning.iter().any(|name| name == inner);
        let is_cut_short = segment.matches('{').count() != segment.matches('}').count();
        let has_slash = decoded(segment).contains('/');
        is_cut_short
            || has_slash
            || segment.contains('*')
            || segment.split(['{', '}']).skip(1).step_by(2).any(is_spanning)
    };
    let segments = whole.split('/').filter(|segment| !matches!(*segment, "" | "." | ".."));
    // One with a single segment for each parameter, since that is narrower than a neighbour that spans.
    let mut exact = String::new();
    let mut from_span = None;
    for (at, segment) in segments.enumerate() {
        let is_cut = at + 1 == MAX_SEGMENTS || exact.len() + segment.len() > 2000;
        if is_cut || spans(segment) {
            from_span.get_or_insert_with(|| format!("{exact}/{{*rest}}"));
        }
        if is_cut {
            break;
        }
        exact += &if is_fixed(segment) { format!("/{segment}") } else { format!("/{{p{at}}}") };
    }
    let urls = [exact].into_iter().chain(from_span).flat_map(|url| [format!("{url}/"), url]);
    urls.filter_map(|url| Pattern::parse(&url).ok()).collect()
}

/// The `when` of a rule for the requests that have a key's query, and perhaps for more.
pub(super) fn conditions(query: &str) -> Vec<(String, String)> {
    let condition = |(name, value): (String, String)| {
        let key = Some(format!("query.{name}")).filter(|key| !key.contains('{') && Source::parse(key).is_ok())?;
        key.split('.').try_for_each(require_visible).ok()?;
        let is_open = value.is_empty() || value.contains('{') || require_visible(&value).is_err();
        Some((key, if is_open { "*".to_owned() } else { value }))
    };
    let mut conditions: Vec<_> = form_urlencoded::parse(query.as_bytes()).into_owned().filter_map(condition).collect();
    conditions.sort();
    conditions.dedup_by(|a, b| a.0 == b.0);
    conditions.truncate(MAX_CONDITIONS);
    conditions
}
