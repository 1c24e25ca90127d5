//! Compares the OpenAPI document with a committed copy, so that every change to the API shows in a diff.
//!
//! After an intended change, run this test with `UPDATE_EXPECT=1` and commit the new copy.

use expect_test::expect_file;

use crate::support::TestApp;

#[test]
fn openapi_document_matches_its_snapshot() {
    let app = TestApp::start();
    let mut document = app.anonymous().get("/api/openapi.json").assert_status(200).json();
    // `take` removes the version from the document, so that a release does not change the snapshot.
    assert_eq!(document["info"]["version"].take(), env!("CARGO_PKG_VERSION"));
    document.sort_all_objects();
    expect_file!["openapi_snapshot.json"].assert_eq(&format!("{document:#}\n"));
}
