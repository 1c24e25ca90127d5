//! Property tests of the scope algebra.

use proptest::prelude::*;

use super::*;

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
