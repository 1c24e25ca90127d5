//! The connection settings from a database URL. Settings that psql supports but Scopekey does not are rejected here.

use std::net::IpAddr;
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use super::keywords::{Keywords, invalid, parse_port};
use super::tls::Tls;
use crate::error::{Error, Result};

const MAX_URL_BYTES: usize = 64 << 10;
const MAX_HOSTS: usize = 16;

/// Unsupported keywords, with advice. Ignoring one would drop a requested protection or connect to another database.
const UNSUPPORTED: [(&str, &str); 6] = [
    ("replication", "Remove it."),
    ("require_auth", "Use sslmode=verify-full, which sends the password to no other server."),
    ("requirepeer", "Remove it, and restrict access to the socket's directory."),
    ("service", "Write the service's settings into the URL."),
    ("sslcrl", "Remove it, and name a root that has signed no revoked certificate."),
    ("sslcrldir", "Remove it, and name a root that has signed no revoked certificate."),
];

#[derive(Clone)]
pub(crate) struct Settings {
    /// The hosts, which are tried in order until one is the primary.
    pub(super) hosts: Vec<Host>,
    pub(super) tls: Tls,
    /// The timeout for connecting to each host.
    pub(super) connect_timeout: Option<Duration>,
    /// Whether to also skip a primary whose sessions are read-only by default.
    pub(super) skips_read_only_hosts: bool,
}

#[derive(Clone)]
pub(super) struct Host {
    /// The options for a plaintext connection, which the TLS tunnel builds on.
    pub(super) options: PgConnectOptions,
    /// The IP address to connect to instead of resolving the host name.
    pub(super) address: Option<IpAddr>,
}

impl Settings {
    pub(in crate::db) fn new(url: &str) -> Result<Self> {
        if url.len() > MAX_URL_BYTES {
            return Err(invalid("it is over the limit of 64 KiB"));
        }
        let keywords = Keywords::parse(url, |name| std::env::var(name).ok())?;
        reject_unsupported(&keywords)?;
        // Standby-only targets are not accepted, because a lagging standby would accept tokens that have been revoked.
        let target = keywords.choice("target_session_attrs", &["any", "read-write", "primary", "prefer-standby"])?;
        let seconds = keywords.get("connect_timeout").map(|text| text.trim().parse::<i32>()).transpose();
        let seconds = seconds.map_err(|_| invalid("connect_timeout must be a whole number of seconds"))?;
        Ok(Self {
            hosts: parse_hosts(&keywords)?,
            tls: Tls::new(&keywords)?,
            connect_timeout: seconds.filter(|&seconds| seconds > 0).map(|seconds| Duration::from_secs(seconds as u64)),
            skips_read_only_hosts: target == Some("read-write"),
        })
    }
}

fn reject_unsupported(keywords: &Keywords) -> Result {
    let reject = |name: &str, advice: &str| Err(Error::invalid(format!("Scopekey does not support {name}. {advice}")));
    if let Some((keyword, advice)) = UNSUPPORTED.iter().find(|(keyword, _)| keywords.get(keyword).is_some()) {
        return reject(&format!("the database setting {keyword}"), advice);
    }
    if keywords.get("passfile").is_some() && keywords.get("password").is_none() {
        return reject("passfile in the database URL", "Name the file in the variable PGPASSFILE.");
    }
    if keywords.choice("gssencmode", &["disable", "prefer", "require"])? == Some("require") {
        return reject("gssencmode=require", "Use sslmode=verify-full.");
    }
    Ok(())
}

fn parse_hosts(keywords: &Keywords) -> Result<Vec<Host>> {
    let list = |keyword: &str| keywords.get(keyword).map_or_else(Vec::new, |list| list.split(',').collect::<Vec<_>>());
    let names = list("host");
    let addresses = list("hostaddr");
    let ports = list("port");
    let count = names.len().max(addresses.len()).max(1);
    if count > MAX_HOSTS {
        return Err(invalid(format!("it names more than {MAX_HOSTS} hosts")));
    }
    let is_mismatched = |list: &[&str]| !list.is_empty() && list.len() != count;
    if is_mismatched(&names) || is_mismatched(&addresses) || (ports.len() > 1 && is_mismatched(&ports)) {
        return Err(invalid("its lists of hosts, addresses and ports differ in length"));
    }
    let host = |index: usize| {
        let [name, address] = [&names, &addresses].map(|list| list.get(index).copied().filter(|item| !item.is_empty()));
        let port = parse_port(ports.get(index).or(ports.first()).unwrap_or(&""))?;
        let options = connect_options(keywords, name.or(address), port)?;
        let address =
            address.map(str::parse::<IpAddr>).transpose().map_err(|_| invalid("hostaddr is not an IP address"))?;
        Ok(Host { options: address.into_iter().fold(options, PgConnectOptions::hostaddr), address })
    };
    (0..count).map(host).collect()
}

/// Builds sqlx's options by way of a URL, because only then does sqlx look the host up in the password file.
fn connect_options(keywords: &Keywords, host: Option<&str>, port: u16) -> Result<PgConnectOptions> {
    let forwarded = ["user", "password", "dbname", "options", "statement-cache-capacity"];
    let pairs = forwarded.into_iter().filter_map(|keyword| Some((keyword, keywords.get(keyword)?)));
    let port = port.to_string();
    let pairs = pairs.chain(host.map(|host| ("host", host))).chain([("port", port.as_str())]);
    let options = PgConnectOptions::from_url(&Url::parse_with_params("postgres://", pairs).map_err(invalid)?);
    let name = keywords.get("application_name").or(keywords.get("fallback_application_name"));
    Ok(options
        .map_err(invalid)?
        .application_name(name.unwrap_or("scopekey"))
        .ssl_mode(PgSslMode::Disable)
        // PgBouncer rejects a client that sends this parameter, and no column holds a float.
        .extra_float_digits(None)
        .disable_statement_logging())
}

impl Host {
    pub(super) fn is_socket(&self) -> bool {
        self.options.get_socket().is_some() || self.options.get_host().starts_with('/')
    }
}
