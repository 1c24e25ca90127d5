//! Package managers and registry clients against Gitea, with exactly the settings that the new token's dialog shows.

use std::fs;

use serde_json::json;

use super::files::write_image;
use super::gitea::Gitea;
use super::packages::write_wheel;
use super::{Fixture, command};
use crate::raw_http::free_port;
use crate::support::{Browser, ExternalServer, assert_fails, run, wait_until};

/// Creates a token in the browser, and returns the text of each snippet that is shown with it.
fn shown_snippets(fixture: &Fixture, scope: &str) -> Vec<String> {
    let browser = Browser::new(&fixture.app);
    browser.submit_password(&fixture.app.admin().email);
    let form_id = format!("{:032x}", rand::random::<u128>());
    let fields = [("form_id", form_id.as_str()), ("limited", "on"), ("scopes[pasted]", scope)];
    let page = browser.submit("/account", "create_token", &fields).assert_status(200).text;
    let texts = page.split(r#"<code id="command-"#).skip(1).map(|rest| rest.split(['>', '<']).nth(1).unwrap());
    texts.map(|text| text.replace("&quot;", "\"").replace("&amp;", "&")).collect()
}

fn shell(fixture: &Fixture, script: &str) -> std::process::Command {
    let mut shell = fixture.command("sh -ec");
    let bin = command(fixture.home.path(), "venv/").get_program().to_str().unwrap().to_owned();
    shell.arg(format!("PATH={bin}:$PATH\n{script}"));
    shell
}

#[test]
#[ignore = "needs make interop-tools"]
fn pip_and_uv_install_one_project_from_gitea_and_its_dependency_from_the_public_index() {
    let Gitea { fixture, .. } = Gitea::start();
    let home = fixture.home.path();
    let index = fixture.app.service_url("pypi");
    let login = format!("--repository-url {index}/ -u token -p {}", fixture.token("pypi:write"));
    let wheels = ["my_lib", "secret"].map(|project| write_wheel(home, project, "1.0", b""));
    run(&mut fixture.command(&format!("venv/twine upload {login} {}", wheels.join(" "))));
    // The public index has a dependency, and a newer project with the name of the private one.
    let port = free_port();
    let _public = ExternalServer::start(port, |folder| {
        for project in ["helper", "my_lib"] {
            write_wheel(folder.path(), project, "9.0", b"");
        }
        command(folder.path(), &format!("venv/pypi-server run -i 127.0.0.1 -p {port} --disable-fallback ."))
    });

    let [pip, pyproject, variables] = &shown_snippets(&fixture, "pypi:read:my-lib")[..] else { panic!() };
    run(&mut shell(&fixture, &format!("{pip} --target by-pip --disable-pip-version-check")));
    assert!(home.join("by-pip/my_lib-1.0.dist-info").exists());
    let client = crate::support::Client::new(&index, &fixture.token("pypi:read:my-lib"));
    client.get(&format!("/files/secret/1.0/{}", wheels[1])).assert_status(403).assert_contains("pypi:read:secret");

    let project =
        "[project]\nname = 'app'\nversion = '1'\nrequires-python = '>=3.11'\ndependencies = ['my-lib', 'helper']";
    fixture.write("app/pyproject.toml", format!("{project}\n{pyproject}"));
    let sync = format!("uv sync --no-cache --project app --default-index http://127.0.0.1:{port}/simple/");
    // Without the token, uv must fail rather than take the public project.
    assert_fails(&mut shell(&fixture, &sync), "my-lib");
    run(&mut shell(&fixture, &format!("{variables}\n{sync}")));
    let installed = run(&mut shell(&fixture, "uv pip freeze --python app/.venv"));
    assert_eq!(installed, "helper==9.0\nmy-lib==1.0");
}

#[test]
#[ignore = "needs make interop-tools"]
fn yarn_and_npm_install_scoped_and_unscoped_packages() {
    let Gitea { fixture, .. } = Gitea::start();
    for (index, name) in ["plain", "@acme/ui"].into_iter().enumerate() {
        let npmrc = shown_snippets(&fixture, &format!("npm:write:{name}")).remove(0);
        assert_eq!(npmrc.starts_with("@acme:registry="), name.starts_with('@'), "{npmrc}");
        fixture.write(".npmrc", npmrc);
        fixture.write("package/package.json", json!({ "name": name, "version": "1.0.0" }).to_string());
        run(&mut fixture.command("npm --no-update-notifier publish ./package"));
        fixture.write(&format!("app{index}/package.json"), "{}");
        let flags = format!("--non-interactive --cwd app{index}");
        fixture.write(".yarnrc", "disable-self-update-check true\n");
        run(&mut fixture.command(&format!("here/node_modules/.bin/yarn add {flags} {name}")));
        assert!(fixture.home.path().join(format!("app{index}/node_modules/{name}/package.json")).exists());
    }
}

#[test]
#[ignore = "needs make interop-tools"]
fn skopeo_logs_in_and_containerd_pushes_a_blob_that_it_may_not_mount() {
    let Gitea { fixture, .. } = Gitea::start();
    let host = fixture.app.service_url("registry").replace("http://", "");
    let skopeo = |args: &str| {
        let mut skopeo = fixture.command(&format!("skopeo --insecure-policy {args}"));
        skopeo.env("_CONTAINERS_ROOTLESS_UID", "1000").env("REGISTRY_AUTH_FILE", "auth.json");
        skopeo
    };
    let login = |token: &str| skopeo(&format!("login --tls-verify=false -u token -p {token} {host}"));
    assert_fails(&mut login("wrong"), "invalid username/password");
    let base_token = fixture.token("registry:write:acme/base");
    run(&mut login(&base_token));
    write_image(fixture.home.path());
    run(&mut skopeo(&format!("copy --dest-tls-verify=false dir:image docker://{host}/acme/base:1")));

    let port = free_port();
    let containerd = ExternalServer::start(port, |folder| {
        let path = folder.path().display();
        let owner =
            format!("uid = {}\ngid = {}", rustix::process::getuid().as_raw(), rustix::process::getgid().as_raw());
        let config = format!(
            "version = 2\nroot = '{path}/root'\nstate = '{path}/state'\n\
             disabled_plugins = ['io.containerd.grpc.v1.cri', 'io.containerd.internal.v1.opt']\n\
             [grpc]\naddress = '{path}/socket'\n{owner}\n[ttrpc]\naddress = '{path}/ttrpc'\n{owner}\n\
             [metrics]\naddress = '127.0.0.1:{port}'"
        );
        fs::write(folder.path().join("config.toml"), config).unwrap();
        command(folder.path(), "containerd --config config.toml")
    });
    wait_until("containerd to start", || containerd.logs().contains("successfully booted"));
    let ctr =
        |args: &str| fixture.command(&format!("ctr --address {}/socket {args}", containerd.folder.path().display()));
    run(&mut ctr(&format!("content fetch --plain-http --user token:{base_token} {host}/acme/base:1")));
    // containerd remembers where each blob came from, and asks to mount it from there.
    let flags = format!("--plain-http --user token:{}", fixture.token("registry:write:acme/app"));
    run(&mut ctr(&format!("images push {flags} {host}/acme/app:1 {host}/acme/base:1")));
    let log = fixture.server.logs();
    assert!(log.contains("PUT /v2/acme/app/manifests/1") && !log.contains("mount="), "{log}");
}
