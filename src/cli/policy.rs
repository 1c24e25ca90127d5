use std::fs::File;
use std::path::{Path, PathBuf};

use super::terminal::{eprint_line, print};
use crate::clock::pluralize;
use crate::error::{Error, Result, file_error};
use crate::policy::{
    MAX_BODY_BYTES, ManualRequest, Policy, Protocol, Request, RequiredAccess, RuleExplanation, RuleOrigin, from_openapi,
};
use crate::scope::Need;
use crate::text::{TextFile, read_bytes};

const MAX_SPEC_BYTES: u64 = 128 << 20;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Check that a policy file loads, and show where it is wrong if it does not
    Check { file: PathBuf },
    /// Show the rules that apply to a request and the scopes that it needs. Fails if the policy always denies it
    Explain {
        file: PathBuf,
        method: String,
        url: String,
        /// A request header, as "Name: value". Can be repeated
        #[arg(long = "header", short = 'H', value_name = "HEADER")]
        headers: Vec<String>,
        /// The request body, @FILE, or @- for stdin. If omitted, the rules cannot see the body, as with forward-auth
        #[arg(long, short = 'd', visible_alias = "data", allow_hyphen_values = true)]
        body: Option<String>,
        /// Use this service's rules [default: the only service, if every rule belongs to it]
        #[arg(long)]
        service: Option<String>,
    },
    /// Print a preset, so that you can copy and edit it
    Preset {
        /// git, registry, pypi, npm, webdav, prometheus, openai, ollama or mcp
        name: &'static dyn Protocol,
    },
    /// Generate a policy from an OpenAPI 3 or Swagger 2 document in JSON or YAML, and print it
    FromOpenapi {
        /// A file, or - for stdin
        spec: PathBuf,
        /// Assign the rules to a service with this name, for use with the gateway
        #[arg(long, value_name = "NAME")]
        service: Option<String>,
    },
}

pub(super) fn run(command: Command) -> Result {
    match command {
        Command::Check { file } => {
            let policy = Policy::load(Some(&file), &[])?;
            let domains = pluralize(policy.catalog().domains.len(), "domain");
            let routes = pluralize(policy.route_count(), "route");
            let name = file.display();
            if policy.route_count() == 0 {
                eprint_line(&format!("warning: {name} has no rules, so every request to your API is denied"));
            }
            print(&format!("{name} is valid: {routes} of its own, and {domains} in total"))
        }
        Command::Preset { name } => print(name.info().preset),
        Command::Explain { file, method, url, headers, body, service } => {
            let headers = headers.iter().map(|line| ManualRequest::split_header(line)).collect::<Result<Vec<_>>>()?;
            let read_body = |argument: String| match argument.strip_prefix('@') {
                Some(file) => read(Path::new(file), MAX_BODY_BYTES as u64).map(|(_, bytes)| bytes.into()),
                None => Ok(argument.into()),
            };
            let request = ManualRequest::new(&method, &url, headers, body.map(read_body).transpose()?)?;
            explain(&file, service.as_deref(), &request)
        }
        Command::FromOpenapi { spec, service } => {
            let (name, bytes) = read(&spec, MAX_SPEC_BYTES)?;
            let generated = from_openapi(&TextFile::decode(&name, &bytes)?, service.as_deref())?;
            print(&generated.text)?;
            generated.notes.iter().for_each(|note| eprint_line(&format!("note: {note}")));
            generated.unmapped.iter().for_each(|cause| eprint_line(&format!("not mapped: {cause}")));
            let operations = pluralize(generated.operations, "operation");
            eprint_line(&format!("Mapped {operations}; {} not mapped.", generated.unmapped.len()));
            Ok(())
        }
    }
}

/// Reads a file, or stdin if `path` is `-`. Returns a name to use in messages, and the content.
fn read(path: &Path, max_bytes: u64) -> Result<(String, Vec<u8>)> {
    if path == Path::new("-") {
        return Ok(("stdin".to_owned(), read_bytes(std::io::stdin(), Path::new("stdin"), max_bytes)?));
    }
    let file = File::open(path).map_err(file_error("read", path))?;
    Ok((path.display().to_string(), read_bytes(file, path, max_bytes)?))
}

fn explain(file: &Path, service: Option<&str>, input: &ManualRequest) -> Result {
    let policy = Policy::load(Some(file), &[])?;
    let request = input.request();
    let service = service.map(|name| policy.service(name)).transpose()?.or(policy.only_service());
    let matched = policy.rulebook(service).evaluate(&request)?;
    let rules = matched.explain();
    if rules.is_empty() {
        let has_other_rules = service.is_none() && !policy.services().is_empty();
        let advice = if has_other_rules { ". To use a service's rules, add --service NAME" } else { "" };
        let Request { method, path, .. } = request;
        return Err(Error::forbidden(format!("No rule matches {method} {path}, so it is denied{advice}")));
    }
    for RuleExplanation { rule, origin, line, reason } in rules {
        let source = match origin {
            RuleOrigin::Default => "the default policy".to_owned(),
            RuleOrigin::Preset => "the service's preset".to_owned(),
            RuleOrigin::Operator => format!("{}:{line}", file.display()),
        };
        print(&format!("rule:      {rule}, from {source}\nbecause:   {reason}"))?;
    }
    matched.notes().iter().try_for_each(|note| print(&format!("note:      {note}")))?;
    match matched.access {
        RequiredAccess::Public => print("needs:     nothing: the route is public"),
        RequiredAccess::Denied(reason) => Err(Error::forbidden(reason)),
        RequiredAccess::Scopes(scopes) => {
            let text = |need: &Need| if need.is_any_scope { need.describe() } else { need.to_string() };
            scopes.all().try_for_each(|need| print(&format!("needs:     {}", text(need))))?;
            print(&format!("workspace: {}", scopes.workspace))
        }
    }
}
