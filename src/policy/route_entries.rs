//! Parses the `[[routes]]` entries of a policy file.

use std::collections::HashMap;

use serde::Deserialize;
use toml::{Spanned, Value};

use super::conditions::{Conditions, MAX_CONDITIONS};
use super::invisible::require_visible;
use super::media_types::MediaTypes;
use super::pattern::{ParamNames, ParamPosition, Pattern};
use super::route::{Access, METHODS, Route, RuleOrigin};
use super::source::Source;
use super::table::RouteTable;
use super::template::ScopeTemplate;
use crate::error::{Error, Result, quoted};
use crate::scope::{Catalog, Domain, Need, nearest};
use crate::text::TextFile;

pub(super) const MAX_SCOPES_PER_RULE: usize = 16;
/// The rules for a URL are tried one by one on every request to it, so their number is limited.
pub(super) const MAX_RULES_PER_URL: usize = 128;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RouteEntry {
    pub(super) service: Option<Spanned<String>>,
    methods: Option<Spanned<Vec<Spanned<String>>>>,
    url: Option<Spanned<String>>,
    #[serde(default)]
    urls: Vec<Spanned<String>>,
    when: Option<toml::Table>,
    /// A scope, or a list of scopes.
    scope: Option<Spanned<Value>>,
    any_scope_of: Option<Spanned<String>>,
    #[serde(default)]
    public: bool,
    #[serde(default)]
    deny: bool,
    cors_preflight: Option<bool>,
    #[serde(default)]
    encoded_slashes: bool,
    websocket: Option<bool>,
    request_types: Option<Spanned<Vec<String>>>,
    response_types: Option<Spanned<Vec<String>>>,
}

impl RouteEntry {
    /// Yields the entry's scopes as written, or the domain in its `any_scope_of`.
    pub(super) fn scope_texts(&self) -> impl Iterator<Item = &str> {
        let scopes = self.scope.iter().flat_map(|scope| one_or_more(scope.get_ref())).filter_map(Value::as_str);
        scopes.chain(self.any_scope_of.iter().map(|domain| domain.get_ref().as_str()))
    }

    /// Moves all of the entry's scopes to the domain `name`. This is for presets, whose scopes are all in one domain.
    pub(super) fn rename_domain(&mut self, name: &str) {
        let renamed = |scope: &str| Value::from(format!("{name}{}", &scope[scope.find(':').unwrap_or(0)..]));
        if let Some(scope) = &mut self.scope {
            *scope.get_mut() =
                Value::Array(one_or_more(scope.get_ref()).iter().filter_map(Value::as_str).map(renamed).collect());
        }
        self.any_scope_of.iter_mut().for_each(|domain| name.clone_into(domain.get_mut()));
    }
}

fn one_or_more(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

pub(super) struct RouteReader<'a> {
    file: &'a TextFile,
    line_starts: Vec<usize>,
    catalog: &'a Catalog,
    /// One catalog per domain, since searching the full catalog for every scope would make a large policy load slowly.
    by_domain: HashMap<&'a str, Catalog>,
    origin: RuleOrigin,
}

impl<'a> RouteReader<'a> {
    pub(super) fn new(file: &'a TextFile, catalog: &'a Catalog, origin: RuleOrigin) -> Self {
        let single_domain = |domain: &'a Domain| (domain.name.as_str(), Catalog { domains: vec![domain.clone()] });
        let by_domain = catalog.domains.iter().map(single_domain).collect();
        Self { file, line_starts: file.line_starts(), catalog, by_domain, origin }
    }

    /// Returns a catalog with just the domain of `scope`. For an unknown domain, the error needs the full catalog.
    pub(super) fn catalog_for(&self, scope: &str) -> &Catalog {
        let domain = scope.trim().split(':').next().unwrap_or_default().to_ascii_lowercase();
        self.by_domain.get(domain.as_str()).unwrap_or(self.catalog)
    }

    pub(super) fn error<T>(&self, spanned: &Spanned<T>, cause: impl std::fmt::Display) -> Error {
        self.file.error_at(spanned.span().start, cause)
    }

    /// Adds a rule for each combination of the entry's URLs and conditions.
    pub(super) fn add(&self, spanned: &Spanned<RouteEntry>, default_preflight: bool, table: &mut RouteTable) -> Result {
        let entry = spanned.get_ref();
        if entry.url.is_none() && entry.urls.is_empty() {
            return Err(self.error(spanned, "the route has no url"));
        }
        let access_keys = [entry.scope.is_some(), entry.public, entry.any_scope_of.is_some(), entry.deny];
        if access_keys.into_iter().filter(|&is_given| is_given).count() != 1 {
            let cause = "a route needs exactly one of scope, any_scope_of, public = true and deny = true";
            return Err(self.error(spanned, cause));
        }
        let methods = entry.methods.as_ref().map(|input| self.methods(input)).transpose()?.unwrap_or_default();
        let variants = entry.when.as_ref().map_or_else(|| Ok(vec![Conditions::default()]), parse_conditions);
        let variants = variants.map_err(|cause| self.when_error(spanned, &cause))?;
        let request_types = self.media_types("request_types", entry.request_types.as_ref())?;
        let response_types = self.media_types("response_types", entry.response_types.as_ref())?;
        let urls = entry.url.iter().chain(&entry.urls);
        for (url, conditions) in urls.flat_map(|url| std::iter::repeat(url).zip(&variants)) {
            let text = url.get_ref().trim();
            text.split('/').try_for_each(require_visible).map_err(|cause| {
                let advice = "Remove it, or percent-encode it if the URL really has it";
                self.error(url, format!("the rule would never match, because a segment of its url {cause}. {advice}"))
            })?;
            let (pattern, names) = Pattern::parse(text).map_err(|cause| self.error(url, cause))?;
            let workspace_param = names.iter().find(|(name, _)| name == "ws").map(|(_, position)| *position);
            if workspace_param == Some(ParamPosition::CatchAll) {
                return Err(self.error(url, "{ws} is the workspace, which is one segment"));
            }
            let route = |pattern: Pattern, is_implied: bool| -> Result<Route> {
                Ok(Route {
                    url: text.to_owned(),
                    line: self.line_starts.partition_point(|&start| start <= url.span().start),
                    origin: self.origin,
                    methods: methods.clone(),
                    conditions: conditions.clone(),
                    allows_preflight: entry.cors_preflight.unwrap_or(default_preflight),
                    allows_encoded_slashes: entry.encoded_slashes,
                    websocket: entry.websocket,
                    request_types: request_types.clone(),
                    response_types: response_types.clone(),
                    is_implied,
                    access: self.access(entry, &names)?,
                    pattern,
                    workspace_param,
                })
            };
            // A deny rule for `/admin/` also covers `/admin`.
            let implied = entry.deny.then(|| pattern.without_trailing_slash()).flatten();
            let implied_count =
                implied.map(|pattern| route(pattern, true)).transpose()?.map_or(0, |rule| table.insert(rule));
            if table.insert(route(pattern, false)?).max(implied_count) > MAX_RULES_PER_URL {
                let limit = format!("one url can have at most {MAX_RULES_PER_URL} rules");
                return Err(self
                    .error(url, format!("{limit}, including those for urls that differ only between two parameters")));
            }
        }
        Ok(())
    }

    fn media_types(&self, key: &str, input: Option<&Spanned<Vec<String>>>) -> Result<Option<MediaTypes>> {
        let parse = |input: &Spanned<Vec<String>>| {
            MediaTypes::parse(input.get_ref()).map_err(|cause| self.error(input, format!("{key}: {cause}")))
        };
        input.map(parse).transpose()
    }

    /// Searches the text for the route's first `when` line to report, because a table of dotted keys has no span.
    fn when_error(&self, route: &Spanned<RouteEntry>, cause: &str) -> Error {
        let start = route.span().start;
        let offset = self.file.text[start..].find("\nwhen").map_or(0, |at| at + 1);
        let is_in_route = !self.file.text[start..start + offset].contains("\n[[");
        self.file.error_at(start + if is_in_route { offset } else { 0 }, format!("when: {cause}"))
    }

    fn methods(&self, input: &Spanned<Vec<Spanned<String>>>) -> Result<Vec<&'static str>> {
        if input.get_ref().is_empty() {
            return Err(self.error(input, "methods is empty. Leave it out to match every method."));
        }
        let known = |input: &Spanned<String>| {
            let method = input.get_ref().trim().to_ascii_uppercase();
            METHODS.into_iter().find(|known| *known == method).ok_or_else(|| {
                let hint = nearest(&method, METHODS.into_iter()).map(|near| format!(". Did you mean \"{near}\"?"));
                self.error(input, format!("unknown method {}{}", quoted(input.get_ref()), hint.unwrap_or_default()))
            })
        };
        input.get_ref().iter().map(known).collect()
    }

    fn access(&self, entry: &RouteEntry, names: &ParamNames) -> Result<Access> {
        if let Some(domain) = &entry.any_scope_of {
            let name = domain.get_ref().trim();
            if name.contains(':') {
                return Err(self.error(domain, "any_scope_of is the name of a domain, with no action or path"));
            }
            // Parse a placeholder scope, only to validate and normalize the domain's name.
            let need = Need::parse(&format!("{name}:read"), self.catalog_for(name));
            let need = need.map_err(|cause| self.error(domain, cause))?;
            return Ok(Access::Scopes(vec![ScopeTemplate::any_scope_of(&need.domain)]));
        }
        let Some(scope) = &entry.scope else { return Ok(if entry.public { Access::Public } else { Access::Denied }) };
        let wrong_shape = || format!("scope is one scope in quotes, or a list of 1 to {MAX_SCOPES_PER_RULE}");
        let scopes = one_or_more(scope.get_ref());
        if !(1..=MAX_SCOPES_PER_RULE).contains(&scopes.len()) {
            return Err(self.error(scope, wrong_shape()));
        }
        let template = |text: &Value| {
            let text = text.as_str().ok_or_else(wrong_shape)?;
            ScopeTemplate::parse(text, names, self.catalog_for(text))
        };
        let templates: Result<_, _> = scopes.iter().map(template).collect();
        templates.map(Access::Scopes).map_err(|cause| self.error(scope, cause))
    }
}

/// Parses a `when` table into one set of conditions, or into one set for each item if a value is a list.
fn parse_conditions(when: &toml::Table) -> Result<Vec<Conditions>, String> {
    let mut parsed: Vec<(Source, Vec<&str>)> = Vec::new();
    // TOML reads an unquoted `query.service` as a nested table, so nested keys are joined again.
    let mut pending: Vec<(String, &Value)> = when.iter().rev().map(|(key, value)| (key.clone(), value)).collect();
    while let Some((key, value)) = pending.pop() {
        if let Some(inner) = value.as_table().filter(|inner| !inner.is_empty()) {
            pending.extend(inner.iter().rev().map(|(name, value)| (format!("{key}.{name}"), value)));
            continue;
        }
        let values: Option<Vec<&str>> = one_or_more(value).iter().map(Value::as_str).collect();
        let Some(values) = values.filter(|values| (1..=MAX_RULES_PER_URL).contains(&values.len())) else {
            let expected = format!("a string, or \"*\" for any, or a list of 1 to {MAX_RULES_PER_URL} strings");
            return Err(format!("the value of {} must be {expected}", quoted(&key)));
        };
        for text in values.iter().copied().chain(key.split('.')) {
            require_visible(text)
                .map_err(|cause| format!("the rule would never match, because {} {cause}", quoted(text)))?;
        }
        let source = Source::parse(&key)?;
        if parsed.len() == MAX_CONDITIONS || parsed.iter().any(|(earlier, _)| *earlier == source) {
            return Err(format!("it can have {MAX_CONDITIONS} conditions, each on another value"));
        }
        parsed.push((source, values));
    }
    if parsed.iter().filter(|(_, values)| values.len() > 1).count() > 1 {
        return Err("only one of its values can be a list".to_owned());
    }
    let count = parsed
        .iter()
        .map(|(_, values)| values.len())
        .max()
        .ok_or("it is empty. Leave it out to match every request.")?;
    // At most one key has several values. The others repeat their only value in every set.
    let nth = |index: usize| {
        let chosen = parsed.iter().map(|(source, values)| (source.clone(), values[index % values.len()].to_owned()));
        Conditions::new(chosen.collect())
    };
    Ok((0..count).map(nth).collect())
}
