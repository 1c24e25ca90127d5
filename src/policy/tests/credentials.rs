use base64::Engine;

use super::*;

/// Returns the token, and the places that contain a Scopekey token. Text between `<` and `>` is encoded as base64.
fn find_token(spec: &str) -> Result<(Option<String>, String)> {
    let encode = |(index, piece): (usize, &str)| match index % 2 {
        0 => piece.to_owned(),
        _ => base64::engine::general_purpose::STANDARD.encode(piece),
    };
    let request = build_request(&spec.split(['<', '>']).enumerate().map(encode).collect::<String>(), None);
    let presented = parse("token_headers = ['Private-Token']")?.find_token(&request.request())?;
    let mut places: Vec<&str> = presented.in_headers.iter().map(|name| name.as_str()).collect();
    places.extend(presented.is_in_query.then_some("query"));
    places.extend(presented.is_cross_site.then_some("cross-site"));
    Ok((presented.token.as_deref().map(str::to_owned), places.join(" ")))
}

#[test]
fn token_is_found_in_every_supported_location() {
    for (spec, places) in [
        ("GET /|Authorization: bEARER \t sck_1", "authorization"),
        ("GET /|Authorization: Token sck_1", "authorization"),
        ("GET /|Authorization: basic <é:sck_1>", "authorization"),
        ("GET /|Authorization: Basic <sck_1:x-oauth-basic>", "authorization"),
        ("GET /|Authorization: Basic <sck_1:sck_1>", "authorization"),
        ("GET /|Authorization: Basic <sck_1>", "authorization"),
        ("GET /|Authorization: Basic c2NrXzE", "authorization"),
        ("GET /|X-API-Key: sck_1", "x-api-key"),
        ("GET /|PRIVATE-TOKEN: Bearer sck_1", "private-token"),
        ("GET /?token=page2&%74oken=%73ck_1%0A", "query"),
        ("GET /?token=own|Authorization: Bearer own|X-API-Key: sck_1|Private-Token: own", "x-api-key"),
        ("GET /?token=sck_1|Authorization: token sck_1|Private-Token: sck_1", "authorization private-token query"),
        ("GET /|Authorization: Basic <me:sck_1>|Sec-Fetch-Site: cross-site", "authorization cross-site"),
        ("GET /|Authorization: Basic <me:own>|X-API-Key: sck_1|Sec-Fetch-Site: cross-site", "x-api-key"),
    ] {
        assert_eq!(find_token(spec).unwrap(), (Some("sck_1".to_owned()), places.to_owned()), "{spec}");
    }
}

#[test]
fn other_credentials_are_left_for_the_upstream() {
    for spec in [
        "GET /?token=&page_token=sck_1",
        "GET /|Authorization: Basic <me:x:sck_1>",
        "GET /|X-API-Key: SCK_1|Other: sck_1",
    ] {
        assert_eq!(find_token(spec).unwrap(), (None, String::new()), "{spec}");
    }
    assert_eq!(find_token("GET /|Authorization: Bearer xsck_1").unwrap(), (Some("xsck_1".to_owned()), String::new()));
    assert_eq!(without_our_token("/a?token=1&%74oken=sck_1&token=&b=%20+&token=sck_1"), "/a?token=1&token=&b=%20+");
    assert_eq!(without_our_token("/a?token=sck_1"), "/a");
}

#[test]
fn token_under_an_unknown_scheme_is_ignored_but_still_removed() {
    for value in ["sck_1", "ApiKey sck_1", "Basic sck_1"] {
        let spec = format!("GET /|Authorization: {value}");
        assert_eq!(find_token(&spec).unwrap(), (None, "authorization".to_owned()), "{spec}");
    }
    let spec = format!("GET /|Authorization: Token token=sck_{}", "a".repeat(42));
    assert_eq!(find_token(&spec).unwrap().1, "authorization");
    assert_eq!(find_token("GET /|X-API-Key: own,sck_1").unwrap().1, "x-api-key");
}

#[test]
fn two_different_tokens_are_rejected() {
    for spec in [
        "GET /?token=sck_1&token=sck_2",
        "GET /?token=sck_1|Private-Token: sck_2",
        "GET /|X-API-Key: sck_1|X-API-Key: sck_2",
        "GET /|Authorization: Basic <sck_1:sck_2>",
    ] {
        assert!(find_token(spec).is_err_and(|error| error.message.contains("two different tokens")), "{spec}");
    }
}
