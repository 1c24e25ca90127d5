//! `scopekey user`, with a server behind TLS or a proxy.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::as_user;
use crate::support::{Certificates, Cli, Client, TestApp};
use crate::wire::address_of;

/// Ends TLS in front of the server, as a reverse proxy would. Gives its port.
fn behind_tls(app: &TestApp, certificates: &Certificates, name: &str) -> u16 {
    let certificate = CertificateDer::from_pem_file(certificates.path(&format!("{name}.crt"))).unwrap();
    let key = PrivateKeyDer::from_pem_file(certificates.path(&format!("{name}.key"))).unwrap();
    #[allow(deprecated, reason = "ring is the one provider in the build")]
    let builder = rustls::ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
    let config = builder
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(vec![certificate], key);
    let acceptor = tokio_rustls::TlsAcceptor::from(Arc::new(config.unwrap()));
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let server = address_of(&app.base_url);
    let port = listener.local_addr().unwrap().port();
    listener.set_nonblocking(true).unwrap();
    let serve = async move {
        let listener = tokio::net::TcpListener::from_std(listener).unwrap();
        while let Ok((stream, _)) = listener.accept().await {
            let Ok(mut outer) = acceptor.accept(stream).await else { continue };
            let Ok(mut inner) = tokio::net::TcpStream::connect(server).await else { return };
            let _ = tokio::io::copy_bidirectional(&mut outer, &mut inner).await;
        }
    };
    std::thread::spawn(|| tokio::runtime::Builder::new_current_thread().enable_io().build().unwrap().block_on(serve));
    port
}

/// A proxy whose every tunnel leads to `port`. Gives its address, and each request's first line.
fn proxy_to(port: u16) -> (SocketAddr, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (record, requests) = channel();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let lines = BufReader::new(&client).lines().map_while(Result::ok);
            let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            record.send(head[0].clone()).unwrap();
            (&client).write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
            let server = TcpStream::connect(("127.0.0.1", port)).unwrap();
            std::thread::scope(|scope| {
                scope.spawn(|| std::io::copy(&mut &server, &mut &client));
                let _ = std::io::copy(&mut &client, &mut &server);
                let _ = server.shutdown(std::net::Shutdown::Both);
            });
        }
    });
    (address, requests)
}

fn whoami(app: &TestApp, base_url: &str) -> Cli {
    as_user(&Client::new(base_url, &app.admin().token), &["whoami"])
}

#[test]
#[ignore = "needs openssl"]
fn a_private_authority_is_trusted_by_file_or_by_folder_and_not_otherwise() {
    let app = TestApp::start();
    let certificates = Certificates::new();
    certificates.issue("server", "localhost");
    let port = behind_tls(&app, &certificates, "server");
    let at = |host: &str| whoami(&app, &format!("https://{host}:{port}"));
    let root = certificates.path("root.crt");
    at("localhost").env("SSL_CERT_FILE", &root).run().succeeds();
    at("localhost").env("SSL_CERT_DIR", certificates.path("")).run().succeeds();

    at("localhost").run().fails("name its certificate in SSL_CERT_FILE");
    at("localhost").env("SSL_CERT_FILE", certificates.path("stranger.crt")).run().fails("unknown issuer");
    at("localhost").env("SSL_CERT_FILE", certificates.path("absent.crt")).run().fails("lead to no certificate");
    at("127.0.0.1").env("SSL_CERT_FILE", &root).run().fails("not valid for name");
    // Plain HTTP has no use for the roots.
    whoami(&app, &app.base_url).env("SSL_CERT_FILE", certificates.path("absent.crt")).run().succeeds();
}

#[test]
#[ignore = "needs openssl"]
fn a_proxy_is_used_for_all_but_loopback() {
    let app = TestApp::start();
    let certificates = Certificates::new();
    certificates.issue("server", "tokens.localhost.test");
    let (proxy, requests) = proxy_to(behind_tls(&app, &certificates, "server"));
    for base_url in ["https://tokens.localhost.test", &app.base_url] {
        let command = whoami(&app, base_url).env("HTTPS_PROXY", format!("http://{proxy}"));
        command.env("SSL_CERT_FILE", certificates.path("root.crt")).run().succeeds();
    }
    assert_eq!(requests.try_iter().collect::<Vec<_>>(), ["CONNECT tokens.localhost.test:443 HTTP/1.1"]);
}
