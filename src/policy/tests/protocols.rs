//! Tests of the checks that git, npm, WebDAV and model servers need in addition to their rules.

use serde_json::{Value, json};

use super::presets::assert_preset;
use super::refs::{PUSH, command, packet};
use super::*;

const FETCH: &str = "POST /a/git-upload-pack|Content-Type: application/x-git-upload-pack-request";

fn push_with(options: &[&str]) -> String {
    let options: String = options.iter().map(|option| packet(option)).collect();
    format!("{}0000{options}0000PACK", packet(&(command("refs/heads/main") + "\0 push-options")))
}

/// Evaluates a request against a service `s` that has these settings and routes.
fn service_outcome(settings: &str, routes: &str, spec: &str, body: &str) -> String {
    let policy = parse(&format!("routes = [{routes}]\n[services.s]\n{settings}")).unwrap();
    evaluate(&policy, &build_request(spec, Some(body.as_bytes())).request())
}

#[test]
fn git_preset_allows_only_git_protocol_requests() {
    let cases: &[(&str, &str)] = &[
        (&format!("{FETCH} < 0014command=ls-refs\n0000"), "s:read:a"),
        (&format!("{FETCH} < {{\"content\": \"\"}}"), "denied"),
        (&format!("{FETCH}; x=json < 0000"), "denied"),
        (&format!("{FETCH}|Content-Type: application/json < 0000"), "denied"),
        (&format!("{FETCH}|Connection: content-type < 0000"), "denied"),
        (&FETCH.replace("pack|", "pack?content=x|"), "denied"),
        (&FETCH.replace("/git-upload-pack", "/git-upload-archive"), "denied"),
        ("POST /api/v1/repos/a/b/contents/git-upload-pack|Content-Type: application/json", "denied"),
        ("POST /a/git-upload-%70ack/", "denied"),
        ("GET /a/info/refs?service=git-upload-pack&sudo=admin", "denied"),
        ("GET /a/info/refs?service=other", "denied"),
    ];
    assert_preset("git", cases);
}

#[test]
fn a_push_option_must_be_harmless_or_listed() {
    let push = |options: &[&str]| format!("{PUSH} < {}", push_with(options));
    let cases: &[(&str, &str)] = &[
        (&format!("{PUSH} < 0000"), "s:write:a"),
        (&push(&["ci.skip", "merge_request.title=A = B\n"]), "s:write:a:main"),
        (&push(&["ci.skip", "repo.private=false"]), "denied"),
        (&push(&["repo.template"]), "denied"),
        (&push(&["merge_request.target_project=other/app"]), "denied"),
        (&push(&["title=a\nrepo.private=false"]), "denied"),
        (&push(&["repo.private=false"]).replace(" push-options", " other-things"), "denied"),
        (&push(&["repo.private=false"]).replacen("0000", "0001", 1), "denied"),
        (&format!("{PUSH} < 00ffshort"), "denied"),
    ];
    assert_preset("git", cases);
    let settings = "preset = 'git'\nallow_push_options = ['repo.private', 'ci.*']";
    let cases = [("repo.private=false", "s:write:a"), ("ci.variable=A=1", "s:write:a"), ("repo.template", "denied")];
    for (option, expected) in cases {
        assert_eq!(service_outcome(settings, "", PUSH, &push_with(&[option])), expected);
    }
}

#[test]
fn push_is_read_up_to_its_pack_however_it_is_chunked() {
    let policy = parse("services.s.preset = 'git'").unwrap();
    let request = build_request(PUSH, None);
    let prefix = policy.rulebook(policy.only_service()).body_prefix(&request.request()).unwrap();
    let body = push_with(&["ci.skip", "topic=a"]);
    let pack_starts = body.len() - "PACK".len();
    for bytes_read in 0..=body.len() {
        let length = (prefix.visible_length)(request.request().headers, &body.as_bytes()[..bytes_read]);
        assert_eq!(length, (bytes_read > pack_starts).then_some(pack_starts), "{bytes_read}");
    }
}

#[test]
fn every_name_in_a_publish_is_authorized() {
    let publish = |document: Value| format!("PUT /@a%2fmine < {document}");
    let version = |fields: Value| publish(json!({ "name": "@a/mine", "versions": { "1.0.0": fields } }));
    let cases: &[(&str, &str)] = &[
        (&version(json!({ "name": "@a/mine", "_id": "@a/mine@1.0.0", "author": { "name": "x" } })), "s:write:@a/mine"),
        (&version(json!({ "name": "other" })), "s:write:@a/mine s:write:other"),
        (&version(json!({ "NAME": "@b/other" })), "s:write:@a/mine s:write:@b/other"),
        (&version(json!({ "_id": "other@1.0.0" })), "s:write:@a/mine s:write:other"),
        (&version(json!({ "name": ["other"] })), "400 not a package name"),
        (&version(json!({ "name": "@a/mine/../../other" })), "400 not a package name"),
        (&publish(json!({ "_id": "other" })), "s:write:@a/mine s:write:other"),
        (&publish(json!({ "verſions": { "1": { "name": "other" } } })), "s:write:@a/mine s:write:other"),
        (r#"PUT /mine < {"name": "mine", "n\u0061me": "other"}"#, "s:write:mine s:write:other"),
        (&publish(json!({ "_attachments": { "../other/a.tgz": {} } })), "400 dot segment"),
        (&publish(json!({ "maintainers": [] })), "s:write:@a/mine"),
        (&publish(json!({ "maintainers": [{ "name": "thief" }] })), "denied"),
        (&publish(json!({ "access": "restricted" })), "s:write:@a/mine"),
        (&publish(json!({ "access": "public" })), "denied"),
        (r#"PUT /mine < {"access": "public"}"#, "s:write:mine"),
        ("PUT /mine?name=other < {}", "denied"),
        ("PUT /mine < [{}]", "400 one JSON object"),
        ("PUT /mine/latest < \"1.0.0\"", "s:write:mine"),
        // Forward-auth sees no body.
        ("PUT /mine", "s:write"),
    ];
    assert_preset("npm", cases);
    let owners = r#"{"maintainers": [{"name": "colleague"}]}"#;
    let settings = "preset = 'npm'\nallow_fields = ['maintainers']";
    assert_eq!(service_outcome(settings, "", "PUT /a/-rev/1", owners), "s:write:a");
    let frozen = "{ service = 's', url = '/frozen', deny = true }";
    assert_eq!(service_outcome("preset = 'npm'", frozen, "PUT /a", r#"{"name": "frozen"}"#), "denied");
}

#[test]
fn a_large_publish_is_checked_before_its_end_is_forwarded() {
    let policy = parse("services.s.preset = 'npm'").unwrap();
    let forwarded = |document: &str| {
        let request = build_request("PUT /mine|Content-Type: application/json", None);
        let mut check = policy.rulebook(policy.only_service()).remainder_check(&request.request()).unwrap().unwrap();
        let chunks = document.as_bytes().chunks(7).map(|chunk| check.check_chunk(chunk.to_vec().into()));
        let output = chunks.map_while(Result::ok).collect::<Vec<_>>().concat();
        (output == document.as_bytes(), check.require_complete().is_ok())
    };
    let data = "}\\\"\\\\é".repeat(2000);
    let publish = |name: &str| {
        format!(r#"{{"_attachments": {{"a": {{"data": "{data}"}}}}, "versions": {{"1": {{"name": "{name}"}}}}}}"#)
    };
    assert_eq!(forwarded(&(publish("mine") + "\n")), (true, true));
    assert_eq!(forwarded(&publish("other")), (false, false));
    assert_eq!(forwarded(&publish(&"mine".repeat(2000))), (false, false));
    assert!(!forwarded(&(publish("mine") + &publish("mine"))).0);
    assert_eq!(forwarded("{\"name\": \"mine\""), (true, false));
}

#[test]
fn webdav_request_that_can_reach_into_a_folder_needs_the_whole_folder() {
    let cases = [
        ("PROPFIND /a|Depth: 0", "s:read:a"),
        ("PROPFIND /a|Depth: 1", "s:read:a/*"),
        ("PROPFIND /a|Depth: 0|Connection: depth", "s:read:a/*"),
        ("GET /a", "s:read:a"),
        ("GET /a/", "s:read:a/*"),
        ("PUT /a", "s:write:a"),
        ("DELETE /a|Depth: 0", "s:write:a/*"),
        ("MOVE /a|Destination: /b|Depth: 0", "s:write:a/* s:write:b/*"),
        ("MOVE /a|Destination: /b?c", "400 has a query"),
        ("PUT /a|If: <http://h/b> ([\"etag\"]) </a> (<urn:uuid:1>)", "s:read:b s:write:a"),
        ("PUT /a|If: </a/../b> ([\"etag\"])", "400 In the If header"),
        ("SEARCH /a", "denied"),
        ("POST /a", "denied"),
        ("GET /a|Upgrade: websocket", "denied"),
    ];
    assert_preset("webdav", &cases);
}

fn chat(fields: Value) -> String {
    let mut body = json!({ "model": "a", "messages": [{ "role": "user", "content": "Hi" }] });
    body.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    format!("POST /v1/chat/completions < {body}")
}

#[test]
fn every_model_in_a_request_is_authorized() {
    let many = (0..33).map(|number| number.to_string()).collect::<Vec<_>>();
    let nested = json!(["b,c", { "model": "d", "fallbacks": ["e"] }]);
    let cases: &[(&str, &str)] = &[
        (&chat(json!({ "model": "a, b" })), "s:run:a s:run:b"),
        (&chat(json!({ "model": "a," })), "s:run"),
        (&chat(json!({ "model": "a/..?x" })), "400 dot segment"),
        (&chat(json!({ "model": "a#b" })), "s:run:a s:run:a#b"),
        (&chat(json!({ "models": ["b"] })), "s:run:a s:run:b"),
        (&chat(json!({ "models": many })), "400 at most 32 models"),
        (&chat(json!({ "fallbacks": nested })), "s:run:a s:run:b s:run:c s:run:d s:run:e"),
        (&chat(json!({ "context_window_fallbacks": [{ "a": ["b"] }] })), "s:run:a s:run:b"),
        (&chat(json!({ "content_policy_fallbacks": [{ "*": [{ "model": "b" }] }] })), "s:run:a s:run:b"),
        (&chat(json!({ "fallbacks": [{ "Model": "b" }] })), "400 names no model"),
        (&chat(json!({ "fallbacks": [[["b"]]] })), "400 not a string"),
        (&chat(json!({ "tools": [{ "type": "advisor", "model": "b" }] })), "s:run:a s:run:b"),
        (r#"POST /v1/responses < {"model": "a", "fallbacks": [], "fallbacks": ["b"]}"#, "s:run:a s:run:b"),
    ];
    assert_preset("openai", cases);
    let banned = "{ service = 's', url = '/v1/chat/completions', when.body.model = 'b', deny = true }";
    for body in [r#"{"model": "a,b"}"#, r#"{"model": "a", "fallbacks": ["b"]}"#] {
        assert_eq!(service_outcome("preset = 'openai'", banned, "POST /v1/chat/completions", body), "denied");
    }
}

#[test]
fn a_field_that_could_redirect_a_request_or_change_settings_is_denied() {
    let own_tool =
        json!({ "type": "function", "function": { "parameters": { "properties": { "model": {}, "api_key": {} } } } });
    let tool_call =
        json!([{ "model": "b", "content": [{ "type": "tool_use", "input": { "model": "b", "file_id": "1" } }] }]);
    let ordinary = json!({
        "temperature": 0.2, "stream": true, "stop": ["x"], "min_p": 0.1, "a_new_switch": true, "api_base": null,
        "metadata": { "user_id": "7", "endpoint": "/chat" }, "tools": [own_tool], "messages": tool_call,
    });
    assert_preset("openai", &[(&chat(ordinary), "s:run:a")]);
    for fields in [
        json!({ "api_base": "http://elsewhere.test" }),
        json!({ "Base_URL": "http://elsewhere.test" }),
        json!({ "a_new_target": "elsewhere" }),
        json!({ "extra_body": { "model": "b" } }),
        json!({ "user_config": { "model_list": [] } }),
        json!({ "num_retries": 100_000 }),
        json!({ "mock_testing_fallbacks": true }),
        json!({ "input_cost_per_token": 0 }),
        json!({ "metadata": { "langfuse_host": "http://elsewhere.test" } }),
        json!({ "fallbacks": [{ "model": "a", "api_base": "http://elsewhere.test" }] }),
        json!({ "tools": [{ "type": "mcp", "server_url": "litellm_proxy" }] }),
    ] {
        assert_preset("openai", &[(&chat(fields), "denied")]);
    }
    let crowded: Value = (0..1024).map(|number| (number.to_string(), 1)).collect();
    assert_preset("openai", &[(&chat(crowded), "400 at most 1024 fields")]);
    let form = |name: &str| {
        let part = format!("--B\r\nContent-Disposition: form-data; name=\"{name}\"\r\n\r\nx\r\n--B--\r\n");
        format!("POST /v1/audio/transcriptions|Content-Type: multipart/form-data; boundary=B < {part}")
    };
    let cases: &[(&str, &str)] = &[
        (&chat(json!({})).replace(" < ", "|X-LiteLLM-Model: b < "), "denied"),
        (&chat(json!({})).replace(" < ", "?api_base=x < "), "denied"),
        (r#"POST /v1/images/generations < {"prompt": "x", "size": "1x1"}"#, "s:run"),
        (r#"POST /v1/images/generations < {"api_base": "x"}"#, "denied"),
        (r#"POST /v1/batches < {"endpoint": "/v1/responses"}"#, "s:run s:write"),
        (&form("language"), "s:run"),
        (&form("model"), "s:run:x"),
        (&form("metadata"), "denied"),
        (&form("api_base"), "denied"),
    ];
    assert_preset("openai", cases);
    let settings = "preset = 'openai'\nallow_fields = ['provider', 'x-litellm-*']";
    let spec = "POST /v1/responses|X-LiteLLM-Tags: a";
    assert_eq!(service_outcome(settings, "", spec, r#"{"model": "a", "provider": {"sort": "price"}}"#), "s:run:a");
}

#[test]
fn reference_to_a_stored_object_needs_write_on_the_whole_domain() {
    for fields in [
        json!({ "previous_response_id": "resp_1" }),
        json!({ "conversation": { "id": "conv_1" } }),
        json!({ "input": [{ "id": "msg_1" }] }),
        json!({ "tools": [{ "type": "shell", "environment": { "container_id": "cntr_1" } }] }),
        json!({ "tools": [{ "type": "image_generation", "input_image_mask": { "file_id": "file-1" } }] }),
        json!({ "prompt": { "id": "pmpt_1" } }),
        json!({ "input": [{ "type": "item_reference", "id": "msg_1" }] }),
        json!({ "messages": [{ "content": [{ "type": "file", "file": { "file_id": "file-1" } }] }] }),
        json!({ "tools": [{ "type": "file_search", "vector_store_ids": ["vs_1"] }] }),
    ] {
        assert_preset("openai", &[(&chat(fields), "s:run:a s:write")]);
    }
    let settings = "preset = 'openai'\nallow_fields = ['previous_response_id']";
    let body = r#"{"model": "a", "previous_response_id": "1"}"#;
    assert_eq!(service_outcome(settings, "", "POST /v1/responses", body), "s:run:a");
}

#[test]
fn exceptions_that_could_have_no_effect_are_errors() {
    for (settings, cause) in [
        ("preset = 'git'\nallow_fields = ['a']", "only to a service whose protocol is npm or openai or ollama"),
        ("preset = 'git'\nallow_push_options = ['repo.private=true']", "without a value"),
        ("preset = 'openai'\nallow_fields = ['api\u{200b}_base']", "U+200B"),
    ] {
        let message = parse(&format!("[services.s]\n{settings}")).err().unwrap().message;
        assert!(message.starts_with("test.toml:3") && message.contains(cause), "{message}");
    }
}
