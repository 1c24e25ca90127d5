//! Commands and configuration snippets that use a new token with a guarded service's usual clients.

use crate::policy::{ClientSetup, Service};
use crate::scope::ScopeSet;

/// Returns `(title, snippet)` pairs. `url` is the service's origin, and `scopes` are the token's effective scopes.
pub(super) fn client_snippets(service: &Service, url: &str, secret: &str, scopes: &ScopeSet) -> Vec<(String, String)> {
    let Some(mut setup) = ClientSetup::new(&service.name, url, &service.domains, secret, scopes) else {
        return Vec::new();
    };
    setup.has_base_path = service.forwarding.as_ref().is_some_and(|config| !config.upstream.base_path.is_empty());
    let mut snippets = service.protocol.client_snippets(&setup);
    if snippets.is_empty() {
        snippets.push(("Send a request", format!("{} {}", setup.curl(), setup.quoted_url("/"))));
    }
    snippets.into_iter().map(|(title, text)| (format!("{title} ({})", service.name), text)).collect()
}
