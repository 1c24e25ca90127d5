//! Tracks the requests in flight. A periodic sweep renews their permits, and ends the requests that are no longer
//! allowed or have timed out.
//!
//! A request transfers bytes only when [`ProxyStream::poll_open`] is ready, which requires a valid lease. A revocation
//! therefore takes effect on time even if the sweep is late. The sweep is needed to close idle or stuck requests.

use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::line::Line;
use super::site::Site;
use crate::access::{Lease, Pass};
use crate::capacity::{Claim, Party};
use crate::error::{Error, Kind, Result};
use crate::inbound::PROXIED_REQUESTS;
use crate::inbound::body::{PART_WITHIN, too_slow};

const SWEEP_EVERY: Duration = Duration::from_millis(30);
/// A lease is renewed with this much left, so a stream is closed and its unsent bytes dropped before a revoke returns.
const RENEW_WITH_LEFT: Duration = Duration::from_millis(140);
/// How long an HTTP/2 client may take to accept a chunk. With HTTP/1, the kernel drops a client that stops reading.
const TAKEN_WITHIN: Duration = Duration::from_secs(60);
/// How long a stream stays paused while its token cannot be checked, before it is closed.
const MAX_PAUSE: Duration = Duration::from_secs(30);
const RETRY_RENEWAL_AFTER: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaited {
    /// The upstream must accept the request or start its response.
    Upstream,
    /// The client must send more of the request's body.
    Sender,
    /// The client must accept a chunk of the response.
    Reader,
    /// No timeout applies, because a response that has started may stay idle indefinitely.
    Nobody,
}

pub(super) struct Stream {
    pub(super) site: Arc<Site>,
    pub(super) line: Arc<Line>,
    /// The request's permit. It is `None` on a public route.
    pub(super) pass: Option<Pass>,
    state: Mutex<State>,
    _place: Claim,
}

struct State {
    lease: Option<Lease>,
    is_renewing: bool,
    /// When the last renewal failed, if the error was temporary.
    failed_at: Option<Instant>,
    /// When a sweep first found the lease expired.
    paused_since: Option<Instant>,
    awaited: Awaited,
    /// When a sweep first saw the current wait. The sweep sets this so that requests do not have to read the clock.
    awaited_since: Option<Instant>,
    ended_by: Option<Error>,
    /// The waker of the single task that drives this request.
    waker: Waker,
}

impl State {
    fn has_answer(&self) -> bool {
        matches!(self.awaited, Awaited::Reader | Awaited::Nobody)
    }
}

impl Stream {
    /// Returns `Ok` while bytes may be transferred, an error once the stream has ended, and `Pending` while its lease
    /// has expired. The task is woken when the lease is renewed or the stream ends.
    pub(super) fn poll_open(&self, cx: &Context<'_>) -> Poll<Result> {
        let mut state = self.state.lock();
        state.waker.clone_from(cx.waker());
        match &state.ended_by {
            Some(error) => Poll::Ready(Err(error.clone())),
            None if state.lease.is_none_or(Lease::holds) => Poll::Ready(Ok(())),
            None => Poll::Pending,
        }
    }

    /// Polls `work` only while the stream is open, and fails if the stream ends first.
    pub(super) async fn while_open<T>(&self, mut work: std::pin::Pin<&mut impl Future<Output = T>>) -> Result<T> {
        std::future::poll_fn(|cx| {
            std::task::ready!(self.poll_open(cx))?;
            work.as_mut().poll(cx).map(Ok)
        })
        .await
    }

    pub(super) fn await_on(&self, waiting_on: Awaited) {
        let mut state = self.state.lock();
        let is_about_request = matches!(waiting_on, Awaited::Upstream | Awaited::Sender);
        // `ClientSend` is reported on every pending poll of the body, so repeating it must not restart the timeout.
        let is_same_wait = waiting_on == Awaited::Sender && state.awaited == waiting_on;
        if !(is_same_wait || (is_about_request && state.has_answer())) {
            (state.awaited, state.awaited_since) = (waiting_on, None);
        }
    }

    pub(super) fn ended_by(&self) -> Option<Error> {
        self.state.lock().ended_by.clone()
    }

    /// Ends the stream. If the response has not started yet, the client receives the first `cause` as an error.
    pub(super) fn end(&self, cause: Error) {
        let mut state = self.state.lock();
        if state.has_answer() {
            tracing::info!(service = self.site.name(), %cause, "an open stream is cut");
            if !self.line.is_http2 {
                self.line.cut.cancel();
            }
        }
        state.ended_by.get_or_insert(cause);
        state.waker.wake_by_ref();
    }

    fn sweep(self: Arc<Self>, now: Instant) {
        let mut state = self.state.lock();
        if state.ended_by.is_some() {
            // An HTTP/2 stream is reset when its body is next polled, which never happens if the client is not reading.
            if state.awaited == Awaited::Reader {
                self.line.cut.cancel();
            }
            return;
        }
        let is_paused = state.lease.is_some_and(|lease| !lease.holds());
        state.paused_since = is_paused.then(|| state.paused_since.unwrap_or(now));
        if state.failed_at.is_some() {
            // Time spent waiting for the database must not count toward the client's or the upstream's timeout.
            state.awaited_since = None;
        }
        let waited = now.saturating_duration_since(*state.awaited_since.get_or_insert(now));
        let timeout_error = match state.awaited {
            _ if state.paused_since.is_some_and(|since| now.saturating_duration_since(since) >= MAX_PAUSE) => {
                let cause = format!("the token could not be checked for {} seconds", MAX_PAUSE.as_secs());
                Some(Error::unavailable("The database is unavailable", cause))
            }
            Awaited::Upstream if waited >= self.site.forwarding.timeout => Some(self.site.silent()),
            Awaited::Sender if waited >= PART_WITHIN => Some(too_slow(PART_WITHIN)),
            Awaited::Reader if waited >= TAKEN_WITHIN => Some(Error::invalid("The client has stopped reading")),
            _ => None,
        };
        let may_retry = state.failed_at.is_none_or(|at| now.saturating_duration_since(at) >= RETRY_RENEWAL_AFTER);
        let is_due = !state.is_renewing && may_retry && state.lease.is_some_and(|lease| lease.left() < RENEW_WITH_LEFT);
        state.is_renewing |= is_due;
        drop(state);
        if let Some(cause) = timeout_error {
            self.end(cause);
        } else if is_due {
            // The cache almost always completes the renewal immediately, so a task is rarely needed.
            let mut renewing = Box::pin(self.renew());
            if (&mut renewing).now_or_never().is_none() {
                tokio::spawn(renewing);
            }
        }
    }

    async fn renew(self: Arc<Self>) {
        let Some(permit) = &self.pass else { return };
        match permit.renew().await {
            Ok(lease) => {
                let mut state = self.state.lock();
                state.is_renewing = false;
                state.failed_at = None;
                if !state.lease.replace(lease).is_some_and(Lease::holds) {
                    state.waker.wake_by_ref();
                }
            }
            Err(cause) if matches!(cause.kind, Kind::Unavailable | Kind::Throttled { .. }) => {
                let mut state = self.state.lock();
                state.is_renewing = false;
                state.failed_at = Some(Instant::now());
            }
            Err(cause) => self.end(cause),
        }
    }
}

#[derive(Default)]
pub(super) struct Streams {
    open: Mutex<Vec<Weak<Stream>>>,
    no_longer_empty: Notify,
}

impl Streams {
    pub(super) fn open(
        &self,
        service: Arc<Site>,
        client: Arc<Line>,
        permit: Option<(Pass, Lease)>,
        party: Party,
    ) -> Result<Arc<Stream>> {
        let slot = PROXIED_REQUESTS.claim(party, 1)?;
        let (permit, lease) = permit.unzip();
        let state = State {
            lease,
            is_renewing: false,
            failed_at: None,
            paused_since: None,
            awaited: Awaited::Upstream,
            awaited_since: None,
            ended_by: None,
            waker: Waker::noop().clone(),
        };
        let stream =
            Arc::new(Stream { site: service, line: client, pass: permit, state: Mutex::new(state), _place: slot });
        let mut open = self.open.lock();
        if open.is_empty() {
            self.no_longer_empty.notify_one();
        }
        open.push(Arc::downgrade(&stream));
        Ok(stream)
    }

    /// Sweeps the open streams forever, and sleeps while there are none.
    pub(super) async fn sweep(&self) {
        loop {
            if self.open.lock().is_empty() {
                self.no_longer_empty.notified().await;
            }
            tokio::time::sleep(SWEEP_EVERY).await;
            let mut swept = std::mem::take(&mut *self.open.lock());
            let now = Instant::now();
            swept.retain(|stream| stream.upgrade().map(|stream| stream.sweep(now)).is_some());
            let mut open = self.open.lock();
            swept.append(&mut open);
            *open = swept;
        }
    }
}
