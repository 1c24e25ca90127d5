//! Tokens that are limited to branches or tags, and Git LFS, with real clients and Gitea.

use std::process::Command;

use serde_json::json;

use super::files::write_image;
use super::gitea::Gitea;
use super::random_bytes;
use crate::support::{assert_fails, run};

const AGENT: &str = "git:write:acme/app:agent/*,acme/app:refs/tags/nightly,acme/app:refs/for/main/agent-*";

/// Clones `acme/app` with `flags` into `app`, and commits a file of this size.
fn clone_and_commit(gitea: &Gitea, flags: &str, megabytes: usize) {
    run(&mut gitea.git(&format!("clone {flags} {}/acme/app.git app", gitea.fixture.url_with_token(AGENT))));
    gitea.fixture.write("app/file.bin", [random_bytes(megabytes), b"text".to_vec()].concat());
    run(&mut in_clone(gitea, "add ."));
    run(&mut in_clone(gitea, "commit --message=Change"));
}

fn in_clone(gitea: &Gitea, args: &str) -> Command {
    gitea.git(&format!("-C app {args}"))
}

fn remote_refs(gitea: &Gitea) -> String {
    run(&mut in_clone(gitea, "ls-remote origin"))
}

#[test]
#[ignore = "needs make interop-tools"]
fn token_pushes_only_to_its_branches_and_tags() {
    let gitea = Gitea::start();
    // This pack is sent in chunks after a probe, and is more than the gateway drains after an ordinary error.
    clone_and_commit(&gitea, "--depth=1", 24);
    let before = remote_refs(&gitea);
    let reason = "[remote rejected] HEAD -> main (This needs the scope git:write:acme/app:main, which the token lacks. \
        The token can push only to refs/for/main/agent-*, agent/*, refs/tags/nightly)";
    assert_fails(&mut in_clone(&gitea, "push origin HEAD:refs/heads/agent/x HEAD:main"), reason);
    assert_eq!(remote_refs(&gitea), before);

    run(&mut in_clone(&gitea, "push origin HEAD:refs/heads/agent/x HEAD:refs/tags/nightly"));
    assert_eq!(gitea.head_commit("agent/x"), run(&mut in_clone(&gitea, "rev-parse HEAD")));
    for refspec in [":main", "HEAD:refs/tags/v1", "HEAD:refs/heads/agent", "HEAD:refs/for/main/other"] {
        assert_fails(&mut in_clone(&gitea, &format!("push origin {refspec}")), "[remote rejected]");
    }
    run(&mut in_clone(&gitea, "push origin :agent/x :refs/tags/nightly"));
    assert_eq!(remote_refs(&gitea), before);

    assert_fails(&mut in_clone(&gitea, "push origin -o topic=other HEAD:refs/for/main/agent-1"), "\"topic\" could");
    run(&mut in_clone(&gitea, "push origin -o title=Proposal HEAD:refs/for/main/agent-1"));
    assert_eq!(gitea.direct.get("/api/v1/repos/acme/app/pulls").assert_status(200).column("title"), ["Proposal"]);
}

#[test]
#[ignore = "needs make interop-tools"]
fn sha256_repository_and_thousands_of_refs() {
    let gitea = Gitea::start();
    let repository = json!({ "name": "long", "private": true, "auto_init": true, "object_format_name": "sha256" });
    gitea.direct.post("/api/v1/user/repos", repository).assert_status(201);
    let url = gitea.fixture.url_with_token("git:write:acme/*:refs/agent/*");
    run(&mut gitea.git(&format!("clone {url}/acme/long.git app")));
    let commit = run(&mut in_clone(&gitea, "rev-parse HEAD"));
    assert_eq!(commit.len(), 64);
    let refs: String = (1000..4000).map(|number| format!("{commit} refs/agent/{number}\n")).collect();
    gitea.fixture.write("app/.git/packed-refs", refs);

    let all = "push origin refs/agent/*:refs/agent/*";
    assert_fails(&mut in_clone(&gitea, &format!("{all} HEAD:refs/heads/new")), "can push only to refs/agent/*");
    assert!(!remote_refs(&gitea).contains("refs/agent"));
    run(&mut in_clone(&gitea, all));
    assert_eq!(remote_refs(&gitea).matches("refs/agent").count(), 3000);
}

#[test]
#[ignore = "needs make interop-tools"]
fn signed_push_is_limited_too() {
    let gitea = Gitea::start();
    clone_and_commit(&gitea, "", 0);
    run(gitea.fixture.command("ssh-keygen -q -t ed25519 -f key -N").arg(""));
    let signed = "-c gpg.format=ssh -c user.signingKey=../key push --signed=yes origin";
    assert_fails(&mut in_clone(&gitea, &format!("{signed} HEAD:main")), "[remote rejected] HEAD -> main (This needs");
    run(&mut in_clone(&gitea, &format!("{signed} -o ci.skip HEAD:refs/heads/agent/x")));
    assert_eq!(gitea.head_commit("agent/x"), run(&mut in_clone(&gitea, "rev-parse HEAD")));
}

#[test]
#[ignore = "needs make interop-tools"]
fn lfs_works_through_the_gateway() {
    let gitea = Gitea::start();
    run(&mut gitea.git("lfs install --skip-repo"));
    gitea.fixture.write(".config/git/attributes", "*.bin filter=lfs -text\n");
    clone_and_commit(&gitea, "", 20);
    run(&mut in_clone(&gitea, "push origin HEAD:refs/heads/agent/x"));
    assert!(run(&mut in_clone(&gitea, "show HEAD:file.bin")).contains("oid sha256:"));
    run(&mut in_clone(&gitea, "lfs lock file.bin"));
    assert!(run(&mut in_clone(&gitea, "lfs locks")).contains("file.bin"));
    run(&mut in_clone(&gitea, "lfs unlock file.bin"));

    let reader = gitea.fixture.url_with_token("git:read:acme/app");
    run(&mut gitea.git(&format!("clone --branch agent/x {reader}/acme/app.git copy")));
    assert!(gitea.fixture.read("copy/file.bin") == gitea.fixture.read("app/file.bin"));
    for args in ["lfs push --all origin agent/x", "lfs lock file.bin"] {
        assert_fails(&mut gitea.git(&format!("-C copy {args}")), "This needs the scope git:write:acme/app");
    }
}

#[test]
#[ignore = "needs make interop-tools"]
fn lfs_links_lead_to_the_gateway_without_the_shared_key() {
    let gitea = Gitea::start();
    let oid = "a".repeat(64);
    let batch = json!({ "operation": "upload", "objects": [{ "oid": oid, "size": 1 }] });
    let lfs = "application/vnd.git-lfs+json";
    let post = |scope: &str, repository: &str| {
        let request = gitea.client("git", scope).request("POST", &format!("/{repository}/info/lfs/objects/batch"));
        request.header("accept", lfs).body(lfs, batch.to_string()).send()
    };
    let base = format!("{}/acme/app.git/info/lfs", gitea.fixture.url);
    let expected = json!({
        "upload": { "href": format!("{base}/objects/{oid}/1") },
        "verify": { "href": format!("{base}/verify") },
    });
    assert_eq!(post(AGENT, "acme/app.git").assert_status(200).json()["objects"][0]["actions"], expected);
    // This URL of Gitea's API would create a file.
    post("git:write", "api/v1/repos/acme/app/contents/a.git").assert_status(403);
}

#[test]
#[ignore = "needs make interop-tools"]
fn token_pushes_only_its_image_tags() {
    let gitea = Gitea::start();
    write_image(gitea.fixture.home.path());
    let host = gitea.fixture.app.service_url("registry").replace("http://", "");
    let token = gitea.fixture.token("registry:write:acme/app:pr-*");
    let skopeo = |args: String| {
        let mut skopeo = gitea.fixture.command(&format!("skopeo --insecure-policy {args}"));
        skopeo.env("_CONTAINERS_ROOTLESS_UID", "1000");
        skopeo
    };
    let image = format!("docker://{host}/acme/app");
    let push =
        |tag: &str| skopeo(format!("copy --dest-tls-verify=false --dest-creds t:{token} dir:image {image}:{tag}"));
    run(&mut push("pr-1"));
    assert_fails(&mut push("latest"), "can push only to pr-*");
    // skopeo looks the tag up, and then deletes by digest.
    assert_fails(&mut skopeo(format!("delete --tls-verify=false --creds t:{token} {image}:pr-1")), "can push only to");
}
