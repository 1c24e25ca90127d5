//! Tells what the command's token did, from the request log and the usage of models.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use serde_json::Value;

use crate::access::MAX_LOGGED_SCOPES;
use crate::cli::client::{Client, printable};
use crate::clock::pluralize;
use crate::error::Result;
use crate::requests::WRITE_INTERVAL;
use crate::scope::readable;

const MAX_LINES_PER_LIST: usize = 10;

pub(super) fn describe(client: &Client, prefix: &str) -> String {
    // Each server writes its log at this interval.
    std::thread::sleep(WRITE_INTERVAL + Duration::from_millis(300));
    let load = || -> Result<Vec<String>> {
        let requests = client.get_all(&format!("/requests/list?token={prefix}"))?;
        let usage = client.get_all(&format!("/usage/list?by=model&token={prefix}"))?;
        Ok([describe_requests(&requests), usage.iter().map(describe_usage).collect()].concat())
    };
    let lines = load().unwrap_or_else(|error| vec![format!("warning: its requests cannot be listed: {error}")]);
    lines.iter().map(|line| printable(line)).collect::<Vec<_>>().join("\n")
}

fn describe_requests(rows: &[Value]) -> Vec<String> {
    let mut total = 0;
    let mut denials: BTreeMap<String, i64> = BTreeMap::new();
    let mut pushes: BTreeMap<String, i64> = BTreeMap::new();
    // The repositories of pushes whose refs are not logged. The probe before a large push looks like one too.
    let mut unnamed = BTreeSet::new();
    let mut has_long_push = false;
    for row in rows {
        let [method, path, scopes, reason] =
            ["method", "path", "scope", "reason"].map(|name| row[name].as_str().unwrap_or_default());
        let count = row["count"].as_i64().unwrap_or(1);
        total += count;
        if row["outcome"] == "denied" {
            let line = format!("{method} {path}: {reason} {}", readable(scopes));
            *denials.entry(line.trim_end().to_owned()).or_default() += count;
        } else if row["status"].as_i64().is_some_and(|status| status < 300) {
            let targets: Vec<String> = scopes.split(' ').filter_map(pushed_ref).collect();
            if targets.is_empty() && path.ends_with("/git-receive-pack") {
                unnamed.extend(scopes.rsplit(':').next());
            }
            has_long_push |= targets.len() >= MAX_LOGGED_SCOPES;
            for target in targets {
                *pushes.entry(target).or_default() += count;
            }
        }
    }
    let named: BTreeSet<String> = pushes.keys().filter_map(|push| Some(push.rsplit_once(' ')?.1.to_owned())).collect();
    let unnamed = unnamed.into_iter().filter(|path| !named.contains(*path));
    pushes.extend(unnamed.map(|path| (format!("some refs to {path}"), 1)));
    let cut_short = has_long_push.then(|| format!("Only the first {MAX_LOGGED_SCOPES} refs of each push are logged."));
    let denied: i64 = denials.values().sum();
    let head = format!(
        "It made {}, of which {denied} {} denied.",
        pluralize(total, "request"),
        if denied == 1 { "was" } else { "were" }
    );
    [vec![head], list("Denied", &denials), list("Push forwarded", &pushes), Vec::from_iter(cut_short)].concat()
}

/// Only a push of a ref or of an image's tag needs a scope such as `git:write:acme/app:main`.
fn pushed_ref(scope: &str) -> Option<String> {
    let (path, name) = scope.split_once(':')?.1.strip_prefix("write:")?.split_once(':')?;
    Some(format!("{name} to {path}"))
}

fn list(label: &str, counts: &BTreeMap<String, i64>) -> Vec<String> {
    let line = |(text, &count): (&String, &i64)| match count {
        1 => format!("{label}: {text}"),
        _ => format!("{label}: {text} ({count} times)"),
    };
    let omitted = counts.len().saturating_sub(MAX_LINES_PER_LIST);
    let more = (omitted > 0).then(|| format!("{label}: {omitted} more, which scopekey user requests lists"));
    counts.iter().take(MAX_LINES_PER_LIST).map(line).chain(more).collect()
}

fn describe_usage(row: &Value) -> String {
    let [requests, input, output] =
        ["requests", "input_tokens", "output_tokens"].map(|name| row[name].as_i64().unwrap_or_default());
    let cost = row["cost"].as_f64().filter(|&cost| cost > 0.0).map(|cost| format!(", at a cost of {cost}"));
    let model = row["key"].as_str().unwrap_or_default();
    let tokens = format!("{input} input and {output} output tokens");
    format!("Model {model}: {tokens} in {}{}", pluralize(requests, "request"), cost.unwrap_or_default())
}
