//! The credentials that a command uses: a token, a password, or the saved login.

use serde_json::{Value, json};

use crate::cli::client::{Client, url_segment};
use crate::cli::table::{self, cell};
use crate::cli::terminal::{print, read_password};
use crate::error::{Error, Kind, Result};

const DEFAULT_BASE_URL: &str = "http://127.0.0.1:3000";

#[derive(clap::Args)]
pub(super) struct Credentials {
    /// The server's URL [default: the saved login's server, or http://127.0.0.1:3000]
    #[arg(long, global = true, env = "SCOPEKEY_BASE_URL", value_name = "URL", value_parser = parse_base_url)]
    base_url: Option<String>,
    /// The token to authenticate with. The variable keeps it out of the process list [default: the saved login]
    #[arg(long, global = true, env = "SCOPEKEY_TOKEN", hide_env_values = true)]
    token: Option<String>,
    /// Sign in with this email and a password, instead of using a token or the saved login
    #[arg(long, global = true)]
    email: Option<String>,
    /// Read the password from stdin instead of prompting for it
    #[arg(long, global = true)]
    password_stdin: bool,
    /// With --email, use this two-factor authentication code instead of prompting for one
    #[arg(long, global = true)]
    code: Option<String>,
}

fn parse_base_url(text: &str) -> Result<String, String> {
    let url = crate::policy::parse_url(text)?;
    Ok(url.origin().ascii_serialization() + url.path().trim_end_matches('/').trim_end_matches("/api"))
}

impl Credentials {
    /// Runs `command` with an authenticated client. A session that `--email` started is ended afterwards.
    pub(super) fn with_client<T>(&self, command: impl FnOnce(&Client) -> Result<T>) -> Result<T> {
        let client = self.client()?;
        let result = command(&client);
        if self.email.is_some() {
            // If logging out fails, the session still expires on its own.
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
            // On this route, a 401 means that a 2FA code is required.
            Err(error) if error.kind == Kind::InvalidToken && self.password_stdin => {
                Err(Error::invalid("This account uses two-factor authentication. Pass the code with --code."))
            }
            Err(error) if error.kind == Kind::InvalidToken => send(Some(&read_password(false, "Code: ")?)),
            result => result,
        }
    }

    pub(super) fn are_explicit(&self) -> bool {
        self.token.is_some() || self.email.is_some()
    }

    pub(super) fn anonymous_client(&self) -> Client {
        let saved = Client::load_saved().ok().flatten().map(|saved| saved.base_url);
        Client::new(self.base_url.as_deref().or(saved.as_deref()).unwrap_or(DEFAULT_BASE_URL))
    }

    pub(super) fn client(&self) -> Result<Client> {
        let server = self.anonymous_client();
        let token = match (&self.email, self.token.as_deref().map(str::trim)) {
            (Some(email), _) => self.sign_in(&server, email)?,
            // An empty token, as from an unset shell variable, must not fall back to a more privileged saved login.
            (None, Some("")) => return Err(Error::invalid("The token is empty")),
            (None, Some(token)) => token.to_owned(),
            (None, None) => {
                // A saved login is sent only to the server that it belongs to.
                let is_usable = |saved: &Client| saved.base_url == server.base_url && saved.token.is_some();
                let advice = "You are not logged in. Pass --token or --email, or run: scopekey user login";
                return Client::load_saved()?.filter(is_usable).ok_or_else(|| Error::invalid(advice));
            }
        };
        Ok(Client { token: Some(token), ..server })
    }
}

pub(super) fn whoami(client: &Client, json: bool) -> Result {
    let mut user: Value = client.get("/users/whoami")?;
    if let Some(workspace) = user["workspace_id"].as_str() {
        user = client.get(&format!("/w/{}/users/whoami", url_segment(workspace)))?;
    }
    let role = if user["super_admin"] == true || user["is_admin"] == true { "admin" } else { "member" };
    let row = [cell(&user["username"]), cell(&user["email"]), role.to_owned(), client.base_url.clone()].join("\t");
    print(&if json { user.to_string() } else { table::render("USERNAME\tEMAIL\tROLE\tSERVER", [row].into_iter())? })
}
