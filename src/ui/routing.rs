//! From a request to a page: who may see it, what its form did, and its headers.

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
    let (mut call, body) = Call::new(app, request);
    let owner = Owner::new_root(Some(Arc::new(SsrSharedContext::new_islands())));
    let work = async move {
        leptos::nonce::provide_nonce();
        let (permit, admitted) = match admit(&page, &mut call, body).await {
            Ok(permit) => (permit, Ok(())),
            Err(error) => (None, Err(error)),
        };
        let visit = Arc::new(Visit::new(call, permit));
        provide_context(visit.clone());
        match async { admitted.map(|()| answer(&page, &visit))?.await }.await {
            Ok(response) => response,
            Err(error) if is_signed_out(&error) => {
                let next = Some(visit.here()).filter(|here| here != "/").map(|here| format!("?next={}", in_url(&here)));
                Redirect::to(&format!("/login{}", next.unwrap_or_default())).into_response()
            }
            Err(error) => html(&visit, shell::failure(&visit, &error), Some(error)),
        }
    };
    let response = owner.with(|| ScopedFuture::new(work)).await;
    owner.cleanup();
    response
}

fn is_signed_out(error: &Error) -> bool {
    matches!(error.kind, Kind::NoToken | Kind::InvalidToken)
}

async fn admit(page: &Page, call: &mut Call, body: Body) -> Result<Option<Permit>> {
    call.params = match_url(page.url, &RequestPath::parse(call.parts.uri.path())?).ok_or_else(no_page)?;
    let cookie = cookies::SIGN_IN.get(call);
    let is_post = call.parts.method == Method::POST;
    if is_post {
        call.read_as(cookie.as_deref(), body).await?;
    }
    if page.audience == Audience::Anyone {
        return Ok(None);
    }
    let ask =
        Ask::new(call.params.find("ws").map(str::to_owned), Want::SignIn { admin: page.audience == Audience::Admins });
    let identified = call.app.gate.identify_browser(cookie.as_deref(), call.address);
    let mut permit = match async { identified.await?.decide(ask).await }.await {
        Err(error) if page.audience == Audience::Arriving && is_signed_out(&error) => return Ok(None),
        permit => permit?,
    };
    if !is_post {
        permit.stop_reading_when(call.is_abandoned());
    }
    match call.params.find("account") {
        Some(name) => permit.for_service_account(name).await.map(Some),
        None => Ok(Some(permit)),
    }
}

async fn answer(page: &Page, visit: &Arc<Visit>) -> Result<Response> {
    let mut refused = None;
    if visit.posted().get(FUNCTION_FIELD).is_some() {
        let result = actions::perform(visit).await;
        if let Some(redirect) = result.as_ref().ok().and_then(|outcome| redirect(visit, outcome)) {
            return Ok(redirect);
        }
        refused = result.as_ref().err().cloned().map(Error::from);
        visit.keep(result);
    }
    // A page with a secret cannot be refused for its size afterwards.
    let room = match visit.outcome() {
        Some(Outcome::Reveal(_)) => visit.permit().and_then(|permit| require_room(permit.party())),
        _ => Ok(()),
    };
    match async { room.map(|()| (page.show)(visit.clone()))?.await }.await {
        // A form that comes back to be corrected is a page like any other.
        Ok(Answer::Page(screen)) => Ok(html(
            visit,
            screen,
            refused.filter(|error| !matches!(error.kind, Kind::Invalid | Kind::Conflict | Kind::NotFound)),
        )),
        Ok(Answer::Other(response)) => Ok(response),
        // A secret that has been made must be shown, whatever became of the page behind it.
        Err(_) if matches!(visit.outcome(), Some(Outcome::Reveal(_))) => Ok(html(visit, Screen::new("Done", ()), None)),
        Err(error) => Err(refused.unwrap_or(error)),
    }
}

fn redirect(visit: &Visit, outcome: &Outcome) -> Option<Response> {
    let (to, cookie, value) = match outcome {
        Outcome::Done { notice, to } => (to.clone().unwrap_or_else(|| visit.here()), cookies::NOTICE, Some(notice)),
        Outcome::SignedIn { secret } => (visit.next(), cookies::SIGN_IN, Some(secret)),
        Outcome::Waiting { ticket } => {
            (visit.carrying("/login/second-factor", &["next"]), cookies::TICKET, Some(ticket))
        }
        Outcome::SignedOut => ("/login".to_owned(), cookies::SIGN_IN, None),
        Outcome::Go { to } => return Some(page::redirect(to)),
        Outcome::Enrolled { .. } | Outcome::Reveal(_) | Outcome::Verdict(_) | Outcome::Preview => return None,
    };
    let mut response = Redirect::to(&to).into_response();
    cookie.set(&visit.call, &mut response, value.map(String::as_str));
    Some(response)
}

fn html(visit: &Visit, mut screen: Screen, error: Option<Error>) -> Response {
    let error = error.or(screen.error.take().map(|error| *error));
    // Browsers hold every redirect after a form to this rule. Where a client's own callback sends the browser next, we
    // cannot know.
    let form_action = if screen.form_leaves { "" } else { "form-action 'self'; " };
    let notice = cookies::NOTICE.get(&visit.call);
    let nonce = leptos::nonce::use_nonce().map(|nonce| nonce.to_string()).unwrap_or_default();
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}' 'strict-dynamic' 'wasm-unsafe-eval'; style-src 'self'; \
         img-src 'self'; connect-src 'self'; {form_action}frame-ancestors 'none'; base-uri 'none'"
    );
    let headers =
        [(CONTENT_SECURITY_POLICY, policy.as_str()), (X_FRAME_OPTIONS, "DENY"), (REFERRER_POLICY, "same-origin")];
    let document = view! { <Document screen notice=notice.clone() /> }.to_html();
    let mut response =
        (headers, reply::with_type(StatusCode::OK, "text/html; charset=utf-8", document)).into_response();
    if notice.is_some() {
        cookies::NOTICE.set(&visit.call, &mut response, None);
    }
    if let Some(Outcome::Enrolled { secret, .. }) = visit.outcome() {
        cookies::SIGN_IN.set(&visit.call, &mut response, Some(secret));
    }
    if let Some(permit) = &visit.permit {
        let has_secret = matches!(visit.outcome(), Some(Outcome::Reveal(_) | Outcome::Enrolled { .. }));
        response.extensions_mut().insert(Recipient { party: permit.party(), can_repeat: !has_secret });
    }
    if let Some(error) = error {
        error.mark(&mut response);
    }
    response
}
