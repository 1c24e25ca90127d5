//! Size-limited storage for cached tokens and owners. The least used entries are evicted first.

use std::sync::Arc;

use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::accounts::Owner;
use crate::scope::{PathPattern, Scope, ScopeSet};
use crate::secret::SecretHash;
use crate::tokens::{CompactToken, Quota, TokenAttributes};

/// The size of a token's entry, including its key and the cache's internal links.
const ENTRY_BYTES: usize = size_of::<(SecretHash, TokenEntry)>() + 32;

pub(super) struct MemoryCache {
    tokens: Cache<SecretHash, TokenEntry, SizeWeighter>,
    pub(super) owners: Cache<i64, Arc<Owner>, SizeWeighter>,
    shared: Mutex<SharedAttributes>,
}

#[derive(Clone)]
struct TokenEntry {
    token: CompactToken,
    /// The entry's size, which includes the token's attributes unless they are shared.
    bytes: usize,
}

/// One copy of each distinct [`TokenAttributes`]. A copy stays here while any token uses it, so its size is counted.
struct SharedAttributes {
    all: foldhash::HashSet<Arc<TokenAttributes>>,
    free_bytes: usize,
}

/// Weighs an entry by its approximate size in bytes.
#[derive(Clone)]
pub(super) struct SizeWeighter;

impl Weighter<SecretHash, TokenEntry> for SizeWeighter {
    fn weight(&self, _: &SecretHash, entry: &TokenEntry) -> u64 {
        entry.bytes as u64
    }
}

impl Weighter<i64, Arc<Owner>> for SizeWeighter {
    fn weight(&self, _: &i64, owner: &Arc<Owner>) -> u64 {
        (512 + 256 * owner.limits.len()
            + owner.workspaces().map(|(_, permissions)| 128 + scope_set_bytes(permissions)).sum::<usize>())
            as u64
    }
}

fn scope_set_bytes(set: &ScopeSet) -> usize {
    let scope_bytes = |scope: &Scope| {
        let refs_bytes = |path: &PathPattern| path.refs.as_ref().map_or(0, |refs| 64 + refs.name.len());
        let text_bytes: usize = scope.paths.iter().map(|path| 24 + path.stem.len() + refs_bytes(path)).sum();
        96 + 56 * scope.paths.len().max(4) + text_bytes
    };
    set.scopes().iter().map(scope_bytes).sum()
}

fn attributes_bytes(TokenAttributes { limits, other_quotas, .. }: &TokenAttributes) -> usize {
    let networks = limits.allowed_ips.as_ref().map_or(0, |networks| size_of_val(networks.0.as_slice()));
    let quotas = other_quotas.len() * (size_of::<Quota>() + 32);
    size_of::<TokenAttributes>() + 128 + networks + quotas + limits.scopes.as_ref().map_or(0, scope_set_bytes)
}

impl MemoryCache {
    pub(super) fn new(bytes: usize) -> Self {
        let owner_budget = bytes / 8;
        let shared_budget = bytes / 16;
        Self {
            // 50,000 estimates the number of entries. The cache also remembers that many evicted keys, at a cost.
            tokens: Cache::with_weighter(50_000, (bytes - owner_budget - shared_budget) as u64, SizeWeighter),
            owners: Cache::with_weighter(5_000, owner_budget as u64, SizeWeighter),
            shared: Mutex::new(SharedAttributes { all: foldhash::HashSet::default(), free_bytes: shared_budget }),
        }
    }

    pub(super) fn token_count(&self) -> usize {
        self.tokens.len()
    }

    pub(super) fn token(&self, hash: &SecretHash) -> Option<CompactToken> {
        self.tokens.get(hash).map(|entry| entry.token)
    }

    pub(super) fn insert(&self, hash: SecretHash, mut token: CompactToken) {
        let mut shared = self.shared.lock();
        let mut bytes = attributes_bytes(&token.attributes);
        if let Some(existing) = shared.all.get(&token.attributes) {
            (token.attributes, bytes) = (existing.clone(), 0);
        } else if bytes <= shared.free_bytes {
            shared.all.insert(token.attributes.clone());
            shared.free_bytes -= std::mem::take(&mut bytes);
        }
        drop(shared);
        self.tokens.insert(hash, TokenEntry { token, bytes: ENTRY_BYTES + bytes });
    }

    pub(super) fn remove(&self, hash: &SecretHash) {
        self.tokens.remove(hash);
    }

    pub(super) fn remove_by_users(&self, user_ids: &foldhash::HashSet<i64>) {
        if !user_ids.is_empty() {
            self.tokens.retain(|_, entry| !user_ids.contains(&entry.token.user_id));
        }
    }

    pub(super) fn clear(&self) {
        self.tokens.clear();
        self.owners.clear();
    }

    pub(super) fn prune(&self) {
        let SharedAttributes { all, free_bytes } = &mut *self.shared.lock();
        let unused = all.extract_if(|attributes| Arc::strong_count(attributes) == 1);
        *free_bytes += unused.map(|attributes| attributes_bytes(&attributes)).sum::<usize>();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Secret;
    use crate::tokens::{Limits, Token};

    fn fill(memory: &MemoryCache, count: usize, scope: impl Fn(usize) -> String) {
        for number in 0..count {
            let limits = Limits { scopes: ScopeSet::from_stored(&scope(number)).ok(), ..Limits::default() };
            memory.insert(Secret::generate().hash(), Token { limits, ..Token::default() }.into());
        }
    }

    #[test]
    fn equal_attributes_are_shared_and_size_limit_is_enforced() {
        let memory = MemoryCache::new(1 << 20);
        fill(&memory, 4000, |_| "scripts:read:f/a/*".to_owned());
        assert_eq!(memory.token_count(), 4000);
        memory.clear();
        fill(&memory, 4000, |number| format!("scripts:read:f/{number}/*"));
        assert!((500..2000).contains(&memory.token_count()), "{}", memory.token_count());
        memory.clear();
        memory.prune();
        // The whole budget for shared attributes, a sixteenth of the cache, is free again.
        assert_eq!(memory.shared.lock().free_bytes, 1 << 16);
    }
}
