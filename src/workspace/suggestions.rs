//! Existing folders and paths, which the scope selector suggests under "Restrict paths".

use std::collections::{BTreeMap, BTreeSet};

use super::values::{ValueKind, Values};
use super::{Library, triggers};
use crate::access::Permit;
use crate::error::Result;

const MAX_PER_DOMAIN: usize = 60;
const MAX_WORKSPACES: usize = 5;

/// Returns the paths that the permit can see, folders first. They are keyed by domain, or by scope for running jobs.
pub(crate) async fn suggest_paths(
    library: &Library,
    permit: &Permit,
    workspaces: &[String],
) -> Result<BTreeMap<String, Vec<String>>> {
    let mut found: BTreeMap<String, BTreeSet<(bool, String)>> = BTreeMap::new();
    let mut add = |name: &str, path: &str| {
        // `f/` holds all shared folders and `u/` all users' folders, so neither is suggested by itself.
        let folders = path.match_indices('/').map(|(i, _)| &path[..i]).filter(|folder| !matches!(*folder, "f" | "u"));
        let entries = folders.map(|folder| (false, format!("{folder}/*"))).chain([(true, path.to_owned())]);
        found.entry(name.to_owned()).or_default().extend(entries);
    };
    for permit in workspaces.iter().take(MAX_WORKSPACES).flat_map(|workspace| permit.in_workspace(workspace)) {
        for target in library.targets(&permit, true).await? {
            add(target.domain(), &target.path);
            add(&format!("jobs:run:{}", target.domain()), &target.path);
        }
        for kind in [ValueKind::Variables, ValueKind::Resources] {
            Values { permit: &permit, kind }.list().await?.iter().for_each(|entry| add(kind.domain(), &entry.path));
        }
        triggers::list(&permit).await?.iter().for_each(|trigger| add("http_triggers", &trigger.settings.path));
    }
    let shorten = |paths: BTreeSet<_>| paths.into_iter().take(MAX_PER_DOMAIN).map(|(_, path)| path).collect();
    Ok(found.into_iter().map(|(name, paths)| (name, shorten(paths))).collect())
}
