//! The authorization request and the consent page.

use serde_json::json;

use super::fixture::{Fixture, OAuthClient, REDIRECT, Tokens, redirect_query, register};
use super::{list_tokens, signed_in_browser, text};
use crate::support::{Browser, server_function};

#[test]
fn consent_page_shows_the_client_and_redirect_uri_and_cannot_be_framed() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let page = client.browser.open(&client.consent_url(&[])).assert_status(200);
    let page = page
        .assert_contains("Example Editor")
        .assert_contains("Unverified name")
        .assert_contains("A program on this computer")
        .assert_contains(REDIRECT);
    assert!(!page.text.contains(r#"data-domain="scripts""#) && !page.text.contains("Limit token permissions"));
    assert!(page.header("content-security-policy").contains("frame-ancestors 'none'"));
    assert_eq!(page.header("x-frame-options"), "DENY");
    assert_eq!(page.header("cache-control"), "no-store");
    // Browsers apply `form-action` to the redirect after a form, so it would block the redirect to the client.
    assert!(!page.header("content-security-policy").contains("form-action"));
    assert!(client.browser.open("/account").header("content-security-policy").contains("form-action 'self'"));
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM authorization_codes"), "0");
}

#[test]
fn consent_page_offers_only_the_tools_that_the_user_may_run() {
    let fixture = Fixture::start();
    let mut client = fixture.new_client();
    client.browser = signed_in_browser(&fixture.app, &fixture.app.add_member("member").email);
    let page = || client.browser.open(&client.consent_url(&[])).assert_status(200);
    let without_access = page().assert_contains("You do not have permission").text;
    assert!(!without_access.contains("greet") && !without_access.contains(r#"id="consent-submit""#));
    assert!(fixture.received.lock().is_empty());

    fixture.app.admin().set_permissions("member", &["mcp:run:greet"]);
    assert!(!page().assert_contains(r#"value="greet""#).text.contains("wipe"));
    assert!(fixture.received.lock().is_empty(), "the permission names every tool, so the server is not asked");

    fixture.app.admin().set_permissions("member", &["mcp:run"]);
    page().assert_contains(r#"value="greet""#).assert_contains(r#"value="wipe""#);
    assert_eq!(fixture.received.lock()[0].header_values("x-auth-user"), ["member"]);
    // The client chooses the resource's path, so the gateway lists tools only at the usual MCP endpoints.
    fixture.received.lock().clear();
    client
        .browser
        .open(&client.consent_url(&[("resource", &format!("{}/admin/wipe", client.service_url))]))
        .assert_status(200);
    assert!(fixture.received.lock().is_empty());
}

#[test]
fn redirect_includes_the_state_and_the_issuer() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let state = "a&b=c é\r\n";
    let allowed = redirect_query(client.allow(&[("state", state)], "mcp:read"));
    assert_eq!((&*allowed["state"], &allowed["iss"]), (state, &fixture.app.base_url));

    let denied =
        redirect_query(client.browser.submit(&client.consent_url(&[]), "submit_client_consent", &[("deny", "yes")]));
    assert_eq!(
        (&*denied["error"], &*denied["state"], &denied["iss"]),
        ("access_denied", "a state", &fixture.app.base_url)
    );
    assert!(!denied.contains_key("code") && list_tokens(&fixture.app.admin()).is_empty());
}

#[test]
fn user_can_narrow_the_requested_scopes_but_not_widen_them() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let requested = [("scope", "mcp:run offline_access")];
    for (scopes, message) in [
        ("", "Select something to allow"),
        ("mcp:run mcp:write", "did not ask for"),
        ("users:write", "did not ask for"),
        ("mcp:fly", "unknown action"),
    ] {
        client.allow(&requested, scopes).assert_status(200).assert_contains(message);
    }
    let response = client.redeem(&redirect_query(client.allow(&requested, "mcp:run:greet"))["code"], &[]);
    assert_eq!(response.json()["scope"], "mcp:run:greet");
    let tokens = Tokens::from_response(response);
    client.call_tool(&tokens.access, "greet").assert_status(200);
    let denial = client.call_tool(&tokens.access, "wipe").assert_status(403);
    let challenge = r#"Bearer error="insufficient_scope", scope="mcp:run:wipe", resource_metadata="http"#;
    assert!(denial.header("www-authenticate").starts_with(challenge), "{denial:?}");
}

#[test]
fn grant_is_limited_to_the_permissions_of_its_owner() {
    let fixture = Fixture::start();
    let mut client = fixture.new_client();
    client.browser = signed_in_browser(&fixture.app, &fixture.app.add_member("member").email);
    client.allow(&[], "mcp:run").assert_status(200).assert_contains("Your permissions do not allow any of this");
    fixture.app.admin().set_permissions("member", &["mcp:run:other"]);
    let tokens = client.connect("mcp:run");
    client.call_tool(&tokens.access, "greet").assert_status(403);
    fixture.app.admin().set_permissions("member", &["mcp:run:greet"]);
    client.call_tool(&tokens.access, "greet").assert_status(200);
    client.call_tool(&tokens.access, "wipe").assert_status(403);
}

#[test]
fn invalid_client_or_redirect_uri_shows_an_error_and_never_redirects() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let form = server_function(client.browser.open(&client.consent_url(&[])), "submit_client_consent");
    let twice = client.consent_url(&[]) + "&redirect_uri=https://other.example.test/";
    let changes = [
        ("client_id", ""),
        ("client_id", "nobody"),
        ("client_id", "a\0b"),
        ("redirect_uri", "https://other.example.test/back"),
        ("redirect_uri", "http://127.0.0.1:1/back/"),
        ("redirect_uri", "http://127.0.0.1:99999/back"),
        ("redirect_uri", "http://127.0.0.1:1@other.example.test/back"),
    ];
    // The response type is invalid too. With a valid client and redirect URI, that error would cause a redirect.
    for page in changes.iter().map(|change| client.consent_url(&[*change, ("response_type", "token")])).chain([twice]) {
        for response in [
            client.browser.open(&page),
            Browser::new(&fixture.app).open(&page),
            client.browser.post(&page, &form, &[("scopes[]", "mcp:run")]),
            client.browser.post(&page, &form, &[("deny", "yes")]),
        ] {
            let response = response.assert_status(400).assert_contains("The request failed");
            assert!(response.header("location").is_empty() && !response.text.contains("href=\"http"), "{page}");
        }
    }
    // A loopback URI may use any port (RFC 8252), and a client with only one redirect URI may omit it.
    let other_port = client.allow(&[("redirect_uri", "http://127.0.0.1:2/back")], "mcp:run").assert_status(303);
    assert!(other_port.header("location").starts_with("http://127.0.0.1:2/back?code="));
    assert!(redirect_query(client.allow(&[("redirect_uri", "")], "mcp:run")).contains_key("code"));
}

#[test]
fn other_invalid_parameters_redirect_to_the_client_with_an_oauth_error() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let long = "a".repeat(2001);
    for (name, value, error) in [
        ("response_type", "token", "unsupported_response_type"),
        ("response_type", "", "invalid_request"),
        ("code_challenge", "", "invalid_request"),
        ("code_challenge", "short", "invalid_request"),
        ("code_challenge_method", "plain", "invalid_request"),
        ("code_challenge_method", "", "invalid_request"),
        ("state", &long, "invalid_request"),
        ("resource", &fixture.app.base_url, "invalid_target"),
        ("resource", "https://other.example.test/mcp", "invalid_target"),
        ("scope", "users:write", "invalid_scope"),
        ("scope", "mcp:run everything", "invalid_scope"),
    ] {
        // The error must come before sign-in, because the browser would block a redirect from that form to the client.
        let query = redirect_query(Browser::new(&fixture.app).open(&client.consent_url(&[(name, value)])));
        assert_eq!((&*query["error"], &query["iss"]), (error, &fixture.app.base_url), "{name}");
        // A `state` that is too long is not sent back.
        assert_eq!(query.contains_key("state"), name != "state");
    }
}

/// Anyone can register a website, so a redirect without the user's consent would be an open redirect.
#[test]
fn error_for_a_website_client_is_shown_as_a_link_instead_of_a_redirect() {
    let fixture = Fixture::start();
    let uri = "https://client.example.test/back?a=b";
    let metadata = register(&fixture.app, json!({ "client_name": "<b>Site</b>", "redirect_uris": [uri] }))
        .assert_status(201)
        .json();
    let client = OAuthClient::with_id(&fixture.app, &text(&metadata["client_id"]));
    let page = |change| client.browser.open(&client.consent_url(&[("redirect_uri", uri), change]));
    let response = page(("response_type", "token"))
        .assert_status(400)
        .assert_contains(&format!("{uri}&amp;error=unsupported_response_type"));
    assert_eq!(response.header("location"), "");
    page(("state", "a"))
        .assert_status(200)
        .assert_contains("The site client.example.test")
        .assert_contains("&lt;b&gt;Site&lt;/b&gt;");
}

#[test]
fn consent_requires_a_session_and_a_same_origin_request() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let stranger = Browser::new(&fixture.app);
    let page = client.consent_url(&[]);
    let form = server_function(client.browser.open(&page), "submit_client_consent");
    let fields = [("_fn", form.as_str()), ("scopes[]", "mcp:run")];
    let by_bearer =
        fixture.app.admin().request("POST", &page).header("sec-fetch-site", "same-origin").form(&fields).send();
    assert!(by_bearer.assert_status(303).header("location").starts_with("/login?next="));
    let cross_origin = fixture.app.anonymous().request("POST", &page).header("origin", "https://other.example.test");
    cross_origin.header("cookie", &client.browser.cookie_header()).form(&fields).send().assert_status(403);
    assert_eq!(fixture.app.sql("SELECT COUNT(*) FROM authorization_codes"), "0");

    let login = stranger.open(&page).assert_status(303).header("location").to_owned();
    let fields = [("email", "admin@example.test"), ("password", crate::support::PASSWORD)];
    assert_eq!(stranger.submit(&login, "sign_in", &fields).assert_status(303).header("location"), page);
}

#[test]
fn resource_can_be_repeated_if_it_names_one_service() {
    let fixture = Fixture::start();
    let client = fixture.new_client();
    let twice = [("resource", &*client.service_url), ("resource", &*client.service_url)];
    let code = redirect_query(client.allow(&twice, "mcp:read")).remove("code").unwrap();
    let mixed = [twice[0], ("resource", &fixture.app.service_url("other"))];
    assert_eq!(redirect_query(client.browser.open(&client.consent_url(&mixed)))["error"], "invalid_target");
    super::assert_oauth_error(client.redeem(&code, &mixed), "invalid_target");
    client.redeem(&code, &twice).assert_status(200);
}

#[test]
fn client_that_names_no_resource_gets_the_only_service_or_the_chosen_one_with_a_warning() {
    const WARNING: &str = "Press Allow only if you gave it an address at";
    let fixture = Fixture::start();
    let client = fixture.new_client();
    assert!(!client.browser.open(&client.consent_url(&[])).assert_status(200).text.contains(WARNING));
    let choice = client.browser.open(&client.consent_url(&[("resource", "")])).assert_contains("Choose a service");
    let link =
        choice.text.split('"').find(|href| href.ends_with("scopekey_service=other")).unwrap().replace("&amp;", "&");
    let other_url = fixture.app.service_url("other");
    client.browser.open(&link).assert_contains(WARNING).assert_contains(&other_url);
    let allowed = client.browser.submit(&link, "submit_client_consent", &[("scopes[]", "mcp:read")]);
    client.redeem(&redirect_query(allowed)["code"], &[("resource", &other_url)]).assert_status(200);

    let policy = "[services.mcp]\npreset = 'mcp'\nupstream = 'http://127.0.0.1:1'\nlisten = '127.0.0.1:0'";
    let app = crate::support::TestApp::builder().policy(policy).start();
    let client = super::OAuthClient::register(&app, "mcp");
    let page = client.browser.open(&client.consent_url(&[("resource", "")])).assert_status(200);
    page.assert_contains(WARNING).assert_contains(&client.service_url);
    assert!(redirect_query(client.allow(&[("resource", "")], "mcp:read")).contains_key("code"));
}
