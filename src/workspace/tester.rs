//! The "Test this token" feature, which reports whether a token would be allowed to use a scope or a URL.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::Deserialize;
use utoipa::ToSchema;

use super::{jobs, triggers};
use crate::access::{AccessRequest, Permit, Requirement, Verdict};
use crate::error::{Error, Result, quoted};
use crate::policy::{MAIN_WORKSPACE, ManualRequest, PolicyMatch, Request, RequiredAccess, RuleExplanation};
use crate::scope::Need;
use crate::tokens::{self, Token};

/// The request to test. Set either `scope` or `url`.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Probe {
    pub(crate) scope: Option<String>,
    /// The workspace in which to test `scope`. The default is `main`.
    pub(crate) workspace: Option<String>,
    /// The HTTP method for `url`. The default is GET.
    pub(crate) method: Option<String>,
    pub(crate) url: Option<String>,
    /// The guarded service whose rules apply to `url`.
    pub(crate) service: Option<String>,
    /// The request headers for `url`.
    #[serde(default)]
    #[schema(value_type = BTreeMap<String, String>)]
    pub(crate) headers: Headers,
    /// The request body for `url`. Without one, the request is authorized as in forward-auth, which sees no body.
    pub(crate) body: Option<String>,
    /// The IP address that the request would come from.
    pub(crate) address: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(from = "BTreeMap<String, String>")]
pub(crate) struct Headers(pub(crate) Vec<(String, String)>);

impl From<BTreeMap<String, String>> for Headers {
    fn from(object: BTreeMap<String, String>) -> Self {
        Self(Vec::from_iter(object))
    }
}

/// What a route of Scopekey's own API requires of a token.
pub(crate) enum RouteAccess {
    Public,
    Requires(AccessRequest),
    /// The requirement depends on who started the job.
    Job {
        workspace: String,
        id: String,
    },
    /// The requirement depends on the trigger at this path.
    Trigger(String),
    /// The route authorizes another request, as `check` and `forward` do.
    AuthCheck,
}

const PUBLIC_REASON: &str = "The route is public: it needs no token";

fn parse_address(text: &str) -> Result<IpAddr> {
    let address = text.trim().parse::<IpAddr>().map(|address| address.to_canonical());
    address.map_err(|_| Error::invalid(format!("{} is not an IP address", quoted(text))).with_field("address"))
}

/// Tests one of the caller's own tokens. `find_route` looks up a request among the routes of Scopekey's own API.
pub(crate) async fn test_token(
    permit: &Permit,
    prefix: &str,
    probe: &Probe,
    find_route: impl FnOnce(&Request<'_>) -> Result<Option<RouteAccess>>,
) -> Result<Verdict> {
    let actor = permit.actor();
    let token = &tokens::load(&actor, prefix).await?;
    let policy = actor.store.policy.load_full();
    let address = probe.address.as_deref().map(parse_address).transpose()?;
    let url = match (&probe.scope, &probe.url) {
        (None, Some(url)) => url,
        (Some(_), None) if !probe.headers.0.is_empty() || probe.body.is_some() => {
            return Err(Error::invalid("Headers and a body can be tested only with a URL, not with a scope"));
        }
        (Some(scope), None) => {
            let workspace = probe.workspace.as_deref().unwrap_or(MAIN_WORKSPACE);
            let need = Need::parse(scope, policy.catalog())?;
            let request = AccessRequest::in_workspace(workspace, Requirement::Scope(need));
            return Ok(permit.test_at_service(token.limits.service.as_deref(), token, &request, address));
        }
        _ => return Err(Error::invalid("Send either a scope or a url")),
    };
    let headers = probe.headers.0.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let body = probe.body.clone().map(Into::into);
    let manual_request = ManualRequest::new(probe.method.as_deref().unwrap_or("GET"), url, headers, body)?;
    let service = probe.service.as_deref().map(|name| policy.service(name)).transpose()?;
    let matched = match policy.rulebook(service).evaluate(&manual_request.request()) {
        Ok(matched) => matched,
        Err(error) => return Ok(Verdict::without_needs(false, &error.message)),
    };
    // The operator's rules take precedence over Scopekey's own routes, which take precedence over the default rules.
    let has_operator_rule = service.is_some() || matched.has_non_default_rule();
    let route_access = if has_operator_rule { None } else { find_route(&manual_request.request())? };
    match route_access {
        None => Ok(test_with_policy(permit, token, probe, matched, address)),
        Some(RouteAccess::Public) => Ok(Verdict::without_needs(true, PUBLIC_REASON)),
        Some(RouteAccess::Requires(request)) => Ok(permit.test(token, &request, address)),
        Some(RouteAccess::Job { workspace, id }) => jobs::test_access(permit, token, &workspace, &id, address).await,
        Some(RouteAccess::Trigger(path)) => triggers::test_access(permit, token, &path, address).await,
        Some(RouteAccess::AuthCheck) => {
            Err(Error::invalid("This route checks another request. Test that request's scope or URL instead."))
        }
    }
}

fn test_with_policy(
    permit: &Permit,
    token: &Token,
    probe: &Probe,
    matched: PolicyMatch<'_>,
    address: Option<IpAddr>,
) -> Verdict {
    let describe = |RuleExplanation { rule, reason, .. }: RuleExplanation| format!("{rule} applies, because {reason}");
    let rules = matched.explain().into_iter().map(describe).chain(matched.notes()).collect();
    let service = probe.service.as_deref();
    let verdict = match matched.access {
        RequiredAccess::Public => Verdict::without_needs(true, PUBLIC_REASON),
        RequiredAccess::Denied(reason) => Verdict::without_needs(false, &reason),
        RequiredAccess::Scopes(scopes) => permit.test_at_service(service, token, &AccessRequest::from(scopes), address),
    };
    Verdict { rules, ..verdict }
}
