//! The cards that set the rate limit and the budget of a user, or of each member of a group.

use leptos::prelude::*;

use crate::accounts::limits::{self, Holder, OwnLimitChanges, OwnLimits, UserLimit};
use crate::ui::components::allowances::AllowanceTable;
use crate::ui::components::budget::BudgetFields;
use crate::ui::components::rate_limit::{RateLimitFields, parse_rate_limit, rate_limit_values};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::islands::BudgetDraft;
use crate::ui::kit::{Button, Callable, Card, Form, Hint};

#[server]
async fn set_shared_limits(rate_requests: String, rate_seconds: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let holder = context.request.params.find("group").map_or(Holder::User(context.path_param("user")), Holder::Group);
    let changes = OwnLimitChanges {
        rate_limit: Some(parse_rate_limit(rate_requests.trim(), &rate_seconds)?),
        budget: BudgetDraft::from_fields(&context.form_fields().to_vec()).parse()?,
    };
    limits::set(&context.actor()?, holder, changes, &context.precondition()).await?;
    Ok(FormResult::done("Limits saved."))
}

/// `limits` are those that apply to the user, each with what is left of it.
#[component]
pub(super) fn UserLimitCard(limits: Vec<(UserLimit, i64)>) -> impl IntoView {
    let own = OwnLimits::new(limits.iter().map(|(limit, _)| limit).filter(|limit| limit.group.is_none()));
    let lead =
        "All of this user's tokens share these limits. A limit that you set here replaces those of their groups.";
    view! {
        <Card id="limits" title="Shared limits" lead>
            <AllowanceTable limits />
            <LimitForm own />
        </Card>
    }
}

#[component]
pub(super) fn GroupLimitCard(limits: Vec<UserLimit>) -> impl IntoView {
    let set_by = |UserLimit { limit, set_by, .. }: &UserLimit| {
        let text =
            format!("The {} was set by {set_by}.", if limit.budget().is_some() { "budget" } else { "rate limit" });
        view! { <Hint>{text}</Hint> }
    };
    let hints = limits.iter().map(set_by).collect_view();
    let own = OwnLimits::new(limits.iter());
    let lead =
        "Each member gets a limit separately, and all of their tokens share it. A member's own limit replaces it.";
    view! {
        <Card id="limits" title="Limits for each member" lead>
            {hints}
            <LimitForm own />
        </Card>
    }
}

#[component]
fn LimitForm(own: OwnLimits) -> impl IntoView {
    let (requests, seconds) = rate_limit_values(own.rate_limit);
    view! {
        <Form name="limits" function=SetSharedLimits::FUNCTION version=own.version()>
            <div class="row even">
                <RateLimitFields requests seconds />
            </div>
            <BudgetFields draft=BudgetDraft::from_budget(own.budget) />
            <div>
                <Button>"Save limits"</Button>
            </div>
        </Form>
    }
}
