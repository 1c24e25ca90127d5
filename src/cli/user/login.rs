//! Whom a command acts as: a token, a password, or the saved login.

use serde_json::{Value, json};

use crate::cli::client::{Client, in_url};
use crate::cli::table::{self, cell};
use crate::cli::terminal::{print, read_password, say};
use crate::error::{Error, Kind, Result};

const DEFAULT_BASE_URL: &str = "http://127.0.0.1:3000";

#[derive(clap::Args)]
pub(super) struct Credentials {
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
    /// With --email: the code of your second factor, in place of asking for it
    #[arg(long, global = true)]
    code: Option<String>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Bound {
    /// For a token that is bound to a workspace, on a server of release 0.1.0
    #[arg(long, default_value = "main", value_name = "ID")]
    pub(super) workspace: String,
}

fn parse_base_url(text: &str) -> Result<String, String> {
    let url = crate::policy::parse_url(text)?;
    Ok(url.origin().ascii_serialization() + url.path().trim_end_matches('/').trim_end_matches("/api"))
}

impl Credentials {
    /// A sign-in by `--email` ends with the command.
    pub(super) fn for_one_command(&self, command: impl FnOnce(&Client) -> Result) -> Result {
        let client = self.client()?;
        let result = command(&client);
        if self.email.is_some() {
            // If this fails, the sign-in still ends by itself.
            let _ = client.call("POST", "/auth/logout", None);
        }
        result
    }

    fn sign_in(&self, client: &Client, email: &str) -> Result<String> {
        let password = read_password(self.password_stdin, "Password: ")?;
        let send = |code: Option<&str>| {
            client.call("POST", "/auth/login", Some(json!({ "email": email, "password": password, "code": code })))
        };
        match send(self.code.as_deref()) {
            // On this route, a 401 asks for the second factor.
            Err(error) if error.kind == Kind::InvalidToken && self.password_stdin => {
                Err(Error::invalid("This account has a second factor: give its code with --code"))
            }
            Err(error) if error.kind == Kind::InvalidToken => send(Some(&read_password(false, "Code: ")?)),
            answer => answer,
        }
    }

    pub(super) fn client(&self) -> Result<Client> {
        let given = self.token.as_deref().map(str::trim);
        // With credentials of its own, a command can do without a saved login that is damaged.
        let saved = Client::saved()
            .or_else(|error| if given.is_some() || self.email.is_some() { Ok(None) } else { Err(error) })?;
        let base_url = self.base_url.as_ref().or(saved.as_ref().map(|saved| &saved.base_url));
        let client = Client { base_url: base_url.map_or(DEFAULT_BASE_URL, String::as_str).to_owned(), token: None };
        let token = match (&self.email, given) {
            (Some(email), _) => self.sign_in(&client, email)?,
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

pub(super) fn log_in(client: &Client, workspace: &str) -> Result {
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

pub(super) fn whoami(client: &Client, workspace: &str, json: bool) -> Result {
    let user = owner(client, workspace)?;
    let role = if user["super_admin"] == true || user["is_admin"] == true { "admin" } else { "member" };
    let row = [cell(&user["username"]), cell(&user["email"]), role.to_owned(), client.base_url.clone()].join("\t");
    print(&if json { user.to_string() } else { table::render("USERNAME\tEMAIL\tROLE\tSERVER", [row].into_iter())? })
}

pub(super) fn log_out(saved: Option<Client>) -> Result {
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
