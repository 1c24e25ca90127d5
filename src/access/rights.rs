//! What a token may do, asked by someone other than its bearer: the tester, introspection, the selector.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::decision::{Ask, Denial, Facts, Want};
use super::{Caller, Permit};
use crate::accounts::users::User;
use crate::error::Result;
use crate::paging::{Page, Paging};
use crate::policy::MAIN_WORKSPACE;
use crate::scope::{Action, JOBS, Scope, ScopeSet};
use crate::secret::SecretHash;
use crate::tokens::usage::{self, History};
use crate::tokens::{self, Attention, KnownToken, Listed, Rate, Search, Token, TokenKind};

/// The tester's answer.
#[derive(Clone, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
pub(crate) struct Verdict {
    pub(crate) allowed: bool,
    pub(crate) reason: String,
    /// The scopes that the request needs, separated by spaces.
    pub(crate) needs: Option<String>,
    /// For a URL that the policy judges: each rule that applied, and why.
    pub(crate) rules: Vec<String>,
}

impl Verdict {
    pub(crate) fn without_needs(allowed: bool, reason: &str) -> Self {
        Self { allowed, reason: reason.to_owned(), needs: None, rules: Vec::new() }
    }
}

pub(crate) struct Introspected {
    pub(crate) token: KnownToken,
    pub(crate) user: User,
    pub(crate) workspace: String,
    pub(crate) scopes: ScopeSet,
}

impl Facts<'_> {
    /// The owner's permissions in one workspace, or in any.
    fn owner_scopes(&self, workspace: Option<&str>) -> ScopeSet {
        let held = self.owner.workspaces().filter(|(id, _)| workspace.is_none_or(|workspace| workspace == *id));
        let mut sets: Vec<&ScopeSet> = held.map(|(_, permissions)| permissions).collect();
        if self.owner.user.is_admin && !sets.is_empty() {
            return self.policy.catalog().everything();
        }
        sets.extend((!sets.is_empty()).then(|| self.policy.member_scopes()));
        ScopeSet::new(sets.into_iter().flat_map(ScopeSet::scopes).cloned().collect())
    }

    /// The set that allows just what `judge` does for [`Want::Scope`], in the domains that the policy has.
    fn effective_scopes(&self, workspace: &str) -> ScopeSet {
        let limits = &self.token.limits;
        let catalog = self.policy.catalog();
        let possible = if limits.read_only { catalog.whole_domains(&[Action::Read]) } else { catalog.everything() };
        let held = possible.intersection(&self.owner_scopes(Some(workspace)));
        limits.scopes.as_ref().map_or_else(|| held.clone(), |scopes| held.intersection(scopes))
    }
}

impl Permit {
    /// The same owner with another of their tokens.
    fn as_token(&self, token: &Token) -> Caller {
        Caller { token: token.clone().into(), is_cross_site: false, ..self.caller.clone() }
    }

    /// All that the owner may do in any workspace, with what everyone may do to their own things.
    pub(crate) fn owner_scopes(&self) -> ScopeSet {
        let own = [("users", Action::Write), (JOBS, Action::Read), ("audit", Action::Read)];
        let mut scopes = self.caller.with_facts(|facts| facts.owner_scopes(None)).scopes().to_vec();
        scopes.extend(own.map(|(domain, action)| Scope::whole(domain, action)));
        ScopeSet::new(scopes)
    }

    pub(crate) fn holds_any_permission(&self) -> bool {
        !self.caller.with_facts(|facts| facts.owner_scopes(None)).is_empty()
    }

    /// What the caller may do in a workspace, now.
    pub(crate) fn scopes_in(&self, workspace: &str) -> ScopeSet {
        self.caller.with_facts(|facts| facts.effective_scopes(workspace))
    }

    /// Of the rates that one of the caller's own tokens counts against, the one with the fewest requests left.
    pub(crate) async fn tightest_rate(&self, token: &Token) -> Result<Option<(Rate, u32)>> {
        let gate = &self.caller.gate;
        gate.rates.tightest(tokens::rates_of(self.actor().db(), token.id, token.lineage).await?).await
    }

    /// What one of the caller's own tokens may do in a workspace, now.
    pub(crate) fn effective_scopes(&self, token: &Token, workspace: &str) -> ScopeSet {
        self.as_token(token).with_facts(|facts| facts.effective_scopes(workspace))
    }

    /// Of one of the caller's own tokens. It lags only while the database cannot be written.
    pub(crate) async fn use_history(&self, token: &Token) -> Result<History> {
        let _ = self.caller.gate.flush_use().await;
        usage::history(&self.actor(), token).await
    }

    /// As [`tokens::list`], with the use that this server has counted up to now.
    pub(crate) async fn list_tokens(&self, search: &Search<'_>, paging: Paging) -> Result<Page<Listed>> {
        let _ = self.caller.gate.flush_use().await;
        tokens::list(&self.actor(), search, paging).await
    }

    /// As [`tokens::attention`], with the use that this server has counted up to now.
    pub(crate) async fn attention(&self) -> Result<Attention> {
        let _ = self.caller.gate.flush_use().await;
        tokens::attention(&self.actor()).await
    }

    /// Narrows one of the caller's own tokens to its use up to now, on every server. See [`tokens::narrow`].
    pub(crate) async fn narrow(&self, prefix: &str, seen: Option<&str>) -> Result<ScopeSet> {
        self.caller.gate.flush_all_use().await?;
        tokens::narrow(&self.actor(), prefix, seen).await
    }

    /// The real decision for one of the caller's own tokens, without its secret, and without counting.
    pub(crate) fn test(&self, token: &Token, ask: &Ask, address: Option<IpAddr>) -> Verdict {
        self.test_at(None, token, ask, address)
    }

    /// As [`Self::test`], for a request to a guarded service.
    pub(crate) fn test_at(&self, service: Option<&str>, token: &Token, ask: &Ask, address: Option<IpAddr>) -> Verdict {
        let caller = Caller { service: service.map(str::to_owned), ..self.as_token(token) };
        let judged = caller.with_facts(|facts| facts.judge_all(ask, address));
        let need = ask.want.need();
        let mut reason = match (&judged, need, &token.limits.scopes) {
            (Err(Denial::Dead), ..) => "The token has expired".to_owned(),
            (Err(denial), ..) => denial.to_string(),
            (Ok(()), ..) if ask.want.is_self_rotation(&caller.token) => "The token may rotate itself".to_owned(),
            (Ok(()), None, _) => "Any valid token may do this".to_owned(),
            (Ok(()), Some(_), None) => "The token has full access, and its owner may do this".to_owned(),
            (Ok(()), Some(_), Some(scopes)) => {
                let matching = ask.needs().filter_map(|need| scopes.matching(need)).map(ToString::to_string);
                match &Vec::from_iter(BTreeSet::from_iter(matching))[..] {
                    [] => "The token may do this on the paths inside its scopes".to_owned(),
                    [scope] => format!("The scope {scope} matches, and the owner may do this"),
                    several => format!("The scopes {} match, and the owner may do this", several.join(" and ")),
                }
            }
        };
        if let (true, None, Some(networks)) = (judged.is_ok(), address, token.limits.network_texts()) {
            reason += &format!(", but only from {}", networks.join(", "));
        }
        let needs =
            ask.needs().filter(|need| !need.is_any_scope).map(ToString::to_string).collect::<Vec<_>>().join(" ");
        Verdict { needs: (!needs.is_empty()).then_some(needs), ..Verdict::without_needs(judged.is_ok(), &reason) }
    }

    /// `None` for a token that is not active in the workspace, which by default is its own.
    pub(crate) async fn introspect(&self, presented: &str, workspace: Option<&str>) -> Result<Option<Introspected>> {
        self.actor().require_admin()?;
        let gate = &self.caller.gate;
        let Some(hash) = SecretHash::of_presented(presented) else { return Ok(None) };
        let Some((token, owner)) = gate.cache.look_up(hash, gate.cache.has_lease()).await? else {
            return Ok(None);
        };
        let workspace = workspace.or(token.limits.workspace_id.as_deref()).unwrap_or(MAIN_WORKSPACE).to_owned();
        let subject = Caller { token: token.clone(), owner, ..self.caller.clone() };
        let scopes = subject.with_facts(|facts| {
            facts.judge(Some(&workspace), &Want::Entry, None).map(|()| facts.effective_scopes(&workspace))
        });
        let Some(scopes) = scopes.ok().filter(|_| token.kind != TokenKind::Browser) else { return Ok(None) };
        if token.kind.is_tracked() {
            // The asker picks among these scopes unseen, so all of them count as used.
            gate.recorder.record(token.lineage, None, |tally| {
                tally.allowed += 1;
                tally.used.merge(&scopes);
            });
        }
        Ok(Some(Introspected { token, user: subject.owner.user.clone(), workspace, scopes }))
    }
}
