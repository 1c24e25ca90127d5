//! An API endpoint: a route, its access rule and its handler. A handler that needs data takes a [`Permit`] or an actor,
//! so it cannot be declared without a rule.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::routing::{MethodFilter, any, on};
use axum::{Extension, Router};

use super::extract::ApiState;
use super::handler::{ApiHandler, HandlerFuture};
use super::rule::{AccessRule, Guard};
use super::spec::RouteSpec;
use super::{App, Recipient, RequestContext};
use crate::access::{AccessRequest, Permit};
use crate::error::{Kind, Result};
use crate::inbound::with_rate_limit;
use crate::policy::NO_RULE;

enum Handler {
    Public(Box<dyn Fn(ApiState<()>) -> HandlerFuture + Send + Sync>),
    Protected(AccessRule, Box<dyn Fn(ApiState) -> HandlerFuture + Send + Sync>),
    Raw(Guard, Box<dyn Fn(RequestContext, Body) -> HandlerFuture + Send + Sync>),
}

pub(super) struct Endpoint {
    pub(super) route: RouteSpec,
    handler: Handler,
}

impl RouteSpec {
    /// Attaches a handler that is called only if the caller meets `rule`.
    pub(super) fn requires<Args, H: ApiHandler<Args, Arc<Permit>>>(self, rule: AccessRule, handler: H) -> Endpoint {
        let handler = Handler::Protected(rule, Box::new(move |state| handler.call(state)));
        Endpoint { route: H::document(self), handler }
    }

    /// Attaches a handler that anyone may call.
    pub(super) fn public<Args, H: ApiHandler<Args, ()>>(self, handler: H) -> Endpoint {
        Endpoint { route: H::document(self), handler: Handler::Public(Box::new(move |state| handler.call(state))) }
    }

    /// Attaches a handler that reads and authorizes the request itself, because it formats its own errors or must be
    /// fast. `guard` only tells the OpenAPI document and the token tester what the handler does.
    pub(super) fn raw<F: Future<Output = Result<Response>> + Send + 'static>(
        self,
        guard: Guard,
        handler: impl Fn(RequestContext, Body) -> F + Send + Sync + 'static,
    ) -> Endpoint {
        let handler = Handler::Raw(guard, Box::new(move |context, body| Box::pin(handler(context, body))));
        Endpoint { route: self, handler }
    }
}

impl Endpoint {
    pub(super) fn guard(&self) -> Guard {
        match self.handler {
            Handler::Public(_) => Guard::Public,
            Handler::Protected(rule, _) => Guard::Protected(rule),
            Handler::Raw(guard, _) => guard,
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

    /// Handles a request that has bypassed the router. A raw handler is called at once, without path parameters.
    pub(super) fn handle_directly(&'static self, context: RequestContext, body: Body) -> HandlerFuture {
        match &self.handler {
            Handler::Raw(_, handler) => handler(context, body),
            _ => Box::pin(self.handle((context, body))),
        }
    }

    async fn handle(&self, (mut context, body): (RequestContext, Body)) -> Result<Response> {
        context.read_params().await?;
        match &self.handler {
            Handler::Raw(_, handler) => handler(context, body).await,
            Handler::Public(handler) => {
                handler(ApiState { context: self.with_body(context, body).await?, permit: () }).await
            }
            Handler::Protected(rule, handler) => {
                let context = self.with_body(context, body).await?;
                let permit = Arc::new(self.authorize(*rule, &context).await?);
                let recipient = Recipient { party: permit.party(), can_retry: self.route.is_read_only };
                let result = match handler(ApiState { context, permit: permit.clone() }).await {
                    Ok(response) => Ok((Extension(recipient), response).into_response()),
                    // The operation itself can deny the request, as when a token tries to widen its own scopes.
                    Err(error) if matches!(error.kind, Kind::Forbidden(_)) => Err(permit.reject(error)),
                    Err(error) => Err(error),
                };
                with_rate_limit(permit.rate_limit_status(), result)
            }
        }
    }

    /// Reads the body. This precedes authorization, so that a decision cannot go stale while a slow client uploads.
    async fn with_body(&self, mut context: RequestContext, body: Body) -> Result<Arc<RequestContext>> {
        if self.route.body.is_some() {
            context.read_body(body).await?;
        }
        Ok(Arc::new(context))
    }

    async fn authorize(&self, rule: AccessRule, context: &RequestContext) -> Result<Permit> {
        let caller = context.authenticate().await?;
        let Some(access) = rule.access_request(&context.policy_request(), &context.params)? else {
            return Err(caller.reject(NO_RULE).await);
        };
        let access = AccessRequest { uses_rate_limit: !self.route.skips_rate_limit, ..access };
        let mut permit = caller.authorize(access).await?;
        if self.route.is_read_only {
            permit.cancel_reads_when(context.abandonment_check());
        }
        Ok(permit)
    }
}
