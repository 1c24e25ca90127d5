//! Starts each proxy with its configuration from `deploy/`, in which only the ports and paths are changed.
//! For ingress-nginx, the nginx configuration is generated from the annotations there.

use std::fs;
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::Command;

use crate::raw_http::free_port;
use crate::support::{REPO_ROOT, program};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Proxy {
    Nginx,
    Caddy,
    Traefik,
    Envoy,
    /// nginx, configured as the ingress-nginx controller would configure it for the annotations in `deploy/`.
    IngressNginx,
}

impl Proxy {
    /// Returns whether the proxy can remove a token from the query. If it cannot, Scopekey rejects a token there.
    pub(super) fn can_rewrite_query(self) -> bool {
        !matches!(self, Self::Traefik | Self::IngressNginx)
    }

    /// Returns the status that the proxy's client receives when Scopekey responds with `status`.
    pub(super) fn relayed_status(self, status: u16) -> u16 {
        if self == Self::IngressNginx && !matches!(status, 200 | 401 | 403) { 500 } else { status }
    }
}

pub(super) struct Ports {
    pub(super) scopekey: SocketAddr,
    pub(super) api: SocketAddr,
    pub(super) proxy: u16,
}

/// Builds the command that starts `proxy`, with its configuration and logs in `folder`.
pub(super) fn command(proxy: Proxy, folder: &Path, ports: &Ports) -> Command {
    let substitutions = [
        ("127.0.0.1:3000", ports.scopekey.to_string()),
        ("scopekey.default.svc.cluster.local:3000", ports.scopekey.to_string()),
        ("127.0.0.1:8000", ports.api.to_string()),
        (":8080", format!(":{}", ports.proxy)),
        // This is Caddy's admin port.
        (":2019", format!(":{}", free_port())),
        ("port_value: 3000 ", format!("port_value: {} ", ports.scopekey.port())),
        ("port_value: 8000 ", format!("port_value: {} ", ports.api.port())),
        ("port_value: 8080 ", format!("port_value: {} ", ports.proxy)),
        ("/var/log/nginx", folder.display().to_string()),
        ("/etc/traefik", folder.display().to_string()),
    ];
    let read_config = |name: &str| {
        let text = fs::read_to_string(Path::new(REPO_ROOT).join("deploy").join(name)).unwrap();
        substitutions.iter().fold(text, |text, (from, to)| text.replace(from, to))
    };
    let install = |name: &str| fs::write(folder.join(Path::new(name).file_name().unwrap()), read_config(name)).unwrap();
    let (name, args) = match proxy {
        Proxy::Nginx => configure_nginx(folder, &read_config("nginx.conf")),
        Proxy::IngressNginx => {
            configure_nginx(folder, &ingress_nginx_config(&read_config("ingress-nginx.yaml"), ports))
        }
        Proxy::Caddy => {
            install("Caddyfile");
            ("caddy", "run")
        }
        Proxy::Traefik => {
            ["traefik/traefik.yml", "traefik/dynamic.yml"].into_iter().for_each(install);
            ("traefik", "--configFile=traefik.yml")
        }
        Proxy::Envoy => {
            install("envoy.yaml");
            ("envoy", "-c envoy.yaml --concurrency 1 --disable-hot-restart --file-flush-interval-msec 50")
        }
    };
    let mut command = program(name, folder);
    command.args(args.split(' '));
    command
}

/// Writes nginx's configuration, and returns the program and its arguments. The main file logs like a distribution's
/// does, so its logs would reveal any token that the configuration from `deploy/` fails to keep out of them.
fn configure_nginx(folder: &Path, server: &str) -> (&'static str, &'static str) {
    // When root starts nginx, the worker runs as `nobody` and needs access to the folder.
    fs::set_permissions(folder, fs::Permissions::from_mode(0o755)).unwrap();
    let temporary =
        ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(|kind| format!("{kind}_temp_path {kind};"));
    let main = format!(
        "daemon off; pid nginx.pid; error_log error.log info; events {{}}
        http {{ types {{ text/html html; }} access_log access.log; {} include scopekey.conf; }}",
        temporary.concat()
    );
    fs::write(folder.join("nginx.conf"), main).unwrap();
    fs::write(folder.join("scopekey.conf"), server).unwrap();
    ("nginx", "-e stderr -c nginx.conf -p .")
}

/// Builds the nginx configuration that the ingress-nginx controller would: the directives for each annotation, and the
/// headers that the controller always sends. The optional snippet is enabled.
fn ingress_nginx_config(ingress: &str, Ports { api, proxy, .. }: &Ports) -> String {
    let annotation = |name: &str| {
        let line = ingress.split(&format!("  nginx.ingress.kubernetes.io/{name}: ")).nth(1).unwrap().lines().next();
        line.unwrap().trim_matches('"')
    };
    let copy_auth_header = |(index, name): (usize, &str)| {
        let variable = name.to_lowercase().replace('-', "_");
        format!(
            "auth_request_set $auth_header{index} $upstream_http_{variable}; proxy_set_header {name} $auth_header{index};\n"
        )
    };
    let auth_headers: String =
        annotation("auth-response-headers").split(',').enumerate().map(copy_auth_header).collect();
    // The snippet is commented out in the file, so uncomment its lines.
    let snippet: String = ingress.lines().filter_map(|line| line.strip_prefix("    #   ")).collect();
    let [auth_url, buffer_size, body_size, request_buffering, read_timeout, send_timeout] = [
        "auth-url",
        "proxy-buffer-size",
        "proxy-body-size",
        "proxy-request-buffering",
        "proxy-read-timeout",
        "proxy-send-timeout",
    ]
    .map(annotation);
    let common_directives = format!(
        "proxy_http_version 1.1; proxy_buffering off; proxy_buffer_size {buffer_size}; proxy_buffers 4 {buffer_size};
        client_max_body_size {body_size}; proxy_request_buffering {request_buffering};
        proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $connection_upgrade;
        proxy_set_header X-Real-IP $remote_addr; proxy_set_header X-Forwarded-For $remote_addr;"
    );
    format!(
        "map $http_upgrade $connection_upgrade {{ default upgrade; '' ''; }}
        server {{
            listen 127.0.0.1:{proxy};
            location = /_external-auth {{
                internal; {common_directives}
                proxy_pass_request_body off; proxy_set_header Content-Length '';
                proxy_set_header X-Original-URL $scheme://$http_host$request_uri;
                proxy_set_header X-Original-Method $request_method;
                set $target {auth_url}; proxy_pass $target;
            }}
            location / {{
                auth_request /_external-auth; {auth_headers} {snippet} {common_directives}
                proxy_read_timeout {read_timeout}s; proxy_send_timeout {send_timeout}s;
                proxy_set_header Host $http_host;
                proxy_pass http://{api};
            }}
        }}"
    )
}
