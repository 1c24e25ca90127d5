//! A minimal browser for the pages. It keeps cookies and posts forms, but does not follow redirects.

use std::cell::RefCell;
use std::collections::BTreeMap;

use super::{Client, PASSWORD, Request, Response, TestApp};

/// Returns the value that a form on the page posts to select the server function `name`.
#[track_caller]
pub(crate) fn server_function(page: Response, name: &str) -> String {
    let page = page.assert_status(200).assert_contains(&format!("\"/api/{name}"));
    page.text.split('"').find(|value| value.starts_with(&format!("/api/{name}"))).unwrap().to_owned()
}

/// Returns the version that the form for the server function `name` carries, if it edits a stored item.
fn form_version(html: &str, name: &str) -> Option<String> {
    let form = html.split(r#"name="_form""#).find(|form| form.contains(&format!("\"/api/{name}")))?;
    Some(form.split_once(r#"name="_version" value=""#)?.1.split('"').next()?.to_owned())
}

pub(crate) struct Browser {
    client: Client,
    cookies: RefCell<BTreeMap<String, String>>,
}

impl Browser {
    pub(crate) fn new(app: &TestApp) -> Self {
        Self::at(&app.base_url)
    }

    pub(crate) fn at(base_url: &str) -> Self {
        Self { client: Client::new(base_url, ""), cookies: RefCell::default() }
    }

    pub(crate) fn cookie_header(&self) -> String {
        Vec::from_iter(self.cookies.borrow().iter().map(|(name, value)| format!("{name}={value}"))).join("; ")
    }

    #[track_caller]
    fn send(&self, request: Request) -> Response {
        let response = request.header("cookie", &self.cookie_header()).send();
        for cookie in response.headers.get_all("set-cookie") {
            let (name, value) = cookie.to_str().unwrap().split(';').next().unwrap().split_once('=').unwrap();
            self.cookies.borrow_mut().insert(name.to_owned(), value.to_owned());
        }
        // The server deletes a cookie by setting it to an empty value.
        self.cookies.borrow_mut().retain(|_, value| !value.is_empty());
        response
    }

    /// Loads a page, given its path or its full URL on this server.
    #[track_caller]
    pub(crate) fn open(&self, page: &str) -> Response {
        self.send(self.client.request("GET", page.trim_start_matches(&self.client.base_url)))
    }

    /// Loads the page, and submits its form for the server function `name`.
    #[track_caller]
    pub(crate) fn submit(&self, page: &str, name: &str, fields: &[(&str, &str)]) -> Response {
        let loaded = self.open(page);
        let version = form_version(&loaded.text, name);
        let version = Vec::from_iter(version.as_deref().map(|version| ("_version", version)));
        self.post(page, &server_function(loaded, name), &[&version, fields].concat())
    }

    /// Posts to a server function directly, even if the page has no form for it.
    #[track_caller]
    pub(crate) fn post(&self, page: &str, function: &str, fields: &[(&str, &str)]) -> Response {
        let request = self.client.request("POST", page.trim_start_matches(&self.client.base_url));
        self.send(request.header("sec-fetch-site", "same-origin").form(&[&[("_fn", function)], fields].concat()))
    }

    #[track_caller]
    pub(crate) fn submit_password(&self, email: &str) -> Response {
        self.submit("/login", "sign_in", &[("email", email), ("password", PASSWORD)])
    }

    /// Returns the value of the cookie whose name ends with `suffix`.
    pub(crate) fn cookie(&self, suffix: &str) -> Option<String> {
        self.cookies.borrow().iter().find(|(name, _)| name.ends_with(suffix)).map(|(_, value)| value.clone())
    }

    pub(crate) fn is_signed_in(&self) -> bool {
        self.open("/account").status == 200
    }
}
