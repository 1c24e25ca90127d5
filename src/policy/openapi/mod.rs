//! Generates a policy from an OpenAPI 3 or Swagger 2 document. An operation that cannot be mapped gets a deny rule, so
//! that its requests do not fall through to a more permissive rule.

mod denials;
mod document;
mod domains;
mod draft;
mod resources;
mod rule;
mod tree;
mod urls;

use std::collections::{BTreeSet, HashMap};

use denials::{Denials, deny_longer_urls};
use document::{Document, Operation, first_word};
use draft::Draft;
use resources::ResourceKinds;
use rule::{Access, Rule, RuleKey, Scope};
use urls::MappedPath;

use super::template::is_read_method;
use crate::error::{Error, Result};
use crate::scope::Action;
use crate::text::TextFile;

const READ_COMMENT: &str = "This POST seems to only read data. If so, change write to read.";

pub(crate) struct GeneratedPolicy {
    pub(crate) text: String,
    pub(crate) operations: usize,
    /// What could not be mapped, each with the reason. These operations are denied, and webhooks are left out.
    pub(crate) unmapped: Vec<String>,
    /// Notes on mappings that the user should review.
    pub(crate) notes: Vec<String>,
}

pub(crate) fn from_openapi(file: &TextFile, service: Option<&str>) -> Result<GeneratedPolicy> {
    service.map_or(Ok(()), |name| super::domain_entries::check_name("service", name)).map_err(Error::invalid)?;
    let Document { operations, skipped: mut unmapped } = document::read(file)?;
    let mut draft = Draft::default();
    let mut denials = Denials::default();
    let mut kinds = HashMap::<String, ResourceKinds>::new();
    let mut mappable = Vec::new();
    for operation in &operations {
        match denials.map_or_deny(&mut draft, operation) {
            Ok(mapped) => {
                let Operation { tag, description, path, .. } = operation;
                let name = || draft.domains.name_for(tag, description, first_word(path), &mut draft.notes);
                let domain = (!operation.is_public).then(name);
                domain.iter().for_each(|domain| kinds.entry(domain.clone()).or_default().add(&mapped));
                mappable.push((operation, mapped, domain));
            }
            Err(cause) => unmapped.push(format!("{}: {cause}", operation.title())),
        }
    }
    let has_public_span = mappable.iter().any(|(_, mapped, domain)| domain.is_none() && mapped.spanning.is_some());
    let mut added = Vec::new();
    for (operation, mapped, domain) in mappable {
        if has_public_span && operation.has_unknown_parameter && domain.is_some() && mapped.spanning.is_none() {
            deny_longer_urls(&mut draft, operation);
        }
        denials.deny_if_shadowed(&mut draft, operation, &mapped);
        let domain = domain.as_ref().map(|name| (name, &kinds[name]));
        added.push((operation, add_rules(&mut draft, operation, mapped, domain)));
    }
    draft.deny_public_within(&denials.too_wide);
    let mut mapped = 0;
    for (operation, rules) in added {
        if rules.iter().any(|&index| draft.rules[index].access == Access::Denied) {
            unmapped
                .push(format!("{}: its requests cannot be distinguished from another operation's", operation.title()));
        } else {
            mapped += 1;
        }
        if operation.is_public && rules.iter().all(|&index| draft.rules[index].access == Access::Public) {
            draft.notes.push(format!("{} is public, because its security is empty", operation.title()));
        }
    }
    let invalid = |cause: String| Error::invalid(format!("{}: {cause}", file.name));
    if mapped == 0 {
        let causes: String = unmapped.iter().take(20).flat_map(|cause| ["\n  ", cause]).collect();
        return Err(invalid(format!("no operation could be mapped{causes}")));
    }
    let text = draft.finish(service).map_err(invalid)?;
    Ok(GeneratedPolicy { text, operations: mapped, unmapped, notes: draft.notes })
}

/// Adds an operation's rules to the draft and returns their indexes. `domain` is `None` for a public operation.
fn add_rules(
    draft: &mut Draft,
    operation: &Operation,
    mapped: MappedPath,
    domain: Option<(&String, &ResourceKinds)>,
) -> Vec<usize> {
    let action = if operation.method.is_some_and(is_read_method) { Action::Read } else { Action::Write };
    let comment = (operation.looks_like_a_read && domain.is_some()).then_some(READ_COMMENT);
    if comment.is_some() {
        draft.notes.push(format!("{} needs write, but seems to only read data", operation.title()));
    }
    let has_encoded_slashes = mapped.spanning.is_some();
    let mut indexes = Vec::new();
    for url in mapped.urls {
        let access = domain.map_or(Access::Public, |(domain, kinds)| {
            let path = kinds.path(&operation.tag, &mapped.fixed_texts, &url.slots);
            Access::Scopes(BTreeSet::from([Scope { domain: domain.clone(), action, path }]))
        });
        let key = RuleKey { method: operation.method, pattern: url.pattern, when: Vec::new() };
        let count = draft.rules.len();
        indexes.push(draft.add(Rule {
            key,
            names: url.names,
            access,
            allows_encoded_slashes: has_encoded_slashes,
            comment,
        }));
        if draft.rules.len() == count {
            let note = "has the method and URL of another operation, so it needs what both need";
            draft.notes.push(format!("{} {note}", operation.title()));
        }
    }
    indexes
}
