//! The paths that a scope can be limited to.

use std::{fmt, iter};

use super::escape::escape_stem;

pub(crate) const MAX_PATH_BYTES: usize = 512;

/// One path, or a folder with everything below it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PathPattern {
    /// The path, without a closing `/*`.
    pub(crate) stem: String,
    pub(crate) is_folder: bool,
}

impl PathPattern {
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        check_length(text)?;
        let folder = text.strip_suffix("/*");
        let stem = folder.unwrap_or(text);
        check_path(stem)?;
        Ok(Self { stem: stem.to_owned(), is_folder: folder.is_some() })
    }

    #[cfg(feature = "ssr")]
    pub(super) fn matches(&self, path: &str) -> bool {
        if self.is_folder { is_inside(path, &self.stem) } else { path == self.stem }
    }
}

impl fmt::Display for PathPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.stem, if self.is_folder { "/*" } else { "" })
    }
}

/// By whole segments. A folder is inside itself.
#[cfg(feature = "ssr")]
pub(super) fn is_inside(path: &str, folder: &str) -> bool {
    path.strip_prefix(folder).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// `f/a/b`, `f/a`, `f`.
pub(super) fn ancestors(path: &str) -> impl Iterator<Item = &str> {
    iter::successors(Some(path), |path| path.rsplit_once('/').map(|(parent, _)| parent))
}

/// Accepts a path that a scope can name exactly; otherwise gives the cause.
pub(crate) fn check_path(path: &str) -> Result<(), String> {
    check_length(path)?;
    let refuse = |cause: &str| Err(cause.to_owned());
    if path.is_empty() {
        return refuse("a path cannot be empty");
    }
    for character in path.chars() {
        match character {
            '*' => return refuse("\"*\" may only stand alone or as the last segment, as in f/folder/*"),
            ':' => return refuse("a path cannot contain \":\""),
            ',' => return refuse("a path cannot contain a comma"),
            '\\' => return refuse("a path cannot contain a backslash"),
            _ if character.is_whitespace() => return refuse("a path cannot contain whitespace"),
            _ if character.is_control() => return refuse("a path cannot contain a control character"),
            _ => {}
        }
    }
    for segment in path.split('/') {
        match segment {
            "" => return refuse("a path cannot have an empty segment"),
            "." | ".." => return refuse("a path cannot have a \".\" or \"..\" segment"),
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

/// The valid path that a wrong one most likely stands for.
pub(super) fn mend(text: &str) -> Option<String> {
    let stem = text.trim_end_matches(['*', '/']);
    let is_folder = stem.len() < text.len();
    let segments: Vec<&str> = stem.split('/').filter(|segment| !matches!(*segment, "" | ".")).collect();
    let mended = format!("{}{}", escape_stem(&segments.join("/")), if is_folder { "/*" } else { "" });
    PathPattern::parse(&mended).is_ok().then_some(mended)
}
