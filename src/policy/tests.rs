use proptest::prelude::*;

use super::*;

fn parse(text: &str) -> Result<Policy> {
    Policy::parse(&TextFile::decode("test.toml", text.as_bytes())?)
}

/// The `n`th rule needs the scope `scripts:read:n`.
fn numbered<'a>(urls: impl Iterator<Item = (usize, &'a String)>) -> String {
    urls.map(|(number, url)| format!("[[routes]]\nurl = '{url}'\nscope = 'scripts:read:{number}'\n")).collect()
}

fn needed(policy: &Policy, method: &str, url: &str) -> Option<String> {
    let path = RequestPath::parse(url).unwrap();
    Some(policy.resolve(method, &path).unwrap()?.need?.to_string())
}

#[test]
fn the_default_policy_has_40_domains_and_no_ambiguous_rule() {
    let policy = Policy::built_in();
    assert_eq!(policy.catalog().domains.len(), 40);
    assert_eq!(policy.catalog().domains.iter().filter(|domain| domain.paths).count(), 17);
    assert_eq!(policy.0.routes.ambiguities().count(), 0);
    assert!(file::OWN_DOMAINS.iter().all(|name| policy.catalog().domain(name).is_some()));
}

#[test]
fn every_default_domain_reads_by_get_and_writes_by_other_methods() {
    for domain in &Policy::built_in().catalog().domains {
        let url = format!("/api/w/main/{}/list", domain.name);
        for (method, action) in [("GET", "read"), ("HEAD", "read"), ("POST", "write"), ("OPTIONS", "write")] {
            assert_eq!(needed(Policy::built_in(), method, &url), Some(format!("{}:{action}", domain.name)));
        }
        assert_eq!(needed(Policy::built_in(), "GET", &format!("/api/w/main/{}x/list", domain.name)), None);
    }
}

proptest! {
    #![proptest_config(crate::seeded(512))]

    #[test]
    fn the_order_of_rules_does_not_matter(
        urls in prop::collection::vec("(/(a|b|\\{x\\}))?(/(a|b|\\{y\\}|a\\{y\\}))(/\\{\\*rest\\})?", 2..5),
        requests in prop::collection::vec("(/(a|b|ab|c)){1,4}", 20),
    ) {
        let forwards = parse(&numbered(urls.iter().enumerate()));
        let backwards = parse(&numbered(urls.iter().enumerate().rev()));
        prop_assert_eq!(forwards.is_ok(), backwards.is_ok());
        if let (Ok(forwards), Ok(backwards)) = (forwards, backwards) {
            for url in &requests {
                prop_assert_eq!(needed(&forwards, "GET", url), needed(&backwards, "GET", url), "{}", url);
            }
        }
    }

    #[test]
    fn an_accepted_path_reads_the_same_to_any_server(raw in "(/|\\.|a|é|;|%2e|%2E|%2f|%5c|%25|%00|%c3|%61|\\\\){0,10}") {
        let raw = format!("/{raw}");
        if let Ok(path) = RequestPath::parse(&raw) {
            let segments = path.segments();
            prop_assert_eq!(segments.len(), raw.matches('/').count());
            prop_assert!(!path.as_str().contains(['%', '\\', '\0']) && !path.as_str().contains("//"));
            prop_assert!(segments.iter().all(|segment| !matches!(segment.split(';').next(), Some("." | ".."))));
        }
    }

    #[test]
    fn a_wrong_rule_is_refused_with_its_line(url in "[/a{}*é.:]{0,12}", scope in "(scripts:)?(read|\\{action\\})?[:/a{}*é]{0,8}") {
        if let Err(error) = parse(&format!("[[routes]]\nurl = '{url}'\nscope = '{scope}'\n")) {
            prop_assert!(["test.toml:2: ", "test.toml:3: "].iter().any(|start| error.message.starts_with(start)), "{}", error);
        }
    }
}

#[test]
fn a_domain_is_served_and_has_a_path_hint_by_its_routes() {
    let policy = parse(
        r#"
        domains.repos = { paths = true }
        domains.files = { paths = true, path_hint = "docs/*" }
        domains.plain = {}
        routes = [
            { url = "/repos", scope = "repos:read" },
            { url = "/repos/{owner}/{*repo}", scope = "repos:{action}:orgs/{owner}/{*repo}" },
            { url = "/files/{*path}", scope = "files:read:{path}" },
            { url = "/apps", scope = "apps:read" },
        ]"#,
    )
    .unwrap();
    let facts =
        |name| policy.catalog().domain(name).map(|domain| (domain.is_served, domain.path_hint.as_deref())).unwrap();
    assert_eq!(facts("repos"), (true, Some("orgs/OWNER/REPO")));
    assert_eq!(facts("files"), (true, Some("docs/*")));
    assert_eq!(facts("plain"), (true, None));
    assert_eq!(facts("apps"), (true, Some("f/production/*")));
    assert_eq!(facts("schedules"), (false, Some("f/production/*")));
    assert!(parse("domains.a = { path_hint = 'x' }").is_err_and(|error| error.message.contains("needs paths = true")));
}

#[test]
fn a_no_break_space_is_named() {
    let error = parse("[domains.a]\ntitle =\u{a0}'A'").err().unwrap();
    assert!(error.message.starts_with("test.toml:2: ") && error.message.contains("no-break space"), "{error}");
}
