//! `scopekey admin`

use std::io::IsTerminal;
use std::path::PathBuf;

use super::data::DataOptions;
use super::logging::LogOptions;
use super::terminal::{print, read_password, say};
use crate::accounts::{joining, passwords, standing, users};
use crate::db::{Db, Location};
use crate::error::{Error, Result};
use crate::policy::Policy;
use crate::store::{Actor, Store};

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    data: DataOptions,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Args)]
struct NewPassword {
    /// Read the password from stdin, in place of asking for it
    #[arg(long)]
    password_stdin: bool,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Make a user, as a member of the workspace main
    AddUser {
        email: String,
        /// Let them do everything, everywhere
        #[arg(long)]
        admin: bool,
        #[command(flatten)]
        password: NewPassword,
    },
    /// Set a user's password, and end their sign-ins
    ResetPassword {
        email: String,
        #[command(flatten)]
        password: NewPassword,
    },
    /// Stop a user, and all their tokens
    DisableUser { email: String },
    /// Let a disabled user back in
    EnableUser { email: String },
    /// Copy a SQLite database to a new file, also while a server runs
    Backup { file: PathBuf },
    /// Copy a SQLite database into an empty Postgres one. Stop the server first
    CopyTo {
        /// postgres://USER:PASSWORD@HOST/DATABASE
        url: String,
    },
}

impl NewPassword {
    fn read(&self) -> Result<String> {
        let password = read_password(self.password_stdin, "New password: ")?;
        if !self.password_stdin && read_password(false, "Once more: ")? != password {
            return Err(Error::invalid("The two passwords differ"));
        }
        Ok(password)
    }
}

pub(super) async fn run(Options { data, command }: Options) -> Result {
    LogOptions::WARNINGS.start();
    let location = data.location()?;
    match (&command, &location) {
        (Command::AddUser { .. }, Location::Sqlite(file)) if !file.exists() => {
            say(&format!("Making a new database at {}", file.display()));
            data.make_dir()?;
        }
        _ => location.require_existing()?,
    }
    let db = match command {
        // A backup taken before an upgrade must be one that the old release opens.
        Command::Backup { .. } => Db::connect(&location).await?,
        _ => Db::open(&location).await?,
    };
    let actor = Actor::command_line(&Store::new(db, Policy::load(None, &[])?, None));
    let done = perform(&actor, command, &data).await;
    actor.db().close().await;
    print(&done?)
}

async fn perform(actor: &Actor, command: Command, data: &DataOptions) -> Result<String> {
    const KEEP_FILES: &str =
        "The encryption key (secret.key) and the scripts are files in the data directory: keep those too.";
    Ok(match command {
        Command::AddUser { email, admin, password } => {
            let user = joining::add_user(actor, &email, &password.read()?, admin).await?;
            format!("Added {} as {}{}", user.email, user.username, if admin { ", an admin" } else { "" })
        }
        Command::ResetPassword { email, password } => {
            let user = users::get(actor, &email).await?;
            passwords::reset(actor, &user.email, &password.read()?).await?;
            format!("Set the password of {}, and ended their sign-ins", user.email)
        }
        Command::DisableUser { email } => {
            format!("Disabled {}", standing::set_disabled(actor, &email, true).await?.email)
        }
        Command::EnableUser { email } => {
            format!("Enabled {}", standing::set_disabled(actor, &email, false).await?.email)
        }
        Command::Backup { file } => {
            actor.db().back_up(&file).await?;
            format!("Wrote {}. {KEEP_FILES}", file.display())
        }
        Command::CopyTo { url } => {
            let location @ Location::Postgres(_) = Location::new(Some(&url), &data.data_dir)? else {
                return Err(Error::invalid("The destination must begin with postgres://"));
            };
            let destination = Db::open(&location).await?;
            let copied = actor.db().copy_to(&destination, show_progress).await;
            destination.close().await;
            copied.map(|()| format!("Copied. Start the server with --database-url. {KEEP_FILES}"))?
        }
    })
}

fn show_progress(table: &str, copied: i64, total: i64) {
    let line = format!("{table}: {copied} of {total} rows");
    if copied < total && std::io::stderr().is_terminal() {
        eprint!("{line}\r");
    } else if copied == total || (copied > 0 && copied % 50_000 == 0) {
        say(&line);
    }
}
