//! A small HTTP client. It uses no proxy, follows no redirects, reuses no connections, and sends paths as written.

use serde_json::Value;
use ureq::http::HeaderMap;

use super::wait::TIMEOUT;

/// A client of one server, with or without a bearer token.
#[derive(Clone, Debug)]
pub(crate) struct Client {
    pub(crate) base_url: String,
    /// The bearer token, or an empty string for an anonymous client.
    pub(crate) token: String,
}

impl Client {
    pub(crate) fn new(base_url: &str, token: &str) -> Self {
        Self { base_url: base_url.to_owned(), token: token.to_owned() }
    }

    pub(crate) fn request(&self, method: &str, path: &str) -> Request {
        let request = Request::new(method, &format!("{}{path}", self.base_url));
        if self.token.is_empty() { request } else { request.bearer(&self.token) }
    }

    #[track_caller]
    pub(crate) fn get(&self, path: &str) -> Response {
        self.request("GET", path).send()
    }

    #[track_caller]
    pub(crate) fn post(&self, path: &str, body: Value) -> Response {
        self.request("POST", path).json(body).send()
    }

    #[track_caller]
    pub(crate) fn delete(&self, path: &str) -> Response {
        self.request("DELETE", path).send()
    }
}

#[derive(Clone)]
#[must_use]
pub(crate) struct Request {
    method: String,
    url: String,
    headers: Vec<(String, String)>,
    body: Option<Vec<u8>>,
}

impl Request {
    pub(crate) fn new(method: &str, url: &str) -> Self {
        Self { method: method.to_owned(), url: url.to_owned(), headers: Vec::new(), body: None }
    }

    /// Adds a header, even if the request already has one with that name.
    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub(crate) fn bearer(self, token: &str) -> Self {
        self.header("authorization", &format!("Bearer {token}"))
    }

    pub(crate) fn body(mut self, content_type: &str, body: impl Into<Vec<u8>>) -> Self {
        self.body = Some(body.into());
        self.header("content-type", content_type)
    }

    pub(crate) fn json(self, body: Value) -> Self {
        self.body("application/json", body.to_string())
    }

    pub(crate) fn form(self, fields: &[(&str, &str)]) -> Self {
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish();
        self.body("application/x-www-form-urlencoded", body)
    }

    #[track_caller]
    pub(crate) fn send(self) -> Response {
        let request_line = format!("{} {}", self.method, self.url);
        match self.try_send() {
            Ok(response) => response,
            Err(error) => panic!("{request_line}: {error}"),
        }
    }

    /// Like `send`, but returns an error instead of panicking, for a server that may be down.
    pub(crate) fn try_send(self) -> Result<Response, ureq::Error> {
        let config = ureq::Agent::config_builder().proxy(None).http_status_as_error(false).max_redirects(0);
        let agent = config.allow_non_standard_methods(true).timeout_global(Some(TIMEOUT)).build().new_agent();
        let mut request = ureq::http::Request::builder().method(self.method.as_str()).uri(&self.url);
        for (name, value) in &self.headers {
            request = request.header(name, value);
        }
        let mut response = match self.body {
            // POST, PUT and PATCH always get a body, even an empty one, so that they declare their length.
            None if !matches!(self.method.as_str(), "POST" | "PUT" | "PATCH") => agent.run(request.body(())?)?,
            body => agent.run(request.body(body.unwrap_or_default())?)?,
        };
        let body = response.body_mut().with_config().limit(1 << 28).read_to_vec()?;
        Ok(Response {
            request_line: format!("{} {}", self.method, self.url),
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            text: String::from_utf8_lossy(&body).into_owned(),
        })
    }
}

#[derive(Debug)]
pub(crate) struct Response {
    request_line: String,
    pub(crate) status: u16,
    pub(crate) headers: HeaderMap,
    pub(crate) text: String,
}

impl Response {
    /// Returns the value of a header, or an empty string if it is missing.
    pub(crate) fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    #[track_caller]
    pub(crate) fn assert_status(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{} returned: {}", self.request_line, self.text);
        self
    }

    #[track_caller]
    pub(crate) fn assert_contains(self, part: &str) -> Self {
        assert!(self.text.contains(part), "{} should contain {part:?}, but returned: {}", self.request_line, self.text);
        self
    }

    /// Asserts status 200, and returns one string field from each object in the JSON array.
    #[track_caller]
    pub(crate) fn column(self, field: &str) -> Vec<String> {
        let rows = self.assert_status(200).json();
        rows.as_array().unwrap().iter().map(|row| row[field].as_str().unwrap_or_default().to_owned()).collect()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        match serde_json::from_str(&self.text) {
            Ok(value) => value,
            Err(error) => {
                panic!("{} returned {} with no JSON ({error}): {}", self.request_line, self.status, self.text)
            }
        }
    }
}
