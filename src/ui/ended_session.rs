//! Keeps what the user has typed when their session turns out to have ended. The drafts wait in a cookie while the user
//! signs in, by any method, and the page then shows them again. Nothing is submitted for the user.

use std::io::Read;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use flate2::Compression;
use flate2::read::{DeflateDecoder, DeflateEncoder};
use leptos::prelude::*;

use super::context::PageContext;
use super::cookies;
use super::islands::url_encode;
use super::page::{PageContent, PageResponse};
use super::shell::Failure;
use super::submission::{Drafts, Submission};
use crate::http::RequestContext;
use crate::secret::contains_token;

/// Browsers drop a cookie that is larger than 4 KiB with its name.
const MAX_COOKIE_BYTES: usize = 3500;
const MAX_DECOMPRESSED_BYTES: u64 = 256 << 10;

/// Returns the response for a user who must sign in to see the page.
pub(super) fn require_sign_in(context: &PageContext) -> PageResponse {
    let next = Some(context.current_url()).filter(|url| url != "/").map(|url| format!("?next={}", url_encode(&url)));
    let login_url = format!("/login{}", next.unwrap_or_default());
    let drafts = context.submission.unsaved();
    if !drafts.is_empty() {
        match encode(context.path(), &drafts) {
            Some(cookie) => cookies::DRAFTS.set(&cookie),
            None => return PageContent::new("Your session has ended", view! { <SignInElsewhere /> }).into(),
        }
    }
    if context.submission.calls_function() {
        cookies::WARNING.set("Your session has ended, so nothing was saved. Sign in, and try again.");
    }
    PageResponse::Redirect(login_url)
}

/// Returns the cookie's value, or `None` if the drafts contain a secret or are too large for a cookie.
fn encode(path: &str, drafts: &Drafts) -> Option<String> {
    let json = serde_json::to_string(&(path, drafts)).ok()?;
    if drafts.has_secret() || contains_token(&json) || json.len() as u64 > MAX_DECOMPRESSED_BYTES {
        return None;
    }
    let mut compressed = Vec::new();
    DeflateEncoder::new(json.as_bytes(), Compression::default()).read_to_end(&mut compressed).ok()?;
    Some(URL_SAFE_NO_PAD.encode(compressed)).filter(|cookie| cookie.len() <= MAX_COOKIE_BYTES)
}

/// Returns the drafts that are waiting for the requested page, if any.
pub(super) fn restore(request: &RequestContext) -> Option<Submission> {
    let compressed = URL_SAFE_NO_PAD.decode(cookies::DRAFTS.get(request)?).ok()?;
    let json = DeflateDecoder::new(compressed.as_slice()).take(MAX_DECOMPRESSED_BYTES);
    let (path, drafts): (String, Drafts) = serde_json::from_reader(std::io::BufReader::new(json)).ok()?;
    (path == request.parts.uri.path()).then(|| Submission { drafts, is_restored: true, ..Submission::default() })
}

/// Asks the user to sign in without leaving the page, which is then the only place that has their drafts.
#[component]
fn SignInElsewhere() -> impl IntoView {
    view! {
        <Failure title="Your session has ended">
            <span>
                "Your session has ended, so nothing was saved. To keep what you typed, "
                <a href="/login" target="_blank">
                    "sign in from a new tab"
                </a> <span class="needs-script">" and then try again here."</span>
                <span class="without-script">" and then reload this page."</span>
            </span>
        </Failure>
    }
}
