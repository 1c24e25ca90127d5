//! A policy from an OpenAPI 3 or Swagger 2 document. What cannot be mapped gets a rule that denies it, so that it
//! does not fall to a weaker neighbour.

mod document;
mod domains;
mod draft;
mod resources;
mod rule;
mod tree;
mod urls;

use std::collections::{BTreeSet, HashMap};

use document::{Document, Operation, first_word};
use draft::Draft;
use resources::Kinds;
use rule::{Access, Key, Rule, Scope};
use urls::Mapped;

use super::template::only_reads;
use crate::error::{Error, Result};
use crate::scope::Action;
use crate::text::TextFile;

const UNMAPPED_COMMENT: &str = "This could not be mapped. Without a rule of its own, it could fall to a weaker one.";
const READ_COMMENT: &str = "This POST looks as if it only reads. If so, change write to read.";

pub(crate) struct Generated {
    pub(crate) text: String,
    pub(crate) operations: usize,
    /// What could not be mapped, and so is denied.
    pub(crate) unmapped: Vec<String>,
    /// What was mapped in a way that deserves a look.
    pub(crate) notes: Vec<String>,
}

pub(crate) fn from_openapi(file: &TextFile) -> Result<Generated> {
    let Document { operations, left_out: mut unmapped } = document::read(file)?;
    let (mut draft, mut kinds, mut mappable) = (Draft::default(), HashMap::<String, Kinds>::new(), Vec::new());
    for operation in &operations {
        match map_or_deny(&mut draft, operation) {
            Ok(mapped) => {
                let Operation { tag, description, path, .. } = operation;
                let name = || draft.domains.name_for(tag, description, first_word(path), &mut draft.notes);
                let domain = (!operation.is_public).then(name);
                domain.iter().for_each(|domain| kinds.entry(domain.clone()).or_default().add(&mapped.runs));
                mappable.push((operation, mapped, domain));
            }
            Err(cause) => unmapped.push(format!("{}: {cause}", operation.title())),
        }
    }
    let mut added = Vec::new();
    for (operation, mapped, domain) in mappable {
        added.push((operation, add(&mut draft, operation, mapped, domain.as_ref().map(|name| (name, &kinds[name])))));
    }
    let mut mapped = 0;
    for (operation, rules) in added {
        match rules.iter().any(|&at| draft.rules[at].access == Access::Denied) {
            true => {
                unmapped.push(format!("{}: its requests cannot be told from another operation's", operation.title()))
            }
            false => mapped += 1,
        }
        if operation.is_public && rules.iter().all(|&at| draft.rules[at].access == Access::Public) {
            draft.notes.push(format!("{} is public, because its security is empty", operation.title()));
        }
    }
    let refusal = |cause: String| Error::invalid(format!("{}: {cause}", file.name));
    if mapped == 0 {
        let causes: String = unmapped.iter().take(20).flat_map(|cause| ["\n  ", cause]).collect();
        return Err(refusal(format!("no operation could be mapped{causes}")));
    }
    Ok(Generated { text: draft.settled().map_err(refusal)?, operations: mapped, unmapped, notes: draft.notes })
}

/// The error is why it is denied.
fn map_or_deny(draft: &mut Draft, operation: &Operation) -> Result<Mapped, String> {
    let (path, query) = urls::split_key(&operation.path);
    let fault = operation.fault.clone().or(query.map(|_| "its path has a query".to_owned()));
    fault.map_or_else(|| urls::map(operation, &path), Err).inspect_err(|_| {
        for (pattern, names) in urls::covering(operation, &path) {
            let key = Key { method: operation.method, pattern, when: query.map(urls::conditions).unwrap_or_default() };
            let comment = Some(UNMAPPED_COMMENT);
            draft.add(Rule { key, names, access: Access::Denied, has_encoded_slashes: false, comment });
        }
    })
}

/// Gives the positions of its rules. A public operation has no domain.
fn add(draft: &mut Draft, operation: &Operation, mapped: Mapped, domain: Option<(&String, &Kinds)>) -> Vec<usize> {
    let action = if operation.method.is_some_and(only_reads) { Action::Read } else { Action::Write };
    let comment = (operation.looks_like_a_read && domain.is_some()).then_some(READ_COMMENT);
    if comment.is_some() {
        draft.notes.push(format!("{} needs write, but looks as if it only reads", operation.title()));
    }
    let mut positions = Vec::new();
    for url in mapped.urls {
        let access = domain.map_or(Access::Public, |(domain, kinds)| {
            let path = kinds.path(&operation.tag, &mapped.runs, &url.slots);
            Access::Scopes(BTreeSet::from([Scope { domain: domain.clone(), action, path }]))
        });
        let (key, count) =
            (Key { method: operation.method, pattern: url.pattern, when: Vec::new() }, draft.rules.len());
        positions.push(draft.add(Rule { key, names: url.names, access, has_encoded_slashes: mapped.spans, comment }));
        if draft.rules.len() == count {
            draft.notes.push(format!(
                "{} has the method and URL of another operation, so it needs what both need",
                operation.title()
            ));
        }
    }
    positions
}
