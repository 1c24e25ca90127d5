//! Tells the owner of a budget that it is running out.

use serde_json::json;

use super::{Budget, QuotaHolder};
use crate::clock::Timestamp;
use crate::db::{Tx, sql};
use crate::error::Result;
use crate::notifications::{BudgetNotification, notify_budget};
use crate::store::Actor;

#[derive(Clone, Copy)]
pub(crate) struct BudgetAlert {
    pub(crate) budget: Budget,
    pub(crate) percent: i64,
    pub(crate) spent: i64,
}

pub(crate) async fn notify_budget_holder(
    tx: &mut Tx,
    actor: &Actor,
    holder: &QuotaHolder,
    alert: BudgetAlert,
) -> Result {
    let BudgetAlert { budget, percent, spent } = alert;
    let found: Option<(i64, Option<String>)> = match *holder {
        _ if !actor.store.notifications.any_enabled() => None,
        QuotaHolder::User(id, _) => Some((id, None)),
        QuotaHolder::Lineage(lineage) => {
            let select =
                sql("SELECT user_id, prefix FROM tokens WHERE (id = $1 OR first_id = $1) AND kind <> 'access'");
            select.append("ORDER BY id + 0 DESC LIMIT 1").bind(lineage).optional(&mut *tx).await?
        }
        // An old secret's requests count against its lineage too, which has its own alerts.
        QuotaHolder::OldSecret(_) | QuotaHolder::Trigger(_) => None,
    };
    let Some((owner_id, prefix)) = found else { return Ok(()) };
    let notification = BudgetNotification {
        owner_id,
        prefix: prefix.as_deref(),
        percent,
        summary: format!("The budget is {budget}, and {} of that is spent.", budget.unit.format(spent)),
        budget: json!(budget),
        spent: budget.unit.to_number(spent).into(),
        resets_at: budget.per.next_reset(Timestamp::now()),
    };
    notify_budget(tx, actor, notification).await
}
