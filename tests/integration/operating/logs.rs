//! The format of the log, and the secrets that must appear in neither the log nor the store.

use base64::Engine;
use rustix::process::Signal;
use serde_json::{Value, json};

use super::{VARIABLE_URL, dump_database, read_files, store_variable};
use crate::raw_http::RawConnection;
use crate::support::{Client, PASSWORD, TestApp, prefix, wait_until};

#[test]
fn json_log_lines_contain_the_request_id_of_the_response() {
    let app = TestApp::with_args(&["--log-format", "json"]);
    let ids = ["/api/version", "/api/users/whoami?x=1"]
        .map(|path| app.anonymous().get(path).header("x-request-id").to_owned());
    assert_ne!(ids[0], ids[1]);
    app.anonymous().check("scripts:read").assert_status(401);

    let lines: Vec<Value> = app.logs().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let line = lines.iter().find(|line| line["request_id"] == ids[1]).unwrap();
    let fields = ["level", "method", "path", "status"].map(|name| line[name].clone());
    assert_eq!(fields, [json!("INFO"), json!("GET"), json!("/api/users/whoami"), json!(401)]);
    assert!(line["timestamp"].is_string() && line["ms"].is_u64(), "{line}");
    assert!(!app.logs().contains("/api/auth/check"), "checks are logged from the debug level on");
}

/// Creates, uses, rotates and revokes tokens, and returns their secrets.
fn use_tokens(app: &TestApp, admin: &Client) -> Vec<String> {
    let first = admin.create_token(json!({ "label": "first", "self_rotate": true }));
    let child = first.scoped_token(&["scripts:read"]);
    let anonymous = app.anonymous();
    let secret = first.token.as_str();
    anonymous.get(&format!("/api/auth/check?scope=scripts:read&token={secret}")).assert_status(200);
    let forward = anonymous.request("GET", "/api/auth/forward").header("x-forwarded-method", "GET");
    forward.header("x-forwarded-uri", &format!("/api/w/main/scripts/list?token={secret}")).send().assert_status(200);
    let basic = format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(format!("api:{secret}")));
    let introspect = anonymous.request("POST", "/api/auth/introspect").header("authorization", &basic);
    introspect.form(&[("token", &child.token)]).send().assert_status(200);
    admin.get(&format!("/api/users/tokens/usage/{}", first.prefix())).assert_status(200);

    let replacement =
        first.post(&format!("/api/users/tokens/rotate/{}", first.prefix()), json!({})).assert_status(201).text;
    let output = app.cli(&["user", "create-token", "--base-url", &app.base_url, "--token", &replacement]).run();
    anonymous.post("/api/tokens/leaked", json!({ "token": child.token })).assert_status(202);
    admin.delete(&format!("/api/users/tokens/delete/{}?cascade=true", prefix(&replacement))).assert_status(200);
    vec![first.token, child.token, replacement, output.assert_success().stdout.trim().to_owned()]
}

/// Pastes a token where it does not belong, as people do, and returns it. Whether a request succeeds is irrelevant.
fn misplace_token(app: &TestApp, admin: &Client) -> String {
    let token = admin.create_token(json!({}));
    let secret = token.token.as_str();
    // `T` stands for the token.
    for path in [
        "/api/users/tokens/get/T",
        "/api/users/tokens/list?q=T",
        "/api/users/whoami%3Ftoken=T",
        "/api/users/whoami&token=T",
        "/api/auth/check?scope=T",
        "/api/auth/check?scope=scripts:read:f/T",
        "/api/auth/check?scope=scripts:read&workspace=T",
        "/api/w/main/scripts/get/p/f/T",
        "/T",
    ] {
        let request = token.request("GET", &path.replace('T', secret));
        request
            .header("referer", secret)
            .header("cookie", &format!("a={secret}"))
            .header("x-request-id", secret)
            .send();
    }
    let denied = admin.scoped_token(&["flows:read"]);
    denied.check(&format!("scripts:read:f/{secret}")).assert_status(403);
    for field in ["label", "expiration", "workspace_id", secret] {
        admin.try_create_token(json!({ field: secret }));
    }
    admin.try_create_token(json!({ "scopes": [format!("scripts:read:{secret}")] }));
    admin.post("/api/w/main/variables/create", json!({ "path": "f/ops/noted", "value": "v", "description": secret }));
    let sign_in = || app.anonymous().request("POST", "/api/auth/login").header("user-agent", secret);
    sign_in().json(json!({ "email": "admin@example.test", "password": PASSWORD })).send().assert_status(200);
    // A password typed into the email field must not be recorded either.
    sign_in().json(json!({ "email": PASSWORD, "password": secret })).send().assert_status(400);
    RawConnection::open(&app.base_url).send(&format!("{secret} /"), &[], "").response();
    RawConnection::open(&app.base_url)
        .write(format!("GET /?token={secret} broken\r\n\r\n"))
        .response()
        .assert_status(400);
    token.token
}

/// Stores values and runs jobs, and returns a job's token and the stored values.
fn use_workspace(app: &TestApp, admin: &Client) -> Vec<String> {
    let variable = "the variable's own words";
    let resource = "the resource's own words";
    store_variable(admin, variable);
    admin.get(VARIABLE_URL).assert_status(200).assert_contains(variable);
    let value = json!({ "own": resource, "linked": "$var:f/ops/password" });
    admin.post("/api/w/main/resources/create", json!({ "path": "f/ops/database", "value": value })).assert_status(201);
    admin
        .get("/api/w/main/resources/get_value_interpolated/f/ops/database")
        .assert_status(200)
        .assert_contains(variable);

    let token_file = tempfile::NamedTempFile::new().unwrap();
    let commands = format!("printf %s $WM_TOKEN >'{}'; env >&2; cat >&2; echo $WM_TOKEN", token_file.path().display());
    app.write_script("f/ops/tell", &commands);
    let trigger = json!({ "path": "tell", "http_method": "POST", "script_path": "f/ops/tell" });
    admin.post("/api/w/main/http_triggers/create", trigger).assert_status(201);
    for path in
        ["r/tell", "w/main/jobs/run_wait_result/f/f/examples/hello_flow", "w/main/jobs/run_wait_result/p/f/ops/tell"]
    {
        app.anonymous().post(&format!("/api/{path}?token={}", admin.token), json!({})).assert_status(200);
    }
    vec![std::fs::read_to_string(token_file).unwrap(), variable.to_owned(), resource.to_owned()]
}

#[test]
fn no_secret_appears_in_the_trace_log_or_the_store() {
    // The empty policy file gives SIGHUP something to reload.
    let mut app = TestApp::builder().policy("").args(&["--log-level", "trace"]).start();
    // Opens the link at the end of the text, so that the request is logged, and returns the link's secret code.
    let code_of = |link: &str| {
        let link = link.split_whitespace().last().unwrap();
        crate::support::Request::new("GET", link).send();
        link.rsplit(['=', '/']).next().unwrap().to_owned()
    };
    let mut secrets = vec![PASSWORD.to_owned(), code_of(&app.stdout())];
    let admin = app.admin();
    let member = app.add_member("member");
    secrets.extend([admin.token.clone(), member.token.clone(), misplace_token(&app, &admin)]);
    secrets.extend(use_tokens(&app, &admin));
    secrets.extend(use_workspace(&app, &admin));
    secrets.push(code_of(
        &admin.post("/api/admin/users/invite", json!({ "email": "new@example.test" })).assert_status(201).text,
    ));
    member.post("/api/auth/logout", json!({})).assert_status(200);
    admin.post("/api/admin/users/disable/member", json!({})).assert_status(200);
    app.signal(Signal::HUP);
    wait_until("the reload", || app.logs().contains("policy reloaded"));
    let export = admin.get("/api/audit/export").assert_status(200).text;
    // Reading the misplaced token's usage makes the server write it to the database.
    admin.get(&format!("/api/users/tokens/usage/{}", prefix(&secrets[4]))).assert_status(200);

    // SIGKILL leaves SQLite's write-ahead log behind, so that it is searched too.
    app.stop(Signal::KILL);
    // Forward-auth requests are not logged at the default level, so this shows that the verbose log is on.
    assert!(app.logs().contains("/api/auth/forward"));
    let mut sources = read_files(&app.data_dir());
    sources.extend(
        [("log", app.logs().into()), ("database", dump_database(&app)), ("export", export.into())]
            .map(|(name, bytes)| (name.into(), bytes)),
    );
    for (source, bytes) in sources {
        let text = String::from_utf8_lossy(&bytes).to_lowercase();
        for secret in &secrets {
            // Skip the prefix, which is public in a token. Search in hexadecimal too, as Postgres dumps bytes in it.
            let hexadecimal: String = secret[10..].bytes().map(|byte| format!("{byte:02x}")).collect();
            if let Some(offset) = text.find(&secret[10..].to_lowercase()).or(text.find(&hexadecimal)) {
                let before = String::from_utf8_lossy(&text.as_bytes()[offset.saturating_sub(80)..offset]);
                panic!("{} holds {secret:?}, after {before:?}", source.display());
            }
        }
    }
}
