use std::ops::ControlFlow;

use super::*;

#[test]
fn the_default_policy_has_40_domains_and_no_ambiguous_rule() {
    let policy = Policy::built_in();
    assert_eq!(policy.catalog().domains.len(), 40);
    assert_eq!(policy.catalog().domains.iter().filter(|domain| domain.paths).count(), 17);
    assert!(policy.0.routes.visit_ambiguities(ControlFlow::Break).is_continue());
    assert!(domain_entries::OWN_DOMAINS.iter().all(|name| policy.catalog().domain(name).is_some()));
}

#[test]
fn routes_determine_whether_a_domain_is_served_and_its_path_hint() {
    let text = r#"
        domains.repos = { paths = true }
        domains.files = { paths = true, path_hint = "docs/*" }
        domains.models = { paths = true, run = true }
        domains.plain = {}
        routes = [
            { url = "/repos", scope = "repos:read" },
            { url = "/repos/{owner}/{*repo}", scope = "repos:{action}:orgs/{owner}/{*repo}" },
            { url = "/files/{*path}", scope = ["files:read:{path}", "models:run:{body.model}"] },
            { url = "/apps", any_scope_of = "apps" },
        ]"#;
    let policy = parse(text).unwrap();
    let served_and_hint =
        |name| policy.catalog().domain(name).map(|domain| (domain.is_served, domain.path_hint.as_deref())).unwrap();
    assert_eq!(served_and_hint("repos"), (true, Some("orgs/OWNER/REPO")));
    assert_eq!(served_and_hint("files"), (true, Some("docs/*")));
    assert_eq!(served_and_hint("models"), (true, Some("MODEL")));
    assert_eq!(served_and_hint("plain"), (true, None));
    assert_eq!(served_and_hint("apps"), (true, Some("f/production/*")));
    assert_eq!(served_and_hint("schedules"), (false, Some("f/production/*")));
}

#[test]
fn invalid_key_is_rejected_with_its_line_and_cause() {
    let route = |lines: &str| format!("[[routes]]\nurl = '/a'\n{lines}");
    let url = |url: &str| format!("[[routes]]\npublic = true\nurl = '{url}'");
    let many_conditions: String = (0..9).map(|number| format!("when.query.q{number} = '*'\n")).collect();
    let full_url: String = (0..128).map(|number| url(&format!("/{{a}}-{number}-{{b}}")) + "\n").collect();
    let many_rules: String =
        (0..129).map(|number| route(&format!("when.query.q = '{number}'\ndeny = true\n"))).collect();
    for (text, line, cause) in [
        ("challenge = 'digest'".to_owned(), 1, "expected one of"),
        ("token_headers = [\n'a b']".to_owned(), 2, "not a header that can carry"),
        ("token_headers = ['X-Auth-User']".to_owned(), 1, "not a header that can carry"),
        (format!("token_headers = {:?}", ["a"; 9]), 1, "at most 8"),
        ("\ndomains.a = { path_hint = 'x' }".to_owned(), 2, "needs paths = true"),
        (url("/{*a}/x/{*b}"), 3, "only one parameter"),
        (url("/{*a}.git"), 3, "whole segment"),
        (url("/{a}{b}"), 3, "fixed text must separate"),
        (url("/{a}.{a}"), 3, "twice"),
        (url("/a%2Fb"), 3, "encoded slash"),
        (route("scope = []"), 3, "a list of 1 to 16"),
        (route("scope = ['scripts:read', 7]"), 3, "a list of 1 to 16"),
        (route("scope = 'scripts:read:{cookie.a}'"), 3, "query.NAME"),
        (route("scope = 'scripts:read:{body.a..b}'"), 3, "query.NAME"),
        (route("scope = 'scripts:read:My Docs'"), 3, "My%20Docs"),
        (route("scope = 'apps:run'"), 3, "run = true"),
        (route("any_scope_of = 'script'"), 3, "Did you mean"),
        (route("any_scope_of = 'scripts:read'"), 3, "name of a domain"),
        (route("any_scope_of = 'scripts'\ndeny = true"), 1, "exactly one of"),
        (route("deny = true\nwhen = {}"), 4, "when: it is empty"),
        (route("deny = true\nwhen = { service = 'a' }"), 4, "query.NAME"),
        (route("deny = true\nwhen = { 'body.stream' = true }"), 4, "must be a string"),
        (route("deny = true\nwhen = { 'header.A' = 'x', 'header.a' = 'y' }"), 4, "each on another value"),
        (route(&format!("deny = true\n{many_conditions}")), 4, "8 conditions"),
        ((0..129).map(|number| url(&format!("/{{a}}-{number}-{{b}}")) + "\n").collect(), 387, "at most 128 rules"),
        // This deny rule implies one without the closing slash, which is the 129th.
        (full_url + "[[routes]]\ndeny = true\nurl = '/{a}-x-{b}/'", 387, "at most 128 rules"),
        (many_rules, 514, "at most 128 rules"),
        ("[domains.a]\ntitle =\u{a0}'A'".to_owned(), 2, "no-break space"),
        ("[domains.a]\ntitle = “A”".to_owned(), 2, "curly quotes"),
        (route("scope = \"scripts:read”"), 3, "curly quotes"),
        (route("scope = '‘scripts:read’'"), 3, "curly quotes"),
        (route("scope = 'scripts:\u{202f}read'"), 3, "no-break space"),
    ] {
        let message = parse(&text).err().unwrap_or_else(|| panic!("{text} loads")).message;
        assert!(message.starts_with(&format!("test.toml:{line}: ")) && message.contains(cause), "{cause}: {message}");
    }
}

#[test]
fn ambiguous_rules_are_rejected_until_each_overlap_has_a_rule() {
    let load = |rules: &[&str]| {
        let rule = |(index, rule): (usize, &&str)| {
            let (url, when) = rule.split_once(' ').unwrap_or((rule, ""));
            format!("[[routes]]\nurl = '{url}'\n{when}\nscope = 'scripts:read:{index}'\n")
        };
        let text: String = rules.iter().enumerate().map(rule).collect();
        parse(&text).err().map(|error| error.message).unwrap_or_default()
    };
    assert!(load(&["/{*a}/z", "/b/{*a}"]).contains("both match GET /b/z,"));
    assert!(load(&["/{*a}/z", "/b/{*a}", "/b/z"]).contains("both match GET /b/{*p1}/z,"));
    assert_eq!(load(&["/{*a}/z", "/b/{*a}", "/b/z", "/b/{*a}/z"]), "");
    assert!(load(&["/{a}/{*b}", "/{*a}/{b}"]).contains("Remove one"));
    assert!(load(&["/{a}.{b}", "/x{a}"]).contains("both match GET /x{p1}.{p2},"));
    assert!(load(&["/a when.query.q = 'x'", "/a when.query.q = 'x'"]).contains("Remove one"));
    assert!(load(&["/a/{x} when.query.q = 'x'", "/{x}/b"]).contains("both match GET /a/b,"));
    assert_eq!(load(&["/a/{x} when.query.q = 'x'", "/{x}/b when.query.q = 'y'"]), "");
}

/// Comparing each of the 1,000 patterns with every other would visit half a million pairs.
#[test]
fn few_pairs_are_compared_where_few_overlap() {
    for shapes in
        [&["/v1/{a}/y/fN-{b}.cN"][..], &["/{a}.N"], &["/{*a}/N"], &["/{a}/xN", "/litN/y"], &["/N/{*a}", "/x/{a}-N/{b}"]]
    {
        let urls = (0..1000).map(|number: usize| shapes[number % shapes.len()].replace('N', &format!("{number:04}")));
        let patterns: Vec<_> = urls.map(|url| pattern::Pattern::parse(&url).unwrap().0).collect();
        let mut pairs = 0;
        let _ = overlaps::visit_overlapping::<()>(&Vec::from_iter(&patterns), &mut |_, _| {
            pairs += 1;
            ControlFlow::Continue(())
        });
        assert!(pairs <= 4000, "{pairs} for {shapes:?}");
    }
}
