//! An API endpoint: a route specification, its access rule and its handler. A handler that needs data takes a
//! [`Permit`], so it cannot be declared without a rule.

use std::pin::Pin;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, any, on};
use axum::{Extension, Router};

use super::params::match_url;
use super::rule::{AccessRule, Guard};
use super::spec::RouteSpec;
use super::{App, Recipient, RequestContext};
use crate::access::{AccessRequest, Permit};
use crate::error::{Error, Kind, Result};
use crate::inbound::with_rate_limit;
use crate::policy::{NO_RULE, RequestPath};

pub(crate) type HandlerFuture<T = Response> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

type PlainHandler = Box<dyn Fn(RequestContext) -> HandlerFuture + Send + Sync>;
type RawBodyHandler = Box<dyn Fn(RequestContext, Body) -> HandlerFuture + Send + Sync>;
type PermitHandler = Box<dyn Fn(Arc<Permit>, RequestContext) -> HandlerFuture + Send + Sync>;

enum Handler {
    Public(PlainHandler),
    PublicRawBody(RawBodyHandler),
    CustomAuth(PlainHandler),
    CustomAuthRawBody(RawBodyHandler),
    Protected(AccessRule, PermitHandler),
}

pub(super) struct Endpoint {
    pub(super) route: RouteSpec,
    handler: Handler,
}

/// These methods attach a handler. See [`Guard`] for the three kinds of authorization.
impl RouteSpec {
    fn with_handler(self, handler: Handler) -> Endpoint {
        Endpoint { route: self, handler }
    }

    pub(super) fn public<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(RequestContext) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.with_handler(Handler::Public(Box::new(move |context| Box::pin(handler(context)))))
    }

    /// Like [`Self::public`], for a handler that reads the body itself.
    pub(super) fn public_raw_body<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(RequestContext, Body) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.with_handler(Handler::PublicRawBody(Box::new(move |context, body| Box::pin(handler(context, body)))))
    }

    pub(super) fn custom_auth<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(RequestContext) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.with_handler(Handler::CustomAuth(Box::new(move |context| Box::pin(handler(context)))))
    }

    /// Like [`Self::custom_auth`], for a handler that reads the body itself to control how a read error is reported.
    pub(super) fn custom_auth_raw_body<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        handler: impl Fn(RequestContext, Body) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        self.with_handler(Handler::CustomAuthRawBody(Box::new(move |context, body| Box::pin(handler(context, body)))))
    }

    pub(super) fn requires<F>(
        self,
        rule: AccessRule,
        handler: impl Fn(Arc<Permit>, RequestContext) -> F + Send + Sync + 'static,
    ) -> Endpoint
    where
        F: Future<Output = Result<Response>> + Send + 'static,
    {
        self.with_handler(Handler::Protected(rule, Box::new(move |permit, context| Box::pin(handler(permit, context)))))
    }
}

impl Endpoint {
    pub(super) fn guard(&self) -> Guard {
        match self.handler {
            Handler::Public(_) | Handler::PublicRawBody(_) => Guard::Public,
            Handler::CustomAuth(_) | Handler::CustomAuthRawBody(_) => Guard::CustomAuth,
            Handler::Protected(rule, _) => Guard::Protected(rule),
        }
    }

    pub(super) fn register(&'static self, router: Router, app: &Arc<App>) -> Router {
        let app = app.clone();
        let handler = move |request: Request| self.handle(RequestContext::new(app, request));
        match self.route.method.clone().and_then(|method| MethodFilter::try_from(method).ok()) {
            Some(method) => router.route(self.route.url, on(method, handler)),
            None => router.route(self.route.url, any(handler)),
        }
    }

    fn handle(&'static self, (context, body): (RequestContext, Body)) -> HandlerFuture {
        if self.route.url.contains('{') {
            return Box::pin(self.handle_with_params(context, body));
        }
        self.handle_without_params((context, body))
    }

    /// Handles the request without extracting path parameters, unless the route has a body or an access rule.
    pub(super) fn handle_without_params(&'static self, (context, body): (RequestContext, Body)) -> HandlerFuture {
        match &self.handler {
            Handler::Public(handler) | Handler::CustomAuth(handler) if self.route.body.is_none() => handler(context),
            _ => Box::pin(self.handle_with_params(context, body)),
        }
    }

    async fn handle_with_params(&self, mut context: RequestContext, body: Body) -> Result<Response> {
        let uri = context.parts.uri.clone();
        let path = RequestPath::parse(uri.path())?;
        context.params = match_url(self.route.url, &path).ok_or_else(|| Error::not_found("There is no such route"))?;
        match &self.handler {
            Handler::PublicRawBody(handler) | Handler::CustomAuthRawBody(handler) => handler(context, body).await,
            Handler::Public(handler) | Handler::CustomAuth(handler) => {
                handler(self.with_body(context, body).await?).await
            }
            Handler::Protected(rule, handler) => {
                let context = self.with_body(context, body).await?;
                let caller = context.authenticate().await?;
                let Some(access) = rule.access_request(&context.policy_request(), &context.params)? else {
                    return Err(caller.reject(NO_RULE).await);
                };
                let mut permit =
                    caller.authorize(AccessRequest { uses_rate_limit: self.route.is_rate_limited, ..access }).await?;
                if self.route.is_read_only {
                    permit.cancel_reads_when(context.abandonment_check());
                }
                let recipient = Recipient { party: permit.party(), can_retry: self.route.is_read_only };
                let permit = Arc::new(permit);
                // If the operation itself forbids the request, as when a token tries to widen its own scopes, the
                // request is recorded as denied too.
                let result = handler(permit.clone(), context).await.map_err(|error| match error.kind {
                    Kind::Forbidden(_) => permit.reject(error),
                    _ => error,
                });
                with_rate_limit(
                    permit.rate_limit_status(),
                    result.map(|response| (Extension(recipient), response).into_response()),
                )
            }
        }
    }

    /// Reads the body. This precedes authorization, so that a decision cannot go stale while a slow client uploads.
    async fn with_body(&self, mut context: RequestContext, body: Body) -> Result<RequestContext> {
        if self.route.body.is_some() {
            context.read_body(body).await?;
        }
        Ok(context)
    }
}
