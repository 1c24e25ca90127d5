//! From a presented credential to a caller.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::decision::{Denial, is_dead};
use super::metrics::Outcome;
use super::{Caller, Gate};
use crate::accounts::Owner;
use crate::capacity::Party;
use crate::clock::Timestamp;
use crate::error::{Error, Kind, Result};
use crate::policy::Presented;
use crate::secret::SecretHash;
use crate::store::Store;
use crate::tokens::{Token, TokenKind};

impl Gate {
    pub(crate) fn identify(
        self: &Arc<Self>,
        presented: &Presented<'_>,
        address: IpAddr,
    ) -> impl Future<Output = Result<Caller>> {
        self.identify_as(presented, address, false)
    }

    /// For the sign-in cookie. Neither kind of credential is good in the other's place.
    pub(crate) async fn identify_browser(self: &Arc<Self>, cookie: Option<&str>, address: IpAddr) -> Result<Caller> {
        self.identify_as(&Presented { token: cookie.map(Into::into), ..Presented::default() }, address, true).await
    }

    /// Returns whose share a request takes before it is decided, if `credential` is a live token or session.
    pub(crate) async fn party_of(&self, credential: Option<&str>) -> Option<Party> {
        let hash = SecretHash::of_presented(credential?)?;
        let (token, owner) = self.cache.look_up(hash, self.cache.has_lease()).await.ok()??;
        (!is_dead(&token, &owner, Timestamp::now())).then(|| token.party())
    }

    async fn identify_as(
        self: &Arc<Self>,
        presented: &Presented<'_>,
        address: IpAddr,
        browser: bool,
    ) -> Result<Caller> {
        let arrived = Instant::now();
        let hash = presented.token.as_deref().map(SecretHash::of_presented);
        let found = match hash {
            // A rule may take a POST for a read, but another site's form must not get that far.
            Some(_) if presented.is_cross_site && presented.method_writes => Err(Denial::CrossSite.into()),
            Some(Some(hash)) => self.cache.look_up(hash, self.cache.has_lease()).await,
            Some(None) => Ok(None),
            None => Err(Error::new(Kind::NoToken, "No token: send one as \"Authorization: Bearer <token>\"")),
        };
        let caller = found.and_then(|found| {
            let fitting = found.filter(|(token, _)| (token.kind == TokenKind::Browser) == browser);
            let (token, owner) = fitting.ok_or(Denial::Dead)?;
            let service = token.limits.service.as_ref().and(presented.service).map(str::to_owned);
            Ok(Caller {
                gate: self.clone(),
                hash: hash.flatten(),
                token,
                owner,
                address,
                arrived,
                is_cross_site: presented.is_cross_site,
                service,
            })
        });
        if caller.is_err() {
            self.metrics.decided(Outcome::of(&caller), arrived);
        }
        caller
    }

    /// For a public or signed trigger, whose saving was the user's consent. The decision still follows. It takes
    /// the store, which no door holds, so that no door can call it.
    pub(crate) async fn on_behalf_of(self: &Arc<Self>, store: &Store, user_id: i64, address: IpAddr) -> Result<Caller> {
        let arrived = Instant::now();
        let owner = Arc::new(Owner::load(&store.db, user_id).await?);
        let token = Token { user_id, kind: TokenKind::Job, ..Token::default() }.into();
        Ok(Caller {
            gate: self.clone(),
            hash: None,
            token,
            owner,
            address,
            arrived,
            is_cross_site: false,
            service: None,
        })
    }
}
