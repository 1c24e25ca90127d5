use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::OptionFuture;
use ipnet::IpNet;
use tokio_util::sync::CancellationToken;

use super::data::DataOptions;
use super::logging::LogOptions;
use super::notifications::NotificationOptions;
use super::policy_source::PolicyOptions;
use super::signals::Signals;
use super::sso::SsoOptions;
use super::terminal::print;
use crate::access::Authenticator;
use crate::accounts::links;
use crate::clock::parse_duration;
use crate::db::Db;
use crate::error::Result;
use crate::gateway::{Gateway, UiOrigin};
use crate::grants::Issuer;
use crate::http::{self, App, Routes};
use crate::inbound::{Tls, listen, local_address, raise_file_limit};
use crate::notifications::NotificationSender;
use crate::outbound::{AddressFilter, is_loopback};
use crate::policy::{Policy, parse_cors_origin, parse_listen, parse_origin, parse_url};
use crate::requests::LogSettings;
use crate::store::{Actor, NotificationChannels, Store};
use crate::tokens::{parse_network, run_expiry_warnings};
use crate::workspace::triggers::Deliveries;
use crate::workspace::{JobLimits, Runner};

#[derive(clap::Args)]
pub(super) struct Options {
    /// The IP address and port to listen on. Port 0 picks a free port
    #[arg(long, env = "SCOPEKEY_LISTEN", default_value = "127.0.0.1:3000", value_name = "ADDRESS", value_parser = parse_listen)]
    listen: SocketAddr,
    #[command(flatten)]
    data: DataOptions,
    /// The origin at which users reach the server, such as https://tokens.example.com. Required behind a proxy
    #[arg(long, env = "SCOPEKEY_PUBLIC_URL", value_name = "URL", value_parser = parse_origin)]
    public_url: Option<String>,
    #[command(flatten)]
    policy: PolicyOptions,
    /// Serve the pages and the services over HTTPS, with this PEM certificate chain. Reloaded on SIGHUP
    #[arg(long, env = "SCOPEKEY_TLS_CERT", value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, env = "SCOPEKEY_TLS_KEY", value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// A proxy whose X-Forwarded-For header is trusted. Repeat the flag, or separate values with commas
    #[arg(long, env = "SCOPEKEY_TRUSTED_PROXY", value_name = "CIDR", value_delimiter = ',', value_parser = parse_network)]
    trusted_proxy: Vec<IpNet>,
    /// An origin whose pages can call every webhook and trigger, or *. Repeat the flag, or separate values with commas
    #[arg(long, env = "SCOPEKEY_CORS_ORIGIN", value_name = "ORIGIN", value_delimiter = ',', value_parser = parse_cors_origin)]
    cors_origin: Vec<String>,
    /// The maximum lifetime of a new token, such as 90d. The token rules can set a shorter one
    #[arg(long, env = "SCOPEKEY_MAX_TOKEN_LIFETIME", value_name = "DURATION", value_parser = parse_duration)]
    max_token_lifetime: Option<Duration>,
    /// Do not fetch MCP client metadata documents, so that clients register instead. Use this if the server has no
    /// internet access
    #[arg(long, env = "SCOPEKEY_NO_CLIENT_DOCUMENTS", value_parser = clap::builder::BoolishValueParser::new())]
    no_client_documents: bool,
    /// The maximum memory for caching tokens and their owners, in MiB. The default holds a million similar tokens, or
    /// about 200,000 that each have a scope of their own
    #[arg(long, env = "SCOPEKEY_CACHE_SIZE", default_value = "192", value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..=1 << 20))]
    cache_size: u32,
    /// How long a job can run, including all steps of a flow
    #[arg(long, env = "SCOPEKEY_JOB_TIMEOUT", default_value = "5m", value_name = "DURATION", value_parser = parse_duration)]
    job_timeout: Duration,
    /// How many bytes a job can write to stdout and stderr together, up to 256 MiB
    #[arg(long, env = "SCOPEKEY_MAX_JOB_OUTPUT", default_value = "1048576", value_name = "BYTES", value_parser = clap::value_parser!(u32).range(1..=1 << 28))]
    max_job_output: u32,
    /// How many jobs can run at once on this server
    #[arg(long, env = "SCOPEKEY_MAX_JOBS", default_value = "16", value_name = "COUNT", value_parser = clap::value_parser!(u16).range(1..))]
    max_jobs: u16,
    /// How long to keep finished jobs and trigger deliveries
    #[arg(long, env = "SCOPEKEY_KEEP_JOBS", default_value = "7d", value_name = "DURATION", value_parser = parse_duration)]
    keep_jobs: Duration,
    /// How long to keep the request log
    #[arg(long, env = "SCOPEKEY_KEEP_REQUESTS", default_value = "30d", value_name = "DURATION", value_parser = parse_duration)]
    keep_requests: Duration,
    /// How many rows of allowed requests the request log keeps for each user. It keeps as many of denied ones
    #[arg(long, env = "SCOPEKEY_MAX_REQUEST_ROWS", default_value = "100000", value_name = "COUNT", value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    max_request_rows: u32,
    /// Do not record requests in the request log
    #[arg(long, env = "SCOPEKEY_NO_REQUEST_LOG", value_parser = clap::builder::BoolishValueParser::new())]
    no_request_log: bool,
    /// Serve Prometheus metrics at /metrics on this address. If omitted, no metrics are served
    #[arg(long, env = "SCOPEKEY_METRICS_LISTEN", value_name = "ADDRESS", value_parser = parse_listen)]
    metrics_listen: Option<SocketAddr>,
    #[command(flatten)]
    log: LogOptions,
    #[command(flatten)]
    sso: SsoOptions,
    #[command(flatten)]
    notifications: NotificationOptions,
}

impl Options {
    /// Returns the addresses from which OAuth clients' metadata documents may be fetched, or `None` if fetching is off.
    fn client_document_filter(&self) -> Option<AddressFilter> {
        let has_local_url =
            self.public_url.as_deref().is_none_or(|url| parse_url(url).is_ok_and(|url| is_loopback(&url)));
        // Only a local server may fetch from loopback. A loopback listener is still public if it is behind a proxy.
        let is_local = self.listen.ip().is_loopback() && has_local_url && self.trusted_proxy.is_empty();
        let filter = if is_local { AddressFilter::PublicAndLoopback } else { AddressFilter::Public };
        (!self.no_client_documents).then_some(filter)
    }
}

async fn open_store(options: &Options, policy: Policy, sender: &NotificationSender) -> Result<Arc<Store>> {
    let location = options.data.location()?;
    let key = options.data.key();
    options.data.create_dir()?;
    let (db, ()) = Db::open_checked(&location, async |db| key.load_or_create(db).await).await?;
    let has_webhook = sender.webhook.is_some();
    let has_mail = sender.mailer.is_some();
    Ok(Arc::new(Store {
        max_token_lifetime: options.max_token_lifetime,
        allows_passwords: !options.sso.no_passwords,
        notifications: NotificationChannels { has_webhook, has_mail, public_url: options.public_url.clone() },
        ..Store::new(db, key, policy)
    }))
}

pub(super) async fn run(options: Options) -> Result {
    options.log.init();
    raise_file_limit();
    let mut signals = Signals::install()?;

    let own_ports = [options.listen].into_iter().chain(options.metrics_listen).map(|address| address.port());
    let (source, policy, reserved) = options.policy.load(own_ports.collect()).await?;
    let tls_files = options.tls_cert.clone().zip(options.tls_key.clone());
    let tls = tls_files.map(|(cert, key)| Tls::load(cert, key).map(Arc::new)).transpose()?;
    let provider = options.sso.provider()?;
    let sender = options.notifications.sender(options.public_url.as_deref())?;
    let store = open_store(&options, policy, &sender).await?;
    let (listener, address) = listen(options.listen).await?;
    // Scripts call the API on a loopback address that the certificate does not cover, so they get plain HTTP.
    let jobs_listener = match tls {
        Some(_) => Some(listen((Ipv4Addr::LOCALHOST, 0).into()).await?),
        None => None,
    };
    let jobs_url = format!("http://{}", local_address(jobs_listener.as_ref().map_or(address, |(_, address)| *address)));
    let limits = JobLimits {
        time: options.job_timeout,
        output_bytes: options.max_job_output as usize,
        concurrency: options.max_jobs.into(),
        retention: options.keep_jobs,
    };
    let runner = Runner::new(store.clone(), &options.data.data_dir, limits, jobs_url).await?;
    let cache_bytes = (options.cache_size as usize).saturating_mul(1 << 20);
    let log_settings = LogSettings {
        is_enabled: !options.no_request_log,
        retention: options.keep_requests,
        max_rows: options.max_request_rows,
    };
    let authenticator = Authenticator::new(store.clone(), runner.server_id(), cache_bytes, log_settings).await?;
    let ui_origin = options.public_url.clone().map_or(UiOrigin::Listening(address), UiOrigin::Configured);
    let app = Arc::new(App {
        route_table: http::route_table(),
        authenticator: authenticator.clone(),
        gateway: Gateway::new(authenticator.clone(), options.trusted_proxy.clone(), tls.clone(), ui_origin),
        issuer: Issuer::new(store.clone(), options.client_document_filter()),
        runner: runner.clone(),
        deliveries: Deliveries::new(store.clone(), options.keep_jobs),
        sso: provider.map(|provider| options.sso.single_sign_on(&store, provider)),
        public_url: options.public_url.clone(),
        serves_tls: tls.is_some(),
        trusted_proxies: options.trusted_proxy,
        cors_origins: options.cors_origin,
    });
    app.gateway.apply_policy(&store.policy.load_full(), source.base_dir(), reserved).await?;

    let stop_serving = CancellationToken::new();
    let stop_background = CancellationToken::new();
    let scheme = if tls.is_some() { "https" } else { "http" };
    let mut banner = format!("Scopekey is listening on {scheme}://{address}\n");
    if let Some(metrics_address) = options.metrics_listen {
        let (listener, address) = listen(metrics_address).await?;
        tokio::spawn(http::serve(listener, None, Arc::new(Routes::metrics(&app)), stop_serving.clone()));
        banner += &format!("Metrics are at http://{address}/metrics\n");
    }
    for service in store.policy.load().services() {
        if let Some((address, forwarding)) = app.gateway.listen_address(service).zip(service.forwarding.as_ref()) {
            let host = forwarding.host.as_ref().map(|host| format!(", for the host name {host}")).unwrap_or_default();
            banner += &format!("The service {} is guarded on {scheme}://{address}{host}\n", service.name);
        }
    }
    let base_url = options.public_url.unwrap_or_else(|| format!("{scheme}://{}", local_address(address)));
    banner += &match links::create_setup_link(&Actor::command_line(&store), &base_url).await? {
        Some(url) => format!("Set up the first account at {url}"),
        None => format!("Sign in at {base_url}/login"),
    };
    let routes = Arc::new(Routes::main(&app, crate::ui::router(&app)));
    print(&banner)?;

    if let Some((listener, _)) = jobs_listener {
        tokio::spawn(http::serve(listener, None, routes.clone(), stop_serving.clone()));
    }
    let serving = tokio::spawn(http::serve(listener, tls.clone(), routes, stop_serving.clone()));
    let run_until_stopped = async {
        while signals.next_is_reload().await {
            match tls.as_deref().map(Tls::reload) {
                Some(Ok(())) => tracing::info!("certificate reloaded"),
                Some(Err(error)) => tracing::error!(%error, "certificate not reloaded; still using the previous one"),
                None => {}
            }
            match source.reload(&store, &app.gateway).await {
                Ok(routes) => tracing::info!(routes, "policy reloaded"),
                Err(error) => tracing::error!(%error, "policy not reloaded; still using the previous one"),
            }
        }
        tracing::info!("stopping");
        // Stop the jobs first, because they may still call the API.
        runner.stop().await;
        stop_serving.cancel();
        let _ = tokio::join!(serving, app.gateway.stop());
        stop_background.cancel();
    };
    let stop_token = || stop_background.clone();
    tokio::join!(
        run_until_stopped,
        authenticator.run(stop_token()),
        runner.run_periodic_tasks(stop_token()),
        app.deliveries.run_periodic_tasks(stop_token()),
        app.gateway.run_sweep(stop_token()),
        app.issuer.run_periodic_tasks(stop_token()),
        sender.run(&store, stop_token()),
        run_expiry_warnings(&store, stop_token()),
        OptionFuture::from(app.sso.as_ref().map(|sso| sso.run_rechecks(stop_token()))),
    );
    // An unresponsive database must not keep the process alive.
    let _ = tokio::time::timeout(Duration::from_secs(3), store.db.close()).await;
    Ok(())
}
