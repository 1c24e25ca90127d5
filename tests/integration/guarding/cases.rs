//! A table of requests as real clients send them. It is run against each forward-auth endpoint and through each proxy.

use std::collections::HashMap;

use base64::Engine;
use serde_json::json;

use crate::support::{Request, TestApp};

pub(crate) const POLICY: &str = r#"
inherit = false
challenge = "basic"
token_headers = ["Private-Token"]

[domains]
files.paths = true
git.paths = true
images.paths = true
npm.paths = true
models = { paths = true, run = true }

[[routes]]
url = "/files/{*path}"
scope = "files:{action}:{path}"
[[routes]]
url = "/files/acme/payroll"
scope = "files:write"
[[routes]]
url = "/open/{*path}"
public = true
[[routes]]
url = "/tenant"
scope = "files:{action}:{header.X-Tenant}"

[[routes]]
methods = ["GET"]
url = "/git/{*repo}/info/refs"
scope = "git:read:{repo}"
[[routes]]
methods = ["GET"]
url = "/git/{*repo}/info/refs"
when = { "query.service" = "git-receive-pack" }
scope = "git:write:{repo}"

[[routes]]
url = "/v2/"
any_scope_of = "images"
[[routes]]
url = "/v2/{*name}/manifests/{ref}"
scope = "images:{action}:{name}"
[[routes]]
methods = ["POST"]
url = "/v2/{*name}/blobs/uploads/"
scope = "images:write:{name}"
[[routes]]
methods = ["POST"]
url = "/v2/{*name}/blobs/uploads/"
when = { "query.mount" = "*" }
scope = ["images:write:{name}", "images:read:{query.from}"]

[[routes]]
url = "/npm/{package}"
encoded_slashes = true
scope = "npm:{action}:{package}"

[[routes]]
methods = ["GET"]
url = "/v1/models/{name}"
scope = "models:read:{name}"
[[routes]]
methods = ["POST"]
url = "/v1/chat"
scope = "models:run:{body.model}"
"#;

const BEARER: &str = "authorization: Bearer $T";

/// A request, its headers separated by `|`, and the expected status. `$T` is replaced by the token, and the text after
/// `Basic` is encoded as base64.
type Row = (&'static str, &'static str, u16);

/// The rows, grouped by the scopes of the token that sends them.
const TABLE: &[(&str, &[Row])] = &[
    (
        "files:read:acme/*",
        &[
            ("GET /files/acme/a", "authorization: Basic me:$T", 200),
            ("GET /files/acme/a", "authorization: Basic $T:x-oauth-basic", 200),
            ("GET /files/acme/a", "authorization: Basic $T:", 200),
            ("GET /files/acme/a", "authorization: token $T", 200),
            ("GET /files/acme/a", "x-api-key: $T", 200),
            ("GET /files/acme/a", "private-token: $T|x-api-key: $T|authorization: Bearer $T", 200),
            ("GET /files/acme/a?token=$T", "", 200),
            // Credentials and `token` parameters that are not Scopekey tokens belong to the API, and must reach it.
            ("GET /files/acme/a", "authorization: Bearer the-apps-own|x-api-key: $T", 200),
            ("GET /files/acme/a", "authorization: Basic me:own|private-token: $T|x-api-key: own", 200),
            ("GET /files/acme/a?token=page2", BEARER, 200),
            ("GET /files/acme/a?token=page2&token=$T&x=1", "", 200),
            ("GET /open/confirm?token=abc123&x=1", "authorization: Bearer the-apps-own", 200),
            ("GET /open/a", "authorization: Basic me:$T|x-api-key: $T", 200),
            ("GET /open/a", "authorization: $T", 200),
            ("GET /files/acme/a", "authorization: Bearer the-apps-own", 401),
            ("GET /files/acme/a", "authorization: Basic me:own", 401),
            ("GET /files/acme/a", "authorization: Bearer $T|x-api-key: sck_another", 400),
            ("GET /files/acme/dir/", BEARER, 200),
            // The rule for the payroll needs `files:write`, and a trailing slash must not avoid that rule.
            ("GET /files/acme/payroll/", BEARER, 403),
            ("PROPFIND /files/acme/dir", BEARER, 200),
            ("PUT /files/acme/dir", BEARER, 403),
            // A `%` that remains after decoding is allowed, unless it forms another escape, such as `%41`.
            ("GET /files/acme/sale-50%25.pdf", BEARER, 200),
            ("GET /files/acme/%2541", BEARER, 400),
            ("GET /files/acme%2Fa", BEARER, 400),
            ("GET /tenant", "authorization: Bearer $T|x-tenant: acme", 200),
            ("GET /tenant", "authorization: Bearer $T|x-tenant: other", 403),
            ("GET /tenant", "authorization: Bearer $T|x-tenant: acme/a|x-tenant: other", 400),
            ("GET /tenant", BEARER, 403),
        ],
    ),
    (
        "files:read:acme/My%20Docs/*",
        &[("GET /files/acme/My%20Docs/a.txt", BEARER, 200), ("GET /files/acme/My", BEARER, 403)],
    ),
    (
        "files:write:acme/*",
        &[
            ("MOVE /files/acme/a", "authorization: Bearer $T|destination: /files/acme/b", 200),
            ("MOVE /files/acme/a", "authorization: Bearer $T|destination: https://dav.example.test/files/other/a", 403),
            ("MOVE /files/acme/a", "authorization: Bearer $T|destination: /files/acme/../other/a", 400),
            // Without a `Destination`, a MOVE needs write access to the whole domain.
            ("MOVE /files/acme/a", BEARER, 403),
            ("COPY /files/other/a", "authorization: Bearer $T|destination: /files/acme/a", 403),
            ("PUT /files/acme/a", "authorization: Basic me:$T|sec-fetch-site: same-origin", 200),
            // A browser resends Basic credentials by itself, so they can only read in a request from another site.
            ("PUT /files/acme/a", "authorization: Basic me:$T|sec-fetch-site: cross-site", 403),
            ("GET /files/acme/a", "authorization: Basic me:$T|sec-fetch-site: cross-site", 200),
            ("PUT /files/acme/a", "authorization: Bearer $T|sec-fetch-site: cross-site", 200),
        ],
    ),
    (
        "files:write:acme/* files:read:other/*",
        &[
            ("COPY /files/other/a", "authorization: Bearer $T|destination: /files/acme/a", 200),
            ("MOVE /files/other/a", "authorization: Bearer $T|destination: /files/acme/a", 403),
        ],
    ),
    (
        "git:read:acme/*",
        &[
            ("GET /git/acme/team/app/info/refs?service=git-upload-pack", "private-token: $T", 200),
            ("GET /git/acme/app/info/refs?service=git-receive-pack", BEARER, 403),
            ("GET /git/acme/app/info/refs?service=git-upload-pack&service=git-receive-pack", BEARER, 400),
        ],
    ),
    ("images:read:acme/app", &[("GET /v2/", BEARER, 200), ("GET /v2/", "", 401)]),
    ("npm:read", &[("GET /v2/", BEARER, 403)]),
    ("images:read:acme/*", &[("GET /v2/acme/team/app/manifests/sha256:ab", BEARER, 200)]),
    (
        "images:write:acme/*",
        &[
            ("POST /v2/acme/app/blobs/uploads/", BEARER, 200),
            // Mounting copies a blob from another image, so it needs read access to `from`, or to every image.
            ("POST /v2/acme/app/blobs/uploads/?mount=d&from=other/app", BEARER, 403),
            ("POST /v2/acme/app/blobs/uploads/?mount=d&from=acme/base", BEARER, 200),
            ("POST /v2/acme/app/blobs/uploads/?mount=d", BEARER, 403),
            // A form in the body, which forward-auth cannot see, could supply `mount` and `from`.
            (
                "POST /v2/acme/app/blobs/uploads/",
                "authorization: Bearer $T|content-type: application/x-www-form-urlencoded",
                403,
            ),
        ],
    ),
    (
        "npm:read:@acme/*",
        &[
            ("GET /npm/@acme%2fwidget", BEARER, 200),
            ("GET /npm/@acme%252Fwidget", BEARER, 200),
            ("GET /npm/@other%2fwidget", BEARER, 403),
            ("GET /npm/@acme%2f..%2f@other%2fwidget", BEARER, 400),
        ],
    ),
    ("models:read:llama3%3A8b", &[("GET /v1/models/llama3:8b", BEARER, 200)]),
    // Forward-auth cannot see the model in the body, so only a token for every model is allowed.
    ("models:run:small", &[("POST /v1/chat", BEARER, 403)]),
    ("models:run", &[("POST /v1/chat", BEARER, 200), ("GET /v1/models/small", BEARER, 403)]),
    ("models:write", &[("POST /v1/chat", BEARER, 403)]),
];

#[derive(Debug)]
pub(crate) struct Case {
    pub(crate) method: &'static str,
    pub(crate) uri: String,
    pub(crate) headers: Vec<(&'static str, String)>,
    pub(crate) status: u16,
    /// The URI that the API must receive.
    pub(crate) forwarded_uri: String,
    /// The headers that carry the token, which must not reach the API.
    pub(crate) token_headers: Vec<&'static str>,
}

impl Case {
    pub(crate) fn with_headers(&self, request: Request) -> Request {
        self.headers.iter().fold(request, |request, (name, value)| request.header(name, value))
    }

    /// Returns the values of the header `name` that the API must receive.
    pub(crate) fn forwarded_values(&self, name: &str) -> Vec<&str> {
        let kept = self.headers.iter().filter(|(header, _)| *header == name && !self.token_headers.contains(header));
        kept.map(|(_, value)| value.as_str()).collect()
    }

    pub(crate) fn has_repeated_header(&self) -> bool {
        HashMap::<_, _>::from_iter(self.headers.clone()).len() < self.headers.len()
    }
}

pub(crate) fn all(app: &TestApp) -> Vec<Case> {
    let mut cases = Vec::new();
    for (scopes, rows) in TABLE {
        let token = app.admin().create_token(json!({ "scopes": Vec::from_iter(scopes.split(' ')) })).token;
        let expand = |text: &str| match text.replace("$T", &token).split_once("Basic ") {
            Some((_, pair)) => format!("Basic {}", base64::engine::general_purpose::STANDARD.encode(pair)),
            None => text.replace("$T", &token),
        };
        for (request, headers, status) in *rows {
            let (method, uri) = request.split_once(' ').unwrap();
            let headers = headers.split('|').filter_map(|line| line.split_once(": "));
            cases.push(Case {
                method,
                uri: expand(uri),
                headers: headers.clone().map(|(name, value)| (name, expand(value))).collect(),
                status: *status,
                forwarded_uri: uri.replace("?token=$T", "").replace("&token=$T", ""),
                token_headers: headers.filter(|(_, value)| value.contains("$T")).map(|(name, _)| name).collect(),
            });
        }
    }
    cases
}
