//! Tests of loading `[services]`, and of how a service's own rules combine with its preset's.

use super::*;

#[test]
fn invalid_service_is_rejected_with_its_line_and_cause() {
    // `hunter2` stands for a secret, which no error may quote.
    const SERVICE: &str = "[services.a]\nupstream = 'http://h'\n";
    for (text, expected) in [
        ("[services.A]".to_owned(), "1: \"A\": a service's name"),
        ("[services.a]\npreset = 'docker'".to_owned(), "2: \"docker\" is not a preset"),
        ("[services.a]\nupstream = 'h:80'".to_owned(), "2: upstream: the URL must begin"),
        ("[services.a]\nupstream = 'http://h/?key=hunter2'".to_owned(), "2: upstream: the URL cannot have a query"),
        ("[services.a]\nlisten = '127.0.0.1:1'".to_owned(), "1: the service a has no upstream"),
        ("[services.users]\npreset = 'git'".to_owned(), "1: the preset creates a domain"),
        ("[domains.a]\n[services.a]\npreset = 'git'".to_owned(), "2: the preset creates a domain"),
        (format!("{SERVICE}listen = '8080'"), "3: listen: expected an IP address"),
        (format!("{SERVICE}host = 'h:80'"), "3: host: expected one host name"),
        (format!("{SERVICE}public_url = 'https://h/a'"), "3: public_url: expected an origin"),
        (format!("{SERVICE}timeout_seconds = 0"), "3: timeout_seconds must be from 1"),
        (format!("{SERVICE}upstream_headers = 'hunter2'"), "1: upstream_headers: write a table"),
        (format!("{SERVICE}upstream_headers.K = ['hunter2']"), "the value of k must be a string"),
        (format!("{SERVICE}upstream_headers.K = 'hunter2${{A'"), "the value of k lacks a closing brace"),
        (format!("{SERVICE}upstream_headers.K = '${{hunter2 x}}'"), "neither ${NAME} nor ${file:PATH}"),
        (format!("{SERVICE}upstream_headers.K = \"hunter2\\n\""), "no control character"),
        (format!("{SERVICE}upstream_headers = {{ K = 'a', k = 'b' }}"), "k is given twice"),
        (format!("{SERVICE}upstream_headers.Content-Length = '1'"), "not a header that can be set"),
        (format!("{SERVICE}[services.b]\nupstream = 'http://h'"), "3: b and a both listen on 127.0.0.1:8080"),
        (format!("{SERVICE}[[routes]]\nservice = 'b'\nurl = '/'\npublic = true"), "4: there is no service \"b\""),
        (SERVICE.to_owned() + &"[[routes]]\nservice = 'a'\nurl = '/'\npublic = true\n".repeat(2), "ambiguous"),
        ((0..65).map(|number| format!("[services.s{number}]\n")).collect(), "65: there can be at most 64"),
        ("[[routes]]\nurl = '/{a}'\nscope = 'scripts:read:{a|lower}'".to_owned(), "3: \"lower\" is not a filter"),
        ("[[routes]]\nurl = '/'\npublic = true\nwhen.query = { a = ['1', '2'], b = ['1', '2'] }".into(), "only one"),
    ] {
        let message = parse(&text).err().unwrap_or_else(|| panic!("{text} loads")).message;
        assert!(message.contains(expected) && !message.contains("hunter2"), "{text}: {message}");
    }
}

#[test]
fn custom_rules_combine_with_a_preset_and_win_ties() {
    let with_routes = |routes: &str| parse(&format!("services.s.preset = 'git'\nroutes = [{routes}]")).unwrap();
    let public_clones =
        with_routes("{ service = 's', urls = ['/health', '/{*r}/info/refs', '/{*r}/git-upload-pack'], public = true }");
    let cases = [
        ("GET /health", "public"),
        ("GET /a/info/refs?service=git-upload-pack", "public"),
        ("POST /a/git-upload-pack|Content-Type: application/x-git-upload-pack-request", "public"),
        ("GET /a/info/refs?service=git-receive-pack", "s:write:a"),
        ("GET /api/w/main/scripts/list", "denied"),
    ];
    assert_outcomes(&public_clones, &cases);
    let overlapping = with_routes(
        "{ service = 's', url = '/open/{*r}', public = true }, { service = 's', url = '/frozen/{*r}', deny = true }",
    );
    let cases = [
        ("GET /open/readme", "public"),
        ("POST /open/a/git-receive-pack|Content-Type: application/x-git-receive-pack-request", "s:write:open/a"),
        ("POST /frozen/a/git-receive-pack", "denied"),
    ];
    assert_outcomes(&overlapping, &cases);
}

#[test]
fn preset_domain_is_named_after_its_service_and_listed_first() {
    let policy = parse("member_scopes = ['llm:run:small']\n[domains.a]\n[services.llm]\npreset = 'openai'").unwrap();
    let first = &policy.catalog().domains[0];
    assert_eq!((first.name.as_str(), first.title.as_str(), first.has_run), ("llm", "Models (llm)", true));
    assert_eq!(policy.services()[0].domains, ["llm"]);
}

#[test]
fn header_that_is_not_forwarded_cannot_supply_a_path() {
    let token = format!("sck_{}", "a".repeat(42));
    for (name, value, expected) in [
        ("X-Team", "mine", "a:read:mine"),
        ("X-Team", &token, "a:read"),
        ("X-Auth-Team", "mine", "a:read"),
        ("X-Forwarded-For", "mine", "a:read"),
    ] {
        let policy = policy(&[&format!("url = '/', scope = 'a:read:{{header.{name}}}'")]);
        assert_eq!(evaluate(&policy, &build_request(&format!("GET /|{name}: {value}"), Some(b"")).request()), expected);
    }
}

#[test]
fn invalid_model_entries_are_errors_with_their_line() {
    for (preset, entry, cause) in [
        ("git", "models.a = {}", "only to a service whose protocol is openai or ollama"),
        ("openai", "models.a.input_price = 1", "needs both input_price and output_price"),
        ("openai", "models.a = { input_price = -1, output_price = 1 }", "the price of a million tokens"),
        ("openai", "models.a = { input_price = nan, output_price = 1 }", "the price of a million tokens"),
        ("openai", "models.a.context_tokens = 0", "context_tokens must be from 1"),
        ("openai", "models.'gpt-*' = {}", "must be exact"),
        ("openai", "models.a.price = 1", "input_price"),
        ("ollama", "models = { a = {}, 'A:latest' = {} }", "listed twice"),
    ] {
        let message = parse(&format!("[services.s]\npreset = '{preset}'\n{entry}")).err().unwrap().message;
        assert!(message.starts_with("test.toml:3") && message.contains(cause), "{message}");
    }
}
