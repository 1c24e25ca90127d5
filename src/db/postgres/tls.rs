//! The TLS configuration that `sslmode` and the related keywords describe.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WantsClientCert;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ConfigBuilder, SupportedProtocolVersion};

use super::keywords::{Keywords, invalid};
use crate::error::{Error, Result};
use crate::outbound::{RootCerts, TlsTrust};
use crate::text::TextFile;

const MAX_PEM_BYTES: u64 = 4 << 20;

#[derive(Clone)]
pub(super) struct Tls {
    /// The configurations to try, in order. `None` is a plaintext connection.
    pub(super) attempts: Vec<Option<Arc<ClientConfig>>>,
    /// Whether `channel_binding=require` is set, which asks the server to prove its identity. sqlx does not support
    /// channel binding, so the certificate is fully verified instead.
    pub(super) requires_binding: bool,
}

impl Tls {
    pub(super) fn new(keywords: &Keywords) -> Result<Self> {
        let modes = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
        let requires_binding =
            keywords.choice("channel_binding", &["disable", "prefer", "require"])? == Some("require");
        let is_direct = keywords.choice("sslnegotiation", &["postgres", "direct"])? == Some("direct");
        let must_verify = requires_binding || keywords.get("sslrootcert") == Some("system");
        let mode = match keywords.choice("sslmode", &modes)?.unwrap_or("prefer") {
            "disable" if must_verify => {
                return Err(invalid(
                    "channel_binding=require and sslrootcert=system cannot be combined with sslmode=disable",
                ));
            }
            _ if must_verify => "verify-full",
            "allow" | "prefer" if is_direct => "require",
            mode => mode,
        };
        let with_tls = || client_config(keywords, mode).map(|config| Some(Arc::new(config)));
        let attempts = match mode {
            "disable" => vec![None],
            "allow" => vec![None, with_tls()?],
            "prefer" => vec![with_tls()?, None],
            _ => vec![with_tls()?],
        };
        Ok(Self { attempts, requires_binding })
    }
}

fn client_config(keywords: &Keywords, mode: &str) -> Result<ClientConfig> {
    let builder = trust(keywords, mode)?.client_config(&versions(keywords)?)?;
    let mut config = set_client_cert(builder, keywords)?;
    config.enable_sni = keywords.get("sslsni") != Some("0");
    Ok(config)
}

fn trust(keywords: &Keywords, mode: &str) -> Result<TlsTrust> {
    let is_optional = matches!(mode, "allow" | "prefer");
    let pem = match keywords.get("sslrootcert") {
        Some("system") => None,
        // When TLS is optional, a default root certificate meant for another server must not block the connection.
        None if is_optional => None,
        _ => read_pem(keywords, "sslrootcert", "root.crt")?,
    };
    let Some(pem) = pem else {
        // Anyone can get a certificate from a public root, so `System` checks the host name even under `verify-ca`.
        return Ok(if mode.starts_with("verify") { TlsTrust::System } else { TlsTrust::Unverified });
    };
    if default_file("root.crl").is_some() {
        return Err(Error::invalid(
            "Scopekey does not support the revocation list ~/.postgresql/root.crl. Move it away.",
        ));
    }
    let roots = RootCerts::new(certificates(&pem, "sslrootcert")?).ok_or_else(|| no_certificate("sslrootcert"))?;
    Ok(TlsTrust::Custom { roots, checks_name: mode == "verify-full" })
}

fn versions(keywords: &Keywords) -> Result<Vec<&'static SupportedProtocolVersion>> {
    let names = ["TLSv1", "TLSv1.1", "TLSv1.2", "TLSv1.3"];
    let lowest = keywords.choice("ssl_min_protocol_version", &names)?.unwrap_or("TLSv1.2");
    let highest = keywords.choice("ssl_max_protocol_version", &names)?.unwrap_or("TLSv1.3");
    let known = [("TLSv1.3", &TLS13), ("TLSv1.2", &TLS12)].into_iter();
    let allowed: Vec<_> = known.filter(|(name, _)| (lowest..=highest).contains(name)).map(|(_, tls)| tls).collect();
    if allowed.is_empty() {
        return Err(invalid("its TLS versions exclude both TLSv1.2 and TLSv1.3"));
    }
    Ok(allowed)
}

fn set_client_cert(builder: ConfigBuilder<ClientConfig, WantsClientCert>, keywords: &Keywords) -> Result<ClientConfig> {
    let pem = match keywords.choice("sslcertmode", &["allow", "disable"])? {
        Some("disable") => None,
        _ => read_pem(keywords, "sslcert", "postgresql.crt")?,
    };
    let Some(pem) = pem else { return Ok(builder.with_no_client_auth()) };
    let key = read_pem(keywords, "sslkey", "postgresql.key")?.ok_or_else(|| invalid("sslcert needs an sslkey"))?;
    if String::from_utf8_lossy(&key).contains("ENCRYPTED") {
        let message =
            "Scopekey cannot read an encrypted sslkey. Create an unencrypted copy with: openssl pkey -in KEY -out COPY";
        return Err(Error::invalid(message));
    }
    let key = PrivateKeyDer::from_pem_slice(&key).ok();
    let key = key.and_then(|key| builder.crypto_provider().key_provider.load_private_key(key).ok());
    let key = key.ok_or_else(|| Error::invalid("sslkey contains no RSA, ECDSA or Ed25519 key in PEM"))?;
    // Unlike `with_client_auth_cert`, this accepts the version 1 certificates that the Postgres manual's steps produce.
    let resolver = SingleCertAndKey::from(CertifiedKey::new(certificates(&pem, "sslcert")?, key));
    Ok(builder.with_client_cert_resolver(Arc::new(resolver)))
}

/// Reads the inline PEM or the file that `keyword` gives. If it is unset, reads psql's default file if that exists.
fn read_pem(keywords: &Keywords, keyword: &str, default: &str) -> Result<Option<Vec<u8>>> {
    match keywords.get(keyword) {
        Some(text) if text.contains("-----BEGIN") => Ok(Some(text.into())),
        Some(name) => read_file(keyword, Path::new(name)).map(Some),
        None => default_file(default).map(|file| read_file(keyword, &file)).transpose(),
    }
}

fn default_file(name: &str) -> Option<PathBuf> {
    Some(std::env::home_dir()?.join(".postgresql").join(name)).filter(|file| file.exists())
}

fn read_file(keyword: &str, file: &Path) -> Result<Vec<u8>> {
    let name = format!("the {keyword} {}", file.display());
    Ok(TextFile::read(file, Path::new(&name), MAX_PEM_BYTES)?.text.into())
}

fn certificates(pem: &[u8], keyword: &str) -> Result<Vec<CertificateDer<'static>>> {
    let chain = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
    chain.filter(|chain| !chain.is_empty()).ok_or_else(|| no_certificate(keyword))
}

fn no_certificate(keyword: &str) -> Error {
    Error::invalid(format!("{keyword} must contain PEM certificates, each from BEGIN CERTIFICATE to END CERTIFICATE"))
}
