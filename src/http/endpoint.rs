//! An API endpoint: a route specification, its access rule and its handler. A handler that needs data takes a
//! [`Permit`], so it cannot be declared without a rule.

use std::pin::Pin;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, any, on};
use axum::{Extension, Router};

use super::draft::Draft;
use super::params::match_url;
use super::rule::{Guard, Rule};
use super::{App, Call, Recipient};
use crate::access::{Ask, Permit};
use crate::error::{Error, Kind, Result};
use crate::inbound::tell_rate;
use crate::policy::{NO_RULE, RequestPath};

pub(crate) type Reply<T = Response> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

type Plain = Box<dyn Fn(Call) -> Reply + Send + Sync>;
type Unread = Box<dyn Fn(Call, Body) -> Reply + Send + Sync>;
type Permitted = Box<dyn Fn(Arc<Permit>, Call) -> Reply + Send + Sync>;

enum Handler {
    Open(Plain),
    OpenUnread(Unread),
    Asking(Plain),
    AskingUnread(Unread),
    Ruled(Rule, Permitted),
}

pub(super) struct Endpoint {
    pub(super) route: Draft,
    handler: Handler,
}

/// These methods attach a handler. See [`Guard`] for the three kinds of authorization.
impl Draft {
    fn handled_by(self, handler: Handler) -> Endpoint {
        Endpoint { route: self, handler }
    }

    pub(super) fn open<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(Call) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.handled_by(Handler::Open(Box::new(move |context| Box::pin(handler(context)))))
    }

    /// Like [`Self::public`], for a handler that reads the body itself.
    pub(super) fn open_unread<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(Call, Body) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.handled_by(Handler::OpenUnread(Box::new(move |context, body| Box::pin(handler(context, body)))))
    }

    pub(super) fn asking<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(Call) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.handled_by(Handler::Asking(Box::new(move |context| Box::pin(handler(context)))))
    }

    /// Like [`Self::custom_auth`], for a handler that reads the body itself to control how a read error is reported.
    pub(super) fn asking_unread<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(Call, Body) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.handled_by(Handler::AskingUnread(Box::new(move |context, body| Box::pin(handler(context, body)))))
    }

    pub(super) fn needs<F>(
        self,
        rule: Rule,
        handler: impl Fn(Arc<Permit>, Call) -> F + Send + Sync + 'static,
    ) -> Endpoint
    where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        self.handled_by(Handler::Ruled(rule, Box::new(move |permit, context| Box::pin(handler(permit, context)))))
    }
}

impl Endpoint {
    pub(super) fn guard(&self) -> Guard {
        match self.handler {
            Handler::Open(_) | Handler::OpenUnread(_) => Guard::Open,
            Handler::Asking(_) | Handler::AskingUnread(_) => Guard::Asking,
            Handler::Ruled(rule, _) => Guard::Ruled(rule),
        }
    }

    pub(super) fn register(&'static self, router: Router, app: &Arc<App>) -> Router {
        let app = app.clone();
        let handler = move |request: Request| self.handle(Call::new(app, request));
        match self.route.method.clone().and_then(|method| MethodFilter::try_from(method).ok()) {
            Some(method) => router.route(self.route.url, on(method, handler)),
            None => router.route(self.route.url, any(handler)),
        }
    }

    fn handle(&'static self, (context, body): (Call, Body)) -> Reply {
        if self.route.url.contains('{') {
            return Box::pin(self.handle_in_full(context, body));
        }
        self.handle_unparsed((context, body))
    }

    /// Handles the request without extracting path parameters, unless the route has a body or an access rule.
    pub(super) fn handle_unparsed(&'static self, (context, body): (Call, Body)) -> Reply {
        match &self.handler {
            Handler::Open(handler) | Handler::Asking(handler) if self.route.body.is_none() => handler(context),
            _ => Box::pin(self.handle_in_full(context, body)),
        }
    }

    async fn handle_in_full(&self, mut context: Call, body: Body) -> Result<Response> {
        let uri = context.parts.uri.clone();
        let path = RequestPath::parse(uri.path())?;
        context.params = match_url(self.route.url, &path).ok_or_else(|| Error::not_found("There is no such route"))?;
        match &self.handler {
            Handler::OpenUnread(handler) | Handler::AskingUnread(handler) => handler(context, body).await,
            Handler::Open(handler) | Handler::Asking(handler) => handler(self.with_body(context, body).await?).await,
            Handler::Ruled(rule, handler) => {
                let context = self.with_body(context, body).await?;
                let caller = context.caller().await?;
                let Some(access) = rule.ask(&context.request(), &context.params)? else {
                    return Err(caller.refuse(NO_RULE).await);
                };
                let mut permit = caller.decide(Ask { takes_rate: self.route.takes_rate, ..access }).await?;
                if self.route.only_reads {
                    permit.stop_reading_when(context.is_abandoned());
                }
                let recipient = Recipient { party: permit.party(), can_repeat: self.route.only_reads };
                let permit = Arc::new(permit);
                // If the operation itself forbids the request, as when a token tries to widen its own scopes, the
                // request is recorded as denied too.
                let result = handler(permit.clone(), context).await.map_err(|error| match error.kind {
                    Kind::Forbidden(_) => permit.refuse(error),
                    _ => error,
                });
                tell_rate(permit.rate_left(), result.map(|response| (Extension(recipient), response).into_response()))
            }
        }
    }

    /// Reads the body. This precedes authorization, so that a decision cannot go stale while a slow client uploads.
    async fn with_body(&self, mut context: Call, body: Body) -> Result<Call> {
        if self.route.body.is_some() {
            context.read(body).await?;
        }
        Ok(context)
    }
}
