//! The search index over token prefixes and labels, which SQLite and Postgres implement differently.

use super::{Db, Pool, like_pattern, sql};
use crate::error::Result;

/// Matching more trigrams than this would cost more than the candidates that they eliminate.
const MAX_TRIGRAMS: usize = 24;

impl Db {
    /// Returns up to `limit` ids of listed tokens whose prefix or label may contain `text`, which must be in lowercase.
    /// Returns `None` if the text is too short for the index.
    pub(crate) async fn search_tokens(&self, text: &str, limit: i64) -> Result<Option<Vec<(i64,)>>> {
        let characters: Vec<char> = text.chars().take(MAX_TRIGRAMS + 2).collect();
        if characters.len() < 3 {
            return Ok(None);
        }
        let query = match self.readers() {
            Pool::Sqlite(_) => {
                let quoted = |trigram: &[char]| format!("\"{}\"", String::from_iter(trigram).replace('"', "\"\""));
                let trigrams = characters.windows(3).map(quoted).collect::<Vec<_>>().join(" ");
                sql("SELECT rowid FROM token_search WHERE token_search MATCH $1").bind(trigrams)
            }
            // The condition repeats the definition of the index `token_search`, or Postgres could not use that index.
            Pool::Postgres(_) => sql("SELECT id FROM tokens WHERE kind IN ('personal', 'webhook', 'trigger')
                 AND LOWER(prefix) || ' ' || COALESCE(label_folded, '') LIKE $1 ESCAPE '!'")
            .bind(like_pattern(text)),
        };
        query.with("LIMIT ?", limit).all(self).await.map(Some)
    }
}
