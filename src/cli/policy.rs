//! `scopekey policy`

use std::path::{Path, PathBuf};

use super::terminal::{print, say};
use crate::clock::counted;
use crate::error::{Error, Result};
use crate::policy::{Policy, RequestPath, Resolved, from_openapi, path_of_typed_url};
use crate::text::TextFile;

const MAX_SPEC_BYTES: u64 = 128 << 20;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Say whether a policy file would load, and if not, where it is wrong
    Check { file: PathBuf },
    /// Show the rule that a request matches and the scope that it needs. Fails if it is denied outright
    Explain { file: PathBuf, method: String, url: String },
    /// Print a policy for an OpenAPI 3 or Swagger 2 document, in JSON or YAML
    FromOpenapi { spec: PathBuf },
}

pub(super) fn run(command: Command) -> Result {
    match command {
        Command::Check { file } => {
            let policy = Policy::load(Some(&file))?;
            let (domains, routes) =
                (counted(policy.catalog().domains.len(), "domain"), counted(policy.route_count(), "route"));
            print(&format!("{} is valid: {routes} of its own, and {domains} in all", file.display()))
        }
        Command::Explain { file, method, url } => explain(&file, &method.to_ascii_uppercase(), &url),
        Command::FromOpenapi { spec } => {
            let generated = from_openapi(&TextFile::read(&spec, &spec, MAX_SPEC_BYTES)?)?;
            print(&generated.text)?;
            generated.notes.iter().for_each(|note| say(&format!("note: {note}")));
            generated.unmapped.iter().for_each(|cause| say(&format!("not mapped: {cause}")));
            say(&format!(
                "Mapped {}; {} not mapped.",
                counted(generated.operations, "operation"),
                generated.unmapped.len()
            ));
            Ok(())
        }
    }
}

fn explain(file: &Path, method: &str, url: &str) -> Result {
    let (policy, raw_path) = (Policy::load(Some(file))?, path_of_typed_url(url));
    let path = RequestPath::parse(&raw_path)?;
    let denied = || Error::forbidden(format!("No rule matches {method} {raw_path}, so it is denied"));
    let Resolved { route, workspace, need } = policy.resolve(method, &path)?.ok_or_else(denied)?;
    let source =
        if route.is_default { "the default policy".to_owned() } else { format!("{}:{}", file.display(), route.line) };
    let methods = if route.methods.is_empty() { "any method".to_owned() } else { route.methods.join(", ") };
    let needs =
        need.map_or("nothing: the route is public".to_owned(), |need| format!("{need}\nworkspace: {workspace}"));
    print(&format!("rule:      {} ({methods}), from {source}\nneeds:     {needs}", route.url))
}
