//! Tests of the parts of a multipart form that are streamed after the request has been authorized.

use proptest::prelude::*;

use super::*;
use crate::policy::multipart_check::{FORM_PREFIX, MultipartCheck};

const REQUEST: &str = "POST /|Content-Type: multipart/form-data; boundary=B";
const PREFIX: &str = "--B\r\nContent-Disposition: form-data; name=\"to\"\r\n\r\nmine\r\n\
    --B\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a\"\r\n\r\n";

/// Streams `rest` in chunks of `size`, and returns what is forwarded and whether the form was accepted as complete.
fn stream_rest(rest: &str, size: usize) -> (String, bool) {
    let built = build_request(REQUEST, Some(PREFIX.as_bytes()));
    let policy = policy(&["url = '/', scope = 'a:write:{body.to}'"]);
    let request = built.request();
    assert_eq!(
        (FORM_PREFIX.visible_length)(request.headers, (PREFIX.to_owned() + rest).as_bytes()),
        Some(PREFIX.len())
    );
    assert_eq!(evaluate(&policy, &request), "a:write:mine");
    let mut parts = MultipartCheck::new(&request).unwrap();
    let mut forwarded = Vec::new();
    let mut chunks = rest.as_bytes().chunks(size).map(|chunk| parts.check_chunk(chunk.to_vec().into()));
    let result = chunks.try_for_each(|checked| checked.map(|bytes| forwarded.extend(bytes)));
    (String::from_utf8(forwarded).unwrap(), result.and_then(|()| parts.require_complete()).is_ok())
}

#[test]
fn unrelated_parts_are_forwarded_intact_at_any_chunk_size() {
    let rest = "-- to\r\n--\r\n--B\r\nContent-Disposition: form-data; name=\"note\"\r\n\r\n\r\n--B--\r\n";
    for size in 1..rest.len() {
        assert_eq!(stream_rest(rest, size), (rest.to_owned(), true));
    }
}

#[test]
fn part_that_could_override_an_authorized_field_is_not_forwarded() {
    let part = |name: &str| format!("--B\r\nContent-Disposition: form-data; {name}\r\n\r\ntheirs\r\n--B--");
    for rest in [
        format!("x\r\n{}", part("name=\"to\"")),
        format!("x\r\n{}", part("name=\"TO[]\"; filename=\"a\"")),
        format!("x\r\n{}", part("name=\"a\"; name=\"to\"")),
        format!("x\r\n{}", part("name*=UTF-8''to")),
        format!("x\n{}", part("name=\"a\"")),
        format!("x\r\n{}", part(&format!("name=\"{}\"", "a".repeat(9000)))),
        format!("x\r\n--B--\r\n{}", part("name=\"to\"")),
        format!("x\r\n{}", part("name=\"a\"").replacen("\r\n", " \r\n", 1)),
    ] {
        for size in [1, 7, 100_000] {
            let (output, is_complete) = stream_rest(&rest, size);
            assert!(!is_complete && !output.contains("name") && !output.contains("theirs"), "{rest:?}: {output:?}");
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded_config(256))]

    #[test]
    fn forwarded_form_needs_the_same_scope_when_it_is_read_in_full(
        pieces in prop::collection::vec("\r\n|\n|-|x|\r\n--B|\r\n--B--|\r\n--B\r\nContent-Disposition: form-data; name=(to|a)\r\n\r\n", 0..6),
        size in 1..40_usize,
    ) {
        let rest = pieces.concat() + "\r\n--B--";
        if let (output, true) = stream_rest(&rest, size) {
            prop_assert_eq!(&output, &rest);
            let whole = build_request(REQUEST, Some((PREFIX.to_owned() + &rest).as_bytes()));
            let policy = policy(&["url = '/', scope = 'a:write:{body.to}'"]);
            prop_assert_eq!(evaluate(&policy, &whole.request()), "a:write:mine");
        }
    }
}
