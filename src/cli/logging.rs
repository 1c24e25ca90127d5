//! The log, on stderr.

use std::io::IsTerminal;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(clap::Args)]
pub(super) struct LogOptions {
    /// error, warn, info, debug or trace. Token checks are logged from debug on
    #[arg(long, env = "SCOPEKEY_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    log_level: LevelFilter,
    /// The shape of the log's lines
    #[arg(long, env = "SCOPEKEY_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    log_format: Format,
}

impl LogOptions {
    /// For commands whose own words are their output.
    pub(super) const WARNINGS: Self = Self { log_level: LevelFilter::WARN, log_format: Format::Text };

    pub(super) fn start(&self) {
        // Below warn, libraries may log what requests carry.
        let filter = Targets::new()
            .with_default(self.log_level.min(LevelFilter::WARN))
            .with_target("scopekey", self.log_level)
            // It warns of a faulty line in the password file by repeating the line.
            .with_target("sqlx_postgres::options", LevelFilter::OFF);
        // A log that cannot be written must not take the server down.
        let lines =
            tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => lines.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(lines).with(filter).init();
    }
}
