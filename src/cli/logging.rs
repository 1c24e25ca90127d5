//! Sets up logging to stderr.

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
    /// error, warn, info, debug or trace. Token checks are logged at debug and trace
    #[arg(long, env = "SCOPEKEY_LOG_LEVEL", default_value = "info", value_name = "LEVEL")]
    log_level: LevelFilter,
    /// The format of log lines
    #[arg(long, env = "SCOPEKEY_LOG_FORMAT", default_value = "text", value_name = "FORMAT")]
    log_format: Format,
}

impl LogOptions {
    /// The settings for commands that print their own output, and so log only warnings and errors.
    pub(super) const WARNINGS: Self = Self { log_level: LevelFilter::WARN, log_format: Format::Text };

    pub(super) fn init(&self) {
        // Libraries are limited to warnings, because at more verbose levels they may log the contents of requests.
        let filter = Targets::new()
            .with_default(self.log_level.min(LevelFilter::WARN))
            .with_target("scopekey", self.log_level)
            // This module's warning about a malformed line in the password file includes the line itself.
            .with_target("sqlx_postgres::options", LevelFilter::OFF);
        // A log that cannot be written must not take the server down.
        let layer =
            tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
        let layer = match self.log_format {
            Format::Text => layer.with_ansi(std::io::stderr().is_terminal()).boxed(),
            Format::Json => layer.json().flatten_event(true).boxed(),
        };
        tracing_subscriber::registry().with(layer).with(filter).init();
    }
}
