//! Tests of the scopes that each preset requires for its protocol's requests.

use super::*;

/// Asserts the [`outcome`] of each case for a service `s` that uses the preset.
#[track_caller]
pub(super) fn assert_preset(name: &str, cases: &[(&str, &str)]) {
    let named = parse(&format!("[services.s]\npreset = '{name}'")).unwrap();
    // The preset's text must also load and behave the same when a user copies it into a policy file.
    let copied = parse(name.parse::<&dyn Protocol>().unwrap().info().preset).unwrap();
    for (case, expected) in cases {
        assert_outcome(&outcome(&named, case), expected, case);
        let renamed = |word: &str| match word.strip_prefix("s:") {
            Some(rest) => format!("{name}:{rest}"),
            None => word.replace("any:s", &format!("any:{name}")),
        };
        let expected = expected.split(' ').map(renamed).collect::<Vec<_>>().join(" ");
        assert_outcome(&outcome(&copied, case), &expected, case);
    }
}

#[test]
fn git_preset_requires_the_expected_scopes() {
    let cases = [
        ("GET /a/b/c.git/info/refs?service=git-upload-pack", "s:read:a/b/c"),
        ("GET /c/info/refs?service=git-receive-pack", "s:write:c"),
        ("GET /c/.git/info/refs", "s:read:c"),
        ("GET /c.git/info/refs?service=git-upload-pack&service=git-receive-pack", "400 more than once"),
        ("POST /a/c.git/git-upload-pack|Content-Type: application/x-git-upload-pack-request", "s:read:a/c"),
        ("POST /a/c.git/git-receive-pack|Content-Type: application/x-git-receive-pack-request", "s:write:a/c"),
        ("POST /a/...git/git-receive-pack|Content-Type: application/x-git-receive-pack-request", "400 dot segment"),
        ("POST /.git/git-receive-pack|Content-Type: application/x-git-receive-pack-request", "s:write"),
        ("GET /a/c.git/objects/12/34", "denied"),
    ];
    assert_preset("git", &cases);
}

#[test]
fn registry_preset_requires_the_expected_scopes() {
    let cases = [
        ("GET /v2/", "any:s"),
        ("GET /v2/_catalog?n=1", "s:read"),
        ("HEAD /v2/a/b/c/manifests/sha256:1", "s:read:a/b/c"),
        ("DELETE /v2/a/manifests/1", "s:write:a:1"),
        ("GET /v2/a/blobs/sha256:1", "s:read:a"),
        ("GET /v2/a/tags/list", "s:read:a"),
        ("GET /v2/a/blobs/uploads/1", "s:write:a"),
        ("POST /v2/a/blobs/uploads/", "s:write:a"),
        ("POST /v2/a/blobs/uploads/?mount=1&from=b/c", "s:read:b/c s:write:a"),
        ("POST /v2/a/blobs/uploads/1?mount=1&from=b", "s:read:b s:write:a"),
        ("POST /v2/a/blobs/uploads/?mount=1", "s:read s:write:a"),
        ("POST /v2/a/blobs/uploads/ < mount=1&from=b", "s:read s:write:a"),
    ];
    assert_preset("registry", &cases);
}

#[test]
fn pypi_preset_requires_the_expected_scopes() {
    let part = |name: &str, text: &str| format!("--B\r\nContent-Disposition: form-data; name={name}\r\n\r\n{text}\r\n");
    let upload = |name: &str, file: &str| {
        let parts =
            [part("\":action\"", "file_upload"), part("name", name), part(&format!("\"content\"; {file}"), "x")];
        format!("POST /|Content-Type: multipart/form-data; boundary=B < {}--B--", parts.concat())
    };
    let upload_of_a = upload("a", "filename=\"a-1.zip\"");
    let cases: &[(&str, &str)] = &[
        ("GET /simple/", "s:read"),
        ("GET /simple/My_._Lib/", "s:read:my-lib"),
        ("GET /simple/-a/", "s:read"),
        ("GET /simple/mine/index.html", "s:read:mine"),
        ("GET /simple/mine/other-1.0.tar.gz", "s:read:mine s:read:other"),
        ("GET /packages/ab/cd/My_Lib-1.0-2-py3-none-any.whl.metadata", "s:read:my-lib"),
        ("GET /packages/my-lib-1.0rc1.tar.gz", "s:read:my-lib"),
        ("GET /packages/my-lib-1.0-py3-none-any.whl", "s:read"),
        ("GET /packages/other-1.0-mine-2.0.tar.gz", "s:read"),
        ("GET /packages/-", "s:read"),
        ("GET /packages/mine-v2-1.0-py3-none-any.whl", "s:read"),
        ("GET /packages/other-v1.0-2.tar.gz", "s:read"),
        (r#"POST / < {":action": "file_upload", "name": "a", "x": "&name=b&"}"#, "s:write"),
        (&upload_of_a.replacen('|', "|Connection: content-type|", 1), "s:write"),
        (&upload_of_a.replacen("=B", &format!("=B; x=sck_{}", "a".repeat(42)), 1), "s:write"),
        (&upload("My.Lib", "filename=\"my_lib-1.0+local.tar.gz\""), "s:write:my-lib"),
        (&upload("mine", "filename=\"other-1.0.tar.gz\""), "s:write:mine s:write:other"),
        (&upload("mine", "filename=\"other-1.0.tar.gz/mine-1.0.tar.gz\""), "s:write"),
        (&upload("mine", "filename=\"mine-1.zip\"; filename*=UTF-8''other-1.zip"), "s:write"),
        ("POST /|Content-Type: application/x-www-form-urlencoded < :action=remove_pkg&name=A_b&version=1", "s:write"),
        ("POST /|Content-Type: application/x-www-form-urlencoded < :action=doc_upload&name=a", "s:write"),
        ("POST /legacy/", "s:write"),
    ];
    assert_preset("pypi", cases);
}

#[test]
fn npm_preset_requires_the_expected_scopes() {
    let cases = [
        ("GET /left-pad", "s:read:left-pad"),
        ("GET /@a%2fb", "s:read:@a/b"),
        ("GET /@a/b/-/b-1.0.0.tgz", "s:read:@a/b"),
        ("DELETE /@a%2Fb/-rev/3", "s:write:@a/b"),
        ("PUT /-/package/@a%2fb/dist-tags/next", "s:write:@a/b"),
        ("PUT /-/package/a/access", "denied"),
        ("POST /-/package/a/access", "denied"),
        ("GET /@a", "s:read"),
        ("GET /a%2f..%2fb", "400 dot segment"),
        ("GET /-/whoami", "any:s"),
        ("POST /-/npm/v1/security/advisories/bulk", "any:s"),
        ("POST /-/npm/v1/tokens", "denied"),
        ("PUT /-%2fuser/org.couchdb.user:a", "denied"),
    ];
    assert_preset("npm", &cases);
}

#[test]
fn webdav_preset_requires_the_expected_scopes() {
    let cases = [
        ("PROPFIND /", "s:read"),
        ("PROPFIND /a/My%20Docs/", "s:read:a/My%20Docs/*"),
        ("OPTIONS /a", "any:s"),
        ("LOCK /a", "s:write:a/*"),
        ("COPY /a|Destination: http://h/b", "s:read:a/* s:write:b/*"),
    ];
    assert_preset("webdav", &cases);
}

#[test]
fn prometheus_preset_requires_the_expected_scopes() {
    let cases = [
        ("POST /api/v1/query_range", "s:read"),
        ("GET /federate", "s:read"),
        ("POST /api/v1/write", "s:write"),
        ("PUT /metrics/job/a/instance/b", "s:write:a"),
        // In base64, `YS9i` is `a/b` and `Li4=` is `..`.
        ("DELETE /metrics/job@base64/YS9i", "s:write:a/b"),
        ("PUT /metrics/job@base64/Li4=/instance@base64/=", "400 dot segment"),
        ("PUT /metrics/job@base64/!", "s:write"),
        ("POST /-/quit", "denied"),
    ];
    assert_preset("prometheus", &cases);
}

#[test]
fn openai_preset_requires_the_expected_scopes() {
    let as_form = |body: &str| format!("POST /v1/responses|Content-Type: application/x-www-form-urlencoded < {body}");
    let cases: &[(&str, &str)] = &[
        ("GET /v1/models", "s:read"),
        ("GET /v1/models < ", "any:s"),
        ("GET /v1/models/org%2Fm", "s:read:org/m"),
        ("DELETE /v1/models/m", "s:write"),
        (r#"POST /v1/chat/completions/ < {"model": "m:8b"}"#, "s:run:m%3A8b"),
        (r#"POST /v1/messages?beta=true < {"model": "m"}"#, "s:run:m"),
        (r#"POST /v1/embeddings?model=n < {"model": "m"}"#, "400 more than once"),
        ("POST /v1/responses", "s:run"),
        (&as_form("\0{\0&model=m&"), "400 one JSON object"),
        (&as_form(r#"/**/{"model": "n", "x": "&model=m&"}"#), "400 one JSON object"),
        ("GET /v1/files", "s:write"),
        ("GET /v1/responses/resp_1", "s:write"),
        ("POST /v1/batches", "s:run s:write"),
        (r#"POST /v1/images/generations < {"model": "m", "prompt": "x", "size": "1x1"}"#, "s:run:m"),
        (r#"POST /v1/images/edits < {"model": "m", "images": [{"file_id": "f"}]}"#, "s:run:m s:write"),
        (r#"POST /v1/audio/speech < {"model": "m", "input": "x", "voice": "alloy"}"#, "s:run:m"),
        (r#"POST /v1/audio/speech < {"model": "m", "voice": {"id": "v"}}"#, "s:run:m s:write"),
        (r#"POST /v1/moderations < {"model": "m", "input": "x"}"#, "s:run:m"),
        (r#"POST /v1/moderations < {"input": "x"}"#, "s:run"),
        (r#"POST /v1/rerank < {"model": "m", "query": "x", "documents": ["y"]}"#, "s:run:m"),
        ("POST /v1/audio/voices", "s:run s:write"),
        ("GET /v1/realtime?model=m", "s:run s:write"),
        ("POST /engines/m/chat/completions", "denied"),
        ("POST /key/generate", "denied"),
        ("POST /api/chat", "denied"),
        ("POST /files/v1/batches", "denied"),
        ("GET /models/v1/files", "denied"),
        ("POST /v1/chat/completions|Content-Type: multipart/form-data; boundary=B", "denied"),
    ];
    assert_preset("openai", cases);
}

#[test]
fn ollama_preset_requires_the_expected_scopes() {
    let cases = [
        ("HEAD / < ", "any:s"),
        ("GET /api/tags < ", "any:s"),
        ("GET /api/ps < ", "any:s"),
        ("GET /api/tags", "s:read"),
        ("GET /v1/models/Tiny:latest", "s:read:tiny"),
        (r#"POST /api/chat < {"model": "tiny:latest", "options": {"num_predict": 1}}"#, "s:run:tiny"),
        (r#"POST /api/generate < {"model": "registry.ollama.ai/library/TINY:1b"}"#, "s:run:tiny%3A1b"),
        (r#"POST /api/embed < {"model": "library/acme/tiny"}"#, "s:run:library/acme/tiny"),
        (r#"POST /v1/messages < {"model": "tiny:cloud:latest"}"#, "s:run:tiny%3Acloud%3Alatest"),
        (r#"POST /api/chat < {"model": "tiny", "Model": "large"}"#, "400 more than once"),
        (r#"POST /api/chat < {"model": "tiny", "name": "large"}"#, "denied"),
        (r#"POST /api/show < {"model": "tiny", "name": ""}"#, "s:read:tiny"),
        (r#"POST /api/show < {"model": "", "name": "tiny:latest"}"#, "s:read:tiny"),
        (r#"POST /api/show < {"model": "tiny", "name": "large"}"#, "s:read:large s:read:tiny"),
        (r#"POST /api/show < {"name": "tiny", "MODEL": "large"}"#, "s:read"),
        (r#"POST /api/show < {}"#, "s:read"),
        (r#"POST /api/pull < {"model": "tiny"}"#, "s:write"),
        (r#"POST /api/create < {"model": "tiny", "from": "large"}"#, "s:write"),
        (r#"POST /api/create < {"model": "tiny", "remote_host": "http://elsewhere.test"}"#, "denied"),
        (r#"POST /api/copy < {"source": "large", "destination": "tiny"}"#, "s:write"),
        (r#"DELETE /api/delete < {"name": "tiny"}"#, "s:write"),
        ("POST /api/blobs/sha256:ab|Content-Type: application/json < GGUF", "s:write"),
        ("POST /api/signout", "denied"),
        ("POST /api/experimental/web_fetch", "denied"),
    ];
    assert_preset("ollama", &cases);
}

#[test]
fn mcp_preset_requires_the_expected_scopes() {
    let call = r#"< {"method": "tools/call", "params": {"name": "é"}}"#;
    let listen = |params: &str| format!(r#"POST /mcp < {{"method": "subscriptions/listen", "params": {params}}}"#);
    let cases: &[(&str, &str)] = &[
        ("GET /mcp", "any:s"),
        ("GET /admin", "denied"),
        ("DELETE /mcp|Mcp-Session-Id: 1", "s:run s:write"),
        (r#"POST /mcp|Content-Type: text/plain < {"method": "ping"}"#, "denied"),
        (r#"POST /mcp < {"method": "initialize"}"#, "any:s"),
        (r#"POST /mcp < {"id": 1, "result": {}}"#, "any:s"),
        (r#"POST / < {"method": "prompts/get", "params": {"name": "a"}}"#, "s:read"),
        (&listen(r#"{"notifications": {}}"#), "any:s"),
        (&listen(r#"{"notifications": {"resourceSubscriptions": ["a"]}}"#), "s:read"),
        (r#"POST /mcp < {"method": "vendor/reset"}"#, "s:write"),
        (r#"POST /mcp < {"method": "Tools/Call", "params": {"name": "a"}}"#, "s:run:a s:write"),
        (r#"POST /mcp < {"method": "tools/call"}"#, "s:run"),
        (&format!("POST /mcp|Mcp-Method: tools/call|Mcp-Name: =?base64?w6k=?= {call}"), "s:run:é"),
        (&format!("POST /mcp|Mcp-Method: ping {call}"), "400 differs"),
        (&format!("POST /mcp|Mcp_Method: ping {call}"), "400 differs"),
        (&format!("POST /mcp|Mcp-Name: other {call}"), "400 differs"),
        (r#"POST /mcp|Mcp-Name: a:b < {"method": "resources/read", "params": {"uri": "a:b"}}"#, "s:read"),
        (r#"POST /mcp|Mcp-Method: tools/call < {"id": 1}"#, "400 differs"),
        (r#"POST /mcp < [{"method": "ping"}]"#, "400 Batches"),
        (r#"POST /mcp < {"Method": "tools/call"}"#, "400 one JSON object"),
        (&format!("POST /mcp|Content-Encoding: gzip {call}"), "400 one JSON object"),
        ("POST /mcp|Mcp-Method: ping", "s:run s:write"),
    ];
    assert_preset("mcp", cases);
}

#[test]
fn webdav_name_with_an_escape_needs_the_scopes_of_every_decoding() {
    let cases = [
        ("PUT /a/Annual%2520report.pdf", "s:write:a/Annual%20report.pdf s:write:a/Annual%2520report.pdf"),
        ("PUT /a/b%252Fc", "s:write:a/b%252Fc s:write:a/b/c"),
        ("PUT /a/%252561", "s:write:a/%252561 s:write:a/%2561 s:write:a/a"),
        ("PUT /a/b%253Fc", "s:write:a/b s:write:a/b%253Fc s:write:a/b?c"),
        ("PUT /a/100%25effort", "s:write:a/100%25effort s:write:a/100\u{fffd}fort"),
        ("PUT /a/%252e%252e/b", "400 dot segment"),
        ("PUT /a/..%252fb", "400 dot segment"),
        ("PUT /a/%25252e%25252e/b", "400 dot segment"),
        ("PUT /a/..%255cb", "400 backslash"),
        ("PUT /a/b%2500", "400 control character"),
        ("PUT /a/%25c0%25ae%25c0%25ae/b", "400 decoded again"),
        ("PUT /a/%25u002e", "400 encoded twice"),
        ("PUT /a/%2525252561", "400 encoded twice"),
        ("PUT /a/b%2Fc%2520", "400 encoded slash"),
    ];
    assert_preset("webdav", &cases);
    assert_preset("npm", &[("GET /a%2520b", "400 encoded twice")]);
}
