//! A token for one model can list it, inspect it and use it on every route.

use serde_json::json;

use super::{Fixture, JSON, SETTINGS};

#[test]
fn list_has_only_the_models_that_the_token_may_run() {
    let fixture = Fixture::start(SETTINGS);
    let list =
        |ids: &[&str]| json!({ "data": ids.iter().map(|id| json!({ "id": id })).collect::<Vec<_>>() }).to_string();
    let all = ["small:8b", "acme/a", "large"];
    for (scopes, expected) in [
        (&["api:run:small:8b"][..], &all[..1]),
        (&["api:run:small:8b,acme/*", "api:read"], &all[..2]),
        (&["api:run"], &all),
        // A token that can run nothing sees what it can read.
        (&["api:read"], &all),
        (&["api:read:large"], &all[2..]),
    ] {
        for path in ["GET /v1/models", "GET /%6dodels/"] {
            let (forwarded, received) = fixture.exchange(
                &fixture.client(scopes),
                &format!("{path}|Accept-Encoding: gzip"),
                "",
                JSON,
                &list(&all),
            );
            assert_eq!(
                (forwarded.values("accept-encoding"), received.body),
                (vec!["identity"], list(expected)),
                "{scopes:?}"
            );
        }
    }
    fixture.client(&["scripts:read"]).get("/v1/models").assert_status(403);
    let client = fixture.client(&["api:run:large"]);
    fixture.exchange(&client, "GET /v1/models/large", "", JSON, "{}").1.assert_status(200);
    client.get("/v1/models/other").assert_status(403).assert_contains("api:read:other");
}

#[test]
fn transcription_needs_only_its_model_wherever_the_form_names_it() {
    let fixture = Fixture::start(SETTINGS);
    let client = fixture.client(&["api:run:whisper"]);
    let field =
        |name: &str, value: &str| format!("--B\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\n{value}\r\n");
    let content_type = "multipart/form-data; boundary=B";
    // The larger file is more than the gateway reads at first.
    for size in [10, 3_000_000] {
        let file = field("file\"; filename=\"a.mp3", &"x".repeat(size));
        let model = field("model", "whisper");
        for form in [format!("{model}{file}--B--\r\n"), format!("{file}{model}--B--\r\n")] {
            let request = format!("POST /v1/audio/transcriptions|Content-Type: {content_type}");
            let (forwarded, received) = std::thread::scope(|threads| {
                let sending = threads.spawn(|| super::Connection::request(&client, &request, &form).read_message());
                let mut upstream_conn = fixture.upstream.accept();
                let forwarded = upstream_conn.read_message();
                upstream_conn.write(super::header_block("HTTP/1.1 200 OK|Connection: close|Content-Length: 0"));
                (forwarded, sending.join().unwrap())
            });
            received.assert_status(200);
            assert!(forwarded.body == form);
        }
        for (fields, status) in [(field("model", "other"), 403), (model.clone() + &field("model", "other"), 400)] {
            let request = client.request("POST", "/v1/audio/transcriptions");
            request.body(content_type, format!("{file}{fields}--B--\r\n")).send().assert_status(status);
            fixture.upstream.assert_no_connection();
        }
    }
}
