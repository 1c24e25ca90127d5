//! `scopekey user requests`

use serde_json::Value;

use super::output::print_list;
use crate::cli::client::Client;
use crate::cli::table::{self, cell};
use crate::error::Result;
use crate::paging::MAX_ROWS;
use crate::secret::token_prefix;

#[derive(clap::Args)]
pub(in crate::cli) struct Requests {
    /// Show only the token with these first 10 characters. The whole token works too
    prefix: Option<String>,
    /// Show only the tokens of this username or email
    #[arg(long)]
    user: Option<String>,
    /// Show only requests to this guarded service
    #[arg(long)]
    service: Option<String>,
    /// Show only requests with this outcome
    #[arg(long, value_parser = ["allowed", "denied"])]
    outcome: Option<String>,
    /// The earliest date or RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    from: Option<String>,
    /// The latest date or RFC 3339 time
    #[arg(long, value_name = "WHEN")]
    to: Option<String>,
    /// How many rows to show, up to 1000
    #[arg(long, default_value = "100", value_name = "COUNT", value_parser = clap::value_parser!(i64).range(1..=MAX_ROWS))]
    limit: i64,
}

impl Requests {
    pub(super) fn run(&self, client: &Client, json: bool) -> Result {
        let limit = self.limit.to_string();
        let parameters = [
            ("token", self.prefix.as_deref().map(|prefix| token_prefix(prefix.trim()))),
            ("user", self.user.as_deref()),
            ("service", self.service.as_deref()),
            ("outcome", self.outcome.as_deref()),
            ("from", self.from.as_deref()),
            ("to", self.to.as_deref()),
            ("per_page", Some(&limit)),
        ];
        let given = parameters.into_iter().filter_map(|(name, value)| Some((name, value?)));
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish();
        let rows: Vec<Value> = client.get(&format!("/requests/list?{query}"))?;
        let header = "TIME\tTOKEN\tOWNER\tIP ADDRESS\tSERVICE\tREQUEST\tSTATUS\tCOUNT\tOUTCOME";
        print_list(&rows, json, |rows| table::render(header, rows.iter().map(format_row)))
    }
}

fn format_row(row: &Value) -> String {
    let mut cells = Vec::from(["at", "token_prefix", "username", "address", "service"].map(|name| cell(&row[name])));
    cells.push(format!("{} {}", cell(&row["method"]), cell(&row["path"])));
    cells.extend(["status", "count"].map(|name| row[name].as_i64().unwrap_or_default().to_string()));
    let details = ["outcome", "scope", "reason"].into_iter().filter(|name| row[name].is_string());
    cells.push(Vec::from_iter(details.map(|name| cell(&row[name]))).join("  "));
    cells.join("\t")
}
