//! Sends notifications through an SMTP server.

use std::time::Duration;

use lettre::address::Envelope;
use lettre::message::Mailbox;
use lettre::message::header::{ContentType, HeaderName, HeaderValue};
use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::client::{Tls, TlsParameters};
use lettre::transport::smtp::extension::ClientId;
use lettre::{Address, AsyncSmtpTransport, AsyncTransport, Message, Tokio1Executor};
use percent_encoding::percent_decode_str;
use url::Url;

use super::outbox::{DeliveryError, DeliveryResult};
use crate::error::{Error, Result};
use crate::outbound::is_loopback;

pub(crate) struct Mailer {
    transport: AsyncSmtpTransport<Tokio1Executor>,
    from: Mailbox,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum TlsMode {
    None,
    StartTls,
    Implicit,
}

/// Returns the TLS mode and port for a URL. Mail contains links that give access to accounts, so it is sent unencrypted
/// only to a loopback address or with `tls=none`.
fn tls_mode_and_port(url: &Url) -> Result<(TlsMode, u16), &'static str> {
    let (tls_mode, default_port) = match (url.scheme(), url.query()) {
        ("smtps", None) => (TlsMode::Implicit, 465),
        ("smtp", None) if is_loopback(url) => (TlsMode::None, 25),
        ("smtp", None | Some("tls=required")) => (TlsMode::StartTls, 587),
        ("smtp", Some("tls=none")) if url.password().is_none() || is_loopback(url) => (TlsMode::None, 25),
        ("smtp", Some("tls=none")) => return Err("a password cannot be combined with tls=none"),
        ("smtp" | "smtps", _) => return Err("only smtp:// accepts a parameter, which is tls=required or tls=none"),
        _ => return Err("the URL must begin with smtp:// or smtps://"),
    };
    if url.username().is_empty() != url.password().is_none() {
        return Err("the URL must have both a user and a password, or neither");
    }
    if url.path().len() > 1 || url.fragment().is_some() {
        return Err("the URL cannot have a path. In a password, write / as %2F and # as %23");
    }
    Ok((tls_mode, url.port().unwrap_or(default_port)))
}

/// Returns whether an SMTP error rejects a mail for good. Codes 550 to 554 do, except that Gmail, Microsoft 365 and others
/// also use them for a sending quota, which refills. The operator can fix other errors, such as a wrong password.
fn is_permanent_rejection(code: u16, text: &str) -> bool {
    let text = text.to_lowercase();
    (550..555).contains(&code) && !["5.4.5", "quota", "limit", "too many"].iter().any(|sign| text.contains(sign))
}

impl Mailer {
    pub(super) const TIMEOUT: Duration = Duration::from_secs(20);

    /// Creates a mailer. Errors never include the URL, which may contain a password.
    pub(crate) fn new(url: &str, from: &str) -> Result<Self> {
        let invalid = |cause: &str| Error::invalid(format!("--smtp-url: {cause}"));
        let url =
            Url::parse(url.trim()).map_err(|_| invalid("expected a URL such as smtp://USER:PASSWORD@HOST:587"))?;
        let (tls_mode, port) = tls_mode_and_port(&url).map_err(invalid)?;
        let host = url.host_str().ok_or_else(|| invalid("the URL names no host"))?.trim_matches(['[', ']']);
        let parameters =
            || TlsParameters::new(host.to_owned()).map_err(|cause| invalid("TLS cannot be set up").with_cause(cause));
        let tls = match tls_mode {
            TlsMode::None => Tls::None,
            TlsMode::StartTls => Tls::Required(parameters()?),
            TlsMode::Implicit => Tls::Wrapper(parameters()?),
        };
        let from_hint = "--smtp-from: expected an address, such as \"Scopekey <tokens@example.com>\"";
        let from: Mailbox = from.trim().parse().map_err(|_| Error::invalid(from_hint))?;
        let mut transport = AsyncSmtpTransport::<Tokio1Executor>::builder_dangerous(host)
            .port(port)
            .tls(tls)
            .hello_name(ClientId::Domain(from.email.domain().to_owned()));
        if let Some(password) = url.password() {
            let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
            transport = transport.credentials(Credentials::new(decoded(url.username()), decoded(password)));
        }
        Ok(Self { transport: transport.build(), from })
    }

    pub(super) async fn send(&self, id: &str, recipient: &str, subject: &str, body: String) -> DeliveryResult {
        let permanent = |cause: String| DeliveryError { cause, is_permanent: true };
        let to: Address =
            recipient.parse().map_err(|cause| permanent(format!("email cannot be sent to this address: {cause}")))?;
        let envelope = Envelope::new(Some(self.from.email.clone()), vec![to.clone()]);
        let message = Message::builder()
            .envelope(envelope.map_err(|cause| permanent(cause.to_string()))?)
            .from(self.from.clone())
            .to(to.into())
            .subject(subject)
            .message_id(Some(format!("<{id}@{}>", self.from.email.domain())))
            .header(ContentType::TEXT_PLAIN)
            // This header suppresses out-of-office replies.
            .raw_header(HeaderValue::new(HeaderName::new_from_ascii_str("Auto-Submitted"), "auto-generated".to_owned()))
            .body(body)
            .map_err(|cause| permanent(cause.to_string()))?;
        match tokio::time::timeout(Self::TIMEOUT, self.transport.send(message)).await {
            Ok(Ok(_)) => Ok(()),
            Ok(Err(error)) => {
                let cause = error.to_string();
                let is_permanent = error.status().is_some_and(|code| is_permanent_rejection(code.into(), &cause));
                Err(DeliveryError { cause, is_permanent })
            }
            Err(_) => Err(DeliveryError::temporary(format!("no response within {} s", Self::TIMEOUT.as_secs()))),
        }
    }
}

#[cfg(test)]
#[test]
fn remote_smtp_uses_tls_unless_explicitly_disabled() {
    for (url, expected) in [
        ("smtp://mail.example.test", Some((TlsMode::StartTls, 587))),
        ("smtp://u:p@localhost.example.test:25", Some((TlsMode::StartTls, 25))),
        ("smtps://u:p@mail.example.test", Some((TlsMode::Implicit, 465))),
        ("smtp://u:p@127.0.0.1:1025", Some((TlsMode::None, 1025))),
        ("smtp://[::1]?tls=required", Some((TlsMode::StartTls, 587))),
        ("smtp://relay.example.test?tls=none", Some((TlsMode::None, 25))),
        ("smtp://u:p@relay.example.test?tls=none", None),
        ("smtp://mail.example.test?tls=opportunistic", None),
        ("smtp://u@mail.example.test", None),
        ("http://mail.example.test", None),
    ] {
        assert_eq!(tls_mode_and_port(&url.parse().unwrap()).ok(), expected, "{url}");
    }
}

#[cfg(test)]
#[test]
fn mail_that_is_refused_for_a_sending_quota_is_retried() {
    for (code, text, is_permanent) in [
        (550, "5.1.1 No such user", true),
        (554, "5.7.1 Rejected as spam", true),
        (550, "5.4.5 Daily user sending limit exceeded", false),
        (554, "5.2.0 STOREDRV.Submission.Exception:SubmissionQuotaExceededException", false),
        (535, "5.7.8 Wrong password", false),
        (451, "4.3.0 Try again", false),
    ] {
        assert_eq!(is_permanent_rejection(code, text), is_permanent, "{text}");
    }
}
