use std::io::IsTerminal;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::data::DataOptions;
use super::limits::{OrNone, budget_or_none, duration_or_none, rate_or_none};
use super::logging::LogOptions;
use super::signals::Signals;
use super::terminal::{eprint_line, print, read_password};
use crate::accounts::limits::{self, Holder, OwnLimitChanges};
use crate::accounts::user_status::set_disabled;
use crate::accounts::{identities, links, offboarding, passwords, quota, registration, rescue, two_factor, users};
use crate::audit::{Action, Event};
use crate::db::{Db, DbLocation, Tx};
use crate::error::{Error, Result};
use crate::key;
use crate::policy::{Policy, parse_origin};
use crate::sso::parse_issuer;
use crate::store::{Actor, Store};
use crate::tokens::{Budget, RateLimit, RuleChanges, TokenRules};
use crate::version::Precondition;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    data: DataOptions,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Args)]
struct NewPassword {
    /// Read the password from stdin instead of prompting for it
    #[arg(long)]
    password_stdin: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Create a user and add them to the main workspace
    AddUser {
        email: String,
        /// Make the user an admin, with full access to every workspace
        #[arg(long)]
        admin: bool,
        #[command(flatten)]
        password: NewPassword,
    },
    /// Set a user's password and end their sessions
    ResetPassword {
        email: String,
        #[command(flatten)]
        password: NewPassword,
        /// Also revoke all of their tokens
        #[arg(long)]
        revoke_all: bool,
    },
    /// Disable a user and all of their tokens
    DisableUser { email: String },
    /// Enable a disabled user
    EnableUser { email: String },
    /// Permanently revoke all of a user's tokens, grants and sessions
    RevokeAll { email: String },
    /// Disable a user, and permanently revoke all of their tokens, grants and sessions
    OffboardUser { email: String },
    /// Set the rate limit that all of a user's tokens share. It replaces the limits of their groups
    SetRateLimit {
        email: String,
        /// A number of requests per duration, such as 1000/1d, or none
        #[arg(value_parser = rate_or_none)]
        rate: OrNone<RateLimit>,
    },
    /// Set the budget for models that all of a user's tokens share. It replaces the budgets of their groups
    SetBudget {
        email: String,
        /// A budget such as 50000/day in tokens or cost:5/month, or none
        #[arg(value_parser = budget_or_none)]
        budget: OrNone<Budget>,
    },
    /// Show the token rules, or change them
    TokenRules {
        /// Whether a new token must have scopes, so that it cannot have full access
        #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true")]
        require_scopes: Option<bool>,
        /// The longest that a new token can last, such as 90d, or none
        #[arg(long, value_name = "DURATION", value_parser = duration_or_none)]
        max_lifetime: Option<OrNone<Duration>>,
    },
    /// Change a user's storage quota
    SetQuota {
        email: String,
        /// The new quota, in MiB
        mib: i64,
    },
    /// Turn off a user's two-factor authentication and end their sessions
    ResetSecondFactor { email: String },
    /// Print a one-time link that signs a user in, even if passwords are disabled
    SignIn {
        email: String,
        /// Print a session token for the API instead of a link
        #[arg(long)]
        token: bool,
        /// The origin at which users reach the server
        #[arg(long, env = "SCOPEKEY_PUBLIC_URL", default_value = "http://127.0.0.1:3000", value_name = "URL", value_parser = parse_origin)]
        public_url: String,
    },
    /// Link a user to their subject at the identity provider
    LinkSso {
        email: String,
        subject: String,
        /// The identity provider's issuer URL, as configured on the server
        #[arg(long, env = "SCOPEKEY_OIDC_ISSUER", value_name = "URL", value_parser = parse_issuer)]
        oidc_issuer: String,
    },
    /// Encrypt all stored secrets with a new key, even while a server is running. If interrupted, run it again
    RotateKey,
    /// Copy a SQLite database to a new file, even while a server is running
    Backup { file: PathBuf },
    /// Copy a SQLite database into an empty Postgres database. Stop the server first
    CopyTo {
        /// postgres://USER:PASSWORD@HOST/DATABASE
        url: String,
    },
}

impl NewPassword {
    fn read(&self) -> Result<String> {
        let password = read_password(self.password_stdin, "New password: ")?;
        if !self.password_stdin && read_password(false, "Repeat the password: ")? != password {
            return Err(Error::invalid("The passwords do not match"));
        }
        Ok(password)
    }
}

pub(super) async fn run(Options { data, command }: Options) -> Result {
    LogOptions::WARNINGS.init();
    let location = data.location()?;
    match (&command, &location) {
        (Command::AddUser { .. }, DbLocation::Sqlite(file)) if !file.exists() => {
            eprint_line(&format!("Creating a new database at {}", file.display()));
            data.create_dir()?;
        }
        _ => location.require_existing()?,
    }
    let db = match command {
        // Skip the migrations, so that the old release can still open a backup taken before an upgrade.
        Command::Backup { .. } => Db::connect(&location).await?,
        _ => Db::open(&location).await?,
    };
    let actor = Actor::command_line(&Arc::new(Store::new(db, data.key(), Policy::load(None, &[])?)));
    let output = execute(&actor, command, &data).await;
    // Without the timeout, closing would wait for an interrupted backup to finish.
    let _ = tokio::time::timeout(Duration::from_secs(3), actor.db().close()).await;
    print(&output?)
}

async fn execute(actor: &Actor, command: Command, data: &DataOptions) -> Result<String> {
    const KEEP_FILES_REMINDER: &str =
        "Also keep the encryption key (secret.key) and the scripts, which are in the data directory.";
    Ok(match command {
        Command::AddUser { email, admin, password } => {
            let user = registration::add_user(actor, &email, &password.read()?, admin).await?;
            format!("Added {} as {}{}", user.email, user.username, if admin { ", an admin" } else { "" })
        }
        Command::ResetPassword { email, password, revoke_all } => {
            let user = users::get(actor, &email).await?;
            passwords::reset(actor, &user.email, &password.read()?).await?;
            if revoke_all {
                offboarding::revoke_all(actor, &user).await?;
            }
            let ended = if revoke_all { "tokens and sessions" } else { "sessions" };
            format!("Set the password of {}, and ended their {ended}", user.email)
        }
        Command::DisableUser { email } => format!("Disabled {}", set_disabled(actor, &email, true).await?.email),
        Command::EnableUser { email } => format!("Enabled {}", set_disabled(actor, &email, false).await?.email),
        Command::RevokeAll { email } => format!("Revoked {}", offboarding::revoke_all_of(actor, &email).await?),
        Command::OffboardUser { email } => {
            format!("Disabled {}, and revoked all of their tokens", offboarding::offboard(actor, &email).await?.email)
        }
        Command::SetRateLimit { email, rate: OrNone(rate) } => {
            let changes = OwnLimitChanges { rate_limit: Some(rate), budget: None };
            limits::set(actor, Holder::User(&email), changes, &Precondition::None).await?;
            rate.map_or("Removed the user's own rate limit".to_owned(), |rate| format!("Set a rate limit of {rate}"))
        }
        Command::SetBudget { email, budget: OrNone(budget) } => {
            let changes = OwnLimitChanges { rate_limit: None, budget: Some(budget) };
            limits::set(actor, Holder::User(&email), changes, &Precondition::None).await?;
            budget.map_or("Removed the user's own budget".to_owned(), |budget| format!("Set a budget of {budget}"))
        }
        Command::TokenRules { require_scopes: None, max_lifetime: None } => {
            format!("Token rules: {}", TokenRules::load_stored(actor.db()).await?.describe())
        }
        Command::TokenRules { require_scopes, max_lifetime } => {
            let changes = RuleChanges { require_scopes, max_lifetime: max_lifetime.map(|OrNone(lifetime)| lifetime) };
            format!("Token rules: {}", TokenRules::update(actor, changes, &Precondition::None).await?.describe())
        }
        Command::SetQuota { email, mib } => {
            format!(
                "Set the storage quota of {} to {mib} MiB",
                quota::set(actor, &email, Some(mib), &Precondition::None).await?.email
            )
        }
        Command::ResetSecondFactor { email } => {
            format!("Turned off two-factor authentication for {}", two_factor::reset(actor, &email).await?.email)
        }
        Command::SignIn { email, token: true, .. } => rescue::sign_in(actor, &email).await?.expose().to_owned(),
        Command::SignIn { email, public_url, .. } => links::create_sign_in_link(actor, &email, &public_url).await?,
        Command::LinkSso { email, subject, oidc_issuer } => {
            format!(
                "Linked {}",
                identities::link(actor, &email, &oidc_issuer, &subject, &Precondition::None).await?.email
            )
        }
        Command::RotateKey => rotate_key(actor).await?,
        Command::Backup { file } => {
            back_up(actor.db(), &file).await?;
            format!("Wrote {}. {KEEP_FILES_REMINDER}", file.display())
        }
        Command::CopyTo { url } => {
            let location @ DbLocation::Postgres(_) = DbLocation::new(Some(&url), &data.data_dir)? else {
                return Err(Error::invalid("The destination must begin with postgres://"));
            };
            let destination = Db::open(&location).await?;
            let copied = actor.db().copy_to(&destination, show_progress).await;
            destination.close().await;
            copied.map(|()| {
                format!("The database was copied. Start the server with --database-url. {KEEP_FILES_REMINDER}")
            })?
        }
    })
}

/// Backs up the database. Termination signals are caught so that a partial copy is deleted before the process exits.
async fn back_up(db: &Db, file: &Path) -> Result {
    let mut signals = Signals::install()?;
    tokio::select! {
        result = db.back_up(file) => result,
        () = signals.stop_requested() => Err(Error::conflict("The backup was interrupted, and nothing was written")),
    }
}

async fn rotate_key(actor: &Actor) -> Result<String> {
    let record_event =
        async |tx: &mut Tx, fingerprint: &str| Event::new(Action::KeyRotate, None, fingerprint).record(tx, actor).await;
    let old_key_file = key::rotate(actor.db(), &actor.store.key, record_event, show_progress).await?;
    Ok(format!(
        "Everything is encrypted with the new key. Back up the key file, and update any copies on other servers.\n\
         The old key is in {}. Keep it for as long as you keep earlier backups.",
        old_key_file.display()
    ))
}

/// Reports progress on stderr: in place on a terminal, and otherwise in lines that are rarer for a large table.
fn show_progress(table: &str, copied: i64, total: i64) {
    let line = format!("{table}: {copied} of {total} rows");
    if copied < total && std::io::stderr().is_terminal() {
        eprint!("{line}\r");
    } else if copied == total || (copied > 0 && copied % if total < 50_000 { 100 } else { 50_000 } == 0) {
        eprint_line(&line);
    }
}
