//! The paths in a domain's scopes.
//!
//! Where a domain is about one kind of thing, a path is just the URL's parameters: `pets:read:7`. Where it has several,
//! ids alone would mix them up, so the URL's fixed text stays in: `shop:read:orders/7`.

use super::document::is_filler;
use super::domains::{plain, tag_key};

/// Learns from all of one domain's URLs that have parameters. See [`super::urls::Mapped::runs`] for `runs`.
#[derive(Default)]
pub(super) struct Kinds {
    /// The text before each parameter, or after a last one, as first seen.
    chain: Vec<String>,
    are_several: bool,
    /// The segments that all begin with. `None` before the first URL.
    shared_start: Option<Vec<String>>,
}

impl Kinds {
    pub(super) fn add(&mut self, runs: &[String]) {
        let [first, .., last] = runs else { return };
        for (at, run) in runs.iter().enumerate() {
            // `/pets/7/photos` may list what `/pets/7/photos/1` gets, and `/pets/7` is above both.
            let kind = run.trim_end_matches('/');
            match self.chain.get(at) {
                _ if kind.is_empty() && std::ptr::eq(run, last) => {}
                Some(known) => self.are_several |= known != kind,
                None => self.chain.push(kind.to_owned()),
            }
        }
        let start = first.rsplit_once('/').unwrap_or_default().0.split('/').skip(1);
        match &mut self.shared_start {
            Some(shared) => shared.truncate(shared.iter().zip(start).take_while(|(a, b)| a == b).count()),
            None => self.shared_start = Some(start.map(str::to_owned).collect()),
        }
    }

    /// Empty for the whole domain.
    pub(super) fn path(&self, tag: &str, runs: &[String], slots: &[String]) -> String {
        if !self.are_several || slots.is_empty() {
            return slots.join("/");
        }
        let key = plain(&tag_key(tag)).replace('_', "");
        let says_nothing =
            |segment: &&String| is_filler(segment) || plain(segment).replace('_', "").to_lowercase() == key;
        let dropped = self.shared_start.iter().flatten().take_while(says_nothing).count();
        let url: String = runs
            .iter()
            .enumerate()
            .flat_map(|(at, run)| [run.as_str(), slots.get(at).map_or("", String::as_str)])
            .collect();
        url.trim_end_matches('/').splitn(dropped + 2, '/').last().unwrap_or_default().to_owned()
    }
}
