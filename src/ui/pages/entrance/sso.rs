//! To the identity provider, and back. Neither is drawn, unless it fails.

use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::access::{Ask, Permit, Want};
use crate::error::{Error, Result};
use crate::sso::{Attempt, SingleSignOn};
use crate::ui::cookies;
use crate::ui::page::{Answer, redirect};
use crate::ui::visit::{Visit, is_our_page};

/// Browsers drop a cookie of over 4 KiB.
const MAX_CARRIED_BYTES: usize = 1000;
/// A client's request for consent can be long, so it has a cookie to itself. In base64, this fills it.
const MAX_NEXT_BYTES: usize = 3000;
/// In that cookie, in place of a longer one. It is not base64.
const TOO_LONG: &str = "-";

/// The sign-in that asked for a link with this proof.
async fn linker(visit: &Visit, proof: &str) -> Result<Permit> {
    let sign_in = cookies::SIGN_IN.get(&visit.call).filter(|sign_in| Attempt::link_proof(sign_in) == proof);
    let sign_in = sign_in.ok_or_else(|| Error::forbidden("To link your account, start from Account settings"))?;
    let caller = visit.call.app.gate.identify_browser(Some(&sign_in), visit.call.address).await?;
    caller.decide(Ask::global(Want::SignIn { admin: false })).await
}

pub(in crate::ui::pages) async fn begin(visit: Arc<Visit>) -> Result<Answer> {
    let call = &visit.call;
    let sso = visit.call.app.single_sign_on()?;
    let carried = |name: &str| visit.query(name).filter(|value| value.len() <= MAX_CARRIED_BYTES);
    let attempt = Attempt::new(carried("code"), carried("link"));
    if let Some(proof) = &attempt.link {
        SingleSignOn::require_fresh(&linker(&visit, proof).await?)?;
    }
    let mut response = redirect(&sso.begin(&attempt, &call.base_url()).await?);
    cookies::SSO.set(call, &mut response, Some(&serde_json::to_string(&attempt).map_err(Error::internal)?));
    let packed =
        |next: String| if next.len() > MAX_NEXT_BYTES { TOO_LONG.into() } else { URL_SAFE_NO_PAD.encode(next) };
    cookies::AFTER_SSO.set(call, &mut response, visit.query("next").map(packed).as_deref());
    Ok(Answer::Other(response))
}

pub(in crate::ui::pages) async fn finish(visit: Arc<Visit>) -> Result<Answer> {
    let call = &visit.call;
    let sso = visit.call.app.single_sign_on()?;
    let attempt: Option<Attempt> = cookies::SSO.get(call).and_then(|text| serde_json::from_str(&text).ok());
    let attempt = attempt.ok_or_else(Attempt::lost)?;
    let person = sso.verify(&attempt, &call.base_url(), call.query()).await?;
    let next = cookies::AFTER_SSO.get(call).and_then(|text| String::from_utf8(URL_SAFE_NO_PAD.decode(text).ok()?).ok());
    let (to, cookie, value) = match &attempt.link {
        Some(proof) => {
            sso.link(&person, &linker(&visit, proof).await?, call.address).await?;
            ("/account/security", cookies::NOTICE, "Your account is linked.".to_owned())
        }
        None => {
            let secret = sso.sign_in(&person, &attempt, call.address, call.client(true)).await?;
            let next = next.as_deref().filter(|next| is_our_page(next));
            (next.unwrap_or("/"), cookies::SIGN_IN, secret.expose().to_owned())
        }
    };
    let mut response = redirect(to);
    cookie.set(call, &mut response, Some(&value));
    if cookies::AFTER_SSO.get(call).as_deref() == Some(TOO_LONG) {
        let notice = "You are signed in. The link that you followed was too long to keep, so follow it again.";
        cookies::NOTICE.set(call, &mut response, Some(notice));
    }
    cookies::SSO.set(call, &mut response, None);
    cookies::AFTER_SSO.set(call, &mut response, None);
    Ok(Answer::Other(response))
}
