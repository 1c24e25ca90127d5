//! The requests that are under way. A sweep renews their passes, and ends those that are no longer allowed or have
//! waited for too long.
//!
//! Nothing of a request moves unless [`Stream::poll_open`] says so, which it does only within a lease. So a revoke is
//! exact however late the sweep is. The sweep's part is to close what is quiet or stuck.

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
/// Early enough for a stream to be closed, and its unsent bytes discarded, before its revoke returns.
const RENEW_WITH_LEFT: Duration = Duration::from_millis(140);
/// For an HTTP/2 client to take a part of an answer. Under HTTP/1 the kernel drops one that has stopped reading.
const TAKEN_WITHIN: Duration = Duration::from_secs(60);
/// While its token cannot be checked, a stream is paused for this long before it is cut.
const MAX_PAUSE: Duration = Duration::from_secs(30);
const RETRY_RENEWAL_AFTER: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Awaited {
    /// To take the request, or to begin its answer.
    Upstream,
    /// To send more of its body.
    Sender,
    /// To take a part of the answer.
    Reader,
    /// An answer that has begun may be quiet for any time.
    Nobody,
}

pub(super) struct Stream {
    pub(super) site: Arc<Site>,
    pub(super) line: Arc<Line>,
    /// `None` on a public route.
    pub(super) pass: Option<Pass>,
    state: Mutex<State>,
    _place: Claim,
}

struct State {
    lease: Option<Lease>,
    is_renewing: bool,
    /// When the last renewal failed, if it is worth trying again.
    failed_at: Option<Instant>,
    /// When a sweep first saw it without a lease.
    paused_since: Option<Instant>,
    awaited: Awaited,
    /// When a sweep first saw this wait, so that a request need not read the clock.
    awaited_since: Option<Instant>,
    ended_by: Option<Error>,
    /// Of the one task that moves this request.
    waker: Waker,
}

impl State {
    fn has_answer(&self) -> bool {
        matches!(self.awaited, Awaited::Reader | Awaited::Nobody)
    }
}

impl Stream {
    /// Ready while bytes may pass, and pending while that is not known. The task is woken when either changes.
    pub(super) fn poll_open(&self, cx: &Context<'_>) -> Poll<Result> {
        let mut state = self.state.lock();
        state.waker.clone_from(cx.waker());
        match &state.ended_by {
            Some(error) => Poll::Ready(Err(error.clone())),
            None if state.lease.is_none_or(Lease::holds) => Poll::Ready(Ok(())),
            None => Poll::Pending,
        }
    }

    /// Does `work` for as long as the stream is open.
    pub(super) async fn while_open<T>(&self, mut work: std::pin::Pin<&mut impl Future<Output = T>>) -> Result<T> {
        std::future::poll_fn(|cx| {
            std::task::ready!(self.poll_open(cx))?;
            work.as_mut().poll(cx).map(Ok)
        })
        .await
    }

    pub(super) fn await_on(&self, awaited: Awaited) {
        let mut state = self.state.lock();
        let is_about_request = matches!(awaited, Awaited::Upstream | Awaited::Sender);
        // The sender's wait is noted whenever its body is polled in vain, which is no progress.
        let goes_on = awaited == Awaited::Sender && state.awaited == awaited;
        if !(goes_on || (is_about_request && state.has_answer())) {
            (state.awaited, state.awaited_since) = (awaited, None);
        }
    }

    pub(super) fn ended_by(&self) -> Option<Error> {
        self.state.lock().ended_by.clone()
    }

    /// Before its answer has begun, the client is told why. The first cause stays.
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
            // An HTTP/2 stream is reset when its body is next polled. For a client that is not reading it never is.
            if state.awaited == Awaited::Reader {
                self.line.cut.cancel();
            }
            return;
        }
        let is_paused = state.lease.is_some_and(|lease| !lease.holds());
        state.paused_since = is_paused.then(|| state.paused_since.unwrap_or(now));
        if state.failed_at.is_some() {
            // Neither the client nor the upstream is to blame for this wait.
            state.awaited_since = None;
        }
        let waited = now.saturating_duration_since(*state.awaited_since.get_or_insert(now));
        let late = match state.awaited {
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
        if let Some(cause) = late {
            self.end(cause);
        } else if is_due {
            // Nearly always the cache answers at once.
            let mut renewing = Box::pin(self.renew());
            if (&mut renewing).now_or_never().is_none() {
                tokio::spawn(renewing);
            }
        }
    }

    async fn renew(self: Arc<Self>) {
        let Some(pass) = &self.pass else { return };
        match pass.renew().await {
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
        site: Arc<Site>,
        line: Arc<Line>,
        pass: Option<(Pass, Lease)>,
        party: Party,
    ) -> Result<Arc<Stream>> {
        let place = PROXIED_REQUESTS.claim(party, 1)?;
        let (pass, lease) = pass.unzip();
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
        let stream = Arc::new(Stream { site, line, pass, state: Mutex::new(state), _place: place });
        let mut open = self.open.lock();
        if open.is_empty() {
            self.no_longer_empty.notify_one();
        }
        open.push(Arc::downgrade(&stream));
        Ok(stream)
    }

    /// It never returns, and sleeps while no request is under way.
    pub(super) async fn sweep(&self) {
        loop {
            if self.open.lock().is_empty() {
                self.no_longer_empty.notified().await;
            }
            tokio::time::sleep(SWEEP_EVERY).await;
            let mut seen = std::mem::take(&mut *self.open.lock());
            let now = Instant::now();
            seen.retain(|stream| stream.upgrade().map(|stream| stream.sweep(now)).is_some());
            let mut open = self.open.lock();
            seen.append(&mut open);
            *open = seen;
        }
    }
}
