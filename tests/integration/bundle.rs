//! The browser bundle's size.

use crate::support::TestApp;

const MAX_BYTES: usize = 200_000;

#[test]
#[ignore = "needs the wasm target"]
fn bundle_is_at_most_200_kb_with_gzip_and_brotli() {
    let app = TestApp::start();
    let page = app.anonymous().get("/login").assert_status(200).text;
    let script = page.split('"').find(|part| part.starts_with("/pkg/") && part.ends_with(".js")).expect("a script");
    for encoding in ["gzip", "br"] {
        let size = |path: &str| {
            let response =
                app.anonymous().request("HEAD", path).header("accept-encoding", encoding).send().assert_status(200);
            assert_eq!(response.header("content-encoding"), encoding);
            response.header("content-length").parse::<usize>().unwrap()
        };
        let total = size(script) + size(&script.replace(".js", "_bg.wasm"));
        assert!(total <= MAX_BYTES, "{total} bytes with {encoding}");
    }
}
