//! A Scopekey token must reach neither the API nor the proxy's logs.

use rustix::process::Signal;

use super::fixture::Fixture;
use super::programs::Proxy;
use super::recording_api::CRASHING_PATH;
use crate::guarding::EXAMPLE_POLICY;
use crate::raw_http::RawConnection;
use crate::support::wait_until;

through_each_proxy!(token_reaches_neither_the_api_nor_the_logs, token_in_a_custom_header_does_not_reach_the_api);

fn token_reaches_neither_the_api_nor_the_logs(proxy: Proxy) {
    let mut fixture = Fixture::start(proxy, EXAMPLE_POLICY);
    let token = fixture.via_proxy(&fixture.app.admin().scoped_token(&["invoices:read"]));
    let anonymous = fixture.via_proxy(&fixture.app.anonymous());
    let secret = token.token.as_str();
    let referer = format!("{}/v1/invoices?token={secret}", fixture.base_url);

    // `T` stands for the token, and `%74oken` is `token` with its first letter encoded.
    for (client, uri, forwarded_uri) in [
        (&token, "/v1/invoices?a=1", "/v1/invoices?a=1"),
        (&anonymous, "/v1/invoices?token=T", "/v1/invoices"),
        (&anonymous, "/v1/invoices?a=1&token=T&b=2", "/v1/invoices?a=1&b=2"),
        (&token, "/v1/invoices?%74oken=T&token=T&b=2", "/v1/invoices?b=2"),
        (&token, "/v1/status?token=T", "/v1/status"),
    ] {
        let response = client.request("GET", &uri.replace('T', secret)).header("referer", &referer).send();
        if uri != forwarded_uri && !proxy.can_rewrite_query() {
            response.assert_status(proxy.relayed_status(400));
            assert!(fixture.all_received().is_empty());
            continue;
        }
        response.assert_status(200);
        let received = fixture.received();
        assert_eq!(received.request, format!("GET {forwarded_uri}"));
        assert!(!format!("{received:?}").contains(&secret[10..]), "{received:?}");
    }
    // The configuration in `deploy/` has no control over the logs of the ingress-nginx controller.
    if proxy == Proxy::IngressNginx {
        return;
    }

    // Each of these requests also makes the proxy write to its error log.
    let with_token_everywhere =
        |path: &str| token.request("GET", &format!("{path}?token={secret}")).header("referer", &referer);
    for path in ["/v1/reports/may", "/v1/invoices/a%2fb", CRASHING_PATH] {
        assert!(with_token_everywhere(path).send().status >= 400);
    }
    anonymous.get(&format!("/v1/invoices%3Ftoken={secret}")).assert_status(401);
    assert!(
        RawConnection::open(&fixture.base_url).send(&format!("GET /v1/%zz?token={secret}"), &[], "").response().status
            >= Some(400)
    );
    fixture.app.stop(Signal::KILL);
    assert!(with_token_everywhere("/v1/invoices/last").send().status >= 500);

    // Traefik is configured not to log the path, so its last entry is recognized by the status.
    let last = if proxy == Proxy::Traefik { r#""DownstreamStatus":500"# } else { "/v1/invoices/last" };
    wait_until("the last request to be logged", || fixture.proxy.logs().contains(last));
    let logs = fixture.proxy.logs();
    assert!(!logs.contains(&secret[10..]), "{logs}");
}

fn token_in_a_custom_header_does_not_reach_the_api(proxy: Proxy) {
    let fixture = Fixture::start(proxy, &format!("token_headers = ['X-Vault-Token', 'Job-Token']\n{EXAMPLE_POLICY}"));
    let secret = fixture.app.admin().scoped_token(&["invoices:read"]).token;
    let request = fixture.via_proxy(&fixture.app.anonymous()).request("GET", "/v1/invoices");
    let response = request.header("x-vault-token", &secret).header("job-token", "the API's own").send();
    // Caddy and Envoy remove whichever header Scopekey names. The others know only a fixed list, so the request fails.
    if matches!(proxy, Proxy::Caddy | Proxy::Envoy) {
        response.assert_status(200);
        let received = fixture.received();
        assert_eq!(
            (received.header_values("x-vault-token"), received.header_values("job-token")),
            (vec![], vec!["the API's own"])
        );
    } else {
        response.assert_status(proxy.relayed_status(400));
        assert!(fixture.all_received().is_empty());
    }
}
