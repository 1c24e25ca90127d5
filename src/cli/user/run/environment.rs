//! The environment of the command: the user's own, without their credential and with the settings for each service.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;

use serde::Deserialize;
use tempfile::NamedTempFile;

use super::local_proxy;
use crate::cli::client::Client;
use crate::error::{Error, Result};
use crate::policy::{ClientEnvironment, ClientSetup, Protocol};
use crate::scope::ScopeSet;

/// An entry of `/api/services/list`.
#[derive(Deserialize)]
pub(super) struct Service {
    name: String,
    protocol: String,
    url: Option<String>,
    domains: Vec<String>,
}

pub(super) struct Environment {
    pub(super) variables: BTreeMap<OsString, OsString>,
    /// This is deleted when the command has ended.
    npmrc: Option<NamedTempFile>,
}

/// Where two services use the same variable, the one whose scope comes first gets it.
fn client_settings(services: &[Service], scopes: &ScopeSet, secret: &str) -> ClientEnvironment {
    let mut services: Vec<&Service> = services.iter().collect();
    services.sort_by_key(|service| scopes.scopes().iter().position(|scope| service.domains.contains(&scope.domain)));
    let mut settings = ClientEnvironment::default();
    for Service { name, protocol, url, domains } in services {
        let setup = url.as_ref().and_then(|url| ClientSetup::new(name, url, domains, secret, scopes));
        if let (Some(setup), Ok(protocol)) = (setup, protocol.parse::<&dyn Protocol>()) {
            protocol.client_environment(&setup, &mut settings);
        }
    }
    settings
}

impl Environment {
    /// Also starts the local proxies that the settings name. They run until the runtime ends.
    pub(super) async fn prepare(
        client: &Client,
        services: &[Service],
        scopes: &ScopeSet,
        secret: &str,
    ) -> Result<Self> {
        let inherited = std::env::vars_os().filter_map(|(name, value)| match client.is_token_in(&value) {
            false => Some((name, value)),
            // Git fails if one of its numbered variables is missing.
            true if name.as_encoded_bytes().starts_with(b"GIT_CONFIG_KEY_") => Some((name, "scopekey.removed".into())),
            true => name.as_encoded_bytes().starts_with(b"GIT_CONFIG_VALUE_").then(|| (name, OsString::new())),
        });
        let mut environment = Self { variables: inherited.collect(), npmrc: None };
        environment.set("SCOPEKEY_TOKEN", secret);
        environment.set("SCOPEKEY_BASE_URL", &client.base_url);
        let ClientEnvironment { variables, git_config, npm_config, proxied } =
            client_settings(services, scopes, secret);
        for (name, value) in variables {
            environment.variables.remove(&OsString::from(&name));
            value.iter().for_each(|value| environment.set(&name, value));
        }
        for (name, url) in proxied {
            environment.set(name, local_proxy::start(&url, secret).await?);
        }
        git_config.iter().for_each(|(key, value)| environment.add_git_config(key, value));
        if !npm_config.is_empty() {
            let added = environment.add_npm_config(&npm_config, secret);
            added.map_err(|cause| Error::unavailable("Cannot write npm's settings to a temporary file", cause))?;
        }
        Ok(environment)
    }

    fn set(&mut self, name: &str, value: impl Into<OsString>) {
        self.variables.insert(name.into(), value.into());
    }

    /// Appends a setting to those that the user already passes to git in the same way.
    fn add_git_config(&mut self, key: &str, value: &str) {
        let count = self.variables.get(&OsString::from("GIT_CONFIG_COUNT"));
        let index: u16 = count.and_then(|count| count.to_str()?.parse().ok()).unwrap_or(0);
        self.set(&format!("GIT_CONFIG_KEY_{index}"), key);
        self.set(&format!("GIT_CONFIG_VALUE_{index}"), value);
        self.set("GIT_CONFIG_COUNT", index.saturating_add(1).to_string());
    }

    /// npm's keys contain characters such as `:`, and some shells drop a variable with such a name. So the settings are
    /// also put in a file, which only refers to the token.
    fn add_npm_config(&mut self, settings: &BTreeMap<String, String>, secret: &str) -> std::io::Result<()> {
        let mut file = tempfile::Builder::new().prefix("scopekey-npmrc-").tempfile()?;
        // The command may run as another user.
        file.as_file().set_permissions(Permissions::from_mode(0o644))?;
        for (key, value) in settings {
            writeln!(file, "{key}={value}")?;
            self.set_npm_variable(key, value.replace("${SCOPEKEY_TOKEN}", secret));
        }
        self.set_npm_variable("globalconfig", file.path());
        self.npmrc = Some(file);
        Ok(())
    }

    /// npm ignores the case of a variable's name, so the user's own spelling of it is removed.
    fn set_npm_variable(&mut self, key: &str, value: impl Into<OsString>) {
        let name = format!("npm_config_{key}");
        self.variables.retain(|other, _| !other.eq_ignore_ascii_case(&name));
        self.set(&name, value);
    }
}
