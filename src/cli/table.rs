//! Human-readable tables. Cells are separated by tabs until the table is rendered.

use std::io::Write;

use serde_json::Value;

use crate::clock::Timestamp;
use crate::error::{Error, Result};

/// Returns a JSON string as cell text, replacing control characters so that it cannot manipulate the terminal.
pub(super) fn cell(value: &Value) -> String {
    value.as_str().unwrap_or("-").replace(char::is_control, " ")
}

pub(super) fn render(header: &str, rows: impl Iterator<Item = String>) -> Result<String> {
    let mut table = tabwriter::TabWriter::new(Vec::new());
    for row in std::iter::once(header.to_owned()).chain(rows) {
        writeln!(table, "{row}").map_err(Error::internal)?;
    }
    Ok(String::from_utf8_lossy(&table.into_inner().map_err(Error::internal)?).into_owned())
}

pub(super) fn render_tokens(tokens: &[Value], shows_owner: bool) -> Result<String> {
    let row = |token: &Value| {
        let time = |field: &str| token[field].as_str().and_then(|text| Timestamp::parse_start(text).ok());
        // The API reports the creation time as the last use of a token that has never been used.
        let last_used = time("last_used_at").filter(|_| token["last_used_at"] != token["created_at"]);
        let last_used = last_used.map_or("never".to_owned(), Timestamp::format_date_time);
        let expiry = match time("expiration") {
            None => "never".to_owned(),
            Some(at) if at <= Timestamp::now() => "expired".to_owned(),
            Some(at) => at.format_date_time(),
        };
        let owner = if shows_owner { cell(&token["email"]) + "\t" } else { String::new() };
        owner
            + &[cell(&token["token_prefix"]), cell(&token["label"]), last_used, expiry, describe_access(token)]
                .join("\t")
    };
    let owner = if shows_owner { "OWNER\t" } else { "" };
    render(&format!("{owner}PREFIX\tLABEL\tLAST USED\tEXPIRES\tSCOPES"), tokens.iter().map(row))
}

fn describe_access(token: &Value) -> String {
    let list = |field: &str| token[field].as_array().map(|items| items.iter().map(cell).collect::<Vec<_>>().join(" "));
    let limits = [
        (token["read_only"] == true).then(|| "read-only".to_owned()),
        token.get("workspace_id").map(|id| format!("in {}", cell(id))),
        list("allowed_ips").map(|networks| format!("from {networks}")),
        token.get("rate_limit").map(|_| "rate-limited".to_owned()),
        token.get("budget").map(|_| "has a budget".to_owned()),
        token.get("rotated_at").map(|_| "rotated".to_owned()),
        token.get("revoked_at").map(|_| "revoked".to_owned()),
    ];
    let scopes = list("scopes").unwrap_or("full access".to_owned());
    let limits = limits.into_iter().flatten().collect::<Vec<_>>().join(", ");
    if limits.is_empty() { scopes } else { format!("{scopes} ({limits})") }
}
