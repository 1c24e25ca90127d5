//! What the paths of a domain name, and how a name that someone typed becomes the one that requests use.

use serde::{Deserialize, Serialize};

use super::Action;
use super::escape::{ESCAPED_COLON, readable};
use super::refs::starts_with_port;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PathKind {
    #[default]
    Other,
    /// A script, flow or other item in one of Windmill's folders, such as `f/production/deploy`.
    WorkspaceItem,
    Repository,
    Image,
    NpmPackage,
    PythonPackage,
    File,
    MetricsJob,
    Model,
    OllamaModel,
    Tool,
}

impl PathKind {
    /// Returns whether `action` on a single path allows anything. For example, querying metrics needs all paths.
    pub(super) fn has_paths_for(self, action: Action) -> bool {
        match self {
            Self::MetricsJob => action == Action::Write,
            Self::Model | Self::OllamaModel => action != Action::Write,
            Self::Tool => action == Action::Run,
            _ => true,
        }
    }

    /// Returns what a write scope on such a path can be limited to, in the plural.
    pub(crate) fn refs_noun(self) -> Option<&'static str> {
        match self {
            Self::Repository => Some("branches"),
            Self::Image => Some("tags"),
            _ => None,
        }
    }

    /// Splits a typed path from the branch or tag that follows it. A colon can also belong to an address or a digest.
    pub(super) fn split_refs(self, text: &str) -> Result<(&str, Option<&str>), &'static str> {
        let Some((path, refs)) = text.rsplit_once(':') else { return Ok((text, None)) };
        let after_scheme = path.split_once("://").map(|(_, rest)| rest);
        let is_one_word = !after_scheme.unwrap_or(path).contains('/');
        let is_digest = (path.ends_with("@sha256") || path.ends_with("@sha512"))
            && refs.bytes().all(|byte| byte.is_ascii_hexdigit());
        let ssh_host = path.split_once('@').map(|(login, host)| (login == "git" || host.contains('.'), host));
        let is_part_of_path = match self {
            _ if is_digest => true,
            Self::Image if is_one_word && refs.contains('/') => true,
            Self::Image if refs.contains('/') => return Err("an image's tag cannot contain \"/\""),
            _ if !is_one_word || refs.starts_with("refs/") => false,
            _ if after_scheme.is_some() || refs.starts_with("//") => true,
            // This is an SSH address, such as `git@example.com:acme/app.git`.
            _ if let Some((true, host)) = ssh_host => !host.contains(':'),
            _ if ssh_host.is_none() && !starts_with_port(refs) => false,
            _ => {
                return Err(
                    "this could be an address or a branch. Add http:// to the one, or refs/heads/ to the other",
                );
            }
        };
        Ok(if is_part_of_path { (text, None) } else { (path, Some(refs)) })
    }

    /// Returns whether someone who typed `path` without `/*` may have meant everything inside it.
    #[cfg(feature = "ssr")]
    pub(crate) fn may_be_folder(self, path: &str) -> bool {
        let segments: Vec<&str> = path.split('/').collect();
        match self {
            Self::WorkspaceItem => matches!(segments[..], ["f" | "u"] | ["f" | "u", _]),
            Self::Repository | Self::Image => segments.len() == 1,
            Self::File => segments.last().is_some_and(|name| !name.contains('.')),
            _ => false,
        }
    }

    /// Rewrites a path, which may end in `/*`, as requests name it. `host` is the host that clients connect to.
    pub(super) fn normalize(self, path: &str, host: Option<&str>) -> Result<String, &'static str> {
        let (stem, wildcard) = path.strip_suffix("/*").map_or((path, ""), |stem| (stem, "/*"));
        let is_folder = !wildcard.is_empty();
        let name = match self {
            Self::Repository => repository_name(&readable(stem), host)?,
            Self::Image => {
                let untagged = if is_folder { stem } else { without_tag(stem) };
                without_host(&readable(untagged), host).to_ascii_lowercase()
            }
            Self::NpmPackage => npm_package_name(stem, is_folder)?,
            Self::PythonPackage => {
                // A requirement such as `requests[socks] >= 2` starts with the name.
                let name = before(stem, &['=', '<', '>', '!', '~', '[']).replace("%20", " ");
                normalize_project(name.trim_end()).ok_or("this is not the name of a Python package")?
            }
            Self::Model => readable(stem).replace(':', ESCAPED_COLON),
            Self::OllamaModel => normalize_ollama_model(&readable(stem)).replace(':', ESCAPED_COLON),
            _ => stem.to_owned(),
        };
        Ok(name + wildcard)
    }
}

fn before<'a>(text: &'a str, delimiters: &[char]) -> &'a str {
    text.split(delimiters).next().unwrap_or(text)
}

/// Removes the start of a URL. Without a scheme or a port, only `own_host` is removed, because a name such as
/// `docker.io/library/alpine` is a valid path on a mirror.
fn without_host<'a>(text: &'a str, own_host: Option<&str>) -> &'a str {
    if let Some((_, rest)) = text.split_once("://") {
        return rest.split_once('/').map_or("", |(_, path)| path.trim_end_matches('/'));
    }
    let has_port = |host: &str| host.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    match text.split_once('/') {
        Some((host, path)) if has_port(host) || Some(host) == own_host => path,
        _ => text,
    }
}

fn repository_name(text: &str, own_host: Option<&str>) -> Result<String, &'static str> {
    let path = match text.split_once(':') {
        // This is an SSH address, such as `git@example.com:acme/app.git`.
        Some((login, path)) if login.contains('@') && !login.contains('/') => path.trim_start_matches('/'),
        _ => without_host(text, own_host),
    };
    match without_git_suffix(path) {
        name if name.ends_with(".git") => Err("a repository's name cannot end in .git"),
        name => Ok(name.to_owned()),
    }
}

pub(crate) fn without_git_suffix(path: &str) -> &str {
    path.strip_suffix("/.git").or(path.strip_suffix(".git")).unwrap_or(path)
}

/// Removes an image's digest, or a tag that follows an escaped colon. A bare colon is left for the parser to reject.
fn without_tag(image: &str) -> &str {
    let (parent, name) = image.split_at(image.rfind('/').map_or(0, |slash| slash + 1));
    let name = before(name, &['@']);
    &image[..parent.len() + name.find(ESCAPED_COLON).unwrap_or(name.len())]
}

fn npm_package_name(text: &str, is_folder: bool) -> Result<String, &'static str> {
    let text = text.replace("%2f", "/").replace("%2F", "/");
    let (prefix, rest) = text.strip_prefix('@').map_or(("", text.as_str()), |rest| ("@", rest));
    let name = before(rest, &['@']);
    match (prefix, name.split('/').count()) {
        ("@", 1) if !is_folder => Err("add /* for all the packages of an npm scope, as in @acme/*"),
        (_, 1) | ("@", 2) => Ok(format!("{prefix}{name}")),
        _ => Err("this is not the name of an npm package"),
    }
}

/// Returns the shortest name of one of Ollama's models. Ollama ignores case, and has a default host, namespace and tag.
pub(crate) fn normalize_ollama_model(name: &str) -> String {
    let name = name.to_ascii_lowercase();
    let has_slashes = |count: usize| move |rest: &&str| rest.bytes().filter(|&byte| byte == b'/').count() == count;
    let name = name.strip_prefix("registry.ollama.ai/").filter(has_slashes(1)).unwrap_or(&name);
    let name = name.strip_prefix("library/").filter(has_slashes(0)).unwrap_or(name);
    let has_no_tag =
        |rest: &&str| rest.rsplit('/').next().is_some_and(|model| !model.is_empty() && !model.contains([':', '*']));
    name.strip_suffix(":latest").filter(has_no_tag).unwrap_or(name).to_owned()
}

/// Normalizes the name of a Python project as PEP 503 specifies, or returns `None` if the name is not valid.
pub(crate) fn normalize_project(project: &str) -> Option<String> {
    let is_alphanumeric = |character: char| character.is_ascii_alphanumeric();
    let words: Vec<&str> = project.split(['-', '_', '.']).filter(|word| !word.is_empty()).collect();
    let is_valid = project.starts_with(is_alphanumeric)
        && project.ends_with(is_alphanumeric)
        && words.iter().all(|word| word.chars().all(is_alphanumeric));
    is_valid.then(|| words.join("-").to_ascii_lowercase())
}
