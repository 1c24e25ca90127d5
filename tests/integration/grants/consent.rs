//! The request for authorization, and the consent page.

use serde_json::json;

use super::rig::{Editor, REDIRECT, Rig, Tokens, register, sent_back};
use super::{listed, signed_in, text};
use crate::support::{Browser, function};

#[test]
fn the_page_says_who_asks_and_where_the_answer_goes_and_cannot_be_framed() {
    let rig = Rig::start();
    let editor = rig.editor();
    let page = editor.browser.open(&editor.page(&[])).is(200);
    let page = page.says("Example Editor").says("Unverified name").says("A program on this computer").says(REDIRECT);
    assert!(!page.text.contains(r#"data-domain="scripts""#) && !page.text.contains("Limit token permissions"));
    assert!(page.header("content-security-policy").contains("frame-ancestors 'none'"));
    assert_eq!(page.header("x-frame-options"), "DENY");
    assert_eq!(page.header("cache-control"), "no-store");
    assert!(!page.header("content-security-policy").contains("form-action"));
    assert!(editor.browser.open("/account").header("content-security-policy").contains("form-action 'self'"));
    assert_eq!(rig.app.sql("SELECT COUNT(*) FROM authorization_codes"), "0");
}

#[test]
fn the_page_offers_the_tools_that_the_person_may_run() {
    let rig = Rig::start();
    let mut editor = rig.editor();
    editor.browser = signed_in(&rig.app, &rig.app.member("member").email);
    let page = || editor.browser.open(&editor.page(&[])).is(200);
    assert!(!page().says("Beyond your own permissions").text.contains("greet"));
    assert!(rig.received.lock().is_empty());

    rig.app.admin().set_permissions("member", &["mcp:run:greet"]);
    assert!(!page().says(r#"<option value="greet">"#).text.contains("wipe"));
    assert_eq!(rig.received.lock()[0].values("x-auth-user"), ["member"]);
    rig.received.lock().clear();
    editor.browser.open(&editor.page(&[("resource", &format!("{}/admin/wipe", editor.service_url))])).is(200);
    assert!(rig.received.lock().is_empty());
}

#[test]
fn the_answer_has_the_state_and_the_issuer() {
    let rig = Rig::start();
    let editor = rig.editor();
    let state = "a&b=c é\r\n";
    let allowed = sent_back(editor.allow(&[("state", state)], "mcp:read"));
    assert_eq!((&*allowed["state"], &allowed["iss"]), (state, &rig.app.base_url));

    let denied = sent_back(editor.browser.submit(&editor.page(&[]), "answer_client", &[("deny", "yes")]));
    assert_eq!((&*denied["error"], &*denied["state"], &denied["iss"]), ("access_denied", "a state", &rig.app.base_url));
    assert!(!denied.contains_key("code") && listed(&rig.app.admin()).is_empty());
}

#[test]
fn the_person_may_narrow_the_request_and_not_widen_it() {
    let rig = Rig::start();
    let editor = rig.editor();
    let asked = [("scope", "mcp:run offline_access")];
    for (scopes, refusal) in [
        ("", "Pick at least one scope"),
        ("mcp:run mcp:write", "did not ask for"),
        ("users:write", "did not ask for"),
        ("mcp:fly", "unknown action"),
    ] {
        editor.allow(&asked, scopes).is(200).says(refusal);
    }
    let answer = editor.redeem(&sent_back(editor.allow(&asked, "mcp:run:greet"))["code"], &[]);
    assert_eq!(answer.json()["scope"], "mcp:run:greet");
    let tokens = Tokens::of(answer);
    editor.call(&tokens.access, "greet").is(200);
    let lacking = editor.call(&tokens.access, "wipe").is(403);
    let challenge = r#"Bearer error="insufficient_scope", scope="mcp:run:wipe", resource_metadata="http"#;
    assert!(lacking.header("www-authenticate").starts_with(challenge), "{lacking:?}");
}

#[test]
fn a_grant_stays_within_its_owners_permissions() {
    let rig = Rig::start();
    let mut editor = rig.editor();
    editor.browser = signed_in(&rig.app, &rig.app.member("member").email);
    let tokens = editor.connect("mcp:run");
    editor.call(&tokens.access, "greet").is(403);
    rig.app.admin().set_permissions("member", &["mcp:run:greet"]);
    editor.call(&tokens.access, "greet").is(200);
    editor.call(&tokens.access, "wipe").is(403);
}

#[test]
fn a_bad_client_or_redirect_uri_is_shown_and_never_followed() {
    let rig = Rig::start();
    let editor = rig.editor();
    let answer = function(editor.browser.open(&editor.page(&[])), "answer_client");
    let twice = editor.page(&[]) + "&redirect_uri=https://other.example.test/";
    let changes = [
        ("client_id", ""),
        ("client_id", "nobody"),
        ("client_id", "a\0b"),
        ("redirect_uri", "https://other.example.test/back"),
        ("redirect_uri", "http://127.0.0.1:1/back/"),
        ("redirect_uri", "http://127.0.0.1:99999/back"),
        ("redirect_uri", "http://127.0.0.1:1@other.example.test/back"),
    ];
    for page in changes.iter().map(|change| editor.page(&[*change, ("response_type", "token")])).chain([twice]) {
        for shown in [
            editor.browser.open(&page),
            Browser::new(&rig.app).open(&page),
            editor.browser.post(&page, &answer, &[("scopes[pasted]", "mcp:run")]),
            editor.browser.post(&page, &answer, &[("deny", "yes")]),
        ] {
            let shown = shown.is(400).says("That did not work");
            assert!(shown.header("location").is_empty() && !shown.text.contains("href=\"http"), "{page}");
        }
    }
    let other_port = editor.allow(&[("redirect_uri", "http://127.0.0.1:2/back")], "mcp:run").is(303);
    assert!(other_port.header("location").starts_with("http://127.0.0.1:2/back?code="));
    assert!(sent_back(editor.allow(&[("redirect_uri", "")], "mcp:run")).contains_key("code"));
}

#[test]
fn any_other_fault_goes_back_to_the_client_as_oauths_error() {
    let rig = Rig::start();
    let editor = rig.editor();
    let long = "a".repeat(2001);
    for (name, value, error) in [
        ("response_type", "token", "unsupported_response_type"),
        ("response_type", "", "invalid_request"),
        ("code_challenge", "", "invalid_request"),
        ("code_challenge", "short", "invalid_request"),
        ("code_challenge_method", "plain", "invalid_request"),
        ("code_challenge_method", "", "invalid_request"),
        ("state", &long, "invalid_request"),
        ("resource", "", "invalid_target"),
        ("resource", &rig.app.base_url, "invalid_target"),
        ("resource", "https://other.example.test/mcp", "invalid_target"),
        ("scope", "users:write", "invalid_scope"),
        ("scope", "mcp:run everything", "invalid_scope"),
    ] {
        // Before any sign-in, whose form the browser would not let lead to the client.
        let answer = sent_back(Browser::new(&rig.app).open(&editor.page(&[(name, value)])));
        assert_eq!((&*answer["error"], &answer["iss"]), (error, &rig.app.base_url), "{name}");
        assert_eq!(answer.contains_key("state"), name != "state");
    }
}

#[test]
fn a_site_is_told_of_a_fault_only_if_the_person_goes_there() {
    let rig = Rig::start();
    let uri = "https://client.example.test/back?a=b";
    let client = register(&rig.app, json!({ "client_name": "<b>Site</b>", "redirect_uris": [uri] })).is(201).json();
    let editor = Editor::with_id(&rig.app, &text(&client["client_id"]));
    let page = |change| editor.browser.open(&editor.page(&[("redirect_uri", uri), change]));
    let refused = page(("response_type", "token")).is(400).says(&format!("{uri}&amp;error=unsupported_response_type"));
    assert_eq!(refused.header("location"), "");
    page(("state", "a")).is(200).says("The site client.example.test").says("&lt;b&gt;Site&lt;/b&gt;");
}

#[test]
fn only_a_signed_in_person_on_our_own_page_can_allow() {
    let rig = Rig::start();
    let editor = rig.editor();
    let stranger = Browser::new(&rig.app);
    let page = editor.page(&[]);
    let answer = function(editor.browser.open(&page), "answer_client");
    let fields = [("_fn", answer.as_str()), ("scopes[pasted]", "mcp:run")];
    let by_bearer = rig.app.admin().request("POST", &page).header("sec-fetch-site", "same-origin").form(&fields).send();
    assert!(by_bearer.is(303).header("location").starts_with("/login?next="));
    let from_elsewhere = rig.app.anonymous().request("POST", &page).header("origin", "https://other.example.test");
    from_elsewhere.header("cookie", &editor.browser.cookie_header()).form(&fields).send().is(403);
    assert_eq!(rig.app.sql("SELECT COUNT(*) FROM authorization_codes"), "0");

    let login = stranger.open(&page).is(303).header("location").to_owned();
    let fields = [("email", "admin@example.test"), ("password", crate::support::PASSWORD)];
    assert_eq!(stranger.submit(&login, "sign_in", &fields).is(303).header("location"), page);
}
