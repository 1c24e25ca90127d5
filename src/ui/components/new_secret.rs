//! The contents of the dialog that shows a new token, including example commands.

use super::client_snippets::client_snippets;
use crate::access::Permit;
use crate::error::Result;
use crate::policy::{MAIN_WORKSPACE, Service};
use crate::scope::{Action, Need, Scope, ScopeSet};
use crate::tokens::{IssuedToken, Token};
use crate::ui::context::PageContext;
use crate::ui::form_result::{NewSecret, NewTokenDetails};
use crate::ui::islands::url_encode;

/// The maximum number of services to show commands for. A token with full access would otherwise list them all.
const MAX_SERVICES: usize = 8;

fn to_new_secret(title: &str, issued: &IssuedToken, commands: Vec<(String, String)>) -> NewSecret {
    let IssuedToken { secret, token } = issued;
    NewSecret::Token(NewTokenDetails {
        title: title.to_owned(),
        secret: secret.expose().to_owned(),
        label: token.label.clone(),
        scopes: token.limits.scopes.as_ref().map(ScopeSet::texts),
        read_only: token.limits.read_only.0,
        expires_at: token.limits.expires_at,
        commands,
    })
}

/// Describes a new token, with commands for the services that it can access, or else an API request that it may make.
pub(crate) fn for_token(title: &str, context: &PageContext, issued: &IssuedToken) -> Result<NewSecret> {
    let permit = context.permit()?;
    let secret = issued.secret.expose();
    let scopes = permit.effective_scopes(&issued.token, MAIN_WORKSPACE);
    let snippets_for =
        |service: &Service| Some(client_snippets(service, &context.request.service_url(service)?, secret, &scopes));
    let policy = context.request.app.authenticator.policy();
    let accessible = policy.services().iter().filter_map(snippets_for).filter(|snippets| !snippets.is_empty());
    let mut commands: Vec<_> = accessible.take(MAX_SERVICES).flatten().collect();
    if commands.is_empty() {
        let url = format!("{}/api/{}", context.request.base_url(), example_route(context, permit, &issued.token));
        commands.push(("Try it".to_owned(), format!("curl -H 'Authorization: Bearer {secret}' '{url}'")));
    }
    Ok(to_new_secret(title, issued, commands))
}

/// Describes a new webhook or trigger token, with commands that send it to `url` in a header and in the query string.
pub(crate) fn for_shared_token(title: &str, issued: &IssuedToken, method: &str, url: &str) -> NewSecret {
    let secret = issued.secret.expose();
    let commands = vec![
        ("With a header".to_owned(), format!("curl -X {method} -H 'Authorization: Bearer {secret}' '{url}'")),
        ("With the token in the URL".to_owned(), format!("curl -X {method} '{url}?token={secret}'")),
    ];
    to_new_secret(title, issued, commands)
}

/// Returns a route under `/api/` for trying the token out. For a scoped token, it checks a usable scope if one exists.
fn example_route(context: &PageContext, permit: &Permit, token: &Token) -> String {
    let bound_workspace = token.limits.workspace_id();
    let Some(scopes) = &token.limits.scopes else {
        return bound_workspace.map_or("users/whoami".to_owned(), |id| format!("w/{id}/users/whoami"));
    };
    let candidates = bound_workspace
        .clone()
        .map_or_else(|| context.current_workspace().into_iter().chain(permit.workspaces()).collect(), |id| vec![id]);
    let allowed = candidates
        .into_iter()
        .find_map(|id| Some((example_need(permit.effective_scopes(token, &id).scopes().first()?), id)));
    match (allowed, bound_workspace) {
        (Some((need, id)), _) => {
            let workspace = if id == MAIN_WORKSPACE { String::new() } else { format!("&workspace={id}") };
            format!("auth/check?scope={}{workspace}", url_encode(&need.to_string()))
        }
        (None, Some(id)) if scopes.allows(&Need::new("users", Action::Read, None)) => format!("w/{id}/users/whoami"),
        (None, Some(id)) => format!("w/{id}/jobs/list"),
        (None, None) => "tokens/list/scopes".to_owned(),
    }
}

/// Returns one concrete request that `scope` allows. A folder's scope also covers the path of the folder itself.
fn example_need(scope: &Scope) -> Need {
    // Use a read, because trying the token out should not make its usage history suggest that it needs write access.
    let action = if scope.action == Action::Write { Action::Read } else { scope.action };
    Need { path: scope.paths.first().map(|path| path.stem.clone()), ..Need::new(&scope.domain, action, None) }
}
