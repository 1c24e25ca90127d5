//! The cards that show a token's usage and narrow the token to the scopes that it has used.

use leptos::either::Either;
use leptos::prelude::*;

use crate::clock::{Timestamp, pluralize};
use crate::error::Result;
use crate::scope::{Scope, ScopeSet};
use crate::tokens::Token;
use crate::tokens::usage::{DayCount, UsageHistory};
use crate::ui::components::chart::{Chart, ChartDay};
use crate::ui::components::denials::DenialReasons;
use crate::ui::components::scopes::{ScopeList, TokenScopes};
use crate::ui::context::PageContext;
use crate::ui::form_result::{FormError, FormResult};
use crate::ui::kit::{
    Button, ButtonStyle, Callable, Callout, Card, EmptyState, Fact, Facts, Form, Hidden, Hint, Symbol, TextOr, Time,
    TimeStyle, Tone,
};

/// `seen` is the proposal that the page showed. Narrowing fails if the proposal has changed since then.
#[server]
async fn narrow_token(seen: String) -> Result<FormResult, FormError> {
    let context = PageContext::current();
    context.permit()?.narrow(context.path_param("prefix"), Some(&seen)).await?;
    Ok(FormResult::done("The token now has only the scopes that it uses."))
}

#[component]
pub(super) fn UsageCard(history: UsageHistory) -> impl IntoView {
    let UsageHistory { days, since, total } = history;
    if since.is_none() {
        return view! {
            <Card id="usage" title="Usage">
                <EmptyState symbol=Symbol::LIST title="Not used yet">
                    "Once this token is used, its requests will appear here, and you can narrow it to the scopes that it needs."
                </EmptyState>
            </Card>
        };
    }
    let used = total.used.to_set().texts();
    let missing = total.missing.to_set().texts();
    let causes = total.denial_causes;
    let has_denials = !causes.to_vec().is_empty() || !missing.is_empty();
    let at = total.last_at;
    let address = total.last_address.map(|address| address.to_string());
    view! {
        <Card id="usage" title="Usage">
            <Facts>
                <Fact name="Last used">
                    <Time at style=TimeStyle::Relative />
                </Fact>
                <Fact name="Last IP address">
                    <TextOr text=address otherwise="Unknown" />
                </Fact>
            </Facts>
            <Chart
                days=days.iter().map(to_chart_day).collect()
                subject="Requests"
                series=[("allowed", "allowed"), ("denied", "denied")]
            />
            <Facts>
                <Fact name="Scopes used">
                    <ScopeList scopes=used />
                </Fact>
                {has_denials
                    .then(|| {
                        view! {
                            <Fact name="Why requests were denied">
                                <DenialReasons causes missing />
                            </Fact>
                        }
                    })}
            </Facts>
        </Card>
    }
}

pub(super) struct NarrowProposal {
    /// A sentence that says how much usage the proposal is based on.
    basis: String,
    scopes: ScopeSet,
    /// The scopes that the token would lose, or `None` if it would lose full access.
    removed: Option<Vec<String>>,
}

impl NarrowProposal {
    /// Returns `None` if there is no recorded usage to base a proposal on.
    pub(super) fn new(token: &Token, history: &UsageHistory) -> Option<Self> {
        let since = history.since?;
        let proposal = history.proposal(token)?;
        let lost = |current: &ScopeSet| {
            current.scopes().iter().filter(|scope| !proposal.covers(scope)).map(Scope::to_string).collect()
        };
        let days = pluralize(Timestamp::now().day() - since.day() + 1, "day");
        let basis = format!("This is based on {} over {days}.", pluralize(history.total.allowed, "allowed request"));
        Some(Self { basis, removed: token.limits.scopes.as_ref().map(lost), scopes: proposal })
    }
}

#[component]
pub(super) fn NarrowCard(proposal: NarrowProposal) -> impl IntoView {
    let NarrowProposal { basis, scopes, removed } = proposal;
    let body = if removed.as_ref().is_some_and(Vec::is_empty) {
        Either::Left(view! { <Callout tone=Tone::Good>"This token uses all of its scopes."</Callout> })
    } else {
        Either::Right(view! { <NarrowForm scopes removed /> })
    };
    view! {
        <Card id="narrow" title="Narrow to the scopes in use" lead=basis>
            {body}
        </Card>
    }
}

#[component]
fn NarrowForm(scopes: ScopeSet, removed: Option<Vec<String>>) -> impl IntoView {
    let seen = scopes.to_string();
    let kept = scopes.texts();
    view! {
        <Form name="narrow" function=NarrowToken::FUNCTION>
            <Hidden name="seen" value=seen />
            <Facts>
                <Fact name="Removed">
                    <div class="lost">
                        <TokenScopes scopes=removed />
                    </div>
                </Fact>
                <Fact name="Kept">
                    <div class="kept">
                        <ScopeList scopes=kept />
                    </div>
                </Fact>
            </Facts>
            <Hint>
                "Anything that the token did not do in that time will be denied. You can add scopes again below."
            </Hint>
            <Button style=ButtonStyle::Primary>"Narrow token"</Button>
        </Form>
    }
}

fn to_chart_day(day: &DayCount) -> ChartDay {
    ChartDay { start: day.start, counts: [day.allowed, day.denied] }
}
