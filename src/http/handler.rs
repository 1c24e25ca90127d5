//! Calls a handler with its extractors, and describes its route from their types.
//!
//! This takes the place of axum's `Handler`, which hides the return type that the OpenAPI document needs.

use std::pin::Pin;

use axum::extract::FromRequestParts;
use axum::response::{IntoResponse, Response};

use super::extract::ApiState;
use super::spec::{DocumentInput, DocumentOutput, RouteSpec};
use crate::error::{Error, Result};

pub(crate) type HandlerFuture<T = Response> = Pin<Box<dyn Future<Output = Result<T>> + Send>>;

/// An async function that takes up to five extractors, `Args`, and returns a documented response.
pub(super) trait ApiHandler<Args, P>: Copy + Send + Sync + 'static {
    fn document(route: RouteSpec) -> RouteSpec;
    fn call(self, state: ApiState<P>) -> HandlerFuture;
}

macro_rules! impl_api_handler {
    ($($Arg:ident),*) => {
        impl<P, F, Fut, R, $($Arg),*> ApiHandler<($($Arg,)*), P> for F
        where
            P: Send + Sync + 'static,
            F: FnOnce($($Arg),*) -> Fut + Copy + Send + Sync + 'static,
            Fut: Future<Output = Result<R>> + Send,
            R: IntoResponse + DocumentOutput,
            $($Arg: FromRequestParts<ApiState<P>, Rejection: Into<Error>> + DocumentInput + Send,)*
        {
            fn document(route: RouteSpec) -> RouteSpec {
                route$(.accepts::<$Arg>())*.returns::<R>(R::STATUS)
            }

            #[allow(non_snake_case, unused, reason = "the variables are named after their types, and there may be none")]
            fn call(self, state: ApiState<P>) -> HandlerFuture {
                Box::pin(async move {
                    let mut parts = state.context.parts.clone();
                    $(let $Arg = $Arg::from_request_parts(&mut parts, &state).await.map_err(Into::into)?;)*
                    self($($Arg),*).await.map(IntoResponse::into_response)
                })
            }
        }
    };
}

impl_api_handler!();
impl_api_handler!(A);
impl_api_handler!(A, B);
impl_api_handler!(A, B, C);
impl_api_handler!(A, B, C, D);
impl_api_handler!(A, B, C, D, E);
