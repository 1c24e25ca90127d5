//! The domain catalog, and from a method and URL to the scope that they need.

mod file;
mod openapi;
mod pattern;
mod request_path;
mod route;
mod table;
#[cfg(test)]
mod tests;

use std::path::Path;
use std::sync::LazyLock;

pub(crate) use openapi::from_openapi;
pub(crate) use request_path::{RequestPath, path_of_typed_url};
pub(crate) use route::Route;

use crate::error::{Error, Result};
use crate::scope::{Catalog, MAX_PATH_BYTES, Need, ScopeSet};
use crate::text::TextFile;

/// It exists from the start, and a request that names no workspace is in it.
pub(crate) const MAIN_WORKSPACE: &str = "main";
pub(crate) const NO_RULE: &str = "No rule of the policy matches this request, so it is denied";
const MAX_FILE_BYTES: u64 = 16 << 20;

static BUILT_IN: LazyLock<Policy> = LazyLock::new(|| {
    let text = TextFile { name: "the default policy".to_owned(), text: include_str!("default.toml").to_owned() };
    Policy(file::parse(&text, None).expect("the default policy is valid, as a test shows"))
});

pub(crate) struct Policy(file::Contents);

/// The rule for one request.
pub(crate) struct Resolved<'a> {
    pub(crate) route: &'a Route,
    pub(crate) workspace: &'a str,
    /// `None` for a public route.
    pub(crate) need: Option<Need>,
}

impl Policy {
    /// The default policy itself. Scopekey's own routes follow it whatever the operator's says.
    pub(crate) fn built_in() -> &'static Self {
        &BUILT_IN
    }

    /// Without a file, the defaults alone.
    pub(crate) fn load(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) => Self::parse(&TextFile::read(path, path, MAX_FILE_BYTES)?),
            None => Self::parse(&TextFile { name: String::new(), text: String::new() }),
        }
    }

    pub(crate) fn parse(text: &TextFile) -> Result<Self> {
        file::parse(text, Some(Self::built_in().catalog())).map(Self)
    }

    pub(crate) fn catalog(&self) -> &Catalog {
        &self.0.catalog
    }

    /// Held by every member, beside their own permissions.
    pub(crate) fn member_scopes(&self) -> &ScopeSet {
        &self.0.member_scopes
    }

    pub(crate) fn route_count(&self) -> usize {
        self.0.routes.len()
    }

    /// `None` where no rule matches, which means deny.
    pub(crate) fn resolve<'a>(&'a self, method: &str, path: &'a RequestPath<'_>) -> Result<Option<Resolved<'a>>> {
        let segments = path.segments();
        let Some(route) = self.find(method, &segments) else { return Ok(None) };
        if path.as_str().contains(';') {
            // Some servers drop what follows a semicolon in a segment, and would serve another route.
            let cut: Vec<&str> = segments.iter().filter_map(|segment| segment.split(';').next()).collect();
            if !self.find(method, &cut).is_some_and(|other| std::ptr::eq(route, other)) {
                return Err(Error::invalid("The URL's path is refused: its semicolon changes which rule it matches"));
            }
        }
        let need = route.need(method, &segments);
        if need.as_ref().and_then(|need| need.path.as_ref()).is_some_and(|path| path.len() > MAX_PATH_BYTES) {
            return Err(Error::invalid(format!("A path can be at most {MAX_PATH_BYTES} bytes")));
        }
        Ok(Some(Resolved { route, workspace: route.workspace(&segments).unwrap_or(MAIN_WORKSPACE), need }))
    }

    fn find(&self, method: &str, segments: &[&str]) -> Option<&Route> {
        let inherited = self.0.inherits.then(|| Self::built_in().0.routes.find(method, segments)).flatten();
        match (self.0.routes.find(method, segments), inherited) {
            (Some(own), Some(inherited)) if inherited.pattern.is_narrower_than(&own.pattern) => Some(inherited),
            (own, inherited) => own.or(inherited),
        }
    }
}
