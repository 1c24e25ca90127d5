//! Selects the proxy for a request from the standard environment variables.

use axum::http::Uri;
use hyper_util::client::proxy::matcher::{Intercept, Matcher};

pub(super) struct Proxies {
    matcher: Matcher,
    /// The entries of `NO_PROXY`, kept to check the wildcards that the matcher does not support.
    no_proxy: String,
}

impl Proxies {
    /// Reads the variables with `read_var`. The first proxy that is set is used for both http and https.
    pub(super) fn new(read_var: impl Fn(&str) -> Option<String>) -> Self {
        let first_set = |names: &[&str]| {
            let variants = names.iter().flat_map(|name| [name.to_uppercase(), name.to_lowercase()]);
            // SOCKS proxies are not supported, so one in `ALL_PROXY` must not hide an HTTP proxy in a later variable.
            let is_socks = |value: &str| value.to_ascii_lowercase().starts_with("socks") && value.contains("://");
            variants
                .filter_map(|name| read_var(&name))
                .find(|value| !value.is_empty() && !is_socks(value))
                .unwrap_or_default()
        };
        let no_proxy = format!("localhost,127.0.0.0/8,::1,{}", first_set(&["no_proxy"]).to_ascii_lowercase());
        let matcher = Matcher::builder().all(first_set(&["all_proxy", "https_proxy", "http_proxy"])).no(&no_proxy);
        Self { matcher: matcher.build(), no_proxy }
    }

    pub(super) fn proxy_for(&self, uri: &Uri) -> Option<Intercept> {
        let host = uri.host().unwrap_or_default().to_ascii_lowercase();
        if self.no_proxy.split(',').any(|pattern| wildcard_matches(pattern.trim(), &host)) {
            return None;
        }
        self.matcher.intercept(uri)
    }
}

/// Returns whether `host` matches a pattern such as `*`, `*.example.com`, `10.*` or `10.`.
fn wildcard_matches(pattern: &str, host: &str) -> bool {
    let start = pattern.strip_suffix('*').or(pattern.ends_with('.').then_some(pattern));
    start.is_some_and(|start| host.starts_with(start))
        || pattern.strip_prefix('*').is_some_and(|end| host.ends_with(end))
}

#[cfg(test)]
#[test]
fn no_proxy_matches_names_networks_and_wildcards() {
    let is_direct = |exceptions: &str, host: &str| {
        let proxies = Proxies::new(|name| match name {
            "https_proxy" => Some("http://proxy.test".to_owned()),
            "NO_PROXY" => Some(exceptions.to_owned()),
            _ => None,
        });
        proxies.proxy_for(&format!("https://{host}").parse().unwrap()).is_none()
    };
    for (exceptions, direct, proxied) in [
        ("", "[::1]", "a.test"),
        ("other.test, corp.test", "a.corp.test", "acorp.test"),
        (".corp.test", "a.corp.test", "acorp.test"),
        ("other.test, *.Corp.test", "a.corp.TEST", "acorp.test"),
        ("192.0.2.0/25", "192.0.2.1", "192.0.2.200"),
        ("192.0.*", "192.0.2.1", "198.51.100.1"),
        ("192.0.", "192.0.2.1", "198.51.100.1"),
    ] {
        assert!(is_direct(exceptions, direct) && !is_direct(exceptions, proxied), "{exceptions}");
    }
    assert!(is_direct("*", "a.test") && is_direct("*", "192.0.2.1"));
}

#[cfg(test)]
#[test]
fn socks_proxy_does_not_hide_an_http_proxy() {
    let proxies = Proxies::new(|name| match name {
        "ALL_PROXY" => Some("socks5://socks.test".to_owned()),
        "HTTPS_PROXY" => Some("http://proxy.test".to_owned()),
        _ => None,
    });
    assert_eq!(proxies.proxy_for(&"https://a.test".parse().unwrap()).unwrap().uri().host(), Some("proxy.test"));
}
