//! A Python package index and an npm registry.

use std::fs;
use std::path::Path;

use serde_json::json;

use super::{Fixture, command, random_bytes, write_file};
use crate::support::{Client, assert_fails, run};

/// Builds a Python wheel and returns its file name.
pub(super) fn write_wheel(folder: &Path, project: &str, version: &str, data: &[u8]) -> String {
    let info = format!("{project}-{version}.dist-info");
    let wheel = format!("{project}-{version}-py3-none-any.whl");
    write_file(folder, &format!("{project}.py"), format!("NAME = '{project}'\n"));
    write_file(folder, "data", data);
    write_file(
        folder,
        &format!("{info}/METADATA"),
        format!("Metadata-Version: 2.1\nName: {project}\nVersion: {version}\n"),
    );
    write_file(folder, &format!("{info}/WHEEL"), "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n");
    write_file(folder, &format!("{info}/RECORD"), "");
    run(&mut command(folder, &format!("venv/python -m zipfile -c {wheel} {project}.py data {info}")));
    wheel
}

#[test]
#[ignore = "needs make interop-tools"]
fn twine_and_uv_upload_and_pip_and_uv_install() {
    let fixture = Fixture::start("pypi", |folder, port| {
        fs::create_dir(folder.join("packages")).unwrap();
        command(folder, &format!("venv/pypi-server run -i 127.0.0.1 -p {port} -a . -P . --disable-fallback packages"))
    });
    let twine = |scope: &str, wheel: &str| {
        let login = format!("--repository-url {}/ -u __token__ -p {}", fixture.url, fixture.token(scope));
        let mut twine =
            fixture.command(&format!("venv/twine upload --non-interactive --disable-progress-bar {login} {wheel}"));
        // A wide terminal stops twine from wrapping the error message that the test looks for.
        twine.env("COLUMNS", "300");
        twine
    };
    let index = |scope: &str| format!("--index-url {}/simple/", fixture.url_with_token(scope));
    let pip = |scope: &str, project: &str| {
        let flags = "--no-input --no-cache-dir --disable-pip-version-check --target by-pip";
        fixture.command(&format!("venv/pip install {flags} {} {project}", index(scope)))
    };
    let uv = |scope: &str, project: &str| {
        let mut uv =
            fixture.command(&format!("venv/uv pip install --no-cache --target by-uv {} {project}", index(scope)));
        uv.env("UV_PYTHON", command(fixture.home.path(), "venv/python").get_program());
        uv
    };
    // This exceeds the size limit for a body that the gateway buffers in full.
    let large = random_bytes(33);
    let widget = write_wheel(fixture.home.path(), "My_Widget", "1.0", &large);
    let gadget = write_wheel(fixture.home.path(), "gadget", "1.0", b"");

    run(&mut twine("pypi:write:my-widget", &widget));
    run(&mut fixture.command(&format!(
        "venv/uv publish --publish-url {}/ --token {} {gadget}",
        fixture.url,
        fixture.token("pypi:write:gadget")
    )));
    // Python's package names ignore case, and treat `-`, `_` and `.` as the same character.
    run(&mut pip("pypi:read:my-widget", "my.widget"));
    run(&mut uv("pypi:read:my-widget", "My-Widget"));
    assert!(fixture.read("by-pip/data") == large && fixture.read("by-uv/data") == large);

    assert_fails(&mut pip("pypi:read:my-widget", "gadget"), "No matching distribution");
    assert_fails(&mut uv("pypi:read:my-widget", "gadget"), "403");
    let next = write_wheel(fixture.home.path(), "gadget", "2.0", b"");
    for scope in ["pypi:read:gadget", "pypi:write:my-widget"] {
        assert_fails(&mut twine(scope, &next), "This needs the scope pypi:write:gadget");
    }
    // pypiserver stores an upload under its file name, and ignores the form's `name` field.
    let part = |disposition: &str, text: &str| {
        format!("--B\r\nContent-Disposition: form-data; name={disposition}\r\n\r\n{text}\r\n")
    };
    let parts = [
        part("\":action\"", "file_upload"),
        part("\"name\"", "my-widget"),
        part(&format!("\"content\"; filename=\"{next}\""), "x"),
    ];
    let widget_writer = Client::new(&fixture.url, &fixture.token("pypi:write:my-widget"));
    widget_writer
        .request("POST", "/")
        .body("multipart/form-data; boundary=B", parts.concat() + "--B--\r\n")
        .send()
        .assert_status(403);
    widget_writer.get(&format!("/packages/{gadget}")).assert_status(403);
}

#[test]
#[ignore = "needs make interop-tools"]
fn npm_publishes_tags_and_installs_a_scoped_package() {
    let fixture = Fixture::start("npm", |folder, port| {
        let open = json!({ "access": "$all", "publish": "$all", "unpublish": "$all" });
        let config = json!({ "storage": folder.join("store"), "uplinks": {}, "packages": { "**": open }, "web": { "enable": false } });
        fs::write(folder.join("config.yaml"), config.to_string()).unwrap();
        command(folder, &format!("here/node_modules/.bin/verdaccio --config ./config.yaml --listen 127.0.0.1:{port}"))
    });
    let npm = |scope: &str, args: &str| {
        fixture.write(
            ".npmrc",
            format!("registry={}/\n//{}/:_authToken={}\n", fixture.url, fixture.host, fixture.token(scope)),
        );
        // Each command gets an empty cache, so that it cannot reuse what another token downloaded.
        fixture.command(&format!(
            "npm --no-update-notifier --no-fund --no-audit --cache cache/{} {args}",
            rand::random::<u32>()
        ))
    };
    let write_package = |name: &str, version: &str| {
        fixture.write("package/package.json", json!({ "name": name, "version": version }).to_string());
        fixture.write("package/index.js", format!("// {name}"));
    };

    for name in ["@other/widget", "@acme/widget"] {
        write_package(name, "1.0.0");
        run(&mut npm(&format!("npm:write:{name}"), "publish ./package"));
    }
    run(&mut npm("npm:write:@acme/*", "dist-tag add @acme/widget@1.0.0 stable"));
    run(&mut npm("npm:read:@acme/widget", "install --prefix app @acme/widget@stable"));
    assert_eq!(fixture.read("app/node_modules/@acme/widget/index.js"), b"// @acme/widget");
    let tarball = run(&mut npm("npm:read:@acme/*", "view @acme/widget dist.tarball"));
    assert_eq!(tarball, format!("{}/@acme/widget/-/widget-1.0.0.tgz", fixture.url));

    assert_fails(&mut npm("npm:write:@acme/*", "install --prefix app @other/widget"), "npm:read:@other/widget");
    write_package("@acme/widget", "2.0.0");
    for args in ["publish ./package", "dist-tag add @acme/widget@1.0.0 next"] {
        assert_fails(&mut npm("npm:read:@acme/*", args), "This needs the scope npm:write:@acme/widget");
    }
    Client::new(&fixture.url, &fixture.token("npm:read:@acme/*"))
        .get("/@other/widget/-/widget-1.0.0.tgz")
        .assert_status(403);
}
