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

use super::islands::in_url;
use super::outcome::Outcome;
use super::page::{self, Answer, Audience, Page, Screen};
use super::shell::{self, Document};
use super::visit::{FUNCTION_FIELD, Visit};
use super::{actions, cookies, pages};
use crate::access::{Ask, Permit, Want};
use crate::error::{Error, Kind, Result};
use crate::http::{App, Call, Recipient, match_url, reply, require_room};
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

async fn not_found(_: Arc<Visit>) -> Result<Screen> {
    Err(no_page())
}

fn no_page() -> Error {
    Error::not_found("There is no page at this address")
}

async fn respond(app: Arc<App>, page: Arc<Page>, request: Request) -> Response {
    let (mut request, body) = Call::new(app, request);
    let owner = Owner::new_root(Some(Arc::new(SsrSharedContext::new_islands())));
    let work = async move {
        leptos::nonce::provide_nonce();
        let (permit, authorization) = match admit(&page, &mut request, body).await {
            Ok(permit) => (permit, Ok(())),
            Err(error) => (None, Err(error)),
        };
        let context = Arc::new(Visit::new(request, permit));
        provide_context(context.clone());
        match async { authorization.map(|()| answer(&page, &context))?.await }.await {
            Ok(response) => response,
            Err(error) if is_signed_out(&error) => {
                let next = Some(context.here()).filter(|url| url != "/").map(|url| format!("?next={}", in_url(&url)));
                Redirect::to(&format!("/login{}", next.unwrap_or_default())).into_response()
            }
            Err(error) => html(&context, shell::failure(&context, &error), Some(error)),
        }
    };
    let response = owner.with(|| ScopedFuture::new(work)).await;
    owner.cleanup();
    response
}

fn is_signed_out(error: &Error) -> bool {
    matches!(error.kind, Kind::NoToken | Kind::InvalidToken)
}

async fn admit(page: &Page, request: &mut Call, body: Body) -> Result<Option<Permit>> {
    request.params = match_url(page.url, &RequestPath::parse(request.parts.uri.path())?).ok_or_else(no_page)?;
    let cookie = cookies::SIGN_IN.get(request);
    let is_post = request.parts.method == Method::POST;
    if is_post {
        request.read_as(cookie.as_deref(), body).await?;
    }
    if page.audience == Audience::Anyone {
        return Ok(None);
    }
    let workspace = request.params.find("ws").map(str::to_owned);
    let access = Ask::new(workspace, Want::SignIn { admin: page.audience == Audience::Admins });
    let caller = request.app.gate.identify_browser(cookie.as_deref(), request.address);
    let mut permit = match async { caller.await?.decide(access).await }.await {
        Err(error) if page.audience == Audience::Arriving && is_signed_out(&error) => return Ok(None),
        permit => permit?,
    };
    if !is_post {
        permit.stop_reading_when(request.is_abandoned());
    }
    match request.params.find("account") {
        Some(name) => permit.for_service_account(name).await.map(Some),
        None => Ok(Some(permit)),
    }
}

async fn answer(page: &Page, context: &Arc<Visit>) -> Result<Response> {
    let mut form_error = None;
    if context.posted().get(FUNCTION_FIELD).is_some() {
        let result = actions::perform(context).await;
        if let Some(redirect) = result.as_ref().ok().and_then(|outcome| redirect(context, outcome)) {
            return Ok(redirect);
        }
        form_error = result.as_ref().err().cloned().map(Error::from);
        context.keep(result);
    }
    // A response with a secret is sent even if it exceeds the user's share of memory, so check for room first.
    let capacity_check = match context.outcome() {
        Some(Outcome::Reveal(_)) => context.permit().and_then(|permit| require_room(permit.party())),
        _ => Ok(()),
    };
    match async { capacity_check.map(|()| (page.show)(context.clone()))?.await }.await {
        // A form that is shown again for the user to correct is an ordinary page, with status 200.
        Ok(Answer::Page(content)) => Ok(html(
            context,
            content,
            form_error.filter(|error| !matches!(error.kind, Kind::Invalid | Kind::Conflict | Kind::NotFound)),
        )),
        Ok(Answer::Other(response)) => Ok(response),
        // A new secret can only be shown now, so show it even if the page behind its dialog failed to load.
        Err(_) if matches!(context.outcome(), Some(Outcome::Reveal(_))) => {
            Ok(html(context, Screen::new("Done", ()), None))
        }
        Err(error) => Err(form_error.unwrap_or(error)),
    }
}

fn redirect(context: &Visit, result: &Outcome) -> Option<Response> {
    let (to, cookie, value) = match result {
        Outcome::Done { notice, to } => (to.clone().unwrap_or_else(|| context.here()), cookies::NOTICE, Some(notice)),
        Outcome::SignedIn { secret } => (context.next(), cookies::SIGN_IN, Some(secret)),
        Outcome::Waiting { ticket } => {
            (context.carrying("/login/second-factor", &["next"]), cookies::TICKET, Some(ticket))
        }
        Outcome::SignedOut => ("/login".to_owned(), cookies::SIGN_IN, None),
        Outcome::Go { to } => return Some(page::redirect(to)),
        Outcome::Enrolled { .. } | Outcome::Reveal(_) | Outcome::Verdict(_) | Outcome::Preview => return None,
    };
    let mut response = Redirect::to(&to).into_response();
    cookie.set(&context.call, &mut response, value.map(String::as_str));
    Some(response)
}

fn html(context: &Visit, mut content: Screen, error: Option<Error>) -> Response {
    let error = error.or(content.error.take().map(|error| *error));
    // Browsers apply `form-action` to every redirect that follows a form submission. We cannot know where an OAuth
    // client's callback redirects next, so the consent page omits the directive.
    let form_action = if content.form_leaves { "" } else { "form-action 'self'; " };
    let flash = cookies::NOTICE.get(&context.call);
    let nonce = leptos::nonce::use_nonce().map(|nonce| nonce.to_string()).unwrap_or_default();
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}' 'strict-dynamic' 'wasm-unsafe-eval'; style-src 'self'; \
         img-src 'self'; connect-src 'self'; {form_action}frame-ancestors 'none'; base-uri 'none'"
    );
    let headers =
        [(CONTENT_SECURITY_POLICY, policy.as_str()), (X_FRAME_OPTIONS, "DENY"), (REFERRER_POLICY, "same-origin")];
    let document = view! { <Document screen=content notice=flash.clone() /> }.to_html();
    let mut response =
        (headers, reply::with_type(StatusCode::OK, "text/html; charset=utf-8", document)).into_response();
    if flash.is_some() {
        cookies::NOTICE.set(&context.call, &mut response, None);
    }
    if let Some(Outcome::Enrolled { secret, .. }) = context.outcome() {
        cookies::SIGN_IN.set(&context.call, &mut response, Some(secret));
    }
    if let Some(permit) = &context.permit {
        let has_secret = matches!(context.outcome(), Some(Outcome::Reveal(_) | Outcome::Enrolled { .. }));
        response.extensions_mut().insert(Recipient { party: permit.party(), can_repeat: !has_secret });
    }
    if let Some(error) = error {
        error.mark(&mut response);
    }
    response
}
