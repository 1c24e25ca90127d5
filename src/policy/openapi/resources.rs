//! The paths in a domain's scopes.
//!
//! Where a domain is about one kind of thing, a path is just the URL's parameters: `pets:read:7`. Where it has several,
//! ids alone would mix them up, so the URL's fixed text stays in: `shop:read:orders/7`.

use super::document::is_filler;
use super::domains::{plain, tag_key};
use super::urls::Mapped;

/// Learns from all of one domain's URLs that have parameters.
#[derive(Default)]
pub(super) struct Kinds {
    /// For `/pets/{id}/photos`: `/pets` and `/photos`. A URL that has other text in one of these places is about
    /// another kind of thing.
    chain: Vec<String>,
    are_several: bool,
    /// The first slot that spans segments, and the most slots in a URL. If a slot can follow that one, `a/1` could be
    /// one id or two.
    spanning: Option<usize>,
    most_slots: usize,
    /// The segments that all begin with. `None` before the first URL.
    shared_start: Option<Vec<String>>,
}

impl Kinds {
    pub(super) fn add(&mut self, Mapped { fixed_texts, spanning, .. }: &Mapped) {
        let [first, _, ..] = &fixed_texts[..] else { return };
        for (at, fixed) in fixed_texts.iter().enumerate() {
            let kind = fixed.trim_end_matches('/');
            match self.chain.get(at) {
                // It ends in a parameter, as `/pets/{id}` does, and so says nothing of what follows.
                _ if kind.is_empty() && at + 1 == fixed_texts.len() => {}
                Some(known) => self.are_several |= known != kind,
                None => self.chain.push(kind.to_owned()),
            }
        }
        self.spanning = self.spanning.into_iter().chain(*spanning).min();
        self.most_slots = self.most_slots.max(fixed_texts.len() - 1);
        self.are_several |= self.spanning.is_some_and(|at| at + 1 < self.most_slots);
        let start = first.rsplit_once('/').unwrap_or_default().0.split('/').skip(1);
        match &mut self.shared_start {
            Some(shared) => shared.truncate(shared.iter().zip(start).take_while(|(a, b)| a == b).count()),
            None => self.shared_start = Some(start.map(str::to_owned).collect()),
        }
    }

    /// Empty for the whole domain.
    pub(super) fn path(&self, tag: &str, fixed_texts: &[String], slots: &[String]) -> String {
        if !self.are_several || slots.is_empty() {
            return slots.join("/");
        }
        let key = plain(&tag_key(tag)).replace('_', "");
        let says_nothing =
            |segment: &&String| is_filler(segment) || plain(segment).replace('_', "").to_lowercase() == key;
        let dropped = self.shared_start.iter().flatten().take_while(says_nothing).count();
        let url: String = fixed_texts
            .iter()
            .enumerate()
            .flat_map(|(at, fixed)| [fixed.as_str(), slots.get(at).map_or("", String::as_str)])
            .collect();
        url.trim_end_matches('/').splitn(dropped + 2, '/').last().unwrap_or_default().to_owned()
    }
}
