//! The request log.

mod bounds;
mod recording;
mod searching;

use serde_json::Value;

use crate::support::{Client, wait_for};

fn total(rows: &[Value]) -> u64 {
    rows.iter().map(|row| row["count"].as_u64().unwrap()).sum()
}

#[track_caller]
fn list(viewer: &Client, query: &str) -> Vec<Value> {
    viewer.get(&format!("/api/requests/list?{query}")).assert_status(200).json().as_array().unwrap().clone()
}

/// Waits until the matching rows count `requests` requests, asserts that they count no more, and returns them.
#[track_caller]
pub(crate) fn wait_for_rows(viewer: &Client, query: &str, requests: u64) -> Vec<Value> {
    let rows = wait_for("the request log", || Some(list(viewer, query)).filter(|rows| total(rows) >= requests));
    assert_eq!(total(&rows), requests, "{rows:#?}");
    rows
}

/// Returns these fields of each row as one line, oldest first.
pub(crate) fn lines(rows: &[Value], fields: &[&str]) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    rows.iter().rev().map(|row| Vec::from_iter(fields.iter().map(|&field| text(&row[field]))).join(" ")).collect()
}
