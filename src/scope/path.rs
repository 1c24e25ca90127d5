//! The paths that a scope can be limited to.

use std::{fmt, iter};

use super::escape::escape_stem;
use super::refs::{RefPattern, ref_name_after};

pub(crate) const MAX_PATH_BYTES: usize = 512;

/// An exact path, or a folder with everything below it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PathPattern {
    /// The path without its trailing `/*`. It is empty only in a pattern such as `*:agent/*`, which has all paths.
    pub(crate) stem: String,
    pub(crate) is_folder: bool,
    /// The only branches or tags that a write scope can change. They do not limit reading.
    pub(crate) refs: Option<Box<RefPattern>>,
}

impl PathPattern {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        check_length(text)?;
        let folder = text.strip_suffix("/*");
        let stem = folder.unwrap_or(text);
        check_path(stem)?;
        Ok(Self { stem: stem.to_owned(), is_folder: folder.is_some(), refs: None })
    }

    pub(super) fn all_paths() -> Self {
        Self { stem: String::new(), is_folder: true, refs: None }
    }

    /// Returns the stem and whether it is a folder, or `None` for all paths.
    pub(crate) fn parts(&self) -> Option<(&str, bool)> {
        (!self.stem.is_empty()).then_some((&self.stem, self.is_folder))
    }

    #[cfg(feature = "ssr")]
    pub(super) fn matches(&self, path: &str) -> bool {
        if self.is_folder { is_inside(path, &self.stem) } else { path == self.stem }
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.parts() {
            Some((stem, is_folder)) => write!(f, "{stem}{}", if is_folder { "/*" } else { "" })?,
            None => f.write_str("*")?,
        }
        let Some(refs) = &self.refs else { return Ok(()) };
        write!(f, ":{}{}", ref_name_after(&self.stem, &refs.name), if refs.is_prefix { "*" } else { "" })
    }
}

/// Returns whether `path` is `folder` or lies below it, comparing whole segments.
#[cfg(feature = "ssr")]
pub(super) fn is_inside(path: &str, folder: &str) -> bool {
    path.strip_prefix(folder).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Iterates over a path and then its parent folders, such as `f/a/b`, `f/a`, `f`.
pub(super) fn ancestors(path: &str) -> impl Iterator<Item = &str> {
    iter::successors(Some(path), |path| path.rsplit_once('/').map(|(parent, _)| parent))
}

/// Checks that a scope can name `path` exactly. The error says why it cannot.
pub(crate) fn check_path(path: &str) -> Result<(), String> {
    check_length(path)?;
    let reject = |cause: &str| Err(cause.to_owned());
    if path.is_empty() {
        return reject("a path cannot be empty");
    }
    for character in path.chars() {
        match character {
            '*' => return reject("\"*\" must be the whole path or its last segment, as in f/folder/*"),
            ':' => return reject("a path cannot contain \":\""),
            ',' => return reject("a path cannot contain a comma"),
            '\\' => return reject("a path cannot contain a backslash"),
            _ if character.is_whitespace() => return reject("a path cannot contain whitespace"),
            _ if character.is_control() => return reject("a path cannot contain a control character"),
            _ => {}
        }
    }
    for segment in path.split('/') {
        match segment {
            "" => return reject("a path cannot have an empty segment"),
            "." | ".." => return reject("a path cannot have a \".\" or \"..\" segment"),
            _ => {}
        }
    }
    Ok(())
}

fn check_length(path: &str) -> Result<(), String> {
    if path.len() > MAX_PATH_BYTES {
        return Err(format!("a path can be at most {MAX_PATH_BYTES} bytes"));
    }
    Ok(())
}

/// Returns the valid path that was most likely meant by an invalid one.
pub(super) fn suggest_path(text: &str) -> Option<String> {
    let stem = text.trim_end_matches(['*', '/']);
    let is_folder = stem.len() < text.len();
    let segments: Vec<&str> = stem.split('/').filter(|segment| !matches!(*segment, "" | ".")).collect();
    let suggestion = format!("{}{}", escape_stem(&segments.join("/")), if is_folder { "/*" } else { "" });
    PathPattern::parse(&suggestion).is_ok().then_some(suggestion)
}
