//! `scopekey user login` and `logout`.

use super::credentials::Credentials;
use super::{browser, oauth};
use crate::cli::client::Client;
use crate::cli::terminal::eprint_line;
use crate::error::{Error, Kind, Result};
use crate::grants::device::{CLIENT_ID, SESSION_SCOPE};

#[derive(clap::Args)]
pub(in crate::cli) struct Login {
    /// For a browser login, limit the token to this scope. Can be repeated [default: all of your permissions]
    #[arg(long, value_parser = oauth::parse_scope)]
    scope: Vec<String>,
    /// For a browser login, get a 3-day session instead of a 30-day token. Admins need a session to grant permissions
    #[arg(long, conflicts_with = "scope")]
    sign_in: bool,
}

impl Login {
    pub(super) fn run(&self, credentials: &Credentials) -> Result {
        let has_browser_flags = self.sign_in || !self.scope.is_empty();
        if credentials.are_explicit() {
            if has_browser_flags {
                return Err(Error::invalid(
                    "--scope and --sign-in apply only to a browser login. Omit --email, --token and SCOPEKEY_TOKEN.",
                ));
            }
            let client = credentials.client()?;
            return verify_token(&client).and_then(|()| save(&client));
        }
        if let (false, Ok(saved)) = (has_browser_flags, credentials.client()) {
            match verify_token(&saved) {
                Ok(()) => {
                    let base_url = saved.base_url;
                    eprint_line(&format!(
                        "You are already logged in to {base_url}. To change users, run: scopekey user logout"
                    ));
                    return Ok(());
                }
                Err(error) if error.kind == Kind::InvalidToken => {}
                Err(error) => return Err(error),
            }
        }
        let server = credentials.anonymous_client();
        let scope = if self.sign_in { SESSION_SCOPE.to_owned() } else { self.scope.join(" ") };
        save(&Client { token: Some(browser::request_token(&server, &scope)?), is_oauth_grant: !self.sign_in, ..server })
    }
}

fn verify_token(client: &Client) -> Result {
    // This route rejects a workspace-bound token, so fall back to whoami, where even a 403 proves the token valid.
    let error = match client.call("GET", "/tokens/list/scopes", None) {
        Err(error) if error.kind == Kind::InvalidToken => error,
        // Only a valid token can be over a rate limit.
        Err(Error { kind: Kind::Throttled { .. }, .. }) => return Ok(()),
        result => return result.map(drop),
    };
    match client.call("GET", "/users/whoami", None) {
        Ok(_) | Err(Error { kind: Kind::Forbidden(_) | Kind::Throttled { .. }, .. }) => Ok(()),
        Err(_) => Err(error),
    }
}

fn save(client: &Client) -> Result {
    let replaced = Client::load_saved().ok().flatten().filter(|saved| saved.token != client.token);
    eprint_line(&format!("Logged in to {}. The login is saved in {}.", client.base_url, client.save()?.display()));
    // The previous login is no longer saved anywhere, so end it. If that fails, it still expires on its own.
    let _ = replaced.as_ref().map(end_login);
    Ok(())
}

/// Ends a saved login on the server: revokes an OAuth grant, or else signs out. Signing out ends only a session, so a
/// token from `--token` stays valid, as it may be in use elsewhere.
fn end_login(saved: &Client) -> Result {
    let Some(token) = saved.token.as_deref().filter(|_| saved.is_oauth_grant) else {
        return saved.call("POST", "/auth/logout", None).map(drop);
    };
    let rejection = oauth::post::<()>(saved, "revoke", &[("token", token), ("client_id", CLIENT_ID)])?.err();
    rejection.map_or(Ok(()), |body| Err(Error::unavailable("The server did not revoke it", Error::from(body))))
}

pub(super) fn log_out(saved: Option<Client>) -> Result {
    let Some(saved) = saved else {
        eprint_line("There is no saved login.");
        return Ok(());
    };
    Client::delete_saved()?;
    if let Err(error @ Error { kind: Kind::Unavailable, .. }) = end_login(&saved) {
        let message =
            format!("The saved login was deleted here, but may still be valid on the server. {}", error.message);
        return Err(Error { message, ..error });
    }
    // Any other error means that the login had already ended, or that it is a token that logging out leaves valid.
    eprint_line("Logged out.");
    Ok(())
}
