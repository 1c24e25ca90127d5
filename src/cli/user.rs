//! `scopekey user`

use std::time::Duration;

use humantime::DurationError;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::{Value, json};

use super::client::Client;
use super::table::{self, cell};
use super::{parse_duration, print, read_password, say};
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::paging::MAX_ROWS;
use crate::secret::prefix_of;

const DEFAULT_BASE_URL: &str = "http://127.0.0.1:3000";

#[derive(clap::Args)]
pub(super) struct Options {
    /// The server [default: that of the saved login, or http://127.0.0.1:3000]
    #[arg(long, global = true, env = "SCOPEKEY_BASE_URL", value_name = "URL", value_parser = parse_base_url)]
    base_url: Option<String>,
    /// The token to act with [default: the saved login]
    #[arg(long, global = true, env = "SCOPEKEY_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Sign in with this email and a password, in place of a token
    #[arg(long, global = true)]
    email: Option<String>,
    /// Read the password from stdin, in place of asking for it
    #[arg(long, global = true)]
    password_stdin: bool,
    /// Print JSON, for programs
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Sign in, and save the login for later commands
    Login(Bound),
    /// End and delete the saved login
    Logout,
    /// Show whose token this is
    Whoami(Bound),
    /// Make a token, and print it
    #[command(
        after_help = "Example:\n  scopekey user create-token --label deploy --expires 30d --scope 'scripts:read:f/production/*'"
    )]
    CreateToken(NewToken),
    /// List your tokens, newest first
    ListTokens,
    /// Revoke a token
    RevokeToken {
        /// Its first 10 characters, as list-tokens shows them
        prefix: String,
        /// Also revoke the tokens that it was rotated into
        #[arg(long)]
        successors: bool,
        /// Also revoke the tokens that it made
        #[arg(long)]
        cascade: bool,
    },
    /// Give a token a new secret, and print it
    RotateToken {
        /// Its first 10 characters [default: the token that you act with]
        prefix: Option<String>,
        /// How long the old secret goes on working, such as 1h [default: not at all]
        #[arg(long, value_name = "DURATION", value_parser = humantime::parse_duration)]
        grace: Option<Duration>,
    },
}

#[derive(clap::Args)]
struct Bound {
    /// For a token that is bound to a workspace, on a server of release 0.1.0
    #[arg(long, default_value = "main", value_name = "ID")]
    workspace: String,
}

#[derive(clap::Args)]
struct NewToken {
    /// What it is for
    #[arg(long)]
    label: Option<String>,
    /// A duration such as 30d, a date, or an RFC 3339 time [default: never]
    #[arg(long, value_name = "WHEN")]
    expires: Option<String>,
    /// What it may do. Repeat it for more [default: all that you may]
    #[arg(long)]
    scope: Vec<String>,
    /// Let it work in this workspace only
    #[arg(long, value_name = "ID")]
    workspace: Option<String>,
    /// Forbid writes and runs
    #[arg(long)]
    read_only: bool,
    /// Let it work from this address or network only. Repeat it for more
    #[arg(long, value_name = "CIDR")]
    allowed_ip: Vec<String>,
    /// Requests per duration, such as 100/1m
    #[arg(long, value_name = "RATE", value_parser = parse_rate)]
    rate_limit: Option<(u32, u64)>,
    /// Let it rotate itself
    #[arg(long)]
    self_rotate: bool,
}

fn parse_base_url(text: &str) -> Result<String, String> {
    let url = url::Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("give a URL that begins with https:// or http://")?;
    Ok(url.origin().ascii_serialization() + url.path().trim_end_matches('/').trim_end_matches("/api"))
}

fn parse_rate(text: &str) -> Result<(u32, u64), String> {
    let (requests, period) = text.split_once('/').ok_or("write it like 100/1m")?;
    Ok((requests.trim().parse().map_err(|_| "write it like 100/1m")?, parse_duration(period)?.as_secs()))
}

pub(super) fn run(options: Options) -> Result {
    if matches!(options.command, Command::Logout) {
        return log_out(Client::saved()?);
    }
    let client = options.client()?;
    let result = perform(&client, &options);
    if options.email.is_some() && !matches!(options.command, Command::Login(_)) {
        // If this fails, the sign-in still ends by itself.
        let _ = client.call("POST", "/auth/logout", None);
    }
    result
}

impl Options {
    fn client(&self) -> Result<Client> {
        let given = self.token.as_deref().map(str::trim);
        // With credentials of its own, a command can do without a saved login that is damaged.
        let saved = Client::saved()
            .or_else(|error| if given.is_some() || self.email.is_some() { Ok(None) } else { Err(error) })?;
        let base_url = self.base_url.as_ref().or(saved.as_ref().map(|saved| &saved.base_url));
        let client = Client { base_url: base_url.map_or(DEFAULT_BASE_URL, String::as_str).to_owned(), token: None };
        let token = match (&self.email, given) {
            (Some(email), _) => {
                let password = read_password(self.password_stdin, "Password: ")?;
                client.call("POST", "/auth/login", Some(json!({ "email": email, "password": password })))?
            }
            // An unset shell variable must not fall back to a login with more rights.
            (None, Some("")) => return Err(Error::invalid("The token is empty")),
            (None, Some(token)) => token.to_owned(),
            (None, None) => {
                // A saved login goes to its own server only.
                let token = saved.filter(|saved| saved.base_url == client.base_url).and_then(|saved| saved.token);
                token.ok_or_else(|| {
                    Error::invalid("Give --token or --email, or log in first: scopekey user login --email EMAIL")
                })?
            }
        };
        Ok(Client { token: Some(token), ..client })
    }
}

fn log_in(client: &Client, workspace: &str) -> Result {
    // A token that is bound to a workspace is refused here. On whoami, a 403 shows that it is valid too.
    client.call("GET", "/tokens/list/scopes", None).map(drop).or_else(|error| match owner(client, workspace) {
        Ok(_) | Err(Error { kind: Kind::Forbidden(_), .. }) if error.kind == Kind::InvalidToken => Ok(()),
        _ => Err(error),
    })?;
    let replaced = Client::saved().ok().flatten().filter(|saved| saved.token != client.token);
    say(&format!("Logged in to {}. The login is saved in {}.", client.base_url, client.save()?.display()));
    // Nobody holds it any more. If this fails, it still ends by itself.
    let _ = replaced.map(|replaced| replaced.call("POST", "/auth/logout", None));
    Ok(())
}

/// For a token that is bound to a workspace, as that workspace describes them.
fn owner(client: &Client, workspace: &str) -> Result<Value> {
    let within = |workspace: &str| client.get(&format!("/w/{}/users/whoami", in_url(workspace)));
    match client.get::<Value>("/users/whoami") {
        Ok(user) => user["workspace_id"].as_str().map_or_else(|| Ok(user.clone()), within),
        // Release 0.1.0 refuses a bound token on the global route.
        Err(error) if error.kind == Kind::InvalidToken => within(workspace),
        Err(error) => Err(error),
    }
}

fn whoami(client: &Client, workspace: &str, json: bool) -> Result {
    let user = owner(client, workspace)?;
    let role = if user["super_admin"] == true || user["is_admin"] == true { "admin" } else { "member" };
    let row = [cell(&user["username"]), cell(&user["email"]), role.to_owned(), client.base_url.clone()].join("\t");
    print(&if json { user.to_string() } else { table::render("USERNAME\tEMAIL\tROLE\tSERVER", [row].into_iter())? })
}

/// One segment. A whole token is cut to its prefix.
fn in_url(text: &str) -> String {
    const ENCODED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'_').remove(b'-');
    utf8_percent_encode(prefix_of(text.trim()), ENCODED).to_string()
}

fn log_out(saved: Option<Client>) -> Result {
    let Some(saved) = saved else {
        say("There is no saved login.");
        return Ok(());
    };
    Client::forget_saved()?;
    match saved.call("POST", "/auth/logout", None) {
        Err(error) if error.kind == Kind::Unavailable => {
            return Err(Error {
                message: format!("The saved login is deleted, but not ended. {}", error.message),
                ..error
            });
        }
        // A refusal means that it had ended already, or that it is a token, which logging out leaves alive.
        _ => say("Logged out."),
    }
    Ok(())
}

fn perform(client: &Client, Options { command, json, .. }: &Options) -> Result {
    let print_token = |token: String| {
        print(&if *json { json!({ "token": token, "token_prefix": prefix_of(&token) }).to_string() } else { token })
    };
    match command {
        Command::Login(Bound { workspace }) => log_in(client, workspace),
        Command::Logout => log_out(Client::saved()?),
        Command::Whoami(Bound { workspace }) => whoami(client, workspace, *json),
        Command::CreateToken(new) => print_token(client.call("POST", "/users/tokens/create", Some(new.request()?))?),
        Command::ListTokens => list_tokens(client, *json),
        Command::RevokeToken { prefix, successors, cascade } => {
            revoke(client, prefix, &format!("successors={successors}&cascade={cascade}"), *json)
        }
        Command::RotateToken { prefix, grace } => {
            let explain = |error: Error| match error.kind {
                Kind::NotFound if prefix.is_none() => Error::invalid(
                    "You are acting with a sign-in. Name the token to rotate: list-tokens shows the prefixes.",
                ),
                _ => error,
            };
            let prefix = in_url(prefix.as_ref().or(client.token.as_ref()).map_or("", String::as_str));
            let body = json!({ "grace_seconds": grace.unwrap_or_default().as_secs() });
            let successor =
                client.call("POST", &format!("/users/tokens/rotate/{prefix}"), Some(body)).map_err(explain)?;
            print_token(successor.clone())?;
            // A saved login that was rotated goes on as its successor.
            let is_rotated = |saved: &Client| {
                saved.base_url == client.base_url && saved.token.as_deref().map(prefix_of) == Some(&prefix)
            };
            Client::saved()
                .ok()
                .flatten()
                .filter(is_rotated)
                .map_or(Ok(()), |saved| Client { token: Some(successor), ..saved }.save().map(drop))
        }
    }
}

fn revoke(client: &Client, prefix: &str, query: &str, json: bool) -> Result {
    let answer = client.call("DELETE", &format!("/users/tokens/delete/{}?{query}", in_url(prefix)), None)?;
    let (done, warning) = answer.split_once('\n').unwrap_or((&answer, ""));
    let mut summary = json!({ "revoked": prefix_of(prefix.trim()) });
    if let Some(successor) = warning.split_whitespace().next() {
        say(&format!("warning: its successor {successor} still works. Add --successors to revoke that too."));
        summary["live_successor"] = successor.into();
    }
    print(&if json { summary.to_string() } else { done.to_owned() })
}

impl NewToken {
    fn request(&self) -> Result<Value> {
        let listed = |items: &[String]| (!items.is_empty()).then(|| items.to_vec());
        Ok(json!({
            "label": self.label,
            "expiration": self.expires.as_deref().map(expiry).transpose()?,
            "scopes": listed(&self.scope),
            "workspace_id": self.workspace,
            "read_only": self.read_only.then_some(true),
            "allowed_ips": listed(&self.allowed_ip),
            "rate_limit": self.rate_limit.map(|(requests, seconds)| json!({ "requests": requests, "seconds": seconds })),
            "self_rotate": self.self_rotate,
        }))
    }
}

/// The server says what is wrong with anything that is no duration.
fn expiry(text: &str) -> Result<String> {
    if !matches!(humantime::parse_duration(text.trim()), Ok(_) | Err(DurationError::NumberOverflow)) {
        return Ok(text.to_owned());
    }
    let duration = parse_duration(text).map_err(|cause| Error::invalid("--expires is not valid").because(cause))?;
    Ok(Timestamp::now().plus(duration).to_string())
}

fn list_tokens(client: &Client, json: bool) -> Result {
    let mut tokens: Vec<Value> = Vec::new();
    for page in 1.. {
        let rows: Vec<Value> = client.get(&format!("/users/tokens/list?page={page}&per_page={MAX_ROWS}"))?;
        let is_last = rows.len() < MAX_ROWS as usize;
        tokens.extend(rows);
        if is_last {
            break;
        }
    }
    if json {
        return print(&Value::from(tokens).to_string());
    }
    print(&table::of_tokens(&tokens)?)
}
