//! Tests of the proxy configurations in `deploy/`, each run with the real proxy.

/// Generates one test per proxy for each of the named functions.
macro_rules! through_each_proxy {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            through_each_proxy!(@ $name: nginx Nginx, caddy Caddy, traefik Traefik, envoy Envoy, ingress IngressNginx);
        }
    )*};
    (@ $name:ident: $($test:ident $proxy:ident),*) => {$(
        #[test]
        #[ignore = "needs the proxy"]
        fn $test() {
            super::$name(crate::proxies::programs::Proxy::$proxy);
        }
    )*};
}

mod clients;
mod credentials;
mod denials;
mod fixture;
mod gitleaks;
mod programs;
mod recording_api;
mod requests;
