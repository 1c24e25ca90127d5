//! The TLS certificate with which the web UI, the API and the gateway are served.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use arc_swap::ArcSwap;
use rustls::Error::InconsistentKeys;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::TlsAcceptor;
use tokio_util::either::Either;

use super::listener::HEADER_TIMEOUT;
use super::socket::{ClientStream, Socket};
use crate::error::{Error, Result};
use crate::outbound::CRYPTO;
use crate::text::TextFile;

const MAX_FILE_BYTES: u64 = 1 << 20;

#[derive(Clone, Copy)]
pub(crate) enum HttpVersions {
    Http1,
    Http1And2,
}

pub(crate) struct Tls {
    certificate_file: PathBuf,
    key_file: PathBuf,
    /// One configuration for each variant of [`HttpVersions`], in the same order.
    configs: ArcSwap<[Arc<ServerConfig>; 2]>,
}

impl Tls {
    pub(crate) fn load(certificate_file: PathBuf, key_file: PathBuf) -> Result<Self> {
        let configs = ArcSwap::from_pointee(load_configs(&certificate_file, &key_file)?);
        Ok(Self { certificate_file, key_file, configs })
    }

    /// Reloads the certificate for new connections. On error, the old certificate stays in use.
    pub(crate) fn reload(&self) -> Result {
        load_configs(&self.certificate_file, &self.key_file).map(|configs| self.configs.store(Arc::new(configs)))
    }

    /// Performs the handshake. Returns the stream and whether the client chose HTTP/2, or `None` on failure.
    pub(crate) async fn accept(&self, socket: Socket, versions: HttpVersions) -> Option<(ClientStream, bool)> {
        let acceptor = TlsAcceptor::from(self.configs.load()[versions as usize].clone());
        let stream = Box::pin(tokio::time::timeout(HEADER_TIMEOUT, acceptor.accept(socket))).await.ok()?;
        let stream = stream.inspect_err(|error| tracing::debug!(%error, "no TLS handshake")).ok()?;
        let is_http2 = stream.get_ref().1.alpn_protocol() == Some(b"h2");
        Some((Either::Right(Box::new(stream)), is_http2))
    }
}

fn load_configs(certificate_file: &Path, key_file: &Path) -> Result<[Arc<ServerConfig>; 2]> {
    let text = |path: &Path| TextFile::read(path, path, MAX_FILE_BYTES).map(|file| file.text);
    // The parser's own errors are not shown, because they can quote a line of the private key.
    let missing = |path: &Path, what: &str| Error::invalid(format!("{} has no {what} in PEM", path.display()));
    let chain: Option<Vec<_>> =
        CertificateDer::pem_slice_iter(text(certificate_file)?.as_bytes()).map(Result::ok).collect();
    let chain = chain.filter(|chain| !chain.is_empty()).ok_or_else(|| missing(certificate_file, "certificate"))?;
    let key = PrivateKeyDer::from_pem_slice(text(key_file)?.as_bytes());
    let key = key.map_err(|_| missing(key_file, "private key without a passphrase"))?;
    let builder = ServerConfig::builder_with_provider(CRYPTO.clone()).with_safe_default_protocol_versions();
    let config = builder.map_err(Error::internal)?.with_no_client_auth().with_single_cert(chain, key);
    let config = config.map_err(|cause| {
        let certificate = certificate_file.display();
        let key = key_file.display();
        Error::invalid(match cause {
            InconsistentKeys(_) => format!("{key} is not the key of the first certificate in {certificate}"),
            cause => format!("{certificate} and {key} cannot be used: {cause}"),
        })
    })?;
    Ok([&["http/1.1"][..], &["h2", "http/1.1"]].map(|protocols| {
        let mut config = config.clone();
        config.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();
        Arc::new(config)
    }))
}
