//! Our token reaches neither the API nor a log.

use rustix::process::Signal;

use super::programs::Proxy;
use super::recording_api::CRASHING_PATH;
use super::rig::Rig;
use crate::guarding::EXAMPLE_POLICY;
use crate::support::wait_until;
use crate::wire::Wire;

through_each_proxy!(the_token_reaches_neither_the_api_nor_a_log, a_header_that_the_file_does_not_name_leaks_nothing);

fn the_token_reaches_neither_the_api_nor_a_log(proxy: Proxy) {
    let mut rig = Rig::start(proxy, EXAMPLE_POLICY);
    let token = rig.through(&rig.app.admin().scoped(&["invoices:read"]));
    let nobody = rig.through(&rig.app.anonymous());
    let secret = token.token.as_str();
    let referer = format!("{}/v1/invoices?token={secret}", rig.base_url);

    for (client, uri, onward) in [
        (&token, "/v1/invoices?a=1", "/v1/invoices?a=1"),
        (&nobody, "/v1/invoices?token=T", "/v1/invoices"),
        (&nobody, "/v1/invoices?a=1&token=T&b=2", "/v1/invoices?a=1&b=2"),
        (&token, "/v1/invoices?%74oken=T&token=T&b=2", "/v1/invoices?b=2"),
        (&token, "/v1/status?token=T", "/v1/status"),
    ] {
        let answer = client.request("GET", &uri.replace('T', secret)).header("referer", &referer).send();
        if uri != onward && !proxy.can_rewrite_the_query() {
            answer.is(proxy.relays(400));
            assert!(rig.all_received().is_empty());
            continue;
        }
        answer.is(200);
        let received = rig.received();
        assert_eq!(received.request, format!("GET {onward}"));
        assert!(!format!("{received:?}").contains(&secret[10..]), "{received:?}");
    }
    // The controller's logs are not the shipped file's to set.
    if proxy == Proxy::IngressNginx {
        return;
    }

    // Each of these makes a proxy write an error line too.
    let by_both = |path: &str| token.request("GET", &format!("{path}?token={secret}")).header("referer", &referer);
    for path in ["/v1/reports/may", "/v1/invoices/a%2fb", CRASHING_PATH] {
        assert!(by_both(path).send().status >= 400);
    }
    nobody.get(&format!("/v1/invoices%3Ftoken={secret}")).is(401);
    assert!(Wire::to(&rig.base_url).send(&format!("GET /v1/%zz?token={secret}"), &[], "").answer().status >= Some(400));
    rig.app.stop(Signal::KILL);
    assert!(by_both("/v1/invoices/last").send().status >= 500);

    let last = if proxy == Proxy::Traefik { r#""DownstreamStatus":500"# } else { "/v1/invoices/last" };
    wait_until("the last request to be logged", || rig.proxy.logs().contains(last));
    let logs = rig.proxy.logs();
    assert!(!logs.contains(&secret[10..]), "{logs}");
}

fn a_header_that_the_file_does_not_name_leaks_nothing(proxy: Proxy) {
    let rig = Rig::start(proxy, &format!("token_headers = ['X-Vault-Token', 'Job-Token']\n{EXAMPLE_POLICY}"));
    let secret = rig.app.admin().scoped(&["invoices:read"]).token;
    let request = rig.through(&rig.app.anonymous()).request("GET", "/v1/invoices");
    let answer = request.header("x-vault-token", &secret).header("job-token", "the API's own").send();
    if matches!(proxy, Proxy::Caddy | Proxy::Envoy) {
        answer.is(200);
        let received = rig.received();
        assert_eq!((received.values("x-vault-token"), received.values("job-token")), (vec![], vec!["the API's own"]));
    } else {
        answer.is(proxy.relays(400));
        assert!(rig.all_received().is_empty());
    }
}
