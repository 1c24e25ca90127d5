//! The git, container registry and WebDAV presets.

use std::fs;
use std::path::Path;

use serde_json::json;
use sha2::{Digest, Sha256};

use super::{Fixture, command, random_bytes, write_file};
use crate::support::{Client, assert_fails, run};

#[test]
#[ignore = "needs make interop-tools"]
fn git_clones_and_pushes() {
    let fixture = Fixture::start("git", |folder, port| {
        command(folder, &format!("venv/python here/../proxies/git_and_pypi.py {port}"))
    });
    let git = |args: &str| fixture.command(&format!("git -c user.name=Test -c user.email=test@example.test {args}"));
    for repository in ["acme/team/app.git", "other/app.git"] {
        run(git("init --bare --initial-branch=main").arg(fixture.server.folder.path().join(repository)));
    }
    let [writer, reader] = ["git:write:acme/team/app", "git:read:acme/*"].map(|scope| fixture.url_with_token(scope));

    run(&mut git(&format!("clone {writer}/acme/team/app.git first")));
    let large = random_bytes(15);
    fixture.write("first/large", &large);
    for args in ["add large", "commit --message=Large", "push origin HEAD:main"] {
        run(&mut git(&format!("-C first -c core.compression=0 {args}")));
    }
    run(&mut git(&format!("clone {reader}/acme/team/app second")));
    assert!(fixture.read("second/large") == large);

    assert_fails(&mut git("-C second push origin HEAD:other"), "remote: This needs the scope git:write:acme/team/app");
    assert_fails(&mut git(&format!("clone {writer}/other/app.git third")), "git:read:other/app, which the token lacks");
    assert_fails(&mut git(&format!("clone {}/acme/team/app.git third", fixture.url)), "could not read Username");
}

/// Writes a single-layer image to the directory `image`, and returns the layer's digest.
pub(super) fn write_image(folder: &Path) -> String {
    let blob = |kind: &str, bytes: Vec<u8>| {
        let hash: String = Sha256::digest(&bytes).iter().map(|byte| format!("{byte:02x}")).collect();
        write_file(folder, &format!("image/{hash}"), &bytes);
        json!({ "mediaType": format!("application/vnd.oci.image.{kind}"), "digest": format!("sha256:{hash}"), "size": bytes.len() })
    };
    write_file(folder, "layer", random_bytes(2));
    run(&mut command(folder, "tar -czf layer.tgz layer"));
    let layer = blob("layer.v1.tar+gzip", fs::read(folder.join("layer.tgz")).unwrap());
    let config = json!({ "architecture": "amd64", "os": "linux", "rootfs": { "type": "layers", "diff_ids": [layer["digest"]] } });
    let manifest = json!({
        "schemaVersion": 2,
        "mediaType": "application/vnd.oci.image.manifest.v1+json",
        "config": blob("config.v1+json", config.to_string().into()),
        "layers": [layer],
    });
    write_file(folder, "image/manifest.json", manifest.to_string());
    write_file(folder, "image/version", "Directory Transport Version: 1.1\n");
    layer["digest"].as_str().unwrap().to_owned()
}

#[test]
#[ignore = "needs make interop-tools"]
fn skopeo_pushes_pulls_and_mounts() {
    let fixture = Fixture::start("registry", |folder, port| {
        let storage = json!({ "filesystem": { "rootdirectory": folder.join("store") } });
        let config = json!({ "version": 0.1, "storage": storage, "http": { "addr": format!("127.0.0.1:{port}") } });
        fs::write(folder.join("config.yml"), config.to_string()).unwrap();
        command(folder, "docker-registry serve config.yml")
    });
    let layer = write_image(fixture.home.path());
    let registry = format!("docker://{}", fixture.host);
    let copy = |scopes: &str, from: &str, to: &str| {
        let flags = |side: &str| format!("--{side}-tls-verify=false --{side}-creds token:{}", fixture.token(scopes));
        let mut copy =
            fixture.command(&format!("skopeo --insecure-policy copy {} {} {from} {to}", flags("src"), flags("dest")));
        // Otherwise skopeo, when run as root, would cache the location of each blob under /var.
        copy.env("_CONTAINERS_ROOTLESS_UID", "1000");
        copy
    };
    let [base, app, other] = ["acme/team/base", "acme/app", "other/app"].map(|name| format!("{registry}/{name}:1"));

    run(&mut copy("registry:write:acme/*", "dir:image", &base));
    run(&mut copy("registry:read:acme/team/base registry:write:acme/app", &base, &app));
    // A mount links a layer from another repository instead of uploading it. The registry's log shows that one worked.
    let log = fixture.server.logs();
    let is_mount = |line: &&str| line.contains("\"POST /v2/acme/app/blobs/uploads/?from=acme%2Fteam%2Fbase&mount=");
    assert!(log.lines().find(is_mount).is_some_and(|line| line.contains("\" 201 ")), "{log}");
    run(&mut copy("registry:read:acme/app", &app, "dir:pulled"));
    // The file is named by the digest without its `sha256:`.
    assert!(fixture.read(&format!("pulled/{}", &layer[7..])) == fixture.read("layer.tgz"));

    assert_fails(&mut copy("registry:read:acme/*", "dir:image", &format!("{registry}/acme/app:2")), "denied");
    assert_fails(&mut copy("registry:write:acme/*", "dir:image", &other), "other/app");
    assert_fails(&mut copy("registry:write:other/*", &app, "dir:stolen"), "denied");
    let outsider = Client::new(&fixture.url, &fixture.token("registry:write:other/*"));
    for query in [format!("mount={layer}&from=acme/app"), format!("mount={layer}")] {
        // The mount becomes an ordinary upload, which has the status 202 instead of 201.
        outsider.request("POST", &format!("/v2/other/app/blobs/uploads/?{query}")).send().assert_status(202);
        outsider.get(&format!("/v2/other/app/blobs/{layer}")).assert_status(404);
    }
    let upload = outsider.request("POST", "/v2/other/app/blobs/uploads/").send().assert_status(202);
    assert!(upload.header("location").starts_with(&format!("{}/v2/other/app/", fixture.url)), "{upload:?}");
}

#[test]
#[ignore = "needs make interop-tools"]
fn rclone_copies_lists_and_moves() {
    let fixture = Fixture::start("webdav", |folder, port| {
        ["files/acme", "files/other"].iter().for_each(|name| fs::create_dir_all(folder.join(name)).unwrap());
        fs::write(folder.join("files/other/secret"), "theirs").unwrap();
        command(folder, &format!("rclone serve webdav files --addr 127.0.0.1:{port}"))
    });
    let rclone = |scopes: &str, args: &str| {
        let remote = format!("--webdav-url {} --webdav-bearer-token {}", fixture.url, fixture.token(scopes));
        fixture.command(&format!("rclone --retries 1 --low-level-retries 1 {remote} {args}"))
    };
    fixture.write("notes", "ours");
    let moved = ":webdav:acme/My Docs/a:b";

    run(&mut rclone("webdav:write:acme/*", "copy notes :webdav:acme/in"));
    run(rclone("webdav:write:acme/*", "moveto :webdav:acme/in/notes").arg(moved));
    assert_eq!(run(&mut rclone("webdav:read:acme/*", "lsf --recursive --files-only :webdav:acme")), "My Docs/a:b");
    assert_eq!(run(rclone("webdav:read:acme/My%20Docs/*", "cat").arg(moved)), "ours");

    assert_eq!(
        run(&mut rclone("webdav:read:acme/My%20Docs/*", "lsf --recursive :webdav:")),
        "acme/\nacme/My Docs/\nacme/My Docs/a:b"
    );
    run(&mut rclone("webdav:write:acme/*", "copyto notes :webdav:acme/Annual%20report.pdf"));
    assert!(fixture.server.folder.path().join("files/acme/Annual%20report.pdf").exists());

    assert_fails(&mut rclone("webdav:write:acme/*", "cat :webdav:other/secret"), "webdav:read:other/secret");
    assert_fails(&mut rclone("webdav:read:acme/*", "copy notes :webdav:acme/in"), "webdav:write:acme/in");
    let writer = Client::new(&fixture.url, &fixture.token("webdav:write:acme/*"));
    let outside = format!("{}/other/secret", fixture.url);
    writer.request("MOVE", "/acme/My%20Docs/a:b").header("destination", &outside).send().assert_status(403);
    assert_eq!(fs::read_to_string(fixture.server.folder.path().join("files/other/secret")).unwrap(), "theirs");
}
