//! Parses a database URL and the `PG*` variables into libpq keywords. Errors never quote a value, as it may be secret.

use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;
use url::Url;

use crate::error::{Error, Result, quoted};

/// The recognized keywords, each with the environment variable that provides its default.
const KNOWN: [(&str, Option<&str>); 31] = [
    ("application_name", Some("PGAPPNAME")),
    ("channel_binding", Some("PGCHANNELBINDING")),
    ("connect_timeout", Some("PGCONNECT_TIMEOUT")),
    ("dbname", Some("PGDATABASE")),
    ("fallback_application_name", None),
    ("gssencmode", Some("PGGSSENCMODE")),
    ("host", Some("PGHOST")),
    ("hostaddr", Some("PGHOSTADDR")),
    // sqlx reads PGOPTIONS and PGPASSFILE itself.
    ("options", None),
    ("passfile", None),
    ("password", Some("PGPASSWORD")),
    ("port", Some("PGPORT")),
    ("replication", None),
    ("require_auth", Some("PGREQUIREAUTH")),
    ("requirepeer", Some("PGREQUIREPEER")),
    ("service", Some("PGSERVICE")),
    ("ssl_max_protocol_version", Some("PGSSLMAXPROTOCOLVERSION")),
    ("ssl_min_protocol_version", Some("PGSSLMINPROTOCOLVERSION")),
    ("sslcert", Some("PGSSLCERT")),
    ("sslcertmode", Some("PGSSLCERTMODE")),
    ("sslcrl", Some("PGSSLCRL")),
    ("sslcrldir", Some("PGSSLCRLDIR")),
    ("sslkey", Some("PGSSLKEY")),
    ("sslmode", Some("PGSSLMODE")),
    ("sslnegotiation", Some("PGSSLNEGOTIATION")),
    ("sslpassword", None),
    ("sslrootcert", Some("PGSSLROOTCERT")),
    ("sslsni", Some("PGSSLSNI")),
    ("statement-cache-capacity", None),
    ("target_session_attrs", Some("PGTARGETSESSIONATTRS")),
    ("user", Some("PGUSER")),
];

/// Keywords that are accepted but have no effect here: text is always UTF-8, only one host is the primary, Kerberos is
/// never used, and an unresponsive connection times out before TCP would notice.
const IGNORED: [&str; 11] = [
    "client_encoding",
    "gssdelegation",
    "gsslib",
    "keepalives",
    "keepalives_count",
    "keepalives_idle",
    "keepalives_interval",
    "krbsrvname",
    "load_balance_hosts",
    "sslcompression",
    "tcp_user_timeout",
];

pub(super) struct Keywords(BTreeMap<&'static str, String>);

pub(super) fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::invalid("The database URL is not valid").with_cause(cause)
}

const NEEDS_ENCODING: &str =
    "its password must be percent-encoded. Write # as %23, / as %2F, ? as %3F, @ as %40 and & as %26.";

fn decode(text: &str) -> Result<String> {
    let text = percent_decode_str(text).decode_utf8().ok().filter(|text| !text.contains('\0'));
    text.map(Into::into).ok_or_else(|| invalid("it is not valid UTF-8 after percent-decoding"))
}

impl Keywords {
    pub(super) fn parse(url: &str, variable: impl Fn(&str) -> Option<String>) -> Result<Self> {
        let variable = |name: &str| variable(name).filter(|value| !value.is_empty());
        let from_variables = KNOWN.iter().filter_map(|&(keyword, name)| Some((keyword, variable(name?)?)));
        let mut keywords = Self(from_variables.collect());
        if variable("PGREQUIRESSL").is_some_and(|value| value.starts_with('1')) {
            keywords.0.entry("sslmode").or_insert_with(|| "require".to_owned());
        }

        if url.contains('#') {
            return Err(invalid(NEEDS_ENCODING));
        }
        // A list of hosts, or an empty host, is not valid in a standard URL, so the hosts are extracted first.
        let (_, rest) = url.trim().split_once("://").ok_or_else(|| invalid("it must begin with postgres://"))?;
        let (authority, rest) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        let (login, hosts) = authority.rsplit_once('@').unwrap_or(("", authority));
        let parsed = Url::parse(&format!("postgres://{login}@host{rest}")).map_err(invalid)?;
        let path = parsed.path().trim_start_matches('/');
        // An unencoded `/` or `?` in a password ends the authority early, and leaves the password's `@` in `rest`.
        let has_at = rest.contains('@');
        let has_stray_at = login.is_empty() && has_at;
        let is_split_by_slash = path.contains('@') && (path.contains('/') || (has_stray_at && hosts.contains(':')));
        if is_split_by_slash {
            return Err(invalid(NEEDS_ENCODING));
        }
        keywords.read_hosts(hosts).map_err(|error| if has_at { invalid(NEEDS_ENCODING) } else { error })?;
        keywords.set_if_not_empty("user", decode(parsed.username())?);
        keywords.set_if_not_empty("password", decode(parsed.password().unwrap_or_default())?);
        keywords.set_if_not_empty("dbname", decode(path)?);

        // If an unencoded character split the password, a parameter's name may be part of it, so errors must omit it.
        let mut may_be_password = has_at;
        for pair in parsed.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, ""));
            let name = decode(name)?;
            if !pair.contains('=') || !keywords.read_parameter(&name, value)? {
                if may_be_password || name.contains('@') {
                    return Err(invalid(format!("it has an unknown parameter, or {NEEDS_ENCODING}")));
                }
                if !pair.contains('=') {
                    return Err(invalid("a parameter has no ="));
                }
                return Err(invalid(format!("Postgres has no parameter {}. Remove it.", quoted(&name))));
            }
            may_be_password = has_at || name.ends_with("password");
        }
        Ok(keywords)
    }

    fn read_hosts(&mut self, list: &str) -> Result {
        let mut hosts = Vec::new();
        let mut ports = Vec::new();
        for entry in list.split(',') {
            let (host, port) = entry.rsplit_once(':').filter(|_| !entry.ends_with(']')).unwrap_or((entry, ""));
            parse_port(port)?;
            hosts.push(decode(host.trim_matches(['[', ']']))?);
            ports.push(port);
        }
        self.set_if_not_empty("host", hosts.join(","));
        self.set_if_not_empty("port", ports.join(","));
        Ok(())
    }

    /// Applies one query parameter, and returns whether its name is recognized.
    fn read_parameter(&mut self, name: &str, encoded: &str) -> Result<bool> {
        let value = decode(encoded)?;
        if let Some(setting) = name.strip_prefix("options[").and_then(|name| name.strip_suffix(']')) {
            let value = decode(&encoded.replace('+', " "))?.replace('\\', r"\\").replace(' ', r"\ ");
            self.add_options(&format!("-c {setting}={value}"));
            return Ok(true);
        }
        let (name, value) = match (name, value.as_str()) {
            ("options", _) => {
                // In other parameters `+` is a literal, as it is for psql. In `options` it can only mean a space.
                self.add_options(&decode(&encoded.replace('+', " "))?);
                return Ok(true);
            }
            ("ssl", "true") | ("requiressl", "1") => ("sslmode", "require".to_owned()),
            ("requiressl", "0") => ("sslmode", "prefer".to_owned()),
            // These are sqlx's names for the same keywords.
            ("ssl-mode", _) => ("sslmode", value),
            ("ssl-root-cert" | "ssl-ca", _) => ("sslrootcert", value),
            ("ssl-cert", _) => ("sslcert", value),
            ("ssl-key", _) => ("sslkey", value),
            _ => (name, value),
        };
        let Some(&(keyword, _)) = KNOWN.iter().find(|(keyword, _)| *keyword == name) else {
            return Ok(IGNORED.contains(&name));
        };
        self.0.insert(keyword, value);
        Ok(true)
    }

    fn add_options(&mut self, options: &str) {
        self.0.entry("options").or_default().extend([" ", options]);
    }

    fn set_if_not_empty(&mut self, keyword: &'static str, value: String) {
        if !value.is_empty() {
            self.0.insert(keyword, value);
        }
    }

    /// Returns the keyword's value. An empty value counts as unset, so that the default applies.
    pub(super) fn get(&self, keyword: &str) -> Option<&str> {
        self.0.get(keyword).map(String::as_str).filter(|value| !value.is_empty())
    }

    /// Returns which of `choices` the keyword is set to, ignoring case. An empty value is an error, because it may come
    /// from a template that failed to fill in a strict setting.
    pub(super) fn choice(&self, keyword: &str, choices: &[&'static str]) -> Result<Option<&'static str>> {
        let choose = |value: &str| {
            let chosen = choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(value));
            chosen.ok_or_else(|| invalid(format!("{keyword} must be one of {}", choices.join(", "))))
        };
        self.0.get(keyword).map(String::as_str).map(choose).transpose()
    }
}

pub(super) fn parse_port(text: &str) -> Result<u16> {
    if text.is_empty() {
        return Ok(5432);
    }
    text.parse().ok().filter(|&port| port > 0).ok_or_else(|| invalid("a port must be a number from 1 to 65535"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(url: &str) -> Result<String> {
        let variable = |name: &str| (name == "PGUSER").then(|| "from_env".to_owned());
        let pairs = Keywords::parse(url, variable)?.0.into_iter().map(|(name, value)| format!("{name}={value}"));
        Ok(pairs.collect::<Vec<_>>().join(" | "))
    }

    #[test]
    fn every_url_form_is_parsed_into_libpq_keywords() {
        for (url, keywords) in [
            ("postgres://", "user=from_env"),
            ("postgresql://app:p%23ss@db:5433/a%20b\n", "dbname=a b | host=db | password=p#ss | port=5433 | user=app"),
            ("postgres://app:p@ss@db/my@db", "dbname=my@db | host=db | password=p@ss | user=app"),
            ("postgres://a:1,[::1],[::2]:3/d", "dbname=d | host=a,::1,::2 | port=1,,3 | user=from_env"),
            ("postgres://app@/d?host=/run/pg", "dbname=d | host=/run/pg | user=app"),
            ("postgres://%2Frun%2Fpg:7", "host=/run/pg | port=7 | user=from_env"),
            ("postgres://db:1?user=me@corp&password=a+b", "host=db | password=a+b | port=1 | user=me@corp"),
            ("postgres://?ssl=true&ssl-ca=f&keepalives=1", "sslmode=require | sslrootcert=f | user=from_env"),
            ("postgres://?options=-c+a%3D1&options[b]=2%203", r"options= -c a=1 -c b=2\ 3 | user=from_env"),
        ] {
            assert_eq!(read(url).unwrap(), keywords, "{url}");
        }
    }

    #[test]
    fn empty_variable_is_ignored_and_pgrequiressl_sets_sslmode() {
        let mode = |url: &str, variables: &[(&str, &str)]| {
            let variable = |name: &str| variables.iter().find(|(key, _)| *key == name).map(|&(_, value)| value.into());
            Keywords::parse(url, variable).unwrap().choice("sslmode", &["disable", "require"]).ok()
        };
        assert_eq!(mode("postgres://", &[("PGSSLMODE", "")]), Some(None));
        assert_eq!(mode("postgres://", &[("PGREQUIRESSL", "1")]), Some(Some("require")));
        assert_eq!(mode("postgres://", &[("PGREQUIRESSL", "1"), ("PGSSLMODE", "disable")]), Some(Some("disable")));
        assert_eq!(mode("postgres://?sslmode=", &[("PGSSLMODE", "require")]), None);
    }

    #[test]
    fn unencoded_password_is_reported_without_being_quoted() {
        let passwords = ["zq#zq", "zq/zq", "zq?zq", "12#zq", "12/zq", "12?zq", "12?zq=zq", "zq@zq/zq", "zq@zq?zq"];
        let passwords = passwords.into_iter().chain(["zq@zq?zq=1", "zq@zq?zq=1&zq=2"]);
        let urls = passwords.map(|password| format!("postgres://app:{password}@host/db")).collect::<Vec<_>>();
        let in_query = ["postgres://host/db?password=zq&zq=zq", "postgres://host/db?password=zq#zq"];
        for url in urls.iter().map(String::as_str).chain(in_query) {
            let error = read(url).unwrap_err().to_string();
            assert!(error.contains("must be percent-encoded") && !error.contains("zq"), "{url}: {error}");
        }
    }
}
