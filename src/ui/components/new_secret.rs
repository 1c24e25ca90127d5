//! The contents of the dialog that shows a new token, including example commands.

use super::client_snippets::client_snippets;
use crate::error::Result;
use crate::policy::{MAIN_WORKSPACE, Service};
use crate::scope::ScopeSet;
use crate::tokens::IssuedToken;
use crate::ui::context::PageContext;
use crate::ui::form_result::{LimitSummary, NewSecret, NewTokenDetails};

/// The maximum number of services to show commands for. A token with full access would otherwise list them all.
const MAX_SERVICES: usize = 8;

fn details(title: &str, issued: &IssuedToken, commands: Vec<(String, String)>) -> NewTokenDetails {
    let IssuedToken { secret, token } = issued;
    NewTokenDetails {
        title: title.to_owned(),
        secret: secret.expose().to_owned(),
        label: token.label.clone(),
        scopes: token.limits.scopes.as_ref().map(ScopeSet::texts),
        expires_at: token.limits.expires_at,
        limits: LimitSummary::new(&token.limits),
        has_no_access: false,
        commands,
    }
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
        // This route needs no scope, so trying the token does not affect what it can later be narrowed to.
        let url = format!("{}/api/auth/token", context.request.base_url());
        commands.push(("Try it".to_owned(), format!("curl -H 'Authorization: Bearer {secret}' '{url}'")));
    }
    let scopes = issued.token.limits.scopes.as_ref();
    let has_no_access = scopes.is_some_and(|scopes| scopes.intersection(&permit.owner_scopes()).is_empty());
    Ok(NewSecret::Token(NewTokenDetails { has_no_access, ..details(title, issued, commands) }))
}

/// Describes a new webhook or trigger token, with commands that send it to `url` in a header and in the query string.
pub(crate) fn for_shared_token(title: &str, issued: &IssuedToken, method: &str, url: &str) -> NewSecret {
    let secret = issued.secret.expose();
    let commands = vec![
        ("With a header".to_owned(), format!("curl -X {method} -H 'Authorization: Bearer {secret}' '{url}'")),
        ("With the token in the URL".to_owned(), format!("curl -X {method} '{url}?token={secret}'")),
    ];
    NewSecret::Token(details(title, issued, commands))
}
