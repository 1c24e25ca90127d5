//! WsgiDAV, which decodes a `Destination` before it parses it, and lists a folder for a GET.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Fixture, command};
use crate::support::Client;

const FILES: [&str; 4] = ["acme/plan", "home/alice/notes", "home/bob/diary", "report"];

fn start() -> (Fixture, PathBuf) {
    let fixture = Fixture::start("webdav", |folder, port| {
        for name in FILES {
            let file = folder.join("files").join(name);
            fs::create_dir_all(file.parent().unwrap()).unwrap();
            fs::write(file, name).unwrap();
        }
        command(
            folder,
            &format!("venv/wsgidav --host 127.0.0.1 --port {port} --root files --auth anonymous --no-config"),
        )
    });
    let root = fixture.server.folder.path().join("files");
    (fixture, root)
}

#[track_caller]
fn assert_files_unchanged(root: &Path) {
    let files = walkdir::WalkDir::new(root).sort_by_file_name().into_iter().map(Result::unwrap);
    let contents =
        files.filter(|entry| entry.file_type().is_file()).map(|entry| fs::read_to_string(entry.path()).unwrap());
    assert_eq!(contents.collect::<Vec<_>>(), FILES);
}

#[test]
#[ignore = "needs make interop-tools"]
fn destination_header_cannot_escape_the_allowed_folder() {
    let (fixture, root) = start();
    let alice = Client::new(&fixture.url, &fixture.token("webdav:write:home/alice/*"));
    let send = |method: &str, destination: &str| {
        alice.request(method, "/home/alice/notes").header("destination", destination).send()
    };
    for method in ["COPY", "MOVE"] {
        // A server that decodes the name and then cuts it at `?`, `#` or `;` could read each of these as `..`.
        for name in ["..%3F", "..%23", "..%3Fx/y", "..;x", "%2e%2e%3f", "..%253F"] {
            send(method, &format!("/home/alice/{name}")).assert_status(400);
        }
    }
    assert_files_unchanged(&root);
    // An ordinary file name may still contain an encoded question mark.
    alice.request("PUT", "/home/alice/why%3F").body("text/plain", "because").send().assert_status(201);
    assert_eq!(fs::read_to_string(root.join("home/alice/why?")).unwrap(), "because");
}

#[test]
#[ignore = "needs make interop-tools"]
fn scope_for_the_exact_path_of_a_folder_does_not_cover_its_contents() {
    let (fixture, root) = start();
    let client = Client::new(&fixture.url, &fixture.token("webdav:write:acme,copy,report webdav:write:home/alice/*"));
    for path in ["/acme", "/acme/"] {
        for (method, header, value) in [
            ("PROPFIND", "depth", "1"),
            ("PROPFIND", "depth", "infinity"),
            ("PROPFIND", "accept", "*/*"),
            ("GET", "accept", "text/html"),
            ("DELETE", "depth", "infinity"),
            ("LOCK", "depth", "infinity"),
            ("COPY", "destination", "/home/alice/stolen"),
            ("MOVE", "destination", "/home/alice/stolen"),
        ] {
            client.request(method, path).header(header, value).send().assert_status(403).assert_contains(":acme/*");
        }
        // With depth 0, the response describes only the folder itself.
        assert!(!client.request("PROPFIND", path).header("depth", "0").send().assert_status(207).text.contains("plan"));
        // Overwriting a folder would empty it.
        client
            .request("COPY", "/report")
            .header("destination", path)
            .send()
            .assert_status(403)
            .assert_contains("webdav:write:acme/*");
    }
    client
        .request("COPY", "/home/alice")
        .header("destination", "/copy")
        .send()
        .assert_status(403)
        .assert_contains("webdav:write:copy/*");
    assert_files_unchanged(&root);
}

#[test]
#[ignore = "needs make interop-tools"]
fn scope_for_the_exact_path_of_a_file_allows_every_method_on_it() {
    let (fixture, root) = start();
    let client = Client::new(&fixture.url, &fixture.token("webdav:write:copy,moved,report"));
    assert_eq!(client.get("/report").assert_status(200).text, "report");
    client.request("PROPFIND", "/report").header("depth", "1").send().assert_status(207);
    client.request("COPY", "/report").header("destination", "/copy").send().assert_status(201);
    client.request("MOVE", "/copy").header("destination", &format!("{}/moved", fixture.url)).send().assert_status(201);
    assert_eq!(fs::read_to_string(root.join("moved")).unwrap(), "report");
    client.delete("/moved").assert_status(204);
    assert_files_unchanged(&root);
}
