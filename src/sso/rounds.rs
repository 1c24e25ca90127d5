//! Re-checks every user with the identity provider in periodic rounds, so that the tokens of someone who has left stop
//! working even if they never sign in again.
//!
//! One server runs each round. A provider that rotates refresh tokens treats one that is used twice as stolen, and
//! nobody is suspended until the whole round has shown that the provider itself is not at fault.

use std::time::Duration;

use futures_util::future::join_all;
use tokio_util::sync::CancellationToken;

use super::mass_failure;
use super::recheck::Recheck;
use super::settings::{RecheckSchedule, SingleSignOn};
use super::verdict::Verdict;
use crate::accounts::identities::{self, Identity};
use crate::clock::{DAY, Timestamp};
use crate::db::settings::Setting;
use crate::db::{Target, sql};
use crate::error::{Error, Result};

use crate::periodic::repeat;
use crate::store::Actor;

/// How long a server has the sole right to continue a round. It renews the claim before each batch.
const CLAIM_DURATION: Duration = Duration::from_secs(120);
const BATCH_SIZE: usize = 4;
/// How long after their first failed re-check a suspended user is still re-checked, so that they need not sign in.
const RETRY_PERIOD: Duration = DAY.saturating_mul(90);

async fn next_round<'a>(target: impl Into<Target<'a>>) -> Result<Timestamp> {
    Ok(Setting::SSO_NEXT_ROUND.get_time(target).await?.unwrap_or_default())
}

impl SingleSignOn {
    pub(crate) async fn run_rechecks(&self, stop: CancellationToken) {
        let Some(schedule) = self.schedule else { return };
        let pause = (schedule.interval / 10).clamp(Duration::from_millis(500), Duration::from_secs(60));
        let task = "re-check people with the identity provider";
        repeat(task, pause, &stop, || self.run_round_if_due(schedule, &stop)).await;
    }

    /// Returns why most re-checks of the last round failed, if they did. Only admins are told.
    pub(crate) async fn mass_failure(&self, actor: &Actor) -> Result<Option<String>> {
        if actor.is_admin && self.schedule.is_some() { Setting::SSO_FAILURE.get(actor.db()).await } else { Ok(None) }
    }

    async fn run_round_if_due(&self, schedule: RecheckSchedule, stop: &CancellationToken) -> Result {
        let started = Timestamp::now();
        let mut claim = next_round(&self.store.db).await?;
        // A round is too far off if the interval has been shortened, or the clock has gone back.
        let is_too_far_off = claim > started.plus(schedule.interval + CLAIM_DURATION * 2);
        if (claim > started && !is_too_far_off) || !self.reschedule(&mut claim, started.plus(CLAIM_DURATION)).await? {
            return Ok(());
        }
        let result = self.run_round(schedule, &mut claim, stop).await;
        // A round that was cut short is due again at once.
        let next = if matches!(result, Ok(true)) { started.plus(schedule.interval) } else { started };
        self.reschedule(&mut claim, next).await?;
        result.map(drop)
    }

    /// Moves the next round from `current` to `next`. Returns false if another server has moved it in the meantime.
    async fn reschedule(&self, current: &mut Timestamp, next: Timestamp) -> Result<bool> {
        let mut tx = self.store.db.essential().begin().await?;
        if next_round(&mut tx).await? != *current {
            return Ok(false);
        }
        Setting::SSO_NEXT_ROUND.set_time(&mut tx, Some(next)).await?;
        tx.commit().await?;
        *current = next;
        Ok(true)
    }

    /// Runs a round, and returns whether it finished.
    async fn run_round(
        &self,
        schedule: RecheckSchedule,
        claim: &mut Timestamp,
        stop: &CancellationToken,
    ) -> Result<bool> {
        let actor = &Actor::identity_provider(&self.store, None).essential();
        // Those who were confirmed longest ago go first, in case the provider limits the rate of requests.
        let users = sql("SELECT i.user_id FROM identities i JOIN users u ON u.id = i.user_id WHERE i.issuer = $1
             AND (NOT u.disabled OR (has_left AND sealed IS NOT NULL AND COALESCE(unconfirmed_since, $2) >= $2))
             ORDER BY has_left, COALESCE(checked_at, 0)");
        let users = users.bind(self.issuer()).bind(Timestamp::now().minus(RETRY_PERIOD));
        let user_ids: Vec<i64> = users.all(actor.db()).await?.into_iter().map(|(id,)| id).collect();
        let mut team = Vec::new();
        for batch in user_ids.chunks(BATCH_SIZE) {
            if stop.is_cancelled() || !self.reschedule(claim, Timestamp::now().plus(CLAIM_DURATION)).await? {
                return Ok(false);
            }
            let select = identities::select().with("WHERE issuer = ?", self.issuer()).with_in("AND user_id", batch);
            let identities: Vec<Identity> = select.all(actor.db()).await?;
            let rechecks = join_all(identities.into_iter().map(|identity| self.recheck(actor, identity))).await;
            team.extend(rechecks.into_iter().collect::<Result<Vec<_>, Error>>()?);
        }
        // Users who are suspended already, or who could not be asked about, say nothing about the provider's health.
        team.retain(|recheck| !recheck.identity.has_left && recheck.identity.sealed.is_some());
        if self.has_failed_since(actor, &team).await? {
            return Ok(false);
        }
        for recheck in mass_failure::hold_back(actor, team).await? {
            self.suspend_if_left(actor, &recheck).await?;
        }
        self.enforce_deadlines(actor, schedule).await?;
        tracing::info!(count = user_ids.len(), "re-checked people with the identity provider");
        Ok(true)
    }

    /// Returns whether the provider began to fail during the round, which would make the last users look like leavers.
    /// It asks again about someone who was confirmed, but only if there is anyone to suspend.
    async fn has_failed_since(&self, actor: &Actor, team: &[Recheck]) -> Result<bool> {
        let has_leavers = team.iter().any(|recheck| matches!(recheck.verdict, Verdict::Left(_)));
        let Some(confirmed) = team.iter().find(|recheck| has_leavers && recheck.verdict == Verdict::Confirmed) else {
            return Ok(false);
        };
        match identities::find(actor.db(), self.issuer(), &confirmed.identity.subject).await? {
            Some(identity) => Ok(matches!(self.recheck(actor, identity).await?.verdict, Verdict::Left(_))),
            None => Ok(false),
        }
    }
}
