//! Chooses the paths in a generated domain's scopes.
//!
//! If a domain has one kind of resource, a path is just the URL's parameters, as in `pets:read:7`. If it has several,
//! ids alone would be ambiguous, so the URL's fixed text is kept, as in `shop:read:orders/7`.

use super::document::is_filler;
use super::domains::{sanitize_name, tag_key};
use super::urls::MappedPath;

/// The kinds of resource in one domain, inferred from its URLs that have parameters.
#[derive(Default)]
pub(super) struct ResourceKinds {
    /// The fixed text around the parameters, such as `/pets` and `/photos` for `/pets/{id}/photos`. A URL with
    /// different text in one of these positions refers to another kind of resource.
    chain: Vec<String>,
    has_several: bool,
    /// The earliest slot that spans segments in any URL. If `max_slots` shows that another slot can follow it, `a/1`
    /// could be one id or two.
    spanning: Option<usize>,
    max_slots: usize,
    /// The leading segments that all of the URLs share, or `None` before the first URL is added.
    common_prefix: Option<Vec<String>>,
}

impl ResourceKinds {
    pub(super) fn add(&mut self, MappedPath { fixed_texts, spanning, .. }: &MappedPath) {
        let [first, _, ..] = &fixed_texts[..] else { return };
        for (index, fixed) in fixed_texts.iter().enumerate() {
            let kind = fixed.trim_end_matches('/');
            match self.chain.get(index) {
                // A URL that ends in a parameter, such as `/pets/{id}`, says nothing about what may follow.
                _ if kind.is_empty() && index + 1 == fixed_texts.len() => {}
                Some(known) => self.has_several |= known != kind,
                None => self.chain.push(kind.to_owned()),
            }
        }
        self.spanning = self.spanning.into_iter().chain(*spanning).min();
        self.max_slots = self.max_slots.max(fixed_texts.len() - 1);
        self.has_several |= self.spanning.is_some_and(|index| index + 1 < self.max_slots);
        let start = first.rsplit_once('/').unwrap_or_default().0.split('/').skip(1);
        match &mut self.common_prefix {
            Some(shared) => shared.truncate(shared.iter().zip(start).take_while(|(a, b)| a == b).count()),
            None => self.common_prefix = Some(start.map(str::to_owned).collect()),
        }
    }

    /// Returns the scope path for a URL. It is empty for the whole domain.
    pub(super) fn path(&self, tag: &str, fixed_texts: &[String], slots: &[String]) -> String {
        if !self.has_several || slots.is_empty() {
            return slots.join("/");
        }
        let key = sanitize_name(&tag_key(tag)).replace('_', "");
        let is_redundant =
            |segment: &&String| is_filler(segment) || sanitize_name(segment).replace('_', "").to_lowercase() == key;
        let dropped = self.common_prefix.iter().flatten().take_while(is_redundant).count();
        let slot = |index: usize| slots.get(index).map_or("", String::as_str);
        let url: String = fixed_texts.iter().enumerate().flat_map(|(index, fixed)| [fixed, slot(index)]).collect();
        url.trim_end_matches('/').splitn(dropped + 2, '/').last().unwrap_or_default().to_owned()
    }
}
