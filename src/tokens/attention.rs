//! Finds the tokens that need their owner's attention.

use super::filter::{Filter, Sort};
use super::leaks::{Leak, unseen_leaks};
use super::list::{Listed, Search, list};
use super::{IS_LISTED, Token, Unread, usage};
use crate::db::sql;
use crate::error::Result;
use crate::paging::{Page, Paging};
use crate::scope::ScopeSet;
use crate::store::Actor;

const SHOWN_OF_EACH: i64 = 5;

pub(crate) struct Attention {
    pub(crate) leaks: Vec<Leak>,
    pub(crate) expiring: Page<Listed>,
    pub(crate) denied: Page<Denied>,
    pub(crate) unused: Page<Listed>,
    pub(crate) has_token: bool,
    pub(crate) has_used_token: bool,
}

/// A token's recent denials.
pub(crate) struct Denied {
    pub(crate) token: Token<Unread>,
    pub(crate) requests: i64,
    pub(crate) lacked: ScopeSet,
}

impl Attention {
    pub(crate) fn is_calm(&self) -> bool {
        self.leaks.is_empty()
            && self.expiring.rows.is_empty()
            && self.denied.rows.is_empty()
            && self.unused.rows.is_empty()
    }
}

pub(crate) async fn attention(actor: &Actor) -> Result<Attention> {
    let Page { rows, position } = first_few(actor, Filter::Denied, Sort::LastUse).await?;
    let mut denied = Vec::new();
    for Listed { token, .. } in rows {
        let recent = usage::recent(actor.db(), token.lineage).await?;
        denied.push(Denied { token, requests: recent.denied, lacked: recent.lacking.to_set() });
    }
    let used_condition = "AND EXISTS (SELECT 1 FROM token_use WHERE lineage = COALESCE(t.first_id, t.id))";
    Ok(Attention {
        leaks: unseen_leaks(actor).await?,
        expiring: first_few(actor, Filter::Expiring, Sort::Expiry).await?,
        denied: Page { rows: denied, position },
        unused: first_few(actor, Filter::Unused, Sort::Oldest).await?,
        has_token: has_any(actor, "").await?,
        has_used_token: has_any(actor, used_condition).await?,
    })
}

async fn first_few(actor: &Actor, filter: Filter, sort: Sort) -> Result<Page<Listed>> {
    list(actor, &Search { filter, sort, ..Search::default() }, Paging::new(1, SHOWN_OF_EACH)?).await
}

async fn has_any(actor: &Actor, condition: &'static str) -> Result<bool> {
    let query =
        format!("SELECT 1 FROM tokens t WHERE user_id = $1 AND revoked_at IS NULL AND {IS_LISTED} {condition} LIMIT 1");
    sql(query).bind(actor.owner_id()?).exists(actor.db()).await
}
