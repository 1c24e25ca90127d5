//! TLS on both sides of the gateway, and HTTP/2.

use std::fs;
use std::process::Command;

use super::fixture::{Fixture, Upstream, header_block};
use crate::support::{Certificates, Cli, PASSWORD, TestApp, assert_fails, run};

fn start_with_tls(certificates: &Certificates, name: &str, policy: &str) -> TestApp {
    let [certificate, key] = ["crt", "key"].map(|extension| certificates.path(&format!("{name}.{extension}")));
    TestApp::builder().policy(policy).args(&["--tls-cert", &certificate, "--tls-key", &key]).start()
}

/// Builds a curl command that connects to `localhost`, the name that the certificates are issued for.
fn curl(certificates: &Certificates, root: &str, url: &str) -> Command {
    let mut curl = Command::new("curl");
    curl.args(["-sS", "--noproxy", "*", "--cacert", &certificates.path(root), &url.replace("127.0.0.1", "localhost")]);
    curl
}

#[test]
#[ignore = "needs curl and openssl"]
fn pages_and_services_are_served_over_https_and_scripts_still_reach_the_api() {
    let certificates = Certificates::new();
    let upstream = Upstream::start();
    certificates.issue("server", "localhost");
    let app = start_with_tls(&certificates, "server", &upstream.policy(""));
    let curl = |url: &str| curl(&certificates, "root.crt", url);
    app.cli(&["admin", "add-user", "a@example.test", "--admin", "--password-stdin"])
        .stdin(PASSWORD)
        .run()
        .assert_success();

    let page = run(&mut curl(&format!("{}/login", app.base_url)));
    let function = page.split("name=\"_fn\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    let origin = format!("Origin: {}", app.base_url.replace("127.0.0.1", "localhost"));
    let form = format!("_fn={function}&email=a@example.test&password={PASSWORD}&next=");
    let login_response = run(curl(&format!("{}/login", app.base_url)).args(["-i", "-H", &origin, "-d", &form]));
    assert!(
        login_response.contains("set-cookie: __Host-scopekey_sign_in=") && login_response.contains("Secure"),
        "{login_response}"
    );

    let login = serde_json::json!({ "email": "a@example.test", "password": PASSWORD }).to_string();
    let token = run(curl(&format!("{}/api/auth/login", app.base_url)).args(["-d", &login]));
    app.write_script(
        "f/a/health",
        "curl -sS --noproxy '*' -o /dev/null -w '%{http_code}' \"$BASE_INTERNAL_URL/healthz\"",
    );
    let job = format!("{}/api/w/main/jobs/run_wait_result/p/f/a/health?token={token}", app.base_url);
    assert_eq!(run(curl(&job).args(["-X", "POST"])), "200");

    for (flag, version) in [("--http1.1", "1.1"), ("--http2", "2")] {
        std::thread::scope(|scope| {
            let mut post = curl(&format!("{}/files/a?token={token}", app.service_url("api")));
            post.args([flag, "-w", " %{http_version}", "-H", "Cookie: a=1", "-H", "Cookie: b=2", "-d", "body"]);
            let curl_output = scope.spawn(move || run(&mut post));
            let mut upstream_conn = upstream.accept();
            let forwarded = upstream_conn.read_message();
            assert_eq!((forwarded.first_line.as_str(), forwarded.body.as_str()), ("POST /files/a HTTP/1.1", "body"));
            assert_eq!(
                (forwarded.values("x-forwarded-proto"), forwarded.values("cookie")),
                (vec!["https"], vec!["a=1; b=2"])
            );
            upstream_conn.write(header_block("HTTP/1.1 200 OK|Connection: close|Content-Length: 2") + "ok");
            assert_eq!(curl_output.join().unwrap(), format!("ok {version}"));
        });
    }
}

#[test]
#[ignore = "needs curl and openssl"]
fn reload_applies_a_valid_certificate_and_rejects_an_invalid_one() {
    let certificates = Certificates::new();
    certificates.issue("server", "localhost");
    certificates.self_signed("next", "-subj /CN=localhost -addext subjectAltName=DNS:localhost");
    let app = start_with_tls(&certificates, "server", &Upstream::start().policy(""));
    let urls = [format!("{}/healthz", app.base_url), app.service_url("api")];
    let replace = |extension: &str| {
        fs::copy(certificates.path(&format!("next.{extension}")), certificates.path(&format!("server.{extension}")))
            .unwrap();
        app.reload();
    };
    // The new certificate does not match the old key, so the server keeps the old pair until both are replaced.
    replace("crt");
    assert!(app.logs().contains("is not the key of the first certificate"));
    urls.iter().for_each(|url| drop(run(&mut curl(&certificates, "root.crt", url))));
    replace("key");
    for url in &urls {
        run(&mut curl(&certificates, "next.crt", url));
        assert_fails(&mut curl(&certificates, "root.crt", url), "certificate");
    }

    let certificate = certificates.path("server.crt");
    let key = certificates.path("server.key");
    Cli::new(&["serve", "--tls-cert", &certificate]).run().assert_failure("--tls-key");
    let swapped = Cli::new(&["serve", "--tls-cert", &key, "--tls-key", &certificate]).run();
    swapped.assert_failure("server.key has no certificate in PEM");
}

#[test]
#[ignore = "needs openssl"]
fn certificate_of_an_https_upstream_is_verified() {
    let certificates = Certificates::new();
    certificates.issue("server", "localhost");
    let upstream = start_with_tls(&certificates, "server", "");
    for (host, root, cause) in [
        ("localhost", "root.crt", ""),
        ("localhost", "stranger.crt", "unknown issuer"),
        ("127.0.0.1", "root.crt", "not valid for"),
    ] {
        let url = upstream.base_url.replace("127.0.0.1", host);
        let builder = TestApp::builder().env("SSL_CERT_FILE", &certificates.path(root));
        // Mentioning `{upstream}` in a TOML comment stops the fixture from setting its own upstream.
        let fixture = Fixture::with_builder(builder, &format!("upstream = '{url}' # not {{upstream}}"));
        // The upstream is another Scopekey server, so a request that reaches it gets a 404.
        fixture.client(&["files:read"]).get("/files/a").assert_status(if cause.is_empty() { 404 } else { 502 });
        assert!(fixture.app.logs().contains(cause));
    }
}
