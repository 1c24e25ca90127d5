//! Finds the patterns that may match the same URL, without comparing every pair.
//!
//! Each step sorts the patterns by what they require of one segment, and only those that could agree on it are compared
//! in the next step. So the cost is proportional to the number of patterns and of pairs found.

use std::ops::ControlFlow;

use super::pattern::Pattern;
use super::segment::Segment;

/// Two lists that form at most this many pairs are visited directly, without further sorting.
const MAX_UNSORTED_PAIRS: usize = 16;
/// Each position is counted from the URL's start and from its end, and each segment is read forwards and backwards.
const STEPS_PER_POSITION: usize = 4;

/// The text that a pattern requires of one segment, read either forwards or backwards.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    text: Vec<u8>,
    /// Whether the segment must equal the text, rather than only begin with it.
    is_exact: bool,
}

fn sort_key(pattern: &Pattern, step: usize) -> Key {
    let position = step / STEPS_PER_POSITION;
    let from_end = step & 2 != 0;
    let backwards = step & 1 != 0;
    let segment: Option<&Segment> = match &pattern.tail {
        _ if !from_end => pattern.head.get(position),
        tail => tail.as_ref().unwrap_or(&pattern.head).iter().rev().nth(position),
    };
    let (text, is_exact) = match segment.map(|segment| (segment, segment.affixes())) {
        Some((segment, None)) => (segment.as_str(), true),
        Some((_, Some((prefix, suffix)))) => (if backwards { suffix } else { prefix }, false),
        None if pattern.tail.is_some() => ("", false),
        // The URL has ended. No real segment contains a slash, so this key equals no other segment's.
        None => ("/", true),
    };
    Key { text: if backwards { text.bytes().rev().collect() } else { text.into() }, is_exact }
}

struct SortedPatterns {
    keys: Vec<Key>,
    indexes: Vec<usize>,
}

impl SortedPatterns {
    fn new(patterns: &[&Pattern], indexes: &[usize], step: usize) -> Self {
        let mut keyed: Vec<(Key, usize)> = indexes.iter().map(|&at| (sort_key(patterns[at], step), at)).collect();
        keyed.sort_unstable();
        let (keys, indexes) = keyed.into_iter().unzip();
        Self { keys, indexes }
    }

    /// Yields each distinct key with the patterns that have it.
    fn runs(&self) -> impl Iterator<Item = (&Key, &[usize])> {
        self.keys.chunk_by(|a, b| a == b).scan(0, |start, run| {
            *start += run.len();
            Some((&run[0], &self.indexes[*start - run.len()..*start]))
        })
    }

    /// Returns the patterns whose keys are stricter than `key`, and with `with_equal`, also those whose keys equal it.
    fn within(&self, key: &Key, with_equal: bool) -> &[usize] {
        let start = self.keys.partition_point(|other| other < key || (other == key && !with_equal));
        let fits = |other: &Key| if key.is_exact { other == key } else { other.text.starts_with(&key.text) };
        &self.indexes[start..start + self.keys[start..].partition_point(fits)]
    }
}

/// Visits every pair that shares a URL, and some false positives. Each pair comes once, with the lower index first.
pub(super) fn visit_overlapping<B>(
    patterns: &[&Pattern],
    visit: &mut impl FnMut(usize, usize) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let all: Vec<usize> = (0..patterns.len()).collect();
    visit_pairs(patterns, &all, &all, 0, visit)
}

fn visit_pairs<B>(
    patterns: &[&Pattern],
    left: &[usize],
    right: &[usize],
    step: usize,
    visit: &mut impl FnMut(usize, usize) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let longest = || left.iter().chain(right).map(|&at| patterns[at].min_length()).max().unwrap_or(0);
    if left.len() * right.len() <= MAX_UNSORTED_PAIRS || step / STEPS_PER_POSITION > longest() {
        let mut pairs = left.iter().flat_map(|&a| right.iter().map(move |&b| (a, b))).filter(|(a, b)| a < b);
        return pairs.try_for_each(|(a, b)| visit(a, b));
    }
    let left = SortedPatterns::new(patterns, left, step);
    let right = SortedPatterns::new(patterns, right, step);
    left.runs().try_for_each(|(key, run)| visit_pairs(patterns, run, right.within(key, true), step + 1, visit))?;
    right.runs().try_for_each(|(key, run)| visit_pairs(patterns, left.within(key, false), run, step + 1, visit))
}
