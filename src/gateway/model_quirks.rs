//! Remembers what an upstream's responses have shown about each model.

use std::hash::BuildHasher;
use std::time::Instant;

use quick_cache::sync::Cache;

use crate::clock::HOUR;
use crate::policy::Workarounds;

const MAX_ENTRIES: usize = 4096;
const MAX_ADDED_INPUT: i64 = 32_768;

#[derive(Clone, Copy, Default)]
pub(super) struct Quirks {
    pub(super) workarounds: Workarounds,
    /// By how much the server's count of the input has exceeded the bound, as it does with a system prompt of its own.
    pub(super) added_input: i64,
}

/// Identifies a user and a model. What one user's requests have shown never affects another's.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct QuirkKey(u64);

pub(super) struct ModelQuirks {
    /// Each entry is forgotten an hour after it last changed, because the model may have been replaced.
    entries: Cache<QuirkKey, (Instant, Quirks)>,
    hasher: foldhash::quality::RandomState,
}

impl ModelQuirks {
    pub(super) fn new() -> Self {
        Self { entries: Cache::new(MAX_ENTRIES), hasher: Default::default() }
    }

    pub(super) fn key(&self, user_id: i64, model: &str) -> QuirkKey {
        QuirkKey(self.hasher.hash_one((user_id, model)))
    }

    pub(super) fn get(&self, key: QuirkKey) -> Quirks {
        self.entries
            .get(&key)
            .filter(|(changed_at, _)| changed_at.elapsed() < HOUR)
            .map(|(_, quirks)| quirks)
            .unwrap_or_default()
    }

    /// Adds `learned` to what is already known.
    pub(super) fn merge(&self, key: QuirkKey, learned: Quirks) {
        let known = self.get(key);
        let workarounds = known.workarounds.union(learned.workarounds);
        let added_input = known.added_input.max(learned.added_input.min(MAX_ADDED_INPUT));
        self.entries.insert(key, (Instant::now(), Quirks { workarounds, added_input }));
    }
}
