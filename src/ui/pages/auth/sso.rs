//! The redirect to the identity provider, and its callback. Neither renders a page unless it fails.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::access::{AccessRequest, Permit, Requirement};
use crate::error::{Error, Result};
use crate::sso::{SignInAttempt, SingleSignOn};
use crate::ui::context::{PageContext, is_local_url};
use crate::ui::cookies;
use crate::ui::page::PageResponse;

/// The maximum length of a query parameter that is saved in the SSO cookie. Browsers drop cookies larger than 4 KiB.
const MAX_PARAM_BYTES: usize = 1000;
/// The maximum length of `next`. OAuth consent URLs can be long, so it is saved in a cookie of its own, in base64.
const MAX_NEXT_BYTES: usize = 3000;
/// Stored in place of a `next` URL that is too long. It is not valid base64, so it cannot be mistaken for a URL.
const TOO_LONG: &str = "-";

/// Returns a permit for the session that asked to link its account. `proof` is that session's CSRF token.
async fn authorize_linking(context: &PageContext, proof: &str) -> Result<Permit> {
    let session = cookies::SESSION.get(&context.request).filter(|session| SignInAttempt::link_proof(session) == proof);
    let session = session.ok_or_else(|| Error::forbidden("To link your account, start from Account settings."))?;
    let caller = context.request.app.authenticator.authenticate_cookie(Some(&session), context.request.address).await?;
    caller.authorize(AccessRequest::global(Requirement::Session { admin: false })).await
}

pub(in crate::ui::pages) async fn begin(context: Arc<PageContext>) -> Result<PageResponse> {
    let request = &context.request;
    let sso = context.request.app.single_sign_on()?;
    let short_param = |name: &str| context.query(name).filter(|value| value.len() <= MAX_PARAM_BYTES);
    let attempt = SignInAttempt::new(short_param("code"), short_param("link"));
    if let Some(proof) = &attempt.link {
        SingleSignOn::require_recent_session(&authorize_linking(&context, proof).await?)?;
    }
    let provider_url = sso.begin(&attempt, &request.base_url()).await?;
    cookies::SSO.set(&serde_json::to_string(&attempt).map_err(Error::internal)?);
    match context.query("next") {
        Some(next) if next.len() > MAX_NEXT_BYTES => cookies::AFTER_SSO.set(TOO_LONG),
        Some(next) => cookies::AFTER_SSO.set(&URL_SAFE_NO_PAD.encode(next)),
        None => cookies::AFTER_SSO.remove(),
    }
    Ok(PageResponse::Redirect(provider_url))
}

pub(in crate::ui::pages) async fn callback(context: Arc<PageContext>) -> Result<PageResponse> {
    let request = &context.request;
    let sso = context.request.app.single_sign_on()?;
    let attempt: Option<SignInAttempt> = cookies::SSO.get(request).and_then(|text| serde_json::from_str(&text).ok());
    let attempt = attempt.ok_or_else(SignInAttempt::expired_error)?;
    let identity = sso.verify(&attempt, &request.base_url(), request.query()).await?;
    let next =
        cookies::AFTER_SSO.get(request).and_then(|text| String::from_utf8(URL_SAFE_NO_PAD.decode(text).ok()?).ok());
    let url = match &attempt.link {
        Some(proof) => {
            sso.link(&identity, &authorize_linking(&context, proof).await?, request.address).await?;
            cookies::FLASH.set("Your account is linked.");
            "/account/security"
        }
        None => {
            cookies::SESSION
                .set(sso.sign_in(&identity, &attempt, request.address, request.session_client(true)).await?.expose());
            next.as_deref().filter(|next| is_local_url(next)).unwrap_or("/")
        }
    };
    if cookies::AFTER_SSO.get(request).as_deref() == Some(TOO_LONG) {
        cookies::FLASH
            .set("You are signed in. Open the link that brought you here again, because it was too long to remember.");
    }
    cookies::SSO.remove();
    cookies::AFTER_SSO.remove();
    Ok(PageResponse::Redirect(url.to_owned()))
}
