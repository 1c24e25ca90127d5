//! "Test this token": from a typed scope or URL to what its route would ask of the decision.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::Deserialize;
use utoipa::ToSchema;

use super::{jobs, triggers};
use crate::access::{Ask, Permit, Verdict, Want};
use crate::error::{Error, Result, quoted};
use crate::policy::{Explained, MAIN_WORKSPACE, Outcome, Request, Ruling, TypedRequest};
use crate::scope::Need;
use crate::tokens::{self, Token};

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
    /// For a URL: the guarded service whose rules judge it.
    pub(crate) service: Option<String>,
    /// For a URL.
    #[serde(default)]
    #[schema(value_type = BTreeMap<String, String>)]
    pub(crate) headers: Headers,
    /// For a URL. Without one, the request is judged as by forward-auth, which sees no body.
    pub(crate) body: Option<String>,
    /// Where the request would come from.
    pub(crate) address: Option<String>,
}

/// Names and values. In JSON, an object.
#[derive(Default, Deserialize)]
#[serde(from = "BTreeMap<String, String>")]
pub(crate) struct Headers(pub(crate) Vec<(String, String)>);

impl From<BTreeMap<String, String>> for Headers {
    fn from(object: BTreeMap<String, String>) -> Self {
        Self(Vec::from_iter(object))
    }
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

const PUBLIC: &str = "The route is public: it needs no token";

fn parse_address(text: &str) -> Result<IpAddr> {
    let address = text.trim().parse::<IpAddr>().map(|address| address.to_canonical());
    address.map_err(|_| Error::invalid(format!("{} is not an address", quoted(text))).at("address"))
}

/// For one of the caller's own tokens. `own_route` looks a request up in Scopekey's API.
pub(crate) async fn test_token(
    permit: &Permit,
    prefix: &str,
    probe: &Probe,
    own_route: impl FnOnce(&Request<'_>) -> Result<Option<Demand>>,
) -> Result<Verdict> {
    let actor = permit.actor();
    let token = &tokens::load(&actor, prefix).await?;
    let policy = actor.store.policy.load_full();
    let address = probe.address.as_deref().map(parse_address).transpose()?;
    let url = match (&probe.scope, &probe.url) {
        (None, Some(url)) => url,
        (Some(_), None) if !probe.headers.0.is_empty() || probe.body.is_some() => {
            return Err(Error::invalid("Headers and a body go with a URL, not with a scope"));
        }
        (Some(scope), None) => {
            let workspace = probe.workspace.as_deref().unwrap_or(MAIN_WORKSPACE);
            let ask = Ask::within(workspace, Want::Scope(Need::parse(scope, policy.catalog())?));
            return Ok(permit.test_at(token.limits.service.as_deref(), token, &ask, address));
        }
        _ => return Err(Error::invalid("Give either a scope or a url")),
    };
    let headers = probe.headers.0.iter().map(|(name, value)| (name.as_str(), value.as_str()));
    let body = probe.body.clone().map(Into::into);
    let typed = TypedRequest::new(probe.method.as_deref().unwrap_or("GET"), url, headers, body)?;
    let service = probe.service.as_deref().map(|name| policy.service(name)).transpose()?;
    let ruling = match policy.rulebook(service).rule(&typed.request()) {
        Ok(ruling) => ruling,
        Err(refusal) => return Ok(Verdict::without_needs(false, &refusal.message)),
    };
    // The operator's rules come first, then our own routes, then the default rules.
    let demand = if service.is_some() || ruling.has_own_rule() { None } else { own_route(&typed.request())? };
    match demand {
        None => Ok(by_policy(permit, token, probe, ruling, address)),
        Some(Demand::Public) => Ok(Verdict::without_needs(true, PUBLIC)),
        Some(Demand::Asks(ask)) => Ok(permit.test(token, &ask, address)),
        Some(Demand::Job { workspace, id }) => jobs::test(permit, token, &workspace, &id, address).await,
        Some(Demand::Trigger(path)) => triggers::test(permit, token, &path, address).await,
        Some(Demand::Judge) => Err(Error::invalid("This route judges another request. Test that one's scope or URL.")),
    }
}

fn by_policy(permit: &Permit, token: &Token, probe: &Probe, ruling: Ruling<'_>, address: Option<IpAddr>) -> Verdict {
    let in_words = |Explained { rule, why, .. }: Explained| format!("{rule} applies, because {why}");
    let rules = ruling.explained().into_iter().map(in_words).chain(ruling.notes()).collect();
    let verdict = match ruling.outcome {
        Outcome::Public => Verdict::without_needs(true, PUBLIC),
        Outcome::Denied(reason) => Verdict::without_needs(false, &reason),
        Outcome::Needs(needs) => permit.test_at(probe.service.as_deref(), token, &Ask::from(needs), address),
    };
    Verdict { rules, ..verdict }
}
