//! Tracks the requests in flight, each as a [`ProxyStream`]. A request's permit is trusted only for a short time, its
//! lease. A periodic sweep renews the leases, and ends the requests that are no longer allowed or have timed out.
//!
//! A request transfers bytes only when [`ProxyStream::poll_open`] is ready, which requires a valid lease. A revocation
//! therefore takes effect on time even if the sweep is late. The sweep is needed to close idle or stuck requests.

use std::sync::{Arc, Weak};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::client_connection::ClientConnection;
use super::proxy_service::ProxyService;
use crate::access::{Lease, StreamPermit};
use crate::capacity::{Claim, Party};
use crate::error::{Error, Kind, Result};
use crate::inbound::PROXIED_REQUESTS;
use crate::inbound::body::{CHUNK_TIMEOUT, too_slow};

const SWEEP_INTERVAL: Duration = Duration::from_millis(30);
/// A lease is renewed once less than this is left. A revoked stream thus fails its renewal early enough to be closed,
/// and its unsent bytes dropped, before the revocation returns.
const RENEW_MARGIN: Duration = Duration::from_millis(140);
/// How long an HTTP/2 client may take to accept a chunk. With HTTP/1, the kernel drops a client that stops reading.
const READ_TIMEOUT: Duration = Duration::from_secs(60);
/// How long a stream stays paused while its token cannot be checked, before it is closed.
const MAX_PAUSE: Duration = Duration::from_secs(30);
const RENEW_RETRY_DELAY: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum WaitingOn {
    /// The upstream must accept the request or start its response.
    Upstream,
    /// The client must send more of the request's body.
    ClientSend,
    /// The client must accept a chunk of the response.
    ClientRead,
    /// No timeout applies, because a response that has started may stay idle indefinitely.
    Nothing,
}

pub(super) struct ProxyStream {
    pub(super) service: Arc<ProxyService>,
    pub(super) client: Arc<ClientConnection>,
    /// The request's permit. It is `None` on a public route.
    pub(super) permit: Option<StreamPermit>,
    state: Mutex<State>,
    _slot: Claim,
}

struct State {
    /// `None` on a public route, which needs no lease.
    lease: Option<Lease>,
    is_renewing: bool,
    /// When the last renewal failed, if the error was temporary.
    failed_at: Option<Instant>,
    /// When a sweep first found the lease expired.
    paused_since: Option<Instant>,
    waiting_on: WaitingOn,
    /// When a sweep first saw the current wait. The sweep sets this so that requests do not have to read the clock.
    waiting_since: Option<Instant>,
    end_cause: Option<Error>,
    /// Whether the upstream may have received the request's body, and has not rejected it.
    was_sent: bool,
    /// The waker of the single task that drives this request.
    waker: Waker,
}

impl State {
    fn has_response(&self) -> bool {
        matches!(self.waiting_on, WaitingOn::ClientRead | WaitingOn::Nothing)
    }
}

impl ProxyStream {
    /// Returns `Ok` while bytes may be transferred, an error once the stream has ended, and `Pending` while its lease
    /// has expired. The task is woken when the lease is renewed or the stream ends.
    pub(super) fn poll_open(&self, cx: &Context<'_>) -> Poll<Result> {
        let mut state = self.state.lock();
        state.waker.clone_from(cx.waker());
        match &state.end_cause {
            Some(error) => Poll::Ready(Err(error.clone())),
            None if state.lease.is_none_or(Lease::is_valid) => Poll::Ready(Ok(())),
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

    pub(super) fn set_waiting_on(&self, waiting_on: WaitingOn) {
        let mut state = self.state.lock();
        // An upload can continue after the response has started, but the request's timeouts then stop applying.
        let is_about_request = matches!(waiting_on, WaitingOn::Upstream | WaitingOn::ClientSend);
        // `ClientSend` is reported on every pending poll of the body, so repeating it must not restart the timeout.
        let is_same_wait = waiting_on == WaitingOn::ClientSend && state.waiting_on == waiting_on;
        if is_same_wait || (is_about_request && state.has_response()) {
            return;
        }
        state.was_sent |= is_about_request;
        state.waiting_on = waiting_on;
        state.waiting_since = None;
    }

    pub(super) fn was_sent(&self) -> bool {
        self.state.lock().was_sent
    }

    pub(super) fn mark_unsent(&self) {
        self.state.lock().was_sent = false;
    }

    pub(super) fn end_cause(&self) -> Option<Error> {
        self.state.lock().end_cause.clone()
    }

    /// Ends the stream. If the response has not started yet, the client receives the first `cause` as an error.
    pub(super) fn end(&self, cause: Error) {
        let mut state = self.state.lock();
        if state.has_response() {
            tracing::info!(service = self.service.name(), %cause, "closed an open stream");
            // An HTTP/2 connection carries other requests too, so there the error resets only this stream.
            if !self.client.is_http2 {
                self.client.abort.cancel();
            }
        }
        state.end_cause.get_or_insert(cause);
        state.waker.wake_by_ref();
    }

    fn sweep(self: Arc<Self>, now: Instant) {
        let mut state = self.state.lock();
        if state.end_cause.is_some() {
            // An HTTP/2 stream is reset when its body is next polled, which never happens if the client is not reading.
            if state.waiting_on == WaitingOn::ClientRead {
                self.client.abort.cancel();
            }
            return;
        }
        let is_paused = state.lease.is_some_and(|lease| !lease.is_valid());
        state.paused_since = is_paused.then(|| state.paused_since.unwrap_or(now));
        if state.failed_at.is_some() {
            // After a failed renewal, time must not count toward the client's or the upstream's timeout.
            state.waiting_since = None;
        }
        let waited = now.saturating_duration_since(*state.waiting_since.get_or_insert(now));
        let timeout_error = match state.waiting_on {
            _ if state.paused_since.is_some_and(|since| now.saturating_duration_since(since) >= MAX_PAUSE) => {
                let cause = format!("the token could not be checked for {} seconds", MAX_PAUSE.as_secs());
                Some(Error::unavailable("The database is unavailable", cause))
            }
            WaitingOn::Upstream if waited >= self.service.forwarding.timeout => Some(self.service.timed_out()),
            WaitingOn::ClientSend if waited >= CHUNK_TIMEOUT => Some(too_slow(CHUNK_TIMEOUT)),
            WaitingOn::ClientRead if waited >= READ_TIMEOUT => Some(Error::invalid("The client has stopped reading")),
            _ => None,
        };
        let may_retry = state.failed_at.is_none_or(|at| now.saturating_duration_since(at) >= RENEW_RETRY_DELAY);
        let is_due =
            !state.is_renewing && may_retry && state.lease.is_some_and(|lease| lease.remaining() < RENEW_MARGIN);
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
        let Some(permit) = &self.permit else { return };
        match permit.renew().await {
            Ok(lease) => {
                let mut state = self.state.lock();
                state.is_renewing = false;
                state.failed_at = None;
                let was_paused = !state.lease.replace(lease).is_some_and(Lease::is_valid);
                if was_paused {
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
pub(super) struct OpenStreams {
    open: Mutex<Vec<Weak<ProxyStream>>>,
    no_longer_empty: Notify,
}

impl OpenStreams {
    pub(super) fn open(
        &self,
        service: Arc<ProxyService>,
        client: Arc<ClientConnection>,
        permit: Option<(StreamPermit, Lease)>,
        party: Party,
    ) -> Result<Arc<ProxyStream>> {
        let slot = PROXIED_REQUESTS.claim(party, 1)?;
        let (permit, lease) = permit.unzip();
        let state = State {
            lease,
            is_renewing: false,
            failed_at: None,
            paused_since: None,
            waiting_on: WaitingOn::Upstream,
            waiting_since: None,
            end_cause: None,
            was_sent: false,
            waker: Waker::noop().clone(),
        };
        let stream = Arc::new(ProxyStream { service, client, permit, state: Mutex::new(state), _slot: slot });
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
            tokio::time::sleep(SWEEP_INTERVAL).await;
            let mut swept = std::mem::take(&mut *self.open.lock());
            let now = Instant::now();
            swept.retain(|stream| stream.upgrade().map(|stream| stream.sweep(now)).is_some());
            let mut open = self.open.lock();
            swept.append(&mut open);
            *open = swept;
        }
    }
}
