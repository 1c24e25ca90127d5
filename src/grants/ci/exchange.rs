//! The exchange itself. A stranger learns only that it was refused, and the audit log says why.

use std::cmp::Reverse;
use std::net::IpAddr;
use std::time::Duration;

use super::claims::{Claims, Jwt};
use super::trusts::{self, Held};
use crate::audit::{Action, Event};
use crate::clock::{HOUR, Timestamp};
use crate::db::{Tx, sql};
use crate::error::{Error, Result, quoted};
use crate::grants::parameters::hash_of;
use crate::grants::refusal::{Code, Granted, Refusal};
use crate::grants::{Issuer, Parameters, TokenAnswer, Venue};
use crate::scope::ScopeSet;
use crate::tokens::grants::{self, Grantee, NewGrant};

pub(crate) const GRANT_TYPE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
pub(crate) const JWT_TYPE: &str = "urn:ietf:params:oauth:token-type:jwt";
const ID_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:id_token";
const ACCESS_TOKEN_TYPE: &str = "urn:ietf:params:oauth:token-type:access_token";
const TOKEN_LIFETIME: Duration = Duration::from_secs(15 * 60);
/// Of the trusts that do not fit, the nearest are explained.
const MOST_EXPLAINED: usize = 3;
/// In place of the subject of a JWT that anyone may have written.
const UNVERIFIED: &str = "(unverified)";

/// What a job asks for.
struct Asked {
    jwt: String,
    scopes: Option<ScopeSet>,
    /// For a job that several accounts trust.
    service_account: Option<String>,
    /// Each can only name this server: the token is bound to nothing.
    resources: Vec<String>,
    /// These may also repeat the JWT's own, as some clients do.
    audiences: Vec<String>,
}

enum Failure {
    /// With the reason, which the caller is not told.
    Untrusted(String),
    Told(Refusal),
}

impl<E: Into<Refusal>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Told(error.into())
    }
}

impl Issuer {
    pub(in crate::grants) async fn exchange(
        &self,
        venue: &Venue,
        address: IpAddr,
        form: Parameters<'_>,
    ) -> Granted<TokenAnswer> {
        let asked = self.read_exchange(form)?;
        let mut subject = UNVERIFIED.to_owned();
        // Told, and not audited, so that strangers cannot fill the log of a server that has no use for this.
        if !sql("SELECT 1 FROM trusts LIMIT 1").exists(&self.store.db).await? {
            let message = "This server trusts no job. An admin can add a trust on a service account's page.";
            return Err(Code::InvalidRequest.because(message));
        }
        let (reason, refusal) = match self.trade(venue, address, &asked, &mut subject).await {
            Ok(answer) => return Ok(answer),
            Err(Failure::Told(refusal)) => (refusal.error.to_string(), refusal),
            Err(Failure::Untrusted(reason)) => {
                let message = "The subject_token is not accepted. An admin can see why in the audit log.";
                (reason, Code::InvalidRequest.because(message))
            }
        };
        if self.audit_refusal(address, &subject, &reason).await.is_err() {
            tracing::warn!(subject, reason, "a token exchange was refused, and that is not in the audit log");
        }
        Err(refusal)
    }

    fn read_exchange(&self, form: Parameters<'_>) -> Granted<Asked> {
        let jwt = form.required("subject_token")?;
        if ![JWT_TYPE, ID_TOKEN_TYPE].contains(&form.required("subject_token_type")?.as_str()) {
            return Err(Error::invalid(format!("subject_token_type must be {JWT_TYPE} or {ID_TOKEN_TYPE}")).into());
        }
        if form.optional("requested_token_type")?.is_some_and(|kind| kind != ACCESS_TOKEN_TYPE) {
            return Err(Error::invalid(format!("requested_token_type can only be {ACCESS_TOKEN_TYPE}")).into());
        }
        if form.optional("actor_token")?.is_some() {
            return Err(Error::invalid("There is no delegation here, so send no actor_token").into());
        }
        let all = |name: &str| form.fields.all(name).filter(|value| !value.is_empty()).map(Into::into).collect();
        Ok(Asked {
            jwt,
            scopes: form.scopes(self.store.policy.load().catalog())?,
            service_account: form.optional("service_account")?,
            resources: all("resource"),
            audiences: all("audience"),
        })
    }

    /// `subject` is filled in as soon as it is known to be true.
    async fn trade(
        &self,
        venue: &Venue,
        address: IpAddr,
        asked: &Asked,
        subject: &mut String,
    ) -> Result<TokenAnswer, Failure> {
        let jwt = Jwt::parse(&asked.jwt).map_err(Failure::Untrusted)?;
        let issuer = jwt.issuer().map_err(Failure::Untrusted)?;
        let trusts = trusts::of_issuer(&self.store.db, &issuer).await?;
        if trusts.is_empty() {
            return Err(Failure::Untrusted(format!("no trust names the issuer {}", quoted(&issuer))));
        }
        let verified = self.keys.verify(&issuer, &jwt).await?;
        let claims = verified.map_err(|why| Failure::Untrusted(format!("it is not signed by {issuer}: {why}")))?;
        *subject = claims.subject();
        let expires_at = claims.check_times(Timestamp::now()).map_err(Failure::Untrusted)?;
        let chosen = choose(trusts, &claims, asked)?;
        let other_audiences = asked.audiences.iter().filter(|audience| **audience != chosen.trust.audience);
        if let Some(other) =
            asked.resources.iter().chain(other_audiences).find(|target| target.trim_end_matches('/') != venue.issuer)
        {
            return Err(Code::InvalidTarget
                .because(format!("A job's token cannot be bound to {}", quoted(other)))
                .into());
        }

        let mut tx = self.visitor(address).db().begin().await?;
        // Read again: its deletion takes its turn in this lane, and must find every token that it gave.
        let held = trusts::by_id(&mut tx, chosen.trust.id).await?.filter(|held| !held.is_disabled);
        let Held { trust, user_id, username, .. } =
            held.ok_or_else(|| Failure::Untrusted(format!("{} is disabled, or trusts it no longer", chosen.username)))?;
        if !spend(&mut tx, &claims, expires_at).await? {
            return Err(Failure::Untrusted("its jti has been used before".to_owned()));
        }
        let new = NewGrant {
            grantee: Grantee::Trust(trust.id),
            label: format!("CI: {subject}"),
            scopes: Some(asked.scopes.clone().map_or_else(|| scopes_of(&trust.scopes), Ok)?),
            service: None,
            lifetime: TOKEN_LIFETIME,
            how: &format!("by the trust {}, for {subject} of {issuer}", trust.id),
        };
        let issued = grants::create(&mut tx, &self.visitor(address).known_as(user_id, &username), new).await?;
        tx.commit().await?;
        let mut answer = TokenAnswer::of(&issued);
        answer.issued_token_type = Some(ACCESS_TOKEN_TYPE);
        Ok(answer)
    }

    async fn audit_refusal(&self, address: IpAddr, subject: &str, reason: &str) -> Result {
        if subject == UNVERIFIED { &self.audited_forgeries } else { &self.audited_refusals }.take(address)?;
        let visitor = self.visitor(address);
        let mut tx = visitor.db().begin().await?;
        Event::new(Action::TrustRefuse, None, subject).detail(reason).record(&mut tx, &visitor).await?;
        tx.commit().await
    }
}

fn scopes_of(texts: &[String]) -> Result<ScopeSet> {
    ScopeSet::from_stored(&texts.join(" "))
}

/// Of the trusts that fit, the one with the most claims: one for a branch beats one for its whole repository.
fn choose(mut trusts: Vec<Held>, claims: &Claims, asked: &Asked) -> Result<Held, Failure> {
    if let Some(name) = &asked.service_account {
        trusts.retain(|held| held.username.eq_ignore_ascii_case(name));
        if trusts.is_empty() {
            return Err(Failure::Untrusted(format!("no service account {} trusts its issuer", quoted(name))));
        }
    }
    let (fitting, mut others): (Vec<_>, Vec<_>) = trusts
        .into_iter()
        .map(|held| (claims.differences(&held.trust), held))
        .partition(|(differences, _)| differences.is_empty());
    if fitting.is_empty() {
        others.sort_by_key(|(differences, held)| {
            (Reverse(held.trust.claims.len().saturating_sub(differences.len())), differences.len())
        });
        let explained = |(differences, held): &(Vec<String>, Held)| {
            format!("for the trust {} of {}, {}", held.trust.id, held.username, differences.join(", and "))
        };
        return Err(Failure::Untrusted(
            others.iter().take(MOST_EXPLAINED).map(explained).collect::<Vec<_>>().join("; "),
        ));
    }
    // A disabled account must not stand in the way of the one that has taken its place.
    let has_enabled = fitting.iter().any(|(_, held)| !held.is_disabled);
    let usable: Vec<Held> =
        fitting.into_iter().map(|(_, held)| held).filter(|held| !(has_enabled && held.is_disabled)).collect();
    // Before the scopes, or a job could get past a narrow trust by asking for what a looser one gives.
    let most = usable.iter().map(|held| held.trust.claims.len()).max();
    let mut wide_enough = Vec::new();
    for held in usable.into_iter().filter(|held| Some(held.trust.claims.len()) == most) {
        let own = scopes_of(&held.trust.scopes)?;
        wide_enough.extend(asked.scopes.as_ref().is_none_or(|scopes| scopes.fits_inside(&own)).then_some(held));
    }
    let mut best = wide_enough.into_iter();
    let first =
        best.next().ok_or_else(|| Code::InvalidScope.because("The scope is beyond what this job is trusted with"))?;
    match best.find(|other| other.user_id != first.user_id) {
        Some(other) => Err(Error::invalid(format!(
            "Both {} and {} trust this job. Name one as service_account.",
            first.username, other.username
        ))
        .into()),
        None => Ok(first),
    }
}

/// Whether this is the JWT's first use, on any server.
async fn spend(tx: &mut Tx, claims: &Claims, expires_at_seconds: i64) -> Result<bool> {
    let insert = sql("INSERT INTO spent_jwts (id_hash, expires_at) VALUES ($1, $2) ON CONFLICT DO NOTHING");
    Ok(insert.bind(hash_of(&claims.identity())).bind(expires_at_seconds.saturating_mul(1000)).run(tx).await? == 1)
}

/// Well after they expire, since the servers' clocks may differ.
pub(in crate::grants) async fn prune(tx: &mut Tx) -> Result {
    sql("DELETE FROM spent_jwts WHERE expires_at < $1").bind(Timestamp::now().minus(HOUR)).run(tx).await.map(drop)
}
