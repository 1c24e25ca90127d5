//! Turns a presented credential into a [`Caller`].

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::decision::{Denial, is_inactive};
use super::metrics::DecisionOutcome;
use super::{Authenticator, Caller, trace};
use crate::accounts::Owner;
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::policy::PresentedToken;
use crate::secret::SecretHash;
use crate::store::Store;
use crate::tokens::{Token, TokenKind};

impl Authenticator {
    pub(crate) fn authenticate(
        self: &Arc<Self>,
        presented: &PresentedToken<'_>,
        address: IpAddr,
    ) -> impl Future<Output = Result<Caller>> {
        self.authenticate_as(presented, address, false)
    }

    /// Authenticates a session cookie. A token is not accepted as a cookie, and a cookie is not accepted as a token.
    pub(crate) async fn authenticate_cookie(self: &Arc<Self>, cookie: Option<&str>, address: IpAddr) -> Result<Caller> {
        let presented = PresentedToken { token: cookie.map(Into::into), ..PresentedToken::default() };
        self.authenticate_as(&presented, address, true).await
    }

    /// Returns the party to charge for a request before it is authorized, if `credential` is a live token or session.
    pub(crate) async fn find_party(&self, credential: Option<&str>) -> Option<Party> {
        let hash = SecretHash::from_presented(credential?)?;
        let (token, owner) = self.cache.look_up(hash, self.cache.has_lease()).await.ok()??;
        (!is_inactive(&token, &owner, Timestamp::now())).then(|| token.party())
    }

    async fn authenticate_as(
        self: &Arc<Self>,
        presented: &PresentedToken<'_>,
        address: IpAddr,
        is_browser: bool,
    ) -> Result<Caller> {
        let arrived_at = Instant::now();
        let is_cross_site = presented.is_cross_site;
        let hash = presented.token.as_deref().map(SecretHash::from_presented);
        let is_forged_write = is_cross_site && presented.is_write_method;
        let lookup = match hash {
            // A policy rule may treat a POST as a read, so a form on another site is rejected before any rule applies.
            Some(_) if is_forged_write => Err(Denial::CrossSite.into()),
            Some(Some(hash)) => self.cache.look_up(hash, self.cache.has_lease()).await,
            Some(None) => Ok(None),
            None => Err(Error::new(
                Kind::NoToken,
                "The request has no token. Send one as \"Authorization: Bearer <token>\"",
            )),
        };
        let caller = lookup.and_then(|lookup| {
            let right_kind = lookup.filter(|(token, _)| (token.kind == TokenKind::BrowserSession) == is_browser);
            let (token, owner) = right_kind.ok_or(Denial::InvalidToken)?;
            let service = token.limits.service.as_ref().and(presented.service).map(str::to_owned);
            let authenticator = self.clone();
            let hash = hash.flatten();
            Ok(Caller { authenticator, hash, token, owner, address, arrived_at, is_cross_site, service })
        });
        match is_forged_write {
            true => trace::note_presented(presented, address),
            false => trace::note_lookup(caller.as_ref().ok()),
        }
        if caller.is_err() {
            self.metrics.record_decision(DecisionOutcome::from_result(&caller), arrived_at);
        }
        caller
    }

    /// Returns a caller for the user who saved a public or signed trigger, and thereby consented to its runs. It must
    /// still be authorized. The `store` parameter keeps entry points from calling this, since they have no [`Store`].
    pub(crate) async fn on_behalf_of(self: &Arc<Self>, store: &Store, user_id: i64, address: IpAddr) -> Result<Caller> {
        let arrived_at = Instant::now();
        let owner = Arc::new(Owner::load(&store.db, user_id).await?);
        // This stand-in token has no limits. Its kind is `Job`, for which no usage is recorded.
        let token = Token { user_id, kind: TokenKind::Job, ..Token::default() }.into();
        let authenticator = self.clone();
        Ok(Caller { authenticator, hash: None, token, owner, address, arrived_at, is_cross_site: false, service: None })
    }
}
