use proptest::prelude::*;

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

#[test]
fn ref_patterns_are_normalized() {
    for (input, stored) in [
        ("git:write:acme/app:agent/*,acme/web:refs/tags/nightly", None),
        ("git:write:app:main,acme/*:agent/*,*:*", None),
        ("git:write:a.b:refs/heads/12/fix,a:refs/heads/refs/x,a:refs/*", None),
        ("git:write:acme/app.git:refs/heads/main,acme/app%3Amain", Some("git:write:acme/app:main")),
        ("git:write:https://example.test:3000/acme/app.git:a/*", Some("git:write:acme/app:a/*")),
        ("git:write:git@example.test:app.git:a", Some("git:write:app:a")),
        ("git:read:localhost:3000/acme/app", Some("git:read:acme/app")),
        ("git:write:git@a:refs/heads/b/*", None),
        ("images:write:acme/app@sha256:ab:pr-*,b/c@x:pr-*", Some("images:write:acme/app:pr-*,b/c:pr-*")),
        ("images:write:localhost:5000/Acme/App:PR-*", Some("images:write:acme/app:PR-*")),
        ("images:write:app:5000,acme/app@sha256:ab", Some("images:write:app:5000,acme/app")),
    ] {
        let stored = stored.unwrap_or(input);
        assert_eq!(set(input).to_string(), stored);
        assert_eq!(set(stored), ScopeSet::from_stored(stored).unwrap());
    }
}

#[test]
fn invalid_ref_pattern_is_explained() {
    let folders: Vec<String> = (0..17).map(|number| format!("f{number}/*:a")).collect();
    for (input, cause) in [
        ("git:read:acme/app:main", "only a write scope"),
        ("scripts:write:f/a:main", "cannot contain \":\""),
        ("git:write:acme/app:", "add a branch"),
        ("git:write:acme/app:*/fix", "can only end"),
        ("git:write:acme/app:agent/", "not valid"),
        ("git:write:acme/app:a/../main", "not valid"),
        ("git:write:acme/app:a:b", "cannot contain \":\""),
        ("git:write:app.git:12/fix", "an address or a branch"),
        ("git:write:app@v2:agent/*", "an address or a branch"),
        ("images:write:acme/app:pr/*", "cannot contain \"/\""),
        (&format!("git:write:a:{}", "b".repeat(245)), "at most 255 bytes"),
        (&format!("git:write:{}", folders.join(",")), "the limit is 16"),
    ] {
        let message = ScopeSet::parse([input], Some(catalog())).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn ref_patterns_are_intersected_described_and_kept_by_narrowing() {
    let both = |a: &str, b: &str| set(a).intersection(&set(b)).to_string();
    assert_eq!(both("git:write:acme/app", "git:write:acme/*:agent/*"), "git:write:acme/app:agent/*");
    assert_eq!(both("git:write:a:refs/*", "git:write:a:refs/for/main/*"), "git:read:a");
    assert_eq!(both("git:write:acme/app:main", "git:write:*:agent/*"), "git:read:acme/app");
    assert_eq!(
        describe(&set("git:write:a,b:agent/* images:write:c:pr-*"), catalog()),
        "clone and push to a, clone b and push only to agent/*; and pull the image c and push only the tag pr-*"
    );
    let proposal = propose(&usage_log([&need("git:write:acme/app")]), Some(&set("git:write:acme/*:agent/*")));
    assert_eq!(proposal, Some(set("git:write:acme/app:agent/*")));
    let many: Vec<Need> = (0..100).map(|number| need(&format!("git:write:acme/app:b{number}"))).collect();
    assert_eq!(usage_log(&many).to_set(), set("git:write:acme/app"));
}

#[test]
fn selector_limits_the_typed_paths_to_the_typed_branches() {
    for (added, typed, expected) in [
        ("acme/web,", "acme/app, acme/lib:main", "git:write:acme/web,acme/app:a/*,acme/app:b,acme/lib:main"),
        ("acme/web,", "", "git:write:acme/web:a/*,acme/web:b"),
        ("", "", "git:write:*:a/*,*:b"),
    ] {
        let fields = [
            (Selection::ticked_field("git:write"), "on"),
            (Selection::added_field("git:write"), added),
            (Selection::paths_field("git:write"), typed),
            (Selection::refs_field("git:write"), "a/*, b"),
        ];
        let selection = Selection::from_fields(&fields.map(|(name, value)| (name, value.to_owned())));
        assert_eq!(set(&selection.texts().join(" ")).to_string(), expected);
    }
}

/// Generates paths from a few names, some of which are prefixes of others, so that test cases often collide.
fn any_path() -> impl Strategy<Value = String> {
    "(f|u)(/(a|ab|b|é|a%20b|%2C|scripts)){0,3}"
}

fn any_scope() -> impl Strategy<Value = String> {
    let pattern = (any_path(), "(/\\*)?").prop_map(|(path, star)| path + &star);
    let with_paths =
        ("(scripts|models):(read|write)|models:run|jobs:run:(scripts|flows)", prop::collection::vec(pattern, 1..4));
    prop_oneof![
        1 => "(scripts|models|jobs|users):(read|write)|models:run|jobs:run(:scripts|:flows)?",
        4 => with_paths.prop_map(|(key, paths)| format!("{key}:{}", paths.join(","))),
        1 => "git:(read|write)(:f(/a|/b){0,2}(/\\*)?)?",
        4 => "git:write:(\\*|f(/a|/b){0,2}(/\\*)?):(\\*|refs/\\*|(refs/tags/)?(a|ab|a/b|a/\\*|a\\*))",
    ]
}

fn any_set() -> impl Strategy<Value = ScopeSet> {
    prop::collection::vec(any_scope(), 1..6).prop_map(|texts| set(&texts.join(" ")))
}

fn any_need() -> impl Strategy<Value = Need> {
    let with_path = ("(scripts|models):(read|write)|models:run|jobs:run:(scripts|flows)", any_path(), "(/[a-z]{1,2})?");
    prop_oneof![
        1 => "(scripts|models|jobs|users):(read|write)|models:run|jobs:run(:scripts|:flows)?".prop_map(|text| need(&text)),
        20 => "git:(read:f(/a|/b){0,2}|write:f(/a|/b){0,2}(:(refs/tags/)?(a|ab|a/b|c))?)".prop_map(|text| need(&text)),
        20 => with_path.prop_map(|(key, path, leaf)| need(&format!("{key}:{path}{leaf}"))),
    ]
}

/// Reimplements [`ScopeSet::allows`] in the simplest way, without the index.
fn reference_allows(set: &ScopeSet, need: &Need) -> bool {
    set.scopes().iter().any(|scope| {
        let has_action = scope.action == need.action
            || matches!(
                (scope.action, need.action),
                (Action::Write, Action::Read) | (Action::Run, Action::RunScripts | Action::RunFlows)
            );
        let has_path = |pattern: &PathPattern| {
            let path = need.path.as_deref().unwrap_or_default();
            let has_ref = match (&pattern.refs, &need.refs) {
                (Some(refs), NeededRefs::One(name)) => {
                    *name == refs.name || (refs.is_prefix && name.starts_with(&refs.name))
                }
                (refs, _) => refs.is_none() || need.action == Action::Read,
            };
            let is_inside = pattern.is_folder && path.starts_with(&format!("{}/", pattern.stem));
            has_ref && (pattern.stem.is_empty() || path == pattern.stem || is_inside)
        };
        scope.domain == need.domain && has_action && (scope.paths.is_empty() || scope.paths.iter().any(has_path))
    })
}

proptest! {
    #![proptest_config(crate::seeded_config(256))]

    #[test]
    fn printing_and_parsing_round_trip(scopes in any_set()) {
        prop_assert_eq!(&set(&scopes.to_string()), &scopes);
        prop_assert_eq!(ScopeSet::from_stored(&scopes.to_string()).unwrap(), scopes);
    }

    #[test]
    fn allows_agrees_with_the_reference(scopes in any_set(), needs in prop::collection::vec(any_need(), 40)) {
        // The padding makes the set large enough to be searched through its index.
        let padding: Vec<String> = (0..100).map(|number| format!("x/{number}")).collect();
        let large = set(&format!("{scopes} scripts:read:{}", padding.join(",")));
        for need in &needs {
            prop_assert_eq!(large.allows(need), reference_allows(&scopes, need), "{}", need);
            prop_assert_eq!(scopes.allows(need), reference_allows(&scopes, need), "{}", need);
        }
    }

    #[test]
    fn a_subset_allows_nothing_more(a in any_set(), b in any_set(), needs in prop::collection::vec(any_need(), 40)) {
        let joined = set(&format!("{a} {b}"));
        prop_assert!(a.is_subset_of(&joined));
        let singles = a.scopes().iter().map(|scope| ScopeSet::new(vec![scope.clone()]));
        for inner in singles.chain([a.clone(), a.intersection(&b)]).filter(|inner| inner.is_subset_of(&b)) {
            prop_assert!(needs.iter().all(|need| !inner.allows(need) || b.allows(need)));
        }
    }

    #[test]
    fn an_intersection_allows_what_both_do(a in any_set(), b in any_set(), needs in prop::collection::vec(any_need(), 40)) {
        let both = a.intersection(&b);
        prop_assert!(both.is_subset_of(&a) && both.is_subset_of(&b));
        for need in &needs {
            prop_assert_eq!(both.allows(need), a.allows(need) && b.allows(need), "{}", need);
        }
    }

    #[test]
    fn scopes_round_trip_through_the_selector(scopes in any_set()) {
        let restored = set(&Selection::from_scopes(&scopes, catalog()).texts().join(" "));
        prop_assert!(restored.is_subset_of(&scopes) && scopes.is_subset_of(&restored));
    }

    /// Narrowing can store any name that a request has used, and the pages then save it as if it had been typed.
    #[test]
    fn saving_a_stored_scope_again_keeps_its_pattern(
        text in "(git|images):write:(git|a|\\.|@|sha256|/){1,4}:refs/heads/(ab|12|/|refs|\\.git){1,3}\\*?",
    ) {
        let saved = Scope::parse(&text, None).and_then(|stored| Scope::parse(&stored.to_string(), Some(catalog())));
        prop_assert!(saved.iter().all(|saved| saved.paths.len() == 1 && saved.paths[0].refs.is_some()), "{saved:?}");
    }

    #[test]
    fn any_text_is_rejected_or_round_trips(
        text in "(scripts:|jobs:run:|users:|git:write:a/b:)?(read:?)?[\\PC:,*/ .]{0,30}",
    ) {
        match Scope::parse(&text, Some(catalog())) {
            Ok(scope) => prop_assert_eq!(Scope::parse(&scope.to_string(), Some(catalog())), Ok(scope)),
            Err(error) => prop_assert!(error.to_string().starts_with("Invalid scope")),
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded_config(64))]

    #[test]
    fn proposal_allows_all_recorded_usage_and_is_a_subset_of_the_current_scopes(
        current in prop::option::of(any_set()),
        mut needs in prop::collection::vec(any_need(), 1..300),
    ) {
        needs.retain(|need| current.as_ref().is_none_or(|current| current.allows(need)));
        // Round-trip the log through its stored form.
        let mut log = UsageLog::default();
        log.merge(&ScopeSet::from_stored(&usage_log(&needs).to_string()).unwrap());
        let proposal = propose(&log, current.as_ref());
        prop_assert_eq!(proposal.is_some(), !needs.is_empty());
        let proposal = proposal.unwrap_or_default();
        prop_assert!(needs.iter().all(|need| proposal.allows(need)));
        prop_assert!(current.is_none_or(|current| proposal.is_subset_of(&current)));
    }

    #[test]
    fn a_log_stays_bounded_and_covers_any_path(paths in prop::collection::vec("[a-c*, ]{1,3}(/[a-z*,]{1,3}){0,3}", 200)) {
        let needs: Vec<Need> = paths.iter().map(|path| Need::new("scripts", Action::Read, Some(path))).collect();
        let log = usage_log(&needs);
        let stored = ScopeSet::from_stored(&log.to_string()).unwrap();
        prop_assert!(stored.scopes().len() <= 64);
        prop_assert!(needs.iter().all(|need| stored.allows(need)));
    }
}
