//! Verifies the certificates of TLS servers.

use std::sync::{Arc, LazyLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WantsClientCert, verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, ConfigBuilder, DigitallySignedStruct, RootCertStore, SignatureScheme,
    SupportedProtocolVersion,
};
use webpki_roots::TLS_SERVER_ROOTS;

use crate::error::{Error, Result};

#[allow(deprecated, reason = "its replacement would add a second C library to every build")]
pub(crate) static CRYPTO: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(rustls::crypto::ring::default_provider()));

/// The system's roots. They are loaded at the first handshake, so that plain HTTP never depends on them.
static SYSTEM_ROOTS: LazyLock<Result<RootCerts, String>> = LazyLock::new(RootCerts::load_system);

#[derive(Debug)]
pub(crate) enum TlsTrust {
    /// Trusts the system's store, or `SSL_CERT_FILE` and `SSL_CERT_DIR` if set. The host name must match.
    System,
    /// Trusts only these roots.
    Custom { roots: RootCerts, checks_name: bool },
    /// Accepts any certificate. The connection is encrypted, but is open to a man-in-the-middle attack.
    Unverified,
}

#[derive(Debug)]
pub(crate) struct RootCerts {
    /// Mozilla's roots, which are bundled as trust anchors without their certificates.
    built_in: RootCertStore,
    certificates: Vec<CertificateDer<'static>>,
}

impl RootCerts {
    /// Returns `None` if none of the certificates can be used as a root.
    pub(crate) fn new(certificates: Vec<CertificateDer<'static>>) -> Option<Self> {
        let (usable, _) = RootCertStore::empty().add_parsable_certificates(certificates.iter().cloned());
        (usable > 0).then(|| Self { built_in: RootCertStore::empty(), certificates })
    }

    fn load_system() -> Result<Self, String> {
        let loaded = rustls_native_certs::load_native_certs();
        let is_overridden = ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().any(|name| std::env::var_os(name).is_some());
        match Self::new(loaded.certs) {
            Some(roots) => Ok(roots),
            None if is_overridden => {
                let cause = loaded.errors.first().map(|error| format!(": {error}")).unwrap_or_default();
                Err(format!("SSL_CERT_FILE and SSL_CERT_DIR point to no PEM certificate{cause}"))
            }
            // A small container image may have no store at all.
            None => Ok(Self { built_in: TLS_SERVER_ROOTS.iter().cloned().collect(), certificates: Vec::new() }),
        }
    }

    fn verify(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: Option<&ServerName<'_>>,
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        let algorithms = CRYPTO.signature_verification_algorithms.all;
        let mut anchors = self.built_in.clone();
        let roots = self.certificates.iter().filter(|&root| root == certificate || is_valid_ca(root, now));
        anchors.add_parsable_certificates(roots.cloned());
        match verify_server_cert_signed_by_trust_anchor(&parsed, &anchors, intermediates, now, algorithms) {
            // `openssl req -x509` marks a self-signed certificate as a CA. Such a certificate is accepted if it is
            // itself one of the roots. webpki checks the validity period before it can return this error.
            Err(error)
                if webpki_cause(&error) == Some(&webpki::Error::CaUsedAsEndEntity)
                    && self.certificates.contains(certificate) => {}
            result => result?,
        }
        name.map_or(Ok(()), |name| verify_server_name(&parsed, name))
    }
}

/// Returns whether a root is a CA certificate within its validity period. OpenSSL checks both for a root, but rustls
/// checks neither. So the root is verified as if it were a server's certificate. That checks the dates first and then
/// rejects a CA, so the error `CaUsedAsEndEntity` proves both.
fn is_valid_ca(root: &CertificateDer<'_>, now: UnixTime) -> bool {
    // A version 1 certificate cannot be parsed, and has no CA flag to check.
    let Ok(root) = ParsedCertificate::try_from(root) else { return true };
    let result = verify_server_cert_signed_by_trust_anchor(&root, &RootCertStore::empty(), &[], now, &[]);
    result.is_err_and(|error| webpki_cause(&error) == Some(&webpki::Error::CaUsedAsEndEntity))
}

fn webpki_cause(error: &rustls::Error) -> Option<&webpki::Error> {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}

impl TlsTrust {
    pub(crate) fn client_config(
        self,
        versions: &[&'static SupportedProtocolVersion],
    ) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>> {
        let builder = ClientConfig::builder_with_provider(CRYPTO.clone()).with_protocol_versions(versions);
        Ok(builder.map_err(Error::internal)?.dangerous().with_custom_certificate_verifier(Arc::new(self)))
    }

    /// Replaces a certificate error that does not say how to fix the problem with a message that does.
    fn explain(&self, error: rustls::Error) -> rustls::Error {
        use CertificateError::{BadSignature, NotValidForNameContext, UnknownIssuer};
        const REISSUE: &str = "Issue it again with a subjectAltName that has the host's name";
        let cause = webpki_cause(&error);
        let is_untrusted = cause == Some(&webpki::Error::CaUsedAsEndEntity)
            || matches!(error, rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature));
        rustls::Error::General(match &error {
            _ if cause == Some(&webpki::Error::UnsupportedCertVersion) => {
                format!("the server's certificate is X.509 version 1, which cannot be verified. {REISSUE}")
            }
            rustls::Error::InvalidCertificate(NotValidForNameContext { presented, .. }) if presented.is_empty() => {
                format!("the server's certificate has a name only in its CN, which is not read. {REISSUE}")
            }
            _ if is_untrusted && matches!(self, Self::System) => "the server's certificate is from an unknown issuer. \
                Add that issuer to the system's trust store, or name its certificate in SSL_CERT_FILE"
                .to_owned(),
            _ if is_untrusted => "the server's certificate is not signed by the given root certificate, \
                or that root has expired or is not a certificate authority"
                .to_owned(),
            _ => return error,
        })
    }
}

impl ServerCertVerifier for TlsTrust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _stapled_ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (roots, checks_name) = match self {
            Self::Unverified => return Ok(ServerCertVerified::assertion()),
            Self::System => (SYSTEM_ROOTS.as_ref().map_err(|cause| rustls::Error::General(cause.clone()))?, true),
            Self::Custom { roots, checks_name } => (roots, *checks_name),
        };
        let result = roots.verify(certificate, intermediates, checks_name.then_some(name), now);
        result.map(|()| ServerCertVerified::assertion()).map_err(|error| self.explain(error))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self {
            // The check would prove nothing for an unverified certificate, and would fail for a version 1 certificate.
            Self::Unverified => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls12_signature(message, certificate, signature, &CRYPTO.signature_verification_algorithms),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self {
            Self::Unverified => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls13_signature(message, certificate, signature, &CRYPTO.signature_verification_algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        CRYPTO.signature_verification_algorithms.supported_schemes()
    }
}
