//! Tests of real processes under load, faults and bad input, and of the operator's commands.

mod backups;
mod cache;
mod clocks;
mod cluster;
mod connections;
mod crashes;
mod database_tls;
mod database_urls;
mod disconnects;
mod failovers;
mod limits;
mod load;
mod logs;
mod markup;
mod metrics;
mod outages;
mod poolers;
mod quotas;
mod races;
mod released_stores;
mod resource_shares;
mod several_servers;
mod shared_rate_limits;
mod storage;
mod store_creation;

use std::path::Path;
use std::process::Command;

use serde_json::json;

use crate::support::{Client, TestApp, run};

const VARIABLE_URL: &str = "/api/w/main/variables/get_value/f/ops/password";

#[track_caller]
fn store_variable(client: &Client, value: &str) {
    client.post("/api/w/main/variables/create", json!({ "path": "f/ops/password", "value": value })).assert_status(201);
}

/// Returns the path and contents of every file under `folder`.
fn read_files(folder: &Path) -> Vec<(std::path::PathBuf, Vec<u8>)> {
    let entries = walkdir::WalkDir::new(folder).sort_by_file_name().into_iter().map(Result::unwrap);
    let files = entries.filter(|entry| entry.file_type().is_file()).map(walkdir::DirEntry::into_path);
    files.map(|file| (file.clone(), std::fs::read(file).unwrap())).collect()
}

/// Returns the contents of the server's database: the SQLite file, or the output of `pg_dump`.
fn dump_database(app: &TestApp) -> Vec<u8> {
    let Some(url) = app.database_url() else { return std::fs::read(app.data_dir().join("scopekey.db")).unwrap() };
    let text = run(Command::new("pg_dump").arg(url));
    // The `\restrict` and `\unrestrict` lines contain a random key, which differs in every dump.
    text.lines().filter(|line| !line.contains("restrict ")).flat_map(|line| [line, "\n"]).collect::<String>().into()
}
