//! Holds requests in memory between writes, folds identical ones, and limits how many rows they become.

use std::hash::BuildHasher;
use std::net::IpAddr;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::secret::{redact, redact_path};
use crate::tokens::DenialCause;

const SHARDS: usize = 16;
/// How many rows one user's requests can add to each write. Allowed and denied requests each have this allowance, so
/// that a busy token cannot hide a denial.
const ROWS_PER_USER: u32 = 100;
/// All users together can add this many times as many rows.
const USERS_PER_SERVER: u32 = 10;
/// Each user can add this many rows of denials even if the server's allowance is used up.
const GUARANTEED_DENIALS: u32 = 3;
const MAX_METHOD_BYTES: usize = 32;
const MAX_TEXT_BYTES: usize = 300;
/// Only this much of a path or a scope is read. It is enough to fill a row even if every byte is percent-encoded.
const MAX_INPUT_BYTES: usize = 4 * MAX_TEXT_BYTES;

/// Everything that the log records about a request, apart from its times. Requests that are equal share a row.
#[derive(Clone, Copy, Hash)]
pub(crate) struct Request<'a> {
    pub(crate) user_id: i64,
    pub(crate) token_prefix: &'a str,
    /// The guarded service, or an empty string.
    pub(crate) service: &'a str,
    pub(crate) method: &'a str,
    /// The URL's path. If a query follows it, that is ignored.
    pub(crate) path: &'a str,
    /// The scopes that the request needed or, if it was denied, those that were missing.
    pub(crate) scope: &'a str,
    pub(crate) denial: Option<DenialCause>,
    pub(crate) status: u16,
    pub(crate) address: Option<IpAddr>,
}

/// How much a row says. A request that finds no room at one level of detail is counted at the next.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Detail {
    Full,
    /// A summary that leaves out the method, the path and the scope.
    Token,
    /// A summary that has only the outcome and the status. Those have few values, so it needs no allowance.
    User,
}

impl Detail {
    fn reduce(self, request: Request<'_>) -> Request<'_> {
        let summary = Request { method: "", path: "", scope: "", ..request };
        match self {
            Self::Full => request,
            Self::Token => summary,
            Self::User => Request { token_prefix: "", service: "", address: None, ..summary },
        }
    }

    fn rows_per_user(self) -> Option<u32> {
        match self {
            Self::Full => Some(ROWS_PER_USER),
            Self::Token => Some(ROWS_PER_USER / 10),
            Self::User => None,
        }
    }
}

/// A [`Request`] as it is stored: with limited lengths, and without secrets or control characters.
#[derive(Debug, serde::Serialize)]
pub(super) struct Description {
    pub(super) user_id: i64,
    pub(super) token_prefix: Option<String>,
    pub(super) service: Option<String>,
    pub(super) method: Option<String>,
    pub(super) path: Option<String>,
    pub(super) scope: Option<String>,
    pub(super) denial_cause: Option<i64>,
    pub(super) status: u16,
    pub(super) address: Option<String>,
}

impl Description {
    fn new(request: Request<'_>, detail: Detail) -> Self {
        let non_empty = |text: &str| (!text.is_empty()).then(|| text.to_owned());
        let is_full = detail == Detail::Full;
        Self {
            user_id: request.user_id,
            token_prefix: non_empty(request.token_prefix),
            service: non_empty(request.service),
            method: is_full.then(|| printable(&redact(request.method), MAX_METHOD_BYTES)),
            path: is_full.then(|| printable(&redact_path(request.path), MAX_TEXT_BYTES)),
            scope: non_empty(&printable(&redact_scope(request.scope), MAX_TEXT_BYTES)),
            denial_cause: request.denial.map(|cause| cause as i64),
            status: request.status,
            address: request.address.map(|address| address.to_string()),
        }
    }
}

pub(super) struct BufferedRow {
    pub(super) description: Description,
    pub(super) count: i64,
    pub(super) last_seen: Instant,
    pub(super) longest: Duration,
}

#[derive(Default)]
struct Shard {
    /// The rows, by a hash of their request, so that a repeated request is found without copying its text.
    rows: foldhash::HashMap<u64, BufferedRow>,
    /// How much of each allowance each user has used.
    used_by_user: foldhash::HashMap<(i64, usize), u32>,
}

#[derive(Default)]
pub(super) struct RequestBuffer {
    shards: [Mutex<Shard>; SHARDS],
    /// How much of each allowance all users together have used.
    used_by_server: [AtomicU32; 4],
    hasher: foldhash::quality::RandomState,
}

impl RequestBuffer {
    pub(super) fn add(&self, request: Request<'_>, started_at: Instant) {
        let now = Instant::now();
        let duration = now.saturating_duration_since(started_at);
        let request = Request { path: without_query(shorten(request.path)), scope: shorten(request.scope), ..request };
        let mut shard = self.shards[request.user_id.unsigned_abs() as usize % SHARDS].lock();
        for detail in [Detail::Full, Detail::Token, Detail::User] {
            let request = detail.reduce(request);
            let key = self.hasher.hash_one((detail, request));
            if let Some(row) = shard.rows.get_mut(&key) {
                row.count += 1;
                row.last_seen = now;
                row.longest = row.longest.max(duration);
                return;
            }
            if self.reserve_row(&mut shard, &request, detail) {
                let description = Description::new(request, detail);
                shard.rows.insert(key, BufferedRow { description, count: 1, last_seen: now, longest: duration });
                return;
            }
        }
    }

    /// Counts a new row against the user's allowance and the server's. Returns false if either is used up.
    fn reserve_row(&self, shard: &mut Shard, request: &Request<'_>, detail: Detail) -> bool {
        let Some(limit) = detail.rows_per_user() else { return true };
        let allowance = 2 * detail as usize + usize::from(request.denial.is_some());
        let used_by_server = &self.used_by_server[allowance];
        let used = shard.used_by_user.entry((request.user_id, allowance)).or_default();
        let is_guaranteed = request.denial.is_some() && *used < GUARANTEED_DENIALS;
        if *used >= limit || (!is_guaranteed && used_by_server.load(Ordering::Relaxed) >= limit * USERS_PER_SERVER) {
            return false;
        }
        *used += 1;
        used_by_server.fetch_add(1, Ordering::Relaxed);
        true
    }

    /// Empties the buffer, which renews all allowances.
    pub(super) fn take(&self) -> Vec<BufferedRow> {
        self.used_by_server.iter().for_each(|used| used.store(0, Ordering::Relaxed));
        self.shards.iter().flat_map(|shard| std::mem::take(&mut *shard.lock()).rows.into_values()).collect()
    }
}

/// Replaces control characters, and cuts the text to `max_bytes` with an ellipsis.
fn printable(text: &str, max_bytes: usize) -> String {
    let text = text.replace(char::is_control, "\u{fffd}");
    if text.len() > max_bytes { format!("{}…", &text[..text.floor_char_boundary(max_bytes)]) } else { text }
}

/// Redacts a scope, which can quote the URL's path. An ellipsis then marks it, so that nobody is offered to grant it.
fn redact_scope(scope: &str) -> String {
    let redacted = redact_path(scope);
    if redacted == scope { redacted } else { redacted + "…" }
}

fn shorten(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_INPUT_BYTES)]
}

fn without_query(uri: &str) -> &str {
    &uri[..memchr::memchr2(b'?', b'#', uri.as_bytes()).unwrap_or(uri.len())]
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::secret::Secret;

    const REQUEST: Request<'static> = Request {
        user_id: 1,
        token_prefix: "sck_abcdef",
        service: "git",
        method: "GET",
        path: "/",
        scope: "",
        denial: None,
        status: 200,
        address: None,
    };

    fn add_paths(buffer: &RequestBuffer, request: Request<'_>, count: u32) {
        (0..count).for_each(|number| buffer.add(Request { path: &format!("/{number}"), ..request }, Instant::now()));
    }

    fn count_detailed(rows: &[BufferedRow], user_id: i64) -> usize {
        rows.iter().filter(|row| row.description.user_id == user_id && row.description.path.is_some()).count()
    }

    #[test]
    fn flood_is_counted_and_leaves_room_for_denials_and_other_users() {
        let buffer = RequestBuffer::default();
        for token in 0..50 {
            add_paths(&buffer, Request { token_prefix: &format!("sck_{token}"), ..REQUEST }, 200);
        }
        add_paths(&buffer, Request { denial: Some(DenialCause::Revoked), ..REQUEST }, 3);
        add_paths(&buffer, Request { user_id: 17, ..REQUEST }, 5);
        let rows = buffer.take();
        assert_eq!(rows.iter().map(|row| row.count).sum::<i64>(), 10_008);
        assert_eq!((count_detailed(&rows, 1), count_detailed(&rows, 17)), (103, 5));
        // Ten tokens get a summary each, and the other forty share one.
        assert_eq!(rows.len(), 108 + 10 + 1);

        add_paths(&buffer, REQUEST, 7);
        assert_eq!(count_detailed(&buffer.take(), 1), 7);
    }

    #[test]
    fn many_busy_users_get_a_limited_number_of_rows() {
        let buffer = RequestBuffer::default();
        (0..500).for_each(|user_id| add_paths(&buffer, Request { user_id, ..REQUEST }, 100));
        let rows = buffer.take();
        assert_eq!(rows.iter().map(|row| row.count).sum::<i64>(), 50_000);
        assert_eq!(rows.len(), 1000 + 490);
    }

    #[test]
    fn quiet_users_denial_is_listed_however_busy_the_others_are() {
        let buffer = RequestBuffer::default();
        let denied = Request { denial: Some(DenialCause::Revoked), ..REQUEST };
        (0..50).for_each(|user_id| add_paths(&buffer, Request { user_id, ..denied }, 200));
        add_paths(&buffer, Request { user_id: 50, ..denied }, 2);
        assert_eq!(count_detailed(&buffer.take(), 50), 2);
    }

    #[test]
    fn stored_path_has_no_query_secret_or_control_character() {
        let secret = Secret::generate();
        let encoded = secret.expose().replace('_', "%5F");
        let cases = [
            ("/a?password=x".to_owned(), "/a".to_owned()),
            ("/a#x".to_owned(), "/a".to_owned()),
            ("/a%3Fpassword=x".to_owned(), "/a".to_owned()),
            ("/@acme%2fapp".to_owned(), "/@acme%2fapp".to_owned()),
            ("/a%00b%3F".to_owned(), "/a\u{fffd}b".to_owned()),
            (format!("/{}/b", secret.expose()), format!("/{}…/b", secret.prefix())),
            (format!("/{encoded}"), format!("/{}…", secret.prefix())),
            ("é".repeat(5000), "é".repeat(MAX_TEXT_BYTES / 2) + "…"),
        ];
        for (path, expected) in cases {
            let buffer = RequestBuffer::default();
            buffer.add(Request { path: &path, ..REQUEST }, Instant::now());
            assert_eq!(buffer.take()[0].description.path, Some(expected));
        }
    }
}
