//! Matching a path to the URL of a route or a page.

use crate::policy::RequestPath;

/// The parameters of a URL, decoded once.
#[derive(Default)]
pub(crate) struct Params(Vec<(&'static str, String)>);

impl Params {
    pub(crate) fn find(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| *known == name).map(|(_, value)| value.as_str())
    }

    /// For a name that the route's URL has.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.find(name).unwrap_or_default()
    }
}

/// `url` has `{name}` for a segment and `{*name}` for the rest.
pub(crate) fn match_url(url: &'static str, path: &RequestPath<'_>) -> Option<Params> {
    let mut params = Vec::new();
    let mut rest = Some(path.as_str());
    for part in url.split('/').skip(1) {
        let whole = rest?;
        let (segment, after) = whole.split_once('/').map_or((whole, None), |(segment, after)| (segment, Some(after)));
        rest = after;
        match part.strip_prefix('{').and_then(|part| part.strip_suffix('}')) {
            Some(name) if name.starts_with('*') => {
                // The policy judges the URL without its closing slash, so the handler gets it so.
                params.push((&name[1..], whole.strip_suffix('/').unwrap_or(whole).to_owned()));
                rest = None;
            }
            Some(name) => params.push((name, segment.to_owned())),
            None if part == segment => {}
            None => return None,
        }
    }
    rest.is_none().then_some(Params(params))
}
