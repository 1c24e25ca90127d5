//! Tests of the branches and tags that a push to a repository or a registry needs, and of Git LFS.

use super::*;
use crate::scope::ScopeSet;

pub(super) const PUSH: &str = "POST /a/git-receive-pack|Content-Type: application/x-git-receive-pack-request";
const LFS_TYPE: &str = "Content-Type: application/vnd.git-lfs+json";

pub(super) fn packet(text: &str) -> String {
    format!("{:04x}{text}", text.len() + 4)
}

pub(super) fn command(name: &str) -> String {
    format!("{} {} {name}", "0".repeat(40), "a".repeat(40))
}

fn push(lines: &[&str], options: &[&str]) -> String {
    let section = |lines: &[&str]| lines.iter().map(|line| packet(line)).collect::<String>() + "0000";
    format!("{PUSH} < {}{}PACK", section(lines), if options.is_empty() { String::new() } else { section(options) })
}

/// Returns whether a token with `scopes` may send the request, which is written as for [`outcome`].
fn allows(preset: &str, scopes: &str, case: &str) -> bool {
    let policy = parse(&format!("[services.s]\npreset = '{preset}'")).unwrap();
    let scopes = ScopeSet::parse(scopes.split(' '), Some(policy.catalog())).unwrap();
    let (spec, body) = case.split_once(" < ").map_or((case, None), |(spec, body)| (spec, Some(body.as_bytes())));
    let matched = policy.rulebook(policy.only_service()).evaluate(&build_request(spec, body).request());
    let Ok(RequiredAccess::Scopes(needs)) = matched.map(|matched| matched.access) else { return false };
    needs.all().all(|need| scopes.allows(need))
}

#[test]
fn push_needs_each_ref_that_it_changes() {
    let first = format!("{}\0 report-status object-format=sha1", command("refs/heads/agent/x"));
    let shallow = format!("shallow {}\n", "b".repeat(40));
    let sha256 = format!("{} {} refs/heads/main\n", "a".repeat(64), "0".repeat(64));
    presets::assert_preset(
        "git",
        &[
            (&push(&[&first], &[]), "s:write:a:agent/x"),
            (
                &push(&[&shallow, &first, &command("refs/tags/v1")], &["ci.skip"]),
                "s:write:a:agent/x s:write:a:refs/tags/v1",
            ),
            (&push(&[&sha256], &[]), "s:write:a:main"),
            (&push(&[&command("refs/heads/refs/tags/a,b%")], &[]), "s:write:a:refs/heads/refs/tags/a%2Cb%25"),
            (&push(&[&command("refs/for/main/x")], &["title=X", "force-push"]), "s:write:a:refs/for/main/x"),
            (&push(&[&command("refs/for/main/x")], &["topic=y"]), "s:write:a"),
            (&push(&[&command("refs/for/main/x%submit")], &[]), "s:write:a"),
        ],
    );
}

#[test]
fn push_that_cannot_be_parsed_is_denied() {
    let valid = command("refs/heads/agent/x");
    let names = ["HEAD", "main", "refs/heads/agent/../main", "refs/heads//a", "refs/heads/a b", "refs/heads/a\nb", ""];
    let mut cases = Vec::from(names.map(|name| push(&[&command(name)], &[])));
    cases.extend([
        push(&["old new refs/heads/a"], &[]),
        push(&[&valid, &format!("{valid}\0more")], &[]),
        push(&[&valid, "push-cert"], &[]),
        push(&[&valid, ""], &[]),
        push(&[&valid], &[&command("refs/heads/main")]),
        format!("{PUSH} < 0000{}0000", packet(&valid)),
        format!("{PUSH} < {}", packet(&valid)),
    ]);
    presets::assert_preset("git", &Vec::from_iter(cases.iter().map(|case| (case.as_str(), "denied"))));
}

#[test]
fn signed_push_needs_the_refs_in_its_certificate() {
    let signed = |headers: &str, commands: &str, after: &str| {
        let text = format!("certificate version 0.1\n{headers}\n{commands}-----BEGIN SSH SIGNATURE-----\nabc\n{after}");
        // The packets of a certificate need not be its lines.
        let (start, end) = text.split_at(text.len() / 2);
        push(&["push-cert\0 report-status", start, end, "push-cert-end\n"], &[])
    };
    let [own, main] = ["refs/heads/agent/x", "refs/heads/main"].map(|name| command(name) + "\n");
    presets::assert_preset(
        "git",
        &[
            (&signed("nonce 1\n", &own, ""), "s:write:a:agent/x"),
            (&signed("", &format!("{own}{main}"), ""), "s:write:a:agent/x s:write:a:main"),
            (&signed("push-option topic=other\n", &own, ""), "s:write:a"),
            (&signed("push-option repo.private=false\n", &own, ""), "denied"),
            (&signed("", &own, &format!("{main}-----BEGIN PGP SIGNATURE-----\n")), "denied"),
            (&signed("", &own, "push-cert-end\n"), "denied"),
            (&signed(&main, &own, ""), "denied"),
            (&signed("", "", ""), "denied"),
        ],
    );
}

#[test]
fn branch_scope_reads_the_repository_and_pushes_only_where_the_body_is_seen() {
    let many = |count: usize| {
        let commands: Vec<String> = (0..count).map(|number| command(&format!("refs/heads/agent/{number}"))).collect();
        push(&Vec::from_iter(commands.iter().map(String::as_str)), &[])
    };
    for (case, expected) in [
        ("GET /a/info/refs?service=git-upload-pack", true),
        ("GET /a/info/refs?service=git-receive-pack < ", true),
        ("GET /b/info/refs?service=git-receive-pack < ", false),
        (&format!("{PUSH} < 0000"), true),
        (&many(20_000), true),
        (&many(20_001), false),
        (&push(&[&command("refs/heads/agent")], &[]), false),
        (&push(&[&command("refs/tags/agent/x")], &[]), false),
        (&push(&[&command("refs/for/agent/x")], &[]), false),
        // Without a body, these come through forward-auth.
        ("GET /a/info/refs?service=git-receive-pack", false),
        (PUSH, false),
    ] {
        assert_eq!(allows("git", "s:write:a:agent/*", case), expected, "{case:.200}");
    }
}

#[test]
fn tag_scope_pushes_only_its_tags() {
    let digest = format!("sha256:{}", "a".repeat(64));
    for (case, expected) in [
        ("GET /v2/a/app/manifests/latest", true),
        ("PUT /v2/a/app/manifests/pr-1", true),
        ("PUT /v2/a/app/manifests/pr-1?ns=example.test", true),
        ("DELETE /v2/a/app/manifests/pr-1", true),
        (&format!("PUT /v2/a/app/manifests/{digest}"), true),
        ("POST /v2/a/app/blobs/uploads/", true),
        (&format!("PUT /v2/a/app/blobs/uploads/1?digest={digest}"), true),
        ("PUT /v2/a/app/manifests/latest", false),
        ("PUT /v2/b/app/manifests/pr-1", false),
        ("PUT /v2/a/app/manifests/pr-1?tag=latest", false),
        (&format!("PUT /v2/a/app/manifests/{digest}?tag=latest"), false),
        (&format!("PUT /v2/a/app/manifests/latest@{digest}"), false),
        ("PUT /v2/a/app/manifests/latest%3F/blobs/uploads/1", false),
        ("PUT /v2/a/app/manifests/latest%23/manifests/pr-1", false),
        ("DELETE /v2/a/app/manifests/latest", false),
        (&format!("DELETE /v2/a/app/manifests/{digest}"), false),
        (&format!("DELETE /v2/a/app/blobs/{digest}"), false),
    ] {
        assert_eq!(allows("registry", "s:write:a/*:pr-*", case), expected, "{case}");
    }
}

#[test]
fn lfs_downloads_need_read_and_the_rest_needs_write() {
    let object = format!("/a.git/info/lfs/objects/{}", "a".repeat(64));
    let post = |endpoint: &str, body: &str| format!("POST /a.git/info/lfs/{endpoint}|{LFS_TYPE} < {body}");
    // Each case lists whether a read scope, a branch's scope and the whole repository's allow it.
    for (case, expected) in [
        (post("objects/batch", r#"{"operation":"download"}"#), [true, true, true]),
        (format!("GET {object} < "), [true, true, true]),
        (post("objects/batch", r#"{"operation":"upload"}"#), [false, true, true]),
        (post("objects/batch", r#"{"Operation":"download"}"#), [false; 3]),
        (post("objects/batch", r#"{"operation":"download","operation":"upload"}"#), [false; 3]),
        (format!("PUT {object}/1 < x"), [false, true, true]),
        (post("verify", "{}"), [false, true, true]),
        (post("locks", r#"{"path":"a"}"#), [false, true, true]),
        (post("locks/verify", "{}"), [false, true, true]),
        ("GET /a.git/info/lfs/locks?path=a < ".to_owned(), [false, true, true]),
        (post("locks/1/unlock", r#"{"force":false,"ref":{"name":"a"}}"#), [false, true, true]),
        (post("locks/1/unlock", r#"{"force":true}"#), [false, false, true]),
        (post("locks/1/unlock", r#"{"Force":true}"#), [false; 3]),
        (post("locks/1/unlock", r#"{"force":true,"force":false}"#), [false, false, true]),
        (post("locks", r#"{"TreePath":"a","CommitChoice":"direct"}"#), [false; 3]),
        (post("objects/batch", r#"{"operation":"download","content":""}"#), [false; 3]),
        (format!("GET {object}"), [false; 3]),
        (post("locks?sudo=admin", "{}"), [false; 3]),
        ("PUT /a.git/info/lfs/objects/name < x".to_owned(), [false; 3]),
        (format!("POST /a.git/info/lfs/objects/batch|{LFS_TYPE}"), [false; 3]),
    ] {
        let allowed = ["s:read:a", "s:write:a:agent/*", "s:write:a"].map(|scope| allows("git", scope, &case));
        assert_eq!(allowed, expected, "{case}");
    }
    for (path, expected) in [
        ("API/v1/repos/a/b/contents/c", false),
        ("forge/api/v1/c", false),
        ("a/info/lfs/objects/batch%3F", false),
        ("acme/api", true),
    ] {
        let case = format!("POST /{path}/info/lfs/locks|{LFS_TYPE} < {{}}");
        assert_eq!(allows("git", "s:write", &case), expected, "{path}");
    }
}
