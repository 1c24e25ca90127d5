//! `scopekey serve`

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::data::DataOptions;
use super::logging::LogOptions;
use super::terminal::print;
use crate::access::Gate;
use crate::accounts::links::{self, Purpose};
use crate::clock::parse_duration;
use crate::db::Db;
use crate::error::{Error, Result};
use crate::http::{self, App, Routes};
use crate::policy::Policy;
use crate::store::{Actor, Store};
use crate::tokens::parse_network;
use crate::workspace::{JobLimits, Key, Runner};

#[derive(clap::Args)]
pub(super) struct Options {
    /// The address and port to serve on
    #[arg(long, env = "SCOPEKEY_LISTEN", default_value = "127.0.0.1:3000", value_name = "ADDRESS", value_parser = parse_listen)]
    listen: SocketAddr,
    #[command(flatten)]
    data: DataOptions,
    /// The origin that people open, such as https://tokens.example.com. Needed behind a proxy
    #[arg(long, env = "SCOPEKEY_PUBLIC_URL", value_name = "URL", value_parser = parse_origin)]
    public_url: Option<String>,
    /// The domains and routes of your own API. Reloaded on SIGHUP
    #[arg(long, env = "SCOPEKEY_POLICY", value_name = "FILE")]
    policy: Option<PathBuf>,
    /// A proxy whose X-Forwarded-For is believed. Repeat it, or separate with commas
    #[arg(long, env = "SCOPEKEY_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',', value_parser = parse_network)]
    trusted_proxy: Vec<IpNet>,
    /// The longest that a new token may live, such as 90d
    #[arg(long, env = "SCOPEKEY_MAX_TOKEN_LIFETIME", value_name = "DURATION", value_parser = parse_duration)]
    max_token_lifetime: Option<Duration>,
    /// The key that encrypts variables and resources [default: secret.key in the data directory]
    #[arg(long, env = "SCOPEKEY_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// How long a job may run
    #[arg(long, env = "SCOPEKEY_JOB_TIMEOUT", default_value = "5m", value_name = "DURATION", value_parser = parse_duration)]
    job_timeout: Duration,
    /// How much a job may write to stdout and stderr together
    #[arg(long, env = "SCOPEKEY_MAX_JOB_OUTPUT", default_value = "1048576", value_name = "BYTES", value_parser = clap::value_parser!(u32).range(1..=1 << 28))]
    max_job_output: u32,
    /// How many jobs may run at once on this server
    #[arg(long, env = "SCOPEKEY_MAX_JOBS", default_value = "16", value_name = "COUNT", value_parser = clap::value_parser!(u16).range(1..))]
    max_jobs: u16,
    /// How long ended jobs are kept
    #[arg(long, env = "SCOPEKEY_KEEP_JOBS", default_value = "7d", value_name = "DURATION", value_parser = parse_duration)]
    keep_jobs: Duration,
    /// Serve Prometheus metrics at /metrics on this address. Without it, there are none
    #[arg(long, env = "SCOPEKEY_METRICS_LISTEN", value_name = "ADDRESS", value_parser = parse_listen)]
    metrics_listen: Option<SocketAddr>,
    #[command(flatten)]
    log: LogOptions,
}

fn parse_listen(text: &str) -> Result<SocketAddr, String> {
    let address = text.trim().replacen("localhost:", "127.0.0.1:", 1).parse();
    address.map_err(|_| "give an address and a port, such as 127.0.0.1:3000 or [::]:3000".to_owned())
}

fn parse_origin(text: &str) -> Result<String, String> {
    let url = url::Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("give a URL that begins with https:// or http://")?;
    if url.path() != "/" || url.query().is_some() {
        return Err("give an origin with no path: Scopekey needs a host name of its own".to_owned());
    }
    Ok(url.origin().ascii_serialization())
}

/// Where this machine reaches a listener.
fn local_url(mut address: SocketAddr) -> String {
    match address.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
        _ => {}
    }
    format!("http://{address}")
}

async fn open_store(options: &Options) -> Result<(Arc<Store>, Key)> {
    let policy = Policy::load(options.policy.as_deref())?;
    let location = options.data.location()?;
    options.data.make_dir()?;
    let key_file = options.key_file.clone().unwrap_or_else(|| options.data.data_dir.join("secret.key"));
    let (db, key) = Db::open_checked(&location, async |db| Key::for_database(db, &key_file).await).await?;
    Ok((Store::new(db, policy, options.max_token_lifetime), key))
}

pub(super) async fn run(options: Options) -> Result {
    options.log.start();
    // Each connection is a file, and the usual soft limit is 1,024. If this fails, that limit holds.
    let most_files = getrlimit(Resource::Nofile).maximum;
    let _ =
        setrlimit(Resource::Nofile, Rlimit { current: most_files.map(|most| most.min(65_536)), maximum: most_files });
    let signals = Signals::catch().map_err(|cause| Error::unavailable("Cannot catch signals", cause))?;

    let (store, key) = open_store(&options).await?;
    let (listener, address) = http::listen(options.listen).await?;
    let limits = JobLimits {
        time: options.job_timeout,
        output_bytes: options.max_job_output as usize,
        at_once: options.max_jobs.into(),
        kept_for: options.keep_jobs,
    };
    let runner = Runner::new(store.clone(), &options.data.data_dir, limits, local_url(address)).await?;
    let gate = Gate::new(store.clone(), runner.server_id()).await?;
    let (public_url, trusted_proxies) = (options.public_url.clone(), options.trusted_proxy);
    let app = Arc::new(App {
        api: http::outline(),
        gate: gate.clone(),
        runner: runner.clone(),
        key,
        public_url,
        trusted_proxies,
    });

    let (stop_serving, stop_chores) = (CancellationToken::new(), CancellationToken::new());
    let mut greeting = format!("Scopekey is listening on http://{address}\n");
    if let Some(wanted) = options.metrics_listen {
        let (listener, address) = http::listen(wanted).await?;
        tokio::spawn(http::serve(listener, Routes::metrics(&app), stop_serving.clone()));
        greeting += &format!("Metrics are at http://{address}/metrics\n");
    }
    let base_url = options.public_url.unwrap_or_else(|| local_url(address));
    greeting += &match links::for_setup(&Actor::command_line(&store)).await? {
        Some(code) => format!("Set up the first account at {}", Purpose::Setup.url(&base_url, &code)),
        None => format!("Sign in at {base_url}/login"),
    };
    let routes = Routes::main(&app, crate::ui::router(&app));
    print(&greeting)?;

    let serving = tokio::spawn(http::serve(listener, routes, stop_serving.clone()));
    let lifetime = async {
        signals.until_stop(&store, options.policy.as_deref()).await;
        tracing::info!("stopping");
        // Jobs first: they may still call the API.
        runner.stop().await;
        stop_serving.cancel();
        let _ = serving.await;
        stop_chores.cancel();
    };
    tokio::join!(lifetime, gate.run(stop_chores.clone()), runner.tend(stop_chores.clone()));
    // A database that has gone silent must not keep the process alive.
    let _ = tokio::time::timeout(Duration::from_secs(3), store.db.close()).await;
    Ok(())
}

struct Signals {
    terminate: Signal,
    interrupt: Signal,
    hangup: Signal,
}

impl Signals {
    fn catch() -> std::io::Result<Self> {
        // Uncaught, a write past a file-size limit would kill the process without a word.
        drop(signal(SignalKind::from_raw(rustix::process::Signal::XFSZ.as_raw()))?);
        Ok(Self {
            terminate: signal(SignalKind::terminate())?,
            interrupt: signal(SignalKind::interrupt())?,
            hangup: signal(SignalKind::hangup())?,
        })
    }

    async fn until_stop(mut self, store: &Store, policy_file: Option<&Path>) {
        loop {
            tokio::select! {
                _ = self.terminate.recv() => return,
                _ = self.interrupt.recv() => return,
                _ = self.hangup.recv() => {}
            }
            let file = policy_file.map(Path::to_owned);
            match tokio::task::spawn_blocking(move || Policy::load(file.as_deref()))
                .await
                .map_err(Error::internal)
                .flatten()
            {
                Ok(policy) => {
                    let routes = policy.route_count();
                    store.policy.store(Arc::new(policy));
                    tracing::info!(routes, "policy reloaded");
                }
                Err(error) => tracing::error!(%error, "policy not reloaded; the old one stays"),
            }
        }
    }
}
