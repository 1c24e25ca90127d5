//! Runs the guides that need Gitea, a model server or an MCP server, with those servers.

use std::os::unix::fs::symlink;

use serde_json::json;

use super::files::write_image;
use super::gitea::GiteaServer;
use super::packages::write_wheel;
use super::{INTEROP_DIR, litellm, ollama};
use crate::guides::{Reader, find_word};
use crate::raw_http::free_port;
use crate::support::{Client, ExternalServer, REPO_ROOT, wait_for};

/// Starts Gitea with the organization, repositories and user that the guide describes. Returns that user's token too.
fn start_gitea() -> (GiteaServer, String) {
    let gitea = GiteaServer::start("owner");
    let admin = &gitea.admin;
    admin.post("/api/v1/orgs", json!({ "username": "acme", "visibility": "private" })).assert_status(201);
    for name in ["app", "other"] {
        let repository = json!({ "name": name, "private": true, "auto_init": true });
        admin.post("/api/v1/orgs/acme/repos", repository).assert_status(201);
    }
    let key = gitea.add_user("scopekey", "write:repository,write:package");
    let units = json!({ "repo.code": "write", "repo.packages": "write" });
    let team = json!({ "name": "gateway", "includes_all_repositories": true, "units_map": units });
    let team = admin.post("/api/v1/orgs/acme/teams", team).assert_status(201).json();
    admin.request("PUT", &format!("/api/v1/teams/{}/members/scopekey", team["id"])).send().assert_status(204);
    (gitea, key)
}

#[test]
#[ignore = "needs make interop-tools"]
fn gitea() {
    let (gitea, key) = start_gitea();
    let mut reader = Reader::open("docs/guides/gitea.md");
    reader.replace("http://localhost:3000", &gitea.admin.base_url);
    reader.replace("paste-the-gitea-token-here", &key);
    reader.run();
    reader.run();
    reader.start_server();
    reader.create_account();
    reader.log_in();
    reader.run();
    reader.run();
    assert!(reader.path("app/README.md").exists() && !reader.path("other").exists());

    // Publish and fetch with each client, using the settings in the guide's table.
    let wheel = write_wheel(&reader.path("build"), "my_lib", "1.0", b"");
    write_image(&reader.path("build"));
    reader.run_own(&format!(
        r#"PATH={REPO_ROOT}/target/interop-venv/bin:$PATH
        token() {{ scopekey user create-token --scope "$1"; }}
        git -C app push origin main:topic

        export _CONTAINERS_ROOTLESS_UID=1000
        LOGIN=token:$(token registry:write:acme/app)
        skopeo --insecure-policy copy --dest-tls-verify=false --dest-creds $LOGIN \
          dir:build/image docker://127.0.0.1:8081/acme/app
        skopeo --insecure-policy copy --src-tls-verify=false --src-creds $LOGIN \
          docker://127.0.0.1:8081/acme/app dir:pulled

        echo @acme:registry=http://127.0.0.1:8082/ > .npmrc
        echo //127.0.0.1:8082/:_authToken=$(token 'npm:write:@acme/*') >> .npmrc
        mkdir ui; echo '{{"name": "@acme/ui", "version": "1.0.0"}}' > ui/package.json
        npm --no-update-notifier publish ./ui
        npm --no-update-notifier --no-audit --cache empty install --prefix site @acme/ui

        twine upload --repository-url http://127.0.0.1:8083/ -u token -p $(token pypi:write:my-lib) build/{wheel}
        pip download --index-url http://token:$(token pypi:read:my-lib)@127.0.0.1:8083/simple/ --dest wheels my-lib"#
    ));
    // With `scopekey run`, the same clients need no settings, even behind a shell that drops npm's variables.
    reader.run_own(
        "rm .npmrc; scopekey run --scope 'npm:read:@acme/*' --scope pypi:read:my-lib -- sh -ec '
            npm --no-update-notifier --no-audit --cache empty2 install --prefix by-npm @acme/ui
            pip download --disable-pip-version-check --dest by-pip my-lib
            uv pip install --target by-uv my-lib'",
    );
    let by_run = ["by-npm/node_modules/@acme/ui", "by-pip", "by-uv"];
    for fetched in ["pulled/manifest.json", "site/node_modules/@acme/ui", "wheels"].into_iter().chain(by_run) {
        assert!(reader.path(fetched).exists(), "{fetched}");
    }
}

#[test]
#[ignore = "needs make interop-tools"]
fn coding_agent() {
    let (gitea, key) = start_gitea();
    let (_ollama, host) = ollama::start_server(&["llama3.2:1b"]);
    let mut reader = Reader::open("docs/guides/coding-agent.md");
    reader.replace("http://localhost:3000", &gitea.admin.base_url);
    reader.replace("127.0.0.1:11434", &host);
    reader.replace("paste-the-gitea-token-here", &key);
    reader.run();
    reader.start_server();
    reader.create_account();
    reader.log_in();
    reader.run_own("git config --global credential.helper store");
    reader.run();
    reader.run();
    let haiku = |branch: &str| gitea.admin.get(&format!("/api/v1/repos/acme/app/raw/haiku.txt?ref={branch}")).status;
    assert_eq!([haiku("agent/haiku"), haiku("main")], [200, 404]);
    assert!(!reader.path(".git-credentials").exists());
    reader.skip("sudo");
    reader.skip("docker");
}

#[test]
#[ignore = "needs make interop-tools"]
fn webhook() {
    let mut reader = Reader::open("docs/guides/webhook.md");
    reader.start_server();
    let admin = reader.create_account();
    reader.run();
    let secret = reader.run().trim().to_owned();
    let variable = "f/ops/webhook_secret";
    admin.post("/api/w/main/variables/create", json!({ "path": variable, "value": secret })).assert_status(201);
    let trigger = json!({
        "path": "hooks/deploy", "http_method": "POST", "script_path": "f/ops/deploy",
        "signature": { "scheme": "github", "secret": variable },
    });
    admin.post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    reader.run();

    let (gitea, _) = start_gitea();
    let url = format!("{}/api/r/hooks/deploy", admin.base_url);
    let config = json!({ "url": url, "content_type": "json", "secret": secret });
    let hook = json!({ "type": "gitea", "active": true, "events": ["push"], "config": config });
    let hook = gitea.admin.post("/api/v1/repos/acme/app/hooks", hook).assert_status(201).json();
    gitea.admin.post(&format!("/api/v1/repos/acme/app/hooks/{}/tests", hook["id"]), json!({})).assert_status(204);
    let deliveries = wait_for("Gitea's delivery", || {
        let deliveries = admin.get("/api/w/main/http_triggers/deliveries/hooks/deploy").json();
        deliveries.get(1).is_some().then_some(deliveries)
    });
    assert_eq!(deliveries[0]["status"], 200, "{deliveries}");
}

#[test]
#[ignore = "needs make interop-tools"]
fn model_server() {
    let (_ollama, host) = ollama::start_server(&["llama3.2:1b"]);
    let mut reader = Reader::open("docs/guides/model-server.md");
    reader.replace("127.0.0.1:11434", &host);
    reader.run();
    reader.start_server();
    reader.create_account();
    reader.log_in();
    reader.run();

    let litellm_port = free_port();
    let parameters =
        json!({ "model": "openai/llama3.2:1b", "api_base": format!("http://{host}/v1"), "api_key": "none" });
    let config = json!({
        "model_list": [{ "model_name": "llama3.2:1b", "litellm_params": parameters }],
        "general_settings": { "master_key": "sk-the-master-key" },
    });
    let _litellm = ExternalServer::start(litellm_port, |folder| litellm::proxy(folder.path(), litellm_port, &config));
    reader.replace("127.0.0.1:4000", &format!("127.0.0.1:{litellm_port}"));
    reader.replace("paste-the-key-here", "sk-the-master-key");
    reader.stop_last_server();
    reader.run();
    reader.start_server();
    reader.run();
}

#[test]
#[ignore = "needs make interop-tools"]
fn mcp_server() {
    let mut reader = Reader::open("docs/guides/mcp-server.md");
    // With the package installed here, npx downloads nothing.
    symlink(format!("{INTEROP_DIR}/node_modules"), reader.path("node_modules")).unwrap();
    reader.start_server();
    // `--guard` picks the first free port, which other tests may also want.
    reader.replace("http://127.0.0.1:8080", "…");
    let output = reader.start_server();
    let gateway = find_word(output.split_once("guarded on").unwrap().1, "http://").unwrap();
    reader.replace("http://127.0.0.1:8080", &gateway);
    reader.create_account();
    let challenge = Client::new(&gateway, "").post("/mcp", json!({})).assert_status(401);
    assert!(challenge.header("www-authenticate").contains("resource_metadata"));
    reader.log_in();
    reader.run();
    let tools = reader.run_own(&format!("node {INTEROP_DIR}/mcp-client.js http://127.0.0.1:8080/mcp $TOKEN"));
    assert_eq!(tools.trim(), "tools: browser_navigate browser_snapshot");
}
