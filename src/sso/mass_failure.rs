//! Tells a fault at the identity provider from people leaving, by how many of a round's re-checks have failed.

use super::recheck::Recheck;
use super::verdict::is_mass_failure;
use crate::audit::{Action, Event};
use crate::clock::{Timestamp, pluralize};
use crate::db::settings::Setting;
use crate::error::Result;
use crate::notifications::notify_provider_failing;
use crate::store::Actor;

fn count_failures(rechecks: &[Recheck]) -> usize {
    rechecks.iter().filter(|recheck| recheck.verdict.is_failure()).count()
}

/// Returns the re-checks of a round that can be acted on. If most have failed, records that for the admins' pages, and
/// notifies them unless the previous round failed too.
pub(super) async fn hold_back(actor: &Actor, team: Vec<Recheck>) -> Result<Vec<Recheck>> {
    let mut tx = actor.db().begin().await?;
    let failing_since = Setting::SSO_FAILING_SINCE.get_time(&mut tx).await?;
    // If the provider has lost its refresh tokens, people recover by signing in. That says nothing about the older
    // tokens of the others, so these stay held back for as long as most of them fail.
    let (older, newer): (Vec<Recheck>, Vec<Recheck>) =
        team.into_iter().partition(|recheck| failing_since.is_some_and(|since| recheck.identity.asked_at < since));
    let is_older_held = count_failures(&older) * 2 > older.len();
    let is_newer_held = is_mass_failure(count_failures(&newer), newer.len());
    let asked = older.len() + newer.len();
    let mut held = Vec::new();
    let mut released = Vec::new();
    for (rechecks, is_held) in [(older, is_older_held), (newer, is_newer_held)] {
        if is_held { &mut held } else { &mut released }.extend(rechecks);
    }

    let cause = held.iter().find(|recheck| recheck.verdict.is_failure()).and_then(|recheck| recheck.verdict.cause());
    let failure = cause.map(|cause| {
        format!("{} of {} failed. For one person, {cause}.", count_failures(&held), pluralize(asked, "re-check"))
    });
    let since = failure.is_some().then(|| failing_since.unwrap_or_else(Timestamp::now));
    Setting::SSO_FAILING_SINCE.set_time(&mut tx, since).await?;
    Setting::SSO_FAILURE.set(&mut tx, failure.as_deref()).await?;
    if let Some(failure) = failure.as_deref().filter(|_| failing_since.is_none()) {
        tracing::error!(failure, "most re-checks failed, so nobody is treated as having left");
        Event::new(Action::SsoFail, None, "(everyone)").detail(failure).record(&mut tx, actor).await?;
        notify_provider_failing(&mut tx, actor, failure).await?;
    }
    tx.commit().await.map(|()| released)
}
