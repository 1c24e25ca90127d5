//! The router for pages. It authorizes a request, runs the posted form, and renders the page with its headers.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::header::{CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_FRAME_OPTIONS};
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use hydration_context::SsrSharedContext;
use leptos::prelude::*;
use leptos::reactive::computed::ScopedFuture;

use super::context::{FUNCTION_FIELD, PageContext};
use super::form_result::FormResult;
use super::islands::url_encode;
use super::page::{self, Audience, Page, PageContent, PageResponse};
use super::shell::{self, Document};
use super::{actions, cookies, pages};
use crate::access::{AccessRequest, Permit, Requirement};
use crate::error::{Error, Kind, Result};
use crate::http::{App, Recipient, RequestContext, match_url, reply, require_memory};
use crate::policy::RequestPath;

pub(crate) fn router(app: &Arc<App>) -> Router {
    let handler = |page: Page| {
        let app = app.clone();
        let page = Arc::new(page);
        move |request: Request| respond(app, page, request)
    };
    let router = pages::all().into_iter().fold(Router::new(), |router, page| {
        let url = page.url;
        let handler = handler(page);
        router.route(url, get(handler.clone()).post(handler))
    });
    router.fallback(handler(Page::new("/{*rest}", Audience::Anyone, not_found)))
}

async fn not_found(_: Arc<PageContext>) -> Result<PageContent> {
    Err(page_not_found())
}

fn page_not_found() -> Error {
    Error::not_found("There is no page at this address")
}

async fn respond(app: Arc<App>, page: Arc<Page>, request: Request) -> Response {
    let (mut request, body) = RequestContext::new(app, request);
    let owner = Owner::new_root(Some(Arc::new(SsrSharedContext::new_islands())));
    let work = async move {
        leptos::nonce::provide_nonce();
        let (permit, authorization) = match authorize(&page, &mut request, body).await {
            Ok(permit) => (permit, Ok(())),
            Err(error) => (None, Err(error)),
        };
        let context = Arc::new(PageContext::new(request, permit));
        provide_context(context.clone());
        match async { authorization.map(|()| handle(&page, &context))?.await }.await {
            Ok(response) => response,
            Err(error) if is_signed_out(&error) => {
                let next = Some(context.current_url())
                    .filter(|url| url != "/")
                    .map(|url| format!("?next={}", url_encode(&url)));
                Redirect::to(&format!("/login{}", next.unwrap_or_default())).into_response()
            }
            Err(error) => render(&context, shell::error_page(&context, &error), Some(error)),
        }
    };
    let response = owner.with(|| ScopedFuture::new(work)).await;
    owner.cleanup();
    response
}

fn is_signed_out(error: &Error) -> bool {
    matches!(error.kind, Kind::NoToken | Kind::InvalidToken)
}

async fn authorize(page: &Page, request: &mut RequestContext, body: Body) -> Result<Option<Permit>> {
    request.params = match_url(page.url, &RequestPath::parse(request.parts.uri.path())?).ok_or_else(page_not_found)?;
    let cookie = cookies::SESSION.get(request);
    let is_post = request.parts.method == Method::POST;
    if is_post {
        request.read_body_as(cookie.as_deref(), body).await?;
    }
    if page.audience == Audience::Anyone {
        return Ok(None);
    }
    let workspace = request.params.find("ws").map(str::to_owned);
    let access = AccessRequest::new(workspace, Requirement::Session { admin: page.audience == Audience::Admins });
    let caller = request.app.authenticator.authenticate_cookie(cookie.as_deref(), request.address);
    let mut permit = match async { caller.await?.authorize(access).await }.await {
        Err(error) if page.audience == Audience::MaybeSignedIn && is_signed_out(&error) => return Ok(None),
        permit => permit?,
    };
    if !is_post {
        permit.cancel_reads_when(request.abandonment_check());
    }
    match request.params.find("account") {
        Some(name) => permit.for_service_account(name).await.map(Some),
        None => Ok(Some(permit)),
    }
}

async fn handle(page: &Page, context: &Arc<PageContext>) -> Result<Response> {
    let mut form_error = None;
    if context.form_fields().get(FUNCTION_FIELD).is_some() {
        let result = actions::run_server_fn(context).await;
        if let Some(redirect) = result.as_ref().ok().and_then(|outcome| redirect_for(context, outcome)) {
            return Ok(redirect);
        }
        form_error = result.as_ref().err().cloned().map(Error::from);
        context.set_form_result(result);
    }
    // A response with a secret is sent even if it exceeds the user's share of memory, so check for room first.
    let capacity_check = match context.form_result() {
        Some(FormResult::NewSecret(_)) => context.permit().and_then(|permit| require_memory(permit.party())),
        _ => Ok(()),
    };
    match async { capacity_check.map(|()| (page.handler)(context.clone()))?.await }.await {
        // A form that is shown again for the user to correct is an ordinary page, with status 200.
        Ok(PageResponse::Page(content)) => Ok(render(
            context,
            content,
            form_error.filter(|error| !matches!(error.kind, Kind::Invalid | Kind::Conflict | Kind::NotFound)),
        )),
        Ok(PageResponse::Raw(response)) => Ok(response),
        // A new secret can only be shown now, so show it even if the page behind its dialog failed to load.
        Err(_) if matches!(context.form_result(), Some(FormResult::NewSecret(_))) => {
            Ok(render(context, PageContent::new("Done", ()), None))
        }
        Err(error) => Err(form_error.unwrap_or(error)),
    }
}

fn redirect_for(context: &PageContext, result: &FormResult) -> Option<Response> {
    let (to, cookie, value) = match result {
        FormResult::Done { notice, to } => {
            (to.clone().unwrap_or_else(|| context.current_url()), cookies::FLASH, Some(notice))
        }
        FormResult::SignedIn { secret } => (context.next_url(), cookies::SESSION, Some(secret)),
        FormResult::TwoFactorRequired { ticket } => {
            (context.url_with_params("/login/second-factor", &["next"]), cookies::TICKET, Some(ticket))
        }
        FormResult::SignedOut => ("/login".to_owned(), cookies::SESSION, None),
        FormResult::Redirect { to } => return Some(page::redirect(to)),
        FormResult::Enrolled { .. } | FormResult::NewSecret(_) | FormResult::Verdict(_) | FormResult::Preview => {
            return None;
        }
    };
    let mut response = Redirect::to(&to).into_response();
    cookie.set(&context.request, &mut response, value.map(String::as_str));
    Some(response)
}

fn render(context: &PageContext, mut content: PageContent, error: Option<Error>) -> Response {
    let error = error.or(content.error.take().map(|error| *error));
    // Browsers apply `form-action` to every redirect that follows a form submission. We cannot know where an OAuth
    // client's callback redirects next, so the consent page omits the directive.
    let form_action = if content.allows_external_redirect { "" } else { "form-action 'self'; " };
    let flash = cookies::FLASH.get(&context.request);
    let nonce = leptos::nonce::use_nonce().map(|nonce| nonce.to_string()).unwrap_or_default();
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}' 'strict-dynamic' 'wasm-unsafe-eval'; style-src 'self'; \
         img-src 'self'; connect-src 'self'; {form_action}frame-ancestors 'none'; base-uri 'none'"
    );
    let headers =
        [(CONTENT_SECURITY_POLICY, policy.as_str()), (X_FRAME_OPTIONS, "DENY"), (REFERRER_POLICY, "same-origin")];
    let document = view! { <Document screen=content notice=flash.clone() /> }.to_html();
    let mut response =
        (headers, reply::build_response(StatusCode::OK, "text/html; charset=utf-8", document)).into_response();
    if flash.is_some() {
        cookies::FLASH.set(&context.request, &mut response, None);
    }
    if let Some(FormResult::Enrolled { secret, .. }) = context.form_result() {
        cookies::SESSION.set(&context.request, &mut response, Some(secret));
    }
    if let Some(permit) = &context.permit {
        let has_secret = matches!(context.form_result(), Some(FormResult::NewSecret(_) | FormResult::Enrolled { .. }));
        response.extensions_mut().insert(Recipient { party: permit.party(), can_retry: !has_secret });
    }
    if let Some(error) = error {
        error.apply_to(&mut response);
    }
    response
}
