//! What the one showing of a token says, with commands that use it.

use super::client_lines::client_lines;
use crate::access::Permit;
use crate::error::Result;
use crate::policy::{MAIN_WORKSPACE, Service};
use crate::scope::{Action, Need, Scope, ScopeSet};
use crate::tokens::{Issued, Token};
use crate::ui::islands::in_url;
use crate::ui::outcome::{Reveal, RevealedToken};
use crate::ui::visit::Visit;

/// A token with full access opens them all.
const MOST_SERVICES: usize = 8;

fn of_secret(title: &str, Issued { secret, token }: &Issued, commands: Vec<(String, String)>) -> Reveal {
    Reveal::Token(RevealedToken {
        title: title.to_owned(),
        secret: secret.expose().to_owned(),
        label: token.label.clone(),
        scopes: token.limits.scopes.as_ref().map(ScopeSet::texts),
        read_only: token.limits.read_only,
        expires_at: token.limits.expires_at,
        commands,
    })
}

/// With the lines for the services that it opens, or else a request that it may make.
pub(crate) fn of_token(title: &str, visit: &Visit, issued: &Issued) -> Result<Reveal> {
    let permit = visit.permit()?;
    let secret = issued.secret.expose();
    let scopes = permit.effective_scopes(&issued.token, MAIN_WORKSPACE);
    let lines_of = |service: &Service| Some(client_lines(service, &visit.call.service_url(service)?, secret, &scopes));
    let policy = visit.call.app.gate.policy();
    let opened = policy.services().iter().filter_map(lines_of).filter(|lines| !lines.is_empty());
    let mut commands: Vec<_> = opened.take(MOST_SERVICES).flatten().collect();
    if commands.is_empty() {
        let url = format!("{}/api/{}", visit.call.base_url(), trial_route(visit, permit, &issued.token));
        commands.push(("Try it".to_owned(), format!("curl -H 'Authorization: Bearer {secret}' '{url}'")));
    }
    Ok(of_secret(title, issued, commands))
}

/// With both ways to send it to `url`.
pub(crate) fn of_shared_token(title: &str, issued: &Issued, method: &str, url: &str) -> Reveal {
    let secret = issued.secret.expose();
    let commands = vec![
        ("With a header".to_owned(), format!("curl -X {method} -H 'Authorization: Bearer {secret}' '{url}'")),
        ("With the token in the URL".to_owned(), format!("curl -X {method} '{url}?token={secret}'")),
    ];
    of_secret(title, issued, commands)
}

fn trial_route(visit: &Visit, permit: &Permit, token: &Token) -> String {
    let bound = token.limits.workspace_id.clone();
    let Some(scopes) = &token.limits.scopes else {
        return bound.map_or("users/whoami".to_owned(), |id| format!("w/{id}/users/whoami"));
    };
    let candidates = bound
        .clone()
        .map_or_else(|| visit.home_workspace().into_iter().chain(permit.workspaces()).collect(), |id| vec![id]);
    let allowed = candidates
        .into_iter()
        .find_map(|id| Some((example(permit.effective_scopes(token, &id).scopes().first()?), id)));
    match (allowed, bound) {
        (Some((need, id)), _) => {
            let workspace = if id == MAIN_WORKSPACE { String::new() } else { format!("&workspace={id}") };
            format!("auth/check?scope={}{workspace}", in_url(&need.to_string()))
        }
        (None, Some(id)) if scopes.allows(&Need::new("users", Action::Read, None)) => format!("w/{id}/users/whoami"),
        (None, Some(id)) => format!("w/{id}/jobs/list"),
        (None, None) => "tokens/list/scopes".to_owned(),
    }
}

/// One concrete request inside a scope. A folder covers its own path.
fn example(scope: &Scope) -> Need {
    // Trying a token should not make it look as if it needs to write.
    let action = if scope.action == Action::Write { Action::Read } else { scope.action };
    Need { path: scope.paths.first().map(|path| path.stem.clone()), ..Need::new(&scope.domain, action, None) }
}
