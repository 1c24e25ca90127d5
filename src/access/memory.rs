//! Size-limited storage for cached tokens and owners. The least used entries are evicted first.

use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::accounts::Owner;
use crate::scope::ScopeSet;
use crate::secret::SecretHash;
use crate::tokens::{KnownToken, Rate, Terms};

/// The size of a token's entry, including its key and the cache's internal links.
const ENTRY_BYTES: usize = size_of::<(SecretHash, Entry)>() + 32;

pub(super) struct Memory {
    tokens: Cache<SecretHash, Entry, BySize>,
    pub(super) owners: Cache<i64, Arc<Owner>, BySize>,
    shared: Mutex<SharedTerms>,
}

#[derive(Clone)]
struct Entry {
    token: KnownToken,
    /// The entry's size, which includes the token's terms unless they are shared.
    bytes: usize,
}

/// One copy of each set of terms. It stays here while any token refers to it, so that its size is always counted.
struct SharedTerms {
    all: foldhash::HashSet<Arc<Terms>>,
    free_bytes: usize,
}

/// Weighs an entry by its approximate size in bytes.
#[derive(Clone)]
pub(super) struct BySize;

impl Weighter<SecretHash, Entry> for BySize {
    fn weight(&self, _: &SecretHash, entry: &Entry) -> u64 {
        entry.bytes as u64
    }
}

impl Weighter<i64, Arc<Owner>> for BySize {
    fn weight(&self, _: &i64, owner: &Arc<Owner>) -> u64 {
        (512 + owner.workspaces().map(|(_, permissions)| 128 + set_bytes(permissions)).sum::<usize>()) as u64
    }
}

fn set_bytes(set: &ScopeSet) -> usize {
    let path_bytes = |paths: usize| 48 * paths.max(4);
    let scopes = set.scopes().iter();
    scopes
        .map(|scope| {
            96 + path_bytes(scope.paths.len()) + scope.paths.iter().map(|path| 24 + path.stem.len()).sum::<usize>()
        })
        .sum()
}

fn terms_bytes(terms: &Terms) -> usize {
    let networks = terms.limits.allowed_ips.as_ref().map_or(0, |networks| size_of_val(networks.as_slice()));
    let rates = terms.further_rates.len() * (size_of::<Rate>() + 32);
    size_of::<Terms>() + 128 + networks + rates + terms.limits.scopes.as_ref().map_or(0, set_bytes)
}

impl Memory {
    pub(super) fn new(bytes: usize) -> Self {
        let owner_budget = bytes / 8;
        let terms_budget = bytes / 16;
        Self {
            // The cache remembers as many evicted keys as this estimate of its entries, so a larger one costs memory.
            tokens: Cache::with_weighter(50_000, (bytes - owner_budget - terms_budget) as u64, BySize),
            owners: Cache::with_weighter(5_000, owner_budget as u64, BySize),
            shared: Mutex::new(SharedTerms { all: foldhash::HashSet::default(), free_bytes: terms_budget }),
        }
    }

    pub(super) fn token_count(&self) -> usize {
        self.tokens.len()
    }

    pub(super) fn token(&self, hash: &SecretHash) -> Option<KnownToken> {
        self.tokens.get(hash).map(|entry| entry.token)
    }

    pub(super) fn keep(&self, hash: SecretHash, mut token: KnownToken) {
        let mut shared = self.shared.lock();
        let mut bytes = terms_bytes(&token.terms);
        if let Some(existing) = shared.all.get(&token.terms) {
            (token.terms, bytes) = (existing.clone(), 0);
        } else if bytes <= shared.free_bytes {
            shared.all.insert(token.terms.clone());
            shared.free_bytes -= std::mem::take(&mut bytes);
        }
        drop(shared);
        self.tokens.insert(hash, Entry { token, bytes: ENTRY_BYTES + bytes });
    }

    pub(super) fn forget(&self, hash: &SecretHash) {
        self.tokens.remove(hash);
    }

    pub(super) fn forget_tokens_of(&self, user_ids: &foldhash::HashSet<i64>) {
        if !user_ids.is_empty() {
            self.tokens.retain(|_, entry| !user_ids.contains(&entry.token.user_id));
        }
    }

    pub(super) fn clear(&self) {
        self.tokens.clear();
        self.owners.clear();
    }

    /// Drops the shared terms that no token refers to any more.
    pub(super) fn prune(&self) {
        let SharedTerms { all, free_bytes } = &mut *self.shared.lock();
        *free_bytes +=
            all.extract_if(|terms| Arc::strong_count(terms) == 1).map(|terms| terms_bytes(&terms)).sum::<usize>();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Secret;
    use crate::tokens::{Limits, Token};

    fn fill(memory: &Memory, count: usize, scope: impl Fn(usize) -> String) {
        for number in 0..count {
            let limits = Limits { scopes: ScopeSet::from_stored(&scope(number)).ok(), ..Limits::default() };
            memory.keep(Secret::generate().hash(), Token { limits, ..Token::default() }.into());
        }
    }

    #[test]
    fn tokens_with_the_same_terms_take_less_room_and_none_take_more_than_there_is() {
        let memory = Memory::new(1 << 20);
        fill(&memory, 4000, |_| "scripts:read:f/a/*".to_owned());
        assert_eq!(memory.token_count(), 4000);
        memory.clear();
        fill(&memory, 4000, |number| format!("scripts:read:f/{number}/*"));
        assert!((500..2000).contains(&memory.token_count()), "{}", memory.token_count());
        memory.clear();
        memory.prune();
        assert_eq!(memory.shared.lock().free_bytes, 1 << 16);
    }
}
