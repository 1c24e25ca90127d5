//! The cards that set the rate limit of a user, or of each member of a group.

use leptos::prelude::*;

use crate::accounts::limits::{self, Holder, UserLimit};
use crate::ui::components::allowances::AllowanceTable;
use crate::ui::components::rate_limit::{RateLimitFields, parse_rate_limit, rate_limit_values};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{Button, Callable, Card, Form, Hint};

#[server]
async fn set_rate_limit(rate_requests: String, rate_seconds: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    let holder = context.request.params.find("group").map_or(Holder::User(context.path_param("user")), Holder::Group);
    let rate_limit = parse_rate_limit(rate_requests.trim(), &rate_seconds)?;
    limits::set(&context.actor()?, holder, rate_limit, &context.precondition()).await?;
    Ok(FormResult::done("Rate limit saved."))
}

/// `limits` are those that apply to the user, each with the number of requests that are left.
#[component]
pub(super) fn UserLimitCard(limits: Vec<(UserLimit, u32)>) -> impl IntoView {
    let own = limits.iter().map(|(limit, _)| limit).find(|limit| limit.group.is_none()).cloned();
    let lead = "All of this user's tokens share one limit. A limit that you set here replaces those of their groups.";
    view! {
        <Card id="limits" title="Shared rate limit" lead>
            <AllowanceTable limits />
            <LimitForm limit=own />
        </Card>
    }
}

#[component]
pub(super) fn GroupLimitCard(limit: Option<UserLimit>) -> impl IntoView {
    let set_by = limit.as_ref().map(|limit| format!("This limit was set by {}.", limit.set_by));
    let lead =
        "Each member gets this limit separately, and all of their tokens share it. A member's own limit replaces it.";
    view! {
        <Card id="limits" title="Rate limit for each member" lead>
            {set_by.map(|text| view! { <Hint>{text}</Hint> })}
            <LimitForm limit />
        </Card>
    }
}

#[component]
fn LimitForm(limit: Option<UserLimit>) -> impl IntoView {
    let version = limits::version(limit.as_ref());
    let (requests, seconds) = rate_limit_values(limit.map(|limit| limit.rate_limit));
    view! {
        <Form name="limits" function=SetRateLimit::FUNCTION version>
            <div class="row even">
                <RateLimitFields requests seconds />
            </div>
            <div>
                <Button>"Save rate limit"</Button>
            </div>
        </Form>
    }
}
