//! "Test this token": from a typed scope or URL to what its route would ask of the decision.

use std::net::IpAddr;

use serde::Deserialize;
use utoipa::ToSchema;

use super::{jobs, triggers};
use crate::access::{Ask, Permit, Verdict, Want};
use crate::error::{Error, Result, quoted};
use crate::policy::{MAIN_WORKSPACE, NO_RULE, RequestPath, Resolved, path_of_typed_url};
use crate::scope::Need;
use crate::tokens;

/// Either a scope, or a URL.
#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Probe {
    pub(crate) scope: Option<String>,
    /// For a scope. The default is `main`.
    pub(crate) workspace: Option<String>,
    /// The default is GET.
    pub(crate) method: Option<String>,
    pub(crate) url: Option<String>,
    /// Where the request would come from.
    pub(crate) address: Option<String>,
}

/// What a route demands of a token.
pub(crate) enum Demand {
    Public,
    Asks(Ask),
    /// It depends on who started the job.
    Job {
        workspace: String,
        id: String,
    },
    /// It depends on the trigger at this path.
    Trigger(String),
    /// It judges another request, as `check` and `forward` do.
    Judge,
}

fn verdict(allowed: bool, reason: &str) -> Verdict {
    Verdict { allowed, reason: reason.to_owned(), needs: None }
}

fn parse_address(text: &str) -> Result<IpAddr> {
    let address = text.trim().parse::<IpAddr>().map(|address| address.to_canonical());
    address.map_err(|_| Error::invalid(format!("{} is not an address", quoted(text))).at("address"))
}

/// For one of the caller's own tokens. `own_route` looks a method and a path up in Scopekey's API.
pub(crate) async fn test_token(
    permit: &Permit,
    prefix: &str,
    probe: &Probe,
    own_route: impl FnOnce(&str, &RequestPath<'_>) -> Result<Option<Demand>>,
) -> Result<Verdict> {
    let actor = permit.actor();
    let (token, policy) = (&tokens::load(&actor, prefix).await?, actor.store.policy.load_full());
    let address = probe.address.as_deref().map(parse_address).transpose()?;
    let url = match (&probe.scope, &probe.url) {
        (None, Some(url)) => url,
        (Some(scope), None) => {
            let workspace = probe.workspace.as_deref().unwrap_or(MAIN_WORKSPACE);
            let ask = Ask::within(workspace, Want::Scope(Need::parse(scope, policy.catalog())?));
            return Ok(permit.test(token, &ask, address));
        }
        _ => return Err(Error::invalid("Give either a scope or a url")),
    };
    let method = probe.method.as_deref().unwrap_or("GET").trim().to_ascii_uppercase();
    let raw_path = path_of_typed_url(url);
    let path = match RequestPath::parse(&raw_path) {
        Ok(path) => path,
        Err(refusal) => return Ok(verdict(false, &refusal.message)),
    };
    // The operator's rules come first, then our own routes, then the default rules.
    let route = match policy.resolve(&method, &path)? {
        Some(resolved) if !resolved.route.is_default => Some(as_forward_auth(resolved)),
        by_default => own_route(&method, &path)?.or(by_default.map(as_forward_auth)),
    };
    match route {
        None => Ok(verdict(false, NO_RULE)),
        Some(Demand::Public) => Ok(verdict(true, "The route is public: it needs no token")),
        Some(Demand::Asks(ask)) => Ok(permit.test(token, &ask, address)),
        Some(Demand::Job { workspace, id }) => jobs::test(permit, token, &workspace, &id, address).await,
        Some(Demand::Trigger(path)) => triggers::test(permit, token, &path, address).await,
        Some(Demand::Judge) => Err(Error::invalid("This route judges another request. Test that one's scope or URL.")),
    }
}

fn as_forward_auth(Resolved { need, workspace, .. }: Resolved<'_>) -> Demand {
    need.map_or(Demand::Public, |need| Demand::Asks(Ask::within(workspace, Want::Scope(need))))
}
