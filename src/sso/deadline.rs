//! Warns, and then suspends, users whom the identity provider has not confirmed for a long time. Some providers answer
//! for a user who has left just as they do in an outage, so this is the only way to end those users' access.

use super::account_sync;
use super::settings::{RecheckSchedule, SingleSignOn};
use crate::accounts::identities::{self, Identity};
use crate::clock::{Timestamp, format_exact};
use crate::db::sql;
use crate::error::Result;
use crate::notifications::{UnconfirmedEvent, notify_unconfirmed};
use crate::store::Actor;

impl SingleSignOn {
    /// Returns when the user will be suspended unless they are confirmed first, or `None` if they are not at risk.
    pub(crate) fn suspension_time(&self, identity: &Identity) -> Option<Timestamp> {
        let limit = self.schedule.filter(|_| !identity.has_left)?.max_unconfirmed;
        let deadline = identity.unconfirmed_since?.plus(limit);
        // A user always has half of the time left when they are warned, even if the server was off when that was due.
        Some(deadline.max(identity.warned_at.unwrap_or_else(Timestamp::now).plus(limit / 2)))
    }

    pub(super) async fn enforce_deadlines(&self, actor: &Actor, schedule: RecheckSchedule) -> Result {
        let limit = schedule.max_unconfirmed;
        let now = Timestamp::now();
        let mut tx = actor.db().begin().await?;
        // Nobody can confirm an account that is still linked to a previous provider.
        let orphaned = sql("UPDATE identities SET unconfirmed_since = $2, unconfirmed_cause = $3
             WHERE issuer <> $1 AND unconfirmed_since IS NULL");
        orphaned.bind(self.issuer()).bind(now).bind("their account was linked to another issuer").run(&mut tx).await?;
        let enabled = identities::select().append("WHERE user_id IN (SELECT id FROM users WHERE NOT disabled)");
        let halfway = enabled.with("AND unconfirmed_since <= ?", now.minus(limit / 2));
        for identity in halfway.all::<Identity>(&mut tx).await? {
            let Some(at) = self.suspension_time(&identity) else { continue };
            if identity.warned_at.is_none() {
                let mark = sql("UPDATE identities SET warned_at = $2 WHERE user_id = $1");
                mark.bind(identity.user_id).bind(Timestamp::now()).run(&mut tx).await?;
                notify_unconfirmed(&mut tx, actor, identity.user_id, UnconfirmedEvent::Warning(at)).await?;
            } else if at <= now {
                // The notification comes first, because disabled users get no mail.
                notify_unconfirmed(&mut tx, actor, identity.user_id, UnconfirmedEvent::Suspension).await?;
                let reason = format!("the identity provider has not confirmed them for {}", format_exact(limit));
                account_sync::suspend(&mut tx, actor, identity.user_id, &reason).await?;
            }
        }
        tx.commit().await
    }
}
