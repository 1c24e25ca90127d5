//! Creates a domain for each OpenAPI tag.

use std::collections::{BTreeMap, HashMap};

use crate::policy::Policy;
use crate::policy::domain_entries::MAX_DOMAIN_CHARS;

pub(super) struct Domain {
    pub(super) title: String,
    pub(super) description: String,
}

#[derive(Default)]
pub(super) struct Domains {
    pub(super) by_name: BTreeMap<String, Domain>,
    /// The domain's name for each [`tag_key`].
    names: HashMap<String, String>,
    /// The last numeric suffix used for each name that several tags map to.
    numbers: HashMap<String, usize>,
}

/// Normalizes a tag, so that tags that differ only in case or whitespace are equal.
pub(super) fn tag_key(tag: &str) -> String {
    tag.split_whitespace().collect::<String>().to_lowercase()
}

/// Reduces `text` to the characters that a name may contain. It leaves room for an `api_` prefix and a number.
pub(super) fn sanitize_name(text: &str) -> String {
    let words = text.split(|character: char| !character.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").chars().take(MAX_DOMAIN_CHARS - 12).collect()
}

impl Domains {
    /// Returns the name of a tag's domain, creating the domain if needed. A tag with no ASCII letter or digit is named
    /// after `fallback`, because a numbered name could change under existing tokens when the document grows.
    pub(super) fn name_for(&mut self, tag: &str, description: &str, fallback: &str, notes: &mut Vec<String>) -> String {
        if let Some(name) = self.names.get(&tag_key(tag)) {
            return name.clone();
        }
        let preferred = [tag, fallback, "api"].map(sanitize_name).into_iter().find(|name| !name.is_empty());
        let preferred = preferred.unwrap_or_default().to_ascii_lowercase();
        let is_default = Policy::built_in().catalog().domain(&preferred).is_some();
        let base = if is_default { format!("api_{preferred}") } else { preferred.clone() };
        let mut name = base.clone();
        while self.by_name.contains_key(&name) {
            let number = self.numbers.entry(base.clone()).or_insert(1);
            *number += 1;
            name = format!("{base}_{number}");
        }
        if name != preferred {
            notes.push(format!("the tag {tag:?} became the domain {name}, because {preferred} is taken"));
        }
        let description = description.lines().next().unwrap_or_default().to_owned();
        self.by_name.insert(name.clone(), Domain { title: tag.chars().take(80).collect(), description });
        self.names.insert(tag_key(tag), name.clone());
        name
    }
}
