//! Tests of scopes that are limited to branches or tags.

use super::*;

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
