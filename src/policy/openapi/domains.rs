//! A domain for each tag.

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
    /// From [`tag_key`] to name.
    names: HashMap<String, String>,
    /// For each name that several tags want, the last number given out.
    numbers: HashMap<String, usize>,
}

/// The same for tags that differ only in case or spaces.
pub(super) fn tag_key(tag: &str) -> String {
    tag.split_whitespace().collect::<String>().to_lowercase()
}

/// Only the characters that a name may have.
pub(super) fn plain(text: &str) -> String {
    let words = text.split(|character: char| !character.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    words.collect::<Vec<_>>().join("_").chars().take(MAX_DOMAIN_CHARS - 12).collect()
}

impl Domains {
    /// `first_word` names a tag with no Latin letter: a name by number would shift, under existing tokens, when the
    /// document grows.
    pub(super) fn name_for(
        &mut self,
        tag: &str,
        description: &str,
        first_word: &str,
        notes: &mut Vec<String>,
    ) -> String {
        if let Some(name) = self.names.get(&tag_key(tag)) {
            return name.clone();
        }
        let wanted = [tag, first_word, "api"].map(plain).into_iter().find(|name| !name.is_empty());
        let wanted = wanted.unwrap_or_default().to_ascii_lowercase();
        let is_default = Policy::built_in().catalog().domain(&wanted).is_some();
        let base = if is_default { format!("api_{wanted}") } else { wanted.clone() };
        let mut name = base.clone();
        while self.by_name.contains_key(&name) {
            let number = self.numbers.entry(base.clone()).or_insert(1);
            *number += 1;
            name = format!("{base}_{number}");
        }
        if name != wanted {
            notes.push(format!("the tag {tag:?} became the domain {name}, because {wanted} is taken"));
        }
        let description = description.lines().next().unwrap_or_default().to_owned();
        self.by_name.insert(name.clone(), Domain { title: tag.chars().take(80).collect(), description });
        self.names.insert(tag_key(tag), name.clone());
        name
    }
}
