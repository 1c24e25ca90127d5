//! `scopekey user`, with a server behind TLS or a proxy.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::as_user;
use crate::raw_http::socket_address;
use crate::support::{Certificates, Cli, Client, TestApp};

/// Terminates TLS in front of the server, as a reverse proxy would, and returns the port.
fn start_tls_terminator(app: &TestApp, certificates: &Certificates, name: &str) -> u16 {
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
    let server = socket_address(&app.base_url);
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

/// Starts a proxy that tunnels every request to `port`. Returns its address, and the first line of each request.
fn start_proxy(port: u16) -> (SocketAddr, Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (sender, requests) = channel();
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let lines = BufReader::new(&client).lines().map_while(Result::ok);
            let header_lines: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            sender.send(header_lines[0].clone()).unwrap();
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
fn private_ca_is_trusted_only_through_ssl_cert_file_or_ssl_cert_dir() {
    let app = TestApp::start();
    let certificates = Certificates::new();
    certificates.issue("server", "localhost");
    let port = start_tls_terminator(&app, &certificates, "server");
    let whoami_at = |host: &str| whoami(&app, &format!("https://{host}:{port}"));
    let root = certificates.path("root.crt");
    whoami_at("localhost").env("SSL_CERT_FILE", &root).run().assert_success();
    whoami_at("localhost").env("SSL_CERT_DIR", certificates.path("")).run().assert_success();

    whoami_at("localhost").run().assert_failure("name its certificate in SSL_CERT_FILE");
    whoami_at("localhost")
        .env("SSL_CERT_FILE", certificates.path("stranger.crt"))
        .run()
        .assert_failure("unknown issuer");
    whoami_at("localhost")
        .env("SSL_CERT_FILE", certificates.path("absent.crt"))
        .run()
        .assert_failure("point to no PEM certificate");
    whoami_at("127.0.0.1").env("SSL_CERT_FILE", &root).run().assert_failure("not valid for name");
    // Plain HTTP does not need the root certificates.
    whoami(&app, &app.base_url).env("SSL_CERT_FILE", certificates.path("absent.crt")).run().assert_success();
}

#[test]
#[ignore = "needs openssl"]
fn https_proxy_is_used_except_for_loopback() {
    let app = TestApp::start();
    let certificates = Certificates::new();
    certificates.issue("server", "tokens.localhost.test");
    let (proxy, requests) = start_proxy(start_tls_terminator(&app, &certificates, "server"));
    for base_url in ["https://tokens.localhost.test", &app.base_url] {
        let command = whoami(&app, base_url).env("HTTPS_PROXY", format!("http://{proxy}"));
        command.env("SSL_CERT_FILE", certificates.path("root.crt")).run().assert_success();
    }
    assert_eq!(requests.try_iter().collect::<Vec<_>>(), ["CONNECT tokens.localhost.test:443 HTTP/1.1"]);
}
