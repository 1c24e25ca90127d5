#[derive(Default)]
pub(crate) struct PathParams(Vec<(String, String)>);

impl PathParams {
    /// Takes the names and decoded values that a router has matched.
    pub(super) fn new<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> Self {
        // The policy authorizes a URL without its trailing slash, so the handler must not see that slash either.
        Self(pairs.map(|(name, value)| (name.into(), value.strip_suffix('/').unwrap_or(value).into())).collect())
    }

    pub(crate) fn find(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub(super) fn last(&self) -> &str {
        self.0.last().map_or("", |(_, value)| value)
    }

    /// Returns a parameter's value, or an empty string if the route has no such parameter.
    pub(crate) fn get(&self, name: &str) -> &str {
        self.find(name).unwrap_or_default()
    }
}
