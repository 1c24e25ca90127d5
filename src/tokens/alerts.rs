//! Finds the tokens that need their owner's attention.

use super::filter::{Filter, Sort};
use super::leaks::{Leak, unseen_leaks};
use super::list::{ListedToken, TokenSearch, list};
use super::{DenialCauses, IS_LISTED, Omitted, Token, usage};
use crate::db::sql;
use crate::error::Result;
use crate::paging::{Page, Paging};
use crate::scope::ScopeSet;
use crate::store::Actor;

const MAX_PER_CATEGORY: i64 = 5;

pub(crate) struct TokenAlerts {
    pub(crate) leaks: Vec<Leak>,
    pub(crate) expiring: Page<ListedToken>,
    pub(crate) denied: Page<DeniedToken>,
    pub(crate) unused: Page<ListedToken>,
    pub(crate) has_token: bool,
    pub(crate) has_used_token: bool,
}

pub(crate) struct DeniedToken {
    pub(crate) token: Token<Omitted>,
    pub(crate) requests: i64,
    pub(crate) causes: DenialCauses,
    pub(crate) missing_scopes: ScopeSet,
}

impl TokenAlerts {
    pub(crate) fn is_empty(&self) -> bool {
        let Self { leaks, expiring, denied, unused, .. } = self;
        leaks.is_empty() && expiring.rows.is_empty() && denied.rows.is_empty() && unused.rows.is_empty()
    }
}

pub(crate) async fn load_alerts(actor: &Actor) -> Result<TokenAlerts> {
    let Page { rows, position } = first_page(actor, Filter::Denied, Sort::LastUsed).await?;
    let mut denied = Vec::new();
    for ListedToken { token, .. } in rows {
        let recent = usage::recent(actor.db(), token.lineage).await?;
        denied.push(DeniedToken {
            token,
            requests: recent.denied,
            causes: recent.denial_causes,
            missing_scopes: recent.missing.to_set(),
        });
    }
    let used_condition = "AND EXISTS (SELECT 1 FROM token_use WHERE lineage = COALESCE(t.first_id, t.id))";
    Ok(TokenAlerts {
        leaks: unseen_leaks(actor).await?,
        expiring: first_page(actor, Filter::Expiring, Sort::Expiry).await?,
        denied: Page { rows: denied, position },
        unused: first_page(actor, Filter::Unused, Sort::Oldest).await?,
        has_token: has_any(actor, "").await?,
        has_used_token: has_any(actor, used_condition).await?,
    })
}

async fn first_page(actor: &Actor, filter: Filter, sort: Sort) -> Result<Page<ListedToken>> {
    list(actor, &TokenSearch { filter, sort, ..TokenSearch::default() }, Paging::new(1, MAX_PER_CATEGORY)?).await
}

async fn has_any(actor: &Actor, condition: &'static str) -> Result<bool> {
    let query = sql(format!("SELECT 1 FROM tokens t WHERE user_id = $1 AND revoked_at IS NULL AND {IS_LISTED}"));
    query.append(condition).append("LIMIT 1").bind(actor.owner_id()?).exists(actor.db()).await
}
