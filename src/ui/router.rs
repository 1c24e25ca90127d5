//! The router for pages. It authorizes a request, and has `leptos_axum` run the posted form and render the page.
//!
//! It does not use `leptos_routes`, which would expose every server function at a path that skips the origin check.

use std::sync::Arc;

use any_spawner::Executor;
use axum::Router;
use axum::body::Body;
use axum::extract::Request;
use axum::http::{HeaderName, HeaderValue, Method, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use leptos::prelude::*;
use leptos_axum::{ResponseOptions, render_app_async_with_context};

use super::context::PageContext;
use super::form_result::FormResult;
use super::page::{Audience, Page, PageContent, PageResponse};
use super::shell::{self, Document};
use super::submission::Submission;
use super::{actions, cookies, ended_session, pages};
use crate::access::{AccessRequest, Permit, Requirement};
use crate::error::{Error, Kind, Result};
use crate::fields::Fields;
use crate::http::{App, Recipient, RequestContext, require_memory};

pub(crate) fn router(app: &Arc<App>) -> Router {
    // This fails only if the executor has been set already.
    let _ = Executor::init_tokio();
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
    router.fallback(handler(Page::new("", Audience::Anyone, not_found)))
}

async fn not_found(_: Arc<PageContext>) -> Result<PageContent> {
    Err(Error::not_found("There is no page at this URL."))
}

async fn respond(app: Arc<App>, page: Arc<Page>, request: Request) -> Result<Response> {
    let (mut request, body) = RequestContext::new(app, request);
    let mut submission = Submission::default();
    let (permit, page) = match authorize(&page, &mut request, body, &mut submission).await {
        Ok(permit) => (permit, Ok(page)),
        Err(error) => (None, Err(error)),
    };
    let mut parts = request.parts.clone();
    // `leptos_axum` panics if the URI has no path, as in a CONNECT request.
    parts.uri = parts.uri.path_and_query().cloned().map(Uri::from).unwrap_or_default();
    let context = Arc::new(PageContext::new(request, permit, submission));
    let provided = context.clone();
    let provide = move || provide_context(provided.clone());
    let render = render_app_async_with_context(provide, move || Suspend::new(load_view(page.clone())));
    let (parts, body) = render(Request::from_parts(parts, Body::empty())).await.into_parts();
    // Buffer the page, because only a response of known length is counted against its recipient's share of memory.
    let html = axum::body::to_bytes(body, usize::MAX).await.map_err(Error::internal)?;
    if let Some(download) = context.download.lock().take() {
        return Ok(download.into_response());
    }
    let body = if parts.status.is_redirection() { Body::empty() } else { html.into() };
    let mut response = Response::from_parts(parts, body);
    if let Some(permit) = &context.permit {
        // A secret is shown only once, so the client cannot ask for its page again.
        let has_secret = matches!(context.form_result(), Some(FormResult::NewSecret(_) | FormResult::Enrolled(_)));
        response.extensions_mut().insert(Recipient { party: permit.party(), can_retry: !has_secret });
    }
    // `ResponseOptions` has no place for the error's cause, which the log needs.
    if let Some(error) = context.page_error.lock().take() {
        error.apply_to(&mut response);
    }
    Ok(response)
}

fn is_signed_out(error: &Error) -> bool {
    matches!(error.kind, Kind::NoToken | Kind::InvalidToken)
}

/// Authorizes the request, and fills in `submission`, which is needed even if the viewer's session has ended.
async fn authorize(
    page: &Page,
    request: &mut RequestContext,
    body: Body,
    submission: &mut Submission,
) -> Result<Option<Permit>> {
    request.read_params().await?;
    let cookie = cookies::SESSION.get(request);
    let is_post = request.parts.method == Method::POST;
    if is_post {
        request.read_body_as(cookie.as_deref(), body).await?;
        actions::check_origin(request)?;
        *submission = Submission::parse(Fields(&request.body), request.parts.uri.path());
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
        *submission = ended_session::restore(request).unwrap_or_default();
    }
    if !submission.calls_function() {
        permit.cancel_reads_when(request.abandonment_check());
    }
    match request.params.find("account") {
        Some(name) => permit.for_service_account(name).await.map(Some),
        None => Ok(Some(permit)),
    }
}

/// Runs the posted form and the page's handler, inside Leptos's reactive owner. Returns `None` for a redirect or a
/// download. `page` is an error if the request was not authorized.
async fn load_view(page: Result<Arc<Page>>) -> Option<AnyView> {
    let context = PageContext::current();
    set_header(header::CACHE_CONTROL, "no-store");
    set_header(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
    let response = match page {
        Ok(page) => handle(&page, &context).await,
        Err(error) => Err(error),
    };
    match response.unwrap_or_else(|error| error_response(&context, error)) {
        PageResponse::Page(content) => return Some(document(&context, *content)),
        PageResponse::Download(download) => *context.download.lock() = Some(download),
        PageResponse::Redirect(url) => redirect(StatusCode::SEE_OTHER, &url),
        PageResponse::Repost(url) => redirect(StatusCode::TEMPORARY_REDIRECT, &url),
    }
    None
}

/// `leptos_axum::redirect` would send 302 or no redirect at all, depending on the `Accept` header.
fn redirect(status: StatusCode, url: &str) {
    expect_context::<ResponseOptions>().set_status(status);
    set_header(header::LOCATION, url);
}

async fn handle(page: &Page, context: &Arc<PageContext>) -> Result<PageResponse> {
    if let Some(redirect) = actions::dispatch(context).await {
        return Ok(redirect);
    }
    let form_error = context.form_error().map(Error::from);
    let has_secret = matches!(context.form_result(), Some(FormResult::NewSecret(_)));
    let load = async {
        // A response with a secret is sent even if it exceeds the user's share of memory, so check for room first.
        if has_secret {
            require_memory(context.permit()?.party())?;
        }
        (page.handler)(context.clone()).await
    };
    // A form that is shown again for the user to correct is an ordinary page, with status 200.
    let sets_status =
        |error: &Error| !matches!(error.kind, Kind::Invalid | Kind::Conflict | Kind::Outdated | Kind::NotFound);
    match (load.await, form_error) {
        (Ok(PageResponse::Page(content)), Some(error)) if sets_status(&error) => Ok(content.with_error(error).into()),
        (Ok(response), _) => Ok(response),
        // A new secret can only be shown now, so show it even if the page behind its dialog failed to load.
        (Err(_), _) if has_secret => Ok(PageContent::new("Done", ()).into()),
        (Err(error), form_error) => Err(form_error.unwrap_or(error)),
    }
}

fn error_response(context: &PageContext, error: Error) -> PageResponse {
    if is_signed_out(&error) {
        return ended_session::require_sign_in(context);
    }
    shell::error_page(context, &error).with_error(error).into()
}

fn document(context: &PageContext, mut content: PageContent) -> AnyView {
    *context.page_error.lock() = content.error.take();
    // Browsers apply `form-action` to every redirect that follows a form submission. We cannot know where an OAuth
    // client's callback redirects next, so the consent page omits the directive.
    let form_action = if content.allows_external_redirect { "" } else { "form-action 'self'; " };
    let nonce = leptos::nonce::use_nonce().map(|nonce| nonce.to_string()).unwrap_or_default();
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}' 'strict-dynamic' 'wasm-unsafe-eval'; style-src 'self'; \
         img-src 'self'; connect-src 'self'; {form_action}frame-ancestors 'none'; base-uri 'none'"
    );
    set_header(header::CONTENT_SECURITY_POLICY, &policy);
    set_header(header::X_FRAME_OPTIONS, "DENY");
    set_header(header::REFERRER_POLICY, "same-origin");
    view! { <Document page=content /> }.into_any()
}

fn set_header(name: HeaderName, value: &str) {
    let options = expect_context::<ResponseOptions>();
    match HeaderValue::try_from(value) {
        Ok(value) => options.insert_header(name, value),
        Err(_) => options.set_status(StatusCode::INTERNAL_SERVER_ERROR),
    }
}
