//! The redirect to the identity provider, and its callback. Neither renders a page unless it fails.

use std::sync::Arc;

use super::sso_attempts::{self, Next, SavedAttempt};
use crate::access::{AccessRequest, Permit, Requirement};
use crate::error::{Error, Result};
use crate::sso::{CallbackOutcome, SignInAttempt, SingleSignOn};
use crate::ui::context::{PageContext, is_local_url};
use crate::ui::cookies;
use crate::ui::page::PageResponse;

/// The maximum length of a query parameter that is saved in the SSO cookie. Browsers drop cookies larger than 4 KiB.
const MAX_PARAM_BYTES: usize = 1000;

/// Returns a permit for the session that asked to link its account. `proof` is that session's CSRF token.
async fn authorize_linking(context: &PageContext, proof: &str) -> Result<Permit> {
    let session = cookies::SESSION.get(&context.request).filter(|session| SignInAttempt::link_proof(session) == proof);
    let session = session.ok_or_else(|| Error::forbidden("To link your account, start from Account settings."))?;
    let caller = context.request.app.authenticator.authenticate_cookie(Some(&session), context.request.address).await?;
    caller.authorize(AccessRequest::global(Requirement::Session { admin: false })).await
}

async fn redirect_to_provider(context: &PageContext, mut saved: SavedAttempt) -> Result<PageResponse> {
    let request = &context.request;
    let provider_url = request.app.single_sign_on()?.begin(&mut saved.attempt, &request.base_url()).await?;
    saved.save(request)?;
    Ok(PageResponse::Redirect(provider_url))
}

pub(in crate::ui::pages) async fn begin(context: Arc<PageContext>) -> Result<PageResponse> {
    context.request.app.single_sign_on()?;
    let short_param = |name: &str| context.query(name).filter(|value| value.len() <= MAX_PARAM_BYTES);
    let attempt = SignInAttempt::new(short_param("code"), short_param("link"));
    if let Some(proof) = &attempt.link {
        SingleSignOn::require_recent_session(&authorize_linking(&context, proof).await?)?;
    }
    redirect_to_provider(&context, SavedAttempt { attempt, next: context.query("next").map_or(Next::Home, Next::Url) })
        .await
}

pub(in crate::ui::pages) async fn callback(context: Arc<PageContext>) -> Result<PageResponse> {
    let request = &context.request;
    let sso = request.app.single_sign_on()?;
    let saved = context.query("state").and_then(|state| SavedAttempt::find(request, &state));
    let SavedAttempt { attempt, next } = saved.ok_or_else(SignInAttempt::expired_error)?;
    let outcome = sso.verify(&attempt, &request.base_url(), request.query()).await?;
    sso_attempts::forget(&attempt);
    let identity = match outcome {
        CallbackOutcome::Verified(identity) => identity,
        CallbackOutcome::Retry(attempt) => return redirect_to_provider(&context, SavedAttempt { attempt, next }).await,
    };
    if let Some(proof) = &attempt.link {
        sso.link(&identity, &authorize_linking(&context, proof).await?, request.address).await?;
        cookies::FLASH.set("Your account is linked.");
        return Ok(PageResponse::Redirect("/account/security".to_owned()));
    }
    let session = sso.sign_in(&identity, &attempt, request.address, request.session_client(true)).await?;
    cookies::SESSION.set(session.expose());
    if matches!(next, Next::TooLong) {
        cookies::FLASH
            .set("You are signed in. Open the link that brought you here again, because it was too long to remember.");
    }
    Ok(PageResponse::Redirect(match next {
        Next::Url(url) if is_local_url(&url) => url,
        _ => "/".to_owned(),
    }))
}
