//! Which TLS servers to believe.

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

use crate::error::{Error, Result};

#[allow(deprecated, reason = "its successor would add a second C library to every build")]
pub(crate) static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| Arc::new(rustls::crypto::ring::default_provider()));

/// Read at the first handshake, so that plain HTTP never depends on it.
static SYSTEM_ROOTS: LazyLock<Result<Roots, String>> = LazyLock::new(Roots::of_system);

#[derive(Debug)]
pub(crate) enum Trust {
    /// The system's store, or in its place `SSL_CERT_FILE` and `SSL_CERT_DIR`. The name must match.
    System,
    /// These roots and no others.
    Only { roots: Roots, checks_name: bool },
    /// Encryption alone, which does not stop someone in the middle.
    Anyone,
}

#[derive(Debug)]
pub(crate) struct Roots {
    /// Mozilla's, which come without their certificates.
    built_in: RootCertStore,
    certificates: Vec<CertificateDer<'static>>,
}

impl Roots {
    /// `None` where none of them can be used.
    pub(crate) fn new(certificates: Vec<CertificateDer<'static>>) -> Option<Self> {
        let (usable, _) = RootCertStore::empty().add_parsable_certificates(certificates.iter().cloned());
        (usable > 0).then(|| Self { built_in: RootCertStore::empty(), certificates })
    }

    fn of_system() -> Result<Self, String> {
        let found = rustls_native_certs::load_native_certs();
        let is_chosen = ["SSL_CERT_FILE", "SSL_CERT_DIR"].iter().any(|name| std::env::var_os(name).is_some());
        match Self::new(found.certs) {
            Some(roots) => Ok(roots),
            None if is_chosen => {
                let cause = found.errors.first().map(|error| format!(": {error}")).unwrap_or_default();
                Err(format!("SSL_CERT_FILE and SSL_CERT_DIR lead to no certificate in PEM{cause}"))
            }
            // A small container image may have no store at all.
            None => Ok(Self {
                built_in: webpki_roots::TLS_SERVER_ROOTS.iter().cloned().collect(),
                certificates: Vec::new(),
            }),
        }
    }

    fn vouch_for(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: Option<&ServerName<'_>>,
        now: UnixTime,
    ) -> Result<(), rustls::Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        let algorithms = PROVIDER.signature_verification_algorithms.all;
        let mut anchors = self.built_in.clone();
        let roots = self.certificates.iter().filter(|&root| root == certificate || may_sign(root, now));
        anchors.add_parsable_certificates(roots.cloned());
        match verify_server_cert_signed_by_trust_anchor(&parsed, &anchors, intermediates, now, algorithms) {
            // `openssl req -x509` marks a self-signed certificate as an authority. It is good where it is
            // itself one of the roots. Its dates have passed their check before this error can arise.
            Err(error)
                if webpki_cause(&error) == Some(&webpki::Error::CaUsedAsEndEntity)
                    && self.certificates.contains(certificate) => {}
            chained => chained?,
        }
        name.map_or(Ok(()), |name| verify_server_name(&parsed, name))
    }
}

/// Whether a root is an authority's and in date. OpenSSL asks both, and rustls neither. But it does look at
/// a server's certificate, first at the dates and then at the role, so the root is shown to it as one.
fn may_sign(root: &CertificateDer<'_>, now: UnixTime) -> bool {
    // One of version 1 cannot be read, and states no role.
    let Ok(root) = ParsedCertificate::try_from(root) else { return true };
    let refusal = verify_server_cert_signed_by_trust_anchor(&root, &RootCertStore::empty(), &[], now, &[]);
    refusal.is_err_and(|error| webpki_cause(&error) == Some(&webpki::Error::CaUsedAsEndEntity))
}

fn webpki_cause(error: &rustls::Error) -> Option<&webpki::Error> {
    match error {
        rustls::Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}

impl Trust {
    pub(crate) fn client(
        self,
        versions: &[&'static SupportedProtocolVersion],
    ) -> Result<ConfigBuilder<ClientConfig, WantsClientCert>> {
        let builder = ClientConfig::builder_with_provider(PROVIDER.clone()).with_protocol_versions(versions);
        Ok(builder.map_err(Error::internal)?.dangerous().with_custom_certificate_verifier(Arc::new(self)))
    }

    /// Adds what to do about it, where the cause of a refusal does not say so.
    fn explain(&self, error: rustls::Error) -> rustls::Error {
        use CertificateError::{BadSignature, NotValidForNameContext, UnknownIssuer};
        const REISSUE: &str = "Issue it again with a subjectAltName that has the host's name";
        let cause = webpki_cause(&error);
        let is_stranger = cause == Some(&webpki::Error::CaUsedAsEndEntity)
            || matches!(error, rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature));
        rustls::Error::General(match &error {
            _ if cause == Some(&webpki::Error::UnsupportedCertVersion) => {
                format!("the server's certificate is of version 1, which cannot be verified. {REISSUE}")
            }
            rustls::Error::InvalidCertificate(NotValidForNameContext { presented, .. }) if presented.is_empty() => {
                format!("the server's certificate has a name only in its CN, which is not read. {REISSUE}")
            }
            _ if is_stranger && matches!(self, Self::System) => "the server's certificate is from an unknown issuer. \
                Add that issuer to the system's trust store, or name its certificate in SSL_CERT_FILE"
                .to_owned(),
            _ if is_stranger => "the server's certificate is not signed by the root certificate given, or that root \
                has expired or is no authority's"
                .to_owned(),
            _ => return error,
        })
    }
}

impl ServerCertVerifier for Trust {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _stapled_ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let (roots, checks_name) = match self {
            Self::Anyone => return Ok(ServerCertVerified::assertion()),
            Self::System => (SYSTEM_ROOTS.as_ref().map_err(|cause| rustls::Error::General(cause.clone()))?, true),
            Self::Only { roots, checks_name } => (roots, *checks_name),
        };
        let vouched = roots.vouch_for(certificate, intermediates, checks_name.then_some(name), now);
        vouched.map(|()| ServerCertVerified::assertion()).map_err(|error| self.explain(error))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self {
            // Anyone can sign for a certificate of their own, and a version 1 one could not even be read.
            Self::Anyone => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls12_signature(message, certificate, signed, &PROVIDER.signature_verification_algorithms),
        }
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        match self {
            Self::Anyone => Ok(HandshakeSignatureValid::assertion()),
            _ => verify_tls13_signature(message, certificate, signed, &PROVIDER.signature_verification_algorithms),
        }
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        PROVIDER.signature_verification_algorithms.supported_schemes()
    }
}
