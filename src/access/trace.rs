//! Connects authorization to the request log.
//!
//! An entry point runs each request inside [`Authenticator::logged`], which keeps a [`Trace`] in task-local storage.
//! Authentication and authorization note their results there, so a handler cannot forget to report one.

use std::cell::RefCell;
use std::net::IpAddr;
use std::pin::Pin;
use std::time::{Duration, Instant};

use axum::response::Response;

use super::decision::{inactivity_cause, is_inactive};
use super::{Authenticator, Caller};
use crate::clock::Timestamp;
use crate::error::{Error, Kind};
use crate::policy::PresentedToken;
use crate::requests::{Request, RequestLog};
use crate::scope::Need;
use crate::secret::SecretHash;
use crate::tokens::{CompactToken, DenialCause, Prefix, TokenKind};

/// The status that nginx made conventional for a request whose client disconnected before the response.
const CLIENT_DISCONNECTED: u16 = 499;
pub(crate) const MAX_LOGGED_SCOPES: usize = 8;
/// The longest that a response waits for a lookup that only the log needs.
const IDENTIFY_TIMEOUT: Duration = Duration::from_millis(100);

tokio::task_local! {
    static TRACE: RefCell<Trace>;
}

/// What a request asked for.
#[derive(Clone, Copy)]
pub(crate) struct RequestLine<'a> {
    pub(crate) service: Option<&'a str>,
    pub(crate) method: &'a str,
    pub(crate) path: &'a str,
}

#[derive(Default)]
struct Trace {
    credential: Credential,
    /// This is `None` if the request ended before any decision.
    decision: Option<Result<(), DenialCause>>,
    scope: String,
    /// Whether the request asked for a resource, rather than only for managing an account.
    uses_resource: bool,
}

#[derive(Default)]
enum Credential {
    #[default]
    None,
    /// A token that has not been looked up, because the request is public or has been rejected so far.
    Presented(Box<(SecretHash, IpAddr, Instant)>),
    Unknown,
    Known(Sender),
}

struct Sender {
    user_id: i64,
    prefix: Prefix,
    kind: TokenKind,
    address: IpAddr,
    arrived_at: Instant,
}

impl Sender {
    fn new(token: &CompactToken, address: IpAddr, arrived_at: Instant) -> Self {
        Self { user_id: token.user_id, prefix: token.prefix, kind: token.kind, address, arrived_at }
    }
}

/// Changes the current request's trace. Does nothing for a request that is not logged, such as one for a page.
fn with_trace<T>(change: impl FnOnce(&mut Trace) -> T) -> Option<T> {
    TRACE.try_with(|trace| change(&mut trace.borrow_mut())).ok()
}

/// Notes the token of a request that may never be authenticated. It is then looked up when the request ends.
pub(crate) fn note_presented(presented: &PresentedToken<'_>, address: IpAddr) {
    with_trace(|trace| {
        if matches!(trace.credential, Credential::None)
            && let Some(hash) = presented.token.as_deref().and_then(SecretHash::from_presented)
        {
            trace.credential = Credential::Presented(Box::new((hash, address, Instant::now())));
        }
    });
}

/// Notes that a request needs no permit, so that an error status does not make it a denial.
pub(crate) fn note_permitless() {
    with_trace(|trace| trace.decision = trace.decision.or(Some(Ok(()))));
}

/// Notes the result of looking up the request's token. If it is looked up again, the first arrival time is kept.
pub(super) fn note_lookup(caller: Option<&Caller>) {
    with_trace(|trace| match (&trace.credential, caller) {
        (Credential::Known(_), _) => {}
        (_, Some(caller)) => {
            trace.credential = Credential::Known(Sender::new(&caller.token, caller.address, caller.arrived_at));
        }
        (_, None) => trace.credential = Credential::Unknown,
    });
}

pub(super) fn note_resource_use() {
    with_trace(|trace| trace.uses_resource = true);
}

/// Notes that an entry point rejected a request with this error, which it can do even after a permit was granted.
pub(crate) fn note_rejection(error: &Error) {
    let cause = match error.kind {
        Kind::Forbidden(_) => DenialCause::Policy,
        Kind::Invalid | Kind::NotFound | Kind::TooLarge | Kind::Throttled { .. } => DenialCause::Invalid,
        // The other errors mean that an allowed request failed or was interrupted.
        _ => return,
    };
    note_decision(Err(cause), std::iter::empty());
}

impl Caller {
    /// Notes a decision about this caller. One that stands for a trigger's editor did not send the request, and
    /// whoever did must not learn about the editor's access.
    pub(super) fn note_decision<'a>(&self, decision: Result<(), DenialCause>, needs: impl Iterator<Item = &'a Need>) {
        if self.hash.is_some() {
            note_decision(decision, needs);
        }
    }
}

/// Notes a decision, with the scopes that were needed or missing. The first denial is final.
fn note_decision<'a>(decision: Result<(), DenialCause>, needs: impl Iterator<Item = &'a Need>) {
    with_trace(|trace| {
        if matches!(trace.decision, Some(Err(_))) {
            return;
        }
        trace.decision = Some(decision);
        trace.scope.clear();
        // If any scope of the domain suffices, an allowed request has not used a particular one.
        for need in needs.filter(|need| decision.is_err() || !need.is_any_scope).take(MAX_LOGGED_SCOPES) {
            trace.scope.reserve(64);
            trace.scope.extend((!trace.scope.is_empty()).then_some(' '));
            // Writing to a string cannot fail.
            let _ = need.write_scope(&mut trace.scope);
        }
    });
}

/// Records the request when it is dropped, which also happens if the client disconnects.
struct PendingEntry<'a> {
    log: &'a RequestLog,
    line: RequestLine<'a>,
    status: u16,
}

impl Drop for PendingEntry<'_> {
    fn drop(&mut self) {
        with_trace(|Trace { credential, decision, scope, uses_resource }| {
            let Credential::Known(sender) = credential else { return };
            // What a session does to accounts and tokens is in the audit log instead.
            if sender.kind.is_session() && !*uses_resource {
                return;
            }
            let is_rejected = (self.status >= 400).then_some(DenialCause::Invalid);
            let request = Request {
                user_id: sender.user_id,
                token_prefix: sender.prefix.as_str(),
                service: self.line.service.unwrap_or_default(),
                method: self.line.method,
                path: self.line.path,
                scope,
                denial: decision.map_or(is_rejected, Result::err),
                status: self.status,
                address: Some(sender.address),
            };
            self.log.record(request, sender.arrived_at);
        });
    }
}

impl Authenticator {
    /// Runs `handling`, and adds the request to the request log if it presented a known token. The future is taken by
    /// reference, because it is large and would otherwise be copied.
    pub(crate) async fn logged(
        &self,
        line: RequestLine<'_>,
        handling: Pin<&mut impl Future<Output = Response>>,
    ) -> Response {
        if !self.request_log.is_enabled() {
            return handling.await;
        }
        let traced = async {
            let mut entry = PendingEntry { log: &self.request_log, line, status: CLIENT_DISCONNECTED };
            let response = handling.await;
            entry.status = response.status().as_u16();
            let presented = with_trace(|trace| match &trace.credential {
                Credential::Presented(presented) => Some(**presented),
                _ => None,
            });
            if let Some((hash, address, arrived_at)) = presented.flatten() {
                Box::pin(self.identify(hash, address, arrived_at)).await;
            }
            response
        };
        TRACE.scope(RefCell::default(), traced).await
    }

    /// Looks up a token for the log alone. The request stays unlogged if the database is slow or unreachable.
    async fn identify(&self, hash: SecretHash, address: IpAddr, arrived_at: Instant) {
        if self.cache.has_lease()
            && let Ok(Ok(Some((token, owner)))) =
                tokio::time::timeout(IDENTIFY_TIMEOUT, self.cache.look_up(hash, true)).await
        {
            let now = Timestamp::now();
            // That someone still has a token that has ended matters more than what became of their request.
            let denial = is_inactive(&token, &owner, now).then(|| Err(inactivity_cause(&token, now)));
            with_trace(|trace| {
                trace.credential = Credential::Known(Sender::new(&token, address, arrived_at));
                trace.decision = denial.or(trace.decision);
            });
        }
    }
}
