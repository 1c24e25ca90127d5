//! Filters, as in `{project|pypi}`, which convert a name in a request to the name that the upstream resolves it to.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::error::quoted;
use crate::scope::{normalize_ollama_model, normalize_project, without_git_suffix};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Filter {
    /// A repository's name, without its `.git` suffix.
    Git,
    /// The package name at the start of a path, including its `@scope/`.
    Npm,
    /// The shortest name of one of Ollama's models, such as `tiny` for `tiny:latest`.
    Ollama,
    /// The normalized name of a Python project.
    Pypi,
    /// The normalized name of the Python project that a wheel or a source archive belongs to.
    PypiFile,
    Base64Url,
}

const NAMES: [(&str, Filter); 6] = [
    ("git", Filter::Git),
    ("npm", Filter::Npm),
    ("ollama", Filter::Ollama),
    ("pypi", Filter::Pypi),
    ("pypi_file", Filter::PypiFile),
    ("base64url", Filter::Base64Url),
];

impl Filter {
    pub(super) fn parse(input: &str) -> Result<Self, String> {
        let filter = NAMES.into_iter().find(|(name, _)| *name == input).map(|(_, filter)| filter);
        let names = NAMES.map(|(name, _)| name);
        filter.ok_or_else(|| format!("{} is not a filter. Use one of {}", quoted(input), names.join(", ")))
    }

    /// Returns `None` if the text is not a valid name, or if servers could disagree about what it names.
    pub(super) fn apply(self, text: &str) -> Option<String> {
        match self {
            Self::Git => Some(without_git_suffix(text).to_owned()),
            Self::Npm => {
                let segments = if text.starts_with('@') { 2 } else { 1 };
                let name: Vec<&str> = text.split('/').take(segments).collect();
                (name.len() == segments).then(|| name.join("/"))
            }
            Self::Ollama => Some(normalize_ollama_model(text)),
            Self::Pypi => normalize_project(text),
            Self::PypiFile => normalize_project(project_in_file_name(text.rsplit('/').next()?)?),
            Self::Base64Url => String::from_utf8(URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()?).ok(),
        }
    }
}

/// Returns the part of a file name before the version. The project name of an old source archive may contain dashes,
/// so this returns `None` if a version could begin at any dash but the last.
fn project_in_file_name(file: &str) -> Option<&str> {
    let starts_with_digit = |rest: &str| rest.starts_with(|first: char| first.is_ascii_digit());
    let mut dashes = file.match_indices('-').map(|(at, _)| at);
    let end = if file.ends_with(".whl") || file.ends_with(".whl.metadata") {
        dashes.next()?
    } else {
        let may_begin_version = |at: &usize| starts_with_digit(file[at + 1..].trim_start_matches(['v', 'V']));
        dashes.clone().find(may_begin_version).filter(|&at| dashes.next_back() == Some(at))?
    };
    starts_with_digit(&file[end + 1..]).then(|| &file[..end])
}
