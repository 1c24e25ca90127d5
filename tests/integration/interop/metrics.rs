//! Prometheus and its Pushgateway.

use std::fs;

use super::{Fixture, command};
use crate::support::{Client, assert_fails, run, wait_until};

#[test]
#[ignore = "needs make interop-tools"]
fn prometheus_queries_and_remote_writes_need_the_matching_scope() {
    let fixture = Fixture::start("prometheus", |folder, port| {
        fs::write(folder.join("config.yml"), "{}").unwrap();
        let flags = "--config.file=config.yml --storage.tsdb.path=store --web.enable-admin-api --web.enable-remote-write-receiver";
        command(folder, &format!("prometheus {flags} --web.listen-address=127.0.0.1:{port}"))
    });
    let [reader, writer] =
        ["prometheus:read", "prometheus:write"].map(|scope| Client::new(&fixture.url, &fixture.token(scope)));
    wait_until("Prometheus to be ready", || reader.get("/-/ready").status == 200);
    let query =
        |scope: &str| fixture.command(&format!("promtool query instant {} vector(6*7)", fixture.url_with_token(scope)));

    assert!(run(&mut query("prometheus:read")).starts_with("{} => 42 @"));
    reader.get("/federate?match%5B%5D=up").assert_status(200);
    // The body is an empty write request, compressed with Snappy.
    let write = |client: &Client| client.request("POST", "/api/v1/write").body("application/x-protobuf", [0]).send();
    write(&writer).assert_status(204);

    assert_fails(&mut query("prometheus:write:backup"), "403");
    write(&reader).assert_status(403);
    // The preset denies Prometheus's admin API to every token.
    writer.request("POST", "/api/v1/admin/tsdb/delete_series?match%5B%5D=up").send().assert_status(403);
}

#[test]
#[ignore = "needs make interop-tools"]
fn pushgateway_accepts_metrics_only_for_jobs_in_the_scope() {
    let fixture = Fixture::start("prometheus", |folder, port| {
        command(folder, &format!("prometheus-pushgateway --persistence.file= --web.listen-address=127.0.0.1:{port}"))
    });
    let push = |scope: &str, job: &str| {
        fixture.command(&format!("venv/python here/push.py {} {} {job}", fixture.url, fixture.token(scope)))
    };

    run(&mut push("prometheus:write:backup", "backup"));
    // The client encodes this job name as base64, because it contains a slash.
    run(&mut push("prometheus:write:team/*", "team/build"));
    assert_fails(&mut push("prometheus:write:backup", "billing"), "403");
    assert_fails(&mut push("prometheus:write:team/*", "other/build"), "403");
    assert_fails(&mut push("prometheus:read", "backup"), "403");

    // A second job name, in the URL or in a metric's label, is ignored.
    let backup_writer = Client::new(&fixture.url, &fixture.token("prometheus:write:backup"));
    backup_writer
        .request("POST", "/metrics/job/backup/job/billing")
        .body("text/plain", "stolen{job=\"billing\"} 1\n")
        .send()
        .assert_status(200);
    let stored = Client::new(&fixture.url, &fixture.token("prometheus:read")).get("/metrics").assert_status(200);
    assert!(
        !stored
            .assert_contains("job=\"backup\"")
            .assert_contains("job=\"team/build\"")
            .assert_contains("stolen{")
            .text
            .contains("billing")
    );
}
