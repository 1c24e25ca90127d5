//! Prints a server's responses as text, or as JSON with `--json`.

use serde_json::{Value, json};

use crate::cli::terminal::print;
use crate::error::Result;
use crate::secret::token_prefix;

pub(super) fn print_token(token: &str, json: bool) -> Result {
    if json { print(&json!({ "token": token, "token_prefix": token_prefix(token) }).to_string()) } else { print(token) }
}

pub(super) fn print_message(message: String, json: bool) -> Result {
    print(&if json { json!({ "result": message }).to_string() } else { message })
}

pub(super) fn print_list(rows: &[Value], json: bool, as_table: impl FnOnce(&[Value]) -> Result<String>) -> Result {
    print(&if json { json!(rows).to_string() } else { as_table(rows)? })
}
