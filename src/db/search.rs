//! The index of tokens' prefixes and labels, which each database has in its own way.

use super::{Db, Pool, like_pattern, sql};
use crate::error::Result;

/// Further ones would cost more than they rule out.
const MOST_TRIGRAMS: usize = 24;

impl Db {
    /// The ids of the listed tokens that may have `folded` in their prefix or label, or the first `limit` of them.
    /// `None` where the text is too short for the index.
    pub(crate) async fn tokens_holding(&self, folded: &str, limit: i64) -> Result<Option<Vec<(i64,)>>> {
        let characters: Vec<char> = folded.chars().take(MOST_TRIGRAMS + 2).collect();
        if characters.len() < 3 {
            return Ok(None);
        }
        let query = match self.readers() {
            Pool::Sqlite(_) => {
                let quoted = |trigram: &[char]| format!("\"{}\"", String::from_iter(trigram).replace('"', "\"\""));
                let all_of = characters.windows(3).map(quoted).collect::<Vec<_>>().join(" ");
                sql("SELECT rowid FROM token_search WHERE token_search MATCH $1").bind(all_of)
            }
            Pool::Postgres(_) => sql("SELECT id FROM tokens WHERE kind IN ('personal', 'webhook', 'trigger')
                 AND LOWER(prefix) || ' ' || COALESCE(label_folded, '') LIKE $1 ESCAPE '!'")
            .bind(like_pattern(folded)),
        };
        query.with("LIMIT ?", limit).all(self).await.map(Some)
    }
}
