//! Reports on a token's access and usage, for the tester, introspection, the scope selector and token lists.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::decision::{AccessRequest, DecisionInput, Denial, Requirement, inactivity_cause};
use super::{Authenticator, Caller, Permit};
use crate::accounts::users::User;
use crate::clock::Timestamp;
use crate::error::Result;
use crate::paging::{Page, Paging};
use crate::policy::MAIN_WORKSPACE;
use crate::requests;
use crate::scope::{Action, JOBS, Scope, ScopeSet};
use crate::secret::SecretHash;
use crate::tokens::usage::{self, UsageHistory};
use crate::tokens::{self, CompactToken, ListedToken, RateLimit, Token, TokenAlerts, TokenKind, TokenSearch};

/// The result of testing a request against a token.
#[derive(Clone, serde::Serialize, serde::Deserialize, utoipa::ToSchema)]
pub(crate) struct Verdict {
    pub(crate) allowed: bool,
    pub(crate) reason: String,
    /// The scopes that the request needs, separated by spaces.
    pub(crate) needs: Option<String>,
    /// For a URL that is matched against the policy, each rule that applied and why.
    pub(crate) rules: Vec<String>,
}

impl Verdict {
    pub(crate) fn without_needs(allowed: bool, reason: &str) -> Self {
        Self { allowed, reason: reason.to_owned(), needs: None, rules: Vec::new() }
    }
}

pub(crate) struct IntrospectedToken {
    pub(crate) token: CompactToken,
    pub(crate) user: User,
    pub(crate) workspace: String,
    pub(crate) scopes: ScopeSet,
    pub(crate) rate_limit: Option<RateLimit>,
}

impl DecisionInput<'_> {
    /// Returns the owner's permissions in one workspace, or in all of them combined if `workspace` is `None`.
    fn owner_scopes(&self, workspace: Option<&str>) -> ScopeSet {
        let memberships = self.owner.workspaces().filter(|(id, _)| workspace.is_none_or(|workspace| workspace == *id));
        let mut sets: Vec<&ScopeSet> = memberships.map(|(_, permissions)| permissions).collect();
        if self.owner.user.is_admin && !sets.is_empty() {
            return self.policy.catalog().full_access();
        }
        // The policy's member scopes apply only to someone who is a member of one of these workspaces.
        sets.extend((!sets.is_empty()).then(|| self.policy.member_scopes()));
        ScopeSet::new(sets.into_iter().flat_map(ScopeSet::scopes).cloned().collect())
    }

    /// Returns exactly the scopes that `authorize` allows for [`Requirement::Scope`], within the policy's domains.
    pub(super) fn effective_scopes(&self, workspace: &str) -> ScopeSet {
        let limits = &self.token.limits;
        let catalog = self.policy.catalog();
        let ceiling = if limits.read_only.0 { catalog.whole_domains(&[Action::Read]) } else { catalog.full_access() };
        let owner_scopes = ceiling.intersection(&self.owner_scopes(Some(workspace)));
        limits.scopes.as_ref().map_or_else(|| owner_scopes.clone(), |scopes| owner_scopes.intersection(scopes))
    }
}

impl Permit {
    fn caller_with_token(&self, token: &Token) -> Caller {
        Caller { token: token.clone().into(), is_cross_site: false, ..self.caller.clone() }
    }

    /// Returns the owner's permissions in all workspaces, plus the scopes that every user has for their own data.
    pub(crate) fn owner_scopes(&self) -> ScopeSet {
        let own_data = [("users", Action::Write), (JOBS, Action::Read), ("audit", Action::Read)];
        let mut scopes = self.caller.with_input(|input| input.owner_scopes(None)).scopes().to_vec();
        scopes.extend(own_data.map(|(domain, action)| Scope::whole(domain, action)));
        ScopeSet::new(scopes)
    }

    pub(crate) fn has_any_permission(&self) -> bool {
        !self.caller.with_input(|input| input.owner_scopes(None)).is_empty()
    }

    pub(crate) fn scopes_in(&self, workspace: &str) -> ScopeSet {
        self.caller.scopes_in(workspace)
    }

    /// Returns the scopes that one of the caller's own tokens can currently use in a workspace.
    pub(crate) fn effective_scopes(&self, token: &Token, workspace: &str) -> ScopeSet {
        self.caller_with_token(token).with_input(|input| input.effective_scopes(workspace))
    }

    /// Returns the usage of a token that the caller has loaded, after trying to write this server's pending counts.
    pub(crate) async fn usage_history(&self, token: &Token) -> Result<UsageHistory> {
        let _ = self.caller.authenticator.flush_usage().await;
        usage::history(&self.actor(), token).await
    }

    /// Calls [`tokens::list`], after trying to write this server's pending usage counts.
    pub(crate) async fn list_tokens(&self, search: &TokenSearch<'_>, paging: Paging) -> Result<Page<ListedToken>> {
        let _ = self.caller.authenticator.flush_usage().await;
        tokens::list(&self.actor(), search, paging).await
    }

    /// Returns the tokens that need attention, after trying to write this server's pending usage counts.
    pub(crate) async fn tokens_needing_attention(&self) -> Result<TokenAlerts> {
        let _ = self.caller.authenticator.flush_usage().await;
        tokens::load_alerts(&self.actor()).await
    }

    /// Narrows one of the caller's own tokens to its usage so far on all servers. See [`tokens::narrow`].
    pub(crate) async fn narrow(&self, prefix: &str, shown_proposal: Option<&str>) -> Result<ScopeSet> {
        self.caller.authenticator.flush_usage_on_all_servers().await?;
        tokens::narrow(&self.actor(), prefix, shown_proposal).await
    }

    /// Runs the real decision for one of the caller's own tokens, without needing its secret or recording usage.
    pub(crate) fn test(&self, token: &Token, request: &AccessRequest, address: Option<IpAddr>) -> Verdict {
        self.test_at_service(None, token, request, address)
    }

    pub(crate) fn test_at_service(
        &self,
        service: Option<&str>,
        token: &Token,
        request: &AccessRequest,
        address: Option<IpAddr>,
    ) -> Verdict {
        let caller = Caller { service: service.map(str::to_owned), ..self.caller_with_token(token) };
        let decision = caller.with_input(|input| input.authorize_request(request, address));
        let rotates_itself = request.requirement.is_self_rotation(&caller.token);
        let mut reason = match (&decision, request.requirement.need(), &token.limits.scopes) {
            (Err(Denial::InvalidToken), ..) => "The token has expired".to_owned(),
            (Err(denial), ..) => denial.to_string(),
            (Ok(()), ..) if rotates_itself => "The token may rotate itself".to_owned(),
            (Ok(()), None, _) => "Any valid token may do this".to_owned(),
            (Ok(()), Some(_), None) => "The token has full access, and its owner has this permission".to_owned(),
            (Ok(()), Some(_), Some(scopes)) => {
                let matching = request.needs().filter_map(|need| scopes.find_allowing(need)).map(ToString::to_string);
                match &Vec::from_iter(BTreeSet::from_iter(matching))[..] {
                    [] => "The token may do this on the paths inside its scopes".to_owned(),
                    [scope] => format!("The token has the scope {scope}, and its owner has this permission"),
                    several => format!(
                        "The token has the scopes {}, and its owner has these permissions",
                        several.join(" and ")
                    ),
                }
            }
        };
        if let (Ok(()), None, Some(networks)) = (&decision, address, &token.limits.allowed_ips) {
            reason += &format!(", but only from {}", networks.texts().join(", "));
        }
        let needs =
            request.needs().filter(|need| !need.is_any_scope).map(ToString::to_string).collect::<Vec<_>>().join(" ");
        Verdict { needs: (!needs.is_empty()).then_some(needs), ..Verdict::without_needs(decision.is_ok(), &reason) }
    }

    /// Describes a token, or returns `None` if it is not active in `workspace` (by default, the token's own).
    pub(crate) async fn introspect(&self, secret: &str, workspace: Option<&str>) -> Result<Option<IntrospectedToken>> {
        self.actor().require_admin()?;
        let Authenticator { cache, recorder, request_log, .. } = &*self.caller.authenticator;
        let Some(hash) = SecretHash::from_presented(secret) else { return Ok(None) };
        let Some((token, owner)) = cache.look_up(hash, cache.has_lease()).await? else { return Ok(None) };
        let workspace = workspace.or(token.limits.workspace.as_deref()).unwrap_or(MAIN_WORKSPACE).to_owned();
        let subject = Caller { token: token.clone(), owner, ..self.caller.clone() };
        let scopes = subject.with_input(|input| {
            let decision = input.authorize(Some(&workspace), &Requirement::Authenticated, None);
            decision.map(|()| subject.without_unmetered_scopes(input.effective_scopes(&workspace)))
        });
        if token.kind != TokenKind::BrowserSession {
            request_log.record(subject.introspection_request(scopes.as_ref().err()), subject.arrived_at);
        }
        let Some(scopes) = scopes.ok().filter(|_| token.kind != TokenKind::BrowserSession) else { return Ok(None) };
        if token.kind.is_tracked() {
            // Scopekey cannot see which of these scopes the introspecting service relies on, so all count as used.
            recorder.record(token.lineage, None, |stats| {
                stats.allowed += 1;
                stats.used.merge(&scopes);
            });
        }
        let rate_limit = subject.strictest_rate_limit();
        Ok(Some(IntrospectedToken { token, user: subject.owner.user.clone(), workspace, scopes, rate_limit }))
    }
}

impl Caller {
    /// Describes an introspection of this caller's token for the request log. The IP address is that of the service
    /// that asked, because Scopekey does not see the request that the service received.
    fn introspection_request(&self, denial: Option<&Denial>) -> requests::Request<'_> {
        let cause = |denial: &Denial| match denial {
            Denial::InvalidToken => inactivity_cause(&self.token, Timestamp::now()),
            denial => denial.cause(),
        };
        requests::Request {
            user_id: self.token.user_id,
            token_prefix: self.token.prefix(),
            service: "",
            method: "POST",
            path: "/api/auth/introspect",
            scope: "",
            denial: denial.map(cause),
            status: 200,
            address: Some(self.address),
        }
    }
}
