//! The form fields for the budget of a token, a user or a group.

use leptos::prelude::*;

use crate::error::{Error, Result};
use crate::tokens::{Budget, Period, Unit};
use crate::ui::context::PageContext;
use crate::ui::islands::BudgetDraft;
use crate::ui::kit::{Choice, SelectField, TextField};

/// Shows nothing on a server without a model service, unless there is a budget already.
#[component]
pub(crate) fn BudgetFields(draft: BudgetDraft) -> impl IntoView {
    let BudgetDraft { amount, is_cost, period } = draft;
    (!amount.is_empty() || PageContext::current().has_model_service()).then(|| {
        let units = vec![Choice::new("tokens", "Model tokens"), Choice::new("cost", "Cost")];
        let to_choice = |period: Period| match period {
            Period::Total => Choice::new(period.name(), "Never"),
            _ => Choice::new(period.name(), format!("Every {}", period.name())),
        };
        let unit = if is_cost { "cost" } else { "tokens" };
        let period = if period.is_empty() { Period::Month.name().to_owned() } else { period };
        let hint = "The most that can be spent on models. Leave empty for no budget.";
        view! {
            <div class="row">
                <TextField name="budget_amount" label="Budget" value=amount placeholder="1000000" hint />
                <SelectField name="budget_unit" label="Counted in" choices=units value=unit />
                <SelectField
                    name="budget_period"
                    label="Resets"
                    choices=Period::ALL.map(to_choice).into()
                    value=period
                />
            </div>
        }
    })
}

impl BudgetDraft {
    pub(crate) fn from_budget(budget: Option<Budget>) -> Self {
        let to_draft = |budget: Budget| Self {
            amount: budget.amount_text(),
            is_cost: budget.unit == Unit::Cost,
            period: budget.per.name().to_owned(),
        };
        budget.map(to_draft).unwrap_or_default()
    }

    /// Takes a link's parameter. Text that is not a budget goes into the amount, where it is reported as invalid.
    pub(crate) fn from_link(text: &str) -> Self {
        match text.parse() {
            Ok(budget) => Self::from_budget(Some(budget)),
            Err(_) if text.is_empty() => Self::default(),
            Err(_) => Self { amount: text.to_owned(), is_cost: false, period: Period::Total.name().to_owned() },
        }
    }

    /// Returns the change to the budget, which is `None` if the form had no fields for it.
    pub(crate) fn parse(&self) -> Result<Option<Option<Budget>>> {
        if self.amount.is_empty() {
            return Ok((!self.period.is_empty()).then_some(None));
        }
        let message = match self.is_cost {
            true => "Enter a cost of at most 1 billion, such as 5 or 2.50, without a currency or commas.",
            false => "Enter a whole number of tokens, without commas.",
        };
        let budget =
            self.to_compact().parse().ok().filter(|budget: &Budget| (budget.unit == Unit::Cost) == self.is_cost);
        budget.map(|budget| Some(Some(budget))).ok_or_else(|| Error::invalid(message).with_field("budget_amount"))
    }
}
