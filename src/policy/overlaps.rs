//! Finding the patterns that may share a URL, without comparing each with every other.
//!
//! The patterns are sorted by what they ask of one segment, and only those that could agree on it stay together for
//! the next. So the cost follows the number of patterns and of pairs found.

use std::ops::ControlFlow;

use super::pattern::{MAX_SEGMENTS, Pattern};
use super::segment::Segment;

/// Two lists with no more pairs than this are not sorted further.
const FEW_PAIRS: usize = 16;
/// For each position: the segment so far from the URL's start, and from its end, each read forwards and backwards.
const STEPS_PER_POSITION: usize = 4;

/// What a pattern asks of one segment's text, as read in one direction.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    text: Vec<u8>,
    /// False where the segment need only begin with the text.
    is_whole: bool,
}

fn key(pattern: &Pattern, step: usize) -> Key {
    let position = step / STEPS_PER_POSITION;
    let from_end = step & 2 != 0;
    let backwards = step & 1 != 0;
    let segment: Option<&Segment> = match &pattern.tail {
        _ if !from_end => pattern.head.get(position),
        tail => tail.as_ref().unwrap_or(&pattern.head).iter().rev().nth(position),
    };
    let (text, is_whole) = match segment.map(|segment| (segment, segment.affixes())) {
        Some((segment, None)) => (segment.as_str(), true),
        Some((_, Some((prefix, suffix)))) => (if backwards { suffix } else { prefix }, false),
        None if pattern.tail.is_some() => ("", false),
        // The URL has ended, and no segment is a slash.
        None => ("/", true),
    };
    Key { text: if backwards { text.bytes().rev().collect() } else { text.into() }, is_whole }
}

/// Indexes of patterns, in the order of their keys.
struct Sorted {
    keys: Vec<Key>,
    indexes: Vec<usize>,
}

impl Sorted {
    fn new(patterns: &[&Pattern], indexes: &[usize], step: usize) -> Self {
        let mut keyed: Vec<(Key, usize)> = indexes.iter().map(|&at| (key(patterns[at], step), at)).collect();
        keyed.sort_unstable();
        let (keys, indexes) = keyed.into_iter().unzip();
        Self { keys, indexes }
    }

    /// Each key, with those that have it.
    fn runs(&self) -> impl Iterator<Item = (&Key, &[usize])> {
        self.keys.chunk_by(|a, b| a == b).scan(0, |start, run| {
            *start += run.len();
            Some((&run[0], &self.indexes[*start - run.len()..*start]))
        })
    }

    /// Those that ask for what `key` does, or for more, with or without the ones that ask for just that.
    fn within(&self, key: &Key, with_equal: bool) -> &[usize] {
        let start = self.keys.partition_point(|other| other < key || (other == key && !with_equal));
        let fits = |other: &Key| if key.is_whole { other == key } else { other.text.starts_with(&key.text) };
        &self.indexes[start..start + self.keys[start..].partition_point(fits)]
    }
}

/// Visits every pair that shares a URL, and a few more, once and with the lower index first.
pub(super) fn visit_overlapping<B>(
    patterns: &[&Pattern],
    visit: &mut impl FnMut(usize, usize) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let all: Vec<usize> = (0..patterns.len()).collect();
    pair_up(patterns, &all, &all, 0, visit)
}

fn pair_up<B>(
    patterns: &[&Pattern],
    left: &[usize],
    right: &[usize],
    step: usize,
    visit: &mut impl FnMut(usize, usize) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let longest = || left.iter().chain(right).map(|&at| patterns[at].length()).max().unwrap_or(MAX_SEGMENTS);
    if left.len() * right.len() <= FEW_PAIRS || step / STEPS_PER_POSITION > longest() {
        let mut pairs = left.iter().flat_map(|&a| right.iter().map(move |&b| (a, b))).filter(|(a, b)| a < b);
        return pairs.try_for_each(|(a, b)| visit(a, b));
    }
    let left = Sorted::new(patterns, left, step);
    let right = Sorted::new(patterns, right, step);
    left.runs().try_for_each(|(key, run)| pair_up(patterns, run, right.within(key, true), step + 1, visit))?;
    right.runs().try_for_each(|(key, run)| pair_up(patterns, left.within(key, false), run, step + 1, visit))
}
