//! How files on disk become scripts and flows.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};

use serde_json::json;

use super::{run_flow, run_script};
use crate::support::TestApp;

#[test]
fn changes_on_disk_are_seen_without_a_restart() {
    let app = TestApp::start();
    let admin = app.admin();
    run_script(&admin, "f/ops/deploy.v2").assert_status(404).assert_contains("f/ops/deploy.v2");
    app.write_script("f/ops/deploy.v2", "echo 1");
    assert_eq!(run_script(&admin, "f/ops/deploy.v2").assert_status(200).json(), 1);

    let file = app.write_script("f/ops/deploy.v2", "echo 2");
    assert_eq!(run_script(&admin, "f/ops/deploy.v2").assert_status(200).json(), 2);
    let script = admin.get("/api/w/main/scripts/get/p/f/ops/deploy.v2").assert_status(200).json();
    assert_eq!((&script["path"], &script["schema"]["type"]), (&json!("f/ops/deploy.v2"), &json!("object")));

    fs::remove_file(file).unwrap();
    run_script(&admin, "f/ops/deploy.v2").assert_status(404);
}

#[test]
fn lists_show_only_rows_inside_the_path_scope() {
    let app = TestApp::start();
    for path in ["f/prod/a", "f/prod/db/b", "f/prod/été", "f/prod2/a", "f/a", "u/member/own"] {
        app.write_script(path, "true");
        app.write_file(&format!("{path}.flow.toml"), &format!("steps = ['{path}']"));
    }
    let token = app.admin().scoped_token(&["scripts:read:f/prod/*", "flows:write:f/prod/*"]);
    let member = app.add_member("member");
    for (domain, get) in [("scripts", "get/p"), ("flows", "get")] {
        let list = format!("/api/w/main/{domain}/list");
        assert_eq!(token.get(&list).column("path"), ["f/prod/a", "f/prod/db/b", "f/prod/été"]);
        assert_eq!(token.get(&format!("{list}?per_page=2&page=2")).column("path"), ["f/prod/été"]);
        assert_eq!(member.get(&list).column("path"), ["u/member/own"]);
        app.admin().scoped_token(&["jobs:run"]).get(&list).assert_status(403);

        token.get(&format!("/api/w/main/{domain}/{get}/f/prod/%C3%A9t%C3%A9")).assert_status(200);
        // Outside its scope, a token cannot tell what exists.
        for path in ["f/prod2/a", "f/prod2/none"] {
            token.get(&format!("/api/w/main/{domain}/{get}/{path}")).assert_status(403);
        }
    }
}

#[test]
fn symlinks_cannot_escape_the_workspace() {
    let app = TestApp::start();
    // The name `main2` starts with the workspace's name, so a comparison of string prefixes would accept it.
    let outside = app.write_script("../main2/tool", "echo outside");
    let outside_flow = app.write_file("../main2/tool.flow.toml", "steps = ['f/examples/hello'] # outside");
    let folder = app.write_script("f/links/real", "echo inside").with_file_name("");
    symlink(&outside, folder.join("file.sh")).unwrap();
    symlink(&outside_flow, folder.join("file.flow.toml")).unwrap();
    symlink(outside.parent().unwrap(), folder.join("folder")).unwrap();
    symlink("real.sh", folder.join("alias.sh")).unwrap();
    symlink("nowhere.sh", folder.join("dangling.sh")).unwrap();
    symlink(".", folder.join("loop")).unwrap();
    app.write_file("f/links/linked.flow.toml", "steps = ['f/links/file']");
    app.write_file("f/links/dotted.flow.toml", "steps = ['../main2/tool']");

    let token = app.admin().scoped_token(&["jobs:run", "scripts:read:f/links/*", "flows:read"]);
    assert_eq!(token.get("/api/w/main/scripts/list").column("path"), ["f/links/alias", "f/links/real"]);
    assert_eq!(run_script(&token, "f/links/alias").assert_status(200).json(), "inside");
    run_script(&token, "f/links/file")
        .assert_status(400)
        .assert_contains("f/links/file.sh")
        .assert_contains("outside the workspace");
    token.get("/api/w/main/scripts/get/p/f/links/file").assert_status(400);
    token.get("/api/w/main/flows/get/f/links/file").assert_status(400);
    run_script(&token, "f/links/folder/tool").assert_status(404);
    run_script(&token, "f/links/dangling").assert_status(404);
    run_script(&token, "../main2/tool").assert_status(400);
    for flow in ["f/links/file", "f/links/linked", "f/links/dotted"] {
        run_flow(&token, flow).assert_status(400);
    }
}

#[test]
fn script_that_cannot_run_reports_its_file_and_the_cause() {
    let app = TestApp::start();
    fs::set_permissions(app.write_script("f/bad/no_bit", "true"), Permissions::from_mode(0o644)).unwrap();
    app.write_file("f/bad/windows.sh", "#!/bin/sh\r\necho 1\r\n");
    app.write_file("f/bad/marked.sh", "\u{feff}#!/bin/sh\necho 1\n");
    app.write_file("f/bad/bare.sh", "echo 1\n");
    app.write_script("f/bad/twice", "true");
    app.write_file("f/bad/twice.bash", "#!/bin/sh\n");
    for (name, cause) in [
        ("no_bit", "chmod +x"),
        ("windows", "CRLF"),
        ("marked", "byte-order mark"),
        ("bare", "#!/bin/sh"),
        ("twice", "f/bad/twice.bash"),
    ] {
        run_script(&app.admin(), &format!("f/bad/{name}"))
            .assert_status(400)
            .assert_contains(&format!("f/bad/{name}.sh"))
            .assert_contains(cause);
        app.admin().get("/api/w/main/scripts/list").assert_status(200).assert_contains(cause);
    }
    assert_eq!(app.admin().get("/api/w/main/jobs/list").json(), json!([]));

    app.write_file("f/bad/lost.sh", "#!/no/such/interpreter\n");
    run_script(&app.admin(), "f/bad/lost")
        .assert_status(500)
        .assert_contains("f/bad/lost.sh")
        .assert_contains("interpreter");
}

#[test]
fn invalid_flow_reports_its_file_and_runs_no_step() {
    let app = TestApp::start();
    let marker = app.write_script("f/bad/first", "touch .marked").with_file_name(".marked");
    for (text, cause) in [
        ("steps = [\n'f/bad/first',\n'f/bad/absent']", ":3: the step \"f/bad/absent\" is missing"),
        // A step must be a script, so a flow cannot name itself.
        ("steps = ['f/bad/first', 'f/bad/flow']", "is missing"),
        ("steps = []", "1 to 100 steps"),
        ("step = ['f/bad/first']", "unknown field"),
        ("steps = ['f/bad/first'", ":1:"),
        ("", "steps"),
        ("steps = [“f/bad/first”]", "curly quotes"),
        ("steps =\u{a0}['f/bad/first']", "no-break space"),
    ] {
        app.write_file("f/bad/flow.flow.toml", text);
        run_flow(&app.admin(), "f/bad/flow")
            .assert_status(400)
            .assert_contains("f/bad/flow.flow.toml")
            .assert_contains(cause);
    }
    assert!(!marker.exists());
}

#[test]
fn notes_backups_and_hidden_files_are_not_scripts() {
    let app = TestApp::start();
    let file = app.write_script("f/ops/deploy", "echo 1");
    fs::write(file.with_extension("md"), "# How to deploy").unwrap();
    for name in ["f/ops/deploy.sh~", "f/ops/.secret.sh", "f/ops/.git/hook.sh"] {
        app.write_file(name, "#!/bin/sh\necho 2\n");
    }
    let token = app.admin().scoped_token(&["jobs:run", "scripts:read:f/ops/*"]);
    assert_eq!(token.get("/api/w/main/scripts/list").column("path"), ["f/ops/deploy"]);
    assert_eq!(run_script(&token, "f/ops/deploy").assert_status(200).json(), 1);
    for path in ["f/ops/.secret", "f/ops/.git/hook", "f/ops/deploy.sh", "f/ops", "F/OPS/DEPLOY"] {
        run_script(&token, path).assert_status(404);
    }

    // `get` must not return a file that the list omits.
    fs::write(file.with_file_name("credentials.json"), r#"{"password": "kept beside the script"}"#).unwrap();
    let response = token.get("/api/w/main/scripts/get/p/f/ops/credentials");
    assert!(!response.text.contains("kept beside the script"), "{}", response.text);
}

#[test]
fn source_is_returned_as_text_whether_saved_as_utf8_or_utf16() {
    let app = TestApp::start();
    let text = "# Grüße 🎉\r\nsteps = ['f/examples/hello']\r\n";
    let flow = app.write_file("f/ops/wide.flow.toml", "");
    let script = app.write_file("f/ops/wide.sh", "");
    let marked = format!("\u{feff}{text}");
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect::<Vec<u8>>();
    for bytes in [utf16(&marked, u16::to_le_bytes), utf16(&marked, u16::to_be_bytes), marked.into(), text.into()] {
        for (file, get) in [(&flow, "flows/get"), (&script, "scripts/get/p")] {
            fs::write(file, &bytes).unwrap();
            let source = app.admin().get(&format!("/api/w/main/{get}/f/ops/wide")).assert_status(200).json();
            assert_eq!(source["content"], text);
        }
        run_flow(&app.admin(), "f/ops/wide").assert_status(200);
    }
    fs::write(&flow, utf16("steps = ['f/examples/hello']", u16::to_le_bytes)).unwrap();
    run_flow(&app.admin(), "f/ops/wide").assert_contains("UTF-16 without a byte-order mark");
}

#[test]
fn flow_suffix_is_case_insensitive_and_a_wrong_suffix_gets_a_hint() {
    let app = TestApp::start();
    let admin = app.admin().scoped_token(&["jobs:run", "flows:read:f/ops/*"]);
    let steps = "steps = ['f/examples/hello']";
    for name in ["Été.Flow.TOML", "notes.flow.toml.txt"] {
        app.write_file(&format!("f/ops/{name}"), steps);
    }
    assert_eq!(admin.get("/api/w/main/flows/list").column("path"), ["f/ops/Été"]);
    run_flow(&admin, "f/ops/%C3%89t%C3%A9").assert_status(200);
    run_flow(&admin, "f/ops/notes").assert_status(404).assert_contains(".flow.toml");

    fs::set_permissions(app.write_file("f/ops/Été.flow.toml", steps), Permissions::from_mode(0o644)).unwrap();
    run_flow(&admin, "f/ops/%C3%89t%C3%A9").assert_status(400).assert_contains("Été.Flow.TOML and f/ops/Été.flow.toml");
}
