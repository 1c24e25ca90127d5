mod properties;
mod ref_patterns;

use super::*;
use crate::policy::Policy;
use crate::text::TextFile;

fn catalog() -> &'static Catalog {
    static CATALOG: std::sync::LazyLock<Catalog> = std::sync::LazyLock::new(|| {
        let file = TextFile::decode(
            "",
            b"domains.models = { paths = true, run = true }
            domains.git = { paths = true, path_kind = 'repository' }
            domains.images = { paths = true, path_kind = 'image' }",
        )
        .unwrap();
        Policy::parse(&file, &[]).unwrap().catalog().clone()
    });
    &CATALOG
}

fn set(text: &str) -> ScopeSet {
    ScopeSet::parse(text.split_whitespace(), Some(catalog())).unwrap()
}

fn need(text: &str) -> Need {
    Need::parse(text, catalog()).unwrap()
}

fn usage_log<'a>(needs: impl IntoIterator<Item = &'a Need>) -> UsageLog {
    let mut log = UsageLog::default();
    needs.into_iter().for_each(|need| log.record(need));
    log
}

#[test]
fn input_is_normalized() {
    let input = [" Scripts:READ:f/A/* , f/b,f/b ", "JOBS:Run:Flows", "scripts:read:f/A/*,f/b", "flows:write:f/a,*"];
    let normalized = ScopeSet::parse(input, Some(catalog())).unwrap();
    assert_eq!(normalized.texts(), ["scripts:read:f/A/*,f/b", "jobs:run:flows", "flows:write"]);
}

#[test]
fn invalid_scope_error_suggests_the_nearest_valid_scope() {
    for (input, hint) in [
        ("script:read", "scripts:read"),
        ("scripts:raed:f/a", "scripts:read:f/a"),
        ("scripts", "scripts:read"),
        ("scripts:run:f/a", "jobs:run:scripts:f/a"),
        ("jobs:run:flow", "jobs:run:flows"),
        ("users:read:u/a", "users:read"),
        ("scripts:read:f/prod*", "f/prod/*"),
        ("scripts:read:/f//a", "f/a"),
        ("scripts:read:My Docs/*", "My%20Docs/*"),
        ("models:run:llama3:8b", "llama3%3A8b"),
        ("scripts:read:a*b 50%/c%2Cd", "a%2Ab%2050%25/c%2Cd"),
        ("models:rnu", "models:run"),
    ] {
        let message = Scope::parse(input, Some(catalog())).unwrap_err().to_string();
        assert!(message.contains(input) && message.ends_with(&format!("Did you mean \"{hint}\"?")), "{message}");
    }
}

#[test]
fn scopes_are_described_in_words() {
    let words = describe(&set("scripts:read:f/a/*,f/b http_triggers:write jobs:run:flows apps:write"), catalog());
    assert_eq!(
        words,
        "read scripts in the folder f/a and at the path f/b, read and change all HTTP triggers and apps, and run all flows"
    );
}

#[test]
fn pasted_text_splits_into_scopes_however_it_is_punctuated() {
    for pasted in [
        "scripts:read:f/a/*,f/b jobs:run",
        "scripts:read:f/a/*, f/b\r\njobs:run\r\n",
        "scripts:read:f/a/*,f/b, jobs:run",
        r#"["scripts:read:f/a/*,f/b", "jobs:run"]"#,
    ] {
        let selection = Selection { pasted: pasted.to_owned(), ..Selection::default() };
        assert_eq!(selection.texts(), ["scripts:read:f/a/*,f/b", "jobs:run"], "{pasted}");
    }
}

#[test]
fn selector_reads_paths_from_both_badges_and_text_fields() {
    let fields = [
        (Selection::ticked_field("scripts:read"), "on"),
        (Selection::added_field("scripts:read"), "f/a, f/b/*"),
        (Selection::paths_field("scripts:read"), "f/c"),
        (Selection::ticked_field("jobs:run:flows"), "on"),
        (Selection::added_field("jobs:run:flows"), ""),
        (Selection::paths_field("jobs:run:flows"), "f/d"),
        (Selection::paths_field("flows:read"), "f/not/ticked"),
    ];
    let selection = Selection::from_fields(&fields.map(|(name, value)| (name, value.to_owned())));
    assert_eq!(selection.texts(), ["jobs:run:flows:f/d", "scripts:read:f/a,f/b/*,f/c"]);
}

#[test]
fn selector_keeps_scopes_without_a_checkbox_as_text() {
    let stored = ScopeSet::from_stored("gone:read users:read:u/a apps:run scripts:read:50%").unwrap();
    let selection = Selection::from_scopes(&stored, catalog());
    assert!(selection.rows.is_empty());
    assert_eq!(selection.texts(), stored.texts());
}

#[test]
fn selector_accepts_and_shows_unescaped_paths() {
    let scopes = set("models:run:llama3%3A8b,My%20Docs/*,50%25,a%2Cb%20c,%2A,%20x");
    let mut selection = Selection::from_scopes(&scopes, catalog());
    assert_eq!(selection.paths("models:run").unwrap().join(", "), "llama3:8b, My Docs/*, 50%, a%2Cb%20c, %2A, %20x");
    assert_eq!(selection.texts(), scopes.texts());
    assert_eq!(["a%2Cb%20c", "%2A", "a%41"].map(display_path), ["a,b c", "%2A", "a%41"]);
    assert_eq!(describe(&set("models:run:My%20Docs/*"), catalog()), "run models in the folder My Docs");

    selection.set_paths("models:run", &["f/prod*".to_owned()]);
    assert!(selection.paths_error("models:run", catalog()).is_some_and(|error| error.contains("f/prod/*")));
}

fn select(text: &str) -> Selection {
    Selection::from_scopes(&set(text), catalog())
}

#[test]
fn selector_widens_to_all_paths_only_when_asked() {
    let mut selection = select("scripts:read:f/a");
    selection.tick("scripts:read", false);
    selection.tick("scripts:read", true);
    assert_eq!(selection.texts(), ["scripts:read:f/a"]);

    selection.remove_path("scripts:read", "f/a");
    let error = Scope::parse(&selection.texts()[0], Some(catalog())).unwrap_err();
    assert!(error.to_string().contains("add a path"), "{error}");

    selection.allow_all_paths("scripts:read");
    assert_eq!(selection.texts(), ["scripts:read"]);
    selection.pasted = "Scripts:read:f/b".to_owned();
    assert_eq!(set(&selection.texts().join(" ")), set("scripts:read:f/b"));
}

#[test]
fn rebasing_an_edit_keeps_what_someone_else_changed() {
    for (before, edited, current, merged) in [
        ("apps:read flows:read", "apps:read flows:read jobs:read", "apps:read", "apps:read jobs:read"),
        ("apps:read:f/a,f/b", "apps:read:f/a,f/b,f/c", "apps:read:f/a", "apps:read:f/a,f/c"),
        ("apps:read", "apps:read jobs:read", "apps:read:f/a", "apps:read:f/a jobs:read"),
        ("apps:read:f/a flows:read", "flows:read", "apps:read:f/a flows:read jobs:read", "flows:read jobs:read"),
        ("apps:read:f/a,f/b jobs:read", "apps:read:f/a jobs:read", "apps:read:f/b jobs:read", "jobs:read"),
        ("apps:read jobs:read", "jobs:read", "apps:read:f/a jobs:read", "jobs:read"),
        ("apps:read jobs:read", "apps:read:f/a jobs:read", "jobs:read", "jobs:read"),
        ("apps:read:f/a jobs:read", "jobs:read", "apps:read jobs:read", "jobs:read"),
    ] {
        let result = select(edited).rebase(&select(before), &select(current));
        assert_eq!(result.texts(), set(merged).texts(), "{before} edited to {edited}");
    }
}

#[test]
fn proposal_keeps_a_folder_whose_own_path_was_checked() {
    let log = usage_log([&need("scripts:read:f/a")]);
    assert_eq!(propose(&log, Some(&set("scripts:read:f/a/* flows:read"))), Some(set("scripts:read:f/a/*")));
    assert_eq!(propose(&log, Some(&set("scripts:read:f/*"))), Some(set("scripts:read:f/a")));
}

#[test]
fn proposal_adds_a_scope_for_pings_only_if_the_domain_has_no_other() {
    let proposal = |needs: &[Need], current: Option<&str>| {
        propose(&usage_log(needs), current.map(set).as_ref()).unwrap().to_string()
    };
    let ping = Need::any_scope_of("models");
    assert_eq!(proposal(&[ping.clone(), need("models:run:a/1")], Some("models:run models:write")), "models:run:a/1");
    let needs = [ping.clone(), need("flows:read")];
    assert_eq!(proposal(&needs, Some("flows:write models:write:a/*,b")), "flows:read models:read:a/*");
    assert_eq!(proposal(std::slice::from_ref(&ping), None), "models:read");
    assert!(usage_log([&ping]).to_set().is_empty());
}

#[test]
fn proposal_lists_a_few_paths_and_collapses_many() {
    let used = ["f/a/1", "f/a/2", "f/a/3", "f/a/4", "f/b/1"].map(|path| need(&format!("scripts:read:{path}")));
    let proposal = propose(&usage_log(&used), None).unwrap();
    assert_eq!(proposal.to_string(), "scripts:read:f/a/*,f/b/1");
    assert_eq!(propose(&UsageLog::default(), None), None);
}

#[test]
fn log_collapses_deep_paths_and_large_sets_into_folders() {
    let deep = need(&format!("scripts:read:{}z", "a/".repeat(200)));
    assert_eq!(usage_log([&deep]).to_set().to_string(), format!("scripts:read:{}*", "a/".repeat(12)));

    let paths: Vec<String> = (0..256).map(|number| format!("f/{}/{number}", number % 2)).collect();
    let mut log = UsageLog::default();
    log.merge(&set(&format!("flows:read:{}", paths.join(","))));
    assert_eq!(log.to_set().to_string(), "flows:read:f/0/*,f/1/*");
}
