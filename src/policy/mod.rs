//! The domain catalog, and from a request to its token and the scopes that it needs. All of it is pure.

mod ambiguity;
mod body;
mod conditions;
mod credentials;
mod domain_entries;
mod explain;
mod file;
mod matching;
mod openapi;
mod overlaps;
mod pattern;
mod request;
mod request_path;
mod route;
mod route_entries;
mod ruling;
mod segment;
mod source;
mod table;
mod template;
#[cfg(test)]
mod tests;
mod typed;

use std::path::Path;
use std::sync::LazyLock;

pub(crate) use body::MAX_BODY_BYTES;
pub(crate) use credentials::{
    CROSS_SITE_WRITE, Presented, after_scheme, basic_credentials, holds_ours, without_our_token,
};
pub(crate) use explain::Explained;
pub(crate) use file::Challenge;
use matching::Rules;
pub(crate) use openapi::from_openapi;
pub(crate) use request::{Request, Sight, may_carry_a_token};
pub(crate) use request_path::{RequestPath, without_origin};
pub(crate) use ruling::{MAIN_WORKSPACE, NO_RULE, Needs, Outcome, Ruling};
pub(crate) use typed::TypedRequest;

use crate::error::Result;
use crate::scope::{Catalog, ScopeSet};
use crate::text::TextFile;

static BUILT_IN: LazyLock<Policy> = LazyLock::new(|| {
    let text = TextFile { name: "the default policy".to_owned(), text: include_str!("default.toml").to_owned() };
    Policy(file::parse(&text, None).expect("the default policy is valid, as a test shows"))
});

pub(crate) struct Policy(file::Contents);

impl Policy {
    /// The default policy itself. Scopekey's own routes follow it whatever the operator's says.
    pub(crate) fn built_in() -> &'static Self {
        &BUILT_IN
    }

    /// Without a file, the defaults alone.
    pub(crate) fn load(path: Option<&Path>) -> Result<Self> {
        match path {
            Some(path) => Self::parse(&TextFile::read(path, path, file::MAX_FILE_BYTES)?),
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

    pub(crate) fn challenge(&self) -> Challenge {
        self.0.challenge
    }

    pub(crate) fn route_count(&self) -> usize {
        self.0.routes.routes().count()
    }

    pub(crate) fn find_token<'a>(&self, request: &Request<'a>) -> Result<Presented<'a>> {
        Presented::find(request, &self.0.token_headers)
    }

    /// An error is for a request that the API might read otherwise than it would be judged.
    pub(crate) fn rule(&self, request: &Request<'_>) -> Result<Ruling<'_>> {
        ruling::Judge::rule(self.rules(), self.catalog(), request)
    }

    /// Whether pages of other origins may call this. It goes by method and URL alone, as a preflight has no more.
    pub(crate) fn allows_cors(&self, request: &Request<'_>) -> bool {
        let path = RequestPath::with_encoded_slashes(request.path);
        path.is_ok_and(|path| self.rules().allow_cors(request, &path))
    }

    fn rules(&self) -> Rules<'_> {
        Rules { own: &self.0.routes, inherited: self.0.inherits.then(|| &Self::built_in().0.routes) }
    }
}
