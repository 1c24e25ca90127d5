//! Matches a request path against the URL pattern of a route or a page.

use crate::policy::RequestPath;

/// The path parameters of a request, percent-decoded once.
#[derive(Default)]
pub(crate) struct Params(Vec<(&'static str, String)>);

impl Params {
    pub(crate) fn find(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| *key == name).map(|(_, value)| value.as_str())
    }

    /// Returns a parameter that the route's pattern is known to contain, or an empty string if it does not.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.find(name).unwrap_or_default()
    }
}

/// Matches `path` against the pattern `url`, in which `{name}` captures one segment and `{*name}` the rest.
pub(crate) fn match_url(url: &'static str, path: &RequestPath<'_>) -> Option<Params> {
    let mut params = Vec::new();
    let mut rest = Some(path.as_str());
    for part in url.split('/').skip(1) {
        let remaining = rest?;
        let (segment, after) =
            remaining.split_once('/').map_or((remaining, None), |(segment, after)| (segment, Some(after)));
        rest = after;
        match part.strip_prefix('{').and_then(|part| part.strip_suffix('}')) {
            Some(name) if name.starts_with('*') => {
                // The policy ignores a trailing slash, so the handler must see the path without it too.
                params.push((&name[1..], remaining.strip_suffix('/').unwrap_or(remaining).to_owned()));
                rest = None;
            }
            Some(name) => params.push((name, segment.to_owned())),
            None if part == segment => {}
            None => return None,
        }
    }
    rest.is_none().then_some(Params(params))
}
