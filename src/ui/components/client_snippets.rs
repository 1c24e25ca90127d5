//! Commands and configuration snippets that use a new token with a guarded service's usual clients.

use percent_encoding::percent_decode_str;

use crate::policy::{ClientSetup, Service};
use crate::scope::{Action, ScopeSet};
use crate::ui::islands::url_encode;

/// Returns `(title, snippet)` pairs. `url` is the service's origin, and `scopes` are the token's effective scopes.
pub(super) fn client_snippets(service: &Service, url: &str, secret: &str, scopes: &ScopeSet) -> Vec<(String, String)> {
    let service_scopes = || scopes.scopes().iter().filter(|scope| service.domains.contains(&scope.domain));
    if service_scopes().next().is_none() {
        return Vec::new();
    }
    // A scope's path is already partly percent-encoded. Decode it first, so that nothing is encoded twice.
    let encode = |stem: &str| url_encode(&percent_decode_str(stem).decode_utf8_lossy());
    let paths = service_scopes().flat_map(|scope| &scope.paths);
    let setup = ClientSetup {
        service: &service.name,
        url,
        has_base_path: service.forwarding.as_ref().is_some_and(|config| !config.upstream.base_path.is_empty()),
        secret,
        may_write: service_scopes().any(|scope| scope.action == Action::Write),
        has_whole_domain: service_scopes().any(|scope| scope.paths.is_empty()),
        paths: paths.map(|path| (encode(&path.stem), path.is_folder)).collect(),
    };
    let mut snippets = service.protocol.client_snippets(&setup);
    if snippets.is_empty() {
        snippets.push(("Send a request", format!("{} {}", setup.curl(), setup.quoted_url("/"))));
    }
    snippets.into_iter().map(|(title, text)| (format!("{title} ({})", service.name), text)).collect()
}
